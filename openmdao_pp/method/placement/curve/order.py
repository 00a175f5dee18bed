"""The order of the points along a curve, on which no criterion need be monotone."""

import numpy as np
from scipy.spatial.distance import cdist

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import DISTINCT
from openmdao_pp.method.search.pareto_set import ParetoSet


def order_along(known: ParetoSet) -> list[int]:
    """From the end that is lower in the first criteria."""
    places = known.scale.scaled(known.f)
    for order in np.argsort(places, axis=0).T.tolist():
        # Where all criteria are monotone, as two always are, no path is shorter.
        if np.abs(np.diff(places[order], axis=0)).sum() <= np.ptp(places, axis=0).sum() + DISTINCT / 2:
            break
    else:
        order = short_path(np.maximum(cdist(places, places), _ways(known)))
    first, last = np.round(places[[order[0], order[-1]]], 3).tolist()
    return order if first <= last else order[::-1]


def _ways(known: ParetoSet) -> Array:
    """How far the criteria would go between two designs, by the slopes at both.

    It tells apart two stretches that pass close by each other.
    """
    x = np.array([point.sample.x for point in known.points])
    ways = np.array(
        [
            np.linalg.norm((x - point.sample.x) @ point.witness.gradients.T / known.scale.span, axis=1)
            for point in known.points
        ]
    )
    return (ways + ways.T) / 2


def short_path(lengths: Array) -> list[int]:
    """The greedy path through all rows: the shortest links that neither fork it nor close it."""
    count = len(lengths)
    links: list[list[int]] = [[] for _ in range(count)]
    far_end, missing = list(range(count)), count - 1  # of the fragment that each row ends
    pairs = np.column_stack(np.triu_indices(count, 1))
    for one, other in pairs[np.argsort(lengths[tuple(pairs.T)], kind="stable")].tolist():
        if len(links[one]) < 2 and len(links[other]) < 2 and far_end[one] != other:
            links[one].append(other)
            links[other].append(one)
            first, last = far_end[one], far_end[other]
            far_end[first], far_end[last] = last, first
            if not (missing := missing - 1):
                break
    path = [next(k for k in range(count) if len(links[k]) < 2)]
    while len(path) < count:
        path.append(next(k for k in links[path[-1]] if k not in path[-2:]))
    return path
