"""The array type of the package and the operations that many parts of it need."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

Array = NDArray[Any]
TINY = 1e-300  # keeps a divisor from zero


def unit(vectors: Array) -> Array:
    """Scale along the last axis to length one. A zero vector stays zero."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1.0)


def quantile(values: Array, share: float) -> float:
    """As np.quantile for a few finite values, without its overhead."""
    ordered, (below, part) = np.sort(values), divmod(share * (values.size - 1), 1)
    low, high = ordered[int(below)], ordered[int(below) + (part > 0)]
    return float(low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part))


def dominates(better: Array, worse: Array) -> Array:
    """Pareto dominance for minimisation, along the last axis, with broadcasting."""
    return np.asarray((better <= worse).all(axis=-1) & (better < worse).any(axis=-1))


def no_worse(some: Array, others: Array) -> Array:
    """A table of whether each row of `some` is at most each row of `others` in every column."""
    table = np.ones((len(some), len(others)), bool)
    for mine, theirs in zip(some.T, np.ascontiguousarray(others.T)):
        table &= mine[:, None] <= theirs
    return table


def farthest_first(places: Array, count: int, chosen: Sequence[int], least: float = 0.0) -> list[int]:
    """Extend `chosen` to `count` rows, each the farthest from those before it, while that is over `least`."""
    picks = list(chosen)[:count] or [0]
    distance = KDTree(places[picks]).query(places)[0]
    places = np.asfortranarray(places)  # numpy is slow to sum along many short rows
    while len(picks) < count and distance.max() > least:
        picks.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(places - places[picks[-1]], axis=1))
    return picks
