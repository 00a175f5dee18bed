"""The Hessian of a small model's Lagrangian, as one dense matrix: the sum of those of its rows."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import MOST_COUPLING, ROUNDING
from openmdao_pp.method.sqp.curvature.row_fit import RowFit
from openmdao_pp.method.sqp.qp.hessian import DenseHessian


class DenseCurvature:
    """Implements Curvature. `active` rows hold the design, and `blocked` variables are on bounds."""

    def __init__(self, fit: RowFit, multipliers: Array, active: Array, blocked: Array) -> None:
        rows = fit.fitted(multipliers)
        weights, size = multipliers[rows], blocked.size
        self._fit, self._active, self.unit = fit, active, np.ones(size)
        self.hessian = (weights @ fit.hessians[rows].reshape(-1, size**2)).reshape(size, size)
        self._guess = (np.abs(weights) @ fit.guesses[rows].reshape(-1, size**2)).reshape(size, size)
        terms = np.abs(weights)[:, None] * fit.rates[rows]
        rates, self.diagonal, self.variation = terms.sum(axis=0), np.zeros(size), 1.0
        if rates.max() < 1e-8:
            self.hessian = 0 * self.hessian
            return
        free = np.sort(rates[~blocked | blocked.all()])
        self.diagonal = np.maximum(rates, 0.1 * free[(free.size - 1) // 2])
        self.variation = float(fit.variations[rows] @ terms.sum(axis=1) / rates.sum())
        self._scale = np.sqrt(np.maximum(rates / rates.max(), 1e-2))

    def turns(self, move: Array, multipliers: Array) -> Array:
        turns, rows = np.zeros((multipliers.size, move.size)), self._fit.fitted(multipliers)
        turns[rows] = self._fit.hessians[rows] @ move
        return turns

    def extent(self, move: Array) -> float:
        return float(np.abs(move).max())

    @property
    def weights(self) -> Array:
        return self.unit

    def convex(self, guess_weight: float, floor: float, pinned: Array, exact: Array) -> DenseHessian:
        return DenseHessian(
            self._convexified(np.vstack([self._active, pinned]), guess_weight), floor
        ).stiffened(exact)

    def _convexified(self, held: Array, guess_weight: float) -> Array:
        """A positive semidefinite Hessian that is true to the fit where the rows `held` leave room to move.

        A Lagrangian is often concave across its active constraints, which must not stiffen the directions
        along them. Where it is concave along them, the size of that is as much a guess as any.
        """
        if not self.diagonal.any():
            return self.hessian
        scale = np.outer(self._scale, self._scale)
        lengths = np.linalg.norm(held / self._scale, axis=1)
        rows = (held / self._scale)[lengths > 0] / lengths[lengths > 0, None]
        strength, axes = np.linalg.eigh(rows.T @ rows)
        free = int((strength < 1e-8).sum())
        hessian, guess = (
            axes.T @ (matrix / scale) @ axes for matrix in (self.hessian, guess_weight * self._guess)
        )
        roots = []
        for block, turned in ((slice(free), guess_weight), (slice(free, None), 1.0)):
            values, vectors = np.linalg.eigh(hessian[block, block])
            values = np.maximum(values, -turned * values)
            values, vectors = np.linalg.eigh((vectors * values) @ vectors.T + guess[block, block])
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
