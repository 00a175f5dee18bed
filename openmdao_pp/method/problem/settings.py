"""What the user asks for."""

from collections.abc import Sequence
from dataclasses import dataclass

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.class_functions import Ranges


@dataclass(frozen=True)
class Settings:
    num_points: int
    cone_angle: float | None  # in radians
    num_starts: int
    seed: int
    lattice: bool
    rotate_edges: bool
    verify: bool


@dataclass(frozen=True)
class Wishes:
    """What the designer wants of each objective, in its own units."""

    preferences: Sequence[Ranges | None]
    lower: Array  # the window in which to put the points
    upper: Array
    by_class: bool
    units: Sequence[str | None]
    starts: Sequence[Array] = ()  # known designs, each followed by the objectives that it once had, or NaN
