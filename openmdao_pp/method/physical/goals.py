"""The two things that a subproblem may be asked for."""

from dataclasses import dataclass

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.scalarisation import Scalarisation


@dataclass(frozen=True)
class Aim:
    """Find the Pareto point at a place. Lengths are in scaled criteria."""

    target: Array  # in unscaled criteria
    normal: Array  # the best guess at the front's unit normal there
    tolerance: float  # along the front
    width: float  # the radius of the aggregate's level sets at the end
    angle: float | None
    edge_weight: float = 0.0  # if given, a target past the front's edge is moved to where no weight is less
    tangent: Array | None = None  # of a front that is a curve: only the place along it is then aimed at


@dataclass(frozen=True)
class Minimise:
    """Minimise one fixed function until a step would change no scaled criterion by more than `precision`."""

    scalarisation: Scalarisation
    precision: float
    softness: float = 1.0  # the smallest weight that matters
    pareto: bool = True  # False if the minimum need not be Pareto optimal
    rough: bool = False  # only the function's own value need settle
