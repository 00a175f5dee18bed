"""Strictly convex quadratic programs on linearised constraints."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import FEASIBILITY
from openmdao_pp.method.sqp.qp.active_set import minimise_sparse
from openmdao_pp.method.sqp.qp.dense import minimise_dense
from openmdao_pp.method.sqp.qp.metric import DenseMetric, Metric, SparseMetric
from openmdao_pp.method.sqp.qp.rows import Rows


@dataclass(frozen=True)
class Solution:
    move: Array
    multipliers: Array  # of the constraints
    extra: Array  # the multipliers of the caller's own rows
    energy: float  # the square of its length in the metric
    work: float  # what it does against the rows that hold it
    row_duals: Array  # of every row of length one, bounds included
    reaction: Array  # of the bounds: each one's multiplier, with the sign of its outward direction


@dataclass(frozen=True)
class Program:
    """The moves that stay within the `room` of the `rows`, with a `metric` for their cost."""

    rows: Rows
    room: Array
    metric: Metric
    likely: Array  # guesses the active rows, and is updated for the next program that is given it

    def solve(self, gradient: Array, own: Array, own_room: Array) -> Solution | None:
        """Minimise gradient·z + zᵀ·H·z/2 with own·z ≤ own_room too; None if nothing satisfies the rows.

        Entries of z past those of the move are the caller's own unknowns, in which H is the identity.
        """
        if (self.rows.violations(self.room)[self.rows.constant] > FEASIBILITY).any():
            return None
        return self._minimise(gradient, own, own_room, np.zeros(self.room.size))

    def least_violation(self, weights: Array) -> Solution | None:
        """The elastic program: minimise Σ weight·violation²/2 + zᵀ·H·z/2, with a weight for each constraint.

        Bounds, and inequalities that are met, stay so.
        """
        rows, count, size = self.rows, self.rows.count, self.metric.size
        is_elastic = (rows.equal | (self.room < 0))[:count]
        give = np.pad(is_elastic / (weights * rows.lengths[:count] ** 2), (0, self.room.size - count))
        return self._minimise(np.zeros(size), np.zeros((0, size)), np.zeros(0), give)

    def _minimise(self, gradient: Array, own: Array, own_room: Array, give: Array) -> Solution | None:
        rows, metric, first = self.rows, self.metric, len(own)
        room, give = np.concatenate([own_room, self.room]), np.concatenate([np.zeros(first), give])
        if isinstance(metric, DenseMetric):
            found = minimise_dense(metric, rows, own, gradient, room, give)
        else:
            likely = np.concatenate([own_room < 0, self.likely])
            found = minimise_sparse(metric, rows, own, gradient, room, give, likely)
        if found is None:
            return None
        z, duals = found
        move, unknowns = z[: metric.size], z[metric.size :]
        self.likely[:] = duals[first:] > 0
        return Solution(
            move,
            duals[first:][: rows.count] / rows.lengths[: rows.count],
            duals[:first],
            energy=max(float(move @ (metric @ move) + unknowns @ unknowns), 0.0),
            work=float(np.abs(duals) @ np.abs(np.concatenate([own @ z, rows.matrix @ move]))),
            row_duals=duals[first:],
            reaction=np.pad(duals[first + rows.count :], (rows.count, 0)) @ rows.matrix,
        )


def diagonal_metric(entries: Array, rows: Rows) -> Metric:
    """Stored as the `rows` are."""
    if isinstance(rows.matrix, np.ndarray):
        return DenseMetric(np.diag(entries), entries.min())
    return SparseMetric.diagonal(entries)
