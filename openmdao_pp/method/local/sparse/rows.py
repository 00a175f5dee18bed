"""The constraints and bounds at one design, as rows of length one."""

from functools import cached_property

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Sparse, first_rows, row_lengths, scaled_rows
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning_large import NARROW


def is_wide(jacobian: Sparse) -> Array:
    """Which rows are treated as dense."""
    return np.diff(jacobian.indptr) > min(NARROW, jacobian.shape[1] / 3)


class UnitRows:
    """The rows of a `matrix`, of which the `equal` ones are equalities."""

    def __init__(self, matrix: Sparse, equal: Array) -> None:
        lengths = row_lengths(matrix)
        self.movable, self.lengths = lengths > 0, np.where(lengths > 0, lengths, 1.0)
        self.matrix, self.equal = scaled_rows(matrix, 1 / self.lengths), equal
        self.transposed, self.wide = self.matrix.T, is_wide(matrix)


class Rows(UnitRows):
    """g, h, the finite upper bounds and then the finite lower ones. `lengths` are those of g and h."""

    def __init__(self, form: StandardForm, jacobian: Sparse) -> None:
        self._form, count, first = form, jacobian.shape[0] - form.size, jacobian.indptr[form.size]
        self.objectives = first_rows(jacobian, form.size)
        self._ceilings, self._floors = (
            np.flatnonzero(np.isfinite(side)) for side in (form.upper, form.lower)
        )
        columns = np.concatenate([self._ceilings, self._floors])
        signs = np.repeat([1.0, -1.0], [self._ceilings.size, self._floors.size])
        matrix = sparse.csr_array(
            (
                np.concatenate([jacobian.data[first:], signs]),
                np.concatenate([jacobian.indices[first:], columns]),
                np.concatenate([jacobian.indptr[form.size :], jacobian.nnz + 1 + np.arange(columns.size)])
                - first,
            ),
            (count + columns.size, jacobian.shape[1]),
        )
        equal = np.zeros(matrix.shape[0], bool)
        equal[form.equalities.start - form.size : count] = True
        super().__init__(matrix, equal)
        self.lengths = self.lengths[:count]

    def room(self, x: Array, responses: Array) -> Array:
        """How far a move may go along each row."""
        form = self._form
        return np.concatenate(
            [
                -responses[form.size :] / self.lengths,
                (form.upper - x)[self._ceilings],
                (x - form.lower)[self._floors],
            ]
        )

    @cached_property
    def rigid(self) -> Sparse:
        """Σ rowᵀ·row over the narrow equalities."""
        rows = self.matrix[self.equal & ~self.wide]
        return sparse.csr_array(rows.T @ rows)
