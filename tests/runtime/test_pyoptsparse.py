"""pyOptSparse's optimisers as the nested driver. Most tests need it installed."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from large_problems import capped, cart, sizing
from problems import CIRCLE, CONCAVE, PARABOLAS, SPHERE, TIED_CIRCLE, assert_on_front, build, record, solve

from openmdao_pp import PPParetoDriver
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


@needs_it
@pytest.mark.parametrize(
    "optimizer, settings, words",
    [
        ("IPOPT", {"linear_solver": "ma57", "hsllib": "libabsent.so"}, "Invalid Option.*libabsent.so"),
        ("IPOPT", {"mu_strategy": "hasty"}, "mu_strategy"),
        ("IPOPT", {"max_iter": 2.5}, "max_iter"),
        ("PSQP", {"TOLLG": 1e-6}, "Perhaps you meant TOLG"),
    ],
)
def test_a_refused_setting_is_told_before_any_analysis(optimizer, settings, words):
    problem = build(CIRCLE, optimizer=optimizer, opt_settings=settings)
    with pytest.raises(ValueError, match=f"(?s){optimizer} refuses .* names:.*{words}"):
        problem.run_driver()
    assert problem.model.formula.analyses == 0


@needs_it
def test_a_complaint_in_the_midst_of_a_run_is_told_once(monkeypatch):
    monkeypatch.setattr("openmdao_pp.runtime.nested.solvers.require", lambda *_: None)
    problem = build(CIRCLE, optimizer="IPOPT", opt_settings={"linear_solver": "ma57", "hsllib": "absent.so"})
    with pytest.warns(om.DriverWarning, match=r"IPOPT gave up .* -12 \(Invalid Option\)") as caught:
        assert_on_front(solve(problem), CIRCLE, 7)
    assert sum("gave up" in str(item.message) for item in caught) == 1


@needs_it
@pytest.mark.parametrize(
    "options, name",
    [
        ({"opt_settings": {"file_print_level": 5}}, "problem_out/IPOPT.out"),
        ({"opt_settings": {"output_file": "logs/mine.txt"}}, "problem_out/logs/mine.txt"),
        ({"output_dir": "logs"}, "logs/IPOPT.out"),
        ({"output_dir": "logs", "num_workers": 2}, "logs/IPOPT.out"),
        ({"optimizer": "PSQP", "opt_settings": {"IPRINT": 2}}, "problem_out/PSQP.out"),
        ({"optimizer": "CONMIN", "opt_settings": {"IFILE": "mine.txt"}}, "problem_out/mine.txt"),
        ({"print_results": True}, "problem_out/pyOptSparse.out"),
        ({"print_results": "minimal"}, "problem_out/pyOptSparse.out"),
        ({"print_opt_prob": True}, "problem_out/pyOptSparse.out"),
    ],
)
def test_the_log_holds_every_subproblem(options, name):
    problem = build(CIRCLE, **{"optimizer": "IPOPT", "title": "Circle", **options})
    assert_on_front(solve(problem), CIRCLE, 7)
    path = Path(name.replace("problem_out", str(problem.get_outputs_dir())))
    solves = path.read_text().split("==== Circle: solve")[1:]
    assert len(solves) >= 2
    assert all(len(text.splitlines()) > 3 for text in solves)


@needs_it
def test_a_log_that_cannot_be_written_does_not_cost_the_front():
    Path("taken").touch()
    with pytest.warns(om.DriverWarning, match="goes on without the log"):
        assert_on_front(solve(build(CIRCLE, optimizer="IPOPT", output_dir="taken")), CIRCLE, 7)


@needs_it
@pytest.mark.parametrize("optimizer", ["IPOPT", "PSQP", "CONMIN"])
def test_off_the_main_thread(optimizer):
    with ThreadPoolExecutor(1) as pool:
        assert_on_front(pool.submit(solve, build(CIRCLE, optimizer=optimizer)).result(), CIRCLE, 7)


@needs_it
def test_every_option_attribute_and_optimizer_of_pyoptsparse_s_driver_is_known():
    theirs, ours = om.pyOptSparseDriver(), PPParetoDriver()
    assert set(theirs.options) <= set(ours.options)
    assert {name for name in dir(theirs) if not name.startswith("_")} <= set(dir(ours))
    for name in theirs.options._dict["optimizer"]["values"]:
        try:
            ours.options["optimizer"] = name
        except ValueError as error:
            assert "Leave the option out" in str(error)


@pytest.mark.parametrize(
    "name, value, remedy",
    [
        ("gradient_method", "pyopt_fd", "approx_totals"),
        ("gradient_method", "snopt_fd", "approx_totals"),
        ("user_terminate_signal", signal.SIGABRT, "send SIGTERM"),
        ("optimizer", "NSGA2", "num_starts"),
        ("optimizer", "Uno", "IPOPT"),
    ],
)
def test_an_option_that_cannot_be_honoured_gets_its_remedy(name, value, remedy):
    with pytest.raises(ValueError, match=f"{name}=.*{remedy}"):
        PPParetoDriver(**{name: value})


def test_a_script_for_pyoptsparse_s_slsqp_runs_and_is_told_what_is_left_out():
    problem = build(CIRCLE, print_results=False, gradient_method="openmdao", opt_settings={"ACC": 1e-9})
    driver = problem.driver
    driver.opt_settings.update(MAXIT=50, IPRINT=1)
    with pytest.warns(om.DriverWarning, match="hist_file=.*recorder"):
        driver.hist_file = "history.db"
    with pytest.warns(om.DriverWarning, match="hotstart_file=.*resume=True"):
        driver.options["hotstart_file"] = "history.db"
    record(problem)
    with pytest.warns(om.DriverWarning, match="keeps no log") as caught:
        assert_on_front(solve(problem), CIRCLE, 7)
    assert not any("Unknown solver options" in str(item.message) for item in caught)
    with pytest.raises(AttributeError, match="driver.front"):
        _ = driver.pyopt_solution


def test_a_setting_that_scipy_lacks_is_told():
    with pytest.warns(UserWarning, match="Unknown solver options: mu_init"):
        solve(build(CIRCLE, opt_settings={"mu_init": 0.1}))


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
    limit = 3 * whole.analyses // 4
    first = build(study, max_evals=limit, **options)
    assert not solve(first).success
    assert first.model.formula.analyses <= limit
    second = build(study, resume=True, **options)
    path = record(second)
    front = solve(second)
    assert_on_front(front, study, 7)
    assert second.model.formula.analyses < whole.analyses
    recorded = [case["f2"].item() for case in om.CaseReader(path).get_cases("driver")]
    np.testing.assert_allclose(recorded, front.objective_values[:, 1])
