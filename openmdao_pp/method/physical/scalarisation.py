"""What a subproblem minimises: a physical-programming aggregate over a cone, or a weighted sum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.physical.class_functions import Branch, Ranges, aggregate, class_functions
from openmdao_pp.method.physical.cones import cone_basis

PSEUDO_PREFERENCES = (-1.0, -0.75, -0.5, -0.25, 0.0)  # eq. 23 in cone coordinates, with the apex at 0
PSEUDO_BETA = 4.0
WORKING_LEVEL = -0.375  # the middle of a range, so that a subproblem seldom meets a jump in curvature


@dataclass(frozen=True)
class Terms:
    """A subproblem's objective and its own constraints, to first order in the criteria f."""

    gradient: Array
    room: Array  # left under each finite limit
    limit_slopes: Array  # the rate at which each room is used up


@dataclass(frozen=True)
class Scalarisation:
    """A function of the cone coordinates t = ((f - origin) / span - apex) · transform, with t ≤ limits."""

    origin: Array
    span: Array
    apex: Array
    transform: Array  # B of eq. 28, divided by the size of the box
    limits: Array
    weights: Array  # of the weighted sum of t, which is used when there are no classes
    classes: Sequence[Branch] = ()

    @property
    def slopes(self) -> Array:
        """dt/df, a row for each coordinate."""
        return (self.transform / self.span[:, None]).T

    def coordinates(self, f: Array) -> Array:
        return ((f - self.origin) / self.span - self.apex) @ self.transform

    def value(self, f: Array) -> float:
        t = self.coordinates(f)
        return aggregate(class_logs(self.classes, t)[0])[0] if self.classes else float(self.weights @ t)

    def terms(self, f: Array) -> Terms:
        limited = np.isfinite(self.limits)
        return Terms(
            self.derivatives(f)[0], (self.limits - self.coordinates(f))[limited], self.slopes[limited]
        )

    def derivatives(self, f: Array) -> tuple[Array, Array]:
        """The gradient in f, and the curvature across it, which is all that bends the level sets."""
        slopes = self.slopes
        if not self.classes:
            return self.weights @ slopes, np.zeros((f.size, f.size))
        logs, rates, bends = class_logs(self.classes, self.coordinates(f))
        shares = aggregate(logs)[1]
        gradient, diagonal = shares * rates, shares * bends
        reach = gradient @ (gradient / np.where(diagonal > 0, diagonal, np.inf))
        across = np.diag(diagonal) - np.outer(gradient, gradient) / max(reach, TINY)
        return gradient @ slopes, slopes.T @ across @ slopes


def class_logs(classes: Sequence[Branch], t: Array) -> Array:
    """Branch.log of each coordinate, as three rows."""
    if all(branch is classes[0] for branch in classes):
        return np.array(classes[0].log(t))
    return np.array([branch.log(np.array(value)) for branch, value in zip(classes, t)]).T


@cache
def pseudo_class(size: int) -> Branch:
    """The 1S class function of the pseudo-preferences of `size` objectives."""
    branch = class_functions([Ranges(above=PSEUDO_PREFERENCES)] * size, PSEUDO_BETA)[0].above
    assert branch
    return branch


def weighted_sum(origin: Array, span: Array, weights: Array, caps: Array) -> Scalarisation:
    """Minimise a weighted sum of the scaled criteria, with f ≤ caps."""
    return Scalarisation(origin, span, 0 * span, np.eye(span.size), (caps - origin) / span, weights)


def box_at(origin: Array, span: Array, apex: Array, basis: Array, size: float) -> Scalarisation:
    """The paper's subproblem: a box with edges `size` · `basis`, whose worst corner is the scaled `apex`."""
    zeros = 0 * span
    return Scalarisation(
        origin, span, apex, np.linalg.inv(basis) / size, zeros, zeros, [pseudo_class(span.size)] * span.size
    )


def box_through(
    origin: Array, span: Array, place: Array, normal: Array, angle: float | None, width: float
) -> Scalarisation:
    """A box whose level set through the scaled `place` has the unit `normal` and a radius of about `width`.

    A front with that normal therefore has the aggregate's minimum at that place.
    """
    branch, count = pseudo_class(span.size), span.size
    basis = cone_basis(normal, angle)
    _, slope, bend = branch(np.array(WORKING_LEVEL))
    squeeze = 1.0 if angle is None else np.sin(angle) ** 2 / (1 - 1 / count) / np.cos(angle)
    size = float(width * bend / slope / squeeze)
    level = np.full(count, WORKING_LEVEL)
    if angle is None:  # the box cannot turn, so it is shifted until its slopes match the normal
        grid = np.linspace(-1.0, 0.0, 401)
        wanted = slope * np.maximum(normal / normal.max(), 1e-3)
        level = np.interp(np.log(wanted), np.log(branch(grid)[1]), grid)
    return box_at(origin, span, place - size * level @ basis, basis, size)
