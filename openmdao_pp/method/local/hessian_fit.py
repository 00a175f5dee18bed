"""The Hessian of a Lagrangian, rebuilt from the Jacobians of nearby designs.

Whole Jacobians are kept, so what one subproblem learns serves any other, whatever its multipliers.
"""

from collections.abc import Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    FLATTEST,
    LEAST_VARIATION,
    MOST_COUPLING,
    NUDGE,
    OUTLIER,
    OWN_SHARE,
    ROUNDING,
    SHORT_STEP,
)


class HessianFit:
    """A least-squares fit of H·s = y over pairs of designs, with a guess for unexplored directions."""

    def __init__(
        self,
        x: Array,
        jacobian: Array,
        others: Sequence[Sample],
        multipliers: Array,
        blocked: Array,
        noise: float,
    ) -> None:
        size = x.size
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

    def convex(self, held: Array, boldness: float) -> Array:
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


def absolute(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.abs(values)) @ axes.T


def fit_twice(
    steps: Array, changes: Array, excess: Array, noise: float, stiffest: float, variation: float = 1.0
) -> tuple[Array, Array]:
    """Errors grow with the curvature along a step, so `_fit` is repeated in the metric that it found."""
    hessian, unexplored = _fit(steps, changes, excess, noise, variation)
    values, axes = np.linalg.eigh(absolute(hessian) + stiffest * unexplored)
    stretch = np.sqrt(np.maximum(values / values.max(), FLATTEST))
    forward, back = axes * stretch, axes / stretch
    return forward @ _fit(steps @ forward, changes @ back, excess, noise, variation)[
        0
    ] @ forward.T, unexplored


def _fit(steps: Array, changes: Array, excess: Array, noise: float, variation: float) -> tuple[Array, Array]:
    """The symmetric H that best maps steps to changes, and how unexplored each direction is (0 to 1)."""
    overlap = steps @ steps.T * np.outer(excess, excess)
    squares = np.diag(overlap)
    # The error of a pair is the third derivative along it, which pairs in like directions share.
    error = overlap**2 + np.diag(0.1 * squares**2 + noise**2)
    scale = 1 / np.sqrt(np.diag(error))
    whiten = np.linalg.inv(np.linalg.cholesky(error * np.outer(scale, scale))) * scale
    steps, changes = whiten @ steps, whiten @ changes
    information, axes = np.linalg.eigh(steps.T @ steps)
    prior = 0.1 * variation**2 / max(SHORT_STEP**2, 9 * squares.min())
    information = np.maximum(information, 0.0) + prior
    moment = (changes @ axes).T @ (steps @ axes)
    return (
        axes @ ((moment + moment.T) / np.add.outer(information, information)) @ axes.T,
        (axes * (prior / information)) @ axes.T,
    )
