"""The plain solver: the nested optimiser runs the paper's subproblem to its own convergence.

It takes no step from the curvature fit, so it gets on where that misleads, as at kinks and in curved valleys.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import unit
from openmdao_pp.method.local.certificate import Point
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.model import Model, Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    DISTINCT,
    LEAST_WEIGHT,
    PATIENCE,
    RESTARTS,
    SAME,
    TIE,
)
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.balance import Question, is_pareto
from openmdao_pp.method.subproblem.examination import Examiner
from openmdao_pp.method.subproblem.nested_run import NestedRun, Optimizer
from openmdao_pp.method.subproblem.preconditioner import Preconditioner
from openmdao_pp.method.subproblem.sampler import Sampler
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone
from openmdao_pp.method.subproblem.tasks import Outcome, Task
from openmdao_pp.method.subproblem.termination import has_diverged


@dataclass(frozen=True)
class PlainSolver:
    """Implements SubproblemSolver."""

    model: Model
    optimizer: Optimizer

    def solve(self, task: Task, snapshot: Snapshot) -> Outcome:
        sampler, outcome = Sampler(self.model, snapshot), Outcome(task.kind, task.label, tasks.FAILED)
        try:
            for outcome in self._attempts(task, snapshot, sampler):
                if outcome.status not in (tasks.UNCONVERGED, tasks.OFF_TARGET, tasks.INFEASIBLE):
                    break
                if task.is_overdue(self.model):
                    return sampler.reported(replace(outcome, status=tasks.STOPPED))
        except Stopped as stop:
            outcome = replace(outcome, status=tasks.STOPPED, stop=str(stop))
        return sampler.reported(outcome)

    def _attempts(self, task: Task, snapshot: Snapshot, sampler: Sampler) -> Iterator[Outcome]:
        """Each run starts at the best design of the last, with a fresh Hessian and a narrower box."""
        form, cone, radius = snapshot.form, SlidingCone(snapshot, task), task.radius
        if not (here := sampler.start(task.start)):
            return
        for restart in range(RESTARTS):
            cone.widen_to(here.f, narrowing=5.0**restart)
            end, has_settled = self._run(sampler, snapshot, cone, here, radius)
            if form.is_feasible(here) and not form.is_feasible(end) and restart < RESTARTS - 1:
                radius /= 10  # a long step has led to where the constraints cannot be met
                continue
            outcome, better = _examine(task, snapshot, cone, sampler, end, has_settled)
            yield outcome
            if better and not cone.is_aimed and restart < RESTARTS - 1:
                end = sampler.differentiate(better) or end
            if np.abs(end.x - here.x).max() < TIE and (restart or not cone.is_aimed):
                return
            here = end

    def _run(
        self, sampler: Sampler, snapshot: Snapshot, cone: SlidingCone, start: Sample, radius: float
    ) -> tuple[Sample, bool]:
        """The optimiser's last design, and whether it had stopped changing."""
        form, span, goal = snapshot.form, snapshot.scale.span, cone.scalarise(start.f)
        weights = goal.derivatives(start.f)[0]
        gain = 1 / float(np.linalg.norm(weights * span) or 1.0)
        # A first step of the slope's own length would be as badly scaled as the model.
        slope = (
            float(np.linalg.norm(start.slopes[: form.size] / span[:, None], axis=1) @ np.abs(weights * span))
            * gain
        )
        basis = np.sqrt(radius / np.clip(slope, DISTINCT, None)) * np.eye(start.x.size)
        preconditioner = Preconditioner(form, start, goal, basis, gain)
        preconditioner.hide_dependent_balances(start.slopes)
        watch = _Watch(snapshot, preconditioner, cone.least_fall)
        run = NestedRun(sampler, preconditioner, start, span, watch.has_stalled)
        end = sampler.differentiate(run.run(self.optimizer)) or start
        if watch.best and watch.merit(watch.best) < watch.merit(end):
            end = watch.best
        return end, run.has_finished or watch.idle >= 2 * PATIENCE


@dataclass
class _Watch:
    """Ends a run that gains no more, which at a kink or in noise would go on to its last iteration."""

    snapshot: Snapshot
    preconditioner: Preconditioner
    least_fall: float
    best: Sample | None = None
    idle: int = 0

    def merit(self, sample: Sample) -> tuple[float, float]:
        goal, violation = self.preconditioner.scalarisation, self.snapshot.form.violation(sample.responses)
        beyond = (goal.coordinates(sample.f) - goal.limits) / np.abs(goal.transform).max() / (10 * SAME)
        return max(violation, float(beyond.max()), 1.0), self.preconditioner.gain * goal.value(sample.f)

    def has_stalled(self, before: Sample, after: Sample, trials: int) -> bool:
        if self.best is None or self.merit(after) < self.merit(self.best):
            self.best = after
        (was, old), (now, new) = self.merit(before), self.merit(after)
        is_idle = abs(old - new) <= self.least_fall and now > was / 2
        self.idle = (
            self.idle + trials + 3 * (now == 1 and abs(old - new) < self.least_fall / 100) if is_idle else 0
        )
        return self.idle >= 2 * PATIENCE or has_diverged(self.snapshot.form, after)


def examined(
    task: Task, snapshot: Snapshot, cone: SlidingCone, sampler: Sampler, here: Sample, has_settled: bool
) -> Outcome:
    """What a design is worth, by analyses around it."""
    return _examine(task, snapshot, cone, sampler, here, has_settled)[0]


def _examine(
    task: Task, snapshot: Snapshot, cone: SlidingCone, sampler: Sampler, here: Sample, has_settled: bool
) -> tuple[Outcome, Sample | None]:
    """The outcome, and any better design that was found on the way."""
    form, span = snapshot.form, snapshot.scale.span
    outcome = Outcome(task.kind, task.label, tasks.FAILED if sampler.failures else tasks.UNCONVERGED, here)
    if has_diverged(form, here):
        return replace(outcome, status=tasks.UNBOUNDED), None
    if not form.is_feasible(here):
        return outcome if sampler.failures else replace(outcome, status=tasks.INFEASIBLE), None
    goal = cone.scalarise(here.f)
    pull = unit(goal.derivatives(here.f)[0] * span)
    if isinstance(task.goal, Aim):
        question, wanted = is_pareto(task.goal.normal), task.accuracy
    elif goal.classes and np.isfinite(goal.limits).all():  # a box, which is not aimed at any one place
        question, wanted = is_pareto(pull), task.accuracy
    else:
        room = np.maximum(goal.limits - goal.coordinates(here.f), 0.0)
        question, wanted = Question(pull, room), task.accuracy * min(1.0, 10 * cone.softness)
    found = Examiner(sampler, snapshot, here, question, wanted + snapshot.noise).run()
    outcome.multipliers = found.multipliers
    if found.is_blocked:
        return replace(outcome, status=tasks.FAILED), None
    is_weak = question.jointly and snapshot.scale.normal(found.multipliers).min() < LEAST_WEIGHT
    if found.better or is_weak:
        is_final = question.jointly and has_settled
        return (replace(outcome, status=tasks.DOMINATED) if is_final else outcome), found.better
    if not cone.wants_pareto:
        return replace(outcome, status=tasks.SOLVED), None
    status = tasks.SOLVED if not cone.is_aimed or cone.is_on_target(here.f) else tasks.OFF_TARGET
    return replace(outcome, status=status, point=Point(here, here, found.multipliers, found.gain)), None
