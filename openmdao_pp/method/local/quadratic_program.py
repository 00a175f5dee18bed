"""Strictly convex quadratic programs on a linearisation of the standard form."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import nnls

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import EXCHANGES, MANY_VARIABLES, ON_BOUND, ROUNDING


@dataclass
class Step:
    """The solution of a program."""

    move: Array  # in x
    multipliers: Array  # of g and h
    extra: Array  # the multipliers of the caller's own rows
    z: Array
    active: Array  # the rows that hold the solution, in z
    pressure: Array  # their multipliers
    restore: float  # the share of each violation that it removes


class _Rows:
    """The rows of a program in z: the caller's `own`, then g, h, -h, the upper bounds and the lower.

    Few of them are ever active, so a row is multiplied by the basis only when it is asked for.
    """

    def __init__(self, own: Array, constraints: Array, equal: slice, basis: Array) -> None:
        self._own, self._constraints, self._basis = own, constraints, basis
        general, bounds = np.arange(len(constraints)), len(constraints) + np.arange(len(basis))
        groups = general, general[equal], bounds, bounds
        self._source = np.concatenate(groups)
        self._sign = np.repeat([1.0, -1.0, 1.0, -1.0], [group.size for group in groups])
        self.count = len(own) + self._source.size
        self._known = np.arange(self.count) < len(own)
        self._table = np.zeros((self.count, own.shape[1]))
        self._table[: len(own)] = own

    def __getitem__(self, indices: Array) -> Array:
        new = indices[~self._known[indices]]
        if not new.size:
            return self._table[indices]
        source, sign = self._source[new - len(self._own)], self._sign[new - len(self._own), None]
        general, size = source < len(self._constraints), self._basis.shape[1]
        self._table[new[general], :size] = sign[general] * self._constraints[source[general]] @ self._basis
        self._table[new[~general], :size] = (
            sign[~general] * self._basis[source[~general] - len(self._constraints)]
        )
        self._known[new] = True
        return self._table[indices]

    def __matmul__(self, z: Array) -> Array:
        move = self._basis @ z[: self._basis.shape[1]]
        changes = np.concatenate([self._constraints @ move, move])
        return np.concatenate([self._own @ z, self._sign * changes[self._source]])


class Linearisation:
    """The constraints and bounds at `x` to first order, with a metric H whose inverse is basis · basisᵀ."""

    def __init__(
        self,
        form: StandardForm,
        x: Array,
        responses: Array,
        jacobian: Array,
        basis: Array,
        multipliers: Array,
    ) -> None:
        """The `multipliers` of an earlier solution hint at the active constraints."""
        self._basis, self._constraints = basis, jacobian[form.size :]
        self.objectives = jacobian[: form.size] @ basis
        self._equal = slice(form.equalities.start - form.size, len(self._constraints))
        bounds = np.concatenate([form.upper - x, x - form.lower])
        self._room = np.concatenate([-responses[form.size :], responses[form.equalities], bounds])
        self._likely = np.concatenate(
            [multipliers[form.size :] > 0, multipliers[form.equalities] < 0, bounds < ON_BOUND]
        )

    def solve(self, gradient: Array, rows: Array, room: Array, restore: float = 1.0) -> Step | None:
        """Minimise gradient·z + |z|²/2 with rows·z ≤ room; None if nothing satisfies the constraints.

        The move is basis·z. Entries of z past the basis are the caller's own unknowns.
        `restore` is the share of each violation that the step must remove.
        """
        size, count = self._basis.shape[1], self._equal.stop
        own_room = self._room * np.where(self._room < 0, restore, 1.0)
        own_room[self._equal] = restore * self._room[self._equal]
        own_room[count : 2 * count - self._equal.start] = -own_room[self._equal]
        matrix = _Rows(rows, self._constraints, self._equal, self._basis)
        room, found = np.concatenate([room, own_room]), None
        if size > MANY_VARIABLES:
            found = _exchange(
                gradient, matrix, room, np.concatenate([room[: len(rows)] < 1e-8, self._likely])
            )
        found = found or _least_distance(gradient, matrix[np.arange(matrix.count)], room)
        if found is None:
            return None
        z, duals = found
        multipliers = duals[len(rows) :][:count].copy()
        multipliers[self._equal] -= duals[len(rows) + count :][: count - self._equal.start]
        held = np.flatnonzero(duals > 0)
        return Step(
            self._basis @ z[:size], multipliers, duals[: len(rows)], z, matrix[held], duals[held], restore
        )

    def solve_relaxed(self, gradient: Array, rows: Array, room: Array) -> Step | None:
        """As `solve`, removing only a part of the violations if they cannot all go in one step."""
        for restore in (1.0, 0.3, 0.0):
            if step := self.solve(gradient, rows, np.where(room < 0, restore * room, room), restore):
                return step
        return None


def _exchange(gradient: Array, rows: _Rows, room: Array, likely: Array) -> tuple[Array, Array] | None:
    """The primal-dual active-set method, from the `likely` rows. Returns z and the multipliers.

    It exchanges many rows at a time and may cycle, so None does not mean that there is no solution.
    """
    held, tried = np.flatnonzero(likely & np.isfinite(room)), set[bytes]()
    while len(tried) < EXCHANGES and held.tobytes() not in tried:
        tried.add(held.tobytes())
        z, duals = _on_rows(gradient, rows[held], room[held])
        excess = rows @ z - room
        broken = np.flatnonzero(excess > 0)
        rounding = 1e-10 * np.linalg.norm(z) + 1e-14 * np.linalg.norm(gradient)
        broken = broken[excess[broken] > rounding * np.linalg.norm(rows[broken], axis=1)]
        if not broken.size and (duals >= 0).all():
            multipliers = np.zeros(rows.count)
            multipliers[held] = duals
            return z, multipliers
        held = np.union1d(broken, held[duals > 0])
    return None


def _on_rows(gradient: Array, rows: Array, room: Array) -> tuple[Array, Array]:
    """The minimum with rows·z = room and its multipliers, leaving out rows that depend on the others."""
    z, duals = -gradient, np.zeros(len(rows))
    if not rows.any():
        return z, duals
    overlap = rows @ rows.T
    lengths = np.sqrt(np.maximum(overlap.diagonal(), TINY))
    factor, order, rank, _ = lapack.dpstrf(overlap / np.outer(lengths, lengths), tol=1e-11)
    kept = order[:rank] - 1
    factor = np.asfortranarray(factor[:rank, :rank] * lengths[kept])
    for _ in range(3):  # z is a small difference of long vectors, so it is refined
        change = np.zeros(len(rows))
        change[kept] = cho_solve((factor, False), (rows @ z - room)[kept], check_finite=False)
        z, duals = z - change @ rows, duals + change
    return z, duals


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
