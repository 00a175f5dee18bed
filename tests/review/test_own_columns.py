"""Values in other units, and the user's own columns."""

import csv
import re
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from matplotlib import pyplot
from review_support import front_of, hyperbola, line

from openmdao_pp import Front, SmallerIsBetter, merge_fronts
from openmdao_pp.records import Objective, Point, Run, Variable
from openmdao_pp.review.showing.export import text_table

PRICES = [9.0, 8, 7, 3, 4, 5, 6, 7, 8, 9]


@pytest.fixture(autouse=True)
def figures_are_closed():
    yield
    pyplot.close("all")


def test_get_val_converts_scalars_arrays_and_elements():
    front = hyperbola().with_columns({"heat": (np.full(10, 100), "degC")})
    assert front.get_val("mass")[0] == 1000 and front.get_val("mass", "t")[0] == pytest.approx(1)
    np.testing.assert_allclose(front.get_val("twist", units="rad"), np.radians(front["twist"]))
    assert front.get_val("stress[1]", "GPa")[0] == pytest.approx(0.23)
    assert front.get_val(("constraint", "stress"), "kPa")[0, 0] == pytest.approx(3e5)
    np.testing.assert_allclose(front.get_val("heat", "degF"), 212)
    front.get_val("span")[:] = 0
    assert front["span"][0] == 10


@pytest.mark.parametrize("units", ["m", "stones", "k g", "kg/", ""])
def test_get_val_refuses_other_kinds_of_unit(units):
    with pytest.raises(ValueError, match="'mass' is in 'kg', which does not convert"):
        hyperbola().get_val("mass", units)


def test_get_val_says_what_is_missing():
    with pytest.raises(ValueError, match="'f1' has no units"):
        front_of([[1, 2]]).get_val("f1", "m")
    with pytest.raises(KeyError, match="Did you mean 'mass'"):
        hyperbola().get_val("mas", "kg")


def test_the_new_front_has_a_copy_and_the_old_is_unchanged():
    old, prices = hyperbola(), np.array(PRICES)
    new = old.with_columns({"price": prices})
    prices[:] = 0
    newer = new.with_columns({"loads": np.ones((10, 2, 2)), "gap": [None, *PRICES[1:]]})
    assert isinstance(new, Front) and new["price"].tolist() == newer["price"].tolist() == PRICES
    assert "price" not in old and "loads" not in new and "price" not in text_table(old)
    assert newer["loads"].shape == (10, 4) and np.isnan(newer["gap"][0]) and newer.preferred == 4
    assert front_of([[1, 2], [2, 1]]).with_columns({"tag": ("a", "m")})["tag"].tolist() == ["a", "m"]
    assert front_of(np.empty((0, 2))).with_columns({"price": []})["price"].shape == (0,)


def test_columns_choose_plot_and_export():
    front = hyperbola().with_columns({"price": (PRICES, "USD"), "=maker": ["=1+1"] * 10})
    assert front.best("price", sense="min") == 3 and front.best("fuel", {"price": (None, 5)}) == 5
    assert front.best_for({"price": SmallerIsBetter([1, 2, 4, 6, 8])}) == 3
    ax = front.plot(names=["mass", "price"])
    heights = ax.lines[0].get_ydata()
    assert ax.get_ylabel() == "price (USD)" and heights[np.isfinite(heights)].tolist() == PRICES
    front.export("front.csv")
    with open("front.csv", encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["price (USD)"]) for row in rows] == PRICES and rows[0]["'=maker"] == "'=1+1"
    assert "price (USD)" in text_table(front)


@pytest.mark.parametrize(
    "columns, error, words",
    [
        ({"price": [1, 2]}, ValueError, "'price' has 2 values, but the front has 10 points"),
        ({"price": 3.0}, ValueError, "is not a list or an array"),
        ({"price": (3.0, "USD")}, ValueError, "has 2 values"),
        ({"price": [[1, 2]] * 9 + [[1]]}, ValueError, "different sizes"),
        ({"price": [1j] * 10}, ValueError, "real numbers"),
        ({"price": [1] * 9 + ["a"]}, ValueError, "real numbers"),
        ({"price": (PRICES, "€")}, ValueError, "not a unit"),
        ({"tag": (["a"] * 10, "m")}, ValueError, "holds text"),
        *(
            ({name: PRICES}, ValueError, "already in use")
            for name in ("mass", "twist", "twist[1]", "source", "range of fuel", "constraint stress")
        ),
        ({"a[1]": PRICES, "a": np.ones((10, 2))}, ValueError, "'a[1]' is already in use"),
        ({3: PRICES}, TypeError, "must be text"),
        ([PRICES], TypeError, "Give a dict"),
    ],
)
def test_a_bad_column_is_refused(columns, error, words):
    with pytest.raises(error, match=re.escape(words)):
        hyperbola().with_columns(columns)


def test_merging_keeps_columns_in_the_first_units():
    one = line([1, 2], [9, 6]).with_columns({"reach": ([1, 2], "km"), "tag": ["a", "b"]})
    two = line([3], [2])
    front = merge_fronts({"one": one, "two": two.with_columns({"reach": ([500], "m"), "crew": [4]})})
    np.testing.assert_allclose(front.get_val("reach", "m"), [1000, 2000, 500])
    np.testing.assert_array_equal(front["crew"], [np.nan, np.nan, 4])
    assert front["tag"].tolist()[:2] == ["a", "b"] and "reach (km)" in text_table(front)
    assert front.with_columns({"price": [3, 2, 1]}).plot(names=["mass", "price"]).get_ylabel() == "price"
    with pytest.raises(ValueError, match="'reach' is in 'km' in 'one' but is in 's' in 'two'"):
        merge_fronts({"one": one, "two": two.with_columns({"reach": ([5], "s")})})


def test_the_manuals_loop():
    manual = (Path(__file__).parents[2] / "docs/review.md").read_text("utf-8")
    (loop,) = (block for block in re.findall(r"```python\n(.*?)```", manual, re.S) if "with_columns" in block)
    costing = om.Problem()
    cost = om.ExecComp("price = 1e4 * span", span={"units": "m"}, price={"units": "USD"})
    costing.model.add_subsystem("cost", cost, promotes=["*"])
    run = Run(
        (Objective("mass", "kg", "min"), Objective("fuelburn", "kg", "min")),
        (Variable("span", "design variable", 1, "m", "span"),),
    )
    front = Front(run, [Point((k, -k)) for k in range(3)], {"span": np.array([[20.0], [28], [36]])})
    exec(loop, names := {"front": front, "costing": costing.setup()})
    assert names["priced"]["price"].tolist() == [2e5, 2.8e5, 3.6e5] and names["row"] == 1
