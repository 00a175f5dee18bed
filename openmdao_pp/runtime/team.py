"""Sharing subproblems among MPI processes. Without MPI, the team is one process."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from openmdao.utils.mpi import MPI

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.tasks import Outcome
from openmdao_pp.runtime.budget import Budget
from openmdao_pp.runtime.evaluator import FAILURES_KEPT, Evaluator

ANALYSES_PER_JOB = 6  # a budget too small to give every process this many is spent by fewer
POLL_SECONDS = 1e-3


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
    failure_count: int = 0


class Team:
    """Implements method.search.Team."""

    def __init__(self, processes: Processes, evaluator: Evaluator, budget: Budget) -> None:
        self._processes, self._evaluator, self._budget = processes, evaluator, budget
        self.tally = Tally()
        self.failures: list[tuple[Array, str]] = []
        self.reserve = 0  # analyses that recording will need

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
            self._budget.allowance = evaluator.analyses + left // len(jobs) - (not evaluator.keeps_states)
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
        outcomes = [outcome for outcome, _ in reports if outcome]
        for item in outcomes if self._processes.workers > 1 else []:
            for sample in filter(None, [*item.seen, item.sample]):
                evaluator.remember(sample.evaluation)
        return outcomes, error or next((failure for _, failure in reports if failure), None)

    def count(self) -> None:
        """Bring the tally up to date with what was spent outside of jobs."""
        self._gather(None, None)

    def _gather(self, outcome: Outcome | None, error: BaseException | None) -> list[tuple[Any, Any]]:
        evaluator, peers = self._evaluator, self._processes.peers
        spent = [getattr(evaluator, name) for name in vars(self.tally)]
        reports = [(outcome, error, spent, evaluator.failures)]
        if self._processes.workers > 1:
            # Waiting inside a collective would spin, and take the cores of processes that still work.
            arrived = peers.Ibarrier()
            while not arrived.Test():
                time.sleep(POLL_SECONDS)
            reports = peers.allgather((outcome, error and self._portable(error), spent, evaluator.failures))
        evaluator.failures = []
        self.tally = Tally(*map(sum, zip(*(report[2] for report in reports))))
        self.failures = [*self.failures, *(failure for report in reports for failure in report[3])][
            :FAILURES_KEPT
        ]
        return [report[:2] for report in reports]

    def _portable(self, error: BaseException) -> BaseException:
        """An exception for the other processes; the user's own may not survive pickling."""
        if isinstance(error, KeyboardInterrupt):
            return KeyboardInterrupt()
        return RuntimeError(
            f"PPParetoDriver: rank {self._processes.everyone.rank} raised {type(error).__name__}: {error}"
        )
