"""The option `starts`: what the method is handed, and what is refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import CIRCLE, TIED_CIRCLE, assert_on_front, build, declare, quiet_driver, record, solve

from openmdao_pp import merge_fronts, read_front
from openmdao_pp.method.run import ParetoMethod

METRES = {"x": "m"}


@pytest.fixture
def handed(monkeypatch):
    """The starts of each run."""
    runs, begin = [], ParetoMethod.__init__

    def watched(*arguments):
        runs.append(np.array([row[: arguments[1].start.size] for row in arguments[-1].starts]))
        begin(*arguments)

    monkeypatch.setattr(ParetoMethod, "__init__", watched)
    return runs


def recorded(problem, name="front.sql"):
    path = record(problem, name)
    problem.setup().run_driver()
    problem.cleanup()
    return path


def two_variables(varied=("a", "b"), **options):
    problem = om.Problem()
    formulas = ["f1 = a + sum(b**2)", "f2 = (a - 1)**2 + sum(b**2)"]
    component = om.ExecComp(formulas, a=0.5, b=np.full((2, 3), 0.1), do_coloring=False)
    problem.model.add_subsystem("m", component, promotes=["*"])
    for name in varied:
        problem.model.add_design_var(name, lower=-1.0, upper=1.0)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    problem.driver = quiet_driver(num_points=3, **options)
    return problem.setup()


def test_dicts_are_completed_converted_and_brought_within_bounds(handed):
    starts = [{"x": [10, 20]}, {"x[1]": (0.5, "m")}, {"x": 40}, {"x": ([9.0, 0.1], "m")}, {"x": (10, 20)}]
    front = solve(build(CIRCLE, {"x": {"units": "cm", "upper": 300.0}}, units=METRES, starts=starts))
    assert_allclose(handed[0], [[10, 20], [80, 50], [40, 40], [300, 10]])
    assert_on_front(front, CIRCLE, 7)


def test_a_front_is_matched_by_element_and_converted(handed):
    front = solve(build(TIED_CIRCLE, units=METRES))
    other = {"x": {"units": "cm", "indices": [2, 0], "lower": -100.0, "upper": 300.0}}
    part = solve(build(TIED_CIRCLE, other, units=METRES, starts=front))
    assert_allclose(handed[1], 100 * front["x"][:, [2, 0]])
    solve(build(TIED_CIRCLE, units=METRES, starts=part))
    assert_allclose(handed[2], np.insert(part["x"][:, ::-1] / 100, 1, 0.9, axis=1))


def test_variables_that_come_and_go(handed):
    narrow = solve(two_variables(["a"]))
    wide = solve(two_variables(starts=narrow))
    assert_allclose(handed[1], np.column_stack([narrow["a"], np.full((3, 6), 0.1)]))
    solve(two_variables(["a"], starts=wide))
    assert_allclose(handed[2].ravel(), wide["a"])


def test_a_merged_front_lacks_a_variable_at_some_points(handed):
    problem = two_variables()
    problem.run_driver()
    wide = problem.driver.refine(between={"f1": (0.5, None)})
    merged = merge_fronts({"narrow": solve(two_variables(["a"])), "wide": wide})
    solve(two_variables(starts=merged))
    assert set(merged.sources) == {"narrow", "wide"}
    assert_allclose(handed[-1][:, 1], [0.1 * (label == "narrow") for label in merged.sources], atol=0.01)


def test_the_file_that_the_run_records_to(handed):
    path = recorded(declare(CIRCLE))
    last = read_front(path)["x"]
    problem = declare(CIRCLE, starts=str(path), num_points=5)
    record(problem)
    problem.setup().run_model()
    assert_on_front(solve(problem), CIRCLE, 5)
    assert_array_equal(handed[1], last)


def test_a_sweep_gives_the_optimum_of_each_run(handed):
    problem = declare(replace(CIRCLE, objectives=("f",)))
    problem.model.add_subsystem("sum", om.ExecComp("f = w * f1 + f2"), promotes=["*"])
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, disp=False)
    path, weights = record(problem), np.array([[0.5, 1], [2, 1]])
    problem.setup()
    for weight, _ in weights:
        problem.set_val("w", weight)
        problem.run_driver()
    problem.cleanup()
    solve(build(CIRCLE, starts=path))
    assert_allclose(handed[0], 1 - weights / np.linalg.norm(weights, axis=1)[:, None], atol=0.01)


@pytest.mark.parametrize(
    ("designs", "best"),
    [([[0, 0], [0.5, 0.6], [0.7, 0.7], [0.2, 1]], [[0.2, 1], [0.5, 0.6]]), ([[0, 0], [0, 0.4]], [[0, 0.4]])],
    ids=["feasible", "infeasible"],
)
def test_a_doe_gives_its_best(handed, designs, best):
    problem = declare(CIRCLE)
    problem.driver = om.DOEDriver([[("x", np.array(design, float))] for design in designs])
    solve(build(CIRCLE, starts=recorded(problem)))
    assert_allclose(handed[0], best)


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"aa": 1}, r"starts\[1\] sets 'aa'.*Did you mean 'a'"),
        ({"f1": 1}, "not a design variable"),
        ({"b[6]": 1}, "not a design variable"),
        ({"b": np.zeros((3, 2))}, r"the shape \(3, 2\). Give it the shape \(2, 3\)"),
        ({"a": [1, 2]}, "the shape"),
        ({"a": np.nan}, "finite numbers"),
        ({"a": "1"}, "finite numbers"),
        ({"b": [[1], [1, 2]]}, "finite numbers"),
        ({"a": (1, "m")}, "has no units"),
    ],
)
def test_bad_dicts_are_refused(design, words):
    with pytest.raises(ValueError, match=words):
        two_variables(starts=[{"b": np.zeros((2, 3))}, design]).final_setup()


@pytest.mark.parametrize("starts", [{"x": 1}, [[1, 2]], np.zeros((2, 2)), 3])
def test_other_forms_are_refused(starts):
    with pytest.raises(TypeError, match="a list of dicts"):
        quiet_driver(starts=starts)


def test_a_refusal_comes_before_any_analysis_and_spares_the_file():
    path = recorded(declare(CIRCLE, units=METRES))
    Path("notes.txt").write_text("no cases")
    for problem, words in [
        (declare(CIRCLE, units={"x": "kg"}, starts=path), "'m' in .* does not convert"),
        (declare(CIRCLE, units=METRES, starts=[{"x": (1, "no unit")}]), "does not convert"),
        (declare(TIED_CIRCLE, starts=read_front(path)), "3 elements in the model, but 2 in the Front"),
        (declare(CIRCLE, starts=solve(two_variables())), "'a', which the model does not have"),
        (declare(CIRCLE, starts="notes.txt"), "not an OpenMDAO case file"),
        (declare(CIRCLE, starts="absent.sql", resume=True, checkpoint=True), "no file 'absent.sql'"),
    ]:
        record(problem)
        with pytest.raises((ValueError, FileNotFoundError), match=words):
            problem.setup().run_driver()
        assert problem.model.formula.analyses == 0 and len(read_front(path)) == 7


def test_a_resumed_run_keeps_its_starts(handed):
    path = recorded(declare(CIRCLE, num_points=5))
    options = {"checkpoint": "run.db", "resume": True, "starts": path}
    recorded(declare(CIRCLE, max_evals=12, **options))  # its own points take the place of the starts
    recorded(declare(CIRCLE, max_evals=4, **options))
    path.write_bytes(b"")  # as after a kill
    problem = build(CIRCLE, **options)
    assert_on_front(solve(problem), CIRCLE, 7)
    problem.driver.refine(9)
    assert len(handed[1]) == 5 and all(np.array_equal(starts, handed[1]) for starts in handed[2:])
    for _ in range(2):
        solve(build(CIRCLE, **{**options, "starts": [{"x": 0.5}]}))
        assert_array_equal(handed[-1], [*handed[1], [0.5, 0.5]])


def test_each_case_of_a_problem_is_a_start(handed):
    problem = declare(CIRCLE)
    problem.add_recorder(om.SqliteRecorder("./states.sql"))
    problem.setup()
    for design in ([0.2, 0.9], [0.6, 0.5]):
        problem.set_val("x", design)
        problem.run_model()
        problem.record("state")
    problem.cleanup()
    solve(build(CIRCLE, starts="states.sql"))
    assert_allclose(handed[0], [[0.2, 0.9], [0.6, 0.5]])
