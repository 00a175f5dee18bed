"""The cone transform (eq. 27-42), for any axis and any number of objectives."""

import numpy as np

from openmdao_pp.method.arrays import Array, unit


def rotation_onto(axis: Array) -> Array:
    """The rotation R that takes the diagonal l_0 to a unit `axis` in their common plane (eq. 36, 40, 41)."""
    size = axis.size
    diagonal = np.full(size, size**-0.5)
    cosine = float(diagonal @ axis)
    across = axis - cosine * diagonal
    sine = float(np.linalg.norm(across))
    if sine < 1e-12:
        # For l = ±l_0 any plane through the diagonal serves.
        across, sine = np.eye(size)[0] - np.eye(size)[1], 0.0
    across = unit(across - (across @ diagonal) * diagonal)
    in_plane = np.outer(diagonal, diagonal) + np.outer(across, across)
    turn = np.outer(across, diagonal) - np.outer(diagonal, across)
    return np.eye(size) + (cosine - 1) * in_plane + sine * turn


def cone_basis(axis: Array, angle: float | None) -> Array:
    """The matrix A of eq. 38: unit rows, spread evenly at `angle` radians around the unit `axis`.

    No angle gives the identity, the unshrunk box.
    """
    if angle is None:
        return np.eye(axis.size)
    full = np.arccos(axis.size**-0.5)  # γ_0 of eq. 33
    return (np.sin(angle) * rotation_onto(axis).T + np.sin(full - angle) * axis) / np.sin(full)
