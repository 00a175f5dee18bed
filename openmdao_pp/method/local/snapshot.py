"""What is known of the model at one moment, which is all that a local model is built from."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.history import JacobianHistory
from openmdao_pp.method.local.sparse.curvature import Pairs
from openmdao_pp.method.matrices import Sparse
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import NEIGHBOURS, OUTLIER


@dataclass(frozen=True)
class Snapshot:
    form: StandardForm
    scale: CriteriaScale
    history: JacobianHistory
    noise: float  # the best accuracy that the model's derivatives have been seen to allow
    centre: Array | None = None  # the middle of the known front, in criteria

    def pairs(self, x: Array, jacobian: Sparse) -> Pairs:
        """For a large model. One design is often modelled again with other multipliers."""
        history, near = self.history, self.neighbours(x)
        source = x.tobytes(), jacobian.data.tobytes(), near
        if not history.last_fit or history.last_fit[0] != source:
            others = [(sample.x, sample.jacobian) for sample in near]
            history.last_fit = source, Pairs(x, jacobian, others, self.noise)
        return history.last_fit[1]

    def neighbours(self, x: Array, count: int = 0) -> list[Sample]:
        """Nearby samples with Jacobians, leaving out any whose slopes are all but singular."""
        near = self.history.nearest(x, count or min(NEIGHBOURS, 3 * x.size + 6))
        if not near:
            return []
        slopes = np.array([sample.gradients for sample in near])
        steepness = np.abs(slopes / self.scale.span[:, None]).max(axis=(1, 2)).tolist()
        usual = sorted(steepness)[(len(near) - 1) // 2]
        return [
            sample for sample, steep in zip(near, steepness) if steep <= 2 * OUTLIER * usual or usual == 0
        ]
