"""The user's model as something to run, differentiate, save and restore."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from openmdao.core.total_jac import _TotalJacInfo

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import EvaluationFailed
from openmdao_pp.runtime.failures import Singular, Watch
from openmdao_pp.runtime.identity import digest
from openmdao_pp.runtime.lockstep import Lockstep, overriding
from openmdao_pp.runtime.variables import Variables, split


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
        self.lockstep = Lockstep(self.model)
        self._watch = Watch(self.model, self.lockstep)
        self._discrete = [
            values for values in (self.model._discrete_inputs, self.model._discrete_outputs) if values
        ]
        self._linear_rows: Array | None = None
        self._runs = 0
        self.approximates = bool(self.model._owns_approx_jac)
        self.perturbed_analyses = 0  # those of the last Jacobian, under approx_totals
        self.state_bytes = max(self.lockstep.gather(sum(vector.asarray().nbytes for vector in self._vectors)))
        self._units = variables.unit_factors()

    @property
    def state_layout(self) -> str:
        """Equal for two models whose states can be exchanged through a file, and empty if they cannot."""
        if self.lockstep.comm.size > 1 or self._discrete:
            return ""
        metas = [self.model._var_abs2meta[kind] for kind in ("input", "output")]
        return digest(
            repr(
                [(name, int(meta["size"]), meta["units"]) for part in metas for name, meta in part.items()]
            ).encode()
        )

    @property
    def analyses_per_gradient(self) -> int:
        """The most analyses that the next Jacobian takes, under approx_totals."""
        if not self.approximates:
            return 0
        coloring, columns = self._driver._coloring_info, self._units.shape[1]
        if coloring.coloring is not None:
            columns = coloring.coloring.total_solves()
        elif coloring.dynamic and self._driver._total_jac is None:
            columns *= 1 + coloring.num_full_jacs
        return columns * (1 + (self.model._owns_approx_jac_meta.get("form") == "central"))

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
            with self._running(part):
                self.model.run_solve_nonlinear()

    def analyse(self, x: Array) -> Array:
        self._variables.set_design(x)
        debugs = bool(self._driver.options["debug_print"])  # OpenMDAO would flush even a lost terminal
        if debugs:
            self._driver._pre_run_model_debug_print()
        with self._running("iter"):
            self.model.run_solve_nonlinear()
        if debugs:
            self._driver._post_run_model_debug_print()
        return self._finite(self._variables.read_responses(), "")

    def differentiate(self) -> Array:
        """The Jacobian at the design analysed last, in declared units."""
        try:
            return self._jacobian()
        except EvaluationFailed:
            coloring = self._driver._coloring_info
            if self._linear_rows is None and coloring.dynamic:  # it was read from derivatives that failed
                coloring.coloring = self._driver._total_jac = None
            raise

    def _jacobian(self) -> Array:
        driver, jacobian = self._driver, np.empty(self._units.shape)
        # Finite differences give every row for the price of one.
        linear = self._variables.is_linear & (not self.approximates)
        names = [item.name for item in self._variables.responses]
        constant = [name for name, rows in split(self._variables.responses, linear).items() if rows.all()]
        with self._counting(), self._running("iter"):
            if self._linear_rows is not None:
                jacobian[linear] = self._linear_rows
            elif constant:
                jacobian[linear] = self._totals(constant).compute_totals()
            if driver._total_jac is None:
                varying = [name for name in names if name not in constant]
                self._problem.get_total_coloring(driver._coloring_info, of=varying, run_model=False)
                driver._total_jac = self._totals(varying)
            jacobian[~linear] = driver._total_jac.compute_totals()
        converted = self._finite(jacobian * self._units, "the derivatives of ")
        self._linear_rows = jacobian[linear]
        return converted

    @contextmanager
    def _counting(self) -> Iterator[None]:
        """OpenMDAO keeps no count of the runs that it makes for finite differences."""
        run, count = self.model.run_solve_nonlinear, 0

        def counted() -> None:
            nonlocal count
            count += 1
            run()

        try:
            with overriding(self.model, "run_solve_nonlinear", counted):
                yield
        finally:
            self.perturbed_analyses = sum(self.lockstep.gather(count)) // self.model.comm.size

    def _totals(self, of: list[str]) -> Any:
        """Derivatives in the model's units. OpenMDAO would convert only some lists of responses."""
        driver = self._driver
        totals = _TotalJacInfo(
            self._problem,
            of,
            list(driver._designvars),
            "array",
            approx=self.approximates,
            debug_print="totals" in driver.options["debug_print"],
            driver_scaling=False,
        )
        totals._resp_unit_scalers, totals._desvar_unit_scalers = {}, {}
        return totals

    def record_derivatives(self) -> None:
        """Record the last Jacobian as other drivers do: in declared units, and scaled."""
        driver, totals = self._driver, self._driver._total_jac
        totals.J *= (
            self._units if len(totals.J) == len(self._units) else self._units[~self._variables.is_linear]
        )
        driver._autoscaler.apply_jac_scaling(totals.J_dict)
        driver.record_derivatives()

    def _finite(self, values: Array, prefix: str) -> Array:
        if not np.isfinite(values).all():
            parts = split(self._variables.responses, values.T)
            names = [name for name, part in parts.items() if not np.isfinite(part).all()]
            raise Singular(f"NaN or infinity in {prefix}{', '.join(map(repr, names))}")
        return values

    @contextmanager
    def _running(self, part: str) -> Iterator[None]:
        """The cases of the model's own recorders get distinct names that belong to no driver case."""
        self._runs += 1
        with (
            self._watch.watching(),
            self.labelled("PPAnalysis", self._runs - 1),
            self.model._relevance.nonlinear_active(part),
        ):
            yield

    @contextmanager
    def labelled(self, name: str, number: int) -> Iterator[None]:
        """Name the cases that are recorded meanwhile."""
        names = self._driver._recording_iter
        depth = len(names.stack)
        names.push((name, number))
        try:
            yield
        finally:
            while len(names.stack) > depth:
                names.pop()
