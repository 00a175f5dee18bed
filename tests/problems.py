"""Small models whose fronts are known in closed form, and which count their own evaluations.

problem = build(CIRCLE, num_points=9)
problem.run_driver()
assert_on_front(problem.driver.front, CIRCLE, 9)
assert problem.model.formula.analyses < 100
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import openmdao.api as om

from openmdao_pp import PPParetoDriver

LOCAL = "It is locally optimal; num_starts and verify look for a better one."


class Formula(om.ExplicitComponent):
    """Outputs that are complex-safe functions of the vector `x` and the parameter `shift`.

    `shift` is added to f1. `on_compute(x, outputs)` and `on_partials(x, partials)` are called last, so
    that they can raise, or spoil what was computed.
    """

    def __init__(self, study, units=None):
        super().__init__()
        self.study, self.units = study, units or {}
        self.analyses = self.gradients = 0
        self.designs = []
        self.on_compute = self.on_partials = lambda x, results: None

    def setup(self):
        start = np.array(self.study.start, float)
        self.add_input("x", start, units=self.units.get("x"))
        self.add_input("shift", 0.0)
        for name, value in self._evaluate(start).items():
            self.add_output(name, shape=np.size(value), units=self.units.get(name))
        self.declare_partials("*", "x")

    def compute(self, inputs, outputs):
        self.analyses += 1
        x = inputs["x"]
        self.designs.append(x.real.copy())
        for name, value in self._evaluate(x).items():
            outputs[name] = value + inputs["shift"] * (name == "f1")
        self.on_compute(x, outputs)

    def compute_partials(self, inputs, partials):
        self.gradients += 1
        x = inputs["x"]
        if self.study.jacobian:
            with np.errstate(all="ignore"):
                slopes = self.study.jacobian(x)
        else:
            steps = [self._evaluate(x + 1e-30j * direction) for direction in np.eye(x.size)]
            slopes = {
                name: np.column_stack([np.imag(step[name]) / 1e-30 for step in steps]) for name in steps[0]
            }
        for name, slope in slopes.items():
            partials[name, "x"] = slope
        self.on_partials(x, partials)

    def _evaluate(self, x):
        with np.errstate(all="ignore"):
            return self.study.formula(x)


@dataclass(frozen=True)
class Study:
    formula: Callable  # from x to the outputs, by name
    start: tuple
    bounds: dict  # of x, as add_design_var takes them
    distance: Callable  # from the front, for each row of objective values
    utopia: tuple
    nadir: tuple
    constraints: dict = field(default_factory=dict)
    objectives: tuple = ("f1", "f2")
    jacobian: Callable | None = None  # by default, from complex steps


def _from_unit_sphere(centre):
    return lambda f: np.abs(np.linalg.norm(f - centre, axis=1) - 1)


def _from_curve(curve):
    """The distance from the curve t -> (f1, f2), for t from 0 to 1."""

    def distance(f):
        places = np.column_stack(curve(np.linspace(0, 1, 100_001)))
        return np.array([np.linalg.norm(places - row, axis=1).min() for row in f])

    return distance


CIRCLE = Study(
    lambda x: {"f1": x[0], "f2": x[1], "g": np.sum((x - 1) ** 2)},
    (0.8, 0.9),
    {"lower": -1.0, "upper": 3.0},
    _from_unit_sphere(1.0),
    (0, 0),
    (1, 1),
    {"g": {"upper": 1.0}},
)
CONCAVE = Study(
    lambda x: {"f1": x[0], "f2": x[1], "g": np.sum(x**2)},
    (1.0, 1.2),
    {"lower": 0.0, "upper": 2.0},
    _from_unit_sphere(0.0),
    (0, 0),
    (1, 1),
    {"g": {"lower": 1.0}},
)
# The Pareto designs are x = (t, 0) for t from 0 to 1.
PARABOLAS = Study(
    lambda x: {"f1": x[0] ** 2 + x[1] ** 2, "f2": (x[0] - 1) ** 2 + x[1] ** 2},
    (0.3, 0.6),
    {"lower": -2.0, "upper": 2.0},
    _from_curve(lambda t: (t**2, (1 - t) ** 2)),
    (0, 0),
    (1, 1),
)
# The circle again, through an equality, and a vector constraint of which only the first element binds.
TIED_CIRCLE = Study(
    lambda x: {
        "f1": x[2],
        "f2": x[1],
        "g": np.array([np.sum((x[:2] - 1) ** 2), x[0] + x[1] - 4]),
        "h": x[2] - x[0],
    },
    (0.8, 0.9, 0.5),
    {"lower": -1.0, "upper": 3.0},
    _from_unit_sphere(1.0),
    (0, 0),
    (1, 1),
    {"g": {"upper": 1.0}, "h": {"equals": 0.0}},
)
# The slope of f2 is infinite on the bound x[0] = 0, where one anchor lies.
ROOT = Study(
    lambda x: {"f1": x[0], "f2": 1 - np.sqrt(x[0]) + x[1]},
    (0.5, 0.5),
    {"lower": 0.0, "upper": 1.0},
    _from_curve(lambda t: (t**2, 1 - t)),
    (0, 0),
    (1, 1),
    jacobian=lambda x: {"f1": [1, 0], "f2": [-0.5 / np.sqrt(x[0]), 1]},
)
SPHERE = Study(
    lambda x: {"f1": x[0], "f2": x[1], "f3": x[2], "g": np.sum((x - 1) ** 2)},
    (0.8, 0.9, 0.7),
    {"lower": -1.0, "upper": 3.0},
    _from_unit_sphere(1.0),
    (0, 0, 0),
    (1, 1, 1),
    {"g": {"upper": 1.0}},
    ("f1", "f2", "f3"),
)


def quiet_driver(**options):
    return PPParetoDriver(**{"num_points": 7, "disp": False, "checkpoint": False, **options})


def declare(study, declarations=None, *, units=None, problem=None, **options):
    """A Problem that is not yet set up. `declarations` adds arguments to each add_ call, by name."""
    problem, more = problem or om.Problem(), declarations or {}
    model = problem.model
    model.add_subsystem("formula", Formula(study, units), promotes=["*"])
    model.add_design_var("x", **{**study.bounds, **more.get("x", {})})
    for name in study.objectives:
        model.add_objective(name, **more.get(name, {}))
    for name, bounds in study.constraints.items():
        model.add_constraint(name, **{**bounds, **more.get(name, {})})
    problem.driver = quiet_driver(**options)
    return problem


def build(study, declarations=None, **options):
    """A Problem that is ready to run."""
    return declare(study, declarations, **options).setup()


def spacing_cv(values):
    """Standard deviation over mean of the steps along a two-objective front, with each range as 1."""
    steps = np.linalg.norm(np.diff(values / np.ptp(values, axis=0), axis=0), axis=1)
    return steps.std() / steps.mean()


def assert_is_front(values, study, count, error=1e-3):
    """`count` rows that are on the true front, reach its ends and, with two objectives, are evenly spaced."""
    assert len(values) == count
    assert study.distance(values).max() <= error
    np.testing.assert_allclose(values.min(axis=0), study.utopia, atol=error)
    np.testing.assert_allclose(values.max(axis=0), study.nadir, atol=5 * error)
    if values.shape[1] == 2:
        assert spacing_cv(values) <= 20 * error


def assert_on_front(front, study, count, error=1e-3):
    assert front.success, front.message
    assert_is_front(front.objective_values, study, count, error)


class Coupling(om.ImplicitComponent):
    """Solves atan(y - x[0]) = 0. Newton's method converges only from within 1.39 of the root.

    Where `is_rootless(x)`, the residual is raised by 2 and there is no root to find.
    """

    def setup(self):
        self.add_input("x", np.zeros(2))
        self.add_output("y", 0.0)
        self.declare_partials("y", ["x", "y"])
        self.is_rootless = lambda x: False
        self.guesses = []  # of each analysis: the design, and the state that it began from

    def guess_nonlinear(self, inputs, outputs, residuals):
        self.guesses.append((inputs["x"].copy(), outputs["y"].item()))

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["y"] = np.arctan(outputs["y"] - inputs["x"][0]) + 2.0 * self.is_rootless(inputs["x"])

    def linearize(self, inputs, outputs, partials):
        with np.errstate(over="ignore"):
            slope = 1 / (1 + (outputs["y"][0] - inputs["x"][0]) ** 2)
        partials["y", "y"], partials["y", "x"] = slope, [-slope, 0.0]


def coupled(newton=None, **options):
    """PARABOLAS with a solver in the loop, not yet set up."""
    problem = om.Problem()
    model = problem.model
    coupling = model.add_subsystem("coupling", Coupling(), promotes=["*"])
    settings = {"solve_subsystems": False, "iprint": -1, "atol": 1e-12, "rtol": 1e-12, **(newton or {})}
    coupling.nonlinear_solver, coupling.linear_solver = om.NewtonSolver(**settings), om.DirectSolver()
    formulas = om.ExecComp(["f1 = y**2 + x[1]**2", "f2 = (y - 1)**2 + x[1]**2"], x=np.zeros(2))
    model.add_subsystem("formulas", formulas, promotes=["*"])
    model.set_input_defaults("x", np.array(PARABOLAS.start))
    model.add_design_var("x", **PARABOLAS.bounds)
    model.add_objective("f1")
    model.add_objective("f2")
    problem.driver = quiet_driver(**options)
    return problem


def record(problem, name="front.sql"):
    """Give the driver a case file in the working folder, and return its path."""
    path = Path(name).absolute()
    problem.driver.add_recorder(om.SqliteRecorder(path))
    return path


def solve(problem):
    problem.run_driver()
    return problem.driver.front
