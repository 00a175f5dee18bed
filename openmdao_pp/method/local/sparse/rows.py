"""The constraints and bounds at one design, as rows of length one."""

from functools import cached_property

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Sparse, row_lengths, row_of_entries
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning_large import NARROW


def is_wide(jacobian: Sparse) -> Array:
    """Which rows are treated as dense."""
    return np.diff(jacobian.indptr) > min(NARROW, jacobian.shape[1] / 3)


class Rows:
    """g, h, the finite upper bounds and then the finite lower ones."""

    def __init__(self, form: StandardForm, jacobian: Sparse) -> None:
        self._form, (_, size), first = form, jacobian.shape, jacobian.indptr[form.size]
        owners, lengths = row_of_entries(jacobian), row_lengths(jacobian)[form.size :]
        self.objectives = np.zeros((form.size, size))
        self.objectives[owners[:first], jacobian.indices[:first]] = jacobian.data[:first]
        self._ceilings, self._floors = (
            np.flatnonzero(np.isfinite(side)) for side in (form.upper, form.lower)
        )
        columns = np.concatenate([self._ceilings, self._floors])
        signs = np.repeat([1.0, -1.0], [self._ceilings.size, self._floors.size])
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self.matrix = sparse.csr_array(
            (
                np.concatenate([jacobian.data[first:] / self.lengths[owners[first:] - form.size], signs]),
                np.concatenate([jacobian.indices[first:], columns]),
                np.concatenate([jacobian.indptr[form.size :], jacobian.nnz + 1 + np.arange(columns.size)])
                - first,
            ),
            (lengths.size + columns.size, size),
        )
        self.transposed = self.matrix.T
        self.wide = is_wide(self.matrix)
        self.movable = np.concatenate([lengths > 0, np.ones(columns.size, bool)])
        self.equal = np.zeros(self.wide.size, bool)
        self.equal[form.equalities.start - form.size : lengths.size] = True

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
