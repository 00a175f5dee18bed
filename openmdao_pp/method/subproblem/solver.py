"""Solving one subproblem: the nested optimiser takes the steps, and this stops or restarts it."""

import copy
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.history import Point
from openmdao_pp.method.local.quadratic_model import CAUTION, Certificate, NewtonStep, QuadraticModel
from openmdao_pp.method.local.snapshot import ACCURACY, WORST_ACCURACY, Context
from openmdao_pp.method.problem.model import EvaluationFailed, Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.preconditioner import Halt, Preconditioner, newton_basis
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone
from openmdao_pp.method.subproblem.tasks import Outcome, Task

REJECTIONS = 4  # trial steps in one line search before the model of the subproblem is distrusted
SETBACKS = 4  # such line searches before the plain solve takes over
PATIENCE = 8  # iterations without progress
MOST_FAILURES = 12
FAR_AWAY = 1e6  # in x
NEARBY = 5e-3  # in scaled criteria: a design this near may be judged by its neighbour's Jacobian
CLOSING = 1e-2  # a Newton decrement from which the end of a descent can be foreseen
ALL_BUT_FEASIBLE = 1e4  # tolerances


class Descent:
    """Implements chart.Oracle."""

    def __init__(self, context: Context, task: Task, centre: Array | None) -> None:
        """`centre` is the middle of the known front, in criteria."""
        self._context, self._form, self._task = context, context.form, task
        self._cone, self._centre = SlidingCone(context, task), centre
        self.outcome = Outcome(task.kind, task.label, tasks.UNCONVERGED)
        self._multipliers, self._radius = task.multipliers, task.radius
        self._base: Sample | None = None
        self._latest: Sample | None = None
        self._previous: Sample | None = None
        self._local: QuadraticModel | None = None
        self._newton: NewtonStep | None = None
        self._best: tuple[float, Sample, QuadraticModel] | None = None
        self._done = self._plain = False
        self._refuge: tuple[Sample, Array, float] | None = None  # the last design that was all but feasible
        self._dead_ends = 0.0
        self._record = np.zeros(0)  # the responses at the last progress
        self._trials = self._setbacks = self._idle = self._iterations = 0
        self._least_error = np.inf

    def run(self, start: Sample | Array) -> Outcome:
        try:
            return self._run(start)
        except Stopped as stop:
            self.outcome.stop = str(stop)
            return self._give_up(tasks.STOPPED)

    def _run(self, start: Sample | Array) -> Outcome:
        context, self._start = self._context, start
        x = start.x if isinstance(start, Sample) else np.clip(start, self._form.lower, self._form.upper)
        self.preconditioner = Preconditioner(self._form, x, self._cone.scalarise())
        deadline = context.model.budget_spent() + self._task.share
        while not self._done:
            base, self._trials = self._base, 0
            try:
                z, self.outcome.detail = context.optimizer.minimize(self)
                self._arrive(self._sample_at(self.preconditioner.place(z)))
            except Halt:
                pass
            if self._done or self._base is None:
                break
            refresh = self._base is base
            if refresh:
                self._setbacks += 1
                self._radius = min(self._radius, self._stride()) / 4
            if self._dead_ends >= 2 and not self._retreat():
                return self._give_up(tasks.UNCONVERGED)
            if self._task.share < 1 and context.model.budget_spent() > deadline:
                return self._give_up(tasks.STOPPED)
            stuck = self._setbacks >= SETBACKS or self._idle >= PATIENCE
            if (
                self._iterations > context.settings.maxiter
                or self.outcome.failures >= MOST_FAILURES
                or (stuck and (self._plain or self.outcome.failures or self._nearly_there()))
            ):
                return self._give_up(tasks.FAILED if self.outcome.failures else tasks.UNCONVERGED)
            if stuck:
                self._plain, self._setbacks, self._idle = True, SETBACKS - 1, 0
            self._draw_chart(refresh)
        return self.outcome

    def _retreat(self) -> bool:
        """From where the constraints cannot be met even to first order, go back and take shorter steps."""
        if not self._refuge or self._setbacks >= SETBACKS:
            return False
        self._base, self._multipliers, radius = self._refuge
        self._previous = None
        self._radius, self._dead_ends, self._setbacks = radius / 4, 0, self._setbacks + 1
        self._refuge = self._base, self._multipliers, self._radius
        self._assess()
        return True

    def respond(self, z: Array) -> Array:
        x, base = self.preconditioner.place(z), self._base
        if base is None:
            self._arrive(self._start if isinstance(self._start, Sample) else self._sample_at(x))
            raise Halt
        assert base.jacobian is not None
        if z.any():
            self._trials += 1
            searches_lines = self._context.optimizer.takes_newton_steps
            if searches_lines and (
                self._trials > REJECTIONS + self.outcome.failures + 2 * self._plain
                or np.abs(x - base.x).max() < 1e-12
            ):
                raise Halt
        sample = self._sample_at(x) if z.any() else base
        if sample is None:
            if self.outcome.failures >= MOST_FAILURES:
                raise Halt
            # Worse than the base in every criterion and as infeasible, so that the optimiser steps back.
            setback = np.zeros(base.responses.size)
            setback[: self._form.size] = self._context.span * 10
            return self.preconditioner.outputs(base.x, base.responses + setback)
        if sample is not base and self._passes_on_old_jacobian(sample):
            raise Halt
        # The design analysed may differ from x: it is kept within bounds, and its extra variables tight.
        return self.preconditioner.outputs(x, sample.responses + base.jacobian @ (x - sample.x))

    def derive(self, z: Array) -> Array:
        if z.any():
            self._arrive(self._sample_at(self.preconditioner.place(z)))
            self._trials = 0
            if self._done or self._restarts or self._idle >= (1 if self._plain else 5) * PATIENCE:
                raise Halt
        assert self._base is not None and self._base.jacobian is not None
        return self.preconditioner.derivative(self._base.jacobian)

    @property
    def _restarts(self) -> bool:
        """A Newton-like optimiser is restarted at each iterate, with all the curvature known by then."""
        return self._context.optimizer.takes_newton_steps and not self._plain

    def _sample_at(self, x: Array) -> Sample | None:
        if not np.isfinite(x).all():
            raise Halt
        try:
            evaluation = self._context.model.analyse(self._form.design(x))
        except EvaluationFailed as failure:
            self._note(failure)
            return None
        if self._latest is None or self._latest.evaluation is not evaluation:
            self._latest = self._form.sample(evaluation)
            self.outcome.seen.append(
                replace(
                    self._latest, jacobian=None, evaluation=replace(evaluation, state=None, jacobian=None)
                )
            )
        return self._latest

    def _note(self, failure: EvaluationFailed) -> None:
        self.outcome.failures += 1
        self.outcome.detail = str(failure)
        if self._base is None:
            self.outcome.status = tasks.FAILED

    def _arrive(self, sample: Sample | None) -> None:
        """Make `sample` the base: differentiate there, and judge it."""
        previous = self._base
        if sample is None or (previous and sample.evaluation.key == previous.evaluation.key):
            return
        try:
            self._base = base = self._form.sample(self._context.model.differentiate(sample.evaluation))
        except EvaluationFailed as failure:
            self._note(failure)
            raise Halt from None
        self._context.history.add(base)
        self.outcome.seen.append(replace(base, evaluation=replace(base.evaluation, state=None)))
        self.outcome.sample = base
        self._iterations += 1
        self._previous = previous
        if previous:
            taken = float(np.abs(base.x - previous.x).max())
            self._radius = max(self._radius, 3 * taken) if self._trials <= 1 else 1.5 * taken
            before, after = (self._form.violation(item.responses) for item in (previous, base))
            if self._cone.is_aimed and after > max(ALL_BUT_FEASIBLE, 0.7 * before):
                self._radius = taken / 2  # the constraints bend too much for steps that long
        self._assess()
        assert self._local
        if self._newton and self._newton.step.restore > 0:
            self._dead_ends = 0
            if self._form.violation(base.responses) < 1e3:
                self._refuge = base, self._newton.multipliers, self._stride()
        else:
            self._dead_ends += 1 if self._refuge else 0.5
        if np.abs(base.x - self._form.position(self._form.declared.start)).max() > FAR_AWAY:
            self.outcome.status, self._done = tasks.UNBOUNDED, True
        elif self._newton:
            self._track_progress(self._newton)
            self._judge(base, self._local, self._newton)

    def _assess(self) -> None:
        """The base's local picture and Newton step. Curvature and multipliers depend on each other."""
        base, context = self._base, self._context
        assert base is not None and base.jacobian is not None
        if self._multipliers is None:
            self._multipliers = np.zeros(base.responses.size)
            self._multipliers[: base.f.size] = (
                unit(self._cone.scalarise(base.f).derivatives(base.f)[0] * context.span) / context.span
            )
        sizes = np.linalg.norm(base.jacobian, axis=1)
        self._cone.widen_to(base.f)
        for _ in range(2):
            old = self._multipliers
            self._local = QuadraticModel(context, base.x, base.responses, base.jacobian, old)
            self._newton = self._cone.step(self._local, self._radius, self._previous)
            if self._newton is None:
                return
            self._multipliers = self._newton.multipliers
            if np.abs(self._multipliers - old) @ sizes <= 0.2 * (np.abs(old) @ sizes):
                break
        assert self._local and self._newton
        self._newton = self._cone.sharpen(self._local, self._newton, self._radius, self._previous)
        self.outcome.multipliers = self._multipliers = self._newton.multipliers

    def _stride(self) -> float:
        return float(np.abs(self._newton.step.move).max(initial=1e-12)) if self._newton else self._radius

    def _draw_chart(self, refresh: bool) -> None:
        base = self._base
        assert base is not None and base.jacobian is not None and self._local
        goal = self._cone.scalarise(base.f)
        if refresh:
            self._newton = self._cone.step(self._local, self._radius, self._previous)
        elif self._newton and self._needs_only_correcting(base, self._local, self._newton):
            self._newton = self._local.correction(self._newton, goal)
        if self._newton and not self._plain:
            basis, gain = newton_basis(self._newton)
        else:
            basis, gain = None, 1 / (np.linalg.norm(goal.derivatives(base.f)[0] * self._context.span) or 1.0)
        self.preconditioner = Preconditioner(self._form, base.x, goal, basis)
        self.preconditioner.balance(base.f, base.jacobian, float(gain))
        if self._restarts and self._newton and self._newton.step.restore == 1:
            self.preconditioner.screen(base, self._newton.step.move)
        self.preconditioner.hide_dependent_balances(base.jacobian)

    def _needs_only_correcting(self, base: Sample, local: QuadraticModel, newton: NewtonStep) -> bool:
        cone, violation = self._cone, self._form.violation(base.responses)
        if violation > ALL_BUT_FEASIBLE:
            return False
        if not cone.is_aimed:
            return violation > 1 and cone.is_settled(local, if_feasible=True)
        if cone.offset(base.f) >= NEARBY or (violation <= 1 and cone.is_on_target(base.f)):
            return False
        return cone.accepts(local.certificate(newton.multipliers), newton.multipliers)

    def _track_progress(self, newton: NewtonStep) -> None:
        """Progress is a smaller Newton decrement, or a real fall in the current Lagrangian."""
        assert self._base is not None
        size, responses = self._form.size, self._base.responses
        fall = 0.0
        if self._iterations > 1:
            fall = float(newton.multipliers @ (self._record - responses))
            fall += float(
                np.abs(newton.multipliers[size:])
                @ ((self._form.excess(self._record) - self._form.excess(responses)) * self._form.tolerance)
            )
        advanced = fall > 1e-6 * np.sqrt(self._cone.softness) + self._context.noise
        if advanced or self._iterations == 1:
            self._record = responses
        self._idle = 0 if advanced or newton.decrement < self._least_error / 2 else self._idle + 1
        self._least_error = min(self._least_error, newton.decrement)

    def _passes_on_old_jacobian(self, sample: Sample) -> bool:
        """A gradient is not worth its cost where the last step was tiny and went as predicted."""
        base, local = self._base, self._local
        assert base is not None and base.jacobian is not None and local and self._multipliers is not None
        # An anchor's next stage starts here, and needs the gradient in any case.
        if not self._form.is_feasible(sample) or not self._cone.wants_pareto or self._may_be_tied():
            return False
        surprise = self._multipliers @ (
            sample.responses - base.responses - base.jacobian @ (sample.x - base.x)
        )
        moved = np.abs((sample.f - base.f) / self._context.span).max()
        if max(moved, np.abs(sample.x - base.x).max() / 10) > NEARBY or abs(surprise) > ACCURACY / 2:
            return False
        here = copy.copy(local)
        here.x, here.responses = sample.x, sample.responses
        self._judge(sample, here, None)
        return self._done

    def _may_be_tied(self) -> bool:
        """Where a light criterion still slopes, only steps show whether the heavy ones rise."""
        softness, newton, local = self._cone.softness, self._newton, self._local
        if self._idle >= 3 or self._setbacks or softness > 0.01 or local is None or newton is None:
            return False
        pull = softness * float(np.linalg.norm(local.slopes))
        return local.size > 2 and 0.01 * pull < newton.residual < 3 * pull

    def _judge(self, sample: Sample, local: QuadraticModel, newton: NewtonStep | None) -> None:
        """Decide whether the subproblem ends at `sample`. Without `newton`, only success is looked for."""
        if not self._form.is_feasible(sample):
            return
        cone, corner = self._cone, self._task.corner
        if newton and corner is not None and newton.decrement < CLOSING:
            hope = sample.f - 5 * np.abs(newton.change) * self._context.span
            if (hope > corner).any() and cone.is_within_edges(newton.multipliers):
                self._finish(tasks.OFF_TARGET, sample, local, None)
                return
        placed, settled = cone.is_on_target(sample.f), False
        if not placed and (not newton or cone.is_rough or np.abs(newton.change).max() <= cone.precision):
            settled = not self._may_be_tied() and cone.is_settled(local)
            placed = settled and not cone.is_aimed
        self._consider(sample, local, newton)
        if not placed and not (settled and newton):
            return
        if cone.is_rough:
            self._finish(tasks.SOLVED, sample, local, None)
            return
        assert self._multipliers is not None
        certificate = local.certificate(self._multipliers)
        if cone.accepts(certificate, self._multipliers):
            self._finish(tasks.SOLVED if placed else tasks.OFF_TARGET, sample, local, certificate)
        elif not cone.wants_pareto:
            self._finish(tasks.SOLVED, sample, local, None)
        elif newton and newton.decrement < ACCURACY / 10:
            if cone.is_within_edges(self._multipliers):
                # The gain lies in a direction that no step has explored yet, so the next one does.
                self._newton = cone.step(local, self._radius, boldness=CAUTION) or newton
            elif certificate.gain > 30 * np.abs(newton.change).max():
                self._finish(tasks.DOMINATED, sample, local, None)

    def _consider(self, sample: Sample, local: QuadraticModel, newton: NewtonStep | None) -> None:
        """Keep the feasible iterate that is nearest to a solution, in case no better one comes."""
        if newton and (self._best is None or newton.decrement < self._best[0]):
            self._best = newton.decrement, sample, local

    def _nearly_there(self) -> bool:
        return self._best is not None and self._best[0] < 10 * ACCURACY + self._context.noise

    def _give_up(self, status: str) -> Outcome:
        if self._best is None:
            self.outcome.status = tasks.INFEASIBLE if status == tasks.UNCONVERGED else status
            return self.outcome
        decrement, sample, local = self._best
        certificate = local.certificate(local.multipliers)
        # Steps that keep failing this near a solution are the mark of noise.
        noisy = status == tasks.UNCONVERGED and decrement < WORST_ACCURACY
        rough = (noisy or status == tasks.STOPPED) and certificate.distance <= WORST_ACCURACY
        accurate = self._cone.accepts(certificate, local.multipliers)
        near_enough = accurate or (rough and certificate.gain <= 3 * WORST_ACCURACY)
        if noisy and near_enough:
            on_target = not self._cone.is_aimed or self._cone.is_on_target(sample.f)
            status = (tasks.SOLVED if accurate else tasks.APPROXIMATE) if on_target else tasks.OFF_TARGET
        self._finish(status, sample, local, certificate if near_enough else None)
        return self.outcome

    def _finish(
        self, status: str, sample: Sample, local: QuadraticModel, certificate: Certificate | None
    ) -> None:
        self.outcome.status, self.outcome.sample, self._done = status, sample, True
        if certificate is None:
            return
        witness = sample if sample.jacobian is not None else self._base
        assert witness is not None
        multipliers = certificate.multipliers
        if self._centre is not None:
            inward = (self._centre - sample.f) / self._context.span
            multipliers = local.front_multipliers(inward, multipliers)
        self.outcome.point = Point(sample, witness, multipliers, certificate.distance)
