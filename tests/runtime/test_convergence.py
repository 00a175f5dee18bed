"""A design at which the model did not converge is no point, however quietly OpenMDAO passes over it.

Each model gives s = 2x, and most can do so only up to x = 1.5. The front is x from 0 to 2.
"""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.solvers.solver import NonlinearSolver
from problems import quiet_driver, solve


class Root(om.ImplicitComponent):
    """s = size·(x + b/2), by a Newton solver that a bound holds under `cap`."""

    def __init__(self, cap=3.0, size=1.0, **newton):
        super().__init__()
        self.cap, self.size, self.weight = cap, size, 1.0
        self.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1, **newton)
        self.linear_solver = om.DirectSolver()

    def setup(self):
        self.add_input("x", 0.5)
        self.add_input("b", 1.0)
        self.add_output("s", self.size, upper=self.cap * self.size)
        self.declare_partials("s", "*")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["s"] = self.weight * (outputs["s"] - self.size * (inputs["x"] + inputs["b"] / 2))

    def linearize(self, inputs, outputs, partials):
        for name, slope in (("s", 1.0), ("x", -self.size), ("b", -self.size / 2)):
            partials["s", name] = self.weight * slope


class GuessedRoot(Root):
    def guess_nonlinear(self, inputs, outputs, residuals):
        outputs["s"] = 0.0


class Table(om.ExplicitComponent):
    """b = s, which ends at 3."""

    def setup(self):
        self.add_input("s")
        self.add_output("b")
        self.declare_partials("b", "s", val=1.0)

    def compute(self, inputs, outputs):
        if inputs["s"][0] > 3:
            raise om.AnalysisError("off the table")
        outputs["b"] = inputs["s"]


def loop(first, second=None, solver=None):
    group = om.Group()
    group.add_subsystem("first", first, promotes=["*"])
    group.add_subsystem("second", second or om.ExecComp("b = s"), promotes=["*"])
    group.nonlinear_solver = solver or om.NonlinearBlockGS(maxiter=200, iprint=-1)
    group.linear_solver = om.DirectSolver()
    return group


def front_of(system, size=1.0):
    problem = om.Problem(driver=quiet_driver(num_points=5))
    problem.model.add_subsystem("system", system, promotes=["*"])
    formulas = om.ExecComp([f"f1 = (s / {size})**2", "f2 = (x - 2)**2"])
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    problem.model.set_input_defaults("x", 0.5)
    problem.model.add_design_var("x", lower=0.0, upper=2.0)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    return solve(problem.setup())


def assert_ends_at(front, end, reason=""):
    assert len(front) == 5
    assert end - 0.05 < front["x"].max() <= end + 1e-5
    np.testing.assert_allclose(np.sqrt(front["f1"]), 2 * front["x"], atol=1e-3)
    assert reason in front.message
    assert bool(front.failures) == bool(reason)


def adder():
    return om.ExecComp("s = x + b / 2")


@pytest.mark.parametrize("raises", [False, True])
def test_an_analysis_error_that_gauss_seidel_swallows(raises):
    solver = om.NonlinearBlockGS(maxiter=200, iprint=-1, err_on_non_converge=raises)
    assert_ends_at(front_of(loop(adder(), Table(), solver)), 1.5, "off the table")


@pytest.mark.parametrize("raises", [False, True])
def test_a_solver_that_runs_out_of_iterations_on_its_way_goes_on(raises):
    # Each pass halves the error, so 15 passes meet the tolerance only after a step under 1e-4.
    solver = om.NonlinearBlockGS(maxiter=15, atol=1e-9, rtol=0, iprint=-1, err_on_non_converge=raises)
    front = front_of(loop(adder(), solver=solver))
    assert_ends_at(front, 2.0)
    assert front.success


def test_an_analysis_error_in_an_early_pass_is_forgotten():
    class Shy(Table):
        """Refuses the second value that it gets at each design, if the loop is still far from converged."""

        def compute(self, inputs, outputs):
            x, s = group.first.get_val("x")[0], inputs["s"][0]
            designs.append(x)
            if designs.count(x) == 2 and abs(s - 2 * x) > 1e-3:
                refused.append(x)
                raise om.AnalysisError("not yet")
            outputs["b"] = s

    group, designs, refused = loop(adder(), Shy()), [], []
    assert_ends_at(front_of(group), 2.0)
    assert refused


@pytest.mark.parametrize("root", [Root, GuessedRoot])
@pytest.mark.parametrize("raises", [False, True])
def test_an_inner_solver_that_is_stuck(root, raises):
    assert_ends_at(front_of(loop(root(err_on_non_converge=raises))), 1.5, "Newton")


@pytest.mark.parametrize(
    "outer",
    [
        lambda: om.NonlinearBlockGS(maxiter=200, iprint=-1, atol=1e-5),
        lambda: om.NewtonSolver(solve_subsystems=True, iprint=-1),
    ],
    ids=["loose Gauss-Seidel", "Newton"],
)
@pytest.mark.parametrize("inner", ["Gauss-Seidel", "Newton"])
def test_an_inner_solver_that_stops_early_by_design(inner, outer):
    class Bent(Root):
        def apply_nonlinear(self, inputs, outputs, residuals):
            miss = outputs["s"] - inputs["x"] - inputs["b"] / 2
            residuals["s"] = 1e12 * (miss + miss**2 / 20)

        def linearize(self, inputs, outputs, partials):
            self.weight = 1e12 * (1 + (outputs["s"] - inputs["x"] - inputs["b"] / 2) / 10)
            super().linearize(inputs, outputs, partials)

    first = Bent(cap=99.0, maxiter=1)
    if inner == "Gauss-Seidel":
        solver = om.NonlinearBlockGS(maxiter=2, iprint=-1)
        first = loop(om.ExecComp("s = (x + b / 2 + c) / 2"), om.ExecComp("c = s"), solver)
    solver = outer()
    if inner == "Newton" and isinstance(solver, om.NewtonSolver):
        solver.options["atol"] = 1.0
    assert_ends_at(front_of(loop(first, solver=solver)), 2.0)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_a_stuck_state_of_any_size(size):
    group = om.Group()
    group.add_subsystem("double", om.ExecComp("b = 2 * x"), promotes=["*"])
    group.add_subsystem("root", Root(size=size, atol=1e-12 * size), promotes=["*"])
    assert_ends_at(front_of(group, size), 1.5, "Newton")


class Holder(om.ExplicitComponent):
    """Gets s from `find(x)`, which runs Problems of its own."""

    def __init__(self, find):
        super().__init__()
        self.find = find

    def setup(self):
        self.add_input("x")
        self.add_output("s")
        self.declare_partials("s", "x", val=2.0)

    def compute(self, inputs, outputs):
        outputs["s"] = self.find(inputs["x"][0])


def held(**newton):
    problem = om.Problem()
    problem.model.add_subsystem("root", Root(**newton), promotes=["*"])
    return problem


def run_at(problem, x):
    problem["x"], problem["b"] = x, 2 * x
    problem.run_model()
    return problem["s"].item()


def test_a_solver_in_a_problem_that_a_component_makes():
    assert_ends_at(front_of(Holder(lambda x: run_at(held().setup(), x))), 1.5, "Newton")


def test_every_run_of_a_held_problem_counts():
    problem = held().setup()
    assert_ends_at(front_of(Holder(lambda x: run_at(problem, x) + run_at(problem, 0.0))), 1.5, "Newton")


@pytest.mark.parametrize("solver", [None, lambda: om.NewtonSolver(solve_subsystems=True, iprint=-1)])
def test_a_held_problem_inside_a_solver(solver):
    problem = held().setup()
    group = loop(Holder(lambda x: run_at(problem, x)), solver=solver and solver())
    assert_ends_at(front_of(group), 1.5, "Newton")


def test_a_submodel():
    problem = om.Problem()
    problem.model.add_subsystem("double", om.ExecComp("b = 2 * x"), promotes=["*"])
    problem.model.add_subsystem("root", Root(), promotes=["*"])
    problem.model.set_input_defaults("x", 0.5)
    assert_ends_at(front_of(om.SubmodelComp(problem=problem, inputs=["x"], outputs=["s"])), 1.5, "Newton")


def test_a_failure_that_the_component_deals_with():
    problem = held(err_on_non_converge=True).setup()

    def find(x):
        try:
            return run_at(problem, x)
        except om.AnalysisError:
            return 2 * run_at(problem, x / 2)

    assert_ends_at(front_of(Holder(find)), 2.0)


@pytest.mark.parametrize("order, end", [((9.0, 1.0), 2.0), ((0.0, 2.0), 1.5)])
def test_only_the_last_design_of_an_inner_optimiser_counts(order, end):
    class Tries(om.ScipyOptimizeDriver):
        def run(self):
            for factor in order:
                problem["x"], problem["b"] = factor * self.x / 2, factor * self.x
                problem.model.run_solve_nonlinear()

    def find(x):
        problem.driver.x = x
        problem.run_driver()
        return 2 * problem["s"].item() / order[-1]

    problem = held()
    problem.driver = Tries()
    problem.setup()
    assert_ends_at(front_of(Holder(find)), end, "Newton" * (end < 2))


def test_openmdao_s_classes_are_left_as_they_were():
    before = dict(vars(NonlinearSolver))
    front_of(loop(adder(), Table()))
    assert dict(vars(NonlinearSolver)) == before
