"""Work for the processes that would otherwise wait for the anchors."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.problem.tuning import ACCURACY, NEARBY, POINTS_PER_SUM, SUM_PRECISION
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point, certify
from openmdao_pp.method.sqp.keys import START, Key, Purpose, first_anchor
from openmdao_pp.method.sqp.tasks import Outcome, Task

FIRST_TIE_BREAK = "turn 0, stage 1"


class Lookahead:
    """Breaks the ties of an anchor that is found before the others, and samples the front by weighted sums.

    The front's ranges are not yet known, so neither is the accuracy of what these find. Their points are
    held back until they can be checked in the true scale.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._rehearsals: dict[int, Job] = {}  # by objective
        self._sums: list[Job] = []

    def start_job(self) -> bool:
        """Returns whether there was one to start."""
        start = self._search.scheduler.memo.get(START)
        if not (start and start.sample) or self._search.form.two_sided:
            return False
        anchors = Anchors(self._search, start.sample)
        return None in self._first_outcomes() and (self._rehearse(anchors) or self._sample_front(anchors))

    def _first_outcomes(self) -> list[Outcome | None]:
        return [self._search.scheduler.memo.get(first_anchor(i)) for i in range(self._search.form.size)]

    def _rehearse(self, anchors: Anchors) -> bool:
        """With several starts, it is not yet known which result is the anchor."""
        for i, outcome in enumerate(self._first_outcomes()):
            if i in self._rehearsals or self._search.starts or not (outcome and outcome.sample):
                continue
            if task := anchors.tie_breaks(1, FIRST_TIE_BREAK, {i: (outcome, outcome.sample)}).get(i):
                self._rehearsals[i] = self._search.scheduler.try_out(task)
                return True
        return False

    def _sample_front(self, anchors: Anchors) -> bool:
        """A weighted sum has its minimum on the front, wherever that is."""
        search = self._search
        count = min(search.scheduler.width - 1, search.settings.num_points // POINTS_PER_SUM)
        if len(self._sums) >= count or search.points or search.form.size > 2:
            return False
        if not all(job.outcome for job in self._sums):  # only slow anchors leave time for another
            return False
        if first_anchor(0) in search.scheduler.hints:  # it will soon be found
            return False
        angle = np.pi / 2 * ((len(self._sums) + count // 2) % count + 0.5) / count
        goal = search.weighted(np.array([np.cos(angle), np.sin(angle)]), np.full(2, np.inf))
        task = Task("scout", replace(goal, precision=SUM_PRECISION), anchors.start)
        self._sums.append(search.scheduler.try_out(task))
        return True

    def points(self) -> list[Point]:
        """Those of the weighted sums."""
        return [job.outcome.point for job in self._sums if job.outcome and job.outcome.point]

    def ends(self) -> list[Point] | None:
        """The anchors as they stand, once each has been roughly found."""
        search, ends = self._search, []
        start = search.scheduler.memo.get(START)
        if not (start and start.sample) or search.form.two_sided or search.starts:
            return None
        for i, first in enumerate(self._first_outcomes()):
            rehearsed = self._rehearsals[i].outcome if i in self._rehearsals else None
            final = search.scheduler.memo.get(Key(Purpose.LATER_ANCHOR, FIRST_TIE_BREAK, i))
            outcome = next((item for item in (final, rehearsed) if item and item.point), first)
            if not (outcome and outcome.converged and outcome.sample):
                return None
            if not outcome.point and outcome.sample.jacobian is None:
                return None
            ends.append(outcome.point or Point(outcome.sample, outcome.sample, outcome.multipliers, np.inf))
        return ends

    def close(self, search: Search) -> None:
        """The ranges of `search` are known. Admit the sampled points that are accurate in them."""
        if search is not self._search:
            return
        search.scheduler.spare = None
        search.scheduler.end_trials()
        for point in self.points():
            certificate = certify(search.local(point), point.multipliers)
            if certificate.distance <= ACCURACY and certificate.gain <= NEARBY:
                point = replace(point, accuracy=certificate.distance)
                search.absorb(Outcome("scout", None, tasks.SOLVED, point.sample, point))
        self._sums = []
