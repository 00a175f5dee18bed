"""The least-squares fit of a symmetric matrix to the secant equations H·s = y of several pairs of designs."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.tuning import FLATTEST, SHORT_STEP


def absolute(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.abs(values)) @ axes.T


def fit_twice(
    steps: Array, changes: Array, excess: Array, noise: float, stiffest: float, variation: float = 1.0
) -> tuple[Array, Array]:
    """Errors grow with the curvature along a step, so `_fit` is repeated in the metric that it found."""
    hessian, unexplored = _fit(steps, changes, excess, noise, variation)
    values, axes = np.linalg.eigh(absolute(hessian) + stiffest * unexplored)
    stretch = np.sqrt(np.maximum(values / values.max(), FLATTEST))
    forward, back = axes * stretch, axes / stretch
    return forward @ _fit(steps @ forward, changes @ back, excess, noise, variation)[
        0
    ] @ forward.T, unexplored


def _fit(steps: Array, changes: Array, excess: Array, noise: float, variation: float) -> tuple[Array, Array]:
    """The symmetric H that best maps steps to changes, and how unexplored each direction is (0 to 1)."""
    overlap = steps @ steps.T * np.outer(excess, excess)
    squares = np.diag(overlap)
    # The error of a pair is the third derivative along it, which pairs in like directions share.
    error = overlap**2 + np.diag(0.1 * squares**2 + noise**2)
    scale = 1 / np.sqrt(np.diag(error))
    whiten = np.linalg.inv(np.linalg.cholesky(error * np.outer(scale, scale))) * scale
    steps, changes = whiten @ steps, whiten @ changes
    information, axes = np.linalg.eigh(steps.T @ steps)
    prior = 0.1 * variation**2 / max(SHORT_STEP**2, 9 * squares.min())
    information = np.maximum(information, 0.0) + prior
    moment = (changes @ axes).T @ (steps @ axes)
    return (
        axes @ ((moment + moment.T) / np.add.outer(information, information)) @ axes.T,
        (axes * (prior / information)) @ axes.T,
    )
