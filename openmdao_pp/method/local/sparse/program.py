"""Quadratic programs on a sparse linearisation of the standard form."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.quadratic_program import Program, Step
from openmdao_pp.method.local.sparse.active_set import minimise
from openmdao_pp.method.local.sparse.kkt import System
from openmdao_pp.method.local.sparse.metric import SparseMetric
from openmdao_pp.method.local.sparse.rows import Rows
from openmdao_pp.method.problem.tuning import FEASIBILITY
from openmdao_pp.method.problem.tuning_large import ELASTICITY, LEAST_RESTORED


class SparseProgram(Program):
    """Here z is the move itself, and the metric takes the place of the identity."""

    def __init__(self, rows: Rows, room: Array, metric: SparseMetric, likely: Array) -> None:
        """`likely` guesses the active rows, and is updated for the next program that is given it."""
        self._rows, self._room, self._metric, self._likely = rows, room, metric, likely
        self.objectives = rows.objectives

    def solve(self, gradient: Array, rows: Array, room: Array, restore: float = 1.0) -> Step | None:
        system, lengths, stretch = self._system(rows)
        given = self._room * np.where((self._room < 0) | self._rows.equal, restore, 1.0)
        room, mean, first = np.concatenate([room / lengths, given]), self._metric.mean, len(rows)
        if (system.violations(room)[~system.movable] > FEASIBILITY).any():
            return None
        likely = np.concatenate([room[:first] < 0, self._likely])
        if (found := minimise(system, gradient * stretch / mean, room, likely)) is None:
            return None
        z, duals = found[0], found[1] * mean
        self._likely[:] = duals[first:] > 0
        return Step(
            z[: system.size],
            duals[first:][: self._rows.lengths.size] / self._rows.lengths,
            duals[:first] / lengths,
            restore,
            energy=max(mean * float(z @ system.curvature(z)), 0.0),
            work=float(np.abs(duals * system.along(z)).sum()),
        )

    def least_violation(self, rows: Array, room: Array) -> Step | None:
        """Where the rows contradict each other, the Levenberg-Marquardt step on their squared violations."""
        system, lengths, _ = self._system(rows)
        room, count = np.concatenate([room / lengths, self._room]), self._rows.lengths.size
        system.give[: len(rows) + count] = ELASTICITY
        if (found := minimise(system, np.zeros(system.size), room, room < 0)) is None:
            return None
        move = found[0]
        before, after = (
            np.linalg.norm(system.violations(left)) for left in (room, room - system.along(move))
        )
        restore = float(1 - after / before) if after < (1 - LEAST_RESTORED) * before else 0.0
        energy = max(float(move @ (self._metric @ move)), 0.0)
        return Step(move, np.zeros(count), np.zeros(len(rows)), restore, energy, work=float(before))

    def _system(self, rows: Array) -> tuple[System, Array, Array]:
        """With the lengths of the caller's rows, and the scale that gives its unknowns the mean curvature."""
        stretch = np.where(
            np.arange(rows.shape[1]) < self._metric.shift.size, 1.0, np.sqrt(self._metric.mean)
        )
        lengths = np.linalg.norm(rows * stretch, axis=1)
        lengths[lengths == 0] = 1.0
        return System(self._metric, self._rows, rows * stretch / lengths[:, None]), lengths, stretch
