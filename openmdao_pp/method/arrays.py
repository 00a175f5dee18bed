"""The array type of the package and two operations that every part of it needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def unit(vectors: Array) -> Array:
    """Scale along the last axis to length one. A zero vector stays zero."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1.0)


def dominates(better: Array, worse: Array) -> Array:
    """Pareto dominance for minimisation, along the last axis, with broadcasting."""
    return np.asarray((better <= worse).all(axis=-1) & (better < worse).any(axis=-1))
