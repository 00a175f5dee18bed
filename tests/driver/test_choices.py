"""Declaring choices, and what becomes of them in fronts, files and later runs."""

import csv
import json

import numpy as np
import openmdao.api as om
import pytest
from families import ELLIPSES, envelope, family
from problems import quiet_driver, record, solve
from shapes import error

from openmdao_pp import SmallerIsBetter, merge_fronts, read_front

THREE = {kind: ELLIPSES[kind] for kind in ("oak", "ash", "fir", "bay")}


class Beam(om.ExplicitComponent):
    """Mass against deflection, for a number of `ribs` and a `gauge`, which is a continuous input."""

    def setup(self):
        self.runs = 0
        self.add_input("x", 0.5)
        self.add_input("stiffness", 1.0)
        self.add_discrete_input("ribs", 2)
        self.add_output("mass")
        self.add_output("sag")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        self.runs += 1
        ribs, stiffness = discrete_inputs["ribs"], inputs["stiffness"]
        outputs["mass"] = inputs["x"] + 0.3 * ribs + 0.1 * stiffness
        outputs["sag"] = 1 / (inputs["x"] * ribs * np.sqrt(stiffness))


def beam(**options):
    """The gauge reaches the beam through a component that no design variable affects."""
    problem = om.Problem(driver=quiet_driver(num_points=15, **options), group_by_pre_opt_post=True)
    model = problem.model
    model.add_subsystem("section", om.ExecComp("stiffness = gauge**2", gauge={"units": "mm"}), promotes=["*"])
    model.add_subsystem("beam", Beam(), promotes=["*"])
    model.add_design_var("x", lower=0.2, upper=1.0)
    model.add_objective("mass")
    model.add_objective("sag")
    return problem


def assert_is_beam(front, ribs=(1, 2, 3), gauges=(1.0, 2.0)):
    assert front.success, front.message
    x, n, gauge = front["x"], front["ribs"], front["gauge"] if len(gauges) > 1 else 1.0
    np.testing.assert_allclose(front.objective_values.T, [x + 0.3 * n + 0.1 * gauge**2, 1 / (x * n * gauge)])
    x, n, gauge = (part.ravel() for part in np.meshgrid(np.linspace(0.2, 1, 2001), ribs, gauges))
    every = np.column_stack([x + 0.3 * n + 0.1 * gauge**2, 1 / (x * n * gauge)])
    assert (
        max(((row - every) / np.ptp(every, axis=0)).min(axis=1).max() for row in front.objective_values)
        < 1e-3
    )
    np.testing.assert_allclose(front.utopia, every.min(axis=0), rtol=1e-3)


@pytest.mark.parametrize("totals", ["exact", "approximated", "coloured"])
@pytest.mark.parametrize("declared", [False, True], ids=["an input", "a design variable too"])
def test_a_discrete_design_variable_and_a_catalogue_combine(totals, declared):
    problem = beam()
    problem.model.add_design_var("ribs", lower=1, upper=3)
    if declared:
        problem.model.add_design_var("gauge", lower=1.0, upper=2.0)
    if totals == "approximated":
        problem.model.approx_totals()
    elif totals == "coloured":
        problem.driver.declare_coloring(show_summary=False)
    problem.driver.set_choices("gauge", np.array([1.0, 2.0]))
    path = record(problem)
    problem.driver.recording_options["includes"] = ["*"]
    front = solve(problem.setup())
    assert_is_beam(front)
    assert front["ribs"].dtype.kind == "i" and set(front["gauge"]) == {1.0, 2.0}
    assert "gauge=2.0 mm, ribs=3 wins" in front.message
    assert [(choice.name, choice.units) for choice in front.choices] == [("gauge", "mm"), ("ribs", None)]
    assert (problem["ribs"], problem["gauge"]) == (front["ribs"][7], front["gauge"][7])

    stored = read_front(path)
    assert_is_beam(stored)
    np.testing.assert_array_equal(stored["stiffness"], front["gauge"] ** 2)
    cases = om.CaseReader(path).get_cases("driver")
    assert [case["ribs"] for case in cases] == front["ribs"].tolist()
    for row in (0, 14):
        stored.load(row, other := beam().setup())
        assert other["sag"] == pytest.approx(front["sag"][row])


def test_each_choice_has_its_own_sparsity_and_constant_rows():
    class Switch(om.ExplicitComponent):
        """Each variable drives one objective, and the choice says which."""

        def setup(self):
            self.add_input("x", np.full(6, 0.5))
            self.add_discrete_input("wiring", "straight")
            self.add_output("y", np.zeros(6))
            self.add_output("total")
            self.declare_partials("*", "x", method="cs")

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            is_crossed = discrete_inputs["wiring"] == "crossed"
            outputs["y"] = inputs["x"][::-1] * [2, 0.5, 1, 1, 1, 1] if is_crossed else inputs["x"]
            outputs["total"] = inputs["x"][-2:].sum() if is_crossed else inputs["x"][:2].sum()

    problem = om.Problem(driver=quiet_driver(num_points=13))
    problem.model.add_subsystem("switch", Switch(), promotes=["*"])
    problem.model.add_design_var("x", lower=0, upper=1)
    problem.model.add_objective("y", index=0, alias="f1")
    problem.model.add_objective("y", index=1, alias="f2")
    problem.model.add_constraint("y", indices=[2, 3, 4, 5], upper=2.0, alias="rest")
    problem.model.add_constraint("total", lower=1.0, linear=True)
    problem.driver.declare_coloring(show_summary=False)
    problem.driver.set_choices("wiring", ["straight", "crossed"])
    front = solve(problem.setup())
    assert front.success, front.message
    f1, f2 = front.objective_values.T
    np.testing.assert_allclose(f2, np.minimum(1 - f1, 0.5 - f1 / 4), atol=1e-4)
    assert set(front["wiring"]) == {"straight", "crossed"}


@pytest.mark.parametrize(
    ("values", "kind", "words"),
    [
        ([], ValueError, "is empty"),
        ("oak", TypeError, "must be a list"),
        (["oak", object()], ValueError, "cannot be stored"),
        ([1.0, float("nan")], ValueError, "cannot be stored"),
        ([{1: 2}], ValueError, "cannot be stored"),
        (["oak", "oak"], ValueError, "twice"),
    ],
)
def test_values_that_are_refused_at_once(values, kind, words):
    with pytest.raises(kind, match=words):
        quiet_driver().set_choices("kind", values)


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"rib": [1, 2]}, "no input 'rib'. Did you mean 'ribs'"),
        ({"stiffness": [1, 2]}, "computed by the model"),
        ({"gauge": ["thin", "thick"]}, "continuous input.*add_discrete_input"),
        ({"ribs": range(1, 21), "gauge": range(1, 14)}, "260 combinations.*at most 256"),
        ({"ribs": [1], "beam.ribs": [2]}, "set the same input"),
        ({"x": [0.3, 0.6]}, "every design variable is a choice"),
    ],
)
def test_choices_that_are_refused_before_any_analysis(choices, words):
    problem = beam()
    for name, values in choices.items():
        problem.driver.set_choices(name, values)
    with pytest.raises((ValueError, RuntimeError), match=words):
        problem.setup().run_driver()
    assert problem.model.beam.runs == 0


def test_a_budget_and_then_resuming():
    first = solve(family(THREE, max_evals=45, checkpoint="run.db").setup())
    assert not first.finished and first.analyses <= 45 and len(first) > 1
    assert read_front("run.db")["kind"].tolist() == first["kind"].tolist()
    whole = solve(family(THREE).setup())
    front = solve(family(THREE, checkpoint="run.db", resume=True).setup())
    assert front.success and error(front, envelope(THREE)) < 1e-3
    assert front.analyses < whole.analyses - 20
    again = solve(family(THREE, checkpoint="run.db", resume=True).setup())
    assert again.analyses <= 3 and again["kind"].tolist() == front["kind"].tolist()
    with pytest.raises(ValueError, match="differs in choice 'kind'"):
        family(dict(reversed(THREE.items())), checkpoint="run.db", resume=True).setup().run_driver()


def test_refining_and_starting_from_a_front():
    problem = family(THREE, num_points=11).setup()
    coarse = solve(problem)
    close = problem.driver.refine(9, between={"f1": (0.1, 0.3)})
    assert close.success and error(close, envelope(THREE)) < 1e-3
    assert list(dict.fromkeys(close["kind"])) == ["ash", "fir"] and close.analyses < coarse.analyses
    started = solve(family(THREE, starts=coarse).setup())
    assert started.success and error(started, envelope(THREE)) < 1e-3


@pytest.mark.parametrize("count", [1, 11])
def test_the_preferred_design_is_the_best_of_all_choices(count):
    problem = family(THREE, num_points=count)
    for name in ("f1", "f2"):
        problem.driver.set_preference(name, SmallerIsBetter([0.2, 0.4, 0.6, 0.8, 1.1]))
    front = solve(problem.setup())
    assert front.success and front["kind"][front.preferred] == problem["kind"] == "fir"
    np.testing.assert_allclose(front.objective_values[front.preferred], 0.74 - 0.62 * 0.5**0.5, atol=1e-3)


def test_workers():
    problem = family(ELLIPSES, num_workers=3)
    path = record(problem)
    problem.driver.recording_options["includes"] = ["*"]
    front = solve(problem.setup())
    assert front.success and error(front, envelope(ELLIPSES)) < 1e-3
    assert [case["kind"] for case in om.CaseReader(path).get_cases("driver")] == front["kind"].tolist()


def test_sensitivities_are_each_points_own():
    problem = beam()
    problem.driver.set_choices("ribs", [1, 2, 3])
    front = solve(problem.setup())
    assert_is_beam(front, gauges=[1.0])
    rates, inner = (
        problem.driver.sensitivities("mass", "gauge")["gauge"],
        (front["x"] > 0.21) & (front["x"] < 0.99),
    )
    np.testing.assert_allclose(rates[inner], 0.2 - front["x"][inner], rtol=0.04)
    assert problem["ribs"] == front["ribs"][7]


def test_a_choices_text_stays_text():
    names = ["=1+1", "<b>$x$</b>"]
    front = solve(family(dict(zip(names, (ELLIPSES["ash"], ELLIPSES["bay"]))), num_points=6).setup())
    front.export("front.csv")
    front.export("front.json")
    with open("front.csv", encoding="utf-8-sig") as stream:
        assert {row["kind"] for row in csv.DictReader(stream)} == {"'=1+1", names[1]}
    with open("front.json", encoding="utf-8") as stream:
        assert [point["values"]["kind"] for point in json.load(stream)["points"]] == front["kind"].tolist()
    ax = front.plot()
    ax.figure.savefig("front.png")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["=1+1", r"<b>\$x\$</b>"]
    assert len({line.get_color() for line in ax.lines}) == 2
    assert merge_fronts({"both": front})["kind"].tolist() == front["kind"].tolist()
