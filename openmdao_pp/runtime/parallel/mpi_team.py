"""Sharing jobs among MPI processes.

Every copy of the model runs the whole search and hears of the jobs' ends in the same order. So all agree on
which copy takes the next job, and none has to be spared for handing them out.
"""

import itertools
from dataclasses import astuple, dataclass

from openmdao_pp.method.problem.model import Stopped
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.method.sqp.tasks import Outcome
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.model.lockstep import portable
from openmdao_pp.runtime.parallel.mpi_columns import MpiColumns
from openmdao_pp.runtime.parallel.team import Processes, Tally, Team
from openmdao_pp.runtime.parallel.workspace import Workspaces


@dataclass
class _Report:
    """What a copy tells the others when a job ends, or when it leaves the search."""

    outcome: Outcome | None
    error: BaseException | None
    has_left: bool
    terminated: bool
    spent: Tally
    failures: FailureLog


@dataclass
class _Assignment:
    job: Job
    number: int
    allowed: int | None = None  # analyses
    is_alone: bool = False  # so it was allowed all that is left
    is_paused: bool = False  # it has used up its allowance, and waits for what the others leave


class MpiTeam(Team):
    def __init__(
        self, evaluator: Evaluator, budget: Budget, processes: Processes, spaces: Workspaces
    ) -> None:
        super().__init__(evaluator, budget, processes.workers)
        assert processes.broadcast
        self._processes, self._broadcast = processes, processes.broadcast
        self._assigned: dict[int, _Assignment] = {}  # by worker
        self._due: _Assignment | None = None  # this copy's own, until it is done
        self._spent = [Tally() for _ in range(processes.workers)]
        self._numbers = itertools.count()
        self._left: set[int] = set()
        self._error: BaseException | None = None  # the first that any copy met outside a job
        self._own_error: BaseException | None = None  # of this copy's last job, as it was raised
        self._columns = MpiColumns(evaluator, self._broadcast, processes.worker, processes.workers)
        self._spaces = spaces

    def open(self) -> None:
        """No copy runs until all have their folders, since the first runs in those that they mirror."""
        spaces, number = self._spaces, self._processes.worker
        spaces.open(self._processes.from_root(spaces.new_run))
        lockstep = self._evaluator.live.lockstep

        def prepare() -> None:
            error = None
            try:
                spaces.check_declared_files()
                if number:
                    spaces.prepare(number, builds=lockstep.comm.rank == 0)
            except Exception as caught:
                error = caught
            lockstep.raise_together(error)

        self.everywhere(prepare)
        if number:
            spaces.enter(number)

    def close(self) -> None:
        self._spaces.close()

    @property
    def idle(self) -> int:
        if any(item.is_paused for item in self._assigned.values()):
            return 0
        return max(self.width - len(self._assigned), 0)

    def start(self, job: Job) -> None:
        self._assign(min(set(range(self._size)) - set(self._assigned)), job, self.idle)

    def _assign(self, worker: int, job: Job, sharers: int) -> None:
        item = _Assignment(job, next(self._numbers), is_alone=sharers == 1 and not self._running())
        if (left := self._analyses_left()) is not None:
            item.allowed = (left - sum(other.allowed or 0 for other in self._running())) // sharers
        self._assigned[worker] = item
        if worker == self._processes.worker:
            self._due = item

    def _running(self) -> list[_Assignment]:
        return [item for item in self._assigned.values() if not item.is_paused]

    def cancel(self, job: Job) -> None:
        for worker, item in self._assigned.items():
            if item.job is job:
                self._broadcast.cancel(worker, item.number)

    def collect(self) -> Job:
        self._broadcast.open()
        while True:
            if deserted := self._left & set(self._assigned):
                return self._end(min(deserted))
            if not self._running():
                # The copy remembers its analyses, so it gets back to where it was for nothing.
                worker = min(self._assigned)
                self._assign(worker, self._assigned[worker].job, 1)
            if self._due:
                self._do_own(self._due)
            worker, report = self._hear()
            if report and not report.has_left and not self._pauses(worker, report):
                return self._end(worker)

    def run_first(self, job: Job) -> None:
        self._assign(0, job, 1)
        self.collect()
        job.error = self.rejoin(None) or job.error

    def _do_own(self, item: _Assignment) -> None:
        self._due, trial = None, Job(item.job.work)
        # The others tell what they spend only when their jobs end, so they are taken to keep pace.
        spent, own, pace = self.tally.analyses, self._evaluator.analyses, len(self._running())
        self._budget.overall = lambda analyses: spent + pace * (analyses - own)
        self._budget.is_cancelled = lambda: item.number in self._broadcast.cancelled
        with self._evaluator.sharing(self._columns.share):
            self._do(trial, item.allowed)
        self._budget.is_cancelled = bool
        self._own_error = trial.error
        self._report(trial.outcome, trial.error, has_left=False)

    def _pauses(self, worker: int, report: _Report) -> bool:
        """Give a job its result. Returns whether it was only its part of the budget that stopped it."""
        item, outcome = self._assigned[worker], report.outcome
        if outcome:
            for sample in filter(None, [*outcome.seen, outcome.sample]):
                self._evaluator.remember(sample.evaluation)
            if earlier := item.job.outcome:
                outcome.analyses += earlier.analyses
                outcome.gradients += earlier.gradients
        is_own = worker == self._processes.worker
        item.job.outcome, item.job.error = outcome, self._own_error if is_own else report.error
        stop = outcome.stop if outcome else str(report.error) if isinstance(report.error, Stopped) else ""
        item.is_paused = stop == self._budget.out_of_analyses and not item.is_alone
        return item.is_paused

    def _end(self, worker: int) -> Job:
        job = self._assigned.pop(worker).job
        job.error = job.error or self._error
        return job

    def rejoin(self, error: BaseException | None) -> BaseException | None:
        self._due = None
        self._assigned.clear()
        self._broadcast.open()
        self._report(None, error, has_left=True)
        errors = [error]
        while len(self._left) < self._size:
            report = self._hear(may_help=False)[1]  # a rank that it asked might be gone before it answered
            errors.append(report.error if report and report.has_left else self._error if not report else None)
        self._broadcast.close()
        self._numbers = itertools.count()
        self._left, self._error = set(), None
        return next(filter(None, errors), None)

    def total(self, counts: tuple[int, int]) -> tuple[int, int]:
        parts = self._processes.peers.allgather(counts)
        return sum(part[0] for part in parts), sum(part[1] for part in parts)

    def _report(self, outcome: Outcome | None, error: BaseException | None, has_left: bool) -> None:
        evaluator = self._evaluator
        error = error and portable(error, f"rank {self._processes.everyone.rank}")
        self._broadcast.send(
            _Report(
                outcome, error, has_left, self._budget.is_signalled, Tally.of(evaluator), evaluator.failures
            )
        )
        evaluator.failures = FailureLog()

    def _hear(self, may_help: bool = True) -> tuple[int, _Report | None]:
        """The next report, or None for the news of a Ctrl-C, on which all must act at the same turn."""
        while True:
            try:
                worker, report = self._broadcast.receive(lambda idle: self._columns.help(idle and may_help))
                break
            except KeyboardInterrupt as interrupt:
                self._broadcast.announce(portable(interrupt, f"rank {self._processes.everyone.rank}"))
        if isinstance(report, BaseException):
            self._error = report
            return worker, None
        self._spent[worker] = report.spent
        self.tally = Tally(*map(sum, zip(*map(astuple, self._spent))))
        self.failures.extend(report.failures)
        self._budget.is_signalled |= report.terminated
        if report.has_left:
            self._left.add(worker)
            if self._assigned and not self._error:
                self._error = report.error or RuntimeError(
                    "PPParetoDriver: the processes no longer agree on the search. They must all have the "
                    "same model, options and kind of processor."
                )
        return worker, report
