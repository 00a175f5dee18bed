"""Plots of arrays, with a line for each point."""

import io
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps, pyplot
from review_support import AWKWARD, hyperbola, line, sphere

from openmdao_pp import merge_fronts
from openmdao_pp.review.cli import main


@pytest.fixture(autouse=True)
def figures_are_closed():
    yield
    pyplot.close("all")


def curves(ax):
    return [curve for curve in ax.lines if len(curve.get_xdata())]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_point_is_a_line_coloured_along_the_front():
    front = hyperbola(preferences=False)
    ax = front.plot(kind="profile")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("index", "twist (deg)")
    assert ax.figure.axes[-1].get_ylabel() == "mass (kg)"
    for curve, mass in zip(ax.lines, front["mass"], strict=True):
        np.testing.assert_allclose(curve.get_xydata(), np.c_[[0, 1, 2], np.array([1, 0.5, -1]) * mass / 1000])
        assert curve.get_color() == colormaps["viridis"]((mass - 1000) / 3000)


def test_each_point_has_its_own_horizontal_values_and_marks_stand_out():
    times = np.outer(np.arange(1, 11), [0, 1, 2])
    front = hyperbola().with_columns({"time": (times, "s"), AWKWARD[0]: times**2})
    axes = front.plot(kind="profile", names=["twist", AWKWARD[0]], against="time", mark=-1)
    assert axes[1].lines[2].get_xydata().tolist() == [[0, 0], [3, 9], [6, 36]]
    assert axes[1].get_xlabel() == "time (s)" and len(axes[0].figure.axes) == 3
    assert [axes[0].lines[row].get_label() for row in (4, 9)] == legend_of(axes[0]) == ["preferred", "chosen"]
    axes[0].figure.savefig(io.BytesIO())


def test_a_further_front_shares_the_units_and_the_colours():
    one = line([1.0, 2], [9.0, 6]).with_columns({"h": ([[1, 2], [3, 4]], "km")})
    two = line([5000.0], [2.0], units=("g", "kg", "MPa")).with_columns({"h": ([[500, 600]], "m")})
    ax = two.plot(one.plot(kind="profile", names="h", label="a"), kind="profile", names="h", label="b")
    np.testing.assert_allclose(curves(ax)[2].get_ydata(), [0.5, 0.6])
    assert [curve.get_color() for curve in curves(ax)] == [colormaps["viridis"](x) for x in (0.0, 0.25, 1.0)]
    assert [curve.get_linestyle() for curve in curves(ax)] == ["-", "-", "--"] and len(ax.figure.axes) == 2


def test_merged_empty_and_three_objective_fronts():
    ax = merge_fronts({"a": line([1.0], [9.0]), "b": line([3.0], [2.0], engines=3)}).plot(kind="profile")
    np.testing.assert_array_equal([curve.get_ydata() for curve in curves(ax)], [[1, 1, np.nan], [3, 3, 3]])
    assert legend_of(ax) == ["a", "b"]
    assert "no points" in [text.get_text() for text in line([], []).plot(kind="profile").texts]
    ax = sphere(3, 5).with_columns({"h": np.ones((5, 2))}).plot(kind="profile", names=["h"])
    assert ax.figure.axes[-1].get_ylabel() == "f3"


@pytest.mark.parametrize(
    "arguments, error, words",
    [
        ({"names": ["span"]}, ValueError, "'span' has one value at each point"),
        ({"against": "mass"}, ValueError, "'mass' has one value at each point"),
        ({"against": "stress"}, ValueError, "'twist' has 3 elements.* 'stress', which has 2"),
        ({"names": ["twst"]}, KeyError, "Did you mean 'twist'"),
        ({"names": []}, ValueError, "no array to draw"),
    ],
)
def test_what_is_no_profile_is_refused_before_a_figure_opens(arguments, error, words):
    with pytest.raises(error, match=words):
        hyperbola().plot(kind="profile", **arguments)
    assert not pyplot.get_fignums()


def test_the_command():
    hyperbola().with_columns({"station": (np.ones((10, 1)) * [0, 4, 9], "m")}).export("front.json")
    options = ["--kind", "profile", "-n", "twist", "--against", "station", "-o", "twist.svg"]
    assert main(["plot", "front.json", *options]) == 0
    assert all(label in Path("twist.svg").read_text("utf-8") for label in ("twist (deg)", "station (m)"))
