"""A job that is refused has erased nothing, and what was solved is recorded and returned."""

from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, assert_on_front, declare, record, solve

from openmdao_pp import read_front

FILES = "front.sql", "study_out/model.sql", "run.db"


def job(declarations=None, **options):
    options = {"checkpoint": "run.db", "resume": True, **options}
    problem = declare(CIRCLE, declarations, problem=om.Problem(name="study"), **options)
    record(problem)
    problem.model.add_recorder(om.SqliteRecorder("model.sql"))
    return problem


def other_formula(problem):
    problem.model.formula.on_compute = lambda x, outputs: outputs["f2"].fill(2 * x[1])


def unconnected(problem):
    problem.model.add_subsystem("apart", om.ExecComp("h = 2 * q"), promotes=["*"])
    problem.model.add_constraint("h", upper=5)
    problem.driver.options["singular_jac_behavior"] = "error"


REFUSALS = {
    "a bound": lambda problem: problem.model.set_design_var_options("x", lower=-1, upper=4),
    "a formula": other_formula,
    "an option": lambda problem: problem.driver.options.set(num_points=1),
    "a choice": lambda problem: problem.driver.set_choices("shaft", [1, 2]),
    "a start": lambda problem: problem.driver.options.set(starts=[{"y": 1.0}]),
    "a budget": lambda problem: problem.driver.options.set(max_evals=1),
    "the framework's own": unconnected,
}


@pytest.mark.filterwarnings("ignore:The problem name")
@pytest.mark.parametrize("fault", REFUSALS)
def test_a_refused_job_leaves_every_file_as_it_was(fault):
    solve(first := job().setup())
    first.cleanup()
    before, names = [Path(name).read_bytes() for name in FILES], set(Path().rglob("*"))
    REFUSALS[fault](problem := job())
    with pytest.raises((ValueError, RuntimeError)):
        problem.setup().run_driver()
    problem.cleanup()
    assert [Path(name).read_bytes() for name in FILES] == before
    assert set(Path().rglob("*")) == names


@pytest.mark.filterwarnings("ignore:The problem name")
def test_the_refused_problem_can_be_mended_and_is_then_recorded():
    solve(job().setup())
    problem = job({"x": {"upper": 4.0}}, num_points=5).setup()
    with pytest.raises(ValueError, match="different problem"):
        problem.run_driver()
    problem.driver.options["resume"] = False
    front = solve(problem)
    assert_on_front(read_front("front.sql"), CIRCLE, 5)
    assert len(om.CaseReader("study_out/model.sql").list_cases(out_stream=None)) >= front.analyses
    assert not list(Path().rglob("*.earlier.*"))


def test_a_refused_refinement_keeps_the_front():
    front = solve(problem := job().setup())
    with pytest.raises(ValueError, match="not a declared objective"):
        problem.driver.refine(between={"f3": (0, 1)})
    assert problem.driver.front is front
    assert len(read_front("front.sql")) == 7


def priced(price, **options):
    class Price(om.ExplicitComponent):
        def setup(self):
            self.add_input("f1")
            self.add_output("price")

        def compute(self, inputs, outputs):
            outputs["price"] = price(inputs["f1"][0])

    problem = declare(CIRCLE, problem=om.Problem(group_by_pre_opt_post=True), **options)
    problem.model.add_subsystem("costs", Price(), promotes=["*"])
    problem.driver.recording_options["includes"] = ["*"]
    record(problem)
    return problem.setup()


def test_a_fault_in_a_component_after_the_search_costs_only_its_own_outputs():
    problem = priced(lambda f1: [3 * f1][int(0.2 <= f1 <= 0.6)])
    with pytest.warns(om.DriverWarning, match="feeds no objective.*IndexError"):
        assert_on_front(solve(problem), CIRCLE, 7)
        assert problem.driver.solve_for("f2", {"f1": (None, 0.4)})["f2"] == pytest.approx(0.2, abs=1e-3)
    stored = read_front("front.sql")
    f1 = stored["f1"]
    np.testing.assert_allclose(stored["price"], np.where((f1 < 0.2) | (f1 > 0.6), 3 * f1, np.nan))
    assert len(stored) == 7 and np.isnan(stored["price"]).any()


@pytest.mark.parametrize("kind", [om.AnalysisError, OverflowError])
def test_trouble_at_one_point_leaves_the_others_their_cases(kind):
    problem = priced(lambda f1: recorded.append(f1) or f1)
    problem.driver.recording_options["record_derivatives"], recorded, raised = True, [], []

    def fail_once(x, partials):
        if len(recorded) == 2 and not raised:
            raised.append(x)
            raise kind("out of licences")

    problem.model.formula.on_partials = fail_once
    with pytest.warns(om.DriverWarning):
        if kind is om.AnalysisError:
            problem.run_driver()
        else:
            with pytest.raises(kind):
                problem.run_driver()
    assert len(problem.driver.front) == 7
    cases = om.CaseReader("front.sql").list_cases("driver", out_stream=None)
    assert len(cases) == (7 if kind is om.AnalysisError else 6)


@pytest.mark.filterwarnings("ignore:The problem name")
def test_a_problem_whose_files_a_later_one_took_over_records_beside_them():
    solve(early := job(resume=False).setup())
    late = job(resume=False).setup()
    late["shift"] = 2.0
    solve(late)
    taken = Path("front.sql").read_bytes()
    with pytest.warns(om.DriverWarning, match="replaced or removed"):
        design = early.driver.solve_for("f2", {"f1": (None, 0.4)})
    assert design.success and design["f2"] == pytest.approx(0.2, abs=1e-3)
    assert_on_front(early.driver.refine(5), CIRCLE, 5)
    assert Path("front.sql").read_bytes() == taken
    assert_on_front(read_front("front_2.sql"), CIRCLE, 5)
    assert_on_front(read_front("run.db"), CIRCLE, 5)
    assert read_front("run.db.2")["f1"].min() == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("again", ["refine", "run_driver"])
def test_going_on_adds_to_the_checkpoint(again):
    solve(problem := job(num_points=5).setup())
    for count in (9, 17):
        problem.driver.options["num_points"] = count
        problem.driver.solve_for("f2", {"f1": (None, 0.4)})
        problem.driver.refine() if again == "refine" else problem.run_driver(f"run{count}")
    assert [path.name for path in Path().glob("run.db*")] == ["run.db"]
    resumed = solve(declare(CIRCLE, checkpoint="run.db", resume=True, num_points=17).setup())
    np.testing.assert_array_equal(resumed["x"], problem.driver.front["x"])
    assert not resumed.gradients
