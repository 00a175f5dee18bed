"""What format 2 adds: the audit's checks, shadow prices, and the mark of an unfinished front."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from review_support import changed, front_of, hyperbola, priced

from openmdao_pp.records import Check, Point, Price, Variable, decode_point, decode_run, encode_messages
from openmdao_pp.review.showing.export import text_table


def through_json(run, points):
    messages = [json.loads(text, parse_constant=pytest.fail) for text in encode_messages(run, points)]
    return decode_run(messages[0]), tuple(map(decode_point, messages))


def test_the_new_records_survive_a_case_file():
    front = changed(priced(), finished=False)
    points = (*front._points, Point((1.0, 2.0), prices=()), Point((2.0, 1.0)))
    assert through_json(front._run, points) == (front._run, points)


def test_a_check_of_numpy_values_or_infinity_is_still_written():
    front = changed(priced(), checks=(Check("optimality", np.float64("inf"), np.float32(0.5), np.False_),))
    assert through_json(front._run, front._points)[0].checks == (Check("optimality", None, 0.5, False),)


def test_shadow_prices_agree_with_the_closed_form():
    front = priced()
    fuel, mass = front.shadow_prices("fuel"), front.shadow_prices("mass")
    assert {name: rates.shape for name, rates in fuel.items()} == {
        name: front[name].shape for name in ("span", "twist", "stress", "lift")
    }
    assert_allclose(fuel["stress"], np.outer(-front["fuel"] / 300, [1, 0]))
    assert_allclose(mass["stress"], np.outer(-front["mass"] / 300, [1, 0]))
    assert_allclose(fuel["span"], [5] + [0] * 9)
    assert_allclose(fuel["lift"], -2)
    assert not fuel["twist"].any()


@pytest.mark.parametrize("facing", [1, -1])
def test_a_price_is_infinite_where_the_front_is_parallel_and_nan_where_unknown(facing):
    easing = (Price("constraint", "g", 0, "upper", -3.0 * facing),)
    points = [
        Point((0.0, 0.0), normal=(1.0 * facing, 0.0), prices=easing),
        Point((1.0, 1.0), normal=(1.0 * facing, -2.0 * facing), prices=easing),
        Point((2.0, 1.5), normal=(1.0 * facing, -3.0 * facing)),
        Point((3.0, 2.0), normal=(0.0, -1.0 * facing), prices=easing),
        Point((4.0, 2.0), normal=(0.0, -1.0 * facing), prices=()),
    ]
    variables = (Variable("g", "constraint", 1, None, "g", upper=(0.0,)),)
    front = changed(front_of([[0, 0]], ["min", "max"]), points, variables=variables)
    assert_array_equal(front.shadow_prices("f1")["g"], [-3, -3, np.nan, -np.inf, 0])
    assert_array_equal(front.shadow_prices("f2")["g"], [np.inf, 1.5, np.nan, 3, 0])


def test_prices_that_cannot_be_given_are_refused():
    with pytest.raises(ValueError, match="holds no shadow prices"):
        hyperbola().shadow_prices("fuel")
    with pytest.raises(ValueError, match="not a scalar objective.*Did you mean 'fuel'"):
        priced().shadow_prices("fuell")


def test_checks_and_causes_are_shown_and_exported():
    front = priced()
    lines = text_table(front).splitlines()
    at = lines.index("The front is not even.")
    assert lines[at + 1] == repr(front).splitlines()[1] == "  The spacing is 0.31; raise maxiter."
    assert lines[-2:] == [
        "Checks passed: feasibility, count, ends.",
        "Check failed: spacing (value 0.31, limit 0.05). Raise maxiter.",
    ]
    assert "No checks are recorded" in text_table(hyperbola())
    assert text_table(changed(front, finished=False)).endswith("spacing (value 0.31, limit 0.05).")
    front.export("front.json")
    document = json.loads(Path("front.json").read_text("utf-8"))
    assert tuple(Check(**item) for item in document["checks"]) == front.checks and document["finished"]
    assert tuple(Price(**item) for item in document["points"][0]["prices"]) == front._points[0].prices


@pytest.mark.parametrize("finished", [True, False])
def test_only_an_unfinished_front_is_marked(finished):
    front = changed(hyperbola(), finished=finished)
    titles = [
        np.ravel(front.plot(kind=kind))[0].get_title("right")
        for kind in ("front", "parallel", "matrix", "design", "margins")
    ]
    plt.close("all")
    for text in (repr(front), text_table(front), *titles):
        assert ("unfinished" in text.lower()) != finished
