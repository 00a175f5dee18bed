"""The step that minimises a subproblem's quadratic model within a trust region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    DAMPINGS,
    LEAST_WEIGHT,
    MOST_CORRECTION,
    MOST_WORK,
    NEAR_ENERGY,
    RADIUS_SLACK,
    ROUNDING,
    SAME,
    TIE,
)
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.qp.hessian import Hessian
from openmdao_pp.method.sqp.qp.program import Solution


@dataclass(frozen=True)
class Objective:
    """What a subproblem minimises, to second order in the change Δ of the scaled criteria."""

    weights: Array  # its gradient, of length one
    bend: Array | None  # its Hessian, unless it is a weighted sum
    limits: Array  # limits·Δ ≤ slack
    slack: Array
    softness: float  # the smallest weight that matters, below which no curvature is assumed


@dataclass(frozen=True)
class Step:
    move: Array
    hessian: Hessian  # the damped Hessian
    multipliers: Array  # of f, g and h, with those of the scaled criteria of length one
    shares: Array  # of each response's curvature that should count
    change: Array  # in the scaled criteria
    fall: float  # of the objective, to first order
    energy: float
    work: float
    reaction: Array

    @property
    def decrement(self) -> float:
        """What it gains in the Lagrangian."""
        return self.energy / 2 + self.work

    @property
    def residual(self) -> float:
        """The length of the Lagrangian's gradient."""
        return float(np.linalg.norm(self.hessian @ self.move))


def sqp_step(
    local: LocalModel, objective: Objective, radius: float, guess_weight: float = 1.0
) -> Step | None:
    """None if the linearised constraints contradict each other.

    The radius holds for the tangential step, which would be taken if nothing were violated. No damping
    shortens the normal part, which restores feasibility.
    """
    limits, slack, weights = objective.limits @ local.slopes, objective.slack, _weights(local, objective)
    convex, gradient = _convex(local, objective, radius, guess_weight), weights @ local.slopes

    def damped(damping: float) -> Hessian:
        return convex.damped(damping * local.weights) if damping else convex

    def tangential(damping: float) -> Solution | None:
        return local.program(damped(damping), settled=True).solve(gradient, limits, np.maximum(slack, 0.0))

    free, damping = within_radius(
        local, tangential, radius, float(np.sqrt(gradient**2 @ (1 / local.weights)))
    )
    if free is None:
        return None
    hessian, whole = damped(damping), free
    if (slack < 0).any() or local.form.violation(local.responses) or local.form.back_off.any():
        program = local.program(hessian)
        # A cap on a criterion that is near its own minimum may be out of reach to first order.
        parts = (1.0, 0.3, 0.0) if (slack < 0).any() else (1.0,)
        tries = (program.solve(gradient, limits, np.maximum(slack, part * slack)) for part in parts)
        # Multipliers without bound are those of rows that all but contradict each other.
        if (found := next((item for item in tries if item and item.work < MOST_WORK), None)) is None:
            return None
        whole = found
    # Far from feasibility the step's own multipliers would grow with the Hessian, and in turn inflate it.
    estimate = whole if whole.energy < NEAR_ENERGY else free
    effective = weights + estimate.extra @ objective.limits
    if objective.bend is not None:
        effective = effective + objective.bend @ local.slopes @ estimate.move
    multipliers = local.all_multipliers(effective / local.span, estimate.multipliers)
    multipliers /= max(float(np.linalg.norm(effective)), TINY)
    change, shares = (
        local.slopes @ whole.move,
        local.curvature_shares(effective / local.span, estimate.multipliers),
    )
    fall = -float(weights @ change)
    return Step(
        whole.move, hessian, multipliers, shares, change, fall, whole.energy, whole.work, whole.reaction
    )


def within_radius(
    local: LocalModel, solve: Callable[[float], Solution | None], radius: float, slope: float
) -> tuple[Solution | None, float]:
    """Raise the Levenberg-Marquardt damping until the move is about as short as `radius`; returns both.

    `slope` is the length of the gradient, which bounds the damping.
    """
    damping, most, longest = 0.0, slope / radius, np.inf
    for _ in range(DAMPINGS):
        found = solve(damping)
        if found is None or (length := local.extent(found.move)) <= RADIUS_SLACK * radius or damping >= most:
            return found, damping
        # A move that ends on bounds does not shorten until the damping outweighs their multipliers.
        is_stuck = length > 0.8 * longest
        stiffness = (found.energy + is_stuck * found.work / 10) / (local.weights @ found.move**2)
        damping = min(most, max(damping + stiffness * (length / radius - 1), 4 * damping * is_stuck))
        longest = length
    return solve(damping), damping


def correction(local: LocalModel, step: Step, x: Array, responses: Array) -> Array | None:
    """The second-order correction: the shortest move from `x` onto the constraints, by the old slopes.

    Leaving a bound that held the step costs its multiplier, so the variable stays on it.
    """
    program = local.moved(x, responses).program(step.hessian)
    found = program.solve(-step.reaction, np.zeros((0, step.move.size)), np.zeros(0))
    return found.move[: x.size] if found else None


def curved(local: LocalModel, step: Step) -> tuple[Array, Array | float]:
    """The move with its second-order correction made in advance, and the bends that it allows for."""
    move, bends = step.move[: local.x.size], np.zeros(step.multipliers.size)
    for _ in range(2 * (not local.epigraphs)):
        expected = local.curvature.turns(move, step.multipliers) @ move / 2
        if not expected[local.size :].any():
            break
        back = correction(local, step, local.x + move, local.responses + local.jacobian @ move + expected)
        if back is None or local.extent(back) > MOST_CORRECTION * local.extent(step.move):
            break
        move, bends = move + back, expected
    return move, bends


def foreseen(local: LocalModel, step: Step, sample: Sample) -> LocalModel:
    """The model at the end of a step, with the Jacobian that the curvature and the new values suggest."""
    move = sample.x - local.x
    turns = local.curvature.turns(move, step.multipliers)
    if isinstance(turns, np.ndarray):  # Broyden's update, which would fill a sparse Jacobian
        missed = sample.responses - local.responses - (local.jacobian + turns / 2) @ move
        turned = step.hessian @ move
        turns = turns + np.outer(2 * missed, turned / max(turned @ move, TINY))
    return local.moved(sample.x, sample.responses, local.jacobian + turns)


def _convex(local: LocalModel, objective: Objective, radius: float, guess_weight: float) -> Hessian:
    if objective.bend is None:
        pinned, exact = objective.limits[objective.slack < TIE], objective.limits[:0]
    else:
        values, axes = np.linalg.eigh(objective.bend)
        pinned, exact = (
            local.along_front(),
            (axes * np.sqrt(np.abs(values))).T[values > ROUNDING * values.max()],
        )
    # A long radius has been earned by long steps, which the floor must not then shorten.
    floor = local.floor * objective.softness / (max(radius / 10, 1.0) if radius < np.inf else 1.0)
    return local.hessian(guess_weight, floor, np.sqrt(objective.softness) * pinned, exact)


def _weights(local: LocalModel, objective: Objective) -> Array:
    """Those of a sum are scaled to go with a Hessian in which a cap's multiplier may be the larger part.

    A broken cap keeps its multiplier. Left to fall, it would let the next step break the cap again.
    """
    weights, paid = objective.weights, local.multipliers[: local.size] * local.span
    if objective.bend is not None or not len(objective.slack):
        return weights
    is_broken = objective.limits[objective.slack < -SAME].any(axis=0)
    # A cap only adds to a weight, so the least ratio is that of a criterion without an active one.
    least = np.min(paid[weights > 0] / weights[weights > 0])
    gain = np.clip(least, LEAST_WEIGHT**2, 1.0) if least > 0 else 1.0
    return np.where(is_broken, np.maximum(gain * weights, paid), gain * weights)
