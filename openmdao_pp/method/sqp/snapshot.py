"""What is known of the model at one moment, which is all that a local model is built from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import row_lengths
from openmdao_pp.method.problem.differences import Differences
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import NEIGHBOURS, OUTLIER, SAME
from openmdao_pp.method.sqp.history import JacobianHistory
from openmdao_pp.method.sqp.qp.dependence import redundant_rows


@dataclass(frozen=True)
class Snapshot:
    form: StandardForm
    scale: CriteriaScale
    history: JacobianHistory
    centre: Array | None = None  # the middle of the known front, in criteria
    differences: Differences | None = None  # which stand in for the model's own
    is_differenced: bool = False  # the model's own are finite differences of the whole of it
    checked_error: float = 0.0  # the largest error of a point that has a Jacobian of the model's

    @property
    def gradient_cost(self) -> int:
        """In analyses. It is a count, and no time, so that runs repeat."""
        if self.differences:
            return self.form.free_count + int(self.differences.is_central.sum())
        return self.form.free_count if self.is_differenced else 1

    @property
    def sizes(self) -> Array:
        """Of each response: the range of a criterion, or what a constraint's tolerance is a share of."""
        return np.concatenate([self.scale.span, self.form.sizes])

    @property
    def usual_count(self) -> int:
        """Of the Jacobians in one fit of the curvature."""
        return min(NEIGHBOURS, 3 * self.form.lower.size + 6)

    def is_linear_near(self, sample: Sample) -> bool:
        """Every row counts: one that bends may be slack here, and yet bar a long step."""
        near = [item for item in self.history.nearest(sample.x, 4) if np.abs(item.x - sample.x).max() > SAME]
        least = SAME * row_lengths(sample.jacobian)
        return len(near) > 1 and all(
            (row_lengths(item.jacobian - sample.jacobian) <= least).all() for item in near
        )

    def redundant(self, near: Sequence[Sample]) -> Array:
        """The constraints that follow from others, which shows at the most nearly feasible of `near`."""
        form, equal = self.form, self.form.equalities
        if equal.stop - equal.start < 2 or not near:
            return np.zeros(0, int)
        best = min(near, key=lambda sample: max(form.violation(sample.responses), 1.0))
        found = self.history.remembered("redundant", best, lambda: redundant_rows(best.jacobian[equal]))
        return equal.start - form.size + found

    def neighbours(self, x: Array, count: int = 0) -> list[Sample]:
        """Nearby samples with Jacobians, leaving out any whose slopes are all but singular."""
        near = self.history.nearest(x, count or self.usual_count)
        if not near:
            return []
        slopes = np.array([sample.gradients for sample in near])
        steepness = np.abs(slopes / self.scale.span[:, None]).max(axis=(1, 2)).tolist()
        usual = sorted(steepness)[(len(near) - 1) // 2]
        return [
            sample for sample, steep in zip(near, steepness) if steep <= 2 * OUTLIER * usual or usual == 0
        ]
