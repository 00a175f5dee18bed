"""A failure of any of OpenMDAO's own solvers is a failed analysis, and a bug under one is not."""

from importlib.util import find_spec

import numpy as np
import openmdao.api as om
import pytest
from problems import PARABOLAS, assert_on_front, quiet_driver, solve

needs_brent = pytest.mark.skipif(not hasattr(om, "BrentSolver"), reason="needs a later OpenMDAO")
needs_petsc = pytest.mark.skipif(not find_spec("petsc4py"), reason="needs petsc4py")
FAR = (1.6, 0.6)  # a start at which the solvers fail


class Root(om.ImplicitComponent):
    """y = x[0]. Beyond the front's end, `spoil(y)` gives the residual and its slope instead."""

    def __init__(self, spoil=None):
        super().__init__()
        self.spoil = spoil

    def setup(self):
        self.add_input("x", np.zeros(2))
        self.add_output("y", 0.5, lower=-50.0, upper=50.0)
        self.declare_partials("y", "x", val=[[-1.0, 0.0]])
        self.declare_partials("y", "y")

    def terms(self, inputs, outputs):
        x, y = inputs["x"][0], outputs["y"][0]
        return self.spoil(y) if self.spoil and x > 1.2 else (y - x, 1.0)

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["y"] = self.terms(inputs, outputs)[0]

    def linearize(self, inputs, outputs, partials):
        partials["y", "y"] = self.terms(inputs, outputs)[1]


def around(component, nonlinear, linear, start=FAR):
    problem = om.Problem(driver=quiet_driver())
    model = problem.model
    inner = model.add_subsystem("inner", om.Group(), promotes=["*"])
    inner.add_subsystem("root", component, promotes=["*"])
    inner.nonlinear_solver, inner.linear_solver = nonlinear, linear
    formulas = om.ExecComp(["f1 = y**2 + x[1]**2", "f2 = (y - 1)**2 + x[1]**2"], x=np.zeros(2))
    model.add_subsystem("formulas", formulas, promotes=["*"])
    model.set_input_defaults("x", np.array(start))
    model.add_design_var("x", **PARABOLAS.bounds)
    model.add_objective("f1")
    model.add_objective("f2")
    problem.setup()
    problem.set_solver_print(-1)
    return problem


def brent(**options):
    return om.BrentSolver(state_target="y", lower_bound=-0.2, upper_bound=1.2, **options)


def newton(linesearch=None):
    solver = om.NewtonSolver(solve_subsystems=False)
    solver.linesearch = linesearch
    return solver


def assert_steps_back(problem, words=""):
    front = solve(problem)
    assert_on_front(front, PARABOLAS, 7)
    assert front.failures[0].design == {"x": pytest.approx(FAR, abs=1e-10)}
    assert "inner" in front.failures[0].reason
    assert words in front.failures[0].reason


@needs_brent
@pytest.mark.parametrize(
    "spoil, words",
    [
        (None, "no root between its bounds"),
        (lambda y: (np.nan, 1.0), "NaN"),
        (lambda y: (np.sign(y - 0.3), 1.0), "failed to converge"),
    ],
    ids=["no bracket", "NaN", "a jump"],
)
def test_brent(spoil, words):
    assert_steps_back(around(Root(spoil), brent(), om.DirectSolver()), words)


NONLINEAR = {
    "newton": newton,
    "armijo": lambda: newton(om.ArmijoGoldsteinLS()),
    "bounds": lambda: newton(om.BoundsEnforceLS()),
    "broyden": om.BroydenSolver,
}
SPOILS = {"singular": lambda y: (1.0, 0.0), "NaN": lambda y: (1.0, np.nan)}


@pytest.mark.parametrize("spoil", SPOILS)
@pytest.mark.parametrize("assembles", [True, False])
@pytest.mark.parametrize("nonlinear", NONLINEAR)
def test_direct_solver_under_each_nonlinear_one(nonlinear, assembles, spoil):
    linear = om.DirectSolver(assemble_jac=assembles)
    assert_steps_back(around(Root(SPOILS[spoil]), NONLINEAR[nonlinear](), linear))


@needs_petsc
@pytest.mark.parametrize("spoil", SPOILS)
@pytest.mark.parametrize("name", ["PETScDirectSolver", "PETScKrylov"])
def test_petsc_solvers(name, spoil):
    if not hasattr(om, name):
        pytest.skip("needs a later OpenMDAO")
    assert_steps_back(around(Root(SPOILS[spoil]), newton(), getattr(om, name)()))


@pytest.mark.parametrize("linear", [om.ScipyKrylov, om.LinearBlockGS])
def test_a_nan_in_a_step_does_not_spoil_the_next_analysis(linear):
    component = Root(SPOILS["NaN"])
    component.linear_solver = om.DirectSolver() if linear is om.LinearBlockGS else None
    assert_steps_back(around(component, newton(), linear()))


def test_an_overflow_in_a_solver_s_own_sums():
    problem = around(Root(lambda y: (1e300, 1e-300)), newton(), om.ScipyKrylov())
    with np.errstate(over="raise"):
        assert_steps_back(problem)


class Loop(om.Group):
    """y = x[0], through a loop that Newton's method solves anywhere, but sweeps only at a low gain."""

    def setup(self):
        self.add_subsystem("a", om.ExecComp("y = x[0] + gain * (w - x[0])", x=np.zeros(2)), promotes=["*"])
        self.add_subsystem("b", om.ExecComp("w = y"), promotes=["*"])


def looped(linear, gain):
    solver = newton()
    solver.linear_solver = om.DirectSolver(assemble_jac=False)
    problem = around(Loop(), solver, linear, PARABOLAS.start)
    problem.set_val("gain", gain)
    return problem


@pytest.mark.parametrize("linear", [om.LinearBlockGS, om.LinearBlockJac])
def test_derivatives_from_a_linear_solver_that_diverged_are_not_used(linear):
    problem = looped(linear(), 3.0)
    try:
        said = solve(problem).message
    except RuntimeError as error:
        said = str(error)
    assert "on system 'inner' failed to converge" in said


def test_a_linear_solver_that_gives_up_near_its_answer_has_not_failed():
    front = solve(looped(om.LinearBlockGS(atol=1e-30, rtol=1e-30), 0.2))
    assert_on_front(front, PARABOLAS, 7)
    assert not front.failures


def test_nor_has_one_that_takes_inexact_steps_for_newton():
    problem = looped(om.DirectSolver(assemble_jac=False), 0.2)
    solver = problem.model.inner.nonlinear_solver
    solver.linear_solver = om.LinearBlockJac(maxiter=2, iprint=-1)
    solver.options["maxiter"] = 100
    problem.set_val("w", 40.0)
    front = solve(problem)
    assert_on_front(front, PARABOLAS, 7)
    assert not front.failures


@pytest.mark.parametrize("kind", [ValueError, RuntimeError, np.linalg.LinAlgError])
@pytest.mark.parametrize("nonlinear", [newton, om.BroydenSolver, pytest.param(brent, marks=needs_brent)])
def test_a_bug_under_a_solver_is_raised(nonlinear, kind):
    def spoil(y):
        if y != 0.5:  # not in the solver's first look, but as it iterates
            raise kind("a slip")
        return 1.0, 1.0

    with pytest.raises(kind, match="a slip"):
        around(Root(spoil), nonlinear(), om.DirectSolver()).run_driver()


def test_an_error_of_numpy_s_in_a_component_is_raised():
    with pytest.raises(np.linalg.LinAlgError):
        around(Root(lambda y: np.linalg.inv(np.zeros((2, 2)))), newton(), om.DirectSolver()).run_driver()


@pytest.mark.parametrize("name", ["ScipyKrylov", pytest.param("PETScKrylov", marks=needs_petsc)])
def test_a_bug_in_a_product_is_raised_through_a_krylov_solver(name):
    class Slipping(Root):
        def apply_linear(self, inputs, outputs, d_inputs, d_outputs, d_residuals, mode):
            raise ValueError("a slip")

        def setup(self):
            self.add_input("x", np.zeros(2))
            self.add_output("y", 0.5)

        def linearize(self, inputs, outputs, partials):
            pass

    with pytest.raises(ValueError, match="a slip"):
        around(Slipping(), newton(), getattr(om, name)()).run_driver()


@needs_brent
def test_a_solver_s_bad_option_is_raised():
    with pytest.raises(ValueError, match="rtol too small"):
        around(Root(), brent(rtol=1e-20), om.DirectSolver()).run_driver()
