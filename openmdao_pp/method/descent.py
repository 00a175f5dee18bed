"""Solving one subproblem: the nested optimiser takes the steps, and this decides when to stop or restart it."""

import copy
from dataclasses import replace

import numpy as np

from openmdao_pp.method import tasks
from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.chart import Chart, Halt, newton_basis
from openmdao_pp.method.context import ACCURACY, WORST_ACCURACY, Context
from openmdao_pp.method.curvature import P
from openmdao_pp.method.memory import Point
from openmdao_pp.method.model import EvaluationFailed, Stopped
from openmdao_pp.method.optimality import CAUTION, LEAST_WEIGHT, Certificate, Local, Newton
from openmdao_pp.method.scalarisation import Scalarisation, box_through
from openmdao_pp.method.space import Sample
from openmdao_pp.method.tasks import Aim, Outcome, Task

REJECTIONS = 4  # trial steps in one line search before the model of the subproblem is distrusted
SETBACKS = 4  # such line searches before the plain solve takes over
PATIENCE = 8  # iterations without progress
MOST_FAILURES = 12
FAR_AWAY = 1e6  # in x
NEARBY = 5e-3  # in scaled criteria: a design this near may be judged by its neighbour's Jacobian
DEBUG = P("DEBUG", 0)


class Descent:
    """Implements chart.Oracle."""

    def __init__(self, context: Context, task: Task, centre: Array | None) -> None:
        """`centre` is the middle of the known front, in criteria."""
        self._context, self._space, self._task, self._goal = context, context.space, task, task.goal
        self._centre = centre
        self.outcome = Outcome(task.kind, task.label, tasks.UNCONVERGED)
        self._multipliers, self._radius = task.multipliers, task.radius
        self._base: Sample | None = None
        self._latest: Sample | None = None
        self._previous: Sample | None = None
        self._local: Local | None = None
        self._newton: Newton | None = None
        self._best: tuple[float, Sample, Local] | None = None
        self._width = task.goal.width if isinstance(task.goal, Aim) else 0.0
        self._done = self._plain = False
        self._refuge: tuple[Sample, Array, float] | None = None  # the last design that was all but feasible
        self._dead_ends = self._trials = self._setbacks = self._idle = self._iterations = 0
        self._least_error = self._least_merit = np.inf

    def run(self, start: Sample | Array) -> Outcome:
        try:
            return self._run(start)
        except Stopped as stop:
            self.outcome.stop = str(stop)
            return self._give_up(tasks.STOPPED)

    def _run(self, start: Sample | Array) -> Outcome:
        context, self._start = self._context, start
        x = start.x if isinstance(start, Sample) else np.clip(start, self._space.lower, self._space.upper)
        self.chart = Chart(self._space, x, self._scalarise(None))
        deadline = context.model.budget_spent() + self._task.share
        while not self._done:
            base, self._trials = self._base, 0
            try:
                z, self.outcome.detail = context.optimizer.minimize(self)
                self._arrive(self._sample_at(self.chart.place(z)))
            except Halt:
                pass
            if self._done or self._base is None:
                break
            refresh = self._base is base
            if refresh:
                self._setbacks += 1
                self._radius = min(self._radius, self._stride()) / 4
            if self._dead_ends >= 2:
                if not self._retreat():
                    return self._give_up(tasks.UNCONVERGED)
            if self._task.share < 1 and context.model.budget_spent() > deadline:
                return self._give_up(tasks.STOPPED)
            stuck = self._setbacks >= SETBACKS or self._idle >= PATIENCE
            if self._iterations > context.settings.maxiter or self.outcome.failures >= MOST_FAILURES or (
                    stuck and (self._plain or self.outcome.failures or self._nearly_there())):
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
        x, base = self.chart.place(z), self._base
        if base is None:
            self._arrive(self._start if isinstance(self._start, Sample) else self._sample_at(x))
            raise Halt
        assert base.jacobian is not None
        if z.any():
            self._trials += 1
            searches_lines = self._context.optimizer.takes_newton_steps
            if searches_lines and (self._trials > REJECTIONS + self.outcome.failures + 2 * self._plain
                                   or np.abs(x - base.x).max() < 1e-12):
                raise Halt
        sample = self._sample_at(x) if z.any() else base
        if sample is None:
            if self.outcome.failures >= MOST_FAILURES:
                raise Halt
            # Worse than the base in every criterion and as infeasible, so that the optimiser steps back.
            setback = np.zeros(base.responses.size)
            setback[:self._space.size] = self._context.span * 10
            return self.chart.outputs(base.x, base.responses + setback)
        if sample is not base and self._passes_on_old_jacobian(sample):
            raise Halt
        # The design analysed may differ from x: it is kept within bounds, and its extra variables tight.
        return self.chart.outputs(x, sample.responses + base.jacobian @ (x - sample.x))

    def derive(self, z: Array) -> Array:
        if z.any():
            self._arrive(self._sample_at(self.chart.place(z)))
            self._trials = 0
            if self._done or self._restarts or self._idle >= (1 if self._plain else 5) * PATIENCE:
                raise Halt
        assert self._base is not None and self._base.jacobian is not None
        return self.chart.derivative(self._base.jacobian)

    @property
    def _restarts(self) -> bool:
        """A Newton-like optimiser is restarted at each iterate, with all the curvature known by then."""
        return self._context.optimizer.takes_newton_steps and not self._plain

    def _sample_at(self, x: Array) -> Sample | None:
        if not np.isfinite(x).all():
            raise Halt
        try:
            evaluation = self._context.model.analyse(self._space.design(x))
        except EvaluationFailed as failure:
            self._note(failure)
            return None
        if self._latest is None or self._latest.evaluation is not evaluation:
            self._latest = self._space.sample(evaluation)
            self.outcome.seen.append(replace(self._latest, jacobian=None, evaluation=replace(
                evaluation, state=None, jacobian=None)))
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
            self._base = base = self._space.sample(self._context.model.differentiate(sample.evaluation))
        except EvaluationFailed as failure:
            self._note(failure)
            raise Halt from None
        self._context.trail.add(base)
        self.outcome.seen.append(replace(base, evaluation=replace(base.evaluation, state=None)))
        self.outcome.sample = base
        self._iterations += 1
        self._previous = previous
        if previous:
            taken = float(np.abs(base.x - previous.x).max())
            self._radius = max(self._radius, P("GROW", 3) * taken) if self._trials <= 1 else P("SHR", 1.5) * taken
        self._assess()
        assert self._local
        if self._newton and self._newton.step.restore > 0:
            self._dead_ends = 0
            if self._space.violation(base.responses) < 1e3:
                self._refuge = base, self._newton.multipliers, self._stride()
        else:
            self._dead_ends += 1 if self._refuge else 0.5
        if np.abs(base.x - self._space.position(self._space.declared.start)).max() > FAR_AWAY:
            self.outcome.status, self._done = tasks.UNBOUNDED, True
        elif self._newton:
            self._track_progress(self._newton)
            self._judge(base, self._local, self._newton)

    def _assess(self) -> None:
        """The local picture at the base, and its Newton step. Curvature and multipliers depend on each other."""
        base, context = self._base, self._context
        assert base is not None and base.jacobian is not None
        if self._multipliers is None:
            self._multipliers = np.zeros(base.responses.size)
            self._multipliers[:base.f.size] = unit(
                self._scalarise(base.f).derivatives(base.f)[0] * context.span) / context.span
        sizes = np.linalg.norm(base.jacobian, axis=1)
        if isinstance(self._goal, Aim):
            self._width = max(self._goal.width, self._offset(base.f))
        for _ in range(2):
            old = self._multipliers
            self._local = Local(context, base.x, base.responses, base.jacobian, old)
            self._newton = self._step(self._local)
            if self._newton is None:
                return
            self._multipliers = self._newton.multipliers
            if np.abs(self._multipliers - old) @ sizes <= 0.2 * (np.abs(old) @ sizes):
                break
        self.outcome.multipliers = self._multipliers
        if isinstance(self._goal, Aim):
            self._keep_within_edge(self._local, self._newton)
            self._narrow(self._goal, self._local, self._newton)
        if DEBUG:
            n = self._newton
            print(f"  {self._task.kind} f={np.round(context.scaled(base.f), 6)} v={self._space.violation(base.responses):.1e} dec={n.decrement:.1e} res={n.residual:.1e} ch={np.round(n.change, 5)} d={self._stride():.1e} R={self._radius:.1e} tr={self._trials} ", np.round(base.x[:9], 3) if DEBUG > 1 else "")

    def _keep_within_edge(self, local: Local, newton: Newton) -> None:
        """A cone aimed past an edge would end on a dominated design, so it is aimed at the edge instead."""
        wish, span, f = self._task.goal, self._context.span, local.responses[:local.size]
        assert isinstance(wish, Aim)
        if not wish.edge_weight or self._offset(f) > 5 * wish.width:
            return
        if self._goal is wish and (newton.multipliers[:local.size] * span).min() > wish.edge_weight * P("EF", 0):
            return
        if found := local.landing(local.basis(damping=P("ED", 0.0)), wish, wish.normal):
            step, weights = found
            self._goal = replace(wish, target=f + local.jacobian[:local.size] @ step.move, normal=unit(weights))
            self._width = max(wish.width, self._offset(f))
            self._newton = self._step(local) or newton
            self._multipliers = self._newton.multipliers

    def _narrow(self, aim: Aim, local: Local, newton: Newton) -> None:
        """Where the front is tilted against the cone, only a smaller box lands on the axis."""
        f, span = local.responses[:local.size], self._context.span
        for _ in range(3):
            missed = self._offset(f + newton.change * span)
            if missed <= max(aim.tolerance / 2, self._offset(f) / 20):
                return
            wide, self._width = self._width, self._width / 5
            narrow = self._step(local)
            if not narrow or self._offset(f + narrow.change * span) > missed / 2:
                self._width = wide
                return
            self._newton = newton = narrow
            self._multipliers = narrow.multipliers

    def _offset(self, f: Array) -> float:
        return float(np.linalg.norm(self._sideways(f)))

    def _sideways(self, f: Array) -> Array:
        assert isinstance(self._goal, Aim)
        apart, normal = (f - self._goal.target) / self._context.span, self._goal.normal
        return apart - (apart @ normal) * normal

    def _scalarise(self, f: Array | None) -> Scalarisation:
        """An aimed box slides along its axis to the depth of `f`, and is as wide as `f` is off that axis."""
        goal, context = self._goal, self._context
        if not isinstance(goal, Aim):
            return goal.scalarisation
        f = goal.target if f is None else f
        return box_through(context.origin, context.span, context.scaled(f) - self._sideways(f), goal.normal,
                           goal.angle, self._width)

    def _step(self, local: Local, boldness: float = 1.0) -> Newton | None:
        f, radius = local.responses[:local.size], self._radius if boldness == 1 else np.inf
        previous = self._previous if boldness == 1 else None
        if isinstance(self._goal, Aim):
            return local.newton(self._scalarise(f), radius, 1.0, f - self._sideways(f) * self._context.span, boldness, previous)
        return local.newton(self._goal.scalarisation, radius, self._goal.softness, None, boldness, previous)

    def _stride(self) -> float:
        return float(np.abs(self._newton.step.move).max()) if self._newton else self._radius

    def _draw_chart(self, refresh: bool) -> None:
        base = self._base
        assert base is not None and base.jacobian is not None and self._local
        if refresh:
            self._newton = self._step(self._local)
        elif self._newton and P("COR", 1) and self._needs_only_correcting(base, self._local, self._newton):
            self._newton = self._local.correction(self._newton, self._scalarise(base.f))
            if DEBUG: print("     correct", self._stride())
        goal = self._scalarise(base.f)
        if self._newton and not self._plain:
            basis, gain = newton_basis(self._newton)
        else:
            basis, gain = None, 1 / (np.linalg.norm(goal.derivatives(base.f)[0] * self._context.span) or 1.0)
        self.chart = Chart(self._space, base.x, goal, basis)
        self.chart.balance(base.f, base.jacobian, float(gain))

    def _needs_only_correcting(self, base: Sample, local: Local, newton: Newton) -> bool:
        goal = self._goal
        if self._space.violation(base.responses) > P("CV", 1e4):
            return False
        if not isinstance(goal, Aim):
            return not self._space.is_feasible(base) and self._is_settled(local, True)
        if self._space.is_feasible(base) and self._offset(base.f) <= goal.tolerance:
            return False
        certificate = local.certificate(newton.multipliers)
        return self._certifies(certificate) and self._offset(base.f) < NEARBY

    def _is_settled(self, local: Local, correcting: bool = False) -> bool:
        goal, noise = self._goal, self._context.noise
        precision = (goal.tolerance / 4 if isinstance(goal, Aim) else goal.precision) + np.sqrt(noise)
        if correcting:
            local = copy.copy(local)
            local.responses = self._space.settled(local.responses)
        wary = self._step(local, CAUTION)
        if not wary:
            return False
        if not isinstance(goal, Aim) and goal.rough:
            return bool(wary.decrement <= P("RO", 1e-5) + noise)
        return bool(np.abs(wary.change).max() <= precision and wary.decrement <= precision / 30 + noise
                    and (wary.residual <= precision or wary.decrement < 1e-11))

    def _track_progress(self, newton: Newton) -> None:
        """Progress is a smaller Newton decrement, or a real fall in the Lagrangian at the current multipliers."""
        assert self._base is not None
        size, responses = self._space.size, self._base.responses
        fall = 0.0
        if self._iterations > 1:
            fall = float(newton.multipliers @ (self._record - responses))
            fall += float(np.abs(newton.multipliers[size:]) @ (
                (self._space.excess(self._record) - self._space.excess(responses)) * self._space.tolerance))
        advanced = fall > 1e-6 + self._context.noise
        if advanced or self._iterations == 1:
            self._record = responses
        self._idle = 0 if advanced or newton.decrement < self._least_error / 2 else self._idle + 1
        self._least_error = min(self._least_error, newton.decrement)

    def _passes_on_old_jacobian(self, sample: Sample) -> bool:
        """A gradient is not worth its cost where the last step was tiny and went as predicted."""
        base, local = self._base, self._local
        assert base is not None and base.jacobian is not None and local and self._multipliers is not None
        if not self._space.is_feasible(sample):
            return False
        surprise = self._multipliers @ (sample.responses - base.responses - base.jacobian @ (sample.x - base.x))
        moved = np.abs((sample.f - base.f) / self._context.span).max()
        if max(moved, np.abs(sample.x - base.x).max() / 10) > NEARBY or abs(surprise) > ACCURACY / 2:
            return False
        here = copy.copy(local)
        here.x, here.responses = sample.x, sample.responses
        self._judge(sample, here, None)
        return self._done

    def _judge(self, sample: Sample, local: Local, newton: Newton | None) -> None:
        """Decide whether the subproblem ends at `sample`. Without `newton`, only success is looked for."""
        if not self._space.is_feasible(sample):
            return
        goal, noise = self._goal, self._context.noise
        precision = (goal.tolerance / 4 if isinstance(goal, Aim) else goal.precision) + np.sqrt(noise)
        placed = isinstance(goal, Aim) and self._offset(sample.f) <= goal.tolerance
        settled = False
        if not placed and (newton is None or np.abs(newton.change).max() <= precision or getattr(goal, "rough", 0)):
            settled = self._is_settled(local)
            placed = settled and not isinstance(goal, Aim)
        self._consider(sample, local, newton)
        if not placed and not (settled and newton):
            return
        assert self._multipliers is not None
        certificate = local.certificate(self._multipliers)
        if DEBUG:
            print(f"     cert {certificate.distance:.1e} gain {certificate.gain:.1e} placed {placed} stale {newton is None}")
        if not isinstance(goal, Aim) and goal.rough:
            self._finish(tasks.SOLVED, sample, local, None)
        elif self._certifies(certificate):
            self._finish(tasks.SOLVED if placed else tasks.OFF_TARGET, sample, local, certificate)
        elif not isinstance(goal, Aim) and not goal.pareto:
            self._finish(tasks.SOLVED, sample, local, None)
        elif newton and certificate.gain > 30 * np.abs(newton.change).max() and newton.decrement < ACCURACY / 10:
            self._finish(tasks.DOMINATED, sample, local, None)

    def _certifies(self, certificate: Certificate) -> bool:
        noise = self._context.noise
        resolution = self._task.resolution
        if isinstance(self._goal, Aim) and self._multipliers is not None and (
                self._multipliers[:self._space.size] * self._context.span).min() > 10 * LEAST_WEIGHT:
            # The cone's axis meets the front within its edges, so the distance along it is the true one.
            resolution *= P("RX", 10)
        return certificate.distance <= ACCURACY + noise and certificate.gain <= resolution + np.sqrt(noise)

    def _consider(self, sample: Sample, local: Local, newton: Newton | None) -> None:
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
        near_enough = self._certifies(certificate) or (rough and certificate.gain <= 3 * WORST_ACCURACY)
        if noisy and near_enough:
            on_target = not isinstance(self._goal, Aim) or self._offset(sample.f) <= self._goal.tolerance
            status = tasks.APPROXIMATE if on_target else tasks.OFF_TARGET
        self._finish(status, sample, local, certificate if near_enough else None)
        return self.outcome

    def _finish(self, status: str, sample: Sample, local: Local, certificate: Certificate | None) -> None:
        self.outcome.status, self.outcome.sample, self._done = status, sample, True
        if certificate is None:
            return
        witness = sample if sample.jacobian is not None else self._base
        assert witness is not None
        multipliers = certificate.multipliers
        if self._centre is not None:
            inward = (self._centre - sample.f) / self._context.span
            multipliers = front_multipliers(local, inward, multipliers)
        self.outcome.point = Point(sample, witness, multipliers, certificate.distance)


def front_multipliers(local: Local, inward: Array, fallback: Array) -> Array:
    """The multipliers on the side where the front goes on, which is mostly toward its middle."""
    def least_weight(multipliers: Array) -> float:
        return float((multipliers[:local.size] * local.context.span).min())

    found = local.multipliers_toward(inward)
    if found is not None and least_weight(found) < 1e-9:
        opposite = local.multipliers_toward(-inward)
        if opposite is not None and least_weight(opposite) > 1e-3:
            return opposite
    if found is None or np.linalg.norm((found - fallback)[:local.size] * local.context.span) < 0.03:
        return fallback
    return found
