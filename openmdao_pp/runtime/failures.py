"""Telling a numerical failure, which the search steps back from, from an exception that ends the run."""

import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import openmdao.api as om

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import EvaluationFailed
from openmdao_pp.runtime.lockstep import Lockstep, overriding

FAILURES_KEPT = 100
SETTLED = 1e-8  # a solver that gives up with residuals this small beside its states has converged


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


class Watch:
    """Every kind of numerical failure comes out of `watching` as EvaluationFailed, on all processes."""

    def __init__(self, model: Any, lockstep: Lockstep) -> None:
        self._model, self._lockstep = model, lockstep
        self._solvers = list(_outermost_solvers(model))

    @contextmanager
    def watching(self) -> Iterator[None]:
        unconverged: list[BaseException] = []
        raised: list[BaseException] = []
        with ExitStack() as stack:
            for solver in self._solvers:
                stack.enter_context(_listening(solver, unconverged))
            with self._lockstep.holding(raised):
                yield
        if raised:  # OpenMDAO does not unwind these when an exception passes through it
            self._model._clear_iprint()
            self._model._problem_meta.update(seed_vars=None, parallel_deriv_color=None)
        self._lockstep.raise_together(next(iter([*map(_classify, raised), *unconverged]), None))


def _classify(error: BaseException) -> BaseException:
    summary = (str(error).strip() or type(error).__name__).splitlines()[0]
    if isinstance(error, om.AnalysisError):
        return (Singular if isinstance(error.__context__, ArithmeticError) else EvaluationFailed)(summary)
    if isinstance(error, (ValueError, RuntimeError)) and _raised_by_direct_solver(error):
        return Singular(summary)
    return error


def _raised_by_direct_solver(error: Exception) -> bool:
    """A diverging Newton solver ends in a singular or non-finite matrix, which is no AnalysisError.

    DirectSolver raises its own error while it handles SciPy's, or else lets SciPy's pass.
    """
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    own = [name for name in modules if not name.startswith(("scipy.", "numpy."))]
    return own[-1:] == ["openmdao.solvers.linear.direct"] and bool(own != modules or error.__context__)


def _outermost_solvers(system: Any) -> Iterator[Any]:
    """An inner solver may rightly stop early while an outer one converges the whole."""
    solver = system._nonlinear_solver
    if solver is not None and "err_on_non_converge" in solver.options:
        yield solver
    else:
        for child in system._subsystems_myproc:
            yield from _outermost_solvers(child)


@contextmanager
def _listening(solver: Any, failures: list[BaseException]) -> Iterator[None]:
    """By default a solver only prints that it failed. This takes note as well."""
    solve, report, system = solver.solve, solver.report_failure, solver._system()
    size_before = 0.0

    def measured_solve() -> None:
        nonlocal size_before
        size_before = np.abs(system._outputs.asarray()).max(initial=0.0)
        solve()

    def report_failure(message: str) -> None:
        residuals, outputs = system._residuals.asarray().real, system._outputs.asarray().real
        # Any residual is small beside states that have run away, so their growth does not count.
        sizes = np.clip(np.abs(outputs), 1.0, max(size_before, solver._norm0, 1.0))
        if not np.isfinite(residuals).all():
            failures.append(Singular(message))
        elif not (np.abs(residuals) <= SETTLED * sizes).all():
            failures.append(EvaluationFailed(message))
        report(message)

    with overriding(solver, "solve", measured_solve), overriding(solver, "report_failure", report_failure):
        yield
