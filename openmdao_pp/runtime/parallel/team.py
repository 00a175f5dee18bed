"""The processes of a run, and the team of one that does each job itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from openmdao.utils.mpi import MPI

from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.parallel.broadcast import Broadcast

ANALYSES_PER_JOB = 6  # a budget too small to give every process this many is spent by fewer
SPARE_SHARE = 0.2  # of max_evals: beyond it, the anchors need what idle processes would spend
COLUMNS_PER_PROCESS = 4  # of a gradient: with fewer, processes stand idle for much of a job's time
FEWEST_JOBS = 2  # at once, so that one has columns to make while another is between gradients


@dataclass(frozen=True)
class Processes:
    """The processes of a run. Each of the `workers` is one copy of the model, on one or more of them."""

    everyone: Any = None
    peers: Any = None  # those that hold the same part of each copy
    worker: int = 0
    workers: int = 1
    broadcast: Broadcast | None = None  # between the copies, if there are several

    @property
    def is_root(self) -> bool:
        return self.everyone is None or self.everyone.rank == 0

    def anywhere(self, fact: bool) -> bool:
        """Whether something holds on any process."""
        return fact if self.everyone is None else any(self.everyone.allgather(fact))

    def from_root(self, action: Callable[[], Any]) -> Any:
        """Do something on one process, and give its result or its exception to all."""
        if self.everyone is None:
            return action()
        result, error = None, None
        if self.is_root:
            try:
                result = action()
            except Exception as caught:
                error = caught
        result, error = self.everyone.bcast((result, error))
        if error:
            raise error
        return result


def split_processes(comm: Any, run_parallel: bool, procs_per_model: int) -> tuple[Processes, Any]:
    """The processes of a Problem on `comm`, and the communicator for its model."""
    if MPI is None or (comm.size == 1 and not run_parallel):
        return Processes(), comm
    if not run_parallel:
        return Processes(comm), comm
    everyone = comm if comm.size > 1 else MPI.COMM_WORLD
    if everyone.size % procs_per_model or (comm.size == 1 and procs_per_model > 1):
        raise ValueError(
            f"PPParetoDriver: procs_per_model={procs_per_model} does not divide the Problem's {comm.size} "
            f"process(es). Put the Problem on COMM_WORLD and run on a multiple of {procs_per_model}."
        )
    worker, part = divmod(everyone.rank, procs_per_model)
    workers = everyone.size // procs_per_model
    broadcast = Broadcast(everyone, procs_per_model) if workers > 1 else None
    processes = Processes(everyone, everyone.Split(part), worker, workers, broadcast)
    return processes, comm.Split(worker) if comm.size > 1 else comm


@dataclass
class Tally:
    """What the workers have spent."""

    analyses: int = 0
    gradients: int = 0
    analysis_seconds: float = 0.0
    gradient_seconds: float = 0.0

    @classmethod
    def of(cls, evaluator: Evaluator) -> "Tally":
        return cls(*(getattr(evaluator, name) for name in vars(cls())))


class Team:
    """Implements method.search.scheduler.Team with one copy of the model. Larger teams build on it."""

    def __init__(self, evaluator: Evaluator, budget: Budget, size: int = 1) -> None:
        self._evaluator, self._budget, self._size = evaluator, budget, size
        self.tally = Tally()
        self.failures = FailureLog()
        self.reserve = 0  # analyses that recording will need
        self.reserve_per_job = 0  # the same, for the point that a job may add
        self._jobs: list[Job] = []  # started, and not yet collected
        self._columns_per_gradient = evaluator.shared_columns()

    def open(self) -> None:
        """Get ready to run the model."""

    def close(self) -> None:
        """Undo `open`, even one that failed."""

    @property
    def width(self) -> int:
        left = self._analyses_left()
        return self._most_jobs if left is None else max(1, min(self._most_jobs, left // ANALYSES_PER_JOB))

    @property
    def _most_jobs(self) -> int:
        """Jobs that run together cannot learn from each other, so columns are the better use of a process."""
        needed = math.ceil(self._size * COLUMNS_PER_PROCESS / max(self._columns_per_gradient, 1))
        return min(self._size, max(needed, FEWEST_JOBS))

    @property
    def idle(self) -> int:
        return max(self.width - len(self._jobs), 0)

    @property
    def can_spare(self) -> bool:
        has_room = self.tally.analyses < SPARE_SHARE * (self._budget.max_evals or math.inf)
        return has_room and self._columns_per_gradient < self._size

    def expect_differences(self) -> None:
        self._columns_per_gradient = self._evaluator.shared_columns(by_driver=True)

    def start(self, job: Job) -> None:
        self._jobs.append(job)

    def cancel(self, job: Job) -> None:
        """A job that has not begun need not be cancelled."""

    def collect(self) -> Job:
        job = self._jobs.pop()
        self._do(job, self._analyses_left())
        self._count()
        return job

    def run_first(self, job: Job) -> None:
        """Do a job before the search, on the root's own model."""
        self.start(job)
        self.collect()

    def rejoin(self, error: BaseException | None) -> BaseException | None:
        """End the jobs, and wait for all processes. Returns `error`, or else any other process's."""
        self._jobs.clear()
        self._count()
        return error

    def everywhere(self, action: Callable[[], None]) -> None:
        """Do something on every process. An exception on any is raised on all."""
        error = None
        try:
            action()
        except BaseException as caught:
            self._evaluator.live.lockstep.meet(error := caught)
        if error := self.rejoin(error):
            raise error

    def total(self, counts: tuple[int, int]) -> tuple[int, int]:
        """The sums over all copies of the model that outlast the search."""
        return counts

    def _analyses_left(self) -> int | None:
        limit = self._budget.max_evals
        return None if limit is None else limit - self.tally.analyses - self.reserve

    def _do(self, job: Job, allowed: int | None) -> None:
        if allowed is not None:
            self._budget.allowance = self._evaluator.analyses + allowed - self.reserve_per_job
        perform(job, self._evaluator)

    def _count(self) -> None:
        self.tally = Tally.of(self._evaluator)
        self.failures.extend(self._evaluator.failures)
        self._evaluator.failures = FailureLog()


def perform(job: Job, evaluator: Evaluator) -> None:
    """Do a job in this process, and note what it cost."""
    analyses, gradients = evaluator.analyses, evaluator.gradients
    try:
        outcome = job.work()
        outcome.analyses, outcome.gradients = evaluator.analyses - analyses, evaluator.gradients - gradients
        job.outcome = outcome
    except BaseException as caught:
        job.error = caught
