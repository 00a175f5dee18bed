"""Several Jacobians on one pattern, so that they can be compared and mixed as arrays."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, Sparse, row_of_entries


class Stack:
    """`values` has a line for each Jacobian, and a column for each entry that any of them has."""

    def __init__(self, jacobians: Sequence[Sparse], wanted: Array | None = None) -> None:
        """Only the `wanted` rows are taken, or all."""
        count, size = self._shape = jacobians[0].shape
        keys, data = [], []
        for jacobian in jacobians:
            rows = row_of_entries(jacobian)
            taken = slice(None) if wanted is None else wanted[rows]
            keys.append(rows[taken] * size + jacobian.indices[taken])
            data.append(jacobian.data[taken])
        union = keys[0]
        for own in keys:
            if not np.array_equal(own, union):
                merged = np.sort(np.concatenate([union, own]), kind="stable")
                union = merged[np.diff(merged, prepend=-1) > 0]
        self.values = np.zeros((len(jacobians), union.size))
        for line, own, entries in zip(self.values, keys, data):
            line[slice(None) if own.size == union.size else np.searchsorted(union, own)] = entries
        self.rows, self.columns = np.divmod(union, size)
        self._starts = np.searchsorted(self.rows, np.arange(count + 1))

    def mixed(self, weights: Array) -> Sparse:
        return sparse.csr_array((weights @ self.values, self.columns, self._starts), self._shape)

    def summed_changes(self, moves: Array) -> Array:
        """The sum of each Jacobian times its own move."""
        terms = np.einsum("ke,ke->e", self.values, moves[:, self.columns])
        return np.bincount(self.rows, terms, self._shape[0])


class DenseStack:
    def __init__(self, jacobians: Sequence[Array]) -> None:
        self._jacobians = np.array(jacobians)

    def mixed(self, weights: Array) -> Array:
        return np.tensordot(weights, self._jacobians, 1)

    def summed_changes(self, moves: Array) -> Array:
        return np.einsum("krn,kn->r", self._jacobians, moves)


def stack_of(jacobians: Sequence[Matrix]) -> Stack | DenseStack:
    return Stack(jacobians) if sparse.issparse(jacobians[0]) else DenseStack(jacobians)
