"""A Pareto set that adds to itself by solving subproblems."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.model import Model
from openmdao_pp.method.problem.settings import Settings
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import ACCURACY, SHORT_STEP
from openmdao_pp.method.search.guesses import Guesses
from openmdao_pp.method.search.pareto_set import ParetoSet, Tangent
from openmdao_pp.method.search.saved import GapVerdict, SavedOutcome, saved_outcome
from openmdao_pp.method.search.scheduler import Job, Scheduler, Team
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import ERRORS, Key, digest
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.method.sqp.tasks import Outcome, Task

Probe = Callable[[Sampler, Snapshot], tuple[Sample | None, Array]]
"""Gives a design of note, if any, and the figures that it measured."""


class Observer(Protocol):
    def solved(self, search: "Search", outcome: Outcome, finding: SavedOutcome) -> None: ...

    def judged(self, verdict: GapVerdict) -> None: ...


class Search(ParetoSet):
    def __init__(
        self,
        form: StandardForm,
        settings: Settings,
        model: Model,
        solver: Solver,
        team: Team,
        observer: Observer,
    ) -> None:
        super().__init__(form)
        self.settings, self.scheduler, self._observer = settings, Scheduler(solver, team, self), observer
        self.starts: list[Sample | Array] = []  # other than the user's, for models with local optima
        self.guesses, self.is_differenced = Guesses(), model.slope_sources.is_total
        self.placed = 0  # points known to belong to the final front
        self.model, self.statuses = model, Counter[str]()  # how the subproblems ended
        self.open_ends: list[Array] = []  # of a curve, where its continuation gave up
        self.unsettled: set[int] = set()  # the choices whose searches for the preferred design stalled
        self._challenged: set[bytes] = set()

    def solve(self, batch: Sequence[Task]) -> list[Outcome]:
        return self.scheduler.solve([self._prepared(task) for task in batch])

    def submit(self, task: Task) -> Job:
        """Start a subproblem, and do not wait for it."""
        return self.scheduler.submit(self._prepared(task))

    def _prepared(self, task: Task) -> Task:
        if task.guides and isinstance(task.goal, Aim):
            task = replace(task, guides=self.of_one_choice(task.guides, task.goal.target))
        return self.guesses.started(task, self)

    def probe(self, key: Key, probe: Probe, choice: int | None) -> tuple[Sample | None, Array]:
        """Run the model outside any subproblem. What the probe finds is remembered under its key."""
        outcome = self.scheduler.run_once(*self._probe_job(key, probe, choice))
        return outcome.sample, outcome.figures

    def start_probe(self, key: Key, probe: Probe, choice: int | None) -> None:
        """Have an idle process begin what `probe` will be asked for."""
        self.scheduler.start_early(*self._probe_job(key, probe, choice))

    def _probe_job(self, key: Key, probe: Probe, choice: int | None) -> tuple[Key, Callable[[], Outcome]]:
        def job() -> Outcome:
            sampler = Sampler(self.model, snapshot := self.scheduler.own_snapshot(choice))
            sample, figures = probe(sampler, snapshot)
            return sampler.reported(Outcome(key.purpose.value, key, tasks.SOLVED, sample, figures=figures))

        key = self._in_this_form(key)
        return key, job

    def _in_this_form(self, key: Key) -> Key:
        return Key(key.purpose, digest((self.form.formulation + key.detail).encode()))

    def keep_figures(self, key: Key, figures: Array) -> None:
        """Have a later run, which resumes this one, find them under their key."""
        self.absorb(Outcome("note", self._in_this_form(key), tasks.SOLVED, figures=figures))

    def kept_figures(self, key: Key) -> Array:
        outcome = self.scheduler.memo.get(self._in_this_form(key))
        return outcome.figures if outcome else np.zeros(0)

    def absorb(self, outcome: Outcome) -> None:
        """Learn from an outcome, and report it."""
        self.learn(outcome)
        self.statuses[outcome.status] += 1
        self._observer.solved(self, outcome, saved_outcome(outcome, self.form.formulation))
        outcome.seen, outcome.kinks, measured, outcome.errors = [], [], outcome.errors, []
        if measured:
            self.keep_figures(ERRORS, self.form.errors.figures)

    def learn(self, outcome: Outcome) -> None:
        for sample in outcome.seen:
            if sample.jacobian is not None:
                self.histories[sample.choice].add(sample)
        if outcome.kinks:
            self.histories[outcome.seen[0].choice].kinks += outcome.kinks
        if self.form.choices > 1 and (tangent := Tangent.of(outcome)):
            self.tangents[tangent.sample.choice].append(tangent)
        for errors in outcome.errors:
            self.form.allow_for(self.form.errors.updated(errors))
        self.archive.offer(outcome.seen)
        self.scheduler.remember(outcome)
        if outcome.point:
            self.admit(outcome.point)

    def record(self, left: Point, right: Point, is_gap: bool) -> None:
        self.verdicts.append(GapVerdict(self.form.formulation, left.f, right.f, is_gap))
        self._observer.judged(self.verdicts[-1])

    def settle(self) -> None:
        """Replace each point that an evaluated design dominates, by descending from that design."""
        while self.points and self.descend_from(self.drop_beaten()):
            pass

    def descend_from(self, samples: Sequence[Sample], deadline: float = np.inf) -> list[Outcome]:
        """Find a Pareto point in the paper's box, with A = I, at each feasible design not yet tried."""
        fresh = [sample for sample in samples if sample.evaluation.key not in self._challenged]
        self._challenged.update(sample.evaluation.key for sample in fresh)
        ones, room = np.ones(self.form.size), ACCURACY / 100 * self.scale.span
        return self.solve(
            [
                Task("repair", self.weighted(ones, item.f + room), item, radius=SHORT_STEP, deadline=deadline)
                for item in fresh
            ]
        )
