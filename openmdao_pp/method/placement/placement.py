"""The seam at which a way of placing points plugs in, and the front that it leaves."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import farthest_first
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.tuning import DISTINCT
from openmdao_pp.method.search.anchors import lexicographic_best
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.certificate import Point

Pinned = Callable[[], Point | None]
"""Gives the point, if any, that must be a member. The search may replace it meanwhile."""


@dataclass
class Arrangement:
    """Points in the front's order, and the piece of each."""

    points: list[Point] = field(default_factory=list)
    pieces: list[int] = field(default_factory=list)
    dimension: int | None = None
    # The largest distance from the predicted front to a member, over that of an even layout of as many.
    hole: float | None = field(default=None, kw_only=True)
    constant: list[int] = field(default_factory=list, kw_only=True)  # criteria that differ only by error


class Placement(Protocol):
    def place(self, pinned: Pinned) -> list[Point]:
        """Solve for the members of the front."""

    def arrange(self, members: list[Point]) -> Arrangement: ...


def least_apart(count: int) -> float:
    """The scaled distance at which two points of a front of `count` are different members."""
    return min(DISTINCT, 0.25 / count)


def filled(known: ParetoSet, measure: SpacingMeasure, members: list[Point], count: int) -> list[Point]:
    """Make up an unfinished front from the known points that are farthest from each other."""
    pool = [point for point in known.points if measure.contains(point.f)]
    if not pool:
        return []
    first = members or lexicographic_best(known, pool)
    chosen = farthest_first(
        measure.coordinates(np.array([point.f for point in pool])),
        count,
        [k for k, point in enumerate(pool) if point in first],
        least=least_apart(count),
    )
    return [pool[k] for k in chosen]
