"""Handing subproblems to the processes, and remembering those that need not be solved again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.model import Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY
from openmdao_pp.method.search.zoom import unzoomed, zoomed
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.keys import Key
from openmdao_pp.method.sqp.predictor import Predictor
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.method.sqp.tasks import Outcome, Task

CANCELLED = "a cancellation"  # the reason to stop that ends one job, and not the search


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

    @property
    def can_spare(self) -> bool:
        """Whether there are analyses and processes for jobs that may prove needless."""

    def expect_differences(self) -> None:
        """From now on the gradients are the driver's differences, whose columns need processes too."""

    def start(self, job: Job) -> None: ...

    def cancel(self, job: Job) -> None:
        """Have a subproblem stop before its next evaluation. It must still be collected."""

    def collect(self) -> Job:
        """Wait for the next job to end."""


class Learner(Protocol):
    def snapshot(self, choice: int | None) -> Snapshot: ...

    def absorb(self, outcome: Outcome) -> None: ...


class Scheduler:
    """A process takes the next subproblem as soon as it is idle, with all that is known by then."""

    def __init__(self, solver: Solver, team: Team, learner: Learner) -> None:
        self.solver, self._team, self._learner = solver, team, learner
        self.accuracy = ACCURACY  # tightened when the audit finds points that were accepted too soon
        self.memo: dict[Key, Outcome] = {}  # by key
        self.hints: dict[Key, Sample] = {}  # where subproblems with a key ended under other conditions
        self.spare: Callable[[], bool] | None = None  # starts a job for an idle process, if it has one
        self._running: dict[Job, Task | None] = {}
        self._early: dict[Key, Job] = {}  # by key
        self._trials: dict[Job, Key | None] = {}  # with the key of the task that is tried out

    @property
    def width(self) -> int:
        return self._team.width

    @property
    def idle(self) -> int:
        return self._team.idle

    @property
    def underway(self) -> list[Task]:
        return [task for task in self._running.values() if task]

    def solve(self, batch: Sequence[Task]) -> list[Outcome]:
        waiting = [k for k, task in enumerate(batch) if task.key not in self.memo]
        jobs = {k: self.submit(batch[k]) for k in sorted(waiting, key=lambda k: self._is_on_trial(batch[k]))}
        return [
            self.memo[task.key] if task.key and k not in jobs else self._outcome_of(jobs[k])
            for k, task in enumerate(batch)
        ]

    def submit(self, task: Task, snapshot: Snapshot | None = None) -> Job:
        """Start a subproblem once a process is idle. The search learns its outcome during a later wait."""
        while self._is_on_trial(task):
            self.wait()
        self.wait_for_idle()
        task = replace(task, accuracy=min(task.accuracy, self.accuracy))
        if task.key and (hint := self.hints.get(task.key)):
            task = replace(task, start=hint, multipliers=None)
        snapshot = snapshot or self._learner.snapshot(task.own_choice)
        job = self._start(partial(_execute, self.solver, task, _detached(snapshot)), task)
        if snapshot.differences:
            self._team.expect_differences()
        return job

    def try_out(self, task: Task) -> Job:
        """Start a task whose point is not admitted. Where it ends, the next with its key starts."""
        self._trials[job := self.submit(replace(task, key=None))] = task.key
        return job

    def end_trials(self) -> None:
        for job in self._trials:
            self._team.cancel(job)

    def _is_on_trial(self, task: Task) -> bool:
        return bool(task.key) and task.key in self._trials.values()

    def run_once(self, key: Key | None, job: Callable[[], Outcome]) -> Outcome:
        """Have one process do a job that is no subproblem, unless its result is remembered."""
        if key in self._early:
            return self._outcome_of(self._early.pop(key))
        if key in self.hints and key not in self.memo:
            hint = self.hints[key]
            self._learner.absorb(Outcome(key.purpose.value, key, tasks.SOLVED, hint, seen=[hint]))
        if key in self.memo:
            return self.memo[key]
        self.wait_for_idle()
        return self._outcome_of(self._start(job))

    def start_early(self, key: Key, job: Callable[[], Outcome]) -> None:
        """Start a job that `run_once` will be asked for."""
        if not (key in self.memo or key in self.hints or key in self._early):
            self.wait_for_idle()
            self._early[key] = self._start(job)

    def forget_early(self) -> None:
        """Have the jobs that were started early done again, if they are asked for."""
        while self._early:
            key, job = self._early.popitem()
            self._outcome_of(job)
            self.memo.pop(key, None)

    def wait_for_idle(self) -> None:
        while not self.idle:
            self._learn_next()

    def wait(self) -> None:
        """Find work for the idle processes, and wait for the next outcome."""
        while self.spare and self.idle and self._team.can_spare and self.spare():
            pass
        self._learn_next()

    def _learn_next(self) -> None:
        """If the outcome ends the search, learn those of all other jobs too, and raise."""
        if reason := _reason_to_end(self._collect()):
            self.spare = None
            self.end_trials()
            while self._running:
                error = self._collect().error
                if error and isinstance(reason, (Stopped, Misled)) and not isinstance(error, Stopped):
                    reason = error
            raise reason

    def finish(self) -> None:
        self.end_trials()
        while self._running:
            self._learn_next()

    def own_snapshot(self, choice: int | None) -> Snapshot:
        return _detached(self._learner.snapshot(choice))

    def remember(self, outcome: Outcome) -> None:
        if outcome.key and outcome.status not in (tasks.STOPPED, tasks.MISLED):
            self.memo[outcome.key] = outcome
        elif outcome.key and outcome.sample:
            # The best feasible design may still be the start, from which the same steps would be taken again.
            reached = [item for item in outcome.seen if item.jacobian is not None]
            self.hints[outcome.key] = reached[-1] if reached else outcome.sample

    def _start(self, work: Callable[[], Outcome], task: Task | None = None) -> Job:
        self._running[job := Job(work)] = task
        self._team.start(job)
        return job

    def _outcome_of(self, job: Job) -> Outcome:
        while not job.outcome:
            self.wait()
        return job.outcome

    def _collect(self) -> Job:
        del self._running[job := self._team.collect()]
        outcome, is_trial, key = job.outcome, job in self._trials, self._trials.pop(job, None)
        if outcome and key and outcome.converged and outcome.sample:
            self.hints[key] = outcome.sample
        if outcome:
            self._learner.absorb(replace(outcome, point=None) if is_trial else outcome)
        return job


def _detached(snapshot: Snapshot) -> Snapshot:
    """A job adds to a history of its own, and to an account of errors.

    The search's change only by outcomes, alike on all processes.
    """
    return replace(snapshot, form=snapshot.form.copy(), history=snapshot.history.copy())


def _reason_to_end(job: Job) -> BaseException | None:
    outcome = job.outcome
    error = job.error or (Stopped(outcome.stop) if outcome and outcome.stop else None)
    if error or not outcome:
        return None if isinstance(error, Stopped) and str(error) == CANCELLED else error
    return Misled(outcome.sample) if outcome.status == tasks.MISLED and outcome.sample else None


def _execute(solver: Solver, task: Task, snapshot: Snapshot) -> Outcome:
    snapshot = _detached(snapshot)  # for a second go to be like the first
    own, view = zoomed(task, snapshot)
    outcome = solver.solve(_predicted(own, view) if task.start is None else own, view)
    return outcome if task.zoom is None else unzoomed(outcome, snapshot.scale)


def _predicted(task: Task, snapshot: Snapshot) -> Task:
    """The task with the start that its guides predict."""
    aim = task.goal
    assert isinstance(aim, Aim)
    predictor = Predictor(snapshot, task.guides, aim.target, aim.normal)
    landing = predictor.land(aim.target, aim.normal, aim.width, edge_weight=aim.edge_weight)
    if aim.edge_weight:
        aim = replace(aim, target=landing.f, normal=snapshot.scale.normal(landing.multipliers))
    return replace(task, goal=aim, start=landing.x, multipliers=landing.multipliers)
