"""The account of a model's errors, from which the search and the audit take their tolerances."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import OVERRULED, SIGMAS


@dataclass(frozen=True, eq=False)
class Errors:
    """For each response of the standard form, in its own units. Those of slopes are lengths, per unit x."""

    noise: Array  # the standard deviation of its values
    scatter: Array  # the error in its slopes that changes from one design to the next, as under differences
    bias: Array  # the error in its slopes that does not, as of an inexact partial
    is_measured: bool = True

    @classmethod
    def none(cls, count: int, is_measured: bool = True) -> "Errors":
        return cls(np.zeros(count), np.zeros(count), np.zeros(count), is_measured)

    @property
    def figures(self) -> Array:
        return np.concatenate([self.noise, self.scatter, self.bias])

    @classmethod
    def from_figures(cls, figures: Array) -> "Errors":
        noise, scatter, bias = figures.reshape(3, -1)
        return cls(noise, scatter, bias)

    @property
    def margin(self) -> Array:
        """How far noise may move a value."""
        return SIGMAS * self.noise

    @property
    def of_slopes(self) -> Array:
        return np.hypot(self.scatter, self.bias)

    def priced(self, multipliers: Array) -> "Errors":
        """Those of the Lagrangian, as shares of the range. Biases often have one cause, and so add up."""
        noise, scatter = (np.linalg.norm(multipliers * part) for part in (self.noise, self.scatter))
        return Errors(np.asarray(noise), np.asarray(scatter), np.asarray(np.abs(multipliers) @ self.bias))

    def of_change(self, length: float) -> Array:
        """How far the change over a step may differ from what the slopes say, with curvature aside."""
        return 2 * self.margin + SIGMAS * self.of_slopes * length

    def updated(self, newer: "Errors") -> "Errors":
        """A few samples often fall short of an error's size, so the larger of two like figures stands."""
        old, new = self.figures, newer.figures
        return Errors.from_figures(np.where((new > 0) & (old > OVERRULED * new), new, np.maximum(old, new)))
