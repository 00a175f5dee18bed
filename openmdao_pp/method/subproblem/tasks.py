"""Subproblems to be solved, and what became of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.history import Point
from openmdao_pp.method.physical.scalarisation import Scalarisation
from openmdao_pp.method.problem.standard_form import Sample

SOLVED = "solved"
APPROXIMATE = "approximate"  # on the front, but noise or a budget allowed less than the usual accuracy
OFF_TARGET = "off target"  # on the front, but not where it was aimed
DOMINATED = "dominated"  # converged to a design that is not Pareto optimal
INFEASIBLE = "infeasible"
UNCONVERGED = "not converged"
FAILED = "analysis failed"
UNBOUNDED = "unbounded"
STOPPED = "stopped"


@dataclass(frozen=True)
class Aim:
    """Find the Pareto point at a place. Lengths are in scaled criteria."""

    target: Array  # in unscaled criteria
    normal: Array  # the best guess at the front's unit normal there
    tolerance: float  # along the front
    width: float  # the radius of the aggregate's level sets at the end
    angle: float | None
    edge_weight: float = 0.0  # if given, a target past the front's edge is moved to where no weight is less


@dataclass(frozen=True)
class Minimise:
    """Minimise one fixed function until a step would change no scaled criterion by more than `precision`."""

    scalarisation: Scalarisation
    precision: float
    softness: float = 1.0  # the smallest weight that matters
    pareto: bool = True  # False if the minimum need not be Pareto optimal
    rough: bool = False  # only the function's own value need settle


@dataclass(frozen=True)
class Task:
    kind: str
    goal: Aim | Minimise
    start: Sample | Array | None = None  # or predict it from `guides`
    guides: Sequence[Point] = ()
    multipliers: Array | None = None
    radius: float = 0.3  # of the first step
    label: str = ""  # a labelled task is remembered, and not solved again on resuming
    share: float = 1.0  # of the budget
    resolution: float = 1e-3  # no criterion of a Pareto point can be improved by more, at no cost
    corner: Array | None = None  # if given, only a design that is under it in every criterion is of use


@dataclass
class Outcome:
    kind: str
    label: str
    status: str
    sample: Sample | None = None  # the best design reached
    point: Point | None = None
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    detail: str = ""
    stop: str = ""  # why the whole search must end
    analyses: int = 0
    gradients: int = 0
    failures: int = 0
    seen: list[Sample] = field(default_factory=list)

    @property
    def converged(self) -> bool:
        return self.status in (SOLVED, APPROXIMATE, OFF_TARGET, DOMINATED)

    @property
    def hit(self) -> bool:
        return self.status in (SOLVED, APPROXIMATE)
