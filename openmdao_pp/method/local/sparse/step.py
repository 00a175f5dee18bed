"""Steps of a limited length in a large model."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.quadratic_model import QuadraticModel
from openmdao_pp.method.local.quadratic_program import Step
from openmdao_pp.method.local.sparse.metric import SparseMetric
from openmdao_pp.method.local.sparse.program import SparseProgram
from openmdao_pp.method.problem.tuning_large import DAMPINGS, PEAK


def extent(local: QuadraticModel, move: Array) -> float:
    """The root mean square of a move over the variables in which the model bends, or a share of its peak."""
    weights = _weights(local)
    mean = weights @ move**2 / np.sum(local.unit) / move.size
    return float(np.sqrt(max(mean, PEAK**2 * (np.minimum(weights, 1.0) * move**2).max())))


def _weights(local: QuadraticModel) -> Array:
    """A state without bounds may outgrow the scale that it started with."""
    is_bounded = np.isfinite(local.form.upper - local.form.lower)
    return local.unit * local.x.size / np.where(is_bounded, 1.0, np.maximum(local.x**2, 1.0))


def composite_step(
    local: QuadraticModel, convex: SparseMetric, gradient: Array, rows: Array, room: Array, radius: float
) -> tuple[Step, Step, SparseMetric] | None:
    """The step, the free one that would be taken if nothing were violated, and their damped metric.

    The radius holds for the free step, as no damping shortens the part that restores feasibility.
    """
    weights = _weights(local)
    most, damping, longest = np.sqrt(gradient**2 @ (1 / weights)) / radius, 0.0, np.inf
    for _ in range(DAMPINGS):
        metric = convex.damped(damping * weights) if damping else convex
        if not (free := local.linearised(metric, settled=True).solve(gradient, rows, np.maximum(room, 0))):
            return None
        length = extent(local, free.move)
        if length <= 1.5 * radius or damping >= most:
            break
        stiffness, is_stuck = abs(gradient @ free.move) / (weights @ free.move**2), length > 0.8 * longest
        damping = min(most, max(damping + stiffness * (length / radius - 1), 10 * damping * is_stuck))
        longest = length
    program = local.linearised(metric)
    assert isinstance(program, SparseProgram)
    step = program.solve(gradient, rows, room) or program.least_violation(rows, room)
    return (step, free, metric) if step and free else None
