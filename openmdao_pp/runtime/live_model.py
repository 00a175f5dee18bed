"""The user's model as something to run, differentiate, save and restore."""

import copy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.total_jac import _TotalJacInfo

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.model import EvaluationFailed
from openmdao_pp.runtime.variables import Variables, split

SETTLED = 1e-8  # a solver that gives up with residuals this small beside its states has converged


@dataclass
class State:
    """A converged model: its inputs, outputs and residuals end to end, and its discrete variables."""

    vectors: Array
    discrete: list[dict[str, Any]]

    def __bool__(self) -> bool:
        return self.vectors.size > 0

    def release(self) -> None:
        self.vectors, self.discrete = np.zeros(0), []


class LiveModel:
    """Every kind of numerical failure comes out of here as EvaluationFailed."""

    def __init__(self, driver: Any, variables: Variables) -> None:
        self._driver, self._variables = driver, variables
        self._problem = driver._problem()
        self.model = self._problem.model
        self._vectors = self.model.get_nonlinear_vectors()
        self._solvers = list(_outermost_solvers(self.model))
        self._discrete = [
            values for values in (self.model._discrete_inputs, self.model._discrete_outputs) if values
        ]
        self._linear_rows: Array | None = None
        self._runs = 0
        self.state_bytes = sum(vector.asarray().nbytes for vector in self._vectors)
        self.has_discrete = bool(self._discrete)

    def save(self) -> State:
        return State(
            np.concatenate([vector.asarray().real for vector in self._vectors]),
            [copy.deepcopy(dict(values.items())) for values in self._discrete],
        )

    def restore(self, state: State) -> None:
        start = 0
        for vector in self._vectors:
            vector.set_val(state.vectors[start : start + len(vector)])
            start += len(vector)
        for values, saved in zip(self._discrete, state.discrete):
            for name, value in copy.deepcopy(saved).items():
                values[name] = value

    def run_part(self, part: str) -> None:
        """Run the components that come before ("pre") or after ("post") those that the search needs."""
        if getattr(self.model, f"_{part}_components"):
            with self._failures(), self._numbered(), self.model._relevance.nonlinear_active(part):
                self.model.run_solve_nonlinear()

    def analyse(self, x: Array) -> Array:
        self._variables.set_design(x)
        self._driver._pre_run_model_debug_print()
        with self._failures(), self._numbered(), self.model._relevance.nonlinear_active("iter"):
            self.model.run_solve_nonlinear()
        self._driver._post_run_model_debug_print()
        return self._finite(self._variables.read_responses(), "")

    def differentiate(self) -> Array:
        """The Jacobian at the design analysed last, in declared units."""
        driver, linear = self._driver, self._variables.is_linear
        with self._failures(), self.model._relevance.nonlinear_active("iter"):
            if driver._total_jac is None:
                self._prepare_totals()
            jacobian = np.empty((linear.size, driver._total_jac.J.shape[1]))
            jacobian[~linear] = driver._total_jac.compute_totals()
        if self._linear_rows is not None:
            jacobian[linear] = self._linear_rows
        return self._finite(jacobian, "the derivatives of ")

    def _prepare_totals(self) -> None:
        """Linear constraints are differentiated once, here; the rest keep the driver's coloring."""
        driver, variables, problem = self._driver, self._variables, self._problem
        options = {"approx": self.model._owns_approx_jac, "driver_scaling": False}
        wrt = list(driver._designvars)
        if linear := [name for name, meta in driver._cons.items() if meta["linear"]]:
            driver._total_jac_linear = totals = _TotalJacInfo(problem, linear, wrt, "array", **options)
            rows = totals.compute_totals().copy()
            if not (totals._resp_unit_scalers or totals._desvar_unit_scalers):
                # OpenMDAO converts units only for the driver's own list of responses.
                rows *= variables.unit_factors(variables.responses)[variables.is_linear, None]
                rows /= variables.unit_factors(variables.design)
            self._linear_rows = rows
        problem.get_total_coloring(driver._coloring_info, run_model=False)
        driver._total_jac = _TotalJacInfo(
            problem,
            driver._get_ordered_nl_responses(),
            wrt,
            "array",
            debug_print="totals" in driver.options["debug_print"],
            **options,
        )

    def _finite(self, values: Array, prefix: str) -> Array:
        if not np.isfinite(values).all():
            parts = split(self._variables.responses, values.T)
            names = [name for name, part in parts.items() if not np.isfinite(part).all()]
            raise EvaluationFailed(f"NaN or infinity in {prefix}{', '.join(map(repr, names))}")
        return values

    @contextmanager
    def _numbered(self) -> Iterator[None]:
        """Give the cases of the model's own recorders distinct names that belong to no driver case."""
        stack = self._driver._recording_iter
        stack.push(("PPAnalysis", self._runs))
        self._runs += 1
        try:
            yield
        finally:
            stack.pop()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        reasons: list[str] = []
        for solver in self._solvers:
            solver.report_failure = _listener(solver, reasons)
        try:
            yield
        except om.AnalysisError as error:
            reasons.append(str(error).strip() or "AnalysisError")
        except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
            if not _raised_by_linear_algebra(error):
                raise
            reasons.append(str(error).strip())
        finally:
            for solver in self._solvers:
                del solver.report_failure
        if self.model.comm.size > 1:
            reasons = [reason for part in self.model.comm.allgather(reasons) for reason in part]
        if reasons:
            raise EvaluationFailed(reasons[0].splitlines()[0])


def _outermost_solvers(system: Any) -> Iterator[Any]:
    """An inner solver may rightly stop early while an outer one converges the whole."""
    solver = system._nonlinear_solver
    if solver is not None and "err_on_non_converge" in solver.options:
        yield solver
    else:
        for child in system._subsystems_myproc:
            yield from _outermost_solvers(child)


def _listener(solver: Any, reasons: list[str]) -> Any:
    """By default a solver only prints that it failed. This takes note as well."""
    report = solver.report_failure

    def report_failure(message: str) -> None:
        system = solver._system()
        residuals, outputs = system._residuals.asarray(), system._outputs.asarray()
        if not (np.abs(residuals) <= SETTLED * np.maximum(np.abs(outputs), 1.0)).all():
            reasons.append(message)
        report(message)

    return report_failure


def _raised_by_linear_algebra(error: Exception) -> bool:
    """A diverging Newton solver ends in a singular or non-finite matrix, which is no AnalysisError."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    while modules and modules[-1].startswith(("scipy.", "numpy.")):
        modules.pop()
    return (
        bool(modules)
        and modules[-1] == "openmdao.solvers.linear.direct"
        and any(word in str(error).lower() for word in ("singular", "nan", "rank"))
    )
