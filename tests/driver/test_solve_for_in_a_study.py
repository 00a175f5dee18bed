"""What `solve_for` does to files, budgets and later runs, and what it refuses."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, assert_on_front, build, declare, record, solve

from openmdao_pp import read_front

LIMITS = {"f2": (None, 0.4)}


def assert_is_answer(design):
    assert design.success, design.message
    np.testing.assert_allclose(design.objective_values, [[0.2, 0.4]], atol=1e-5)


@pytest.mark.parametrize("is_closed", [False, True])
def test_the_point_is_recorded_beside_the_front(is_closed):
    problem = declare(CIRCLE)
    path, driver = record(problem), problem.driver
    result, front = problem.setup().run_driver(), driver.front
    if is_closed:
        problem.cleanup()
    design = driver.solve_for("f1", LIMITS, case_prefix="light")
    with pytest.raises(ValueError, match="nearest"):
        driver.solve_for("f1", {"f2": (None, -1)})
    driver.solve_for("f2", {"f1": (None, 0.4)})
    problem.cleanup()
    assert driver.front is front
    assert driver.result is result and result.model_evals == front.analyses
    np.testing.assert_array_equal(read_front(path).objective_values, front.objective_values)
    assert_is_answer(stored := read_front(path, "light"))
    assert (stored.message, stored.checks, stored.active) == (design.message, design.checks, design.active)
    np.testing.assert_allclose(read_front(path, -1)["x"], [[0.4, 0.2]], atol=1e-5)
    assert len(om.CaseReader(path).get_cases("driver")) == 9
    assert_on_front(solve(build(CIRCLE, starts=path)), CIRCLE, 7)
    driver.refine(9)
    assert len(read_front(path)) == 9


def test_the_point_is_a_front_like_any_other():
    problem = build(CIRCLE)
    solve(problem)
    design, other = problem.driver.solve_for("f1", {"x[1]": (0.4, 0.4)}), build(CIRCLE)
    design.export("design.json")
    design.report("design.html")
    design.plot(problem.driver.front.plot())
    design.load(0, other)
    np.testing.assert_allclose(other["f1"], 0.2, atol=1e-5)
    np.testing.assert_allclose(problem.compute_totals("g", "x")["g", "x"], [[-1.6, -1.2]], atol=1e-4)


def test_it_follows_a_resumed_run_and_leaves_the_checkpoint_alone():
    first = solve(build(CIRCLE, checkpoint="run.db"))
    problem = build(CIRCLE, checkpoint="run.db", resume=True)
    resumed = solve(problem)
    stored = Path("run.db").read_bytes()
    assert_is_answer(design := problem.driver.solve_for("f1", LIMITS))
    assert design.analyses < first.analyses
    assert Path("run.db").read_bytes() == stored
    again = solve(build(CIRCLE, checkpoint="run.db", resume=True))
    assert again.analyses == resumed.analyses
    np.testing.assert_array_equal(again.objective_values, resumed.objective_values)


def test_later_work_is_as_it_would_have_been():
    found = []
    for limits in ([], [LIMITS, {"g": (None, 0.25)}]):
        problem = build(CIRCLE)
        solve(problem)
        for item in limits:
            problem.driver.solve_for("f1", item)
        rates = problem.driver.sensitivities("f1", "shift")["shift"]
        found.append((rates, problem.driver.refine(13)))
    np.testing.assert_array_equal(found[0][0], found[1][0])
    np.testing.assert_allclose(found[0][1].objective_values, found[1][1].objective_values, atol=1e-9)
    assert found[0][1].analyses == found[1][1].analyses


def test_the_report_stays_that_of_the_front(default_reports, capsys):
    problem = build(CIRCLE, disp=True)
    solve(problem)
    page = problem.get_reports_dir() / "pareto_front.html"
    before, _ = page.read_bytes(), capsys.readouterr()
    problem.driver.solve_for("f1", LIMITS)
    assert page.read_bytes() == before
    assert "Found the best 'f1' within the limits" in capsys.readouterr().out


def test_workers():
    problem = build(CIRCLE, num_workers=2)
    solve(problem)
    assert_is_answer(problem.driver.solve_for("f1", LIMITS))
    np.testing.assert_allclose(problem["x"], [0.2, 0.4], atol=1e-5)
    with pytest.raises(ValueError, match=r"The nearest has 'f2' = (2|1\.999\d+) against"):
        problem.driver.solve_for("f1", {"f2": (3, None)})


@pytest.mark.parametrize("limits", [{"g": (None, 0.25)}, {"f2": (3, None)}])
@pytest.mark.parametrize("share", [0.3, 0.45, 0.6])
def test_a_budget_gives_no_false_answer(limits, share):
    unhurried, problem = build(CIRCLE), build(CIRCLE)
    spent = solve(unhurried).analyses
    with suppress(ValueError):
        unhurried.driver.solve_for("f1", limits)
    most = max(2, int(share * (unhurried.model.formula.analyses - spent)))
    front = solve(problem)
    problem.driver.options["max_evals"], before = most, problem.model.formula.analyses
    design = problem.driver.solve_for("f1", limits)
    assert problem.model.formula.analyses - before <= most
    assert not (design.success or design.finished)
    assert f"Stopped by max_evals={most}" in design.message
    assert problem.driver.front is front and not problem.driver.fail


def test_an_exception_loses_nothing():
    def crash(x, outputs):
        if abs(x[1] - 0.4) < 1e-3:
            raise KeyError("licence")

    problem = build(CIRCLE)
    front = solve(problem)
    problem.model.formula.on_compute = crash
    with pytest.raises(KeyError, match="licence"):
        problem.driver.solve_for("f1", LIMITS)
    problem.model.formula.on_compute = lambda x, outputs: None
    assert problem.driver.front is front
    assert_is_answer(problem.driver.solve_for("f1", LIMITS))
    assert_on_front(solve(problem), CIRCLE, 7)


def test_it_needs_a_run_of_the_same_problem():
    problem = build(CIRCLE)
    with pytest.raises(RuntimeError, match=r"Call prob\.run_driver\(\) first"):
        problem.driver.solve_for("f1", LIMITS)
    solve(problem)
    problem["shift"] = 1.0
    with pytest.raises(ValueError, match="differs in parameter 'formula.shift'"):
        problem.driver.solve_for("f1", LIMITS)
    with pytest.raises(ValueError, match="differs in parameter 'formula.shift'"):
        problem.driver.refine()


def test_refusals_cost_no_analysis():
    problem = build(CIRCLE)
    front = solve(problem)
    before = problem.model.formula.analyses
    for objective, limits, error, text in [
        ("g", {}, ValueError, "'g' is not a declared objective"),
        ("f1", [("f2", 1)], TypeError, "limits maps names"),
        ("f1", {"f22": (0, 1)}, ValueError, "Did you mean 'f2'"),
        ("f1", {"shift": (0, 1)}, ValueError, "declare it with add_constraint"),
        ("f1", {"x[2]": (0, 1)}, ValueError, "run from 0 to 1"),
        ("f1", {"f2": 0.4}, ValueError, r"must be \(lower, upper\)"),
        ("f1", {"f2": (1, 0)}, ValueError, "rising order"),
        ("f1", {"f2": (None, np.nan)}, ValueError, "rising order"),
        ("f1", {"f2": (np.inf, None)}, ValueError, "None for an open side"),
        ("f1", {"x": (None, 0.4), "x[0]": (0.5, None)}, ValueError, "contradict"),
        ("f1", {"x": (0.5, 0.5)}, ValueError, "fix every design variable"),
    ]:
        with pytest.raises(error, match=text):
            problem.driver.solve_for(objective, limits)
    assert problem.model.formula.analyses == before
    assert problem.driver.front is front
