"""The nested Problem under a pyOptSparseDriver, with a sparse Jacobian."""

from typing import Any

import numpy as np
import openmdao.api as om
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Sparse, compressed, row_of_entries
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.sqp.nested import Halt, NestedProblem
from openmdao_pp.method.sqp.qp.rows import is_wide
from openmdao_pp.runtime.nested.problem import PYOPTSPARSE, SETTINGS, goal_problem, goal_slopes, pose
from openmdao_pp.runtime.nested.pyoptsparse_checks import Complaints
from openmdao_pp.runtime.nested.pyoptsparse_hooks import HookedDriver
from openmdao_pp.runtime.nested.pyoptsparse_log import Log

TOLERANCE = 1e-8  # the driver's own checks mostly end a run before this is met
# A start that is predicted from its neighbours must not be pushed off its bounds.
WARM_START: dict[str, dict[str, Any]] = {
    "IPOPT": {
        "mu_init": 1e-7,
        **dict.fromkeys(("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"), 1e-8),
        "bound_mult_init_method": "mu-based",
    }
}


def _rows_of(form: StandardForm) -> dict[str, slice]:
    rows = {"criteria": slice(0, form.size), "inequalities": form.inequalities, "equalities": form.equalities}
    return {name: part for name, part in rows.items() if part.stop > part.start}


class _ModelComp(om.ExplicitComponent):
    """The user's model in standard form. Its derivatives go straight to the driver."""

    responses: Array

    def initialize(self) -> None:
        self.options.declare("form", types=StandardForm, recordable=False)

    def setup(self) -> None:
        form = self.options["form"]
        self.add_input("z", np.zeros(form.lower.size))
        for name, rows in _rows_of(form).items():
            self.add_output(name, np.zeros(rows.stop - rows.start))
            self.declare_partials(name, "z", rows=[0], cols=[0])  # only to mark it as relevant

    def compute(self, inputs: Any, outputs: Any) -> None:
        for name, rows in _rows_of(self.options["form"]).items():
            outputs[name] = self.responses[rows]


class _Run(HookedDriver):
    """No exception may cross a compiled optimiser, and only some heed a request to stop.

    So after an exception the optimiser is shown a low, flat and feasible landscape, on which it ends at once.
    """

    def begin(self, problem: Any, subproblem: NestedProblem, pattern: Sparse) -> None:
        self.nested, self.subproblem = problem, subproblem
        self.error: BaseException | None = None
        self.is_asking = self.is_outgrown = False
        self.rows = {name: rows for name, rows in _rows_of(subproblem.form).items() if name != "criteria"}
        self.pattern, self.places = pattern, _places(pattern)
        self.jacobian, problem.model.model.responses = (
            compressed(subproblem.jacobian),
            subproblem.respond(subproblem.z),
        )
        self.declare_sparsity(self.sparse_slopes())

    def has_halted(self) -> bool:
        return self.error is not None

    def interrupt(self) -> None:
        self.error = KeyboardInterrupt()
        if self.is_asking:
            raise self.error

    def ask(self, question: Any, z: Array, last: Any) -> Any:
        try:
            self.is_asking = True
            return last if self.error else question(np.array(z))
        except BaseException as error:
            self.error = error
            return last
        finally:
            self.is_asking = False

    def values(self, z: Array) -> dict[str, Array]:
        model = self.nested.model
        model.model.responses = self.ask(self.subproblem.respond, z, model.model.responses)
        if self.error:
            sizes = {name: rows.stop - rows.start for name, rows in self.rows.items()}
            met = {name: np.zeros(size) for name, size in sizes.items()}
            return {"objective": np.array([-1e10]), "room": np.ones(self.subproblem.form.size), **met}
        model.run_solve_nonlinear()
        return {name: self.nested.get_val(name).copy() for name in ("objective", "room", *self.rows)}

    def slopes(self, z: Array) -> dict[str, dict[str, Any]]:
        jacobian = compressed(self.ask(self.subproblem.derive, z, self.jacobian))
        if np.isin(_places(jacobian), self.places).all():
            self.jacobian = jacobian
        elif not self.error:
            self.error, self.is_outgrown = Halt(), True
        objective, room = goal_slopes(self.nested.model, self.jacobian[: self.subproblem.form.size].toarray())
        return {
            "objective": {"z": objective[None] * (not self.error)},
            "room": {"z": room},
            **self.sparse_slopes(),
        }

    def sparse_slopes(self) -> dict[str, dict[str, Any]]:
        pattern, entries, slopes = self.pattern, np.zeros(self.pattern.nnz), {}
        entries[np.searchsorted(self.places, _places(self.jacobian))] = self.jacobian.data
        for name, rows in self.rows.items():
            part = slice(pattern.indptr[rows.start], pattern.indptr[rows.stop])
            coordinates = [row_of_entries(pattern)[part] - rows.start, pattern.indices[part], entries[part]]
            slopes[name] = {"z": {"coo": coordinates, "shape": [rows.stop - rows.start, pattern.shape[1]]}}
        return slopes


def _places(matrix: Sparse) -> Array:
    return row_of_entries(matrix) * matrix.shape[1] + matrix.indices


class PyOptSparse:
    """Implements method.sqp.nested.Optimizer."""

    uses_gradients = True

    def __init__(
        self, optimizer: str, tol: float | None, maxiter: int, opt_settings: dict[str, Any], log: Log
    ) -> None:
        tolerance, iterations = PYOPTSPARSE[optimizer]
        self._name, self._wishes = optimizer, opt_settings
        self._settings = {**SETTINGS[optimizer], tolerance: float(tol or TOLERANCE), iterations: int(maxiter)}
        self._log, self._complaints = log, Complaints(optimizer)
        self._form: StandardForm | None = None

    def minimize(self, problem: NestedProblem) -> str:
        """The sparsity is that of the Jacobians so far. One with a new entry starts the run again."""
        self._problem = self._build(problem)
        if problem.form is not self._form:
            self._form, self._pattern = problem.form, sparse.csr_array(problem.jacobian.shape, dtype=bool)
        while True:
            self._widen_pattern(compressed(problem.jacobian))
            try:
                return self._run(problem)
            except Halt:
                if not self._problem.driver.is_outgrown:
                    return ""

    def _widen_pattern(self, jacobian: Sparse) -> None:
        """Dense rows are taken whole, and every row has an entry, which pyOptSparse insists on."""
        pattern = self._pattern + sparse.csr_array(
            (np.ones(jacobian.nnz, bool), jacobian.indices, jacobian.indptr), jacobian.shape
        )
        whole = is_wide(pattern) | (np.diff(pattern.indptr) == 0)
        pattern += sparse.csr_array(whole[:, None]) @ sparse.csr_array(np.ones((1, jacobian.shape[1]), bool))
        self._pattern = pattern.sorted_indices()

    def _run(self, subproblem: NestedProblem) -> str:
        problem, driver = self._problem, self._problem.driver
        warm = WARM_START.get(self._name, {}) if subproblem.is_warm else {}
        driver.opt_settings = {**self._settings, **warm, **self._wishes}
        driver.is_outgrown = False
        driver.begin(problem, subproblem, self._pattern)
        pose(problem.model, subproblem)
        problem.set_val("z", subproblem.z)
        with self._log.keeping(driver):
            driver.run()
        if driver.error:
            raise driver.error
        return self._complaints.verdict(driver.pyopt_solution.optInform)

    def _build(self, subproblem: NestedProblem) -> Any:
        form = subproblem.form
        problem = goal_problem(_ModelComp(form=form), form.size)
        model, rows = problem.model, _rows_of(form)
        model.add_design_var(
            "z", lower=np.maximum(subproblem.lower, -1e20), upper=np.minimum(subproblem.upper, 1e20)
        )
        model.add_constraint("room", lower=0.0)
        for name, bound in (("inequalities", "upper"), ("equalities", "equals")):
            if name in rows:
                model.add_constraint(name, **{bound: 0.0})
        problem.driver = _Run(optimizer=self._name, print_results=False, invalid_desvar_behavior="ignore")
        problem.setup()
        problem.final_setup()
        return problem
