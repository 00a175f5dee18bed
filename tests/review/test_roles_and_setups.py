"""One name in two roles, and a file that holds more than one setup()."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from review_support import edit, record

from openmdao_pp import Front, PPParetoDriver, read_front
from openmdao_pp.records import Objective, Point, Price, Run, Variable
from openmdao_pp.review.bounds import held


def bowls(**constraint):
    """The front is x = (t, t) m, up to the constraint on x."""
    problem = om.Problem(reports=False)
    formulas = om.ExecComp(
        ["f1 = sum(x**2)", "f2 = sum((x - 1)**2)"], x={"val": np.full(2, 0.3), "units": "m"}
    )
    problem.model.add_subsystem("bowls", formulas, promotes=["*"])
    problem.model.add_design_var("x", lower=-2, upper=2)
    problem.model.add_constraint("x", **constraint)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    return problem


DRIVERS = {
    "own": lambda: PPParetoDriver(num_points=3, disp=False, checkpoint=False),
    "stock": lambda: om.DOEDriver([[("x", np.full(2, t))] for t in (0.0, 0.4, 0.8, 0.9)]),
}


@pytest.mark.parametrize("driver", DRIVERS.values(), ids=DRIVERS)
@pytest.mark.parametrize("indices", [[0, 1], [1]])
def test_a_design_variable_and_its_constraint_keep_their_own_numbers(driver, indices):
    front = read_front(record(bowls(upper=80, units="cm", indices=indices), driver(), "./front.sql"))
    design = front["x"]
    assert_allclose(front["f1"], (design**2).sum(axis=1), atol=1e-12)
    assert_allclose(front["constraint", "x"], 100 * design[:, indices].squeeze())
    assert [(item.variable.role, item.side) for item in held(front)[-1]] == [("constraint", "upper")] * len(
        indices
    )

    problem = bowls(upper=1).setup()
    front.load(-1, problem)
    assert_allclose(problem["x"], design[-1])

    front.export("front.csv")
    with open("front.csv", encoding="utf-8-sig") as stream:
        last = list(csv.DictReader(stream))[-1]
    title = f"constraint x{'[1]' * (len(indices) == 2)} (cm)"
    assert_allclose([float(last["x[1] (m)"]), float(last[title])], [0.8, 80], rtol=1e-4)
    front.export("front.json")
    units = json.loads(Path("front.json").read_text("utf-8"))["units"]
    assert (units["x"], units["constraint x"]) == ("m", "cm")

    assert_allclose(front.plot(kind="design").lines[1].get_ydata(), design[:, 1])
    assert_allclose(front.plot(kind="margins").lines[len(indices) - 1].get_ydata(), 80 - 100 * design[:, 1])
    plt.close("all")


def test_a_name_in_three_roles():
    variables = (
        Variable("x", "objective", 1, "mm", "x", (0,)),
        Variable("x", "design variable", 2, "m", "x", lower=(0.0, 0.0)),
        Variable("x", "constraint", 1, "cm", "x", (1,), upper=(400.0,)),
    )
    prices = (Price("constraint", "x", 0, "upper", -3.0), Price("design variable", "x", 0, "lower", 7.0))
    points = [Point((0.0, 2.0), normal=(1.0, 2.0), prices=prices), Point((1000.0, 1.0), prices=())]
    design = np.array([[0.0, 4], [1, 3]])
    columns = {
        item.key: values
        for item, values in zip(variables, (1e3 * design[:, :1], design, 100 * design[:, 1:]))
    }
    run = Run((Objective("x", "mm", "min"), Objective("f", None, "min")), variables)
    front = Front(run, points, columns)
    assert_allclose(front["x"], design)
    assert_allclose(front["objective", "x"], [0, 1000])
    assert (front.best("x"), front.best("f", {"x": (500, None)})) == (0, 1)
    rates = front.shadow_prices("f")
    assert_allclose(rates["x"], [[3.5, 0], [0, 0]])
    assert_allclose(rates["constraint", "x"], [-1.5, 0])
    with pytest.raises(KeyError, match="no constraint 'f'"):
        front["constraint", "f"]
    # Given by name alone, the values are the design variable's and must not pass for the constraint's.
    assert ("constraint", "x") not in Front(run, points, {"x": design})

    scalar = replace(variables[1], size=1, lower=None)
    Front(replace(run, variables=(variables[0], scalar)), points, {"x": design[:, :1]}).export("front.csv")
    assert Path("front.csv").read_text("utf-8-sig").startswith('"point","x (mm)","f","design variable x (m)"')


def test_each_run_is_read_in_the_units_of_its_own_setup():
    class Model(om.Group):
        units, name_of_part = "m", "first"

        def setup(self):
            unit = {"units": self.units}
            formulas = om.ExecComp(["f1 = x**2", "f2 = (x - 2)**2", "twice = 2 * x"], x=unit, twice=unit)
            self.add_subsystem(self.name_of_part, formulas, promotes=["*"])
            self.add_design_var("x", lower=-1, upper=3)
            self.add_objective("f1")
            self.add_objective("f2")

    problem = om.Problem(Model(), reports=False, driver=DRIVERS["own"]())
    problem.driver.add_recorder(om.SqliteRecorder("./front.sql"))
    problem.driver.recording_options["includes"] = ["*"]
    for problem.model.units, problem.model.name_of_part in (("m", "first"), ("ft", "second")):
        problem.setup().run_driver()
    problem.cleanup()
    units = {"_auto_ivc.v0": "ft", "second.f1": None, "second.f2": None, "second.twice": "ft"}
    statement = "UPDATE driver_iterations SET msg=json_set(msg, '$.run.units', json(?)) WHERE id=4"
    edit("front.sql", statement, json.dumps(units))
    for run, part in enumerate(("first", "second")):
        front = read_front("front.sql", run)
        assert_allclose(front["x"], [0, 1, 2], atol=1e-2)
        assert_allclose(front[f"{part}.twice"], 2 * front["x"])
        assert_allclose(front["objective", "f1"], front["x"] ** 2)
    assert front.plot(names=["x", "second.twice"]).get_ylabel() == "second.twice (ft)"
    plt.close("all")
