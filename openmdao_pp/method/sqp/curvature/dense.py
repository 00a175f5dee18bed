"""The Hessian of a small model's Lagrangian, as one dense matrix."""

from collections.abc import Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    LEAST_VARIATION,
    MOST_COUPLING,
    NUDGE,
    OUTLIER,
    OWN_SHARE,
    ROUNDING,
)
from openmdao_pp.method.sqp.curvature.secants import absolute, fit_twice
from openmdao_pp.method.sqp.qp.metric import DenseMetric


class DenseCurvature:
    """Implements Curvature. `active` rows hold the design, and `blocked` variables are on bounds."""

    def __init__(
        self,
        x: Array,
        jacobian: Array,
        others: Sequence[Sample],
        multipliers: Array,
        active: Array,
        blocked: Array,
        noise: float,
    ) -> None:
        size = x.size
        self._active, self.unit = active, np.ones(size)
        self.hessian, self._guess = np.zeros((size, size)), np.zeros((size, size))
        self.diagonal = np.zeros(size)  # how fast the slope in each variable changes
        self._scale = np.ones(size)
        self.variation = 1.0  # of the curvature, as a share of itself per unit of x
        others = [other for other in others if np.abs(other.x - x).max() > 1e-9]
        if not others:
            return
        steps = np.array([other.x - x for other in others])
        changes = np.array([multipliers @ other.jacobian for other in others]) - multipliers @ jacobian
        lengths = np.linalg.norm(steps, axis=1)
        trust = 1 / lengths
        sizes = np.linalg.norm(changes[:, ~blocked], axis=1) / lengths + 1e-9
        usual = np.exp(trust @ np.log(sizes) / trust.sum())
        # A pair that bends far more than the nearest ones has met something that does not hold here.
        excess = np.maximum(sizes / (OUTLIER * usual), 1.0)
        steps, changes = steps / excess[:, None], changes / excess[:, None]
        rates = trust @ (np.abs(changes) / lengths[:, None]) / trust.sum()
        if rates.max() < 1e-8:
            return
        self.variation = _variation(others, multipliers)
        self.diagonal = np.maximum(
            rates, 0.1 * np.quantile(rates[~blocked | blocked.all()], 0.5, method="lower")
        )
        self._scale = np.sqrt(np.maximum(rates / rates.max(), 1e-2))
        hessian, unexplored = fit_twice(
            steps * self._scale, changes / self._scale, excess, noise, rates.max(), self.variation
        )
        # In many variables a step moves each only a little, so a slope's rate is taken per its own variable.
        moved = np.maximum(trust @ (np.abs(steps) / lengths[:, None]) / trust.sum(), ROUNDING)
        guess = np.clip(OWN_SHARE * rates / moved, self.diagonal, 2 * np.sqrt(size) * self.diagonal)
        self._guess = unexplored * np.outer(np.sqrt(guess), np.sqrt(guess))
        self.hessian = hessian * np.outer(self._scale, self._scale)

    def extent(self, move: Array) -> float:
        return float(np.abs(move).max())

    @property
    def weights(self) -> Array:
        return self.unit

    def convex(self, boldness: float, floor: float, pinned: Array, exact: Array) -> DenseMetric:
        return DenseMetric(self._convexified(np.vstack([self._active, pinned]), boldness), floor).stiffened(
            exact
        )

    def _convexified(self, held: Array, boldness: float) -> Array:
        """A positive semidefinite Hessian that is true to the fit where the rows `held` leave room to move.

        A Lagrangian is often concave across its active constraints, which must not stiffen the directions
        along them.
        """
        if not self.diagonal.any():
            return self.hessian
        scale = np.outer(self._scale, self._scale)
        lengths = np.linalg.norm(held / self._scale, axis=1)
        rows = (held / self._scale)[lengths > 0] / lengths[lengths > 0, None]
        strength, axes = np.linalg.eigh(rows.T @ rows)
        free = int((strength < 1e-8).sum())
        hessian, guess = (
            axes.T @ (matrix / scale) @ axes for matrix in (self.hessian, boldness * self._guess)
        )
        roots = []
        for block in (slice(free), slice(free, None)):
            values, vectors = np.linalg.eigh(absolute(hessian[block, block]) + guess[block, block])
            roots.append((vectors, np.sqrt(np.maximum(values, ROUNDING * self.diagonal.max()))))
        coupling = (roots[0][0] / roots[0][1]).T @ hessian[:free, free:] @ (roots[1][0] / roots[1][1])
        whole = np.eye(len(axes))
        if coupling.size:
            left, values, right = np.linalg.svd(coupling, full_matrices=False)
            whole[:free, free:] = (left * np.minimum(values, MOST_COUPLING)) @ right
            whole[free:, :free] = whole[:free, free:].T
        factor = np.hstack(
            [axes[:, :free] @ (roots[0][0] * roots[0][1]), axes[:, free:] @ (roots[1][0] * roots[1][1])]
        )
        return factor @ whole @ factor.T * scale


def _variation(samples: Sequence[Sample], multipliers: Array) -> float:
    """How fast the curvature changes. The slower, the more a far design tells of it here.

    The trapezium rule is exact for a parabola, so its error along a step measures the third derivative.
    """
    steps = np.array([sample.x for sample in samples])[1:] - samples[0].x
    if (far := np.linalg.norm(steps, axis=-1) > NUDGE).sum() < 3:
        return 1.0
    slopes = np.array([multipliers @ sample.jacobian for sample in samples])
    values = np.array([multipliers @ sample.responses for sample in samples])
    errors = values[1:] - values[0] - ((slopes[1:] + slopes[0]) * steps).sum(axis=1) / 2
    sizes = np.abs(((slopes[1:] - slopes[0]) * steps).sum(axis=1)) * np.linalg.norm(steps, axis=1) / 12
    return float(
        np.clip(np.quantile(np.abs(errors[far]) / (sizes[far] + ROUNDING), 0.8), LEAST_VARIATION, 1.0)
    )
