"""Strictly convex quadratic programs on a linearisation of the standard form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import ROUNDING


@dataclass
class Step:
    """The solution of a program."""

    move: Array  # in x
    multipliers: Array  # of g and h
    extra: Array  # the multipliers of the caller's own rows
    restore: float  # the share of each violation that it removes
    energy: float  # the square of its length in the metric
    work: float  # what it does against the rows that hold it
    # Only a dense program gives these.
    z: Array = field(default_factory=lambda: np.zeros(0))
    active: Array = field(default_factory=lambda: np.zeros(0))  # the rows that hold the solution, in z
    pressure: Array = field(default_factory=lambda: np.zeros(0))  # their multipliers


class Program(ABC):
    """The constraints and bounds at a design to first order, in unknowns z that have a metric."""

    objectives: Array  # the slopes of the criteria in z

    @abstractmethod
    def solve(self, gradient: Array, rows: Array, room: Array, restore: float = 1.0) -> Step | None:
        """Minimise gradient·z + |z|²/2 with rows·z ≤ room; None if nothing satisfies the constraints.

        Entries of z past those of the move are the caller's own unknowns.
        `restore` is the share of each violation that the step must remove.
        """

    def solve_relaxed(self, gradient: Array, rows: Array, room: Array) -> Step | None:
        """As `solve`, removing only a part of the violations if they cannot all go in one step."""
        for restore in (1.0, 0.3, 0.0):
            if step := self.solve(gradient, rows, np.where(room < 0, restore * room, room), restore):
                return step
        return None


class Linearisation(Program):
    """The move is basis·z, where basis · basisᵀ is the inverse of the Hessian."""

    def __init__(self, form: StandardForm, x: Array, responses: Array, jacobian: Array, basis: Array) -> None:
        slopes = jacobian @ basis
        self._basis, self.objectives = basis, slopes[: form.size]
        self._equal = slice(form.equalities.start - form.size, len(slopes) - form.size)
        self._rows = np.vstack([slopes[form.size :], -slopes[form.equalities], basis, -basis])
        self._room = np.concatenate(
            [-responses[form.size :], responses[form.equalities], form.upper - x, x - form.lower]
        )

    def solve(self, gradient: Array, rows: Array, room: Array, restore: float = 1.0) -> Step | None:
        size, count = self._basis.shape[1], self._equal.stop
        own_room = self._room * np.where(self._room < 0, restore, 1.0)
        own_room[self._equal] = restore * self._room[self._equal]
        own_room[count : 2 * count - self._equal.start] = -own_room[self._equal]
        matrix = np.zeros((len(rows) + len(self._rows), gradient.size))
        matrix[: len(rows)], matrix[len(rows) :, :size] = rows, self._rows
        if (found := _least_distance(gradient, matrix, np.concatenate([room, own_room]))) is None:
            return None
        z, duals = found
        multipliers = duals[len(rows) :][:count].copy()
        multipliers[self._equal] -= duals[len(rows) + count :][: count - self._equal.start]
        move, active, pressure = self._basis @ z[:size], matrix[duals > 0], duals[duals > 0]
        work = float(np.abs(pressure * (active @ z)).sum())
        return Step(move, multipliers, duals[: len(rows)], restore, float(z @ z), work, z, active, pressure)


def _least_distance(gradient: Array, rows: Array, room: Array) -> tuple[Array, Array] | None:
    """Lawson and Hanson's reduction to non-negative least squares. Returns z and the multipliers."""
    lengths = np.linalg.norm(rows, axis=1)
    usable = np.flatnonzero(np.isfinite(room) & (lengths > 0))
    normals = rows[usable] / lengths[usable, None]
    shortfall = -(room[usable] / lengths[usable] + normals @ gradient)
    duals = np.zeros(len(rows))
    size = shortfall.max(initial=0.0)
    if size == 0:
        return -gradient, duals
    size = max(size, 1e-3 * float(np.linalg.norm(gradient)))
    # A hair of slack keeps rounding from turning a single feasible point into none.
    system = np.vstack([-normals.T, shortfall / size - 1e-14])
    goal = np.zeros(len(system))
    goal[-1] = 1.0
    try:
        weights = nnls(system, goal, maxiter=10 * sum(system.shape))[0]
    except (RuntimeError, ValueError):
        return None
    remainder = 1 - system[-1] @ weights
    if remainder < 1e-9:
        return None
    scaled = weights * size / remainder
    duals[usable] = scaled / lengths[usable]
    z, held = -gradient - normals.T @ scaled, scaled > 0
    # z is a small difference of long vectors, so it is put back onto the rows that hold it.
    misses = (room[usable] / lengths[usable] - normals @ z)[held]
    if np.abs(misses).max(initial=0.0) > ROUNDING * np.abs(z).max():
        z += np.linalg.lstsq(normals[held], misses, rcond=1e-8)[0]
    return z, duals
