"""Positive definite matrices and the bases in which they become the identity."""

import numpy as np
from scipy.linalg import lapack

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import MANY_VARIABLES, ROUNDING


def is_definite(matrix: Array, above: Array | float = 0.0) -> bool:
    """Whether the symmetric `matrix` stays positive definite with `above` taken off its diagonal."""
    return bool(lapack.dpotrf(shifted(matrix, -above).T, overwrite_a=True, clean=False)[1] == 0)


def shifted(matrix: Array, diagonal: Array | float) -> Array:
    result = matrix.copy()
    result.flat[:: len(matrix) + 1] += diagonal
    return result


class Metric:
    """A symmetric matrix with its eigenvalues raised to `floor`.

    Where none needs raising, Cholesky's factor serves at a tenth of the cost of the eigenvectors.
    """

    def __init__(self, matrix: Array, floor: float) -> None:
        self._matrix = matrix
        self._spectrum: tuple[Array, Array] | None = None
        # The second term keeps a matrix that is definite only by rounding away from Cholesky's method.
        if len(matrix) <= MANY_VARIABLES or not is_definite(
            matrix, floor + ROUNDING * matrix.diagonal().max()
        ):
            values, axes = np.linalg.eigh(matrix)
            self._spectrum = np.maximum(values, floor), axes

    def matrix(self) -> Array:
        if self._spectrum is None:
            return self._matrix
        values, axes = self._spectrum
        return (axes * values) @ axes.T

    def times(self, vector: Array) -> Array:
        if self._spectrum is None:
            return self._matrix @ vector
        values, axes = self._spectrum
        return axes @ (values * (vector @ axes))

    def basis(self, damping: float = 0.0) -> Array:
        """B with B·Bᵀ = (matrix + damping·I)⁻¹."""
        if self._spectrum is None:
            factor = lapack.dpotrf(shifted(self._matrix, damping).T, lower=True, overwrite_a=True)[0]
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0].T
        values, axes = self._spectrum
        return axes / np.sqrt(values + damping)
