"""The fast solver: the nested optimiser takes one preconditioned step at a time."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.local.certificate import certify
from openmdao_pp.method.local.newton import correction
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.problem.model import Model, Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    ALL_BUT_FEASIBLE,
    CAUTION,
    CONTRACTION,
    DISTINCT,
    MOST_FAILURES,
    NEARBY,
    SAME,
    STRAY,
)
from openmdao_pp.method.subproblem.iterate import Iterate, Progress, assess
from openmdao_pp.method.subproblem.nested_run import NestedRun, Optimizer
from openmdao_pp.method.subproblem.preconditioner import Preconditioner, newton_basis
from openmdao_pp.method.subproblem.sampler import Sampler
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone
from openmdao_pp.method.subproblem.tasks import Outcome, Task
from openmdao_pp.method.subproblem.termination import Ending, Reason, convergence, graded, has_diverged


@dataclass(frozen=True)
class NewtonSolver:
    """Implements SubproblemSolver."""

    model: Model
    optimizer: Optimizer
    maxiter: int

    def solve(self, task: Task, snapshot: Snapshot) -> Outcome:
        descent, stop = _Descent(self, task, snapshot), ""
        try:
            ending = descent.run()
        except Stopped as stopped:
            ending, stop = descent.abandoned(Reason.BUDGET), str(stopped)
        return descent.sampler.reported(replace(graded(task, snapshot, descent.cone, ending), stop=stop))


class _Descent:
    def __init__(self, solver: NewtonSolver, task: Task, snapshot: Snapshot) -> None:
        self._solver, self._task, self._snapshot = solver, task, snapshot
        self.cone, self.sampler = SlidingCone(snapshot, task), Sampler(solver.model, snapshot)
        self._progress = Progress()
        self._latest: Iterate | None = None

    def run(self) -> Ending:
        task = self._task
        if not (start := self.sampler.start(task.start)):
            return Ending(Reason.FAILURES)
        state = self._arrive(start, None, task.radius)
        while isinstance(state, Iterate):
            if reason := self._reason_to_give_up():
                return self.abandoned(reason)
            state = self._step(state)
        return state

    def abandoned(self, reason: Reason) -> Ending:
        return Ending(reason, self._progress.best or self._latest)

    def _arrive(self, sample: Sample, last: Iterate | None, radius: float) -> Iterate | Ending:
        """Model the subproblem at a new design, and see whether it is solved there."""
        snapshot, cone, form = self._snapshot, self.cone, self._snapshot.form
        multipliers = last.multipliers if last else self._task.multipliers
        here = self._latest = assess(snapshot, cone, sample, multipliers, radius)
        if has_diverged(form, sample):
            return Ending(Reason.DIVERGED, here)
        self._progress.note(here, cone.least_fall)
        if not here.newton:
            return here
        ending, unexplored = convergence(here, cone, self._task)
        if unexplored:  # the gain lies in a direction that no step has explored yet, so the next one does
            here = replace(here, newton=cone.step(here.local, radius, boldness=CAUTION) or here.newton)
        return ending or here

    def _reason_to_give_up(self) -> Reason | None:
        progress, failures = self._progress, self.sampler.failures
        if self._task.is_overdue(self._solver.model):
            return Reason.BUDGET
        if progress.iterations > self._solver.maxiter or failures >= MOST_FAILURES or progress.is_stuck:
            return Reason.FAILURES if failures else Reason.STALLED
        return None

    def _step(self, here: Iterate) -> Iterate | Ending:
        optimizer, accepted = self._solver.optimizer, []

        def suffices(sample: Sample) -> bool:
            accepted.append(self._on_old_jacobian(here, sample))
            return accepted[-1] is not None or (one_step and len(accepted) == 1 and self._gains(here, sample))

        def is_still(before: Sample, after: Sample, _: int) -> bool:
            return bool(self._snapshot.scale.apart(before.f, after.f) < SAME)

        one_step = optimizer.takes_newton_steps
        preconditioner = self._precondition(here, one_step)
        run = NestedRun(
            self.sampler,
            preconditioner,
            here.sample,
            here.local.span,
            None if one_step else is_still,
            suffices,
        )
        end = run.run(optimizer)
        if accepted and accepted[-1]:
            return accepted[-1]
        moved = end.evaluation.key != here.sample.evaluation.key
        if sample := moved and self.sampler.differentiate(end):
            self._progress.stumbles += run.trials > 1 and np.abs(sample.x - here.sample.x).max() < DISTINCT
            return self._arrive(sample, here, self._next_radius(here, sample, run.trials))
        self._progress.setbacks += 1
        radius = min(here.radius, here.stride) / 4
        newton = self.cone.step(here.local, radius)
        return replace(here, radius=radius, newton=newton, is_retry=True)

    def _gains(self, here: Iterate, trial: Sample) -> bool:
        """Whether a whole step lowers the Lagrangian, and strays little from the constraints.

        Along a curved constraint, the optimiser's own merit function would refuse it (the Maratos effect).
        """
        base, newton, form = here.sample, here.newton, self._snapshot.form
        if not newton or newton.step.restore < 1 or self._progress.idle:  # such steps could go in a circle
            return False
        move, lengths = trial.x - base.x, np.linalg.norm(base.slopes[form.size :], axis=1)
        lost = here.multipliers @ (trial.responses - base.responses - base.slopes @ move)
        is_near = (
            form.excess(trial.responses) * form.tolerance
            <= STRAY * np.linalg.norm(move) * lengths + form.tolerance
        )
        return bool(lost < 0.9 * (newton.step.energy + newton.step.work) and is_near.all())

    def _next_radius(self, here: Iterate, sample: Sample, trials: int) -> float:
        taken = float(np.abs(sample.x - here.sample.x).max())
        before, after = (self._snapshot.form.violation(item.responses) for item in (here.sample, sample))
        if self.cone.is_aimed and after > max(ALL_BUT_FEASIBLE, CONTRACTION * before):
            return taken / 2  # the constraints bend too much for steps that long
        # A whole step that is longer than the variables' scale shows that scale to be far too short.
        return max(here.radius, (3 if taken < 1 else 10) * taken) if trials <= 1 else 1.5 * taken

    def _precondition(self, here: Iterate, one_step: bool) -> Preconditioner:
        base, newton, goal = here.sample, here.newton, self.cone.scalarise(here.sample.f)
        if newton and not here.is_retry and self._needs_only_correcting(here):
            newton = correction(here.local, newton, goal)
        if newton:
            basis, gain = newton_basis(newton)
        else:
            basis, gain = (
                None,
                1 / float(np.linalg.norm(goal.derivatives(base.f)[0] * here.local.span) or 1.0),
            )
        preconditioner = Preconditioner(self._snapshot.form, base, goal, basis, gain)
        if one_step and newton and newton.step.restore == 1:
            preconditioner.screen(base, newton.step.move)
        preconditioner.hide_dependent_balances(base.slopes)
        return preconditioner

    def _needs_only_correcting(self, here: Iterate) -> bool:
        cone, f, violation = self.cone, here.sample.f, self._snapshot.form.violation(here.sample.responses)
        if violation > ALL_BUT_FEASIBLE or not here.newton:
            return False
        if not cone.is_aimed:
            return violation > 1 and cone.is_settled(here.local, if_feasible=True)
        if cone.offset(f) >= NEARBY or (violation <= 1 and cone.is_on_target(f)):
            return False
        return cone.accepts(certify(here.local, here.newton.multipliers), here.newton.multipliers)

    def _on_old_jacobian(self, here: Iterate, sample: Sample) -> Ending | None:
        """A gradient is not worth its cost where the last step was tiny and went as predicted."""
        base, cone = here.sample, self.cone
        # An anchor's next stage starts here, and needs the gradient in any case.
        if not cone.wants_pareto:
            return None
        surprise = here.multipliers @ (sample.responses - base.responses - base.slopes @ (sample.x - base.x))
        moved = max(self._snapshot.scale.apart(sample.f, base.f), np.abs(sample.x - base.x).max() / 10)
        if moved > NEARBY or abs(surprise) > ACCURACY / 2:
            return None
        there = replace(here, sample=sample, local=here.local.moved(sample.x, sample.responses), newton=None)
        ending = convergence(there, cone, self._task)[0]
        return ending and replace(ending, witness=sample if sample.jacobian is not None else base)
