"""Strictly convex quadratic programs on linearised constraints."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import FEASIBILITY
from openmdao_pp.method.sqp.qp.active_set import minimise_sparse
from openmdao_pp.method.sqp.qp.dense import minimise_dense
from openmdao_pp.method.sqp.qp.hessian import DenseHessian, Hessian, SparseHessian
from openmdao_pp.method.sqp.qp.rows import Rows


@dataclass(frozen=True)
class Solution:
    move: Array
    multipliers: Array  # of the constraints
    extra: Array  # the multipliers of the caller's own rows
    energy: float  # the square of its length in the Hessian's norm
    work: float  # what it does against the rows that hold it
    row_duals: Array  # of every row of length one, bounds included
    reaction: Array  # of the bounds: each one's multiplier, with the sign of its outward direction


@dataclass(frozen=True)
class Program:
    """The moves that stay within the `slack` of the `rows`, with a `hessian` for their cost."""

    rows: Rows
    slack: Array
    hessian: Hessian
    likely: Array  # guesses the active rows, and is updated for the next program that is given it

    def solve(self, gradient: Array, own: Array, own_slack: Array) -> Solution | None:
        """Minimise gradient·z + zᵀ·H·z/2 with own·z ≤ own_slack too; None if nothing satisfies the rows.

        Entries of z past those of the move are the caller's own unknowns, in which H is the identity.
        """
        if (self.rows.violations(self.slack)[self.rows.constant] > FEASIBILITY).any():
            return None
        return self._minimise(gradient, own, own_slack, np.zeros(self.slack.size))

    def least_violation(self, weights: Array) -> Solution | None:
        """The elastic program: minimise Σ weight·violation²/2 + zᵀ·H·z/2, with a weight for each constraint.

        Bounds, and inequalities that are met, stay so.
        """
        rows, count, size = self.rows, self.rows.count, self.hessian.size
        is_elastic = (rows.equal | (self.slack < 0))[:count]
        give = np.pad(is_elastic / (weights * rows.lengths[:count] ** 2), (0, self.slack.size - count))
        return self._minimise(np.zeros(size), np.zeros((0, size)), np.zeros(0), give)

    def _minimise(self, gradient: Array, own: Array, own_slack: Array, give: Array) -> Solution | None:
        rows, hessian, first = self.rows, self.hessian, len(own)
        slack, give = np.concatenate([own_slack, self.slack]), np.concatenate([np.zeros(first), give])
        if isinstance(hessian, DenseHessian):
            found = minimise_dense(hessian, rows, own, gradient, slack, give)
        else:
            likely = np.concatenate([own_slack < 0, self.likely])
            found = minimise_sparse(hessian, rows, own, gradient, slack, give, likely)
        if found is None:
            return None
        z, duals = found
        move, unknowns = z[: hessian.size], z[hessian.size :]
        self.likely[:] = duals[first:] > 0
        return Solution(
            move,
            duals[first:][: rows.count] / rows.lengths[: rows.count],
            duals[:first],
            energy=max(float(move @ (hessian @ move) + unknowns @ unknowns), 0.0),
            work=float(np.abs(duals) @ np.abs(np.concatenate([own @ z, rows.matrix @ move]))),
            row_duals=duals[first:],
            reaction=np.pad(duals[first + rows.count :], (rows.count, 0)) @ rows.matrix,
        )


def diagonal_hessian(entries: Array, rows: Rows) -> Hessian:
    """Stored as the `rows` are."""
    if isinstance(rows.matrix, np.ndarray):
        return DenseHessian(np.diag(entries), entries.min())
    return SparseHessian.diagonal(entries)
