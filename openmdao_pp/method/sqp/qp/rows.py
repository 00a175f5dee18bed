"""The constraints and bounds at one design, as rows of length one."""

from functools import cached_property

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, Sparse, row_lengths, scaled_rows
from openmdao_pp.method.problem.tuning_large import NARROW


def is_wide(jacobian: Sparse) -> Array:
    """Which rows of a sparse matrix are treated as dense."""
    return np.diff(jacobian.indptr) > min(NARROW, jacobian.shape[1] / 3)


class UnitRows:
    """The rows of a `matrix`, of which the `equal` ones are equalities. Only `movable` ones are enforced."""

    def __init__(self, matrix: Matrix, equal: Array) -> None:
        lengths = row_lengths(matrix)
        self.movable, self.lengths = lengths > 0, np.where(lengths > 0, lengths, 1.0)
        self.matrix, self.equal = scaled_rows(matrix, 1 / self.lengths), equal

    @cached_property
    def transposed(self) -> Sparse:
        return self.matrix.T

    @cached_property
    def wide(self) -> Array:
        return is_wide(self.matrix)


class Rows(UnitRows):
    """`count` constraints, then the finite upper bounds, then the finite lower ones.

    The constraints numbered in `redundant` follow from the others, and are left out.
    """

    def __init__(
        self, jacobian: Matrix, equal: Array, lower: Array, upper: Array, redundant: Array | None = None
    ) -> None:
        self._lower, self._upper, self.count = lower, upper, jacobian.shape[0]
        self._ceilings, self._floors = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
        columns = np.concatenate([self._ceilings, self._floors])
        signs = np.repeat([1.0, -1.0], [self._ceilings.size, self._floors.size])
        super().__init__(
            _with_bounds(jacobian, columns, signs), np.append(equal, np.zeros(columns.size, bool))
        )
        self.constant = ~self.movable
        if redundant is not None:
            self.movable[redundant] = False

    def slack(self, x: Array, values: Array) -> Array:
        """How far a move from `x`, where the constraints have these `values`, may go along each row."""
        return np.concatenate(
            [
                -values / self.lengths[: self.count],
                (self._upper - x)[self._ceilings],
                (x - self._lower)[self._floors],
            ]
        )

    def violations(self, slack: Array) -> Array:
        return np.where(self.equal, np.abs(slack), np.maximum(-slack, 0.0))

    @cached_property
    def rigid(self) -> Sparse:
        """Σ rowᵀ·row over the narrow equalities."""
        rows = self.matrix[self.equal & ~self.wide]
        return sparse.csr_array(rows.T @ rows)


def _with_bounds(jacobian: Matrix, columns: Array, signs: Array) -> Matrix:
    count, size = jacobian.shape
    if isinstance(jacobian, np.ndarray):
        return np.vstack([jacobian, signs[:, None] * (columns[:, None] == np.arange(size))])
    return sparse.csr_array(
        (
            np.concatenate([jacobian.data, signs]),
            np.concatenate([jacobian.indices, columns]),
            np.concatenate([jacobian.indptr, jacobian.nnz + 1 + np.arange(columns.size)]),
        ),
        (count + columns.size, size),
    )
