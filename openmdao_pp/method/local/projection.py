"""Splitting vectors into a part that the equalities hold and a part that they leave free."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr, solve_triangular

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.local.quadratic_model import is_large
from openmdao_pp.method.local.sparse.kkt import Kkt, System
from openmdao_pp.method.local.sparse.metric import SparseMetric
from openmdao_pp.method.local.sparse.rows import Rows
from openmdao_pp.method.problem.standard_form import Sample, StandardForm


def projection(form: StandardForm, sample: Sample) -> "DenseProjection | SparseProjection":
    if is_large(form) and form.equalities.stop > form.equalities.start:
        return SparseProjection(Rows(form, sample.jacobian))
    return DenseProjection(sample.slopes[form.equalities])


class DenseProjection:
    def __init__(self, rows: Array) -> None:
        self._lengths = np.maximum(np.linalg.norm(rows, axis=1), TINY)
        axes, triangle, order = qr(unit(rows).T, mode="economic", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > 1e-7).sum())
        self._axes, self._triangle, self._order = axes[:, :rank], triangle[:rank, :rank], order[:rank]

    def free_part(self, vectors: Array) -> Array:
        """Along the last axis."""
        return vectors - (vectors @ self._axes) @ self._axes.T

    def multipliers(self, gradient: Array) -> Array:
        """Those of the equalities that leave only the gradient's free part."""
        loads = np.zeros(self._lengths.size)
        if self._order.size:
            loads[self._order] = -solve_triangular(self._triangle, gradient @ self._axes)
        return loads / self._lengths


class SparseProjection:
    """The same, without a dense factor."""

    def __init__(self, rows: Rows) -> None:
        size = rows.matrix.shape[1]
        identity = SparseMetric(
            sparse.csr_array((size, size)), np.ones(size), np.zeros((0, size)), np.zeros(0)
        )
        self._rows, self._room = rows, np.zeros(rows.equal.size)
        self._kkt = Kkt(System(identity, rows, np.zeros((0, size))), rows.equal & rows.movable, self._room)

    def free_part(self, vectors: Array) -> Array:
        parts = [self._kkt.solve(vector, self._room)[0] for vector in np.atleast_2d(vectors)]
        return np.reshape(parts, vectors.shape)

    def multipliers(self, gradient: Array) -> Array:
        equal = np.flatnonzero(self._rows.equal)
        return -self._kkt.solve(gradient, self._room)[1][equal] / self._rows.lengths[equal]
