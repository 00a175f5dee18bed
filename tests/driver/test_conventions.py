"""What a user of OpenMDAO's other drivers expects of this one."""

import time
from dataclasses import replace
from importlib.metadata import entry_points
from importlib.resources import files

import numpy as np
import openmdao
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials
from problems import CIRCLE, PARABOLAS, TIED_CIRCLE, assert_on_front, build, declare, solve
from wing_model import wing_model

from openmdao_pp import PPParetoDriver


@pytest.fixture
def nested_runs(monkeypatch):
    """The driver of every nested run."""
    drivers, run = [], om.ScipyOptimizeDriver.run

    def noted_run(driver):
        drivers.append(driver)
        return run(driver)

    monkeypatch.setattr(om.ScipyOptimizeDriver, "run", noted_run)
    return drivers


def test_the_result_is_true_to_the_run():
    problem = build(CIRCLE)
    formula = problem.model.formula
    formula.on_compute = formula.on_partials = lambda *_: time.sleep(0.002)
    for _ in range(2):
        formula.analyses = formula.gradients = 0
        result, front = problem.run_driver(), problem.driver.front
        assert (result.success, result.exit_status, result.iter_count) == (True, "SUCCESS", 7)
        assert result.model_evals == front.analyses == formula.analyses
        assert result.deriv_evals == front.gradients == formula.gradients
        assert result.model_time >= 0.002 * formula.analyses
        assert result.deriv_time >= 0.002 * formula.gradients
        assert result.runtime >= result.model_time + result.deriv_time


def test_the_front_accounts_for_every_subproblem():
    front = solve(build(CIRCLE))
    # One more may leave the model at its point.
    assert front.analyses - sum(item.analyses for item in front.subproblems) in (0, 1)
    assert sum(item.gradients for item in front.subproblems) == front.gradients
    assert {item.point for item in front.subproblems} - {None} == set(range(7))
    np.testing.assert_allclose(front.anchors, [[0, 1], [1, 0]], atol=2e-3)
    slopes = -(front["f1"] - 1)[1:-1] / (front["f2"] - 1)[1:-1]
    np.testing.assert_allclose(front.tradeoffs[1:-1, 1, 0], slopes, rtol=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "optimizer, study",
    [("SLSQP", TIED_CIRCLE), ("trust-constr", TIED_CIRCLE), ("COBYLA", TIED_CIRCLE), ("COBYQA", PARABOLAS)],
)
def test_each_optimizer_finds_the_front_in_silence(optimizer, study, nested_runs, capfd):
    problem = build(study, optimizer=optimizer, num_points=3)
    if optimizer == "COBYQA" and openmdao.__version__.startswith(("3.38", "3.39")):
        with pytest.raises(ValueError, match="has no COBYQA. Upgrade OpenMDAO"):
            solve(problem)
        return
    assert_on_front(solve(problem), study, 3)
    assert {driver.options["optimizer"] for driver in nested_runs} == {optimizer}
    assert (problem.model.formula.gradients == 0) == optimizer.startswith("COBY")
    assert capfd.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
def test_a_model_without_derivatives():
    problem = declare(PARABOLAS, optimizer="COBYLA", num_points=3).setup(derivatives=False)
    assert_on_front(solve(problem), PARABOLAS, 3)


def test_the_model_s_own_prints_are_kept(capsys):
    problem = build(CIRCLE)
    problem.model.formula.on_compute = lambda *_: print("analysing")
    front = solve(problem)
    assert capsys.readouterr().out == "analysing\n" * front.analyses


def test_debug_print(capsys):
    front = solve(build(CIRCLE, debug_print=["desvars", "objs", "nl_cons", "totals"]))
    assert capsys.readouterr().out.count("Design Vars") == front.analyses


def test_settings_reach_the_nested_driver(nested_runs):
    problem = build(CIRCLE, tol=1e-9, maxiter=77)
    problem.driver.opt_settings["eps"] = 1e-7
    solve(problem)
    options = nested_runs[-1].options
    assert (options["tol"], options["maxiter"], nested_runs[-1].opt_settings["eps"]) == (1e-9, 77, 1e-7)
    assert problem.driver.opt_settings == {"eps": 1e-7}


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DerivativesWarning")
def test_the_partials_of_the_nested_problem(monkeypatch):
    """Checked at the start of each nested run. The user's model is replaced by a linear model."""
    checked, run = set(), om.ScipyOptimizeDriver.run

    def checking_run(driver):
        nested = driver._problem()
        posed, rng, start = nested.model.model.solve, np.random.default_rng(0), nested["z"].copy()
        values, slopes = posed.values(start), posed.slopes(start)
        values[2:] = 0.0  # the room under the bounds is so large that it would drown the differences
        with monkeypatch.context() as patch:
            patch.setattr(posed, "values", lambda z: values + slopes @ (z - start))
            patch.setattr(posed, "slopes", lambda z: slopes)
            nested["z"] = start + rng.uniform(-0.01, 0.01, start.size)
            nested.run_model()
            data = nested.check_partials(out_stream=None, form="central", step=1e-4)
        assert_check_partials(data, atol=1e-4 * max(1.0, abs(nested["objective"].item())), rtol=1e-3)
        checked.update(data)
        nested["z"] = start
        return run(driver)

    monkeypatch.setattr(om.ScipyOptimizeDriver, "run", checking_run)
    assert_on_front(solve(build(TIED_CIRCLE, num_points=4, solver="plain")), CIRCLE, 4)
    assert checked == {"model", "cone", "classes", "sum", "goal"}


def test_objectives_that_do_not_conflict_give_one_point():
    study = replace(PARABOLAS, formula=lambda x: {"f1": np.sum(x**2), "f2": 1 + 3 * np.sum(x**2)})
    front = solve(build(study))
    assert front.success
    assert "do not conflict" in front.message
    np.testing.assert_allclose(front.objective_values, [[0, 1]], atol=1e-6)


def test_a_run_leaves_no_files_that_were_not_asked_for(tmp_path):
    solve(build(CIRCLE))
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and path.name != ".openmdao_out"]


def test_openmdao_finds_the_driver_and_type_checkers_the_marker():
    assert entry_points(group="openmdao_driver")["ppparetodriver"].load() is PPParetoDriver
    assert files("openmdao_pp").joinpath("py.typed").is_file()


@pytest.mark.filterwarnings("ignore:The following groups have a nonlinear solver")
def test_a_real_wing():
    problem = om.Problem(wing_model(), PPParetoDriver(num_points=5, disp=False)).setup()
    problem.set_solver_print(-1)
    front = solve(problem)
    assert front.success, front.message
    np.testing.assert_allclose(front.anchors, [[92_850, 29_352], [119_575, 13_604]], rtol=2e-3)
    assert np.abs(front["cruise.L_equals_W"]).max() < 1e-5
    assert front["cruise.wing_perf.failure"].max() < 1e-5
    assert front.spacing < 0.05
    assert front.analyses + front.gradients < 300
    front.load(1, problem)
    assert problem["fuelburn"] == pytest.approx(front["fuelburn"][1], rel=1e-6)
