"""Where a front has rates of exchange, and what they are.

A stored normal is whatever the point's search ended with. At an end, or where objectives move together,
dividing by its entries gives numbers that no second search would bear out.
"""

from typing import NamedTuple

import numpy as np

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.preferences import ranges_of

# Weights that stand for zero, as shares of the largest, with each objective's range as 1.
FLAT_END = 0.02  # a circle has this weight where it is within the search's accuracy of its end
FLAT_CORNER = 1e-3  # the search itself never asks for under 1e-4
FLAT_EDGE = 6e-3  # on a surface it stops at 0.003
FADED = 0.25  # of the weight at the next point: a front that is merely steep is as steep there
LEVEL = 1e-4  # of the range: points of a surface this near an objective's best are on its edge
NO_LOAD = 1e-3  # of the range, for a move as large as the variable makes along the front


class Footing(NamedTuple):
    """How each point stands on the front. Arrays are (points, objectives) unless they say otherwise."""

    normals: Array  # 0 where the front runs parallel to that objective's axis, and NaN where unknown
    to_best: Array  # what the objective can gain along the point's piece: 0 at an end, infinite if unknown
    to_worst: Array
    cornered: Array  # (points,): an end where a bound cuts the front off, so that rates are one-sided
    tied: Array  # (points,): there is too little freedom to trade two objectives and hold the rest


def footing(front: FrontData) -> Footing:
    if front._origin.parts and len(front):  # a point is an end of its own front, or not
        parts = [footing(part.matched) for part in front._origin.parts]
        picked = ([field[row] for field in parts[position]] for position, row in front._origin.picks)
        return Footing(*map(np.array, zip(*picked)))
    normals, values = front._normals(), front.objective_values
    spans = np.ptp(np.vstack([values, front.anchors]), axis=0) if len(front) else np.ones(values.shape[1])
    is_surface = (len(spans) - 1 if front.dimension is None else front.dimension) > 1
    to_best, to_worst = _room(front, spans * LEVEL * is_surface)
    varying = np.isin(range(len(spans)), front._run.constant, invert=True)
    at_end = ((to_best == 0) & varying).any(axis=1)

    weights = np.nan_to_num(np.abs(normals) * spans)
    most = weights.max(axis=1, initial=0.0)
    shares = weights / np.where(most > 0, most, 1.0)[:, None]
    is_flat = is_surface & (shares < FLAT_EDGE * shares.max(axis=0, initial=0.0))
    cornered = np.zeros(len(front), bool)
    for row in np.flatnonzero(at_end).tolist():
        cornered[row] = _has_idle_bound(front, row, most[row])
        apart = np.linalg.norm((values - values[row]) / np.where(spans, spans, 1.0), axis=1)
        beside = shares[np.where(apart > 0, apart, np.inf).argmin()]
        is_flat[row] |= shares[row] < np.minimum(FLAT_CORNER if cornered[row] else FLAT_END, FADED * beside)
    normals = np.where((is_flat | ~varying) & np.isfinite(normals), 0.0, normals)
    cornered &= np.count_nonzero(normals, axis=1) > 1
    return Footing(normals, to_best, to_worst, cornered, _tied(front))


def defined_normals(front: FrontData, stance: Footing) -> Array:
    """Among tied objectives any of many normals would do. Only the preferences single one out."""
    is_arbitrary = stance.tied & ((np.arange(len(front)) != front.preferred) | (front.dimension == 0))
    normals = np.where(is_arbitrary[:, None], np.nan, stance.normals)
    normals[:, list(front._run.constant)] = np.nan
    return normals


def tradeoffs(front: FrontData) -> Array:
    count, normals = len(front.objectives), defined_normals(front, footing(front))
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = -normals[:, None, :] / normals[:, :, None]
    # A zero has no sign to divide by, but one objective can only gain where the other loses.
    worse = front._worse()
    rates = np.where(np.isinf(rates), -np.inf * worse[:, :, None] * worse[:, None, :], rates + 0.0)
    rates[:, range(count), range(count)] = 1.0
    return rates


def _room(front: FrontData, level: Array) -> tuple[Array, Array]:
    """The way from each point to the best and to the worst of its piece."""
    values, pieces = front.objective_values, front.pieces
    room = np.full((2, *values.shape), 0.0 if front.dimension == 0 else np.inf)
    if len(front) > 1:
        costs, columns = front._costs(values), range(values.shape[1])
        for rows in (pieces == piece for piece in np.unique(pieces)):
            for side, extreme in enumerate((costs[rows].argmin(axis=0), costs[rows].argmax(axis=0))):
                room[side, rows] = np.abs(values[rows] - values[rows][extreme, columns])
    room[room <= level] = 0.0
    for column, objective in enumerate(front.objectives):
        if objective.sense == "target" and objective.preference:
            ranges = ranges_of(objective.preference)
            slack = LEVEL * (ranges.above[1] - ranges.below[1])
            if ranges.below[0] == ranges.above[0]:
                room[0, np.abs(values[:, column] - ranges.centre) <= slack, column] = 0.0
    return room[0], room[1]


def _has_idle_bound(front: FrontData, row: int, whole: float) -> bool:
    """A corner's multipliers are those from just inside it, where the bound that makes it bears no load."""
    bounds = [
        {(price.role, price.name, price.index): price for price in point.prices or ()}
        for point in front._points
    ]
    for (role, name, index), price in bounds[row].items():
        if price.side == "equals" or price.rate is None or all((role, name, index) in own for own in bounds):
            continue
        travel = np.inf
        if (role, name) in front:
            travel = np.ptp(front[role, name].reshape(len(front), -1)[:, index])
        if price.rate == 0 or 0 < abs(price.rate) * travel < NO_LOAD * whole:
            return True
    return False


def _tied(front: FrontData) -> Array:
    freedom = front.dimension
    if freedom is None:  # no search measured it, but it cannot exceed the design's
        freedom = sum(item.size for item in front.variables if item.role == "design variable") or None
        if freedom and len(front) == 1:
            freedom -= sum(bool(price.rate) for price in front._points[0].prices or ())
    needed = max(len(front.objectives) - len(front._run.constant) - 1, 1)
    return np.full(len(front), freedom is not None and freedom < needed)
