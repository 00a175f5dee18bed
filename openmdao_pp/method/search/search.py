"""The state of a search: its Pareto points, and the subproblems that add to them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import Array, dominates, unit
from openmdao_pp.method.local.history import Archive, Point
from openmdao_pp.method.local.predictor import Predictor, normal_of
from openmdao_pp.method.local.quadratic_model import LEAST_WEIGHT, QuadraticModel
from openmdao_pp.method.local.snapshot import ACCURACY, Context
from openmdao_pp.method.physical.scalarisation import weighted_sum
from openmdao_pp.method.problem.model import Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.search.saved import GapVerdict, SavedOutcome, SavedSearch
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.solver import NEARBY, Descent
from openmdao_pp.method.subproblem.tasks import Aim, Minimise, Outcome, Task

PRECISION = 3e-4  # of an end of the front, as a share of the range
ROUNDING = 1e-12  # of the range: being better by less does not save a point from domination
SAME = 1e-7  # points nearer than this are one


class Team(Protocol):
    """The processes that share the subproblems. Each runs the same search and learns every outcome."""

    @property
    def width(self) -> int:
        """How many subproblems may be solved at once."""

    def run(self, jobs: Sequence[Callable[[], Outcome]]) -> tuple[list[Outcome], BaseException | None]:
        """The outcomes that were reached, and the exception, if any, that ends the search."""


class Observer(Protocol):
    def solved(self, search: "Search", outcome: Outcome, finding: SavedOutcome) -> None: ...

    def judged(self, verdict: GapVerdict) -> None: ...


class Search:
    """`points` never dominate one another, and after `settle` no evaluated feasible design dominates them."""

    def __init__(self, context: Context, team: Team, observer: Observer, formulation: str) -> None:
        self.context, self.team, self._observer, self.formulation = context, team, observer, formulation
        self.form, self.settings = context.form, context.settings
        self.archive = Archive(context.form)
        self.points: list[Point] = []
        self.f = np.empty((0, context.form.size))
        self.verdicts: list[GapVerdict] = []
        self.starts: list[Sample | Array] = []  # other than the user's, for models with local optima
        self.placed = 0  # points known to belong to the final front
        self.hints: dict[str, Sample] = {}  # where labelled subproblems ended under other conditions
        self._memo: dict[str, Outcome] = {}
        self._challenged: set[bytes] = set()

    def solve(self, batch: Sequence[Task]) -> list[Outcome]:
        outcomes = {k: self._memo[task.label] for k, task in enumerate(batch) if task.label in self._memo}
        waiting = [k for k in range(len(batch)) if k not in outcomes]
        while waiting:
            width = self.team.width
            now, waiting = waiting[:width], waiting[width:]
            outcomes.update(
                zip(now, self._share([partial(self._execute, self._hinted(batch[k])) for k in now]))
            )
        return [outcomes[k] for k in range(len(batch))]

    def run_once(self, label: str, job: Callable[[], Outcome]) -> Outcome:
        """Have one process do a job that is no subproblem, unless its result is remembered."""
        if label in self.hints and label not in self._memo:
            self.absorb(Outcome(label, label, tasks.SOLVED, self.hints[label], seen=[self.hints[label]]))
        return self._memo.get(label) or self._share([job])[0]

    def _share(self, jobs: Sequence[Callable[[], Outcome]]) -> list[Outcome]:
        outcomes, error = self.team.run(jobs)
        for outcome in outcomes:
            self.absorb(outcome)
        if error:
            raise error
        if reason := max(outcome.stop for outcome in outcomes):
            raise Stopped(reason)
        return outcomes

    def _hinted(self, task: Task) -> Task:
        hint = self.hints.get(task.label)
        return replace(task, start=hint, multipliers=None) if hint else task

    def _execute(self, task: Task) -> Outcome:
        # The trail is copied so that every process sees the shared one change in the same order.
        context, start = replace(self.context, history=self.context.history.copy()), task.start
        if start is None:
            assert isinstance(task.goal, Aim)
            aim = task.goal
            landing = Predictor(context, task.guides, aim.target, aim.normal).land(
                aim.target, aim.normal, aim.width, edge_weight=aim.edge_weight
            )
            start, task = landing.x, replace(task, multipliers=landing.multipliers)
            if aim.edge_weight:
                task = replace(
                    task, goal=replace(aim, target=landing.f, normal=normal_of(context, landing.multipliers))
                )
        return Descent(context, task, self.f.mean(axis=0) if self.points else None).run(start)

    def absorb(self, outcome: Outcome) -> None:
        """Learn from an outcome, and report it."""
        self._learn(outcome)
        self._observer.solved(self, outcome, self._finding(outcome))
        outcome.seen = []

    def _learn(self, outcome: Outcome) -> None:
        for sample in outcome.seen:
            if sample.jacobian is not None:
                self.context.history.add(sample)
        self.archive.offer(outcome.seen)
        if outcome.label and outcome.status != tasks.STOPPED:
            self._memo[outcome.label] = outcome
        elif outcome.label and outcome.sample:
            self.hints[outcome.label] = outcome.sample
        if outcome.point:
            self.admit(outcome.point)
            if outcome.status == tasks.APPROXIMATE and outcome.point.accuracy > ACCURACY / 100:
                self.context.noise = max(self.context.noise, outcome.point.accuracy)

    def _finding(self, outcome: Outcome) -> SavedOutcome:
        point, sample = outcome.point, outcome.sample
        return SavedOutcome(
            self.formulation,
            outcome.label,
            outcome.status,
            sample.evaluation if sample else None,
            point.witness.evaluation if point else None,
            point.multipliers if point else outcome.multipliers,
            point.accuracy if point else 0.0,
            [seen.evaluation for seen in outcome.seen],
        )

    def admit(self, point: Point) -> None:
        self.context.history.add(point.witness, keep=True)
        self.archive.offer([point.sample])
        if dominates(self.f, point.f).any():
            return
        twins = np.abs((self.f - point.f) / self.context.span).max(axis=1, initial=0.0) < SAME
        self.keep(~dominates(point.f, self.f) & ~twins)
        self.points.append(point)
        self.f = np.vstack([self.f, point.f])

    def current(self, point: Point | None) -> Point | None:
        """The point itself, or the twin that has since taken its place, or None if it was beaten."""
        if not point or not self.points:
            return None
        apart = np.abs((self.f - point.f) / self.context.span).max(axis=1)
        return self.points[int(apart.argmin())] if apart.min() < NEARBY / 5 else None

    def keep(self, mask: Array) -> None:
        if not mask.all():
            self.points, self.f = [point for point, kept in zip(self.points, mask) if kept], self.f[mask]

    def record(self, left: Point, right: Point, is_gap: bool) -> None:
        self.verdicts.append(GapVerdict(self.formulation, left.f, right.f, is_gap))
        self._observer.judged(self.verdicts[-1])

    def settle(self, repair: bool = True) -> None:
        """Replace each point that an evaluated design dominates, descending from it if `repair`."""
        while self.points:
            beaten, repairs = np.zeros(len(self.points), bool), {}
            for k, point in enumerate(self.points):
                gains = (point.f - self.archive.f) / self.context.span
                weakly = (gains > -ROUNDING).all(axis=1) & (gains > PRECISION).any(axis=1)
                rivals = np.flatnonzero(dominates(self.archive.f, point.f) | weakly)
                if not rivals.size:
                    continue
                rival = self.archive.samples[
                    rivals[np.argmin(self.context.scaled(self.archive.f[rivals]).sum(axis=1))]
                ]
                gain = ((point.f - rival.f) / self.context.span).max()
                if max(gain * 5, np.abs(rival.x - point.sample.x).max() / 10) < NEARBY:
                    # It is the same solution but for rounding, and no worse, so the same check holds for it.
                    self.points[k], self.f[k] = replace(point, sample=rival), rival.f
                else:
                    beaten[k], repairs[rival.evaluation.key] = True, rival
            self.keep(~beaten & ~self._repeats())
            if not repair or not self.descend_from(list(repairs.values())):
                return

    def _repeats(self) -> Array:
        repeated = np.ones(len(self.points), bool)
        repeated[np.unique(self.f, axis=0, return_index=True)[1]] = False
        return repeated

    def descend_from(self, samples: Sequence[Sample]) -> list[Outcome]:
        """Find a Pareto point in the paper's box, with A = I, at each feasible design not yet tried."""
        fresh = [sample for sample in samples if sample.evaluation.key not in self._challenged]
        self._challenged.update(sample.evaluation.key for sample in fresh)
        ones = np.ones(self.form.size)
        return self.solve(
            [
                Task("repair", self.weighted(ones, sample.f + 1e-6 * self.context.span), sample, radius=0.1)
                for sample in fresh
            ]
        )

    def weighted(self, weights: Array, caps: Array, pareto: bool = True) -> Minimise:
        softness = max(float(weights[weights > 0].min() / weights.max()), LEAST_WEIGHT)
        return Minimise(
            weighted_sum(self.context.origin, self.context.span, weights, caps), PRECISION, softness, pareto
        )

    def normal(self, point: Point) -> Array:
        return normal_of(self.context, point.multipliers)

    def local(self, point: Point) -> QuadraticModel:
        witness = point.witness  # curvature must be fitted from where the Jacobian was taken
        local = QuadraticModel(self.context, witness.x, witness.responses, point.jacobian, point.multipliers)
        local.x, local.responses = point.sample.x, point.sample.responses
        return local

    def rescale(self, f: Array, least_range: Array) -> None:
        """Scale by the ranges of `f` (eq. 46). A criterion with no range keeps the scale it had."""
        ranges = np.ptp(f, axis=0)
        if ranges.size > 2:
            # The anchors of other objectives may all tie in this one, which says nothing of its range.
            shares = ranges / self.context.span
            least_range = np.where(shares < LEAST_WEIGHT * shares.max(), np.inf, least_range)
        self.context.origin = f.min(axis=0)
        self.context.span = np.where(ranges > least_range, ranges, self.context.span)

    def saved(self) -> SavedSearch:
        outcomes = [
            *self._memo.values(),
            *(Outcome("", "", tasks.SOLVED, p.sample, p) for p in self.points),
            *(
                Outcome("", label, tasks.STOPPED, hint)
                for label, hint in self.hints.items()
                if label not in self._memo
            ),
            Outcome("", "", tasks.SOLVED, seen=[*self.context.history.samples(), *self.archive.samples]),
        ]
        return SavedSearch([self._finding(outcome) for outcome in outcomes], list(self.verdicts))

    def recall(self, saved: SavedSearch) -> list[Point]:
        """Take in what still holds. Returns the points of other formulations, which need a new check."""
        sample_of, doubtful = self.form.sample, {}
        self.verdicts = [verdict for verdict in saved.verdicts if verdict.formulation == self.formulation]
        for finding in saved.findings:
            sample = sample_of(finding.evaluation) if finding.evaluation else None
            point = None
            if sample and finding.witness:
                point = Point(sample, sample_of(finding.witness), finding.multipliers, finding.accuracy)
            seen = [sample_of(evaluation) for evaluation in finding.seen]
            if finding.formulation == self.formulation:
                self._learn(
                    Outcome("", finding.label, finding.status, sample, point, finding.multipliers, seen=seen)
                )
                continue
            self._learn(Outcome("", finding.label, tasks.STOPPED, sample, seen=seen))
            if point:
                doubtful[point.key] = point
        for outcome in self._memo.values():
            outcome.seen = []
        return list(doubtful.values())

    def recheck(self, points: Sequence[Point]) -> None:
        """Admit those of another formulation's points that are still feasible and Pareto optimal."""
        multipliers = np.zeros(self.form.source.size)
        for point in points:
            if not self.form.is_feasible(point.sample):
                continue
            size = self.form.size
            multipliers[:size] = (
                unit(np.abs(point.multipliers[:size]) * self.context.span) / self.context.span
            )
            point = replace(point, multipliers=multipliers.copy())
            for _ in range(
                2
            ):  # the first pass finds the constraints' multipliers, and with them the curvature
                certificate = self.local(point).certificate(point.multipliers)
                point = replace(point, multipliers=certificate.multipliers)
            if certificate.distance <= 2 * (ACCURACY + point.accuracy) and certificate.gain <= NEARBY:
                self.absorb(Outcome("reused", "", tasks.SOLVED, point.sample, point))
