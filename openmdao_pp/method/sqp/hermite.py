"""Where a front lies between some of its points, from their places and normals."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array, unit


@dataclass(frozen=True)
class Estimate:
    """Of the front abreast of a place. Lengths are in scaled criteria."""

    depth: float  # of the place behind it
    deviation: float  # the standard deviation of that
    normal: Array


def front_at(offsets: Array, normals: Array, normal: Array) -> Estimate | None:
    """From points at `offsets` from the place, as a height over the plane that is square to `normal`.

    It is Hermite interpolation by the spline r⁵ and a quadratic. As in kriging, what the quadratic leaves
    of the data says how rough the front is, and so how far off the spline may be. None if the points do not
    settle a quadratic.
    """
    plane = np.linalg.svd(normal[None])[2][1:]
    places, count, size = offsets @ plane.T, len(offsets), len(plane)
    length = float(np.linalg.norm(places, axis=1).max())
    data = np.column_stack([offsets @ normal, -length * normals @ plane.T / (normals @ normal)[:, None]])
    places = np.vstack([np.zeros(size), places / length])
    kernel, trend, own = _kernel(places), _quadratics(places), size + 1
    if (spare := data.size - trend.shape[1]) < 1 or np.linalg.matrix_rank(trend[own:], 1e-3) < trend.shape[1]:
        return None
    system = np.block([[kernel[own:, own:], trend[own:]], [trend[own:].T, np.zeros(2 * trend.shape[1:])]])
    here = np.hstack([kernel[:own, own:], trend[:own]])
    coefficients, weights = np.linalg.solve(
        system, np.transpose([np.pad(data.ravel(), (0, trend.shape[1])), here[0]])
    ).T
    roughness, power = coefficients[: count * own] @ data.ravel() / spare, -weights @ here[0]
    height, *slope = here @ coefficients
    return Estimate(-height, float(np.sqrt(abs(roughness * power))), unit(normal - slope @ plane / length))


def _kernel(places: Array) -> Array:
    """The covariance -r⁵ between the height and slopes at each place, and those at each other."""
    count, size = places.shape
    apart = places[:, None] - places
    r = np.linalg.norm(apart, axis=2)[..., None]
    blocks = np.empty((count, count, size + 1, size + 1))
    blocks[..., 0, :1], blocks[..., 0, 1:], blocks[..., 1:, 0] = -(r**5), 5 * r**3 * apart, -5 * r**3 * apart
    blocks[..., 1:, 1:] = (
        5 * r[..., None] ** 3 * np.eye(size) + 15 * (r * apart)[..., None] * apart[:, :, None]
    )
    return blocks.swapaxes(1, 2).reshape(count * (size + 1), -1)


def _quadratics(places: Array) -> Array:
    """The height and slopes of each monomial, in the same rows."""
    count, size = places.shape
    lifted, slopes = np.column_stack([np.ones(count), places]), np.eye(size + 1)[1:]
    one, other = np.triu_indices(size + 1)
    heights = lifted[:, None, one] * lifted[:, None, other]
    rises = slopes[:, one] * lifted[:, None, other] + lifted[:, None, one] * slopes[:, other]
    return np.concatenate([heights, rises], axis=1).reshape(count * (size + 1), -1)
