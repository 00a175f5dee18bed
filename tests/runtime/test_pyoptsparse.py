"""pyOptSparse's optimisers as the nested driver. All but the first test need it installed."""

import os
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from large_problems import capped, cart, sizing
from problems import CIRCLE, CONCAVE, PARABOLAS, SPHERE, TIED_CIRCLE, assert_on_front, build, record, solve

from openmdao_pp.method.sqp.loop import Sqp
from openmdao_pp.runtime.nested.pyoptsparse_hooks import HookedDriver

needs_it = pytest.mark.skipif(not find_spec("pyoptsparse"), reason="pyOptSparse is not installed")


def test_without_pyoptsparse_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyoptsparse", None)
    problem = build(CIRCLE, optimizer="IPOPT")
    with pytest.raises(ImportError, match="IPOPT.*conda install -c conda-forge pyoptsparse"):
        problem.run_driver()
    assert problem.model.formula.analyses == 0


@pytest.fixture
def finishing(monkeypatch):
    """The analyses of each step that the SQP had to take."""
    analyses, original = [], Sqp._try

    def counting(sqp, *arguments):
        before = sqp._sampler._model.analyses
        result = original(sqp, *arguments)
        analyses.append(sqp._sampler._model.analyses - before)
        return result

    monkeypatch.setattr(Sqp, "_try", counting)
    return analyses


@needs_it
@pytest.mark.parametrize(
    "study",
    [CIRCLE, CONCAVE, PARABOLAS, TIED_CIRCLE, SPHERE, cart(60), sizing(200), capped(80)],
    ids=["circle", "concave", "free", "tied", "sphere", "cart", "sizing", "capped"],
)
def test_ipopt_finds_the_front_and_does_most_of_the_work(study, finishing, capfd):
    front = solve(build(study, optimizer="IPOPT"))
    assert_on_front(front, study, 7)
    assert sum(finishing) < front.analyses / 4
    assert capfd.readouterr().out == ""
    assert not list(Path().rglob("*.out"))


@needs_it
@pytest.mark.parametrize("optimizer, study", [("PSQP", TIED_CIRCLE), ("PSQP", cart(15)), ("CONMIN", CIRCLE)])
def test_other_optimizers(optimizer, study):
    assert_on_front(solve(build(study, optimizer=optimizer)), study, 7)


@needs_it
def test_what_cannot_run_is_refused_before_any_analysis():
    problem = build(TIED_CIRCLE, optimizer="CONMIN")
    with pytest.raises(ValueError, match="CONMIN takes no equality"):
        problem.run_driver()
    assert problem.model.formula.analyses == 0


@needs_it
def test_an_optimizer_that_was_not_built_is_named(monkeypatch):
    def missing(name):
        raise ImportError("No module named 'snopt'")

    monkeypatch.setattr("pyoptsparse.OPT", missing)
    with pytest.raises(ImportError, match="no working SNOPT.*snopt"):
        build(CIRCLE, optimizer="SNOPT").run_driver()


@needs_it
def test_the_jacobian_is_sparse_and_gains_the_entries_that_the_start_lacks(monkeypatch):
    sizes, declare = [], HookedDriver.declare_sparsity

    def noting(driver, patterns):
        sizes.append(patterns["equalities"]["z"]["coo"][0].size)
        declare(driver, patterns)

    monkeypatch.setattr(HookedDriver, "declare_sparsity", noting)
    solve(build(cart(60), optimizer="IPOPT", num_points=3))
    assert sizes[0] < sizes[-1] <= 9 * 60


@needs_it
def test_the_user_s_settings_reach_ipopt(capfd):
    problem = build(CIRCLE, optimizer="IPOPT", num_points=3)
    problem.driver.opt_settings.update(print_level=5, mu_init=0.125)
    assert_on_front(solve(problem), CIRCLE, 3)
    assert "mu_init = 0.125" in capfd.readouterr().out
    assert problem.driver.opt_settings == {"print_level": 5, "mu_init": 0.125}


@needs_it
def test_a_setting_that_ipopt_lacks_is_an_error():
    with pytest.raises(ValueError, match="no_such_setting"):
        build(CIRCLE, optimizer="IPOPT", opt_settings={"no_such_setting": 1}).run_driver()


def at_analysis(problem, wanted, action):
    formula = problem.model.formula
    formula.on_compute = lambda x, outputs: wanted(formula.analyses) and action()
    return problem


def fail(error):
    raise error


@needs_it
@pytest.mark.parametrize("optimizer", ["IPOPT", "PSQP"])
def test_failed_analyses_are_stepped_around(optimizer):
    study = cart(15)
    problem = at_analysis(
        build(study, optimizer=optimizer), lambda k: k % 9 == 3, lambda: fail(om.AnalysisError("no"))
    )
    assert_on_front(solve(problem), study, 7)


@needs_it
@pytest.mark.parametrize(
    "action, error",
    [
        (lambda: fail(KeyError("a slip")), KeyError),
        (lambda: os.kill(os.getpid(), signal.SIGINT), KeyboardInterrupt),
    ],
    ids=["exception", "ctrl-c"],
)
def test_an_exception_or_ctrl_c_ends_the_run_at_once(action, error):
    problem = at_analysis(build(CIRCLE, optimizer="IPOPT"), lambda k: k == 3, action)
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(error):
        problem.run_driver()
    assert problem.model.formula.analyses <= 4
    assert signal.getsignal(signal.SIGINT) is handler


@needs_it
def test_a_budget_holds_and_the_run_is_resumed_and_recorded():
    study, options = cart(20), {"optimizer": "IPOPT", "checkpoint": "run.db"}
    whole = solve(build(study, optimizer="IPOPT"))
    first = build(study, max_evals=whole.analyses - 12, **options)
    assert not solve(first).success
    assert first.model.formula.analyses <= whole.analyses - 12
    second = build(study, resume=True, **options)
    path = record(second)
    front = solve(second)
    assert_on_front(front, study, 7)
    assert second.model.formula.analyses < whole.analyses / 2
    recorded = [case["f2"].item() for case in om.CaseReader(path).get_cases("driver")]
    np.testing.assert_allclose(recorded, front.objective_values[:, 1])
