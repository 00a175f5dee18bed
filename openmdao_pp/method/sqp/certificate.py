"""The KKT certificate: whether a design is locally Pareto optimal on its local model.

That model holds the cutting planes of nearby kinks, so there the conditions are those of the subdifferential.
The multipliers of the criteria are the front's normal.
"""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.matrices import Matrix
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import END_ACCURACY, LEAST_WEIGHT, ROUNDING
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.qp.program import Solution
from openmdao_pp.method.sqp.snapshot import Snapshot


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


def certify(local: LocalModel, multipliers: Array) -> Certificate:
    """Minimise a positive weighted sum and worsen no criterion: Benson's test, to second order."""
    weights = unit(np.maximum(unit(multipliers[: local.size] * local.span), LEAST_WEIGHT))
    program = local.program(local.wary_metric(), settled=True)
    step = program.solve(weights @ local.slopes, local.slopes, np.full(local.size, ROUNDING))
    if step is None:
        return Certificate(np.inf, np.inf, multipliers)
    gains = -local.slopes @ step.move
    return Certificate(
        max(float(weights @ gains), 0.0),
        float(gains.max()),
        _normalised(weights + step.extra, step, local),
    )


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
    program = local.program(local.metric_on_front(damping=damping), settled=True)
    rows = np.column_stack([local.slopes, -np.ones(local.size)])
    gradient = np.append(np.zeros(rows.shape[1] - 1), 1.0)
    step = program.solve(gradient, rows, END_ACCURACY * unit(direction - direction.mean()))
    return _normalised(step.extra, step, local) if step and step.extra.any() else None


def _normalised(weights: Array, step: Solution, local: LocalModel) -> Array:
    return local.all_multipliers(weights / local.span, step.multipliers) / np.linalg.norm(weights)
