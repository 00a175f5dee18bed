"""What the method needs from a model, in the model's own physical terms."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix
from openmdao_pp.method.problem.tuning_large import LARGE


@dataclass(frozen=True)
class Declaration:
    """The user's problem, flattened. Missing bounds are infinite; an equality has equal bounds."""

    start: Array
    lower: Array
    upper: Array
    magnitude: Array  # the largest starting value in each element's variable
    signs: Array  # +1 to minimise an objective, -1 to maximise it
    constraint_lower: Array
    constraint_upper: Array
    design_labels: tuple[str, ...]
    response_labels: tuple[str, ...]  # objectives, then constraints
    design_reference: Array  # the size that `ref`, `ref0` or `scaler` gives each element, or NaN
    response_reference: Array
    owners: Array  # the number of the variable that each element belongs to
    # The name of each combination of choices. With any, a design's last element is the number of its own.
    choices: tuple[str, ...] = ()
    objective_lower: Array | float = -math.inf  # only a solve at a limit bounds the objectives
    objective_upper: Array | float = math.inf

    @cached_property
    def is_large(self) -> bool:
        """Whether its Jacobians, and the algebra on them, are sparse."""
        return bool((self.lower < self.upper).sum() > LARGE)


THE_DRIVER = "the driver"  # among those that colour


@dataclass(frozen=True)
class SlopeSources:
    """How the model comes by its derivatives."""

    is_total: bool = False  # by finite differences of the whole model
    has_default_step: bool = False  # some finite differences have a step that nobody chose
    differenced: tuple[str, ...] = ()  # the parts that take their own
    coloured: tuple[str, ...] = ()  # those that fix a sparsity pattern from the first derivatives


@dataclass(eq=False)
class Evaluation:
    """One converged analysis."""

    x: Array
    values: Array  # objectives, then constraints
    jacobian: Matrix | None = None
    state: Any = None  # what the model needs to come back to this design, while there is room for it
    is_interpolated: bool = False  # its Jacobian is not the model's, but a blend of those of other designs

    @property
    def key(self) -> bytes:
        return self.x.tobytes()


class EvaluationFailed(Exception):
    """The model gave no usable result at a design. The search steps back and goes on."""


class Stopped(Exception):
    """A budget ran out, or the run was asked to end."""


class Model(Protocol):
    analyses: int
    gradients: int
    slope_sources: SlopeSources

    def analyse(self, x: Array) -> Evaluation:
        """The result may be for a design just inside a bound on which the model is singular."""

    def differentiate(
        self, evaluation: Evaluation, stencil: Array | None = None, insist: bool = False
    ) -> Evaluation:
        """An evaluation with its Jacobian, at the same design or just inside a singular bound.

        With a `stencil` of offsets, the Jacobian comes from differences over them, and not from the model.
        To `insist` is to take differences where the model's own derivatives fail.
        """

    def forget_slopes(self, evaluation: Evaluation) -> None:
        """Have its Jacobian taken anew when it is next asked for."""

    def budget_spent(self) -> float:
        """The share of the tightest budget that is used up, or 0 without a budget."""
