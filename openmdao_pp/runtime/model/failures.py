"""Telling a numerical failure, which the search steps back from, from an exception that ends the run."""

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
from openmdao_pp.runtime.model.convergence import Convergence, summary
from openmdao_pp.runtime.model.lockstep import Lockstep

FAILURES_KEPT = 100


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
    if isinstance(error, (ValueError, RuntimeError)) and _raised_by_direct_solver(error):
        return Singular(summary(error))
    return error


def _raised_by_direct_solver(error: Exception) -> bool:
    """A diverging Newton solver ends in a singular or non-finite matrix, which is no AnalysisError.

    DirectSolver raises its own error while it handles SciPy's, or else lets SciPy's pass.
    """
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    own = [name for name in modules if not name.startswith(("scipy.", "numpy."))]
    return own[-1:] == ["openmdao.solvers.linear.direct"] and bool(own != modules or error.__context__)
