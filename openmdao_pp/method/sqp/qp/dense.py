"""The dense method: a least-distance problem in the variables that make the Hessian the identity."""

import numpy as np
from scipy.optimize import nnls

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import ROUNDING
from openmdao_pp.method.sqp.qp.hessian import DenseHessian
from openmdao_pp.method.sqp.qp.rows import UnitRows


def minimise_dense(
    hessian: DenseHessian, rows: UnitRows, own: Array, gradient: Array, slack: Array, give: Array
) -> tuple[Array, Array] | None:
    """Minimise gradient·z + zᵀ·H·z/2 within the caller's `own` rows and then the `rows`.

    H is the Hessian, and the identity in any further unknowns. A row yields by `give` times its multiplier.
    Returns z and the multipliers, or None if the rows contradict each other.
    """
    basis, size, first = hessian.basis, hessian.size, len(own)
    yielding, equal = np.flatnonzero(give), first + np.flatnonzero(rows.equal)
    matrix = np.zeros((slack.size, gradient.size + yielding.size))
    matrix[:first, : gradient.size] = np.hstack([own[:, :size] @ basis, own[:, size:]])
    matrix[first:, :size] = rows.matrix @ basis
    matrix[yielding, gradient.size + np.arange(yielding.size)] = -np.sqrt(give[yielding])
    matrix[first:][~rows.movable] = 0.0
    linear = np.concatenate([gradient[:size] @ basis, gradient[size:], np.zeros(yielding.size)])
    if not (
        found := _least_distance(linear, np.vstack([matrix, -matrix[equal]]), np.append(slack, -slack[equal]))
    ):
        return None
    z, duals = found
    duals[equal] -= duals[slack.size :]
    return np.append(basis @ z[:size], z[size : gradient.size]), duals[: slack.size]


def _least_distance(gradient: Array, rows: Array, slack: Array) -> tuple[Array, Array] | None:
    """Lawson and Hanson's reduction to non-negative least squares. Returns z and the multipliers."""
    lengths = np.linalg.norm(rows, axis=1)
    usable = np.flatnonzero(np.isfinite(slack) & (lengths > 0))
    normals = rows[usable] / lengths[usable, None]
    shortfall = -(slack[usable] / lengths[usable] + normals @ gradient)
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
    misses = (slack[usable] / lengths[usable] - normals @ z)[held]
    if np.abs(misses).max(initial=0.0) > ROUNDING * np.abs(z).max():
        z += np.linalg.lstsq(normals[held], misses, rcond=1e-8)[0]
    return z, duals
