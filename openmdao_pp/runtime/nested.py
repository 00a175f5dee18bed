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
from openmdao_pp.method.physical.scalarisation import Scalarisation
from openmdao_pp.method.subproblem.nested_run import Halt, Oracle
from openmdao_pp.method.subproblem.preconditioner import Shape
from openmdao_pp.runtime import internals

GRADIENT_FREE = ("COBYLA", "COBYQA")
# The variables of a subproblem are scaled so that its solution lies about one unit from its start.
SETTINGS: dict[str, dict[str, Any]] = {
    "SLSQP": {},
    "trust-constr": {"initial_barrier_parameter": 1e-3, "initial_barrier_tolerance": 1e-3},
    "COBYLA": {"rhobeg": 0.5},
    "COBYQA": {"initial_tr_radius": 0.5},
    "IPOPT": {
        "file_print_level": 0,
        "mu_strategy": "monotone",
        "mu_init": 1e-3,
        "limited_memory_max_history": 20,
    },
    "SNOPT": {"iPrint": 0, "iSumm": 0, "Major feasibility tolerance": 1e-8},
    "PSQP": {"IPRINT": 0, "TOLC": 1e-8},
    "CONMIN": {"IPRINT": 0},
    "NLPQLP": {"iPrint": 0},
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


@dataclass
class _Solve:
    """The subproblem in hand, shared by the components."""

    oracle: Oracle
    stdout: Any
    error: BaseException | None = None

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
        sizes = {"criteria": shape.criteria, "margins": shape.margins, "balances": shape.balances}
        ends = np.cumsum(list(sizes.values()))
        self._rows = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends) if size}
        for name in self._rows:
            self.add_output(name, np.zeros(sizes[name]))
        self.declare_partials("*", "z")

    def compute(self, inputs: Any, outputs: Any) -> None:
        values = self.solve.ask(self.solve.oracle.respond, inputs["z"])
        for name, rows in self._rows.items():
            outputs[name] = values[rows]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        jacobian = self.solve.ask(self.solve.oracle.derive, inputs["z"])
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


class ChainDriver(internals.OwnTotalsDriver):
    """Multiplies the components' partials out, where OpenMDAO would make a linear solve for each row."""

    def totals(self, model: Any) -> Array:
        partials: dict[tuple[str, str], Any] = {}
        model.model.compute_partials(internals.input_vector(model.model), partials)
        constraints = [partials[name, "z"] for name in ("margins", "balances") if (name, "z") in partials]
        return np.vstack([*goal_slopes(model, partials["criteria", "z"]), *constraints])


class NestedOptimizer:
    """Implements method.subproblem.nested_run.Optimizer."""

    def __init__(self, optimizer: str, tol: float | None, maxiter: int, opt_settings: dict[str, Any]) -> None:
        internals.require_optimizer(optimizer)
        tol = tol or (1e-10 if optimizer == "SLSQP" else 1e-4)
        self._options = {"optimizer": optimizer, "tol": float(tol), "maxiter": int(maxiter)}
        self._settings = {**SETTINGS[optimizer], **opt_settings}
        self.uses_gradients = optimizer not in GRADIENT_FREE
        self.takes_newton_steps = optimizer == "SLSQP"
        self._problems: dict[Shape, Any] = {}

    def minimize(self, oracle: Oracle) -> tuple[Array, str]:
        problem, solve = self.prepare(oracle)
        problem.driver.opt_settings = dict(self._settings)
        try:
            # ScipyOptimizeDriver prints its failures even with disp=False.
            with redirect_stdout(io.StringIO()), warnings.catch_warnings():
                warnings.filterwarnings("ignore", module=r"scipy\.(optimize|_lib)", category=UserWarning)
                warnings.filterwarnings("ignore", module=r"scipy\.(optimize|_lib)", category=RuntimeWarning)
                problem.driver.run()
        except Halt:
            if solve.error is None:
                raise
        if solve.error is not None:
            raise solve.error
        return problem.driver.outcome()

    def prepare(self, oracle: Oracle) -> tuple[Any, _Solve]:
        shape = oracle.preconditioner.shape
        if shape not in self._problems:
            self._problems[shape] = self._build(shape)
        problem, solve = self._problems[shape], _Solve(oracle, sys.stdout)
        model = problem.model
        model.model.solve = solve
        pose(model, oracle.preconditioner)
        problem.set_val("z", np.zeros(shape.variables))
        problem.driver.forget_gradients()
        return problem, solve

    def _build(self, shape: Shape) -> Any:
        problem = goal_problem(ModelComp(shape=shape), shape.criteria)
        model, size = problem.model, shape.criteria
        model.add_design_var("z")
        self._constrain(model, "room", size, lower=0.0)
        self._constrain(model, "margins", shape.margins, lower=0.0)
        # COBYLA and COBYQA take no equalities through ScipyOptimizeDriver.
        level = {"equals": 0.0} if self.uses_gradients else {"lower": 0.0, "upper": 0.0}
        self._constrain(model, "balances", shape.balances, **level)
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
