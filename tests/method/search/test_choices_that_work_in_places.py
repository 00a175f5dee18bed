"""A choice is tried across the front before it is said to fail, and one that was given up is no loser."""

import numpy as np
import openmdao.api as om
import pytest
from families import family
from problems import solve
from shapes import cost

from openmdao_pp import SmallerIsBetter
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.solver import Solver

START = (0.05, 0.3)


def cast(x):
    """The front is x = (t, 0.2) for t from 0 to 1."""
    return [x[0] ** 2 + (x[1] - 0.2) ** 2, (1 - x[0]) ** 2 + (x[1] - 0.2) ** 2]


def forged(*windows, gain=0.08, base=cast):
    """It beats `base` by `gain` in each objective, and can be analysed only with x[0] in a window."""

    def formula(x):
        if not any(low < x[0].real < high for low, high in windows):
            raise om.AnalysisError("no die of this size")
        return [value - gain for value in base(x)]

    return formula


def pair(rival, is_first=False, **options):
    formulas = [("cast", cast), ("forged", rival)]
    return family(dict(formulas[:: -1 if is_first else 1]), **{"start": START, "num_points": 11, **options})


def assert_wins_in(front, *windows, gain=0.08):
    """No design of either choice beats a point, and each window has one."""
    assert front.success, front.message
    t = np.concatenate([np.linspace(low, high, 400) for low, high in windows])
    every = np.vstack(
        [np.column_stack(cast([t, 0.2])) - gain, np.column_stack(cast([np.linspace(0, 1), 0.2]))]
    )
    assert max((row - every).min(axis=1).max() for row in front.objective_values) < 1e-3
    own = front["x"][front["kind"] == "forged", 0]
    assert all(((low < own) & (own < high)).any() for low, high in windows)
    assert "failed for" not in front.message and "No feasible" not in front.message


def preferring_the_middle(problem):
    for name in ("f1", "f2"):
        problem.driver.set_preference(name, SmallerIsBetter([0.1, 0.3, 0.5, 0.7, 1.2]))
    return problem.setup()


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("windows", [[(0.4, 0.6)], [(0.15, 0.3), (0.7, 0.85)]], ids=["once", "twice"])
def test_a_choice_that_fails_at_the_start_and_the_anchors(windows, is_first):
    front = solve(pair(forged(*windows, gain=0.05), is_first).setup())
    assert_wins_in(front, *windows, gain=0.05)


def test_a_choice_whose_violation_has_no_slope_toward_where_it_is_feasible():
    def rival(x):
        return [*(np.array(cast(x)) - 0.08), 0.5 - np.exp(-(((x[0] - 0.5) / 0.1) ** 6))]

    assert_wins_in(solve(pair(rival).setup()), (0.406, 0.594))


def test_a_choice_that_works_only_between_few_points():
    front = solve(pair(forged((0.2, 0.3)), num_points=2).setup())
    assert "forged" in front["kind"] and "failed for" not in front.message


def test_a_choice_that_works_only_off_the_designs_of_the_front():
    def rival(x):
        if x[1].real > -0.3:
            raise om.AnalysisError("too thick")
        return np.array(cast(x + np.array([0, 0.8]))) - 0.08

    front = solve(pair(rival).setup())
    assert front.success and set(front["kind"]) == {"forged"}
    np.testing.assert_allclose(front.objective_values.min(axis=0), -0.08, atol=1e-3)


def test_the_only_feasible_choice_fails_at_the_start():
    def shifted(x):
        return cast([(x[0] - 0.4) / 0.2, x[1]])

    formulas = {
        "cast": lambda x: [*cast(x), 1 + x[0] ** 2],
        "forged": forged((0.3, 0.7), gain=0, base=shifted),
    }
    front = solve(family(formulas, start=START, num_points=5).setup())
    assert front.success and set(front["kind"]) == {"forged"}
    np.testing.assert_allclose(front.objective_values.min(axis=0), 0, atol=1e-3)


def test_the_front_without_it_is_one_design():
    def bowl(centre):
        return lambda x: [(x[0] - centre) ** 2 + (x[1] - 0.2) ** 2 + offset for offset in (1, 2)]

    formulas = {"cast": bowl(0.1), "forged": forged((0.5, 0.8), base=bowl(0.65))}
    front = solve(family(formulas, start=START, num_points=5).setup())
    assert front.success and front["kind"].tolist() == ["forged"]
    np.testing.assert_allclose(front.objective_values, [[0.92, 1.92]], atol=1e-3)


def test_on_a_surface():
    corners = np.array([[0, 0], [1, 0], [0.5, 0.9]])

    def triangle(x):
        return [np.sum((x - corner) ** 2) for corner in corners]

    def rival(x):
        if np.linalg.norm(x.real - corners.mean(axis=0)) > 0.15:
            raise om.AnalysisError("no die of this size")
        return [value - 0.05 for value in triangle(x)]

    front = solve(
        family({"cast": triangle, "forged": rival}, start=(0.1, 0.9), size=3, num_points=25).setup()
    )
    is_inside = np.linalg.norm(front["x"] - corners.mean(axis=0), axis=1) < 0.15
    assert is_inside.any() and set(front["kind"][is_inside]) == {"forged"}


@pytest.mark.parametrize("count", [1, 11])
@pytest.mark.parametrize("is_first", [False, True])
def test_the_preferred_design(count, is_first):
    """Only away from x[1] = 0.2 does the choice work."""

    def rival(x):
        if x[1].real < 0.3:
            raise om.AnalysisError("too thin")
        return forged((0.3, 0.7))(x - np.array([0, 0.4]))

    front = solve(preferring_the_middle(pair(rival, is_first, num_points=count)))
    assert front.success, front.message
    assert front["kind"][front.preferred] == "forged"
    np.testing.assert_allclose(front["x"][front.preferred], [0.5, 0.6], atol=5e-3)


def test_with_workers():
    assert_wins_in(solve(pair(forged((0.4, 0.6)), num_workers=2).setup()), (0.4, 0.6))


def test_a_run_in_many_short_jobs_and_its_refinement():
    for _ in range(40):
        problem = pair(forged((0.4, 0.6)), checkpoint="run.db", resume=True, max_evals=20).setup()
        if (front := solve(problem)).finished:
            break
        assert not front.success
    assert_wins_in(front, (0.4, 0.6))
    problem.driver.options["max_evals"] = None
    assert_wins_in(problem.driver.refine(15), (0.4, 0.6))


def test_a_choice_that_always_fails_costs_the_same_however_many_the_points():
    counts = []
    for count in (11, 101):
        problem = pair(forged(), num_points=count, checkpoint=f"{count}.db").setup()
        front = solve(problem)
        assert front.success and "The model failed for forged" in front.message
        counts.append(problem.model.family.calls.count("forged"))
        assert problem.driver.solve_for("f1", {"f2": (None, 0.3)}).success
    assert max(counts) < 40 and counts[1] < 1.5 * counts[0]
    resumed = solve(pair(forged(), checkpoint="11.db", resume=True).setup())
    assert "The model failed for forged" in resumed.message and cost(resumed) < counts[0] / 2


def test_solve_for_finds_a_choice_that_works_only_within_the_limits():
    def rival(x):
        if x[1].real < 0.97 or x[0].real < 0.6:
            raise om.AnalysisError("too thin")
        return np.array(cast(x)) - 0.08

    problem = pair(rival).setup()
    assert set(solve(problem)["kind"]) == {"cast"}
    design = problem.driver.solve_for("f1", {"x[1]": (0.98, None), "x[0]": (0.5, None), "f2": (None, 0.5684)})
    assert design.success and design["kind"][0] == "forged"


def test_solve_for_is_no_success_if_failures_stop_a_choice_that_may_do_better():
    """The choice would win at x[0] = 0.5, and the model fails from 0.3 to 0.62."""
    problem = pair(forged((0, 0.3), (0.62, 1.1), gain=0.02)).setup()
    solve(problem)
    design = problem.driver.solve_for("f1", {"f2": (None, 0.23)})
    assert design["kind"][0] == "cast" and not design.success
    assert "gave up on forged, which may do better" in design.message


def test_solve_for_succeeds_beside_a_failing_choice_that_is_far_behind():
    problem = pair(forged((0.4, 0.6), gain=-0.1)).setup()
    solve(problem)
    design = problem.driver.solve_for("f1", {"f2": (None, 0.49)})
    assert design.success and design["f1"][0] == pytest.approx(0.09, abs=1e-4)


def stall(monkeypatch, where):
    """Have each search for which `where(task, choice)` holds end at its start, unconverged."""

    def solve_or_stall(solver, task, snapshot, solve=Solver.solve):
        if not where(task, snapshot.form.choice):
            return solve(solver, task, snapshot)
        x = np.clip(getattr(task.start, "x", task.start), snapshot.form.lower, snapshot.form.upper)
        start = snapshot.form.sample(solver.model.analyse(snapshot.form.design(x)))
        return tasks.Outcome(task.kind, task.key, tasks.UNCONVERGED, start)

    monkeypatch.setattr(Solver, "solve", solve_or_stall)


def offset(x):
    """It wins everywhere, but only with another x[1]."""
    return np.array(cast(x - np.array([0, 0.6]))) - 0.01


def test_a_front_is_no_success_if_the_searches_of_a_choice_stall(monkeypatch):
    stall(monkeypatch, lambda task, choice: choice == 1)
    front = solve(pair(offset).setup())
    assert not front.success and "gave up on forged, which may do better" in front.message


@pytest.mark.parametrize("stalled", [0, 1])
def test_nor_is_a_preferred_design(monkeypatch, stalled):
    stall(monkeypatch, lambda task, choice: task.kind == "preferred" and choice == stalled)
    front = solve(preferring_the_middle(pair(offset, num_points=1)))
    assert not front.success and "The search for the preferred design gave up" in front.message


def test_nor_is_a_design_at_a_limit_if_another_stretch_is_given_up(monkeypatch):
    def waves(x):
        return [x[0], 1 - x[0] + 0.15 * np.sin(4 * np.pi * x[0]) + (x[1] - 0.3) ** 2]

    problem = family({"only": waves}, num_points=15, num_starts=6).setup()
    assert solve(problem).pieces.max() == 2
    problem.driver.options["num_starts"] = 1
    assert problem.driver.solve_for("f2", {"f1": (None, 0.6)}).success
    stall(
        monkeypatch,
        lambda task, choice: task.kind in ("limit", "nearest") and task.start.evaluation.x[0] > 0.6,
    )
    design = problem.driver.solve_for("f2", {"f1": (None, 0.6)})
    assert not design.success and "stretch" in design.message
