"""Telling a numerical failure, which the search steps back from, from an exception that ends the run."""

import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import openmdao.api as om

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import EvaluationFailed
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.convergence import Convergence, is_solver_code, summary
from openmdao_pp.runtime.model.lockstep import Lockstep

FAILURES_KEPT = 100
# What a solver calls on to do its sums. An error in these is the solver's own.
TOOLS = ("numpy.", "scipy.", "petsc4py.", "openmdao.vectors.", "openmdao.utils.", "warnings.")
NUMERICAL = (ArithmeticError, IndexError, RuntimeError, RuntimeWarning, UserWarning, ValueError)
MISUSE = re.compile("not (supported|implement|installed)|too small")  # no other design would mend these
NO_BRACKET = "must have different signs"


@dataclass
class FailureLog:
    """How many evaluations failed, and the design and reason of the first few."""

    count: int = 0
    first: list[tuple[Array, str]] = field(default_factory=list)

    def extend(self, other: "FailureLog") -> None:
        self.count += other.count
        self.first = [*self.first, *other.first][:FAILURES_KEPT]


class Singular(EvaluationFailed):
    """A NaN, an infinity or a singular matrix: what a model gives on a bound where it divides by zero."""


class CutShort(EvaluationFailed):
    """A solver ran out of iterations on its way to an answer, so another run may get there."""


class Watch:
    """Every kind of numerical failure comes out of `watching` as EvaluationFailed, on all processes."""

    def __init__(self, model: Any, lockstep: Lockstep) -> None:
        self._model, self._lockstep = model, lockstep

    @contextmanager
    def watching(self) -> Iterator[None]:
        convergence, handled = Convergence(), sys.exc_info()[1]
        raised: list[BaseException] = []
        with internals.intercepting(convergence), self._lockstep.holding(raised):
            yield
        raised = [_interrupt_behind(error, handled) or _classify(error) for error in raised]
        if raised:
            internals.unwind(self._model)
        lapses = [
            (EvaluationFailed if item.is_finite else Singular)(item.reason) for item in convergence.lapses
        ]
        error = next(iter([*raised, *lapses]), None)
        if type(error) is EvaluationFailed and summary(error) in convergence.cut_short:
            error = CutShort(str(error))
        self._lockstep.raise_together(error)


def _interrupt_behind(error: BaseException | None, handled: BaseException | None) -> BaseException | None:
    """Ctrl-C in one recorder makes the next raise in turn. `handled` dates from before the analysis."""
    while isinstance(error, Exception) and error is not handled:
        error = error.__context__
    return error if isinstance(error, KeyboardInterrupt) and error is not handled else None


def _classify(error: BaseException) -> BaseException:
    if isinstance(error, om.AnalysisError):
        kind = Singular if isinstance(error.__context__, ArithmeticError) else EvaluationFailed
        return kind(summary(error))
    if type(error).__module__.startswith("petsc4py") and error.__cause__:  # it came through a callback
        return _classify(error.__cause__)
    frame = _solver_frame(error)
    if frame is None or not isinstance(error, NUMERICAL) or MISUSE.search(reason := summary(error)):
        return error
    solver = frame.f_locals.get("self")
    if NO_BRACKET in reason:
        return EvaluationFailed(f"{solver.msginfo} has no root between its bounds ({reason})")
    # SciPy's words do not say where they come from, as OpenMDAO's do.
    is_named = isinstance(error, RuntimeError) or not hasattr(solver, "msginfo")
    return Singular(reason if is_named else f"{solver.msginfo}: {reason}")


def _solver_frame(error: BaseException) -> Any:
    """Where one of OpenMDAO's solvers raised the error, unless it came from the user's code that it ran."""
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        module = f"{frame.f_globals.get('__name__', '')}."
        if not module.startswith(TOOLS):
            is_own = is_solver_code(frame) and not module.endswith(".user_defined.")
            return frame if is_own else None
    return None
