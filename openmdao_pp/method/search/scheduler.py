"""Handing subproblems to the processes, and remembering those that need not be solved again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from openmdao_pp.method.local.predictor import Predictor
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.model import Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.tasks import Outcome, SubproblemSolver, Task


@dataclass
class Misled(Exception):
    """The derivatives are plainly wrong at a design."""

    sample: Sample


@dataclass(eq=False)
class Job:
    """Work for one process, which may have to do it again. It ends with an outcome or an error."""

    work: Callable[[], Outcome]
    outcome: Outcome | None = None
    error: BaseException | None = None


class Team(Protocol):
    """The processes that share the subproblems."""

    @property
    def width(self) -> int:
        """How many jobs may run at once."""

    @property
    def idle(self) -> int:
        """How many more may start now. It is never 0 while none runs."""

    def start(self, job: Job) -> None: ...

    def collect(self) -> Job:
        """Wait for the next job to end."""


class Learner(Protocol):
    def snapshot(self) -> Snapshot: ...

    def absorb(self, outcome: Outcome) -> None: ...


class Scheduler:
    """A process takes the next subproblem as soon as it is idle, with all that is known by then."""

    def __init__(self, solver: SubproblemSolver, team: Team, learner: Learner) -> None:
        self._solver, self._team, self._learner = solver, team, learner
        self.accuracy = ACCURACY  # tightened when the audit finds points that were accepted too soon
        self.memo: dict[str, Outcome] = {}  # by label
        self.hints: dict[str, Sample] = {}  # where labelled subproblems ended under other conditions
        self._running: list[Job] = []

    @property
    def width(self) -> int:
        return self._team.width

    def solve(self, batch: Sequence[Task]) -> list[Outcome]:
        known = [self.memo.get(task.label) for task in batch]
        jobs = [None if outcome else self.submit(task) for task, outcome in zip(batch, known)]
        return [self._outcome_of(job) if job else self.memo[task.label] for task, job in zip(batch, jobs)]

    def submit(self, task: Task) -> Job:
        """Start a subproblem once a process is idle. The search learns its outcome during a later wait."""
        self.wait_for_idle()
        task = replace(task, accuracy=min(task.accuracy, self.accuracy))
        if hint := self.hints.get(task.label):
            task = replace(task, start=hint, multipliers=None)
        return self._start(partial(_execute, self._solver, task, self.own_snapshot()))

    def run_once(self, label: str, job: Callable[[], Outcome]) -> Outcome:
        """Have one process do a job that is no subproblem, unless its result is remembered."""
        if label in self.hints and label not in self.memo:
            hint = self.hints[label]
            self._learner.absorb(Outcome(label, label, tasks.SOLVED, hint, seen=[hint]))
        if label in self.memo:
            return self.memo[label]
        self.wait_for_idle()
        return self._outcome_of(self._start(job))

    def wait_for_idle(self) -> None:
        while not self._team.idle:
            self.wait()

    def wait(self) -> None:
        """Learn the next outcome. If it ends the search, learn those of all other jobs too, and raise."""
        if reason := _reason_to_end(self._collect()):
            while self._running:
                error = self._collect().error
                if error and isinstance(reason, (Stopped, Misled)) and not isinstance(error, Stopped):
                    reason = error
            raise reason

    def finish(self) -> None:
        while self._running:
            self.wait()

    def own_snapshot(self) -> Snapshot:
        """The history is copied so that every process sees the shared one change in the same order."""
        snapshot = self._learner.snapshot()
        return replace(snapshot, history=snapshot.history.copy())

    def remember(self, outcome: Outcome) -> None:
        if outcome.label and outcome.status not in (tasks.STOPPED, tasks.MISLED):
            self.memo[outcome.label] = outcome
        elif outcome.label and outcome.sample:
            self.hints[outcome.label] = outcome.sample

    def _start(self, work: Callable[[], Outcome]) -> Job:
        self._running.append(job := Job(work))
        self._team.start(job)
        return job

    def _outcome_of(self, job: Job) -> Outcome:
        while not job.outcome:
            self.wait()
        return job.outcome

    def _collect(self) -> Job:
        self._running.remove(job := self._team.collect())
        if job.outcome:
            self._learner.absorb(job.outcome)
        return job


def _reason_to_end(job: Job) -> BaseException | None:
    if job.error or not (outcome := job.outcome):
        return job.error
    if outcome.stop:
        return Stopped(outcome.stop)
    return Misled(outcome.sample) if outcome.status == tasks.MISLED and outcome.sample else None


def _execute(solver: SubproblemSolver, task: Task, snapshot: Snapshot) -> Outcome:
    snapshot = replace(snapshot, history=snapshot.history.copy())  # for a second go to be like the first
    return solver.solve(_predicted(task, snapshot) if task.start is None else task, snapshot)


def _predicted(task: Task, snapshot: Snapshot) -> Task:
    """The task with the start that its guides predict."""
    aim = task.goal
    assert isinstance(aim, Aim)
    predictor = Predictor(snapshot, task.guides, aim.target, aim.normal)
    landing = predictor.land(aim.target, aim.normal, aim.width, edge_weight=aim.edge_weight)
    if aim.edge_weight:
        aim = replace(aim, target=landing.f, normal=snapshot.scale.normal(landing.multipliers))
    return replace(task, goal=aim, start=landing.x, multipliers=landing.multipliers)
