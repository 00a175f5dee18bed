"""The Hessians of a small model's responses, each fitted in a metric of its own.

A response is often stiff in a few directions and all but flat in the rest. In the plain metric, the errors
of the stiff ones would swamp the curvature of the flat ones, along which the long steps go.
"""

from collections.abc import Sequence

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import FLATTEST, LEAST_VARIATION, MINOR, NUDGE, OUTLIER, UNEXPLORED
from openmdao_pp.method.sqp.curvature.secants import fit


class RowFit:
    """At `x`, from the Jacobians of `others`, nearest first. A row is fitted when it is first asked for."""

    def __init__(
        self, x: Array, jacobian: Array, others: Sequence[Sample], on_bounds: Array, scatter: Array
    ) -> None:
        self._others = others = [other for other in others if np.abs(other.x - x).max() > 1e-9]
        self._steps = np.reshape([other.x for other in others], (-1, x.size)) - x
        self._slopes = np.reshape([other.jacobian for other in others], (-1, *jacobian.shape)).swapaxes(0, 1)
        self._jacobian, self._inner, self._scatter = jacobian, ~on_bounds | on_bounds.all(), scatter
        self._lengths = np.linalg.norm(self._steps, axis=1)
        self._trust = 1 / self._lengths / (1 / self._lengths).sum()
        count, changes = len(jacobian), np.abs(self._slopes - jacobian[:, None]).max(axis=(1, 2), initial=0.0)
        self._is_open = changes > 1e-9 * np.abs(jacobian).max(axis=1)  # it bends, and is yet to be fitted
        self.hessians, self.guesses = np.zeros((2, count, x.size, x.size))
        self.rates = np.zeros((count, x.size))  # how fast each slope changes
        self.variations = np.ones(count)  # of the curvature, as a share of itself per unit of x

    def fitted(self, multipliers: Array) -> Array:
        """The rows that have a multiplier."""
        if (rows := np.flatnonzero(self._is_open & (multipliers != 0))).size:
            self._fit(rows)
            self._is_open[rows] = False
        return np.flatnonzero(multipliers)

    def _fit(self, rows: Array) -> None:
        lengths, changes = self._lengths, self._slopes[rows] - self._jacobian[rows, None]
        units = np.maximum(np.abs(self._jacobian[rows]).max(axis=1), 1e-9 * np.abs(changes).max(axis=(1, 2)))
        changes /= units[:, None, None]
        sizes = np.linalg.norm(changes[..., self._inner], axis=2) / lengths + 1e-9
        # A pair that bends far more than the nearest ones has met something that does not hold here.
        excess = np.maximum(sizes / (OUTLIER * np.exp(np.log(sizes) @ self._trust))[:, None], 1.0)
        steps, changes = self._steps / excess[..., None], changes / excess[..., None]
        rates = self._trust / lengths @ np.abs(changes)
        self.rates[rows], self.variations[rows] = units[:, None] * rates, self._variations(rows)
        noise = 1e-9 + self._scatter[rows] / units / rates.max(axis=1)
        trust = (np.sqrt(lengths) / (lengths**2 + 10 * noise[:, None]))[..., None]
        trust /= np.linalg.norm(trust * steps, axis=(1, 2), keepdims=True)
        forward, back = own_metric(trust * steps, trust * changes)
        steps, changes = steps @ forward, changes @ back
        hessians, unexplored = fit(steps, changes, excess, noise, self.variations[rows])
        usual = np.linalg.norm(trust * changes, axis=(1, 2)) / np.linalg.norm(trust * steps, axis=(1, 2))
        both = np.array([hessians, usual[:, None, None] * unexplored]) * units[:, None, None]
        self.hessians[rows], self.guesses[rows] = forward @ both @ forward.swapaxes(1, 2)

    def _variations(self, rows: Array) -> Array:
        """How fast the curvature changes. The slower, the more a far design tells of it here.

        The trapezium rule is exact for a parabola, so its error along a step measures the third derivative.
        """
        steps = self._steps[1:] - self._steps[0]
        if (far := (lengths := np.linalg.norm(steps, axis=1)) > NUDGE).sum() < 3:
            return np.ones(rows.size)
        slopes, values = self._slopes[rows], np.array([other.responses[rows] for other in self._others]).T
        here, there = slopes[:, 0] @ steps.T, (slopes[:, 1:] * steps).sum(axis=2)
        errors = np.abs(values[:, 1:] - values[:, :1] - (here + there) / 2)
        shares = np.sort((errors / (np.abs(there - here) * lengths / 12 + TINY))[:, far])
        return np.clip(shares[:, int(0.8 * shares.shape[1])], LEAST_VARIATION, 1.0)


def own_metric(steps: Array, changes: Array) -> tuple[Array, Array]:
    """For stacks of steps of norm one and their changes, F and F⁻ᵀ. In Fᵀ·x, all directions are alike.

    F·Fᵀ is the positive definite W with W·SᵀS·W = YᵀY, scaled to a norm of one. It takes the spread of the
    steps S to that of the changes Y, so it is small in a direction in which no slope was seen to change.
    """
    size, spread = steps.shape[-1], changes.swapaxes(1, 2) @ changes
    moved, axes = np.linalg.eigh(steps.swapaxes(1, 2) @ steps)
    # A short step is imagined in each direction, and a change with it, from the flattest that was explored.
    imagined = UNEXPLORED / size
    last = np.arange(len(moved)), -(moved > MINOR * imagined).sum(axis=1)
    flattest = np.abs(np.linalg.eigvalsh(spread)[last] / moved[last])
    spread += (UNEXPLORED * flattest * imagined)[:, None, None] * np.eye(size)
    root, inverse = (axes * (moved + imagined)[:, None] ** power for power in (0.5, -0.5))
    values, axes = np.linalg.eigh(root.swapaxes(1, 2) @ spread @ root)
    factor = inverse @ axes * np.abs(values)[:, None] ** 0.25
    values, axes = np.linalg.eigh(factor @ factor.swapaxes(1, 2))
    stretch = np.sqrt(np.abs(values) / values[:, -1:] + FLATTEST)[:, None]
    return axes * stretch, axes / stretch
