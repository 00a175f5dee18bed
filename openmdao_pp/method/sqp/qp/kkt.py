"""The optimality conditions of a quadratic program on chosen rows, by a sparse factor with a dense border."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import row_of_entries
from openmdao_pp.method.problem import deadline
from openmdao_pp.method.problem.tuning_large import CROWDED, REFINEMENTS, SOFTNESS
from openmdao_pp.method.sqp.qp.hessian import SparseHessian
from openmdao_pp.method.sqp.qp.rows import UnitRows

KEPT_FACTORS = 4


class System:
    """The matrices of a program in z, which is the move and then the caller's own unknowns.

    The rows are the caller's `own` and then the standard form's. The Hessian is divided by its mean, and is
    the identity in the caller's unknowns.
    """

    def __init__(self, hessian: SparseHessian, rows: UnitRows, own: Array) -> None:
        self.hessian, self.rows, self.own, self.size = hessian, rows, own, hessian.shift.size
        self.wide = np.concatenate([np.ones(len(own), bool), rows.wide])
        self.equal = np.concatenate([np.zeros(len(own), bool), rows.equal])
        self.movable = np.concatenate([own.any(axis=1), rows.movable])
        self.give = np.zeros(self.wide.size)  # how far each row yields to a multiplier of one

    def curvature(self, z: Array) -> Array:
        return np.concatenate([self.hessian @ z[: self.size] / self.hessian.mean, z[self.size :]])

    def along(self, z: Array) -> Array:
        return np.concatenate([self.own @ z, self.rows.matrix @ z[: self.size]])

    def force(self, duals: Array) -> Array:
        force = duals[: len(self.own)] @ self.own
        force[: self.size] += self.rows.transposed @ duals[len(self.own) :]
        return force


class _Core:
    """The factor of the sparse part of the Hessian with the narrow rows."""

    def __init__(self, hessian: SparseHessian, rows: UnitRows, chosen: Array, give: Array) -> None:
        size, core, matrix = hessian.shift.size, hessian.core, rows.matrix
        count = size + int(chosen.sum())
        source = row_of_entries(matrix)
        taken = chosen[source]
        below, beside = (size - 1 + np.cumsum(chosen))[source[taken]], matrix.indices[taken]
        diagonal, slopes = np.arange(count), matrix.data[taken]
        row = np.concatenate([row_of_entries(core), below, beside, diagonal])
        column = np.concatenate([core.indices, beside, below, diagonal])
        values = [core.data / hessian.mean, slopes, slopes, hessian.shift / hessian.mean, -give]
        # As a pivot, the row of a variable such as a duration would fill every other, so it is made faint.
        self._weights = np.where(np.bincount(row) > CROWDED * np.sqrt(count), 2.0**-20, 1.0)[:, None]
        data = np.concatenate(values) * self._weights[row, 0]
        self._factor = splu(sparse.csc_array((data, (row, column)), (count, count)), relax=1, panel_size=4)
        self.size = count

    def solve(self, columns: Array) -> Array:
        return self._factor.solve(self._weights * columns)


class Kkt:
    """Solves H·z + Aᵀ·y = force and A·z - give·y = slack, where A is the `held` rows and y is 0 elsewhere.

    Raises RuntimeError if the matrix is singular.
    """

    def __init__(self, system: System, held: Array, give: Array, softness: float = SOFTNESS) -> None:
        deadline.observe()
        self._system, self._held, self._give = system, held, give
        hessian, size, first = system.hessian, system.size, len(system.own)
        self._folded = _slackest(system, held, give)
        self._narrow, self._wide = held & ~system.wide, held & system.wide & ~self._folded
        soft, chosen = softness + give, self._narrow[first:]
        known, key = {} if give.any() else hessian.factors, chosen.tobytes()
        if key not in known or known[key][0] is not system.rows:
            if len(known) > KEPT_FACTORS:
                known.clear()
            known[key] = system.rows, _Core(hessian, system.rows, chosen, soft[self._narrow])
        self._core = known[key][1]

        own, parts, signs = system.own[held[:first]], [hessian.rows / np.sqrt(hessian.mean)], hessian.signs
        if self._folded.any():  # their multipliers are eliminated, which adds Aᵀ·A / give to the Hessian
            self._springs = system.rows.matrix[self._folded[first:]].toarray()
            scaled = self._springs / np.sqrt(give[self._folded])[:, None]
            values, axes = np.linalg.eigh(scaled.T @ scaled)
            parts.append((axes * np.sqrt(np.maximum(values, 0.0))).T)
            signs = np.append(signs, np.ones(size))
        self._rank = rank = signs.size
        parts.append(own[:, :size])
        if self._wide[first:].any():
            parts.append(system.rows.matrix[self._wide[first:]].toarray())
        self._border = border = np.vstack(parts)
        self._extras = np.zeros((len(border), own.shape[1] - size))
        self._extras[rank : rank + len(own)] = own[:, size:]
        if len(border):
            columns = np.zeros((self._core.size, len(border)))
            columns[:size] = border.T
            self._reach = self._core.solve(columns)
            schur = border @ self._reach[:size] + self._extras @ self._extras.T
            rounding = 0.1 * SOFTNESS * np.abs(schur.diagonal()[rank:])
            schur += np.diag(np.concatenate([signs, soft[self._wide] + rounding]))
            self._scale = 1 / np.sqrt(np.maximum(np.abs(schur.diagonal()), SOFTNESS))
            *self._schur, singular = lapack.dgetrf(schur * np.outer(self._scale, self._scale))
            if singular:
                raise RuntimeError("The border is singular.")

    def solve(self, force: Array, slack: Array) -> tuple[Array, Array]:
        """z is often a small difference of long vectors, so it is refined."""
        system = self._system
        z, duals = self._solve_once(force, slack)
        for _ in range(REFINEMENTS):
            more, further = self._solve_once(
                force - system.curvature(z) - system.force(duals),
                slack - system.along(z) + self._give * duals,
            )
            z, duals = z + more, duals + further
            if np.abs(more).max() <= 1e-7 * np.abs(z).max():
                break
        return z, duals

    def _solve_once(self, force: Array, slack: Array) -> tuple[Array, Array]:
        size, rank = self._system.size, self._rank
        folded, right = self._folded, force[:size]
        if folded.any():
            right = right + (slack[folded] / self._give[folded]) @ self._springs
        inner = self._core.solve(np.concatenate([right, slack[self._narrow]])[:, None])[:, 0]
        duals, extras = np.zeros(slack.size), force[size:]
        if len(self._border):
            excess = self._border @ inner[:size] + self._extras @ extras
            excess[rank:] -= slack[self._wide]
            outer = self._scale * lapack.dgetrs(*self._schur, self._scale * excess)[0]
            inner, extras = inner - self._reach @ outer, extras - outer @ self._extras
            duals[self._wide] = outer[rank:]
        duals[self._narrow] = inner[size:]
        if folded.any():
            duals[folded] = (self._springs @ inner[:size] - slack[folded]) / self._give[folded]
        return np.concatenate([inner[:size], extras]), duals


def _slackest(system: System, held: Array, give: Array) -> Array:
    """Where dense rows far outnumber the variables, all but the stiffest of those that yield."""
    yielding = held & system.wide & (give > 0)
    yielding[: len(system.own)] = False
    rows, slackest = np.flatnonzero(yielding), np.zeros(held.size, bool)
    if rows.size > 3 * system.size:
        slackest[rows[np.argsort(give[rows], kind="stable")[system.size :]]] = True
    return slackest
