"""The Hessians of narrow rows, each fitted in its own few variables.

A handful of Jacobians then fixes all of them at once, however many variables the model has. This is the
idea of partitioned quasi-Newton methods.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Sparse
from openmdao_pp.method.problem.tuning import SHORT_STEP
from openmdao_pp.method.problem.tuning_large import CONSTANT
from openmdao_pp.method.sqp.curvature.stack import Stack


class ElementFit:
    """`jacobians` are at the design and then at each of the `steps` from it. Only `narrow` rows count."""

    def __init__(self, steps: Array, jacobians: Sequence[Sparse], narrow: Array, noise: float) -> None:
        self._count, self._size = _, size = jacobians[0].shape
        stack = Stack(jacobians if narrow.any() else jacobians[:1], narrow)
        rows, columns, values = stack.rows, stack.columns, stack.values
        changes, largest = values[1:] - values[0], np.zeros(narrow.size)
        np.maximum.at(largest, rows, np.abs(values).max(axis=0))
        bends = np.abs(changes).max(axis=0, initial=0.0) > CONSTANT * largest[rows]
        rows, columns, changes = rows[bends], columns[bends], changes[:, bends]
        widths = np.bincount(rows)[rows]
        owners, places, entries = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros((3, 0))]
        for width in np.unique(widths):
            group = np.flatnonzero(widths == width).reshape(-1, width)
            own = columns[group]
            entries.append(_fit(steps[:, own].swapaxes(0, 1), changes[:, group].swapaxes(0, 1), noise))
            owners.append(np.repeat(rows[group[:, 0]], width**2))
            places.append((own[:, :, None] * size + own[:, None, :]).ravel())
        self._owners, self._entries = np.concatenate(owners), np.hstack(entries)
        self._places = np.concatenate(places)
        keys, self._slots = np.unique(self._places, return_inverse=True)
        self._pattern = keys % size, np.searchsorted(keys, size * np.arange(size + 1))

    def weighted(self, multipliers: Array) -> Array:
        """The entries of the Lagrangian's Hessian, of a convex one, and of the guess at what is unseen."""
        weights = multipliers[self._owners]
        return np.array(
            [
                np.bincount(self._slots, factor * entries, self._pattern[0].size)
                for factor, entries in zip((weights, np.abs(weights), np.abs(weights)), self._entries)
            ],
            float,
        )

    def turns(self, move: Array) -> Sparse:
        """H·move for each row."""
        first, second = np.divmod(self._places, self._size)
        entries = self._entries[0] * move[second]
        return sparse.csr_array((entries, (self._owners, first)), (self._count, self._size))

    def matrix(self, entries: Array) -> Sparse:
        return sparse.csr_array((entries, *self._pattern), (self._size, self._size))


def _fit(steps: Array, changes: Array, noise: float) -> Array:
    """For a stack of rows, the symmetric H that best maps steps to changes, its absolute value and a guess.

    The error of a pair is the third derivative along it, and so goes as the square of its length.
    """
    squares = (steps**2).sum(axis=2, keepdims=True)
    trust = 1 / (squares + noise)
    rates = np.sqrt(
        (trust**2 * changes**2).sum(axis=1) / np.maximum((trust**2 * squares).sum(axis=1), 1.0e-3)
    )
    nearest = np.where(squares > noise, squares, np.inf).min(axis=1)
    prior = 0.1 / np.clip(9 * nearest, SHORT_STEP**2, 1e6)
    steps, changes = trust * steps, trust * changes
    information, axes = np.linalg.eigh(steps.swapaxes(1, 2) @ steps)
    information, back = np.maximum(information, 0.0) + prior, axes.swapaxes(1, 2)
    moment = back @ changes.swapaxes(1, 2) @ steps @ axes
    hessian = (
        axes @ ((moment + moment.swapaxes(1, 2)) / (information[:, None] + information[..., None])) @ back
    )
    values, vectors = np.linalg.eigh(hessian)
    absolute = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
    guess = (axes * (prior / information)[:, None]) @ back * np.sqrt(rates[:, None] * rates[..., None])
    return np.array([hessian.ravel(), absolute.ravel(), guess.ravel()])
