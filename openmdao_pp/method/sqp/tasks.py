"""Subproblems to be solved, and what became of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Aim, Minimise
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY, LONG_STEP, REDUCIBLE
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.history import Kink
from openmdao_pp.method.sqp.keys import Key

# Checkpoints and case files hold these words.
SOLVED = "solved"
APPROXIMATE = "approximate"  # on the front, but noise or a budget allowed less than the usual accuracy
OFF_TARGET = "off target"  # on the front, but not where it was aimed
DOMINATED = "dominated"  # converged to a design that is not Pareto optimal
INFEASIBLE = "infeasible"
UNCONVERGED = "not converged"
FAILED = "analysis failed"
UNBOUNDED = "unbounded"
STOPPED = "stopped"
BESIDE_POLE = "met a pole"  # on a straight axis, along which no step can be trusted
MISLED = "wrong derivatives"  # so wrong that no further search is worth its cost


@dataclass(frozen=True)
class Task:
    kind: str
    goal: Aim | Minimise
    start: Sample | Array | None = None  # or the scheduler predicts it from `guides`
    guides: Sequence[Point] = ()
    multipliers: Array | None = None
    radius: float = LONG_STEP  # of the first step
    key: Key | None = None  # a task with one is remembered, and not solved again on resuming
    deadline: float = np.inf  # the share of the budget by which it must give way to other tasks
    resolution: float = REDUCIBLE  # no criterion of a Pareto point can be improved by more, at no cost
    accuracy: float = ACCURACY  # the distance from the front at which a point is accepted
    most_setbacks: float = np.inf  # long steps rejected, after which its caller knows a better way
    corner: Array | None = None  # if given, only a design that is under it in every criterion is of use
    zoom: Array | None = None  # factors on the ranges of the criteria, in which it is solved
    heeds_poles: bool = False  # it ends on meeting one, so that its caller can change the axes
    choice: int | None = None  # for a start that is only an array; by default, that of the user's start

    @property
    def own_choice(self) -> int | None:
        if isinstance(self.start, Sample):
            return self.start.choice
        return self.guides[0].choice if self.guides else self.choice

    @property
    def is_anchor(self) -> bool:
        """Whether it minimises one objective alone. A tie-break does not."""
        return isinstance(self.goal, Minimise) and self.goal.rough


@dataclass
class Outcome:
    kind: str
    key: Key | None
    status: str
    sample: Sample | None = None  # the best design reached
    point: Point | None = None
    multipliers: Array = field(default_factory=lambda: np.zeros(0))
    figures: Array = field(default_factory=lambda: np.zeros(0))  # what a job that is no subproblem measured
    detail: str = ""
    stop: str = ""  # why the whole search must end
    analyses: int = 0
    gradients: int = 0
    failures: int = 0
    seen: list[Sample] = field(default_factory=list)
    kinks: list[Kink] = field(default_factory=list)
    errors: list[Errors] = field(default_factory=list)  # each measurement of them

    @property
    def converged(self) -> bool:
        return self.status in (SOLVED, APPROXIMATE, OFF_TARGET, DOMINATED)

    @property
    def hit(self) -> bool:
        return self.status in (SOLVED, APPROXIMATE)
