"""The KKT certificate: whether a design is locally Pareto optimal on its local model.

That model holds the cutting planes of nearby kinks, so there the conditions are those of the subdifferential.
The multipliers of the criteria are the front's normal.
"""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.matrices import Matrix, row_lengths
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    END_ACCURACY,
    LEAST_WEIGHT,
    NEAR_DESIGN,
    RATE_ERROR,
    ROUNDING,
    SMALL_RATE,
)
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.qp.program import Solution
from openmdao_pp.method.sqp.snapshot import Snapshot


@dataclass
class Certificate:
    """What the best step that worsens no criterion would gain, as shares of the range."""

    distance: float  # along the normal
    gain: float  # in any one criterion
    multipliers: Array
    move: Array  # that step
    slack: float = 0.0  # x: the most that a constraint or bound has, which that step gives a price of note


@dataclass(eq=False)
class Point:
    """A design that passed the check of local Pareto optimality."""

    sample: Sample
    witness: Sample  # with the check's Jacobian: its own, one from a tiny step away, or an interpolated one
    multipliers: Array  # of f, g and h; those of f are the front's normal
    accuracy: float
    doubt: float = 0.0  # the gain on it that the model's errors may fake or hide

    @property
    def f(self) -> Array:
        return self.sample.f

    @property
    def key(self) -> bytes:
        return self.sample.evaluation.key

    @property
    def choice(self) -> int:
        return self.sample.choice

    @property
    def jacobian(self) -> Matrix:
        return self.witness.jacobian

    @property
    def is_interpolated(self) -> bool:
        return self.witness.evaluation.is_interpolated

    def local(self, snapshot: Snapshot) -> LocalModel:
        """The curvature must be fitted from where the Jacobian was taken."""
        return LocalModel.at(snapshot, self.witness, self.multipliers).moved(
            self.sample.x, self.sample.responses
        )


def certify(local: LocalModel, multipliers: Array, drift: Array | float = 0.0) -> Certificate:
    """Minimise a positive weighted sum and worsen no criterion: Benson's test, to second order.

    `drift` is added to the gradient of the Lagrangian.
    """
    weights = unit(np.maximum(unit(multipliers[: local.size] * local.span), LEAST_WEIGHT))
    program = local.program(local.cautious_hessian(), settled=True)
    step = program.solve(weights @ local.slopes + drift, local.slopes, np.full(local.size, ROUNDING))
    if step is None:
        return Certificate(np.inf, np.inf, multipliers, np.zeros(local.x.size))
    gains, duals = -local.slopes @ step.move, step.row_duals * ~local.rows.equal
    duals[local.responses.size - local.size : local.rows.count] = 0.0  # the cutting planes are not priced
    is_priced = duals > RATE_ERROR * SMALL_RATE * max(duals.max(initial=0.0), weights.min())
    return Certificate(
        max(float(weights @ gains), 0.0),
        float(gains.max()),
        _normalised(weights + step.extra, step, local),
        step.move,
        float(program.slack[is_priced].max(initial=0.0)),
    )


def rates_hold(local: LocalModel, multipliers: Array, drift: Array | float = 0.0) -> bool:
    """Whether the certificate gives the trade-offs and prices of these multipliers, even after a `drift`.

    A price is what is left of slopes that nearly cancel, so it may be far less exact than the Jacobian.
    """
    found, size, form = certify(local, multipliers, drift).multipliers, local.size, local.form
    on_bound = np.minimum(local.x - form.lower, form.upper - local.x) < NEAR_DESIGN
    lengths, weights = row_lengths(local.jacobian), multipliers[:size] * local.span
    pairs = (
        (weights, found[:size] * local.span),
        ((multipliers * lengths)[size:], (found * lengths)[size:]),
        ((multipliers @ local.jacobian)[on_bound], (found @ local.jacobian + drift)[on_bound]),
    )
    least = SMALL_RATE**2 * weights.min()
    return all(
        (
            np.abs(new - old)
            <= RATE_ERROR * np.maximum(np.abs(old), max(SMALL_RATE * np.abs(old).max(initial=0), least))
        ).all()
        for old, new in pairs
    )


def balanced(point: Point, snapshot: Snapshot, weights: Array | None = None) -> Point:
    """The point with multipliers that balance its own Jacobian, for the rates that are reported.

    One that was judged by another design's Jacobian has its own foreseen from that, by the curvature.
    Where several normals would do, as at a corner, it gets the nearest to its own or to `weights`.
    """
    witness, sample, multipliers = point.witness, point.sample, point.multipliers
    local, move = LocalModel.at(snapshot, witness, multipliers), sample.x - witness.x
    jacobian = witness.jacobian + local.curvature.turns(move, multipliers) if move.any() else witness.jacobian
    local = local.moved(sample.x, sample.responses, jacobian)
    found = certify(local, multipliers if weights is None else weights).multipliers
    return replace(point, witness=replace(witness, x=sample.x, jacobian=jacobian), multipliers=found)


def front_multipliers(local: LocalModel, inward: Array, fallback: Array) -> Array:
    """The multipliers on the side where the front goes on, which is mostly toward its middle."""
    size, span = local.size, local.span
    found = _multipliers_toward(local, inward)
    if found is not None and (found[:size] * span).min() < 1e-9:
        opposite = _multipliers_toward(local, -inward)
        if opposite is not None and (opposite[:size] * span).min() > 10 * LEAST_WEIGHT:
            return opposite
    if found is None or np.linalg.norm((found - fallback)[:size] * span) < 0.03:
        return fallback
    return found


def _multipliers_toward(local: LocalModel, direction: Array) -> Array | None:
    """The multipliers a hair along the front in a scaled `direction`.

    At an edge of the front many multipliers satisfy the optimality conditions; these are the front's own.
    """
    # Damping keeps the step local, but any more of it than the model's own curvature tilts the normal.
    damping = np.minimum(local.curvature.unit, local.curvature.diagonal.max())
    program = local.program(local.hessian_on_front(damping=damping), settled=True)
    rows = np.column_stack([local.slopes, -np.ones(local.size)])
    gradient = np.append(np.zeros(rows.shape[1] - 1), 1.0)
    step = program.solve(gradient, rows, END_ACCURACY * unit(direction - direction.mean()))
    return _normalised(step.extra, step, local) if step and step.extra.any() else None


def _normalised(weights: Array, step: Solution, local: LocalModel) -> Array:
    return local.all_multipliers(weights / local.span, step.multipliers) / np.linalg.norm(weights)
