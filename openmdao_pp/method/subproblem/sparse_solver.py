"""The solver for large models: sequential quadratic programming on the sparse local model.

A step is judged by the Lagrangian, which the curvature of the constraints does not disturb, and by the
length of the correction that would make it feasible, which no scaling of the constraints changes.
"""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.local.newton import NewtonStep, limits_of
from openmdao_pp.method.local.quadratic_model import QuadraticModel
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.local.sparse.step import extent
from openmdao_pp.method.matrices import row_lengths
from openmdao_pp.method.problem.model import Model, Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ALL_BUT_FEASIBLE,
    CAUTION,
    MOST_FAILURES,
    NEARBY,
    ROUNDING,
    TIE,
)
from openmdao_pp.method.problem.tuning_large import BACKTRACKS, BENT, CIRCLING, NEGLIGIBLE, REFIT, TOO_BENT
from openmdao_pp.method.subproblem.iterate import Iterate, Progress
from openmdao_pp.method.subproblem.sampler import Sampler
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone
from openmdao_pp.method.subproblem.tasks import STOPPED, Outcome, Task
from openmdao_pp.method.subproblem.termination import Ending, Reason, convergence, graded, has_diverged


@dataclass(frozen=True)
class SparseSolver:
    """Implements SubproblemSolver."""

    model: Model
    maxiter: int

    def solve(self, task: Task, snapshot: Snapshot) -> Outcome:
        descent, stop = _Descent(self, task, snapshot), ""
        try:
            ending = descent.run()
        except Stopped as stopped:
            ending, stop = descent.abandoned(Reason.BUDGET), str(stopped)
        try:
            outcome = graded(task, snapshot, descent.cone, ending)
        except Stopped as stopped:  # there is no time left to judge the design
            sample = ending.iterate.sample if ending.iterate else None
            outcome, stop = Outcome(task.kind, task.label, STOPPED, sample), str(stopped)
        return descent.sampler.reported(replace(outcome, stop=stop))


def modelled(
    snapshot: Snapshot, cone: SlidingCone, sample: Sample, multipliers: Array | None, radius: float
) -> Iterate:
    """A design's local model and Newton step. Curvature and multipliers depend on each other."""
    span, jacobian = snapshot.scale.span, sample.jacobian
    if multipliers is None:
        multipliers = np.zeros(sample.responses.size)
        multipliers[: span.size] = unit(cone.scalarise(sample.f).derivatives(sample.f)[0] * span) / span
    sizes = row_lengths(jacobian)
    cone.widen_to(sample.f)
    for _ in range(3):
        local = QuadraticModel(snapshot, sample.x, sample.responses, jacobian, multipliers)
        if (newton := cone.step(local, radius)) is None:
            return Iterate(sample, local, None, multipliers, radius)
        old, multipliers = multipliers, newton.multipliers
        if _are_alike(sizes * old, sizes * multipliers, cone.softness):
            break
    assert newton
    newton = cone.sharpen(local, newton, radius)
    return Iterate(sample, local, newton, newton.multipliers, radius)


def _are_alike(old: Array, new: Array, softness: float) -> bool:
    """Whether the pulls of the rows give much the same curvature. In a tie-break, the lightest give it."""
    pulls, shifts = np.abs(old), np.abs(new - old)
    light = pulls < softness * pulls.sum()
    allowed = REFIT * pulls[light].sum() + 1e-3 * softness * pulls.sum()
    return bool(shifts.sum() <= REFIT * pulls.sum() and shifts[light].sum() <= allowed)


def borrows(here: Iterate, noise: float) -> bool:
    """Whether many violations, each within its tolerance, add up to a gain that is not real."""
    form = here.local.form
    violations = form.excess(here.sample.responses) * form.tolerance
    return bool(np.abs(here.multipliers[form.size :]) @ violations > TIE + noise)


class _Descent:
    def __init__(self, solver: SparseSolver, task: Task, snapshot: Snapshot) -> None:
        self._solver, self._task, self._snapshot = solver, task, snapshot
        self.cone, self.sampler = SlidingCone(snapshot, task), Sampler(solver.model, snapshot)
        self._progress = Progress()
        self._latest: Iterate | None = None
        self._corrected: Sample | None = None  # what the last trial became, if it was made feasible
        self._reach = np.inf  # the longest step, with its part that restores feasibility

    def run(self) -> Ending:
        task, model, progress = self._task, self._solver.model, self._progress
        if not (start := self.sampler.start(task.start)):
            return Ending(Reason.FAILURES)
        state = self._arrive(start, task.multipliers, task.radius)
        while isinstance(state, Iterate):
            if task.is_overdue(model):
                return self.abandoned(Reason.BUDGET)
            failures = self.sampler.failures
            if (
                not state.newton
                or progress.is_stuck
                or progress.iterations > self._solver.maxiter
                or failures >= MOST_FAILURES
            ):
                return self.abandoned(Reason.FAILURES if failures else Reason.STALLED)
            state = self._step(state, state.newton)
        return state

    def abandoned(self, reason: Reason) -> Ending:
        return Ending(reason, self._progress.best or self._latest)

    def _arrive(self, sample: Sample, multipliers: Array | None, radius: float) -> Iterate | Ending:
        snapshot, cone, form = self._snapshot, self.cone, self._snapshot.form
        here = self._latest = modelled(snapshot, cone, sample, multipliers, radius)
        if has_diverged(form, sample):
            return Ending(Reason.DIVERGED, here)
        self._progress.note(here, cone.least_fall)
        if not here.newton or borrows(here, snapshot.noise):
            return here
        ending, unexplored = convergence(here, cone, self._task)
        if unexplored:
            here = replace(here, newton=cone.step(here.local, radius, boldness=CAUTION) or here.newton)
        return ending or here

    def _step(self, here: Iterate, newton: NewtonStep) -> Iterate | Ending:
        sampler, length = self.sampler, extent(here.local, newton.step.move)
        share = min(1.0, self._reach / max(length, TINY))
        for backtracks in range(BACKTRACKS):
            if share * length < ROUNDING or sampler.failures >= MOST_FAILURES:
                break
            trial = sampler.analyse(here.sample.x + share * newton.step.move)
            loss, bend = self._strain(here, newton, trial, share) if trial else (0.0, 2 * TOO_BENT)
            if trial and loss <= 1 and bend <= TOO_BENT:
                if ending := self._on_old_jacobian(here, newton, trial):
                    return ending
                if trial := sampler.differentiate(self._corrected or trial):
                    radius = self._next_radius(here.radius, share * length, bend, backtracks > 0)
                    return self._arrive(trial, here.multipliers, radius)
            share *= float(np.clip(min(0.5 / max(loss, TINY), 1.5 * BENT / max(bend, TINY)), 0.1, 0.5))
        self._progress.setbacks += 1
        radius = min(here.radius, length) / 10
        return replace(here, radius=radius, newton=self.cone.step(here.local, radius))

    def _next_radius(self, radius: float, taken: float, bend: float, was_cut: bool) -> float:
        growth = float(np.clip(BENT / max(bend, TINY), 0.5, 1.5 if was_cut else 4.0))
        self._reach = 2 * taken if was_cut else 3 * self._reach
        if self._progress.idle >= CIRCLING:  # each step undoes the last, so the free part must shrink
            return min(radius, taken) / 2
        if was_cut or growth < 1:
            return min(radius, growth * taken)
        return max(radius, growth * min(radius, taken))

    def _strain(self, here: Iterate, newton: NewtonStep, trial: Sample, share: float) -> tuple[float, float]:
        """The share of a step's promise that curvature took, and the correction's share of its length."""
        base, local, step, form = here.sample, here.local, newton.step, self._snapshot.form
        taken, loss = trial.x - base.x, 0.0
        surprise = trial.responses - base.responses - local.jacobian @ taken
        if step.restore == 1:
            unseen = self._snapshot.noise + NEGLIGIBLE * self.cone.softness
            loss = (here.multipliers @ surprise - unseen) / max(0.9 * share * (step.energy + step.work), TINY)
            if loss > 1 or form.is_feasible(trial):
                return loss, 0.0
            # The surprise is added to the whole step, which alone meets the constraints to first order.
            responses = base.responses + local.jacobian @ step.move + surprise
            if (back := self._correction(here, newton, base.x + step.move, responses)) is not None:
                return loss, extent(local, back) / max(extent(local, taken), TINY)
        weights = form.tolerance / np.maximum(row_lengths(local.jacobian)[form.size :], ROUNDING)
        before, after = (float(weights**2 @ form.excess(item.responses) ** 2) for item in (base, trial))
        return loss, BENT / 2 if after < before else 2 * TOO_BENT

    def _correction(self, here: Iterate, newton: NewtonStep, x: Array, responses: Array) -> Array | None:
        """The shortest move from `x` that meets the constraints, by the Jacobian `here`."""
        there = here.local.moved(x, responses)
        limits, room = limits_of(self.cone.scalarise(here.sample.f), there.f)
        step = there.linearised(newton.basis).solve(np.zeros(x.size), limits @ there.objectives, room)
        return step.move if step else None

    def _on_old_jacobian(self, here: Iterate, newton: NewtonStep, sample: Sample) -> Ending | None:
        """Next to a design that is optimal but for its violations, a gradient is not worth its cost."""
        base, cone, form = here.sample, self.cone, self._snapshot.form
        self._corrected = None
        moved = max(
            float(self._snapshot.scale.apart(sample.f, base.f)), extent(here.local, sample.x - base.x)
        )
        if not cone.is_on_target(sample.f) or moved > NEARBY or newton.step.energy > self._task.accuracy:
            return None
        if 1 < form.violation(sample.responses) < ALL_BUT_FEASIBLE:
            back = self._correction(here, newton, sample.x, sample.responses)
            better = None if back is None else self.sampler.analyse(sample.x + back)
            if better and form.violation(better.responses) < form.violation(sample.responses):
                self._corrected = sample = better
        there = replace(here, sample=sample, local=here.local.moved(sample.x, sample.responses), newton=None)
        ending = None if borrows(there, self._snapshot.noise) else convergence(there, cone, self._task)[0]
        return ending and replace(ending, witness=sample if sample.jacobian is not None else base)
