"""The step that solves a subproblem on a quadratic model."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.local.factors import Metric
from openmdao_pp.method.local.quadratic_model import Basis, QuadraticModel, is_large
from openmdao_pp.method.local.quadratic_program import Step
from openmdao_pp.method.local.sparse.curvature import SparseCurvature
from openmdao_pp.method.local.sparse.metric import SparseMetric
from openmdao_pp.method.local.sparse.step import composite_step
from openmdao_pp.method.physical.scalarisation import Scalarisation
from openmdao_pp.method.problem.tuning import EXCHANGES, LEAST_WEIGHT, ROUNDING, SAME, TIE
from openmdao_pp.method.problem.tuning_large import NEAR_ENERGY


@dataclass
class NewtonStep:
    step: Step
    basis: Basis
    gradient: Array  # of the objective in the basis, scaled so that the weights have length one
    norm: float  # the length of the unscaled weights
    multipliers: Array  # of f, g and h
    change: Array  # in the scaled criteria
    decrement: float  # how much the step would still gain
    residual: float  # the length of the Lagrangian's gradient


def newton_step(
    local: QuadraticModel,
    goal: Scalarisation,
    radius: float,
    softness: float,
    axis: Array | None = None,
    boldness: float = 1.0,
) -> NewtonStep | None:
    """A step no longer than about `radius` in any variable.

    `softness` is the smallest weight that matters, below which no curvature is assumed. `axis` is the place
    on a cone's axis that is abreast of the design.
    """
    f, objectives = local.f, local.objectives
    weights, bend, norm = _goal_derivatives(goal, f, local.span)
    if axis is not None:
        bend = _secant_bend(goal, f, axis, weights, local.span)
    capped = np.eye(local.size)[goal.limits - goal.coordinates(f) < TIE]
    pinned = local.along_front() if goal.classes else capped
    # A long radius has been earned by long steps, which the floor must not then shorten.
    floor = local.floor * softness / (max(radius / 10, 1.0) if radius < np.inf else 1.0)
    if isinstance(local.curvature, SparseCurvature):
        convex = local.curvature.convex(
            boldness, floor, np.sqrt(softness) * pinned @ local.slopes, _root(local, bend)
        )
        return _sparse_step(local, goal, convex, weights, bend, norm, radius)
    exact = objectives.T @ bend @ objectives
    metric = Metric(local.hessian(boldness, pinned) + exact, floor)
    if not (found := _within_radius(local, goal, metric, weights, radius, softness)):
        return None
    step, basis, gradient, damping = found
    change = objectives @ step.move
    effective = weights + bend @ change + step.extra @ limits_of(goal, f)[0]
    decrement = step.energy / 2 + step.work
    residual = float(np.linalg.norm(metric.times(step.move) + damping * step.move))
    # Far from feasibility the multipliers grow with the Hessian, and would in turn inflate it.
    sober = min(1.0, float(np.linalg.norm(effective @ objectives)) / max(residual, TINY))
    multipliers = np.concatenate([effective, sober * step.multipliers])
    multipliers /= max(1.0, float(np.linalg.norm(effective * local.span)))
    return NewtonStep(
        step, basis, gradient, norm, multipliers, change / local.span, float(decrement), residual
    )


def correction(local: QuadraticModel, newton: NewtonStep, goal: Scalarisation) -> NewtonStep:
    """The part of a step that meets the active constraints and the aim, with little of the rest.

    Once a design is optimal enough, the rest would only break the constraints again.
    """
    if is_large(local.form):
        return newton
    aimed = local.along_front() @ local.slopes @ newton.basis if goal.classes else newton.step.active[:0]
    _, strength, axes = np.linalg.svd(unit(np.vstack([newton.step.active, aimed])), full_matrices=False)
    held = axes[strength > 1e-6]
    needed = held.T @ (held @ newton.step.z)
    rest = np.linalg.norm(newton.basis @ (newton.step.z - needed))
    share = np.sqrt(np.clip(0.1 * np.linalg.norm(newton.basis @ needed) / max(rest, TINY), 1e-6, 0.01))
    basis, gradient = (
        share * whole + (1 - share) * (whole @ held.T) @ held for whole in (newton.basis, newton.gradient)
    )
    program = local.linearised(basis)
    limits, room = limits_of(goal, local.f)
    step = program.solve(gradient, limits @ program.objectives, room)
    return replace(newton, step=step, basis=basis, gradient=gradient) if step else newton


def _root(local: QuadraticModel, bend: Array) -> Array:
    """Rows R with Rᵀ·R the curvature in x that the `bend` in f gives."""
    values, axes = np.linalg.eigh(bend * np.outer(local.span, local.span))
    return (axes * np.sqrt(np.abs(values))).T[values > ROUNDING * values.max()] @ local.slopes


def _sparse_step(
    local: QuadraticModel,
    goal: Scalarisation,
    convex: SparseMetric,
    weights: Array,
    bend: Array,
    norm: float,
    radius: float,
) -> NewtonStep | None:
    weights = weights if goal.classes else _with_caps(local, goal, weights)
    (limits, room), gradient = limits_of(goal, local.f), weights @ local.objectives
    if not (found := composite_step(local, convex, gradient, limits @ local.objectives, room, radius)):
        return None
    step, free, metric = found
    # Far from feasibility the step's own multipliers would grow with the Hessian, and in turn inflate it.
    sober = step if step.restore == 1 and step.energy < NEAR_ENERGY else free
    effective = weights + bend @ local.objectives @ sober.move + sober.extra @ limits
    multipliers = np.concatenate([effective, sober.multipliers])
    multipliers /= max(float(np.linalg.norm(effective * local.span)), TINY)
    change, residual = local.slopes @ step.move, float(np.linalg.norm(metric @ step.move))
    return NewtonStep(
        step, metric, gradient, norm, multipliers, change, step.energy / 2 + step.work, residual
    )


def _with_caps(local: QuadraticModel, goal: Scalarisation, weights: Array) -> Array:
    """The weights of a sum, to go with a Hessian in which a cap's multiplier may be the larger part.

    A broken cap keeps its multiplier. Left to fall, it would let the next step break the cap again.
    """
    paid = local.multipliers[: local.size]
    is_broken = goal.coordinates(local.f) > goal.limits + SAME
    # A cap only adds to a weight, so the least ratio is that of a criterion without an active one.
    least = np.min(paid[weights > 0] / weights[weights > 0])
    gain = np.clip(least, LEAST_WEIGHT**2, 1.0) if least > 0 else 1.0
    return np.where(is_broken, np.maximum(gain * weights, paid), gain * weights)


def _within_radius(
    local: QuadraticModel, goal: Scalarisation, metric: Metric, weights: Array, radius: float, softness: float
) -> tuple[Step, Array, Array, float] | None:
    """Damp the metric until the step is short enough. Returns it with its basis, gradient and damping."""
    limits, room = limits_of(goal, local.f)
    # With the most damping, any excess length comes from restoring feasibility, and must stay.
    most = float(np.linalg.norm(weights @ local.jacobian[: local.size])) / radius
    least = 0.1 * softness * most / np.sqrt(local.x.size)
    damping, longest = 0.0 if local.curvature.diagonal.any() else least, np.inf
    for _ in range(EXCHANGES):
        basis = metric.basis(damping)
        program = local.linearised(basis)
        gradient = weights @ program.objectives
        step = program.solve_relaxed(gradient, limits @ program.objectives, room)
        if step is None:
            return None
        length = np.abs(step.move).max()
        if length <= 1.3 * radius or damping >= most:
            return step, basis, gradient, damping
        stiffness = float(step.z @ step.z / (step.move @ step.move))
        stuck = length > 0.8 * longest
        damping = min(most, max(damping + stiffness * (length / radius - 1), stuck * max(4 * damping, least)))
        longest = length
    return None


def limits_of(goal: Scalarisation, f: Array) -> tuple[Array, Array]:
    """The slopes in f of the goal's own limits, and the room left under them."""
    limited = np.isfinite(goal.limits)
    return goal.slopes[limited], (goal.limits - goal.coordinates(f))[limited]


def _goal_derivatives(goal: Scalarisation, f: Array, span: Array) -> tuple[Array, Array, float]:
    """The gradient and curvature in f, divided by the length of the scaled gradient, and that length."""
    weights, bend = goal.derivatives(f)
    norm = float(np.linalg.norm(weights * span)) or 1.0
    return weights / norm, bend / norm, norm


def _secant_bend(goal: Scalarisation, f: Array, axis: Array, weights: Array, span: Array) -> Array:
    """The goal's curvature between its axis and `f`, which holds far outside a narrow cone too."""
    there, bend, _ = _goal_derivatives(goal, axis, span)
    share = (weights * span**2) @ there
    bend, offset, tilt = share * bend, f - axis, weights - share * there
    if tilt @ offset > ROUNDING and (pull := bend @ offset) @ offset > 0:
        return bend - np.outer(pull, pull) / (pull @ offset) + np.outer(tilt, tilt) / (tilt @ offset)
    return bend
