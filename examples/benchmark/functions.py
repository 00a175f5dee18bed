"""A Problem as plain functions for the peers: in the driver's scaling, with no design evaluated twice."""

from typing import Any

import numpy as np
import openmdao.api as om
from scipy import optimize

FEASIBILITY = 1e-4
MOST_ITERATIONS = 300
FAILED = 1e6  # every response of a failed analysis, which makes a line search step back


class Functions:
    """The rows of `values` are the objectives, then constraints that are all `≤ 0` or `= 0`.

    With `equal_widths`, each variable is scaled by the width of its bounds instead of its own scaler.
    """

    def __init__(self, problem: om.Problem, equal_widths: bool = False) -> None:
        problem.final_setup()
        self._problem, self._driver = problem, problem.driver
        self._design = problem.model.get_design_vars()
        lower, upper = (
            _elementwise(self._design, "lower", -np.inf),
            _elementwise(self._design, "upper", np.inf),
        )
        self._declared = _elementwise(self._design, "total_scaler", 1.0)
        self.scalers = 1 / (upper - lower) if equal_widths else self._declared
        self.lower, self.upper = lower * self.scalers, upper * self.scalers
        self.start = np.concatenate([problem.get_val(name) for name in self._design]) * self.scalers
        objectives, constraints = problem.model.get_objectives(), problem.model.get_constraints()
        self._objective_scalers = _elementwise(objectives, "total_scaler", 1.0)
        self.objectives = np.arange(self._objective_scalers.size)
        is_equality = _elementwise(constraints, "equals", np.nan) == 0
        self.equalities = self.objectives.size + np.flatnonzero(is_equality)
        self.inequalities = self.objectives.size + np.flatnonzero(~is_equality)
        self._responses, self._size = [*objectives, *constraints], self.objectives.size + is_equality.size
        self._values: dict[bytes, np.ndarray] = {}
        self._jacobians: dict[bytes, np.ndarray] = {}
        self._loaded = b""

    def values(self, x: np.ndarray) -> np.ndarray:
        if x.tobytes() not in self._values:
            self._analyse(x)
        return self._values[x.tobytes()].copy()

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        if (self.values(x) == FAILED).all():
            return np.zeros((self._size, x.size))
        if x.tobytes() not in self._jacobians:
            if x.tobytes() != self._loaded:
                self._analyse(x)
            totals = self._problem.compute_totals(
                self._responses, list(self._design), return_format="array", driver_scaling=True
            )
            self._jacobians[x.tobytes()] = totals * (self._declared / self.scalers)
        return self._jacobians[x.tobytes()].copy()

    def is_feasible(self, x: np.ndarray) -> bool:
        values = self.values(x)
        excess = np.r_[values[self.inequalities], abs(values[self.equalities])]
        return bool((excess < FEASIBILITY).all() and values[0] != FAILED)

    def physical_design(self, x: np.ndarray) -> np.ndarray:
        return np.clip(x, self.lower, self.upper) / self.scalers

    def physical_objectives(self, x: np.ndarray) -> np.ndarray:
        return self.values(x)[self.objectives] / self._objective_scalers

    def minimize(
        self,
        weights: np.ndarray,
        start: np.ndarray,
        tolerance: float,
        *extra: dict[str, Any],
        iterations: int = MOST_ITERATIONS,
    ) -> optimize.OptimizeResult:
        """SLSQP on a weighted sum of the objectives, under the model's constraints and any `extra` ones."""
        constraints = [
            {
                "type": kind,
                "fun": lambda x, rows=rows: -self.values(x)[rows],
                "jac": lambda x, rows=rows: -self.jacobian(x)[rows],
            }
            for kind, rows in (("eq", self.equalities), ("ineq", self.inequalities))
            if rows.size
        ]
        return optimize.minimize(
            lambda x: weights @ self.values(x)[self.objectives],
            start,
            jac=lambda x: weights @ self.jacobian(x)[self.objectives],
            method="SLSQP",
            bounds=np.c_[self.lower, self.upper],
            constraints=[*constraints, *extra],
            options={"ftol": tolerance, "maxiter": iterations},
        )

    def _analyse(self, x: np.ndarray) -> None:
        outputs = self._problem.model.get_nonlinear_vectors()[1]
        converged = outputs.asarray(copy=True)
        ends = np.cumsum([meta["size"] for meta in self._design.values()])
        for name, part in zip(self._design, np.split(self.physical_design(x), ends[:-1])):
            self._problem.set_val(name, part)
        self._loaded = x.tobytes()
        try:
            self._problem.run_model()
        except om.AnalysisError:
            outputs.set_val(converged)
            self._values[self._loaded] = np.full(self._size, FAILED)
        else:
            found = {**self._driver.get_objective_values(), **self._driver.get_constraint_values()}
            self._values[self._loaded] = np.concatenate([found[name] for name in self._responses])


def _elementwise(variables: dict[str, Any], key: str, default: float) -> np.ndarray:
    parts = [
        np.full(meta["size"], default if meta[key] is None else meta[key]) for meta in variables.values()
    ]
    return np.concatenate([np.zeros(0), *parts])
