"""Merged fronts, against small cases that can be checked by eye."""

import json
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from review_support import beam, changed, front_of, hyperbola, line, own_file, priced, sphere

from openmdao_pp import Front, ValueIsBetter, merge_fronts, read_front
from openmdao_pp.records import Price, Variable

TWIN = line([1, 2, 3, 4, 6], [9, 7, 6, 5, 1])
QUAD = line([2, 3, 4], [8, 5, 2], limit=500.0, engines=4)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_only_unbeaten_points_are_kept_and_no_piece_spans_a_change_of_lead():
    front = merge_fronts({"twin": TWIN, "quad": QUAD})
    assert front.objective_values.tolist() == [[1, 9], [2, 7], [3, 5], [4, 2], [6, 1]]
    assert front.sources == ("twin", "twin", "quad", "quad", "twin") and TWIN.sources is None
    assert front.pieces.tolist() == [0, 0, 1, 1, 2]
    assert front.anchors.tolist() == [[1, 9], [6, 1]]
    assert (front.success, front.analyses, front.dimension) == (True, 20, 1)
    assert front.sources[front.best("fuel", {"mass": (None, 5)})] == front.sources[front.knee()] == "quad"
    assert "twin wins at 3 of its 5 points, with mass from 1 to 2 and at 6 kg." in front.message.splitlines()


@pytest.mark.parametrize("count", [2, 3, 4])
def test_merging_agrees_with_comparing_every_pair(count):
    values = np.random.default_rng(count).random((3, 30, count))
    senses = ["max"] + ["min"] * (count - 1)
    front = merge_fronts({label: front_of(own, senses) for label, own in enumerate(values)})
    every = values.reshape(-1, count)
    costs = every * ([-1] + [1] * (count - 1))
    unbeaten = np.flatnonzero(~(costs[:, None] < costs).all(axis=2).any(axis=0))
    assert set(zip(front.sources, map(tuple, front.objective_values))) == {
        (row // 30, tuple(every[row])) for row in unbeaten
    }


def test_order_and_units_are_converted_with_the_rates():
    tonnes = line([0.003, 0.004], [5000, 2000], limit=0.5, units=("t", "g", "GPa"))
    points = [
        replace(item, objectives=item.objectives[::-1], normal=item.normal[::-1]) for item in tonnes._points
    ]
    anchors = tuple(anchor[::-1] for anchor in tonnes._run.anchors[::-1])
    turned = changed(tonnes, points, objectives=tonnes.objectives[::-1], anchors=anchors)
    front = merge_fronts({"twin": line([1], [9]), "quad": turned})
    assert_allclose(front.objective_values, [[1, 9], [3, 5], [4, 2]])
    assert_allclose(front.anchors, [[1, 9], [4, 2]])
    assert_allclose(front["stress"], [300, 500, 500])
    assert_allclose(front.tradeoffs[:, 1, 0], [-0.1, -1e-7, -1e-7])  # 0.1 g a tonne
    assert_allclose(front.shadow_prices("fuel")["stress"], [-3, -3e-6, -3e-6])  # 3 g a GPa


def test_each_point_keeps_its_own_design_and_bounds():
    front = merge_fronts({"twin": TWIN, "quad": QUAD})
    assert_allclose(front["thrust"][1:3], [[2, 2, np.nan, np.nan], [3] * 4])
    assert front.variables[1].upper is None
    margins = front.plot(kind="margins")
    assert [
        np.nanmax(np.abs(drawn.get_ydata())) for drawn in margins.lines if drawn.get_marker() != "None"
    ] == [0, 0]
    for row, engines in ((1, 2), (2, 4)):
        problem = om.Problem(reports=False)
        total = om.ExecComp("total = sum(thrust)", thrust={"shape": engines, "units": "N"})
        problem.model.add_subsystem("engines", total, promotes=["*"])
        merge_fronts({"again": front}).load(row, problem.setup())
        assert problem["total"] == engines * (row + 1)


@pytest.mark.parametrize("kind", ["front", "parallel", "matrix", "design", "margins"])
def test_every_plot_names_the_sources(kind):
    ax = np.ravel(merge_fronts({"twin": TWIN, "quad": QUAD}).plot(kind=kind, mark=2))[0]
    assert {"twin", "quad", "chosen"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_surfaces_merge_and_export():
    outer = front_of(sphere(3).objective_values * [2, 2, 0.5], ["min", "min", "max"])
    front = merge_fronts({"inner": sphere(3), "outer": outer})
    assert front.plot().name == "3d" and front.objectives[2].preference is None
    front.export("front.json")
    points = json.loads(Path("front.json").read_text("utf-8"))["points"]
    assert tuple(point["source"] for point in points) == front.sources


def test_shared_preferences_choose_again_and_of_equal_points_the_first_is_kept():
    front = merge_fronts({"a": hyperbola(), "b": hyperbola()})
    assert front.sources == ("a",) * 10 and front.ranges == hyperbola().ranges
    assert front.preferred == front.best_for({item.name: item.preference for item in front.objectives})
    assert merge_fronts({"a": hyperbola(), "b": hyperbola(preferences=False)}).preferred is None


def test_trouble_in_a_source_is_passed_on():
    front = merge_fronts({"empty": line([], [], finished=False), "short": priced()})
    assert (len(front), front.success, front.finished) == (10, False, False)
    assert {
        "empty has no points.",
        "empty is unfinished.",
        "short fell short. The front is not even.",
    } <= set(front.message.splitlines())
    assert [check.name for check in front.checks if not check.passed] == ["short: spacing"]
    assert front.plot().get_title("right") == "unfinished: empty"
    nothing = merge_fronts({"empty": line([], [])})
    nothing.report("nothing.html")
    assert len(nothing) == 0 and nothing.plot().texts[-1].get_text() == "no points"


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OMDeprecationWarning")
def test_recorded_variables_come_along_and_the_case_files_are_guarded(tmp_path):
    path = own_file(tmp_path / "a.sql", includes=["*"])
    front = merge_fronts({"a": read_front(path), "b": read_front(path)})
    assert_allclose(front["cost"], [3, 6, 9])
    problem = beam()
    problem.driver.add_recorder(om.SqliteRecorder(path))
    with pytest.raises(ValueError, match="erases"):
        front.load(0, problem.setup())


def aiming_at(target):
    steps = np.arange(1, 5)
    return front_of(
        [[1, 2]], ["min", "target"], preferences=[None, ValueIsBetter(target, target - steps, target + steps)]
    )


@pytest.mark.parametrize(
    "fronts, error, words",
    [
        ([TWIN, QUAD], TypeError, "dict from labels to fronts"),
        ({}, ValueError, "at least one"),
        ({"a": TWIN, "b": "b.sql"}, TypeError, "'b' is a str.*read_front"),
        ({2: TWIN, "2": QUAD}, ValueError, "labels"),
        ({"a": TWIN, "b": front_of([[1, 2]])}, ValueError, r"'b' has \['f1', 'f2'\]"),
        ({"a": front_of([[1, 2]]), "b": front_of([[1, 2]], ["min", "max"])}, ValueError, "maximised in 'b'"),
        ({"a": TWIN, "b": line([1], [1], units=("m", "kg", "MPa"))}, ValueError, "'mass' is in 'kg' in 'a'"),
        ({"a": TWIN, "b": line([1], [1], units=("kg", None, "MPa"))}, ValueError, "has no units in 'b'"),
        ({"a": TWIN, "b": line([1], [1], units=("kg", "kg", "N"))}, ValueError, "'stress' is in 'MPa'"),
        ({"a": aiming_at(0), "b": aiming_at(1)}, ValueError, "different preferences on 'f2'"),
    ],
)
def test_fronts_that_do_not_compare_are_refused(fronts, error, words):
    with pytest.raises(error, match=words):
        merge_fronts(fronts)


def test_fronts_that_coincide_are_told_in_a_short_line():
    odd, even = (front_of([[mass, 20 - mass] for mass in range(first, 20, 2)]) for first in (1, 2))
    line = merge_fronts({"odd": odd, "even": even}).message.splitlines()[1]
    assert line.startswith("odd wins at 10 of its 10 points, here and there, with") and "from 1 to 19" in line


def of_elements(mass, indices):
    """Element i of the model's `thrust` is i + 1, and the last declared is on its bound."""
    front = line([mass], [10 - mass], engines=len(indices))
    values = tuple(index + 1.0 for index in indices)
    thrust = replace(front.variables[0], indices=tuple(indices), upper=values)
    last = len(indices) - 1
    price = Price("design variable", "thrust", last, "upper", -values[last])
    point = replace(front._points[0], active=(thrust.label(last),), prices=(price,))
    return Front(replace(front._run, variables=(thrust,)), [point], {"thrust": np.array([values])})


@pytest.mark.parametrize(
    "other, row, place",
    [([1, 0], [1, 2], 0), ([2, 1], [np.nan, 2, 3], 1), ([2], [np.nan, np.nan, 3], 2)],
)
def test_a_column_is_one_element_of_the_model(other, row, place):
    front = merge_fronts({"a": of_elements(1, [0, 1]), "b": of_elements(2, other)})
    for merged in (front, merge_fronts({"again": front, "c": of_elements(3, [1, 0])})):
        assert_allclose(merged["thrust"][:2], [[1, 2, np.nan][: len(row)], row])
        assert merged.active[:2] == (("thrust[1]",), (f"thrust[{place}]",))
        assert merged.shadow_prices("fuel")["thrust"][1, place] == -(place + 1)


def test_a_vector_objective_is_matched_by_element():
    def vector(values, indices):
        front = front_of([values], names=["f[0]", "f[1]"])
        return changed(front, variables=(Variable("f", "objective", 2, None, "m.f", indices),))

    front = merge_fronts({"a": vector([1, 9], (0, 1)), "b": vector([7, 2], (1, 0))})
    assert front.objective_values.tolist() == [[1, 9], [2, 7]]
    with pytest.raises(ValueError, match="other elements"):
        merge_fronts({"a": vector([1, 9], (0, 1)), "b": vector([7, 2], (0, 2))})
