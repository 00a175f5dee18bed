"""Whether a design is locally Pareto optimal on its quadratic model, and the front's normal there."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.quadratic_model import QuadraticModel
from openmdao_pp.method.local.quadratic_program import Step
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.matrices import Matrix
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import END_ACCURACY, LEAST_WEIGHT, ROUNDING


@dataclass
class Certificate:
    """What the best step that worsens no criterion would gain, as shares of the range."""

    distance: float  # along the normal
    gain: float  # in any one criterion
    multipliers: Array


@dataclass(eq=False)
class Point:
    """A design that passed the check of local Pareto optimality."""

    sample: Sample
    witness: Sample  # where the Jacobian of the check was taken: the design itself, or one tiny step away
    multipliers: Array  # of f, g and h; those of f are the front's normal
    accuracy: float

    @property
    def f(self) -> Array:
        return self.sample.f

    @property
    def key(self) -> bytes:
        return self.sample.evaluation.key

    @property
    def jacobian(self) -> Matrix:
        return self.witness.jacobian

    def local(self, snapshot: Snapshot) -> QuadraticModel:
        witness = self.witness  # curvature must be fitted from where the Jacobian was taken
        local = QuadraticModel(snapshot, witness.x, witness.responses, self.jacobian, self.multipliers)
        return local.moved(self.sample.x, self.sample.responses)


def certify(local: QuadraticModel, multipliers: Array) -> Certificate:
    """Minimise a positive weighted sum and worsen no criterion: Benson's test, to second order."""
    weights = unit(np.maximum(unit(multipliers[: local.size] * local.span), LEAST_WEIGHT))
    program = local.linearised(local.wary_basis(), settled=True)
    rows = program.objectives / local.span[:, None]
    step = program.solve(weights @ rows, rows, np.full(local.size, ROUNDING))
    if step is None:
        return Certificate(np.inf, np.inf, multipliers)
    gains = -local.slopes @ step.move
    return Certificate(
        max(float(weights @ gains), 0.0),
        float(gains.max()),
        _normalised(weights + step.extra, step, local.span),
    )


def front_multipliers(local: QuadraticModel, inward: Array, fallback: Array) -> Array:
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


def _multipliers_toward(local: QuadraticModel, direction: Array) -> Array | None:
    """The multipliers a hair along the front in a scaled `direction`.

    At an edge of the front many multipliers satisfy the optimality conditions; these are the front's own.
    """
    # Damping keeps the step local, but any more of it than the model's own curvature tilts the normal.
    damping = np.minimum(local.unit, local.curvature.diagonal.max())
    program = local.linearised(local.basis(damping=damping), settled=True)
    rows = np.column_stack([program.objectives / local.span[:, None], -np.ones(local.size)])
    gradient = np.append(np.zeros(rows.shape[1] - 1), 1.0)
    step = program.solve(gradient, rows, END_ACCURACY * unit(direction - direction.mean()))
    return _normalised(step.extra, step, local.span) if step and step.extra.any() else None


def _normalised(weights: Array, step: Step, span: Array) -> Array:
    return np.concatenate([weights / span, step.multipliers]) / np.linalg.norm(weights)
