"""The Hessian of the dense rows of a Lagrangian: a diagonal, and a term of low rank for what that misses."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.matrices import Sparse, row_lengths
from openmdao_pp.method.problem.tuning import DIAGONAL_MISFIT, DIAGONAL_PAIRS, GUESS, OUTLIER, ROUNDING
from openmdao_pp.method.problem.tuning_large import CONSTANT, OWN_DIAGONALS, SLOPE_NOISE
from openmdao_pp.method.sqp.curvature.secants import absolute, fit_twice


class WideFit:
    """diag(separable) + spanᵀ·fit·span, and a guess of `doubt` in the directions that no step explored."""

    def __init__(
        self,
        steps: Array,
        jacobians: Sequence[Sparse],
        multipliers: Array,
        blocked: Array,
        noise: float,
        hubs: Array,
    ) -> None:
        """`jacobians` are at the design and then at each of the `steps` from it, nearest first."""
        size = blocked.size
        self.separable, self.doubt = np.zeros(size), np.zeros(size)
        self.span, self.fit, self._explored = np.zeros((0, size)), np.zeros((0, 0)), np.zeros((0, 0))
        if not len(steps) or not multipliers.any():
            return
        mixer = _groups(multipliers, row_lengths(jacobians[0]))
        slopes = np.array([mixer @ jacobian for jacobian in jacobians])
        changes = np.zeros(steps.shape)
        for group in slopes.swapaxes(0, 1):
            diagonal, unexplained = _separable_part(steps, group, noise, hubs)
            self.separable, changes = self.separable + diagonal, changes + unexplained
        self._fit_rest(steps, changes, blocked, noise)

    def _fit_rest(self, steps: Array, changes: Array, blocked: Array, noise: float) -> None:
        lengths = np.sqrt((steps**2).sum(axis=1) + noise)
        trust, sizes = 1 / lengths, np.linalg.norm(changes[:, ~blocked], axis=1) / lengths + ROUNDING
        # A pair that bends far more than the nearest ones has met something that does not hold here.
        excess = np.maximum(sizes / (OUTLIER * np.exp(trust @ np.log(sizes) / trust.sum())), 1.0)
        steps, changes = steps / excess[:, None], changes / excess[:, None]
        rates = trust @ (np.abs(changes) / lengths[:, None]) / trust.sum()
        if rates.max() < ROUNDING or (rates <= 1e-3 * np.abs(self.separable)).all():
            return
        free = rates[~blocked | blocked.all()]
        self.doubt = np.maximum(rates, max(0.1 * np.median(free), 1e-4 * free.max(), 1e-8 * rates.max()))
        scale = np.sqrt(self.doubt / self.doubt.max())
        steps, changes = steps * scale, changes / scale
        span = np.linalg.qr(np.vstack([steps, changes]).T)[0]
        self.fit, unexplored = fit_twice(steps @ span, changes @ span, excess, noise, rates.max())
        self.span, self._explored = span.T * scale, self.doubt.max() * (np.eye(len(self.fit)) - unexplored)

    def spectrum(self, guess_weight: float, floor: Array) -> tuple[Array, Array, Array]:
        """A diagonal D, rows R and values v, such that the Hessian is D + Rᵀ·diag(v - 1)·R.

        The rows are orthonormal in the metric of 1/D, so it is convex if no value is negative.
        """
        diagonal = np.abs(self.separable) + guess_weight * GUESS * self.doubt + floor
        if not self.fit.size:
            return diagonal, self.span, np.zeros(0)
        axes, triangle = np.linalg.qr((self.span / np.sqrt(diagonal)).T)
        fit = self.fit if self.separable.any() else absolute(self.fit)
        values, vectors = np.linalg.eigh(
            triangle @ (fit - guess_weight * GUESS * self._explored) @ triangle.T
        )
        telling = np.abs(values) > 0.02
        return diagonal, (axes @ vectors[:, telling]).T * np.sqrt(diagonal), 1 + values[telling]


def _groups(multipliers: Array, lengths: Array) -> Array:
    """Weights that pick each of the rows with the largest terms in the Lagrangian, and then sum the rest."""
    order = np.argsort(-np.abs(multipliers) * lengths, kind="stable")
    order = order[multipliers[order] != 0]
    group = np.minimum(np.arange(order.size), OWN_DIAGONALS)
    return sparse.coo_array((multipliers[order], (group, order)), (group[-1] + 1, lengths.size)).toarray()


def _separable_part(steps: Array, slopes: Array, noise: float, hubs: Array) -> tuple[Array, Array]:
    """The curvature of a function whose slopes follow their own variables, and the changes left unexplained.

    A slope may change in proportion to the step, or by a factor, as a power of a size does along its axis.
    """
    here, changes = slopes[0], slopes[1:] - slopes[0]
    moving = np.abs(changes).max(axis=0) > CONSTANT * np.abs(slopes).max()
    best, least = (np.zeros(here.size), changes * moving), np.inf
    if not moving.any():
        return best
    steady = (slopes * here > 0).all(axis=0)
    growth = np.log(np.divide(slopes[1:], here, out=np.ones(changes.shape), where=steady))
    for is_factor in (False, True):
        rate, misfit = _own_rates(
            steps, np.where(steady, growth, changes) if is_factor else changes, noise, hubs
        )
        explained = moving & (misfit < DIAGONAL_MISFIT)
        # A few variables fit by chance.
        if explained.sum() > moving.sum() / 2 and (error := float(np.median(misfit[moving]))) < least:
            rate, by_factor = rate * explained, steady & explained & is_factor
            left = np.where(by_factor, here * (growth - rate * steps), changes - rate * steps)
            best, least = (np.where(by_factor, here * rate, rate), left * moving), error
    return best


def _own_rates(steps: Array, changes: Array, noise: float, hubs: Array) -> tuple[Array, Array]:
    """For each variable, the rate of its change along its own step, and the share left unexplained.

    Any Hessian looks diagonal along one line, so the pairs are the nearest that go in distinct directions.
    They are mixed so as not to move the `hubs`, whose part is then left to the term of low rank.
    """
    lengths = np.sqrt((steps**2).sum(axis=1, keepdims=True) + noise)
    for count in (DIAGONAL_PAIRS // 2, DIAGONAL_PAIRS, len(steps)):
        near = (steps / lengths)[:count]
        axes, moves, _ = np.linalg.svd(np.column_stack([near[:, hubs], np.zeros(len(near))]))
        still = axes[:, min((moves > SLOPE_NOISE).sum(), len(near) - 1) :]
        mix, strength, directions = np.linalg.svd(still.T @ near, full_matrices=False)
        mix, distinct = still @ mix, strength > 0.05 * strength[0]
        if distinct.sum() > 2:
            break
    directions = directions[distinct]
    changes = (mix[:, distinct] / strength[distinct]).T @ (changes / lengths)[:count]
    reach = (directions**2).sum(axis=0)
    rate = (directions * changes).sum(axis=0) / np.maximum(reach, ROUNDING)
    misfit = np.linalg.norm(changes - directions * rate, axis=0) / (np.linalg.norm(changes, axis=0) + TINY)
    return rate, misfit / (1 - 1 / len(directions)) if len(directions) > 1 else np.ones(rate.size)
