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


class Team(Protocol):
    """The processes that share the subproblems. Each runs the same search and learns every outcome."""

    @property
    def width(self) -> int:
        """How many subproblems may be solved at once."""

    def run(self, jobs: Sequence[Callable[[], Outcome]]) -> tuple[list[Outcome], BaseException | None]:
        """The outcomes that were reached, and the exception, if any, that ends the search."""


class Learner(Protocol):
    def snapshot(self) -> Snapshot: ...

    def absorb(self, outcome: Outcome) -> None: ...


class Scheduler:
    def __init__(self, solver: SubproblemSolver, team: Team, learner: Learner) -> None:
        self._solver, self._team, self._learner = solver, team, learner
        self.accuracy = ACCURACY  # tightened when the audit finds points that were accepted too soon
        self.memo: dict[str, Outcome] = {}  # by label
        self.hints: dict[str, Sample] = {}  # where labelled subproblems ended under other conditions

    @property
    def width(self) -> int:
        return self._team.width

    def solve(self, batch: Sequence[Task]) -> list[Outcome]:
        outcomes = {k: self.memo[task.label] for k, task in enumerate(batch) if task.label in self.memo}
        waiting = [k for k in range(len(batch)) if k not in outcomes]
        while waiting:
            width = self.width
            now, waiting = waiting[:width], waiting[width:]
            outcomes.update(zip(now, self._share([partial(self._execute, batch[k]) for k in now])))
        return [outcomes[k] for k in range(len(batch))]

    def run_once(self, label: str, job: Callable[[], Outcome]) -> Outcome:
        """Have one process do a job that is no subproblem, unless its result is remembered."""
        if label in self.hints and label not in self.memo:
            hint = self.hints[label]
            self._learner.absorb(Outcome(label, label, tasks.SOLVED, hint, seen=[hint]))
        return self.memo.get(label) or self._share([job])[0]

    def own_snapshot(self) -> Snapshot:
        """The history is copied so that every process sees the shared one change in the same order."""
        snapshot = self._learner.snapshot()
        return replace(snapshot, history=snapshot.history.copy())

    def remember(self, outcome: Outcome) -> None:
        if outcome.label and outcome.status not in (tasks.STOPPED, tasks.MISLED):
            self.memo[outcome.label] = outcome
        elif outcome.label and outcome.sample:
            self.hints[outcome.label] = outcome.sample

    def _share(self, jobs: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
        outcomes, error = self._team.run(jobs)
        for outcome in outcomes:
            self._learner.absorb(outcome)
        if error:
            raise error
        if reason := max(outcome.stop for outcome in outcomes):
            raise Stopped(reason)
        for outcome in outcomes:
            if outcome.status == tasks.MISLED and outcome.sample:
                raise Misled(outcome.sample)
        return outcomes

    def _execute(self, task: Task) -> Outcome:
        snapshot = self.own_snapshot()
        task = replace(task, accuracy=min(task.accuracy, self.accuracy))
        if hint := self.hints.get(task.label):
            task = replace(task, start=hint, multipliers=None)
        return self._solver.solve(_predicted(task, snapshot) if task.start is None else task, snapshot)


def _predicted(task: Task, snapshot: Snapshot) -> Task:
    """The task with the start that its guides predict."""
    aim = task.goal
    assert isinstance(aim, Aim)
    predictor = Predictor(snapshot, task.guides, aim.target, aim.normal)
    landing = predictor.land(aim.target, aim.normal, aim.width, edge_weight=aim.edge_weight)
    if aim.edge_weight:
        aim = replace(aim, target=landing.f, normal=snapshot.scale.normal(landing.multipliers))
    return replace(task, goal=aim, start=landing.x, multipliers=landing.multipliers)
