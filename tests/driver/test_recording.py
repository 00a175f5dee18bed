"""The driver's cases, as OpenMDAO's own tools see them."""

import json
import subprocess
import sys

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, TIED_CIRCLE, assert_on_front, build, coupled, declare, record, solve

from openmdao_pp import read_front
from openmdao_pp.runtime.model import evaluator, internals


def cases_of(path, source="driver"):
    return om.CaseReader(path).get_cases(source, recurse=False)


def with_a_bystander(grouped=True, **options):
    """A coupled model with an output, `volume`, that feeds no objective or constraint."""
    problem = coupled(**options)
    problem.options["group_by_pre_opt_post"] = grouped
    problem.model.add_subsystem("bystander", om.ExecComp("volume = 3 * y + f2"), promotes=["*"])
    problem.driver.recording_options["includes"] = ["*"]
    return problem


def test_the_cases_are_the_points_in_order():
    problem = declare(CIRCLE, {"f1": {"scaler": 10.0}})
    path = record(problem)
    front = solve(problem.setup())
    cases = cases_of(path)
    assert [case.name for case in cases] == [f"rank0:PPPareto|{row}" for row in range(7)]
    assert (np.diff(front["f1"]) > 0).all()
    for row, case in enumerate(cases):
        assert case.success
        assert case.get_objectives(scaled=False)["f1"] == front["f1"][row]
        assert case.get_constraints()["g"] == front["g"][row]
        np.testing.assert_array_equal(case.get_design_vars()["x"], front["x"][row])
        message = json.loads(case.msg)
        assert (message["format"], message["index"], message["count"]) == (4, row, 7)
        assert message["objectives"] == front.objective_values[row].tolist()
        assert message["active"] == ["g"]


def test_the_file_opens_without_this_package():
    problem = declare(CIRCLE, checkpoint=True, opt_settings={"eps": 1e-8})
    path = record(problem)
    solve(problem.setup())
    script = (
        "import sys; sys.modules['openmdao_pp'] = None\n"
        "from openmdao.recorders.case_reader import CaseReader\n"
        "reader = CaseReader(sys.argv[1])\n"
        "print(len(reader.get_cases('driver')), reader.problem_metadata['driver']['options']['num_points'])"
    )
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (run.stdout.split(), run.stderr) == (["7", "7"], "")


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("state_bytes", [evaluator.STATE_BYTES, 0], ids=["saved states", "analysed again"])
def test_every_recorded_variable_belongs_to_its_design(grouped, state_bytes, monkeypatch):
    monkeypatch.setattr(evaluator, "STATE_BYTES", state_bytes)
    problem = with_a_bystander(grouped)
    problem.driver.recording_options["record_residuals"] = True
    path = record(problem)
    front = solve(problem.setup())
    assert front.analyses == len(problem.model.coupling.guesses)
    cases = cases_of(path)
    assert len(cases) == 7
    for case, x in zip(cases, front["x"]):
        assert case["y"] == pytest.approx(x[0], abs=1e-10)
        assert case["volume"] == pytest.approx(3 * x[0] + (x[0] - 1) ** 2 + x[1] ** 2, abs=1e-10)
        assert case.inputs["bystander.y"] == case["y"]
        assert abs(case.residuals["y"]) < 1e-10
    assert problem["volume"] == pytest.approx(cases[3]["volume"], abs=1e-10)


def test_discrete_outputs_belong_to_their_design():
    class Side(om.ExplicitComponent):
        def setup(self):
            self.add_input("f1")
            self.add_discrete_output("side", "none")

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            discrete_outputs["side"] = "left" if inputs["f1"] < 0.2 else "right"

    problem = declare(CIRCLE, problem=om.Problem(group_by_pre_opt_post=False))
    problem.model.add_subsystem("label", Side(), promotes=["*"])
    problem.driver.recording_options["includes"] = ["*"]
    path = record(problem)
    solve(problem.setup())
    assert [case["side"] for case in cases_of(path)] == ["left"] * 3 + ["right"] * 4


def test_recording_options_choose_the_variables():
    problem = with_a_bystander()
    options = problem.driver.recording_options
    options["includes"], options["excludes"] = ["vol*", "y"], ["y"]
    options["record_inputs"] = options["record_desvars"] = False
    path = record(problem)
    solve(problem.setup())
    case = cases_of(path)[0]
    assert set(case.outputs) == {"f1", "f2", "volume"}
    assert not case.inputs


@pytest.mark.parametrize("linear", [False, True])
def test_derivatives_are_recorded_as_other_drivers_record_them(linear):
    declared = {
        "g": {"scaler": 10.0},
        "x": {"units": "cm", "lower": -100, "upper": 300},
        "h": {"linear": linear},
    }
    problem = declare(TIED_CIRCLE, declared, units={"x": "m"})
    problem.driver.recording_options["record_derivatives"] = True
    path = record(problem)
    front = solve(problem.setup())
    assert (front.analyses, front.gradients) == (
        problem.model.formula.analyses,
        problem.model.formula.gradients,
    )
    cases = cases_of(path)
    assert len(cases) == 7
    for case, x in zip(cases, front["x"] / 100):
        np.testing.assert_allclose(case.derivatives["g", "x"][0, :2], 10 * 2 * (x[:2] - 1) / 100, atol=1e-12)


def test_a_case_loads_into_a_new_problem():
    problem = with_a_bystander()
    path = record(problem)
    front = solve(problem.setup())
    fresh = with_a_bystander().setup()
    fresh.load_case(cases_of(path)[5])
    fresh.run_model()
    assert [fresh["f1"].item(), fresh["f2"].item()] == pytest.approx(front.objective_values[5])


def test_a_recorder_on_the_model_sees_every_analysis():
    problem = declare(CIRCLE)
    recorder = om.SqliteRecorder(path := record(problem).with_name("all.sql"))
    for owner in (problem, problem.model, problem.driver):
        owner.add_recorder(recorder)
    front = solve(problem.setup())
    problem.record("final")
    analyses = cases_of(path, "root")
    np.testing.assert_array_equal([case["x"] for case in analyses], problem.model.formula.designs)
    assert len({case.name for case in analyses}) == front.analyses
    assert len(cases_of(path)) == len(read_front(path)) == 7
    assert om.CaseReader(path).get_case("final")["f1"] == front["f1"][3]


def test_a_second_run_with_a_case_prefix():
    problem = declare(CIRCLE)
    path = record(problem)
    solve(problem.setup())
    problem.driver.options["num_points"] = 4
    problem.run_driver(case_prefix="coarse")
    assert_on_front(problem.driver.front, CIRCLE, 4)
    assert [case.name for case in cases_of(path)][6:] == [
        "rank0:PPPareto|6",
        *(f"coarse_rank0:PPPareto|{row}" for row in range(4)),
    ]
    assert [len(read_front(path, run)) for run in (None, 0, "coarse")] == [4, 7, 4]


def test_a_second_setup_is_read_in_its_own_units():
    problem = declare(CIRCLE, units={"x": "m"}, num_points=3)
    path = record(problem)
    solve(problem.setup())
    problem.model.formula.units["x"] = "ft"
    front = solve(problem.setup())
    np.testing.assert_array_equal(read_front(path)["x"], front["x"])


def test_refining_after_cleanup_adds_to_the_case_file():
    problem = declare(CIRCLE, num_points=3)
    path = record(problem)
    solve(problem.setup())
    problem.cleanup()
    for count in (5, 9):
        problem.driver.refine(count)
    assert [len(read_front(path, run)) for run in range(3)] == [3, 5, 9]
    assert len(cases_of(path)) == 17


@pytest.mark.parametrize("how", ["run_driver", "the file is another"])
def test_a_run_after_cleanup_says_that_it_is_not_recorded(how):
    problem = declare(CIRCLE, num_points=3)
    path = record(problem)
    solve(problem.setup())
    problem.cleanup()
    if how == "the file is another":
        path.write_text("notes")
    before = path.read_bytes()
    with pytest.warns(om.DriverWarning, match="not recorded.*add_recorder"):
        (problem.run_driver if how == "run_driver" else problem.driver.refine)()
    assert path.read_bytes() == before
    second = record(problem, "second.sql")
    assert_on_front(problem.driver.refine(5), CIRCLE, 5)
    assert len(read_front(second)) == 5


def test_a_failing_bystander_spoils_no_parameter_and_no_later_point():
    class Bill(om.ExplicitComponent):
        def setup(self):
            self.add_input("f1")
            self.add_input("price")
            self.add_output("cost")

        def compute(self, inputs, outputs):
            outputs["cost"] = inputs["price"] * np.sqrt(inputs["f1"] - 0.01)

    problem = declare(CIRCLE)
    group = problem.model.add_subsystem("economics", om.Group(), promotes=["*"])
    group.add_subsystem("market", om.IndepVarComp("price", 7.0), promotes=["*"])
    group.add_subsystem("bill", Bill(), promotes=["*"])
    group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1)
    group.linear_solver = om.DirectSolver()
    problem.driver.recording_options["includes"] = ["*"]
    path = record(problem)
    problem.setup().final_setup()
    if not internals.side_components(problem.model, "post"):
        pytest.skip("this OpenMDAO runs every group with a Newton solver in the search")
    with pytest.warns(om.DriverWarning, match="feeds no objective"), np.errstate(invalid="ignore"):
        front = solve(problem)
        np.testing.assert_allclose(read_front(path)["cost"], 7 * np.sqrt(front["f1"] - 0.01))
    assert [*problem["price"], *read_front(path)["price"]] == [7.0] * 8


def test_a_failing_bystander_costs_only_its_own_outputs():
    class Fussy(om.ExplicitComponent):
        def setup(self):
            self.add_input("f1")
            self.add_output("extra")

        def compute(self, inputs, outputs):
            if inputs["f1"] > 0.9:
                raise om.AnalysisError("too far")
            outputs["extra"] = inputs["f1"]

    problem = declare(CIRCLE, problem=om.Problem(group_by_pre_opt_post=True))
    problem.model.add_subsystem("fussy", Fussy(), promotes=["*"])
    problem.driver.recording_options["includes"] = ["extra"]
    path = record(problem)
    with pytest.warns(om.DriverWarning, match="feeds no objective.*too far"):
        front = solve(problem.setup())
    assert_on_front(front, CIRCLE, 7)
    np.testing.assert_array_equal(read_front(path)["extra"], [*front["f1"][:6], np.nan])


@pytest.mark.parametrize("max_evals", [None, 20])
@pytest.mark.parametrize("recording", ["none", "values", "derivatives", "no states"])
def test_the_model_s_last_run_is_where_it_rests(recording, max_evals, monkeypatch):
    """A component may keep data of its own, from which `compute_totals` would go on."""
    problem = declare(CIRCLE, max_evals=max_evals)
    if recording != "none":
        record(problem)
    problem.driver.recording_options["record_derivatives"] = recording == "derivatives"
    if recording == "no states":
        monkeypatch.setattr(evaluator, "STATE_BYTES", 0)
    front, designs = solve(problem.setup()), problem.model.formula.designs
    np.testing.assert_array_equal([designs[-1], problem["x"]], front["x"][[len(front) // 2] * 2])
    assert (designs[-2] != designs[-1]).any()
    assert front.analyses == len(designs) <= (max_evals or 100)


def test_a_failure_in_the_last_run_costs_no_point():
    problem = build(CIRCLE)
    last = solve(build(CIRCLE)).analyses
    formula = problem.model.formula
    formula.on_compute = lambda x, outputs: formula.analyses == last and outputs["f1"].fill(np.nan)
    with pytest.warns(om.DriverWarning, match="where it is left.*run_model"):
        front = solve(problem)
    assert_on_front(front, CIRCLE, 7)
    assert problem["f1"] == front["f1"][3]


def test_the_model_rests_at_the_middle_point():
    problem = build(CIRCLE, num_points=6)
    front = solve(problem)
    np.testing.assert_array_equal(problem["x"], front["x"][3])
    assert problem["g"] == front["g"][3]
