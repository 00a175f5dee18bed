"""The second-order picture at one design: its Newton step, and whether it is locally Pareto optimal."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.factors import Metric, shifted
from openmdao_pp.method.local.hessian_fit import HessianFit
from openmdao_pp.method.local.quadratic_program import Linearisation, Step
from openmdao_pp.method.local.snapshot import Context
from openmdao_pp.method.physical.scalarisation import Scalarisation
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.subproblem.tasks import Aim

LEAST_WEIGHT = 1e-4  # trade-offs steeper than its inverse count as vertical
LEAST_CURVATURE = 1e-3
CAUTION = 0.03  # unexplored directions count as this much flatter when a design is judged
NUDGE = 2e-3
DAMPINGS = 60


@dataclass
class NewtonStep:
    """The step that solves a subproblem to second order."""

    step: Step
    basis: Array
    gradient: Array  # of the objective in the basis, scaled so that the weights have length one
    norm: float  # the length of the unscaled weights
    multipliers: Array  # of f, g and h
    change: Array  # in the scaled criteria
    decrement: float  # how much the step would still gain
    residual: float  # the length of the Lagrangian's gradient


@dataclass
class Certificate:
    """What the best step that worsens no criterion would gain, as shares of the range."""

    distance: float  # along the normal
    gain: float  # in any one criterion
    multipliers: Array


class QuadraticModel:
    """Values and Jacobian at `x`, with the curvature of the Lagrangian for the given multipliers."""

    def __init__(
        self, context: Context, x: Array, responses: Array, jacobian: Array, multipliers: Array
    ) -> None:
        self.context, self.x, self.responses, self.jacobian = context, x, responses, jacobian
        self.multipliers = multipliers
        self.size = context.form.size
        self.slopes = jacobian[: self.size] / context.span[:, None]
        slope, form = multipliers @ jacobian, context.form
        self._blocked = ((x < form.lower + 1e-8) & (slope > 0)) | ((x > form.upper - 1e-8) & (slope < 0))
        self.curvature = HessianFit(
            x, jacobian, context.neighbours(x), multipliers, self._blocked, 1e-9 + context.noise
        )
        self._floor = LEAST_CURVATURE * min(1.0, max(float((self.slopes**2).sum(axis=1).max()), 1e-12))
        self._wary_basis: Array | None = None

    @property
    def f(self) -> Array:
        return self.responses[: self.size]

    def linearised(self, basis: Array, settled: bool = False) -> Linearisation:
        """With `settled`, violations within tolerance count as none."""
        form, responses = self.context.form, self.responses
        responses = form.settled(responses) if settled else responses
        return Linearisation(form, self.x, responses, self.jacobian, basis, self.multipliers)

    def hessian(self, boldness: float, pinned: Array) -> Array:
        """The convex Hessian for moves that keep active constraints, and the `pinned` sums of criteria."""
        size = self.size
        held = [
            self.jacobian[size:][self.multipliers[size:] != 0],
            np.flatnonzero(self._blocked)[:, None] == np.arange(self.x.size),
            pinned @ self.slopes,
        ]
        return self.curvature.convex(np.vstack(held), boldness)

    def _along_front(self) -> Array:
        normal = unit(self.multipliers[: self.size] * self.context.span)
        return np.linalg.svd(normal[None])[2][1:]

    def basis(self, boldness: float = 1.0, damping: Array | float = 0.0) -> Array:
        """A factor of the inverse Hessian at a fixed place on the front."""
        return Metric(shifted(self.hessian(boldness, self._along_front()), damping), self._floor).basis()

    def newton(
        self,
        goal: Scalarisation,
        radius: float,
        softness: float,
        axis: Array | None = None,
        boldness: float = 1.0,
        previous: Sample | None = None,
    ) -> NewtonStep | None:
        """A step no longer than about `radius` in any variable.

        `softness` is the smallest weight that matters, below which no curvature is assumed. If the criteria
        on the goal's `axis` are given, its curvature is the secant from there, which holds far outside a
        narrow cone too.
        """
        f, objectives = self.responses[: self.size], self.jacobian[: self.size]
        weights, bend = self._goal_derivatives(goal, f)
        norm = float(np.linalg.norm(goal.derivatives(f)[0] * self.context.span)) or 1.0
        if axis is not None:
            there, bend = self._goal_derivatives(goal, axis)
            share = (weights * self.context.span**2) @ there
            bend, offset, tilt = share * bend, f - axis, weights - share * there
            if tilt @ offset > 1e-12 and (pull := bend @ offset) @ offset > 0:
                bend = bend - np.outer(pull, pull) / (pull @ offset) + np.outer(tilt, tilt) / (tilt @ offset)
        capped = np.eye(self.size)[goal.limits - goal.coordinates(f) < 1e-5]
        hessian = self.hessian(boldness, self._along_front() if goal.classes else capped)
        exact = objectives.T @ bend @ objectives
        # A long radius has been earned by long steps, which the floor must not then shorten.
        floor = self._floor * softness / (max(radius / 10, 1.0) if radius < np.inf else 1.0)
        metric = Metric(hessian + exact, floor)
        if previous is not None:
            metric = self._softened(metric, exact, previous)
        limits, room = self._limits(goal)
        # With the most damping, any excess length comes from restoring feasibility, and must stay.
        most = float(np.linalg.norm(weights @ objectives)) / radius
        least = 0.1 * softness * most / np.sqrt(self.x.size)
        damping, longest = 0.0 if self.curvature.diagonal.any() else least, np.inf
        for _ in range(DAMPINGS):
            basis = metric.basis(damping)
            program = self.linearised(basis)
            gradient = weights @ program.objectives
            step = program.solve_relaxed(gradient, limits @ program.objectives, room)
            if step is None:
                return None
            length = np.abs(step.move).max()
            # Damping cannot shorten the part of a step that restores feasibility.
            if length <= 1.3 * radius or damping >= most:
                break
            stiffness = float(step.z @ step.z / (step.move @ step.move))
            stuck = length > 0.8 * longest
            damping = min(
                most, max(damping + stiffness * (length / radius - 1), stuck * max(4 * damping, least))
            )
            longest = length
        else:
            return None
        change = objectives @ step.move
        effective = weights + bend @ change + step.extra @ limits
        decrement = step.z @ step.z / 2 + np.abs(step.pressure * (step.active @ step.z)).sum()
        residual = float(np.linalg.norm(metric.times(step.move) + damping * step.move))
        # Far from feasibility the multipliers grow with the Hessian, and would in turn inflate it.
        sober = min(1.0, float(np.linalg.norm(effective @ objectives)) / max(residual, 1e-300))
        multipliers = np.concatenate([effective, sober * step.multipliers])
        multipliers /= max(1.0, float(np.linalg.norm(effective * self.context.span)))
        return NewtonStep(
            step,
            basis,
            gradient,
            norm,
            multipliers,
            change / self.context.span,
            float(decrement),
            residual,
        )

    def correction(self, newton: NewtonStep, goal: Scalarisation) -> NewtonStep:
        """The part of a step that meets the active constraints and the aim, with little of the rest.

        Once a design is optimal enough, the rest would only break the constraints again.
        """
        aimed = self._along_front() @ self.slopes @ newton.basis if goal.classes else newton.step.active[:0]
        _, strength, axes = np.linalg.svd(unit(np.vstack([newton.step.active, aimed])), full_matrices=False)
        held = axes[strength > 1e-6]
        needed = held.T @ (held @ newton.step.z)
        rest = np.linalg.norm(newton.basis @ (newton.step.z - needed))
        share = np.sqrt(np.clip(0.1 * np.linalg.norm(newton.basis @ needed) / max(rest, 1e-300), 1e-6, 0.01))
        basis, gradient = (
            share * whole + (1 - share) * (whole @ held.T) @ held for whole in (newton.basis, newton.gradient)
        )
        program = self.linearised(basis)
        limits, room = self._limits(goal)
        step = program.solve(gradient, limits @ program.objectives, room)
        return replace(newton, step=step, basis=basis, gradient=gradient) if step else newton

    def _limits(self, goal: Scalarisation) -> tuple[Array, Array]:
        limited = np.isfinite(goal.limits)
        return goal.slopes[limited], (goal.limits - goal.coordinates(self.responses[: self.size]))[limited]

    def _softened(self, metric: Metric, exact: Array, previous: Sample) -> Metric:
        """Floors and guesses give way along the last step, where the true curvature has just been seen."""
        step = self.x - previous.x
        pull = metric.times(step)
        seen = self.multipliers @ (self.jacobian - previous.jacobian) @ step + step @ exact @ step
        if seen >= 0.5 * (assumed := pull @ step):
            return metric
        hessian = metric.matrix() - (1 - max(seen / assumed, 0.03)) * np.outer(pull, pull) / assumed
        return Metric(hessian, 1e-3 * LEAST_WEIGHT * self._floor)

    def _goal_derivatives(self, goal: Scalarisation, f: Array) -> tuple[Array, Array]:
        weights, bend = goal.derivatives(f)
        norm = np.linalg.norm(weights * self.context.span) or 1.0
        return weights / norm, bend / norm

    def landing(
        self, basis: Array, aim: Aim, axis: Array, pull: Array | float = 0.0, push: bool = False
    ) -> tuple[Step, Array] | None:
        """The step to where the front meets the line through the target along `axis`, or else to its edge.

        With v ≥ f - target - t·axis + width·normal, minimise t + |v|²/(2·width). The multipliers v/width,
        which are returned too, are never negative, so the step ends Pareto optimal. A `push` makes that an
        equality. `pull` is an extra gradient in the basis.
        """
        size, span = self.size, self.context.span
        program = self.linearised(basis)
        slopes = program.objectives / span[:, None]
        rows = np.column_stack([slopes, -np.sqrt(aim.width) * np.eye(size), -axis])
        room = (aim.target - self.responses[:size]) / span - aim.width * aim.normal
        if push:
            rows, room = np.vstack([rows, -rows]), np.concatenate([room, 1e-12 - room])
        least = aim.edge_weight or LEAST_WEIGHT
        gradient = np.concatenate([least * slopes.sum(axis=0) + pull, np.zeros(size), [aim.normal @ axis]])
        step = program.solve_relaxed(gradient, rows, room)
        if step is None:
            return None
        return step, least + step.extra[:size] - (step.extra[size:] if push else 0.0)

    def certificate(self, multipliers: Array) -> Certificate:
        """Minimise a positive weighted sum and worsen no criterion: Benson's test, to second order."""
        weights = unit(np.maximum(unit(multipliers[: self.size] * self.context.span), LEAST_WEIGHT))
        if self._wary_basis is None:
            self._wary_basis = self.basis(CAUTION)
        program = self.linearised(self._wary_basis, settled=True)
        rows = program.objectives / self.context.span[:, None]
        step = program.solve(weights @ rows, rows, np.full(self.size, 1e-12))
        if step is None:
            return Certificate(np.inf, np.inf, multipliers)
        gains = -self.slopes @ step.move
        return Certificate(
            max(float(weights @ gains), 0.0), float(gains.max()), self._normalised(weights + step.extra, step)
        )

    def front_multipliers(self, inward: Array, fallback: Array) -> Array:
        """The multipliers on the side where the front goes on, which is mostly toward its middle."""
        size, span = self.size, self.context.span
        found = self._multipliers_toward(inward)
        if found is not None and (found[:size] * span).min() < 1e-9:
            opposite = self._multipliers_toward(-inward)
            if opposite is not None and (opposite[:size] * span).min() > 1e-3:
                return opposite
        if found is None or np.linalg.norm((found - fallback)[:size] * span) < 0.03:
            return fallback
        return found

    def _multipliers_toward(self, direction: Array) -> Array | None:
        """The multipliers a hair along the front in a scaled `direction`.

        At an edge of the front many multipliers satisfy the optimality conditions; these are the front's own.
        """
        program = self.linearised(self.basis(damping=1.0), settled=True)
        rows = np.column_stack([program.objectives / self.context.span[:, None], -np.ones(self.size)])
        step = program.solve(np.eye(rows.shape[1])[-1], rows, NUDGE * unit(direction - direction.mean()))
        return self._normalised(step.extra, step) if step and step.extra.any() else None

    def _normalised(self, weights: Array, step: Step) -> Array:
        return np.concatenate([weights / self.context.span, step.multipliers]) / np.linalg.norm(weights)
