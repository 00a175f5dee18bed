"""Positive definite matrices and the bases in which they become the identity."""

import numpy as np

from openmdao_pp.method.arrays import Array


def shifted(matrix: Array, diagonal: Array | float) -> Array:
    result = matrix.copy()
    result.flat[:: len(matrix) + 1] += diagonal
    return result


class Metric:
    """A symmetric matrix with its eigenvalues raised to `floor`."""

    def __init__(self, matrix: Array, floor: float) -> None:
        values, self._axes = np.linalg.eigh(matrix)
        self._values = np.maximum(values, floor)

    def matrix(self) -> Array:
        return (self._axes * self._values) @ self._axes.T

    def times(self, vector: Array) -> Array:
        return self._axes @ (self._values * (vector @ self._axes))

    def basis(self, damping: float = 0.0) -> Array:
        """B with B·Bᵀ = (matrix + damping·I)⁻¹."""
        return self._axes / np.sqrt(self._values + damping)
