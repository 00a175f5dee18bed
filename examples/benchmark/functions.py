"""A Problem as plain functions for the peers: in the driver's scaling, with no design evaluated twice."""

from typing import Any

import numpy as np
import openmdao.api as om
from scipy import optimize

from benchmark.declarations import UNBOUNDED, Meta, elementwise, get_design, set_design

FEASIBILITY = 1e-4
MOST_ITERATIONS = 300
FAILED = 1e6  # every response of a failed analysis, which makes a line search step back


class Functions:
    """The rows of `values` are the objectives, then constraints that are all `≤ 0` or `= 0`.

    With `equal_widths`, each bounded variable is scaled by the width of its bounds instead of its scaler.
    """

    def __init__(self, problem: om.Problem, equal_widths: bool = False) -> None:
        problem.final_setup()
        self._problem, self._driver = problem, problem.driver
        self._design = problem.model.get_design_vars()
        lower, upper = elementwise(self._design, "lower", -np.inf), elementwise(self._design, "upper", np.inf)
        self._declared = elementwise(self._design, "total_scaler", 1.0)
        by_width = equal_widths & (upper - lower < UNBOUNDED)
        self.scalers = np.where(by_width, 1 / (upper - lower), self._declared)
        self.lower, self.upper = lower * self.scalers, upper * self.scalers
        start = [get_design(problem, name, meta) for name, meta in self._design.items()]
        self.start = np.concatenate(start) * self.scalers
        objectives, constraints = problem.model.get_objectives(), problem.model.get_constraints()
        self._objective_scalers = elementwise(objectives, "total_scaler", 1.0)
        self.objectives = np.arange(self._objective_scalers.size)
        is_equality, signs, limits = _limits(constraints)
        self._signs = np.r_[np.ones(self.objectives.size), signs]
        self._limits = np.r_[np.zeros(self.objectives.size), limits]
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
            self._jacobians[x.tobytes()] = self._signs[:, None] * totals * (self._declared / self.scalers)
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
        for (name, meta), part in zip(self._design.items(), np.split(self.physical_design(x), ends[:-1])):
            set_design(self._problem, name, meta, part)
        self._loaded = x.tobytes()
        try:
            self._problem.run_model()
        except om.AnalysisError:
            outputs.set_val(converged)
            self._values[self._loaded] = np.full(self._size, FAILED)
        else:
            found = {**self._driver.get_objective_values(), **self._driver.get_constraint_values()}
            scaled = np.concatenate([found[name] for name in self._responses])
            self._values[self._loaded] = self._signs * (scaled - self._limits)


def _limits(constraints: dict[str, Meta]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which rows are equalities, and the sign and scaled limit that make each `≤ 0` or `= 0`."""
    bounds = np.array([elementwise(constraints, key, np.inf) for key in ("equals", "lower", "upper")])
    given = abs(bounds) < UNBOUNDED
    if (given.sum(axis=0) != 1).any():
        raise ValueError("Each constraint of a benchmark model must have exactly one limit.")
    limits = np.where(given, bounds, 0).sum(axis=0) + elementwise(constraints, "total_adder", 0.0)
    return given[0], np.where(given[1], -1.0, 1.0), limits * elementwise(constraints, "total_scaler", 1.0)
