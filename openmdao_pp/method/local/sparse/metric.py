"""A symmetric matrix that is sparse but for a term of low rank."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.matrices import Sparse
from openmdao_pp.method.problem.tuning_large import EQUALITY_STIFFNESS


@dataclass(frozen=True, eq=False)
class SparseMetric:
    """core + diag(shift) + Σ sign · rowᵀ·row. Metrics that share a `core` and `shift` share `factors`."""

    core: Sparse
    shift: Array
    rows: Array
    signs: Array
    factors: dict[bytes, Any] = field(default_factory=dict)

    __array_ufunc__ = None  # so that an array on the left defers to __rmatmul__

    def __matmul__(self, vector: Array) -> Array:
        return self.core @ vector + self.shift * vector + (self.signs * (self.rows @ vector)) @ self.rows

    __rmatmul__ = __matmul__

    @cached_property
    def mean(self) -> float:
        """The mean curvature of the sparse part."""
        return max(float(np.abs(self.core.diagonal() + self.shift).mean()), TINY)

    def damped(self, damping: Array | float) -> "SparseMetric":
        return SparseMetric(self.core, self.shift + damping, self.rows, self.signs)

    def stiffened(self, rows: Array) -> "SparseMetric":
        rows, signs = np.vstack([self.rows, rows]), np.concatenate([self.signs, np.ones(len(rows))])
        return SparseMetric(self.core, self.shift, rows, signs, self.factors)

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
