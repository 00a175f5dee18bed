"""From a run of the real driver to its case file, its report and a chosen design."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, PARABOLAS, SPHERE, TIED_CIRCLE, assert_on_front, build, declare, record, solve

from openmdao_pp import Front, SmallerIsBetter, read_front
from openmdao_pp.review.cli import main

PROPERTIES = [name for name, item in vars(Front).items() if isinstance(item, property) and name[0] != "_"]


def in_other_units():
    study = replace(TIED_CIRCLE, formula=lambda x: {**TIED_CIRCLE.formula(x), "f2": -x[1]})
    declarations = {
        "x": {"units": "cm", "lower": -100.0, "upper": 300.0, "ref": 7.0},
        "f1": {"units": "g", "adder": 3.0},
        "f2": {"scaler": -2.0},
        "g": {"indices": [0], "alias": "disc"},
    }
    return declare(study, declarations, units={"x": "m", "f1": "kg"})


def with_preferences():
    problem = declare(CIRCLE)
    for name in CIRCLE.objectives:
        problem.driver.set_preference(name, SmallerIsBetter([0.1, 0.25, 0.4, 0.6, 0.8]))
    return problem


def with_a_failing_region():
    problem = declare(PARABOLAS)
    problem.model.formula.on_compute = lambda x, outputs: 0.45 < x[0] < 0.55 and outputs["f1"].fill(np.nan)
    return problem


@pytest.mark.parametrize(
    "make",
    [
        in_other_units,
        with_preferences,
        with_a_failing_region,
        lambda: declare(CIRCLE, num_points=33, max_evals=25),
        lambda: declare(SPHERE, num_points=6),
    ],
    ids=["units", "preferences", "failures", "cut short", "three objectives"],
)
def test_the_file_gives_the_front_that_the_driver_held(make):
    problem = make()
    path = record(problem)
    held = solve(problem.setup())
    read = read_front(path)
    assert len(read) == len(held) > 2
    for name in PROPERTIES:
        np.testing.assert_equal(getattr(read, name), getattr(held, name), name)
    for variable in held.variables:
        np.testing.assert_allclose(read[variable.name], held[variable.name], rtol=1e-14, atol=1e-14)

    fresh = make().setup()
    read.load(row := read.knee(), fresh)
    assert fresh.get_val("f1", units=held.objectives[0].units) == pytest.approx(held["f1"][row])


def test_each_run_of_a_driver_is_in_the_file():
    problem = declare(CIRCLE, num_points=3)
    path = record(problem)
    coarse, fine = solve(problem.setup()), problem.driver.refine(5, case_prefix="fine")
    for run, held in ((0, coarse), ("fine", fine), (None, fine)):
        np.testing.assert_array_equal(read_front(path, run)["x"], held["x"])


def test_the_commands_take_a_real_file(tmp_path, capsys):
    problem = with_preferences()
    path = str(record(problem))
    front = solve(problem.setup())
    assert main(["show", path]) == 0
    assert front.message in capsys.readouterr().out
    for command, name in (("plot", "front.png"), ("export", "front.csv"), ("report", "front.html")):
        assert main([command, path, "-o", name]) == 0
        assert (tmp_path / name).stat().st_size > 500


def page_of(problem):
    return problem.get_outputs_dir() / "reports" / "pareto_front.html"


def test_the_report_stands_beside_openmdao_s_own(default_reports, recwarn):
    problem = build(CIRCLE)
    assert_on_front(solve(problem), CIRCLE, 7)
    assert (page_of(problem).parent / "n2.html").exists()
    assert "Found 7 Pareto points" in page_of(problem).read_text("utf-8")
    assert not [item.message for item in recwarn if issubclass(item.category, om.OpenMDAOWarning)]

    problem.driver.refine(9)
    assert "Found 9 Pareto points" in page_of(problem).read_text("utf-8")


@pytest.mark.parametrize(
    "options, environment, is_written",
    [
        ({"reports": False}, "1", False),
        ({}, "0", False),
        ({}, "pareto", True),
        ({"reports": "pareto"}, "0", True),
    ],
)
def test_the_driver_obeys_the_switches(options, environment, is_written, default_reports, monkeypatch):
    monkeypatch.setenv("OPENMDAO_REPORTS", environment)
    problem = build(CIRCLE, problem=om.Problem(**options), num_points=3)
    solve(problem)
    assert page_of(problem).exists() == is_written


def test_a_run_that_raises_still_has_its_report(default_reports):
    problem = build(CIRCLE, problem=om.Problem(reports="pareto"), num_points=33)
    formula = problem.model.formula
    formula.on_compute = lambda *_: formula.analyses > 25 and {}["no such table"]
    with pytest.raises(KeyError):
        problem.run_driver()
    assert "Stopped by KeyError" in page_of(problem).read_text("utf-8")


def test_a_fault_in_the_report_does_not_cost_the_run(default_reports):
    problem = declare(CIRCLE, problem=om.Problem(reports="pareto"))
    path = record(problem)
    page_of(problem.setup()).mkdir(parents=True)
    with pytest.warns(om.OpenMDAOWarning, match="report was not written"):
        assert problem.run_driver().success
    assert_on_front(read_front(path), CIRCLE, 7)
