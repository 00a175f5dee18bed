"""The front against its other choices.

Each is known by a few of its own Pareto points. Their tangent planes bound it, and it is solved only at
those of the front's places where that bound leaves it room to win.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import (
    FINEST_EXPLORING,
    LEAST_BEND,
    LONGEST_STEP,
    MOST_ERROR,
    NEARBY,
    PASSES,
    PRECISION,
)
from openmdao_pp.method.search.challenge import abreast, challenge, decide
from openmdao_pp.method.search.pareto_set import Tangent
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.tasks import Task


@dataclass(eq=False)
class Rival:
    choice: int
    tangents: list[Tangent]  # the search adds to them
    lost: list[Array] = field(default_factory=list)  # places at which its search gave up
    tried: set[bytes] = field(default_factory=set)

    def margins(self, search: Search, f: Array) -> Array:
        """The least by which it lies behind each row of criteria, along the diagonal.

        A tangent plane bounds a convex front. The bound is lowered by as much as this one may bend outward.
        """
        scale, own = search.scale, self.tangents
        places, slacks = (
            scale.scaled(np.array([item.f for item in own])),
            np.array([[item.slack] for item in own]),
        )
        normals, apart = np.array([scale.normal(item.weights) for item in own]), places[:, None] - places
        under = np.einsum("tm,tsm->ts", normals, apart) - slacks - MOST_ERROR
        bend = max(2 * (under / ((apart**2).sum(axis=2) + NEARBY)).max(), LEAST_BEND)
        offsets = places[:, None] - scale.scaled(f)
        depths = np.einsum("tm,tpm->tp", normals, offsets) / normals.sum(axis=1, keepdims=True)
        # Past a choice's own anchor lies none of its front, however that bends.
        bends = np.array([[bend * (not item.is_anchor)] for item in own])
        return (depths - slacks - bends * abreast(offsets) ** 2).max(axis=0)

    def best_chance(self, search: Search, f: Array, is_own: Array) -> tuple[float, int]:
        """The least margin among the rows that are still to be tried, and that row."""
        scaled, margins = search.scale.scaled, self.margins(search, f)
        is_open = ~is_own & [row.tobytes() not in self.tried for row in f]
        for place in self.lost:
            is_open &= abreast(scaled(place) - scaled(f)) > FINEST_EXPLORING
        return min(zip(np.where(is_open, margins, np.inf).tolist(), range(len(f))))

    def task(self, search: Search, f: Array, member: Point) -> Task:
        """It starts from its own points nearby, or else from the design that another choice has there."""
        apart = abreast((np.array([item.f for item in self.tangents]) - f) / search.scale.span)
        near = [self.tangents[k] for k in np.argsort(apart)[: f.size]]
        own = [item.point for item in near if item.point] if near[0].point else near[0].sample
        normal = search.normal(member) if np.array_equal(f, member.f) else np.ones(f.size)
        start = own if apart.min() < LONGEST_STEP / 2 else member.sample.x
        return replace(challenge(f, normal, start, f"choice {self.choice}", self.choice), kind="choice")


class Contest:
    def __init__(self, search: Search) -> None:
        self._search = search
        self.rivals = [Rival(k, search.tangents[k]) for k in range(search.form.choices)]

    def open(self, anchors: Sequence[Point]) -> None:
        """Settle the middle of the front before any point is placed, as its winner moves every place."""
        corners = [np.mean([point.f for point in anchors], axis=0)]
        for _ in range(PASSES):
            if not self.run(list(self._search.points), corners):
                return
            corners = []

    def admit_outsiders(self) -> bool:
        """A choice may lie beside a surface and beat none of it. Returns whether one of its anchors does."""
        search = self._search
        winners = {point.choice for point in search.points}
        anchors = [
            item.sample
            for rival in self.rivals
            if rival.choice not in winners
            for item in rival.tangents
            if item.is_anchor
        ]
        outside = [
            item for item in anchors if ((search.f - item.f) / search.scale.span).max(axis=1).min() > NEARBY
        ]
        found = [point for outcome in search.descend_from(outside) if (point := outcome.point)]
        self.run(found, [])
        return any(map(search.current, found))

    def run(self, members: Sequence[Point], corners: Sequence[Array]) -> bool:
        """Returns whether a member was beaten, or a choice lies under one of the `corners` of the gaps."""
        search, has_changed = self._search, False
        while members := [point for point in members if search.current(point)]:
            f = np.array([*(point.f for point in members), *corners])
            owners = np.array([*(point.choice for point in members), *(-1 for _ in corners)])
            chances = [
                (*rival.best_chance(search, f, owners == rival.choice), rival)
                for rival in self.rivals
                if rival.tangents
            ]
            # The likeliest winners go first, since a better front rules out more of the others.
            chances.sort(key=lambda chance: chance[0])
            tries = [(rival, row) for margin, row, rival in chances if margin < -PRECISION - search.noise]
            if not (tries := tries[: search.scheduler.width]):
                return has_changed
            nearest = [
                members[int(search.scale.apart(f[: len(members)], f[row]).argmin())] for _, row in tries
            ]
            batch = [rival.task(search, f[row], member) for (rival, row), member in zip(tries, nearest)]
            for (rival, row), member, outcome in zip(tries, nearest, search.solve(batch)):
                rival.tried.add(f[row].tobytes())
                rival.lost += [f[row]] * (not outcome.converged)
                has_changed |= decide(search, member, outcome)
                if owners[row] < 0 and (found := search.current(outcome.point)) and (found.f < f[row]).all():
                    corners, has_changed = [item for item in corners if (item != f[row]).any()], True
        return True
