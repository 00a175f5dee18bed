"""Looking for other branches: a sweep from each end across the front, and other starts at a few places."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import LEAST_STARTS, START_SETBACKS, SWEEP_PLACES
from openmdao_pp.method.search.anchors import lexicographic_best
from openmdao_pp.method.search.branches import Contest, challenge, is_same_branch
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import spread_starts
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.tasks import Outcome, Task


@dataclass
class Verification:
    """What it finds joins the `contest`, which follows each branch from there."""

    search: Search
    contest: Contest
    is_done: bool = False
    starts_tried: int = 0
    starts_lost: int = 0  # that gave up
    finished: dict[bytes, bool] = field(default_factory=dict)  # whether any search at a member did

    def run(self, members: Sequence[Point], start: Sample) -> bool:
        """Returns whether a member was beaten."""
        search, wins = self.search, self.contest.branch_wins
        ends = list(dict.fromkeys(lexicographic_best(search, list(members))))
        linked: set[frozenset[bytes]] = set()
        for end in ends if len(ends) > 1 else []:
            self._sweep(
                _path(search, members, end, [other for other in ends if other is not end]), members, linked
            )
        others = (
            search.starts
            if len(search.starts) >= LEAST_STARTS
            else spread_starts(search.form, LEAST_STARTS, search.settings.seed)
        )
        path = _path(search, members, ends[0], ends[1:] or ends)
        places = [path[len(path) * k // 4] for k in (2, 1, 3)]
        starts: list[Array] = [item.x if isinstance(item, Sample) else item for item in (start, *others)]
        chosen = [places[k % len(places)] for k in range(len(starts))]
        batch = [
            replace(self._task(member, x, f"start {k}", member.choice), most_setbacks=START_SETBACKS)
            for k, (member, x) in enumerate(zip(chosen, starts))
        ]
        for member, outcome in zip(chosen, search.solve(batch)):
            self._note(member, outcome, members)
            self.starts_tried, self.starts_lost = (
                self.starts_tried + 1,
                self.starts_lost + (not outcome.converged),
            )
        self.is_done = True
        return self.contest.branch_wins > wins

    def _sweep(self, path: list[Point], members: Sequence[Point], linked: set[frozenset[bytes]]) -> None:
        """Continue from each member to the place of the next. One that lands elsewhere is another branch."""
        guides = path[:1]
        for before, member in zip(path, path[1:]):
            pair = frozenset((before.key, member.key))
            if pair not in linked:
                task = self._task(member, guides, f"from {before.key.hex()[:16]}", before.choice)
                self._note(member, outcome := self.search.solve([task])[0], members)
                if outcome.converged and outcome.sample and is_same_branch(member, outcome.sample, members):
                    linked.add(pair)
            guides = [member, before] if pair in linked else [member]

    def _task(self, member: Point, start: Array | list[Point], name: str, choice: int) -> Task:
        return challenge(self.search, member.f, self.search.normal(member), start, name, choice)

    def _note(self, member: Point, outcome: Outcome, members: Sequence[Point]) -> None:
        self.finished[member.key] = self.finished.get(member.key, False) or outcome.converged
        self.contest.enter(member, outcome, members)


def _path(search: Search, members: Sequence[Point], end: Point, others: Sequence[Point]) -> list[Point]:
    """Some members on the way from one end to the middle of the others."""
    way = np.linspace(end.f, np.mean([point.f for point in others], axis=0), SWEEP_PLACES)
    offsets = (way[:, None] - np.array([point.f for point in members])) / search.scale.span
    rows = np.linalg.norm(offsets - offsets.mean(axis=2, keepdims=True), axis=2).argmin(axis=1)
    return list(dict.fromkeys([end, *(members[k] for k in rows)]))
