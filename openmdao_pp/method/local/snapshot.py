"""What every subproblem works with: the model, the scaling, and what is known so far."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.history import JacobianHistory
from openmdao_pp.method.problem.model import Model
from openmdao_pp.method.problem.standard_form import Sample, StandardForm

if TYPE_CHECKING:
    from openmdao_pp.method.subproblem.preconditioner import Optimizer

ACCURACY = 1e-4  # the distance from the front, as a share of its range, at which a point is accepted
WORST_ACCURACY = 1e-2  # the same, when noise or a budget allows no better
NEIGHBOURS = 40


@dataclass(frozen=True)
class Settings:
    num_points: int
    cone_angle: float | None  # in radians
    maxiter: int
    num_starts: int
    seed: int
    lattice: bool
    rotate_edges: bool
    verify: bool


@dataclass
class Context:
    form: StandardForm
    model: Model
    optimizer: "Optimizer"
    settings: Settings
    origin: Array  # with `span`, the scaling of eq. 46
    span: Array
    history: JacobianHistory = field(default_factory=JacobianHistory)
    noise: float = 0.0  # the best accuracy that the model's derivatives have been seen to allow

    def scaled(self, f: Array) -> Array:
        return (f - self.origin) / self.span

    def unscaled(self, place: Array) -> Array:
        return self.origin + place * self.span

    def neighbours(self, x: Array, count: int = 0) -> list[Sample]:
        """Nearby samples with Jacobians, leaving out any whose slopes are all but singular."""
        near = self.history.nearest(x, count or min(NEIGHBOURS, 3 * x.size + 6))
        if not near:
            return []
        slopes = np.array(
            [sample.jacobian[: self.form.size] for sample in near if sample.jacobian is not None]
        )
        steepness = np.abs(slopes / self.span[:, None]).max(axis=(1, 2)).tolist()
        usual = sorted(steepness)[(len(near) - 1) // 2]
        return [sample for sample, steep in zip(near, steepness) if steep <= 20 * usual or usual == 0]
