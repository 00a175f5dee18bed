"""The subproblems that are on their way to places on a curve."""

from collections.abc import Iterator, Sequence

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.curve.gaps import was_reached
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.tasks import Outcome, Task


class Underway:
    """Sends subproblems off, and comes back as soon as a process has no more to do."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._sent: dict[Job, tuple[Array, float]] = {}  # the target and the spacing there
        self._round: list[Job] = []
        self._has_waited = False
        self.rounds = 0

    def begin_round(self) -> bool:
        """Returns False if the last is not over: it lasts while its subproblems run and are waited for."""
        goes_on = self._has_waited and not all(job.outcome for job in self._round)
        self._has_waited = False
        if not goes_on:
            self.rounds, self._round = self.rounds + 1, []
        return not goes_on

    def send(self, batch: Sequence[tuple[Task, float]]) -> None:
        """Each task comes with the spacing at its place."""
        search, jobs = self._search, []
        for task, step in batch:
            assert isinstance(task.goal, Aim)
            jobs.append(job := search.submit(task))
            self._sent[job] = task.goal.target, step
        self._round = self._round or jobs
        if search.scheduler.underway:
            search.scheduler.wait()
            search.scheduler.wait_for_idle()
            self._has_waited = True

    def misses(self) -> Iterator[tuple[Array, float, Outcome]]:
        """The target, spacing and outcome of each subproblem that has ended elsewhere since the last look."""
        if self._sent:
            self._search.settle()
        while job := next((job for job in self._sent if job.outcome), None):
            target, step = self._sent.pop(job)
            if job.outcome and not was_reached(self._search, job.outcome):
                yield target, step, job.outcome


def claimed_arcs(curve: Curve, search: Search) -> list[float]:
    """Where the running subproblems are aimed."""
    targets = [task.goal.target for task in search.scheduler.underway if isinstance(task.goal, Aim)]
    return [curve.arc_at(float(search.scale.scaled(target) @ [1, -1])) for target in targets]
