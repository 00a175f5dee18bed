"""The array type of the package and the operations that many parts of it need."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

Array = NDArray[Any]


def unit(vectors: Array) -> Array:
    """Scale along the last axis to length one. A zero vector stays zero."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1.0)


def dominates(better: Array, worse: Array) -> Array:
    """Pareto dominance for minimisation, along the last axis, with broadcasting."""
    return np.asarray((better <= worse).all(axis=-1) & (better < worse).any(axis=-1))


def equal_chords(grid: Array, place_at: Callable[[Array], Array]) -> Array:
    """Shift the inner parameters of `grid` until its places on a curve are equally far apart."""
    for _ in range(20):
        chords = np.linalg.norm(np.diff(place_at(grid), axis=0), axis=1)
        if np.ptp(chords) < 1e-4 * chords.mean():
            break
        reached = np.concatenate([[0.0], np.cumsum(chords)])
        grid = np.interp(np.linspace(0, reached[-1], grid.size), reached, grid)
    return grid


def farthest_first(places: Array, count: int, chosen: Sequence[int], least: float = 0.0) -> list[int]:
    """Extend `chosen` to `count` rows, each the farthest from those before it, while that is over `least`."""
    picks = list(chosen)[:count] or [0]
    distance = KDTree(places[picks]).query(places)[0]
    while len(picks) < count and distance.max() > least:
        picks.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(places - places[picks[-1]], axis=1))
    return picks
