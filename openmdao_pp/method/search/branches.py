"""Rivals of the front: other choices, and other branches of the same model.

Each is known by a few of its own Pareto points. Their tangent planes bound it, and it is solved only at
those of the front's places where that bound leaves it room to win.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    LEAST_BENDS,
    LONGEST_STEP,
    MOST_ERROR,
    NEARBY,
    NUDGE,
    PASSES,
    PRECISION,
    SHORT_STEP,
    WORST_ACCURACY,
)
from openmdao_pp.method.search.pareto_set import Tangent
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.tasks import Outcome, Task


@dataclass(eq=False)
class Rival:
    name: str
    choice: int
    tangents: list[Tangent]
    is_branch: bool = False  # only a start near its own points stays on it
    ends: list[Array] = field(default_factory=list)  # places at which it was not found
    tried: set[bytes] = field(default_factory=set)

    def margins(self, search: Search, f: Array) -> Array:
        """The least by which it lies behind each row of criteria, along the diagonal.

        A tangent plane bounds a convex front. The bound is lowered by as much as this one may bend outward.
        """
        scaled, own = search.scale.scaled, self.tangents
        places, normals = (
            scaled(np.array([item.f for item in own])),
            np.array([search.scale.normal(item.weights) for item in own]),
        )
        apart = places[:, None] - places
        under = (
            np.einsum("tm,tsm->ts", normals, apart)
            - np.array([item.slack for item in own])[:, None]
            - MOST_ERROR
        )
        bend = max(2 * (under / ((apart**2).sum(axis=2) + NEARBY)).max(), LEAST_BENDS[self.is_branch])
        offsets = places[:, None] - scaled(f)
        depths = np.einsum("tm,tpm->tp", normals, offsets) / normals.sum(axis=1, keepdims=True)
        # Past a choice's own anchor lies none of its front, however that bends.
        bends = np.array([bend * (not item.is_anchor) for item in own])[:, None]
        doubts = np.array([item.slack for item in own])[:, None] + bends * _abreast(offsets) ** 2
        return (depths - doubts).max(axis=0)

    def next_place(self, search: Search, f: Array) -> int | None:
        """The row at which to try it next: where it may win most or, on a branch, the nearest such."""
        scaled, margins = search.scale.scaled, self.margins(search, f)
        found = _abreast(scaled(np.array([item.f for item in self.tangents]))[:, None] - scaled(f)).min(
            axis=0
        )
        is_open = (margins < -PRECISION - search.noise) & [row.tobytes() not in self.tried for row in f]
        for end in self.ends:
            is_open &= found < _abreast(scaled(end) - scaled(f))
        return (
            int(np.where(is_open, found if self.is_branch else margins, np.inf).argmin())
            if is_open.any()
            else None
        )

    def start_for(self, search: Search, f: Array, member: Point) -> Sample | Array | list[Point]:
        """Its own points nearby, or else the design that another choice has there."""
        apart = _abreast((np.array([item.f for item in self.tangents]) - f) / search.scale.span)
        near = [self.tangents[k] for k in np.argsort(apart)[: f.size]]
        if apart.min() > LONGEST_STEP / 2 and not self.is_branch:
            return member.sample.x
        return [item.point for item in near if item.point] if near[0].point else near[0].sample


def _abreast(offsets: Array) -> Array:
    """Lengths across the diagonal, which a front crosses only once."""
    return np.linalg.norm(offsets - offsets.mean(axis=-1, keepdims=True), axis=-1)


def challenge(
    search: Search, f: Array, normal: Array, start: Sample | Array | list[Point], name: str, choice: int
) -> Task:
    """The paper's test for global optimality: the box with A = I slides along its axis through `f`.

    It holds each iterate, so the subproblem is never infeasible.
    """
    aim = Aim(f, unit(np.maximum(normal, 0.05)), WORST_ACCURACY, 2 * WORST_ACCURACY, None)
    key = Key(Purpose.VERIFY, f"{hashlib.sha256(f.tobytes()).hexdigest()[:16]}, {name}")
    task = Task("verify", aim, key=key, choice=choice, corner=f)
    return (
        replace(task, guides=start, radius=SHORT_STEP)
        if isinstance(start, list)
        else replace(task, start=start)
    )


def decide(search: Search, member: Point, outcome: Outcome) -> bool:
    """Of two points abreast, drop the one behind. Returns whether that was the `member`."""
    search.settle()
    if (found := outcome.point) and _abreast(
        way := (found.f - member.f) / search.scale.span
    ) < 3 * WORST_ACCURACY:
        # Either tangent plane would be off by the bend between the two, so both must agree.
        depths = [search.normal(point) @ way for point in (member, found)]
        least = PRECISION + member.doubt + found.doubt + max(member.accuracy, found.accuracy)
        loser = member if max(depths) < -least else found if min(depths) > ACCURACY else None
        search.keep(np.array([not loser or point.key != loser.key for point in search.points], bool))
    return not search.current(member)


def is_same_branch(member: Point, sample: Sample, members: Sequence[Point]) -> bool:
    """Whether a design abreast of a member is much nearer to it than the other members are."""
    others = [np.linalg.norm(item.sample.x - member.sample.x) for item in members if item is not member]
    near = max(min(others, default=0.0) / 2, NUDGE)
    return sample.choice == member.choice and bool(np.linalg.norm(sample.x - member.sample.x) < near)


class Contest:
    """Tries every rival against the members, and follows one that wins for as long as it does."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.choices = [Rival(f"choice {k}", k, search.tangents[k]) for k in range(search.form.choices)]
        self.branches: list[Rival] = []
        self.branch_wins = 0

    def open(self, anchors: Sequence[Point]) -> None:
        """Settle the middle of the front before any point is placed, as its winner moves every place."""
        corners = [np.mean([point.f for point in anchors], axis=0)]
        for _ in range(PASSES):
            if not self.run(list(self._search.points), corners):
                return
            corners = []

    def run(self, members: Sequence[Point], corners: Sequence[Array]) -> bool:
        """Returns whether a member was beaten, or a rival lies under one of the `corners` of the gaps."""
        search, has_changed = self._search, False
        while members := [point for point in members if search.current(point)]:
            f = np.array([*(point.f for point in members), *corners])
            places = [
                (rival, self._next_place(rival, members, f)) for rival in (*self.choices, *self.branches)
            ]
            # The likeliest winner goes first, since a better front rules out more of the others.
            tries = sorted(
                ((rival, row) for rival, row in places if row is not None),
                key=lambda item: float(item[0].margins(search, f[[item[1]]])[0]),
            )[: search.scheduler.width]
            if not tries:
                break
            nearest = [
                members[int(search.scale.apart(f[: len(members)], f[row]).argmin())] for _, row in tries
            ]
            batch = [self._task(rival, f[row], member) for (rival, row), member in zip(tries, nearest)]
            for (rival, row), member, outcome in zip(tries, nearest, search.solve(batch)):
                self._learn(rival, f[row], member, outcome, members)
                is_won = decide(search, member, outcome) or bool(
                    row >= len(members)
                    and search.current(outcome.point)
                    and outcome.point
                    and (outcome.point.f < f[row]).all()
                )
                corners = [corner for corner in corners if not (is_won and np.array_equal(corner, f[row]))]
                has_changed |= is_won
                self.branch_wins += is_won and rival.is_branch
        return has_changed or not members

    def _next_place(self, rival: Rival, members: Sequence[Point], f: Array) -> int | None:
        if not rival.tangents:
            return None
        if not rival.is_branch:
            rival.tried.update(point.f.tobytes() for point in members if point.choice == rival.choice)
        return rival.next_place(self._search, f)

    def _task(self, rival: Rival, f: Array, member: Point) -> Task:
        search = self._search
        normal = search.normal(member) if np.array_equal(f, member.f) else np.ones(f.size)
        task = challenge(search, f, normal, rival.start_for(search, f, member), rival.name, rival.choice)
        return task if rival.is_branch else replace(task, kind="choice")

    def _learn(
        self, rival: Rival, f: Array, member: Point, outcome: Outcome, members: Sequence[Point]
    ) -> None:
        """The search itself keeps the tangents of the choices."""
        rival.tried.add(f.tobytes())
        tangent = Tangent.of(outcome)
        if not tangent or (rival.is_branch and is_same_branch(member, tangent.sample, members)):
            rival.ends.append(f)
        elif rival.is_branch:
            rival.tangents.append(tangent)

    def enter(self, member: Point, outcome: Outcome, members: Sequence[Point]) -> bool:
        """Take up a search that ended abreast of a member. Returns whether it beat that."""
        search, tangent = self._search, Tangent.of(outcome)
        if tangent and not is_same_branch(member, tangent.sample, members):
            known = [item for rival in self.branches for item in rival.tangents]
            if not any(np.abs(item.sample.x - tangent.sample.x).max() < NUDGE for item in known):
                self.branches.append(
                    Rival(f"branch {len(self.branches)}", tangent.sample.choice, [tangent], True)
                )
        self.branch_wins += (is_won := decide(search, member, outcome))
        return is_won
