"""Looking for other branches: a sweep from each end across the front, and other starts at a few places.

A branch that beats a point is followed both ways until it is beaten.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    CLOSE_RIVAL,
    LEAST_STARTS,
    MOST_ERROR,
    NUDGE,
    START_SETBACKS,
    SWEEP_PLACES,
)
from openmdao_pp.method.search.anchors import lexicographic_best
from openmdao_pp.method.search.challenge import Start, abreast, challenge, decide
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import spread_starts
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import digest
from openmdao_pp.method.sqp.tasks import Outcome, Task


@dataclass
class Verification:
    search: Search
    members: Sequence[Point] = ()
    is_done: bool = False
    wins: int = 0  # members that another branch has beaten
    starts: list[bool] = field(default_factory=list)  # whether each of the other starts converged
    finished: dict[bytes, bool] = field(default_factory=dict)  # whether any search at a member did

    def run(self, members: Sequence[Point], start: Sample) -> bool:
        """Returns whether a member was beaten."""
        self.members, linked = members, set[frozenset[bytes]]()
        ends = list(dict.fromkeys(lexicographic_best(self.search, list(members))))
        for end in ends if len(ends) > 1 else []:
            self._sweep(self._path(end, [other for other in ends if other is not end]), linked)
        self._try_starts(start, self._path(ends[0], ends[1:] or ends))
        self.is_done = True
        return not all(map(self.search.current, members))

    def _path(self, end: Point, others: Sequence[Point]) -> list[Point]:
        """Some members on the way from one end to the middle of the others."""
        way = np.linspace(end.f, np.mean([point.f for point in others], axis=0), SWEEP_PLACES)
        offsets = (way[:, None] - np.array([point.f for point in self.members])) / self.search.scale.span
        return list(dict.fromkeys([end, *(self.members[k] for k in abreast(offsets).argmin(axis=1))]))

    def _sweep(self, path: list[Point], linked: set[frozenset[bytes]]) -> None:
        """Continue from each member to the place of the next. Two that are on one branch are `linked`."""
        guides = path[:1]
        for before, member in zip(path, path[1:]):
            pair = frozenset((before.key, member.key))
            if pair not in linked and self.search.current(before) and self.search.current(member):
                outcome = self._solved(member, guides, f"from {digest(before.key)[:8]}", before.choice)
                if not self._follow(member, outcome) and self._is_on_branch(member, outcome):
                    linked.add(pair)
            guides = [member, before] if pair in linked else [member]

    def _try_starts(self, start: Sample, path: list[Point]) -> None:
        """Each at one of three places. One that finds a close rival is tried at the other two as well."""
        search, places = self.search, list(dict.fromkeys(path[len(path) * k // 4] for k in (2, 1, 3)))
        others = (
            search.starts
            if len(search.starts) >= LEAST_STARTS
            else spread_starts(search.form, LEAST_STARTS, search.settings.seed)
        )
        chosen = [places[k % len(places)] for k in range(len(others) + 1)]
        batch = [
            replace(
                self._task(member, x.x if isinstance(x, Sample) else x, f"start {k}", member.choice),
                most_setbacks=START_SETBACKS,
            )
            for k, (member, x) in enumerate(zip(chosen, (start, *others)))
        ]
        for k, (member, outcome) in enumerate(zip(chosen, search.solve(batch))):
            self.starts.append(outcome.converged)
            if self._follow(member, outcome) or not (outcome.converged and (rival := outcome.sample)):
                continue
            behind = search.normal(member) @ ((rival.f - member.f) / search.scale.span)
            if MOST_ERROR < behind < CLOSE_RIVAL and not self._is_on_branch(member, outcome):
                for place in places:
                    if place is not member and search.current(place):
                        self._follow(place, self._solved(place, rival, f"rival {k}", rival.choice))

    def _follow(self, member: Point, outcome: Outcome) -> bool:
        """Take a search that has beaten a member on to the members around it. Returns whether it had."""
        search, won, lost = self.search, list[Point](), list[Point]()
        first = self._is_won(member, outcome)
        won += [outcome.point] if first and outcome.point else []
        while won and (rest := [item for item in self.members if search.current(item) and item not in lost]):
            f = np.array([point.f for point in rest])
            apart = abreast((f[:, None] - np.array([point.f for point in (*won, *lost)])) / search.scale.span)
            # The nearest member that no loss stands before.
            ways = np.where(apart.argmin(axis=1) < len(won), apart.min(axis=1), np.inf)
            if ways.min() == np.inf:
                break
            target = rest[k := int(ways.argmin())]
            guides = [won[j] for j in np.argsort(apart[k, : len(won)])[: f.shape[1]]]
            outcome = self._solved(target, guides, f"from {digest(guides[0].key)[:8]}", guides[0].choice)
            if self._is_won(target, outcome) and outcome.point:
                won.append(outcome.point)
            else:
                lost.append(target)
        return first

    def _is_won(self, member: Point, outcome: Outcome) -> bool:
        self.finished[member.key] = self.finished.get(member.key, False) or outcome.converged
        is_won = decide(self.search, member, outcome)
        self.wins += is_won
        return is_won

    def _is_on_branch(self, member: Point, outcome: Outcome) -> bool:
        """Whether a search has ended much nearer to a member's design than the other members lie."""
        if not (outcome.converged and (sample := outcome.sample) and sample.choice == member.choice):
            return False
        others = [
            np.linalg.norm(item.sample.x - member.sample.x) for item in self.members if item is not member
        ]
        return bool(np.linalg.norm(sample.x - member.sample.x) < max(min(others, default=0.0) / 2, NUDGE))

    def _task(self, member: Point, start: Start, name: str, choice: int) -> Task:
        return challenge(member.f, self.search.normal(member), start, name, choice)

    def _solved(self, member: Point, start: Start, name: str, choice: int) -> Outcome:
        return self.search.solve([self._task(member, start, name, choice)])[0]
