"""A choice goes wherever a design variable goes, in its own type and units."""

import csv
import json
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from problems import quiet_driver, record, solve

from openmdao_pp import merge_fronts, read_front
from openmdao_pp.review.cli import main

VALUES = {
    "lists": [[1], [2, 3.0]],
    "tuples": [(1, 2), ("a", True)],
    "arrays": [np.array([[1, 2], [3, 4]], np.int32), np.array([0.5])],
    "nested": [{"plies": [(0, 1.0), np.array(["a", "bc"])], "tuple": None}, {"dict": {"array": ()}}],
    "scalars": [True, 2],
    "numbers": [1, 2.0],
}


class Strut(om.ExplicitComponent):
    """Each of the `values` has a line of its own, and the model knows them only in their exact types."""

    def __init__(self, values):
        super().__init__()
        self.known, self.first = list(map(repr, values)), values[0]

    def setup(self):
        self.add_input("x", 0.5)
        self.add_discrete_input("kind", self.first)
        self.add_output("f1")
        self.add_output("f2")
        self.declare_partials("*", "x", method="cs")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        k = self.known.index(repr(discrete_inputs["kind"]))
        outputs["f1"], outputs["f2"] = k + inputs["x"], -k - inputs["x"]


def posed(component, **options):
    problem = om.Problem(driver=quiet_driver(num_points=6, **options))
    problem.model.add_subsystem("part", component, promotes=["*"])
    problem.model.add_design_var("x", lower=0.0, upper=0.9)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    return problem


def strut(values, **options):
    problem = posed(Strut(values), **options)
    problem.driver.set_choices("kind", values)
    return problem


def sheet(units, gauges=None, lower=None, upper=None):
    """All its designs are on one line, with f1 = x + the gauge in mm."""
    problem = posed(om.ExecComp(["f1 = x + gauge", "f2 = -x - gauge"], gauge={"units": "mm"}))
    problem.model.set_input_defaults("gauge", 1.0, units=units)
    if gauges:
        problem.driver.set_choices("gauge", gauges)
    elif upper:
        problem.model.add_design_var("gauge", lower=lower, upper=upper)
    return problem


def rows_of(front):
    front.export("front.csv")
    with open("front.csv", encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.parametrize("kind", VALUES)
def test_a_value_keeps_its_type_through_every_file(kind):
    problem = strut(values := VALUES[kind], checkpoint="run.db")
    path = record(problem)
    front = solve(problem.setup())
    front.export("front.json")
    merge_fronts({"only": front}).export("merged.json")
    for own in (front, *map(read_front, (path, "run.db", "front.json", "merged.json"))):
        assert repr(own.choices[0].values) == repr(tuple(values)) and own.choices == front.choices
        for row in (0, -1):
            own.load(row, other := posed(Strut(values)).setup())
            assert repr(other.get_val("kind")) == repr(values[row])
            assert other["f1"] == pytest.approx(own["f1"][row])
            assert kind == "numbers" or repr(own["kind"][row]) == repr(values[row])


def test_changing_a_value_leaves_the_front_alone():
    front = solve(strut(values := [[1], [2, 3]]).setup())
    front.load(-1, other := posed(Strut(values)).setup())
    for given in (other.get_val("kind"), front["kind"][-1], values[1]):
        given.clear()
    assert front["kind"][-1] == [2, 3]


def test_merged_choices_are_in_the_first_units(capsys):
    fronts = {"mm": solve(sheet("mm", [1.0, 2.0]).setup()), "cm": solve(sheet("cm", [0.5, 0.75]).setup())}
    merged = merge_fronts(fronts)
    merged.export("merged.json")
    for front in (merged, read_front("merged.json"), merge_fronts({"again": merged})):
        assert [(item.name, item.units) for item in front.choices] == [("gauge", "mm")]
        assert_allclose(front.choices[0].values, [1, 2, 5, 7.5])
        assert_allclose(front.get_val("gauge", "cm"), (front["f1"] - front["x"]) / 10)
        assert [float(row["gauge (mm)"]) for row in rows_of(front)] == front["gauge"].tolist()
        front.load(-1, other := sheet("m").setup())
        assert other["f1"] - other["x"] == pytest.approx(7.5)
    assert main(["show", "merged.json"]) == 0 and "gauge (mm)" in capsys.readouterr().out
    assert main(["plot", "merged.json"]) == main(["report", "merged.json"]) == 0
    assert '"name":"gauge","units":"mm"' in Path("merged.html").read_text("utf-8")


def test_a_source_without_the_choice_has_nan_or_its_own_column():
    chosen, fixed = solve(strut([0, 1, "steel"]).setup()), solve(posed(Strut(["steel"])).setup())
    merged = merge_fronts({"fixed": fixed, "chosen": chosen})
    merged.export("merged.json")
    for front in (merged, read_front("merged.json")):
        assert np.isnan(front["kind"][0]) and front["kind"][-1] == "steel"
    merge_fronts({"fixed": fixed.with_columns({"kind": ["oak"] * 6}), "chosen": chosen}).export("own.json")
    assert read_front("own.json")["kind"][[0, -1]].tolist() == ["oak", "steel"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_choice_merges_with_a_design_variable(order):
    fronts = [("listed", sheet("mm", [1.0, 2.0])), ("free", sheet("cm", lower=0.5, upper=0.7))]
    merged = merge_fronts({label: solve(problem.setup()) for label, problem in fronts[::order]})
    merged.export("merged.json")
    for front in (merged, read_front("merged.json")):
        assert set(front.sources) == {"listed", "free"}
        assert_allclose(front.get_val("gauge", "mm"), front["f1"] - front["x"])


def test_an_array_of_numbers_is_converted_too():
    def front_in(units, values):
        formulas = ["f1 = x + sum(t)", "f2 = -x - sum(t)"]
        problem = posed(om.ExecComp(formulas, t={"val": np.ones(2), "units": units}))
        problem.driver.set_choices("t", values)
        return solve(problem.setup())

    merged = merge_fronts(
        {"mm": front_in("mm", [[1.0, 1.0]]), "cm": front_in("cm", [np.array([2.0, 1 / 3])])}
    )
    assert_allclose(merged["t"][-1], [20, 10 / 3])
    assert merged.get_val("t", "m")[0] == [0.001, 0.001]
    assert json.loads(rows_of(merged)[-1]["t (mm)"]) == merged["t"][-1].tolist()


def test_choices_in_units_that_do_not_convert_are_refused():
    problem = posed(om.ExecComp(["f1 = x + gauge", "f2 = -x - gauge"], gauge={"units": "kg"}))
    problem.driver.set_choices("gauge", [1.0, 2.0])
    mass, length = solve(problem.setup()), solve(sheet("mm", [1.0]).setup())
    with pytest.raises(ValueError, match="'gauge' is in 'kg' in 'a' but is in 'mm' in 'b'"):
        merge_fronts({"a": mass, "b": length})
    with pytest.raises(ValueError, match="'gauge' is in 'mm' in the Problem"):
        mass.load(-1, other := sheet("mm").setup())
    assert other["x"] == 1.0


def test_text_that_a_spreadsheet_would_convert_is_guarded():
    risky = ["3/8", "0012", "1e5", "12:30", "5%", "$4", "(7)", ".5", "TRUE", "Mar-3", "SEPT2", "#N/A", "'a"]
    safe = ["Ti-6Al-4V", "NACA 2412", "marine 5", "true north"]
    front = solve(strut(["3/8", 7]).setup())
    assert [row["kind"] for row in rows_of(front)[::5]] == ["'3/8", "7"]
    labelled = front.with_columns({f"c{k}": [text] * 6 for k, text in enumerate(risky + safe)})
    row = rows_of(labelled)[0]
    assert [row[f"c{k}"] for k in range(len(risky + safe))] == [f"'{text}" for text in risky] + safe
    assert [rows_of(merge_fronts({label: front}))[0]["source"] for label in ("1/2", 0.5)] == ["'1/2", "0.5"]
