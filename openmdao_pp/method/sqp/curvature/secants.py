"""The least-squares fit of a symmetric matrix to the secant equations H·s = y of several pairs of designs."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import FLATTEST, SHORT_STEP


def absolute(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.abs(values)) @ axes.T


def fit_twice(
    steps: Array, changes: Array, excess: Array, noise: float, stiffest: float
) -> tuple[Array, Array]:
    """Errors grow with the curvature along a step, so `fit` is repeated in the metric that it found."""
    hessian, unexplored = fit(steps, changes, excess, noise)
    values, axes = np.linalg.eigh(absolute(hessian) + stiffest * unexplored)
    stretch = np.sqrt(np.maximum(values / values.max(), FLATTEST))
    forward, back = axes * stretch, axes / stretch
    return forward @ fit(steps @ forward, changes @ back, excess, noise)[0] @ forward.T, unexplored


def fit(
    steps: Array, changes: Array, excess: Array, noise: Array | float, variation: Array | float = 1.0
) -> tuple[Array, Array]:
    """The symmetric H that best maps steps to changes, and how unexplored each direction is (0 to 1).

    Each argument may be a stack, along its first axis.
    """
    whole = steps * excess[..., None]
    squares = (whole**2).sum(axis=-1)
    # The error of a pair is the third derivative along it, which pairs in like directions share.
    own = 0.1 * squares**2 + np.square(noise)[..., None]
    scale = 1 / np.sqrt(squares**2 + own)[..., None]
    error = (whole @ _transposed(whole)) ** 2 + own[..., None] * np.eye(own.shape[-1])
    steps, changes = scale * steps, scale * changes
    weighted = np.linalg.solve(scale * error * _transposed(scale), steps)
    information, axes = np.linalg.eigh(_transposed(steps) @ weighted)
    prior = 0.1 * np.square(variation) / np.maximum(SHORT_STEP**2, 9 * squares.min(axis=-1))
    prior = prior[..., None, None]
    information, back = np.maximum(information, 0.0)[..., None, :] + prior, _transposed(axes)
    moment = back @ _transposed(changes) @ weighted @ axes
    hessian = (moment + _transposed(moment)) / (information + _transposed(information))
    return axes @ hessian @ back, axes * (prior / information) @ back


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
