"""The Hessian of a large model's Lagrangian, and convex Hessians made from it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Sparse, row_lengths, row_of_entries, scaled_rows
from openmdao_pp.method.problem.tuning_large import (
    CONSTANT,
    CONVEXIFIERS,
    ELEMENT_PAIRS,
    LINEAR_WEIGHT,
    PEAK,
    SLOPE_NOISE,
)
from openmdao_pp.method.sqp.curvature.element_fit import ElementFit
from openmdao_pp.method.sqp.curvature.wide_fit import WideFit
from openmdao_pp.method.sqp.qp.hessian import SparseHessian
from openmdao_pp.method.sqp.qp.rows import Rows, is_wide


class Pairs:
    """The steps from a design to its neighbours, nearest first, and all that needs no multipliers."""

    def __init__(
        self, x: Array, jacobian: Sparse, others: Sequence[tuple[Array, Sparse]], noise: float
    ) -> None:
        others = [other for other in others if np.abs(other[0] - x).max() > 1e-9]
        self.steps = np.array([place - x for place, _ in others]).reshape(-1, x.size)
        self.jacobians, self.noise = [jacobian, *(slopes for _, slopes in others)], SLOPE_NOISE + noise
        near = self.jacobians[: ELEMENT_PAIRS + 1]
        self.wide = np.any([is_wide(slopes) for slopes in near], axis=0)
        # A variable such as a duration, which is in most narrow rows, is apt to multiply the wide ones too.
        narrow = jacobian.indices[~self.wide[row_of_entries(jacobian)]]
        self.hubs = np.bincount(narrow, minlength=x.size) > max((~self.wide).sum() / 3, ELEMENT_PAIRS)
        self.elements = ElementFit(self.steps[:ELEMENT_PAIRS], near, ~self.wide, self.noise)

    @cached_property
    def nonlinearity(self) -> Array:
        """How much the rows bend in each variable, with one for the usual variable in which any does."""
        lengths = row_lengths(self.jacobians[0])
        weights = 1 / np.where(lengths > 0, lengths, np.inf)
        bending = self.elements.matrix(self.elements.weighted(weights)[1:].sum(axis=0)).diagonal()
        if bending.any():
            bending = bending / bending[bending > 0].mean()
        if self.wide.any():
            weights *= self.wide * np.linspace(
                1, 2, lengths.size
            )  # unequal, or a pair of limits would cancel
            slopes = np.array([weights @ jacobian for jacobian in self.jacobians[: ELEMENT_PAIRS + 1]])
            bending = bending + (np.ptp(slopes, axis=0) > CONSTANT * np.abs(slopes).max())
        return bending if bending.any() else np.ones(bending.size)


class SparseCurvature:
    """Implements Curvature. `held` marks the active `rows`, and `blocked` the variables on bounds."""

    variation = 1.0  # it is not measured

    def __init__(
        self, pairs: Pairs, rows: Rows, multipliers: Array, held: Array, blocked: Array, sizes: Array
    ) -> None:
        """A move in each variable counts as a share of its entry in `sizes`."""
        self._elements, self._rows, self._held = pairs.elements, rows, held & rows.movable
        self._bending = pairs.nonlinearity + LINEAR_WEIGHT
        self.unit, self.weights = self._bending / sizes.size, self._bending / sizes**2
        self._signed, self._absolute, self._guess = pairs.elements.weighted(multipliers)
        self._wide = wide = WideFit(
            pairs.steps, pairs.jacobians, multipliers * pairs.wide, blocked, pairs.noise, pairs.hubs
        )
        self.diagonal = self._elements.matrix(self._absolute).diagonal() + np.abs(wide.separable) + wide.doubt
        self._spectra: dict[tuple[float, float], tuple[Array, Array, Array]] = {}
        self._hessians: dict[tuple[float, ...], SparseHessian] = {}

    def extent(self, move: Array) -> float:
        """The root mean square over the variables in which the model bends, or a share of the peak."""
        mean = self.weights @ move**2 / self._bending.sum()
        return float(np.sqrt(max(mean, PEAK**2 * (np.minimum(self.weights, 1.0) * move**2).max())))

    def turns(self, move: Array, multipliers: Array) -> Sparse:
        """Only the narrow rows have Hessians of their own."""
        return scaled_rows(self._elements.turns(move), multipliers != 0)

    def convex(self, guess_weight: float, floor: float, pinned: Array, exact: Array) -> SparseHessian:
        """The Hessian plus exactᵀ·exact, changed no more than it takes to be convex within the equalities.

        A Lagrangian is often concave across its active rows and the `pinned` ones. Stiffening those leaves
        the steps along them as they are, so it is tried first.
        """
        rows, floor = self._rows, floor / self.unit.size
        wide = rows.equal & rows.wide
        rigid = rows.matrix[wide].toarray() if wide.any() else pinned[:0]
        for share, stiffness in CONVEXIFIERS:
            hessian = self._blend(guess_weight, floor, share, stiffness).stiffened(exact)
            if stiffness:
                hessian = hessian.stiffened(np.sqrt(stiffness) * pinned)
            if self._is_convex_already(guess_weight, floor) or hessian.stiffened(
                1e3 * np.sqrt(hessian.mean) * rigid
            ).is_definite(rows.rigid):
                return hessian
        return self._blend(guess_weight, floor, 1.0, 0.0).stiffened(exact)

    def _is_convex_already(self, guess_weight: float, floor: float) -> bool:
        is_absolute = np.abs(self._absolute - self._signed).max(initial=0.0) < floor / 10
        return bool(is_absolute and (self._spectra[guess_weight, floor][2] > 0).all())

    def _blend(self, guess_weight: float, floor: float, share: float, stiffness: float) -> SparseHessian:
        if (guess_weight, floor) not in self._spectra:
            self._spectra[guess_weight, floor] = self._wide.spectrum(guess_weight, floor * self._bending)
        if (key := (guess_weight, floor, share, stiffness)) not in self._hessians:
            diagonal, rows, values = self._spectra[guess_weight, floor]
            least = floor * ((rows / diagonal) ** 2).sum(axis=1)
            values = values + share * (np.abs(values) - values)
            values = np.where(np.abs(values) < least, least, values) - 1
            entries = self._signed + share * (self._absolute - self._signed) + guess_weight * self._guess
            core, rows = self._elements.matrix(entries), rows * np.sqrt(np.abs(values))[:, None]
            hessian = SparseHessian(core, diagonal, rows, np.where(values < 0, -1.0, 1.0))
            if stiffness:
                narrow, wide = self._across
                hessian = SparseHessian(core + stiffness * narrow, diagonal, rows, hessian.signs)
                hessian = hessian.stiffened(np.sqrt(stiffness) * wide)
            self._hessians[key] = hessian
        return self._hessians[key]

    @cached_property
    def _across(self) -> tuple[Sparse, Array]:
        """Curvature across each held inequality, as large as its variables' own: a matrix, and dense rows."""
        chosen = self._held & ~self._rows.equal
        rows, wide = self._rows.matrix[chosen], self._rows.wide[chosen]
        stiffness = np.maximum(self.diagonal, self.diagonal.mean())
        give = np.bincount(row_of_entries(rows), rows.data**2 / stiffness[rows.indices], rows.shape[0])
        rows = scaled_rows(rows, 1 / np.sqrt(give))
        narrow = rows[~wide]
        return (narrow.T @ narrow).tocsr(), rows[wide].toarray()
