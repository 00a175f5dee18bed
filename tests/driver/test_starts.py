"""The option `starts`: what the method is handed, and what is refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from families import ELLIPSES, envelope, family
from numpy.testing import assert_allclose, assert_array_equal
from problems import CIRCLE, TIED_CIRCLE, assert_on_front, build, declare, quiet_driver, record, solve
from shapes import error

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


def plank(lists=None, **options):
    """Its combinations are numbered by wood, then plies, then gauge. The model has ash, 2 and 1 mm."""

    class Plank(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", 0.5)
            self.add_input("gauge", 1.0, units="mm")
            self.add_discrete_input("wood", "ash")
            self.add_discrete_input("plies", 2)
            self.add_output("f1")
            self.add_output("f2")
            self.declare_partials("*", "*", method="cs")

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            rest = len(discrete_inputs["wood"]) - discrete_inputs["plies"] - inputs["gauge"]
            outputs["f1"], outputs["f2"] = inputs["x"] ** 2 + rest, (1 - inputs["x"]) ** 2 + rest

    problem = om.Problem(driver=quiet_driver(num_points=3, **options))
    problem.model.add_subsystem("plank", Plank(), promotes=["*"])
    problem.model.add_design_var("x", lower=0.0, upper=1.0)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    lists = {"wood": ["ash", ("a", "b")], "plies": [1, 2], "gauge": [1.0, 3.0]} if lists is None else lists
    for name, values in lists.items():
        problem.driver.set_choices(name, values)
    return problem


def test_a_dict_names_choices(handed):
    starts = [{"x": 0.1}, {"x": 0.1, "wood": ("a", "b")}, {"plies": 1, "gauge": (0.3, "cm")}, {"gauge": 9}]
    solve(plank(starts=starts).setup())
    assert_allclose(handed[0], [[0.1, 2], [0.1, 6], [0.5, 1], [0.5, 3]])


def test_a_dict_names_a_discrete_design_variable(handed):
    problem = plank({}, starts=[{"x": 0.2, "plies": 3}])
    problem.model.add_design_var("plies", lower=1, upper=4)
    assert solve(problem.setup()).success and handed[0].tolist() == [[0.2, 2]]


@pytest.mark.parametrize(
    "start, words",
    [
        ({"wood": "elm"}, "one of its choices, .'ash'"),
        ({"plies": "2"}, "one of its choices"),
        ({"gauge": np.nan}, "one of its choices"),
        ({"gauge": (1.0, "kg")}, "does not convert"),
        ({"wod": "ash"}, "Did you mean 'wood'"),
    ],
)
def test_a_choice_that_is_refused(start, words):
    with pytest.raises(ValueError, match=words):
        plank(starts=[start]).setup().final_setup()


def test_a_fronts_choices_go_by_value(handed):
    front = read_front(path := recorded(plank()))
    front.export("front.json")
    for given in (front, path, "front.json", merge_fronts({"one": front})):
        solve(plank({"gauge": [3.0, 1.0], "wood": ["ash", "oak", ("a", "b")]}, starts=given).setup())
        assert_allclose(handed[-1], np.column_stack([front["x"], [2] * 3]))
    solve(plank({"wood": ["oak", "ash"]}, starts=front).setup())
    assert handed[-1][:, -1].tolist() == [1] * 3

    free = plank({}, starts=front)
    free.model.add_design_var("gauge", lower=0.1, upper=0.5, units="cm")
    solve(free.setup())
    assert_allclose(handed[-1][:, 1], 0.3)


@pytest.mark.parametrize("owner", ["driver", "problem"])
def test_another_drivers_file_tells_its_choices(handed, owner):
    old = plank({})
    old.model.add_design_var("plies")
    old.driver = om.DOEDriver([[("x", 0.25), ("plies", 1)]])
    old.driver.recording_options["includes"] = ["*"]
    (old if owner == "problem" else old.driver).add_recorder(om.SqliteRecorder("./old.sql"))
    old.setup().set_val("wood", "oak")
    old.run_driver()
    old.record("last")
    old.cleanup()
    solve(plank({"wood": ["ash", "oak"], "plies": [2, 1]}, starts="old.sql").setup())
    assert handed[0].tolist() == [[0.25, 3]]


def valleys(depth):
    """The valley at x[1] = -0.7 lies `depth` under the one at 0.7, where the model starts."""

    def formula(x):
        loss = 4 * (x[1] ** 2 - 0.49) ** 2 + depth * (1.47 * x[1] - x[1] ** 3 - 0.686) / 1.372
        return [x[0] ** 2 + loss + depth / 4, (x[0] - 1) ** 2 + loss + depth / 4]

    return formula


def test_a_start_is_searched_under_its_own_choice():
    def front_from(starts, **options):
        formulas = {"flat": valleys(0.0), "deep": valleys(0.2)}
        return solve(family(formulas, (0.4, 0.8), **{"num_points": 7, **options}, starts=starts).setup())

    assert set(front_from(None)["kind"]) == {"flat"}
    found = front_from([{"x": [0.5, -0.6], "kind": "deep"}])
    for front in (found, front_from(found)):
        assert front.success and set(front["kind"]) == {"deep"}
        assert_allclose(np.sqrt(np.maximum(front.objective_values + 0.15, 0)).sum(axis=1), 1, atol=0.02)
    assert front_from([{"x": [0.5, -0.6], "kind": "deep"}], num_points=3)["x"][:, 1].max() < 0


def test_an_old_front_does_not_hide_a_choice_that_it_lacks():
    old = solve(family({kind: ELLIPSES[kind] for kind in ("ash", "bay")}).setup())
    formulas = {kind: ELLIPSES[kind] for kind in ("fir", "ash", "bay")}
    front = solve(family(formulas, starts=old).setup())
    assert front.success and error(front, envelope(formulas)) < 1e-3 and set(front["kind"]) == set(formulas)
