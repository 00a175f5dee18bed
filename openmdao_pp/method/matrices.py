"""Operations on a Jacobian, which is a dense array for a small model and a sparse one for a large model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array

Sparse = Any  # a scipy.sparse array, by rows and with sorted columns unless it is said otherwise
Matrix = Any  # an Array or a Sparse


def compressed(matrix: Matrix) -> Sparse:
    if not isinstance(matrix, np.ndarray):
        return matrix
    places = np.flatnonzero(matrix != 0)
    starts = np.searchsorted(places, matrix.shape[1] * np.arange(len(matrix) + 1))
    columns = (places % matrix.shape[1]).astype(np.int32)
    return sparse.csr_array((matrix.ravel()[places], columns, starts.astype(np.int32)), matrix.shape)


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def bytes_of(matrix: Matrix) -> int:
    return matrix.nbytes if isinstance(matrix, np.ndarray) else matrix.data.nbytes + matrix.indices.nbytes


def first_rows(matrix: Matrix, count: int) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix[:count]
    rows, end = np.zeros((count, matrix.shape[1])), matrix.indptr[count]
    owners = np.repeat(np.arange(count), np.diff(matrix.indptr[: count + 1]))
    rows[owners, matrix.indices[:end]] = matrix.data[:end]
    return rows


def stacked(parts: Sequence[Matrix]) -> Matrix:
    """One under the other, and sparse if any is."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.vstack(parts)
    return sparse.vstack([compressed(part) for part in parts], format="csr")


def unit_rows(columns: Array, like: Matrix) -> Matrix:
    """These rows of the identity, as wide as another matrix and stored as it is."""
    if isinstance(like, np.ndarray):
        return 1.0 * (columns[:, None] == np.arange(like.shape[1]))
    return sparse.eye_array(like.shape[1], format="csr")[columns]


def row_lengths(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.linalg.norm(matrix, axis=1)
    return np.sqrt(np.bincount(row_of_entries(matrix), matrix.data**2, matrix.shape[0]))


def column_peaks(matrix: Matrix) -> Array:
    """The largest size of an entry in each column."""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix).max(axis=0)
    peaks = np.zeros(matrix.shape[1])
    np.maximum.at(peaks, matrix.indices, np.abs(matrix.data))
    return peaks


def row_of_entries(matrix: Sparse) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def scaled_columns(matrix: Matrix, factors: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    data = matrix.data * factors[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def widened(matrix: Matrix, more: int) -> Matrix:
    """With `more` columns of zeros."""
    count, size = matrix.shape
    if isinstance(matrix, np.ndarray):
        return np.hstack([matrix, np.zeros((count, more))])
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (count, size + more))
