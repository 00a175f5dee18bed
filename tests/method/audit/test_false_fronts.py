"""A small model of each kind that can pass for solved when it is not, with its right answer."""

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, PARABOLAS, assert_on_front, build, declare, quiet_driver, solve
from shapes import error, front_of, study

from openmdao_pp import read_front
from openmdao_pp.method.sqp import tasks, termination
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.runtime.nested.problem import NestedOptimizer

T = np.linspace(0, 1, 20_001)
WELLS = np.column_stack([T**2, (1 - T) ** 2])


def wells(along, across):
    return [along**2 + across, (along - 1) ** 2 + across]


def check(front, name):
    return next(item for item in front.checks if item.name == name)


def assert_is(front, truth):
    assert front.success, front.message
    assert error(front, truth) < 1e-3
    np.testing.assert_allclose(
        (front.objective_values.min(axis=0) - truth.min(axis=0)) / np.ptp(truth, axis=0), 0, atol=2e-3
    )
    assert front.spacing < 0.03
    assert "nois" not in front.message


def test_a_limit_that_is_steep_at_the_start():
    model = study(
        lambda x: [x[0] + x[1], 2 - x[1]], (0.01, 0.5), (0.005, 0), (8, 1), lambda x: [x[0] ** -4 - 1]
    )
    front = front_of(model)
    assert_is(front, np.column_stack([1 + T, 2 - T]))
    assert front["g"].max() < 1e-5


def test_objectives_that_are_huge_at_the_start():
    model = study(lambda x: list(np.cosh(3 * np.array(wells(x[0], x[1] ** 2)))), (-1.8, 1.5), -2, 2)
    assert_is(front_of(model), np.cosh(3 * WELLS)[(T > 0) & (T < 1)])


@pytest.mark.parametrize("upper, declared", [(5e6, {}), (np.inf, {}), (np.inf, {"ref": np.array([1, 1e6])})])
def test_a_variable_that_must_grow_a_millionfold(upper, declared):
    model = study(lambda x: wells(x[0], (x[1] / 1e6 - 2) ** 2), (0.4, 1.0), (-2, 0), (2, upper))
    assert_is(solve(build(model, {"x": declared})), WELLS)


@pytest.mark.parametrize("lower", [1e-9, 0.0])
def test_an_answer_beside_a_pole_in_generous_bounds(lower):
    """With u = 1000 x, the best u1/u0 is 3, so that f1 · f2 = 16."""

    def objectives(x):
        return [1000 * (x[0] + x[1]), (1 / x[0] + 9 / x[1]) / 1000]

    model = study(objectives, (30.0, 60.0), lower, 100, lambda x: np.array(objectives(x)) / 8 - 1)
    assert_is(front_of(model), np.column_stack([2 + 6 * T, 16 / (2 + 6 * T)]))


@pytest.mark.parametrize("seed, others", list(enumerate([0, 0, 1, 1, 4, 4, 8, 8])))
def test_a_symmetry_that_stops_being_best_along_the_front(seed, others):
    """The difference of two alike variables buckles where the first passes `onset`."""
    along, alike, onset, depth = np.random.default_rng(seed).uniform([0, -0.5, 0.3, 0.2], [1, 0.5, 0.8, 2])

    def objectives(x):
        mean, half = (x[1] + x[2]) / 2, (x[1] - x[2]) / 2
        return wells(x[0], mean**2 + depth * (half**4 + 2 * (onset - x[0]) * half**2) + x[3:] @ x[3:])

    start = (along, alike, alike, *[0.0] * others)
    model = study(objectives, start, (0, *[-2] * (2 + others)), (1, *[2] * (2 + others)))
    assert_is(front_of(model, num_points=9), WELLS - depth * np.maximum(T - onset, 0)[:, None] ** 2)


def test_a_flat_valley_in_which_the_search_stops_too_soon(monkeypatch):
    """A search that accepts any point on its target stands for a curvature fit that is far off."""
    suffices = termination.suffices

    def too_soon(certificate, subproblem, *rest):
        is_fooled = subproblem.is_aimed and subproblem.task.accuracy == 1e-4
        return is_fooled or suffices(certificate, subproblem, *rest)

    monkeypatch.setattr(termination, "suffices", too_soon)
    model = study(
        lambda x: wells(x[0], 0.03 * (x[1] - np.sin(np.pi * x[0])) ** 2), (0.3, 0.0), (0, -2), (1, 2)
    )
    front = front_of(model)
    assert_is(front, WELLS)
    assert "repair" in {item.kind for item in front.subproblems}


def table(kinks):
    """`wells` plus tables in the other variables, each of which is least at a grid line."""
    problem, grid = om.Problem(driver=quiet_driver()), np.linspace(-1, 1, 9)
    for k in range(kinks):
        lookup = om.MetaModelStructuredComp(method="slinear")
        lookup.add_input(f"y{k}", 0.6 - 0.7 * k, training_data=grid)
        lookup.add_output(f"t{k}", training_data=(grid - 0.25) ** 2)
        problem.model.add_subsystem(f"table{k}", lookup, promotes=["*"])
        problem.model.add_design_var(f"y{k}", lower=-1, upper=1)
    total = " + ".join(f"t{k}" for k in range(kinks))
    sums = om.ExecComp([f"f1 = x**2 + {total}", f"f2 = (x - 1)**2 + 2 * ({total})"], x=0.4)
    problem.model.add_subsystem("sums", sums, promotes=["*"])
    problem.model.add_design_var("x", lower=-1, upper=2)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    return problem.setup()


@pytest.mark.parametrize("kinks", [1, 2])
def test_a_front_along_the_kinks_of_tables(kinks):
    front = solve(table(kinks))
    assert_is(front, WELLS)
    assert front.analyses < 500 * kinks


def test_a_front_along_a_curved_kink():
    def objectives(x):
        gap = x[1] - x[0] ** 2
        return wells(x[0], 0.5 * gap * np.sign(gap.real))

    assert_is(front_of(study(objectives, (0.3, 0.8), -2, 2)), WELLS)


def test_a_ridge_with_a_kink_is_not_taken_for_a_valley():
    model = study(lambda x: wells(x[0], (x[1] * np.sign(x[1].real) - 1) ** 2), (0.3, 1e-9), -2, 2)
    assert_is(front_of(model), WELLS)


@pytest.mark.parametrize("responses", [("f1", "f2"), ("f2",)])
def test_a_forgotten_partial_is_named(responses):
    def forget(x, partials):
        for name in responses:
            partials[name, "x"][0, 2] = 0.0

    problem = build(
        study(
            lambda x: wells(x[0], x[1] ** 2 + x[2] ** 2 + 0 * x[3]),
            (0.3, 0.5, 0.7, 0.1),
            -2,
            2,
        )
    )
    problem.model.formula.on_partials = forget
    front = solve(problem)
    if front.success:  # with one of them right, the search can still find the true front
        assert_is(front, WELLS)
        assert len(responses) == 1
    else:
        assert "in 'x[2]'" in front.message
        assert (front.accuracy > 1e-3).all()


def test_rounded_outputs_are_no_success():
    def rounded(x, outputs):
        for name in outputs:
            outputs[name] = np.round(outputs[name], 2)

    problem = declare(PARABOLAS)
    problem.model.approx_totals(step=1e-6)
    problem.model.formula.on_compute = rounded
    front = solve(problem.setup())
    assert not front.success
    assert "do not conflict" not in front.message


def test_a_flat_tail_that_is_cut_off_is_mentioned():
    front = front_of(study(lambda x: [x[0], x[0] ** -4], (1.0,), 0.5, 400))
    assert front["f1"].max() < 200
    assert "A flat tail is left out" in front.message
    assert "tail" not in front_of(PARABOLAS).message


def test_a_gap_is_not_claimed_where_the_solvers_only_gave_up(monkeypatch):
    def giving_up(solve):
        def inner(solver, task, snapshot):
            outcome = solve(solver, task, snapshot)
            if outcome.sample and 0.2 < outcome.sample.f[0] < 0.45 or task.kind in ("end of piece", "repair"):
                return tasks.Outcome(task.kind, task.key, tasks.UNCONVERGED)
            return outcome

        return inner

    monkeypatch.setattr(Solver, "solve", giving_up(Solver.solve))
    front = solve(build(CIRCLE, num_points=9))
    assert not front.success
    assert not check(front, "gaps").passed
    assert "goes on into a gap" in front.message


def test_verified_is_not_claimed_where_its_searches_gave_up(monkeypatch):
    assert "verified" in front_of(CIRCLE, num_points=3, verify=True).message
    original = Solver.solve
    monkeypatch.setattr(
        Solver,
        "solve",
        lambda solver, task, snapshot: (
            tasks.Outcome(task.kind, task.key, tasks.UNCONVERGED)
            if task.kind == "verify"
            else original(solver, task, snapshot)
        ),
    )
    front = solve(build(CIRCLE, num_points=3, verify=True))
    assert not front.success
    assert check(front, "verification").value == 3


def test_the_checks_are_on_the_front_and_in_the_case_file():
    problem = declare(CIRCLE)
    problem.driver.add_recorder(om.SqliteRecorder("./front.sql"))
    front = solve(problem.setup())
    problem.cleanup()
    assert read_front("front.sql").checks == front.checks
    assert {"feasibility", "optimality", "ends", "count", "spacing"} <= {item.name for item in front.checks}
    assert check(front, "spacing").value == pytest.approx(front.spacing, abs=1e-4)
    assert (CIRCLE.distance(front.objective_values) <= 3 * front.accuracy).all()
    assert (front.accuracy > 0).all()


@pytest.fixture
def nested_runs(monkeypatch):
    """For each run of the nested optimiser, whether it was for a cone."""
    runs, minimize = [], NestedOptimizer.minimize

    def noting(optimizer, problem):
        runs.append(bool(problem.scalarisation.classes))
        return minimize(optimizer, problem)

    monkeypatch.setattr(NestedOptimizer, "minimize", noting)
    return runs


@pytest.mark.parametrize("model", [CIRCLE, PARABOLAS])
def test_the_nested_optimiser_finds_the_points_too_if_asked(model, nested_runs):
    assert_on_front(solve(build(model, solver="plain")), model, 7)
    assert any(nested_runs) or model is PARABOLAS  # whose points are predicted exactly


def test_the_nested_optimiser_takes_over_when_the_sqp_runs_out(nested_runs):
    valley = study(lambda x: wells(x[0], 50 * (x[1] - x[0] ** 2) ** 2), (-1.5, 1.0), -2, 3)
    assert_is(solve(build(valley, maxiter=6)), WELLS)
    assert len(nested_runs) > 2


def radius(x):
    return 1 + np.sum((x[1:] - 0.4) ** 2)


def quarter(t):
    return np.array([np.cos(t * np.pi / 2), np.sin(t * np.pi / 2)])


@pytest.mark.parametrize(
    "objectives, seed",
    [
        (lambda x: [1e3 * x[0] * radius(x) ** 3, 1e-3 * (1 - x[0] ** 4) * radius(x)], 67),
        (lambda x: list(radius(x) * quarter(x[0] ** 3)), 31),
        (lambda x: list((radius(x) * quarter(x[0])) ** np.array([4, 2])), 122),
    ],
    ids=["a plateau on a bound", "a flatter one", "a tie under a flat minimum"],
)
def test_an_objective_that_is_flat_to_high_order(objectives, seed):
    rng = np.random.default_rng(seed)
    start = rng.uniform(0.03, 0.97, rng.integers(2, 9))
    truth = np.array([objectives(np.array([t, 0.4])) for t in T[::4]])
    assert_is(solve(build(study(objectives, start, 0, 1), num_points=15)), truth)
