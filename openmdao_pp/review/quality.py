"""How evenly a front's points are spread, with each objective's range over the points taken as 1."""

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array


def normalised(front: FrontData, values: Array) -> Array:
    """Each objective's column from 0 to 1. One that is constant but for the search's error becomes 0."""
    if not len(values):
        return values
    span = np.ptp(values, axis=0)
    varies = span > 1e-12 * np.abs(values).max(axis=0)
    varies[list(front._run.constant)] = False
    return (values - values.min(axis=0)) / np.where(varies, span, np.inf)


def is_curve(front: FrontData) -> bool:
    """Whether consecutive rows of a piece are neighbours."""
    return front.dimension == 1 or len(front.objectives) == 2


def spacing(front: FrontData) -> float:
    """Along a curve the neighbours are consecutive points; on a surface, each point and its nearest."""
    distances = [
        distance
        for piece in _pieces(front)
        for distance in (_steps(piece) if is_curve(front) else KDTree(piece).query(piece, 2)[0][:, 1])
    ]
    return float(np.std(distances) / np.mean(distances)) if np.any(distances) else np.nan


def largest_gap(front: FrontData) -> float:
    """The space between two pieces is the problem's own, and does not count."""
    gaps = [_steps(piece).max() if is_curve(front) else _longest_link(piece) for piece in _pieces(front)]
    return float(max(gaps, default=np.nan))


def _pieces(front: FrontData) -> list[Array]:
    points, pieces = normalised(front, front.objective_values), front.pieces
    return [
        points[pieces == piece] for piece, count in zip(*np.unique(pieces, return_counts=True)) if count > 1
    ]


def _steps(points: Array) -> Array:
    return np.linalg.norm(np.diff(points, axis=0), axis=1)


def _longest_link(points: Array) -> float:
    """The longest edge of the minimum spanning tree. SciPy's would need all the distances in memory."""
    outside, reach = points.T.copy(), np.full(len(points), np.inf)
    nearest, longest = 0, 0.0
    for count in range(len(points) - 1, 0, -1):
        joined = outside[:, nearest, None].copy()
        outside[:, nearest], reach[nearest] = outside[:, count], reach[count]
        reach = np.minimum(reach[:count], ((outside[:, :count] - joined) ** 2).sum(axis=0))
        nearest = int(reach.argmin())
        longest = max(longest, reach[nearest])
    return float(np.sqrt(longest))
