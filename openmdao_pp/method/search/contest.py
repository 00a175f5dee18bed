"""The front against its other choices.

Each is known by a few of its own Pareto points. Their tangent planes bound it, and it is solved only at
those of the front's places where that bound leaves it room to win. One whose searches have met with failures
or infeasibility may work only in places, so it is analysed across the front.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    DISTINCT,
    FINEST_EXPLORING,
    LEAST_BEND,
    LONGEST_STEP,
    MOST_ERROR,
    NEARBY,
    PASSES,
    PRECISION,
    START_SETBACKS,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.challenge import abreast, challenge, decide
from openmdao_pp.method.search.footholds import footholds
from openmdao_pp.method.search.pareto_set import Tangent
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import digest
from openmdao_pp.method.sqp.tasks import Outcome, Task


@dataclass(eq=False)
class Rival:
    choice: int
    tangents: list[Tangent]  # the search adds to them
    lost: list[Array] = field(default_factory=list)  # places at which its search gave up
    stalls: list[Array] = field(default_factory=list)  # those of them at which the model is not to blame
    open_ends: set[int] = field(default_factory=set)  # the criteria in which its anchor's search stalled
    tried: set[bytes] = field(default_factory=set)
    footholds: list[Sample] = field(default_factory=list)

    def least(self, i: int) -> float:
        """Criterion i at its best anchor for it."""
        return min(
            (item.f[i] for item in self.tangents if item.is_anchor and item.weights[i]), default=np.inf
        )

    def note(self, f: Array, outcome: Outcome) -> None:
        """What came of its search at the place `f`."""
        self.tried.add(f.tobytes())
        self.lost += [f] * (not outcome.converged)
        self.stalls = [place for place in self.stalls if not (outcome.converged and (place == f).all())]
        self.stalls += [f] * (outcome.status == tasks.UNCONVERGED)

    def may_win(self, search: Search) -> bool:
        """Whether a search of its own has stalled where no bound rules out that it beats the front."""
        if any(search.points[int(search.f[:, i].argmin())].choice != self.choice for i in self.open_ends):
            return True
        for place in self.stalls:
            offsets = (search.f - place) / search.scale.span
            is_own = search.points[int(abreast(offsets).argmin())].choice == self.choice
            is_passed = (offsets < -DISTINCT).all(axis=1).any()
            if (
                not (is_own or is_passed)
                and self.margins(search, place[None])[0] < -MOST_ERROR - search.noise
            ):
                return True
        return False

    def margins(self, search: Search, f: Array) -> Array:
        """The least by which it lies behind each row of criteria, along the diagonal.

        A tangent plane bounds a convex front. The bound is lowered by as much as this one may bend outward.
        """
        if not self.tangents:
            return np.full(len(f), -np.inf)
        # An anchor that a later one beats was only a local minimum, and bounds nothing.
        least, scale = np.array([self.least(i) for i in range(search.form.size)]), search.scale
        own = [
            item for item in self.tangents if not item.is_anchor or (item.f <= least)[item.weights > 0].all()
        ]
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

    def look_across(self, members: Sequence[Point], hindered: Collection[int]) -> bool:
        """Try each choice that was `hindered` or gave up from where it works. Returns whether one gained."""
        search, front = self._search, [point.sample for point in members]
        before = search.f.min(axis=0, initial=np.inf)
        for rival in self.rivals:
            if rival.choice in hindered or rival.lost:
                rival.footholds = footholds(search, rival.choice, front)
                self._challenge_from_footholds(rival, members)
                self._find_anchors(rival)
        search.settle()
        is_longer = (search.f.min(axis=0, initial=np.inf) < before - DISTINCT * search.scale.span).any()
        return bool(is_longer) or not all(map(search.current, members))

    def _challenge_from_footholds(self, rival: Rival, members: Sequence[Point]) -> None:
        search, f = self._search, np.array([point.f for point in members])
        starts = sorted(filter(search.form.is_feasible, rival.footholds), key=lambda start: tuple(start.f))
        nearest = {
            members[int(abreast((f - start.f) / search.scale.span).argmin())]: start for start in starts
        }
        for member, start in nearest.items():
            is_open = member.choice != rival.choice and search.current(member)
            if is_open and rival.margins(search, member.f[None])[0] < -PRECISION - search.noise:
                name = f"choice {rival.choice}, from a foothold"
                task = challenge(member.f, search.normal(member), start, name, rival.choice)
                rival.note(member.f, outcome := search.solve([replace(task, kind="choice")])[0])
                decide(search, member, outcome)

    def _find_anchors(self, rival: Rival) -> None:
        """Those that it lacks, or that a design of its own beats. An infeasible start gets a brief search."""
        search, form = self._search, self._search.form
        for i in range(form.size):
            own = [*filter(form.is_feasible, rival.footholds), *(item.sample for item in rival.tangents)]
            if not (start := min(own or rival.footholds, key=lambda sample: sample.f[i], default=None)):
                return
            if rival.least(i) < start.f[i] + DISTINCT * search.scale.span[i]:
                continue
            # Only a search that stalled is made again, once there is a better start.
            turn = digest(start.evaluation.key) if i in rival.open_ends else bool(own)
            task = Anchors(search, start).rival_task(i, start.x, rival.choice, f", own start {turn}")
            task = replace(task, deadline=np.inf, most_setbacks=np.inf if own else START_SETBACKS)
            outcome = search.solve([task])[0]
            if not (outcome.sample and form.is_feasible(outcome.sample)):
                return
            rival.footholds.append(outcome.sample)
            has_stalled = outcome.status == tasks.UNCONVERGED
            rival.open_ends = rival.open_ends | {i} if has_stalled else rival.open_ends - {i}

    @property
    def undecided(self) -> list[int]:
        """The choices that may beat the front, for all that their searches showed."""
        return [rival.choice for rival in self.rivals if self._search.points and rival.may_win(self._search)]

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
                rival.note(f[row], outcome)
                has_changed |= decide(search, member, outcome)
                if owners[row] < 0 and (found := search.current(outcome.point)) and (found.f < f[row]).all():
                    corners, has_changed = [item for item in corners if (item != f[row]).any()], True
        return True
