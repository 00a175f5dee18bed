"""A program that fails without a word writes nothing, and its last output is then read again."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, row_lengths, scaled_columns
from openmdao_pp.method.problem.model import Evaluation

# Shares of a response's size. Rounding, or a solver that is within its tolerance, may hide a small change.
PLAIN_CHANGE = 0.02  # more than a number of three digits can hide
LEAST_CHANGE = 1e-7  # what counts once the model is known to fail in this way
SLOPE_SHARE = 0.1  # of a response's change over the variables' scales: its size, where its value is near zero


class StaleOutputs:
    """Finds values that stay the same to the last bit, though the slopes say otherwise."""

    def __init__(self, scale: Array) -> None:
        self._scale, self._least = scale, PLAIN_CHANGE
        self._last: Evaluation | None = None  # the last analysis whose values were its own
        self.jacobian: Matrix | None = None  # the latest

    def are_suspected(self, new: Evaluation) -> bool:
        """Whether a gradient at the new design is worth its cost, to tell this from a plateau."""
        return self.jacobian is not None and bool(self._unmoved(new, self.jacobian).any())

    def found_in(self, new: Evaluation) -> Array:
        """Which responses of a suspected design, with its Jacobian, should have changed by both slopes."""
        assert self.jacobian is not None and new.jacobian is not None
        is_stale = self._unmoved(new, self.jacobian) * self._unmoved(new, new.jacobian) > 0
        self._least = LEAST_CHANGE if is_stale.any() else self._least
        return is_stale

    def accept(self, new: Evaluation) -> None:
        self._last = new

    def _unmoved(self, new: Evaluation, jacobian: Matrix) -> Array:
        """The sign of the change that each response should have shown, and zero for all others."""
        if self._last is None or not (is_same := new.values == self._last.values).any():
            return np.zeros(new.values.size)
        change = jacobian @ (new.x - self._last.x)
        sizes = np.maximum(
            np.abs(new.values), SLOPE_SHARE * row_lengths(scaled_columns(jacobian, self._scale))
        )
        return np.sign(change) * (is_same & (np.abs(change) > self._least * sizes))
