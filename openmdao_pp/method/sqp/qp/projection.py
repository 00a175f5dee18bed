"""Least squares among the moves that a design's equalities leave free."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve, orth, qr, solve_triangular
from scipy.optimize import nnls

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.matrices import Matrix, Sparse, compressed, dense, stacked, widened
from openmdao_pp.method.sqp.qp.active_set import minimise
from openmdao_pp.method.sqp.qp.hessian import SparseHessian
from openmdao_pp.method.sqp.qp.kkt import Kkt, System
from openmdao_pp.method.sqp.qp.rows import UnitRows

INDEPENDENT = 1e-7  # the least singular value of unit rows that do not repeat each other


def projection(equalities: Matrix) -> "DenseProjection | SparseProjection":
    return SparseProjection(equalities) if sparse.issparse(equalities) else DenseProjection(equalities)


class DenseProjection:
    def __init__(self, rows: Array) -> None:
        self._lengths = np.maximum(np.linalg.norm(rows, axis=1), TINY)
        axes, triangle, order = qr(unit(rows).T, mode="economic", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > INDEPENDENT).sum())
        self._axes, self._triangle, self._order = axes[:, :rank], triangle[:rank, :rank], order[:rank]

    def free_part(self, vectors: Array, held: Array | None = None) -> Array:
        """The part of `vectors`, along their last axis, that changes neither the equalities nor `held`."""
        vectors = vectors - (vectors @ self._axes) @ self._axes.T
        if held is None or not len(held):
            return vectors
        axes = orth(self.free_part(unit(held)).T, INDEPENDENT)
        return vectors - (vectors @ axes) @ axes.T

    def multipliers(self, gradient: Array) -> Array:
        """Those of the equalities that leave only the gradient's free part."""
        duals = np.zeros(self._lengths.size)
        if self._order.size:
            duals[self._order] = -solve_triangular(self._triangle, gradient @ self._axes)
        return duals / self._lengths

    def inequality_multipliers(
        self, rows: Array, gradient: Array, terms: Array, goal: Array, likely: Array
    ) -> Array | None:
        """The y ≥ 0 with the least |free part of (gradient + y·rows)|² + |y·terms - goal|².

        `likely` guesses which will be positive, and matters only for the speed of the sparse form.
        """
        system = np.hstack([self.free_part(rows), terms]).T
        try:
            return nnls(system, np.append(-self.free_part(gradient), goal), maxiter=10 * sum(system.shape))[0]
        except RuntimeError:
            return None


class SparseProjection:
    """The same, without a dense factor."""

    def __init__(self, rows: Sparse) -> None:
        self._rows, self._count = rows, rows.shape[0]
        self._plain = _NullSpace(rows)

    def free_part(self, vectors: Array, held: Matrix | None = None) -> Array:
        space = self._plain if held is None or not held.shape[0] else _NullSpace(stacked([self._rows, held]))
        return np.reshape([space.split(vector)[0] for vector in np.atleast_2d(vectors)], vectors.shape)

    def multipliers(self, gradient: Array) -> Array:
        return -self._plain.split(gradient)[1]

    def inequality_multipliers(
        self, rows: Matrix, gradient: Array, terms: Array, goal: Array, likely: Array
    ) -> Array | None:
        """They are the multipliers of the nearest point in the cone that the rows bound."""
        limits = sparse.hstack([compressed(rows), compressed(terms)], format="csr")
        equal = np.arange(self._count + len(terms)) < self._count
        cone = UnitRows(stacked([widened(self._rows, goal.size), limits]), equal)
        guess = np.append(equal[: self._count], likely)
        found = minimise(_nearest(cone), np.append(gradient, -goal), np.zeros(equal.size), guess)
        return np.maximum(found[1] / cone.lengths, 0.0)[self._count :] if found else None


def gram_solver(matrix: Matrix, shift: float) -> Callable[[Array], Array]:
    """Solves (A·Aᵀ + shift·I)·y = b for unit rows A. One full column would make that matrix dense."""
    count, size = matrix.shape
    if isinstance(matrix, np.ndarray) or matrix.nnz > count * size / 10:
        rows = dense(matrix)
        return partial(lu_solve, lu_factor(rows @ rows.T + shift * np.eye(count)))
    every = np.ones(count, bool)
    kkt = Kkt(_nearest(UnitRows(matrix, every)), every, np.full(count, shift), softness=0.0)
    return lambda sums: kkt.solve(np.zeros(size), -sums)[1]


class _NullSpace:
    def __init__(self, matrix: Sparse) -> None:
        self._rows, self._slack = UnitRows(matrix, np.ones(matrix.shape[0], bool)), np.zeros(matrix.shape[0])
        self._kkt = Kkt(_nearest(self._rows), self._rows.movable, self._slack)

    def split(self, vector: Array) -> tuple[Array, Array]:
        """The part in the space, and the rest as a sum of the rows."""
        part, duals = self._kkt.solve(vector, self._slack)
        return part, duals / self._rows.lengths


def _nearest(rows: UnitRows) -> System:
    """The program whose Hessian is the identity."""
    size = rows.matrix.shape[1]
    return System(SparseHessian.diagonal(np.ones(size)), rows, np.zeros((0, size)))
