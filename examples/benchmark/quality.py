"""How well points picture a front. Distances are in objectives scaled to [0, 1] over the true front."""

import math
from dataclasses import dataclass

import moocore
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

ON_FRONT = 1e-3
SAME_POINT = 1e-4
GAP = 0.02  # a longer step between neighbouring samples of a true front is a gap in it
CORNER = 1.1  # of the hypervolume, in every objective
MOST_OBJECTIVES = 5  # for which the hypervolume is quick


@dataclass(frozen=True)
class Quality:
    """Of the distinct, non-dominated points among those that a method returned."""

    on_front: int = 0
    error: float = math.nan  # the farthest that a point lies from the front
    spacing: float = math.nan  # standard deviation over mean of the distances between neighbours
    hole: float = math.nan  # the farthest that a place on the front lies from a point
    hypervolume: float = math.nan  # as a share of the true front's


def assess(objectives: ArrayLike, reference: np.ndarray) -> Quality:
    """`reference` samples the true front: any curve, or the unit sphere."""
    count = reference.shape[1]
    found = np.reshape(objectives, (-1, count))
    if not found.size:
        return Quality()
    low, span = reference.min(axis=0), np.ptp(reference, axis=0)
    truth, points = (reference - low) / span, _distinct((found - low) / span)
    if count == 2:
        errors, whole = KDTree(truth).query(points)[0], _hypervolume(truth)
    elif np.allclose(np.linalg.norm(truth, axis=1), 1):  # no affordable sampling of a surface is fine enough
        errors = abs(np.linalg.norm(points, axis=1) - 1)
        whole = CORNER**count - math.pi ** (count / 2) / math.gamma(count / 2 + 1) / 2**count
    else:
        raise ValueError("The only surface whose error can be measured is the unit sphere.")
    return Quality(
        int((errors <= ON_FRONT).sum()),
        float(errors.max()),
        _spacing(points, truth),
        float(KDTree(points).query(truth)[0].max()),
        _hypervolume(points) / whole if count <= MOST_OBJECTIVES else math.nan,
    )


def count_distinct(objectives: ArrayLike) -> int:
    """How many points neither repeat another nor are dominated, where no true front gives the scale."""
    found = np.asarray(objectives)
    return len(_distinct(found / np.maximum(np.ptp(found, axis=0), 1e-12))) if found.size else 0


def _hypervolume(points: np.ndarray) -> float:
    return moocore.hypervolume(points, ref=np.full(points.shape[1], CORNER))


def _distinct(points: np.ndarray) -> np.ndarray:
    points = moocore.filter_dominated(points)
    repeats = KDTree(points).query_pairs(SAME_POINT, output_type="ndarray")[:, 1]
    return np.delete(points, repeats, axis=0)


def _spacing(points: np.ndarray, truth: np.ndarray) -> float:
    """On a curve, neighbours are consecutive points of one piece; on a surface, nearest points."""
    if len(points) < 3:
        return math.nan
    if points.shape[1] > 2:
        distances = KDTree(points).query(points, [2])[0][:, 0]
    else:
        points, truth = points[points[:, 0].argsort()], truth[truth[:, 0].argsort()]
        pieces = np.cumsum(np.r_[0, np.linalg.norm(np.diff(truth, axis=0), axis=1) > GAP])
        same_piece = np.diff(pieces[KDTree(truth).query(points)[1]]) == 0
        distances = np.linalg.norm(np.diff(points, axis=0), axis=1)[same_piece]
    return float(distances.std() / distances.mean()) if distances.size > 1 else math.nan
