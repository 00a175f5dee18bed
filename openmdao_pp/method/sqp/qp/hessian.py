"""The Hessian of a quadratic program: a dense matrix, or one that is sparse but for a term of low rank."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.matrices import Sparse, widened
from openmdao_pp.method.problem.tuning_large import EQUALITY_STIFFNESS


class DenseHessian:
    """A symmetric matrix with its eigenvalues raised to `floor`."""

    def __init__(self, matrix: Array, floor: float) -> None:
        self._matrix, self._floor, self.size = matrix, floor, len(matrix)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, axes = np.linalg.eigh(self._matrix)
        return np.maximum(values, self._floor), axes

    @cached_property
    def basis(self) -> Array:
        """B with B·Bᵀ the inverse."""
        values, axes = self._spectrum
        return axes / np.sqrt(values)

    def __matmul__(self, vector: Array) -> Array:
        values, axes = self._spectrum
        return axes @ (values * (vector @ axes))

    def damped(self, damping: Array) -> "DenseHessian":
        twin = DenseHessian(self._matrix + np.diag(damping), self._floor + damping.min())
        if not np.ptp(damping):  # the axes stay, and need not be found again
            twin._spectrum = self._spectrum[0] + damping[0], self._spectrum[1]
        return twin

    def stiffened(self, rows: Array) -> "DenseHessian":
        return DenseHessian(self._matrix + rows.T @ rows, self._floor)

    def padded(self, count: int, curvature: float) -> "DenseHessian":
        """With `count` more unknowns."""
        matrix = curvature * np.eye(self.size + count)
        matrix[: self.size, : self.size] = self._matrix
        return DenseHessian(matrix, self._floor)


@dataclass(frozen=True, eq=False)
class SparseHessian:
    """core + diag(shift) + Σ sign · rowᵀ·row. Hessians that share a `core` and `shift` share `factors`."""

    core: Sparse
    shift: Array
    rows: Array
    signs: Array
    factors: dict[bytes, Any] = field(default_factory=dict)

    @classmethod
    def diagonal(cls, entries: Array) -> "SparseHessian":
        size = entries.size
        return cls(sparse.csr_array((size, size)), entries, np.zeros((0, size)), np.zeros(0))

    @property
    def size(self) -> int:
        return self.shift.size

    def __matmul__(self, vector: Array) -> Array:
        return self.core @ vector + self.shift * vector + (self.signs * (self.rows @ vector)) @ self.rows

    @cached_property
    def mean(self) -> float:
        """The mean curvature of the sparse part."""
        return max(float(np.abs(self.core.diagonal() + self.shift).mean()), TINY)

    def damped(self, damping: Array) -> "SparseHessian":
        return SparseHessian(self.core, self.shift + damping, self.rows, self.signs)

    def stiffened(self, rows: Array) -> "SparseHessian":
        rows, signs = np.vstack([self.rows, rows]), np.concatenate([self.signs, np.ones(len(rows))])
        return SparseHessian(self.core, self.shift, rows, signs, self.factors)

    def padded(self, count: int, curvature: float) -> "SparseHessian":
        core = sparse.block_diag([self.core, sparse.csr_array((count, count))], format="csr")
        shift = np.append(self.shift, np.full(count, curvature))
        return SparseHessian(core, shift, widened(self.rows, count), self.signs)

    def is_definite(self, rigid: Sparse) -> bool:
        """Whether it is positive definite where `rigid`, a sum of rowᵀ·row over unit rows, leaves room.

        The signs of the pivots count the negative eigenvalues of the sparse part, and Haynsworth's
        formula adds the rest.
        """
        if b"pivots" not in self.factors:
            matrix = self.core + EQUALITY_STIFFNESS * self.mean * rigid + sparse.diags_array(self.shift)
            try:
                factor = splu(matrix.T, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
            except RuntimeError:
                return False
            self.factors[b"pivots"] = factor, int((factor.U.diagonal() < 0).sum())
        factor, negative = self.factors[b"pivots"]
        if not self.signs.size or (not negative and self.signs.min() > 0):
            return not negative
        border = np.linalg.eigvalsh(np.diag(self.signs) + self.rows @ factor.solve(self.rows.T))
        return bool(negative + (border > 0).sum() == (self.signs > 0).sum())


Hessian = DenseHessian | SparseHessian
