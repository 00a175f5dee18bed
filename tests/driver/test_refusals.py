"""Requests that cannot be met get a quick error with the cause and the remedy."""

from dataclasses import replace

import openmdao.api as om
import pytest
from problems import CIRCLE, PARABOLAS, Formula, build, declare, quiet_driver

from openmdao_pp import PPParetoDriver
from openmdao_pp.runtime.nested.problem import SETTINGS


def assert_refused(problem, words, analyses=0):
    with pytest.raises((RuntimeError, ValueError), match=words):
        problem.run_driver()
    assert problem.model.formula.analyses <= analyses
    assert not problem.driver.result.success


@pytest.mark.parametrize("objectives", [(), ("f1",)])
def test_too_few_objectives(objectives):
    assert_refused(build(replace(CIRCLE, objectives=objectives)), "at least two objectives.*add_objective")


def test_no_design_variables():
    problem = om.Problem(driver=quiet_driver())
    problem.model.add_subsystem("formula", Formula(CIRCLE), promotes=["*"])
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    problem.model.add_constraint("g", upper=1.0)
    assert_refused(problem.setup(), "no design variables.*add_design_var")


def test_a_discrete_variable():
    problem = declare(CIRCLE)
    problem.model.add_subsystem("choices", om.IndepVarComp()).add_discrete_output("ribs", 3)
    problem.model.add_design_var("choices.ribs")
    assert_refused(problem.setup(), "'choices.ribs' is discrete.*lower and upper.*set_choices")


def test_no_feasible_design():
    problem = build(CIRCLE, {"g": {"upper": -0.5}})
    assert_refused(problem, r"No feasible design.*'g' = .* bound of -0.5\. Relax", analyses=200)


@pytest.mark.parametrize("bounds", [{}, {"upper": 2.0}])
def test_an_unbounded_objective(bounds):
    study = replace(PARABOLAS, formula=lambda x: {"f1": x[0] + x[1] ** 2, "f2": x @ x}, bounds=bounds)
    assert_refused(build(study), r"'f1' is unbounded.*x\[0\].*Add bounds", analyses=100)


def test_bounds_that_leave_no_room():
    ignore = {"invalid_desvar_behavior": "ignore"}
    assert_refused(build(CIRCLE, {"x": {"lower": 1.0, "upper": 1.0}}, **ignore), "fixed by equal bounds")
    assert_refused(build(CIRCLE, {"g": {"lower": 2.0}}), "lower bound of 'g' is above its upper")


def test_a_start_that_is_no_number():
    problem = build(CIRCLE)
    problem["x"] = [0.5, float("nan")]
    assert_refused(problem, r"x\[1\].*set_val")


def test_derivatives_that_are_turned_off():
    assert_refused(declare(CIRCLE).setup(derivatives=False), "derivatives are turned off.*COBYLA")


def test_an_objective_that_no_design_variable_affects():
    problem = declare(replace(CIRCLE, objectives=("f1",)))
    problem.model.add_subsystem("apart", om.ExecComp("cost = 2 * price"))
    problem.model.add_objective("apart.cost")
    with pytest.warns(om.DriverWarning, match="apart.cost.*do not depend on any design variables"):
        problem.setup().run_driver()
    assert "do not conflict" in problem.driver.front.message


@pytest.mark.parametrize(
    "name, value",
    [
        ("num_points", 0),
        ("num_points", 2.5),
        ("num_points", True),
        ("num_points", 10**9),
        ("spacing", "uniform"),
        ("cone_angle", 0),
        ("cone_angle", 90),
        ("cone_angle", float("nan")),
        ("optimizer", "BFGS"),
        ("tol", -1.0),
        ("maxiter", 0),
        ("max_evals", 0),
        ("max_time", float("nan")),
        ("checkpoint", 3),
        ("resume", "yes"),
        ("procs_per_model", 0),
        ("numpoints", 5),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises((ValueError, TypeError, KeyError), match=name):
        PPParetoDriver(**{name: value})


def test_every_option_of_scipy_s_driver_can_be_carried_over():
    stock = om.ScipyOptimizeDriver(tol=0.0, maxiter=1e3, disp=0, singular_jac_behavior="error")
    problem = build(CIRCLE, **dict(stock.options.items()))
    assert not problem.driver.fail
    assert problem.run_driver().success
    assert not problem.driver.fail


@pytest.mark.parametrize("name", sorted(om.ScipyOptimizeDriver().options._dict["optimizer"]["values"]))
def test_each_optimizer_of_scipy_s_driver_is_taken_or_explained(name):
    if name in SETTINGS:
        assert PPParetoDriver(optimizer=name).options["optimizer"] == name
    else:
        with pytest.raises(ValueError, match=f"optimizer='{name}' .*Leave the option out"):
            PPParetoDriver(optimizer=name)


def test_singular_jac_behavior():
    idle = replace(CIRCLE, formula=lambda x: CIRCLE.formula(x[:2]), start=(0.8, 0.9, 0.0))
    assert_refused(build(idle, singular_jac_behavior="error"), r"depends on 'x\[2\]'", analyses=1)
    assert build(idle).run_driver().success
    strict = build(CIRCLE, singular_jac_behavior="error", singular_jac_tol=0.5)
    assert_refused(strict, "no design variable affects 'g'", analyses=1)
    assert strict.driver.fail


def test_options_that_contradict_each_other():
    assert_refused(build(CIRCLE, num_points=1), "num_points=1.*set_preference")
    assert_refused(build(CIRCLE, resume=True), "resume=True needs a checkpoint")
    assert_refused(build(CIRCLE, checkpoint="."), "is a folder. Name a file")


def test_there_is_no_front_before_a_run():
    driver = PPParetoDriver()
    assert not hasattr(driver, "front")
    with pytest.raises(RuntimeError, match="run_driver"):
        _ = driver.front
