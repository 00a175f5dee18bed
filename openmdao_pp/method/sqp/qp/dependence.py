"""Equalities that follow from others.

At a design that meets them only within a tolerance, their gradients are only nearly dependent. Enforced as
they stand, they would bar a direction that is free.
"""

import numpy as np
from scipy.linalg import qr

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, Sparse, row_lengths, scaled_rows
from openmdao_pp.method.problem.tuning import DEPENDENT
from openmdao_pp.method.sqp.qp.projection import gram_solver


def redundant_rows(matrix: Matrix) -> Array:
    """The numbers of rows without which the others span the same space. Empty rows are not among them."""
    lengths = row_lengths(matrix)
    if (kept := np.flatnonzero(lengths)).size < 2:
        return kept[:0]
    rows = scaled_rows(matrix[kept], 1 / lengths[kept])
    if isinstance(rows, np.ndarray):
        triangle, order = qr(rows.T, mode="r", pivoting=True)
        return np.sort(kept[order[int((np.abs(triangle.diagonal()) > DEPENDENT).sum()) :]])
    if not len(null := _left_null_space(rows)):
        return kept[:0]
    return np.sort(kept[qr(null, mode="r", pivoting=True)[1][: len(null)]])


def _left_null_space(rows: Sparse) -> Array:
    """Sums of the rows that all but vanish, by inverse iteration on a block that grows to hold them."""
    count, solve, rng = rows.shape[0], gram_solver(rows, (DEPENDENT / 100) ** 2), np.random.default_rng(0)
    width = 1
    while True:
        block = rng.normal(size=(count, width))
        for _ in range(2):
            block = np.linalg.qr(np.column_stack([solve(column) for column in block.T]))[0]
        sums = rows.T @ block
        squares, mix = np.linalg.eigh(sums.T @ sums)
        vectors = (block @ mix).T
        null = vectors[squares < (DEPENDENT * np.abs(vectors).max(axis=1)) ** 2]
        if len(null) < width or width == count:
            return null
        width = min(4 * width, count)
