"""The nested Problem: model → cone transform → class functions → aggregate, under a ScipyOptimizeDriver."""

import io
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import openmdao.api as om
from openmdao.utils.mpi import MPI, FakeComm

from openmdao_pp.components import AggregateComp, ConeClassComp, ConeTransformComp
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import dense
from openmdao_pp.method.physical.scalarisation import Scalarisation, Terms
from openmdao_pp.method.sqp.nested import Halt, NestedProblem
from openmdao_pp.runtime.model import internals

GRADIENT_FREE = ("COBYLA", "COBYQA")
# The variables of a subproblem are scaled so that its solution lies about one unit from its start.
SETTINGS: dict[str, dict[str, Any]] = {
    "SLSQP": {},
    "trust-constr": {"initial_barrier_parameter": 1e-3, "initial_barrier_tolerance": 1e-3},
    "COBYLA": {"rhobeg": 0.5},
    "COBYQA": {"initial_tr_radius": 0.5},
    "IPOPT": {"mu_strategy": "monotone", "mu_init": 1e-3, "limited_memory_max_history": 20},
    "SNOPT": {"Major feasibility tolerance": 1e-8},
    "PSQP": {"TOLC": 1e-8},
    "CONMIN": {},
    "NLPQLP": {},
    "ParOpt": {},
}
# Those that run under pyOptSparse, with their own names for the options `tol` and `maxiter`.
PYOPTSPARSE = {
    "IPOPT": ("tol", "max_iter"),
    "SNOPT": ("Major optimality tolerance", "Major iterations limit"),
    "PSQP": ("TOLG", "MIT"),
    "CONMIN": ("DABFUN", "ITMAX"),
    "NLPQLP": ("accuracy", "maxIt"),
    "ParOpt": ("abs_res_tol", "max_major_iters"),
}


class Goal(Protocol):
    """The objective is gain · (scalarisation - datum)."""

    scalarisation: Scalarisation
    gain: float
    datum: float
    limit_scale: Array


@dataclass(frozen=True)
class Shape:
    variables: int
    criteria: int
    inequalities: int  # with the bounds, each ≥ 0
    equalities: int


class _Solve:
    """The subproblem in hand, shared by the components.

    Bounds become inequalities, as one Problem serves many subproblems. Redundant equalities would stop SLSQP.
    """

    def __init__(self, nested: NestedProblem) -> None:
        self.nested, self.stdout, form = nested, sys.stdout, nested.form
        self.error: BaseException | None = None
        self._floors, self._ceilings = np.isfinite(nested.lower), np.isfinite(nested.upper)
        self._equal = np.setdiff1d(np.r_[form.equalities], form.size + nested.redundant)
        count = np.r_[form.inequalities].size + int(self._floors.sum() + self._ceilings.sum())
        self.shape = Shape(nested.z.size, form.size, count, self._equal.size)

    def values(self, z: Array) -> Array:
        return self._stacked(self.nested.respond(z), z - self.nested.lower, self.nested.upper - z)

    def slopes(self, z: Array) -> Array:
        return self._stacked(dense(self.nested.derive(z)), np.eye(z.size), -np.eye(z.size))

    def _stacked(self, responses: Array, above_floor: Array, under_ceiling: Array) -> Array:
        form, bounds = self.nested.form, (above_floor[self._floors], under_ceiling[self._ceilings])
        return np.concatenate(
            [responses[: form.size], -responses[form.inequalities], *bounds, responses[self._equal]]
        )

    def ask(self, question: Callable[[Array], Array], z: Array) -> Array:
        """The user's model prints as usual, and its exceptions pass the nested Problem untouched."""
        try:
            with redirect_stdout(self.stdout):
                return question(z.copy())
        except Exception as error:
            self.error = error
            raise Halt from None


class ModelComp(om.ExplicitComponent):
    """The user's model in the subproblem's own variables `z`."""

    solve: _Solve

    def initialize(self) -> None:
        self.options.declare("shape", types=Shape, recordable=False)

    def setup(self) -> None:
        shape = self.options["shape"]
        self.add_input("z", np.zeros(shape.variables))
        sizes = {
            "criteria": shape.criteria,
            "inequalities": shape.inequalities,
            "equalities": shape.equalities,
        }
        ends = np.cumsum(list(sizes.values()))
        self._rows = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends) if size}
        for name in self._rows:
            self.add_output(name, np.zeros(sizes[name]))
        self.declare_partials("*", "z")

    def compute(self, inputs: Any, outputs: Any) -> None:
        values = self.solve.ask(self.solve.values, inputs["z"])
        for name, rows in self._rows.items():
            outputs[name] = values[rows]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        jacobian = self.solve.ask(self.solve.slopes, inputs["z"])
        for name, rows in self._rows.items():
            partials[name, "z"] = jacobian[rows]


class GoalComp(om.ExplicitComponent):
    """The scaled objective, and the room left under the transformed pseudo-preferences (eq. 6, 42)."""

    terms: Goal

    def initialize(self) -> None:
        self.options.declare("size", types=int)

    def setup(self) -> None:
        diagonal = np.arange(self.options["size"])
        self.add_input("aggregate")
        self.add_input("coordinates", np.zeros(diagonal.size))
        self.add_output("objective")
        self.add_output("room", np.zeros(diagonal.size))
        self.declare_partials("objective", "*")
        self.declare_partials("room", "coordinates", rows=diagonal, cols=diagonal)

    def compute(self, inputs: Any, outputs: Any) -> None:
        terms, t = self.terms, inputs["coordinates"]
        goal = terms.scalarisation
        value = inputs["aggregate"] if goal.classes else goal.weights @ t
        outputs["objective"] = terms.gain * (value - terms.datum)
        outputs["room"] = np.where(np.isfinite(goal.limits), (goal.limits - t) * terms.limit_scale, 1.0)

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        terms = self.terms
        goal = terms.scalarisation
        partials["objective", "aggregate"] = terms.gain * bool(goal.classes)
        partials["objective", "coordinates"] = terms.gain * goal.weights
        partials["room", "coordinates"] = -terms.limit_scale * np.isfinite(goal.limits)


def goal_problem(user_model: Any, size: int) -> Any:
    """A Problem that leads from the `criteria` of a component to the objective. It is not yet set up."""
    problem = internals.unlisted_problem(
        name="pp_subproblem",
        reports=False,
        comm=MPI.COMM_SELF if MPI else FakeComm(),
        group_by_pre_opt_post=False,
    )
    for name, component in (
        ("model", user_model),
        ("cone", ConeTransformComp(size=size)),
        ("classes", ConeClassComp(size=size)),
        ("sum", AggregateComp(size=size)),
        ("goal", GoalComp(size=size)),
    ):
        problem.model.add_subsystem(name, component, promotes=["*"])
    problem.model.add_objective("objective")
    return problem


def pose(model: Any, goal: Goal) -> None:
    model.goal.terms = goal
    model.cone.scalarisation = model.classes.scalarisation = goal.scalarisation


def goal_slopes(model: Any, criteria: Array) -> tuple[Array, Array]:
    """The slopes of the objective and of the room, from those of the criteria."""
    partials: dict[tuple[str, str], Any] = {}
    for component in (model.cone, model.classes, model.sum, model.goal):
        component.compute_partials(internals.input_vector(component), partials)
    coordinates = partials["coordinates", "criteria"] @ criteria
    weights = partials["objective", "coordinates"] + (
        partials["objective", "aggregate"]
        * partials["aggregate", "log_class_values"]
        * partials["log_class_values", "coordinates"]
    )
    return weights @ coordinates, partials["room", "coordinates"][:, None] * coordinates


@dataclass
class _Unscaled:
    """Implements Goal."""

    scalarisation: Scalarisation
    limit_scale: Array
    gain: float = 1.0
    datum: float = 0.0


class NestedComponents:
    """Implements method.sqp.subproblem.Components: the nested Problem, run from given criteria."""

    def __init__(self, size: int) -> None:
        self._problem, self._identity = (
            goal_problem(om.IndepVarComp("criteria", np.zeros(size)), size),
            np.eye(size),
        )
        self._problem.setup().final_setup()

    def __call__(self, scalarisation: Scalarisation, f: Array) -> Terms:
        model, limited = self._problem.model, np.isfinite(scalarisation.limits)
        outputs = model.get_nonlinear_vectors()[1]
        pose(model, _Unscaled(scalarisation, np.ones(f.size)))
        outputs["criteria"] = f
        model.run_solve_nonlinear()
        gradient, room_slopes = goal_slopes(model, self._identity)
        return Terms(gradient, outputs["room"][limited], -room_slopes[limited])


class ChainDriver(internals.OwnTotalsDriver):
    """Multiplies the components' partials out, where OpenMDAO would make a linear solve for each row."""

    def totals(self, model: Any) -> Array:
        partials: dict[tuple[str, str], Any] = {}
        model.model.compute_partials(internals.input_vector(model.model), partials)
        constraints = [
            partials[name, "z"] for name in ("inequalities", "equalities") if (name, "z") in partials
        ]
        return np.vstack([*goal_slopes(model, partials["criteria", "z"]), *constraints])


class NestedOptimizer:
    """Implements method.sqp.nested.Optimizer."""

    def __init__(self, optimizer: str, tol: float | None, maxiter: int, opt_settings: dict[str, Any]) -> None:
        internals.require_optimizer(optimizer)
        tol = tol or (1e-10 if optimizer == "SLSQP" else 1e-4)
        self._options = {"optimizer": optimizer, "tol": float(tol), "maxiter": int(maxiter)}
        self._settings = {**SETTINGS[optimizer], **opt_settings}
        self.uses_gradients = optimizer not in GRADIENT_FREE
        self._problems: dict[Shape, Any] = {}

    def minimize(self, problem: NestedProblem) -> str:
        solve = _Solve(problem)
        driver = self._posed(solve).driver
        driver.opt_settings = dict(self._settings)
        try:
            # ScipyOptimizeDriver prints its failures even with disp=False.
            with redirect_stdout(io.StringIO()), warnings.catch_warnings():
                warnings.filterwarnings("ignore", module=r"scipy\.(optimize|_lib)", category=UserWarning)
                warnings.filterwarnings("ignore", module=r"scipy\.(optimize|_lib)", category=RuntimeWarning)
                driver.run()
        except Halt:
            if solve.error is None:
                return ""
        if solve.error is not None:
            raise solve.error
        z, verdict = driver.outcome()
        problem.finish(z)
        return verdict

    def _posed(self, solve: _Solve) -> Any:
        if solve.shape not in self._problems:
            self._problems[solve.shape] = self._build(solve.shape)
        problem = self._problems[solve.shape]
        problem.model.model.solve = solve
        pose(problem.model, solve.nested)
        problem.set_val("z", solve.nested.z)
        problem.driver.forget_gradients()
        return problem

    def _build(self, shape: Shape) -> Any:
        problem = goal_problem(ModelComp(shape=shape), shape.criteria)
        model, size = problem.model, shape.criteria
        model.add_design_var("z")
        self._constrain(model, "room", size, lower=0.0)
        self._constrain(model, "inequalities", shape.inequalities, lower=0.0)
        # COBYLA and COBYQA take no equalities through ScipyOptimizeDriver.
        level = {"equals": 0.0} if self.uses_gradients else {"lower": 0.0, "upper": 0.0}
        self._constrain(model, "equalities", shape.equalities, **level)
        problem.driver = ChainDriver(
            disp=False, singular_jac_behavior="ignore", invalid_desvar_behavior="ignore", **self._options
        )
        problem.setup()
        problem.final_setup()
        return problem

    def _constrain(self, model: Any, name: str, size: int, **bounds: float) -> None:
        if self._options["optimizer"] in ("trust-constr", "COBYQA"):
            # For these, ScipyOptimizeDriver enforces only the last element of a vector constraint.
            for index in range(size):
                model.add_constraint(name, indices=[index], alias=f"{name}_{index}", **bounds)
        elif size:
            model.add_constraint(name, **bounds)
