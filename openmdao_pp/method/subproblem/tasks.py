"""Subproblems to be solved, what became of them, and the seam at which a solver plugs in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.certificate import Point
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.physical.goals import Aim, Minimise
from openmdao_pp.method.problem.model import Model
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY, DISTINCT, LONG_STEP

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
MISLED = "wrong derivatives"  # so wrong that no further search is worth its cost


@dataclass(frozen=True)
class Task:
    kind: str
    goal: Aim | Minimise
    start: Sample | Array | None = None  # or the scheduler predicts it from `guides`
    guides: Sequence[Point] = ()
    multipliers: Array | None = None
    radius: float = LONG_STEP  # of the first step
    label: str = ""  # a labelled task is remembered, and not solved again on resuming
    deadline: float = np.inf  # the share of the budget by which it must give way to other tasks
    resolution: float = DISTINCT  # no criterion of a Pareto point can be improved by more, at no cost
    accuracy: float = ACCURACY  # the distance from the front at which a point is accepted
    corner: Array | None = None  # if given, only a design that is under it in every criterion is of use

    def is_overdue(self, model: Model) -> bool:
        return self.deadline < 1 and model.budget_spent() > self.deadline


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


class SubproblemSolver(Protocol):
    def solve(self, task: Task, snapshot: Snapshot) -> Outcome:
        """Solve from `task.start`. The snapshot's history is the solver's own copy, to add to.

        A budget that runs out ends in an outcome with a `stop`, so that nothing found is lost.
        """
