"""Sharing subproblems among MPI processes. Without MPI, the team is one process."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from openmdao.utils.mpi import MPI

from openmdao_pp.method.subproblem.tasks import Outcome
from openmdao_pp.runtime.budget import Budget
from openmdao_pp.runtime.evaluator import Evaluator
from openmdao_pp.runtime.failures import FailureLog
from openmdao_pp.runtime.lockstep import POLL_SECONDS, portable

ANALYSES_PER_JOB = 6  # a budget too small to give every process this many is spent by fewer


@dataclass(frozen=True)
class Processes:
    """The processes of a run. Each of the `workers` is one copy of the model, on one or more of them."""

    everyone: Any = None
    peers: Any = None  # those that hold the same part of each copy
    worker: int = 0
    workers: int = 1

    @property
    def is_root(self) -> bool:
        return self.everyone is None or self.everyone.rank == 0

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
    processes = Processes(everyone, everyone.Split(part), worker, everyone.size // procs_per_model)
    return processes, comm.Split(worker) if comm.size > 1 else comm


@dataclass
class Tally:
    """What the workers have spent."""

    analyses: int = 0
    gradients: int = 0
    analysis_seconds: float = 0.0
    gradient_seconds: float = 0.0


@dataclass
class _Report:
    """What a worker tells the others after each round."""

    outcome: Outcome | None
    error: BaseException | None
    has_left: bool  # it will take no more jobs
    terminated: bool
    spent: list[Any]
    failures: FailureLog


class Team:
    """Implements method.search.scheduler.Team."""

    def __init__(self, processes: Processes, evaluator: Evaluator, budget: Budget) -> None:
        self._processes, self._evaluator, self._budget = processes, evaluator, budget
        self.tally = Tally()
        self.failures = FailureLog()
        self.reserve = 0  # analyses that recording will need
        self.reserve_per_job = 0  # the same, for the point that a job may add

    @property
    def width(self) -> int:
        left = self._analyses_left()
        return (
            self._processes.workers
            if left is None
            else max(1, min(self._processes.workers, left // ANALYSES_PER_JOB))
        )

    def _analyses_left(self) -> int | None:
        limit = self._budget.max_evals
        return None if limit is None else limit - self.tally.analyses - self.reserve

    def run(self, jobs: Sequence[Callable[[], Outcome]]) -> tuple[list[Outcome], BaseException | None]:
        evaluator, worker = self._evaluator, self._processes.worker
        if (left := self._analyses_left()) is not None:
            self._budget.allowance = evaluator.analyses + left // len(jobs) - self.reserve_per_job
            self._budget.elsewhere = self.tally.analyses - evaluator.analyses
        outcome, error = None, None
        if worker < len(jobs):
            analyses, gradients = evaluator.analyses, evaluator.gradients
            try:
                outcome = jobs[worker]()
                outcome.analyses, outcome.gradients = (
                    evaluator.analyses - analyses,
                    evaluator.gradients - gradients,
                )
            except BaseException as caught:
                error = caught
        reports = self._gather(outcome, error)
        outcomes = [report.outcome for report in reports if report.outcome]
        for item in outcomes if self._processes.workers > 1 else []:
            for sample in filter(None, [*item.seen, item.sample]):
                evaluator.remember(sample.evaluation)
        error = error or _first_error(reports)
        if not error and any(report.has_left for report in reports):
            error = RuntimeError(
                "PPParetoDriver: the processes no longer agree on the search. They must all have the same "
                "model, options and kind of processor."
            )
        return outcomes, error

    def rejoin(self, error: BaseException | None) -> BaseException | None:
        """Wait for all workers. Any that are still in `run` are told of `error`. Returns any worker's."""
        while True:
            reports = self._gather(None, error, has_left=True)
            if all(report.has_left for report in reports):
                return error or _first_error(reports)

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
        """The sums over all workers."""
        parts = self._processes.peers.allgather(counts) if self._processes.workers > 1 else [counts]
        return sum(part[0] for part in parts), sum(part[1] for part in parts)

    def _gather(
        self, outcome: Outcome | None, error: BaseException | None, has_left: bool = False
    ) -> list[_Report]:
        evaluator, processes = self._evaluator, self._processes
        if processes.workers > 1:
            error = self._wait() or error
            error = error and portable(error, f"rank {processes.everyone.rank}")
        spent = [getattr(evaluator, name) for name in vars(self.tally)]
        report = _Report(outcome, error, has_left, self._budget.terminated, spent, evaluator.failures)
        reports = processes.peers.allgather(report) if processes.workers > 1 else [report]
        evaluator.failures = FailureLog()
        self._budget.terminated |= any(report.terminated for report in reports)
        self.tally = Tally(*map(sum, zip(*(report.spent for report in reports))))
        for report in reports:
            self.failures.extend(report.failures)
        return reports

    def _wait(self) -> KeyboardInterrupt | None:
        """Waiting inside a collective would spin, and take the cores of processes that still work."""
        arrived, interrupt = self._processes.peers.Ibarrier(), None
        while True:
            try:
                while not arrived.Test():
                    time.sleep(POLL_SECONDS)
                return interrupt
            except KeyboardInterrupt as caught:
                interrupt = caught


def _first_error(reports: list[_Report]) -> BaseException | None:
    return next((report.error for report in reports if report.error), None)
