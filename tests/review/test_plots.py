import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from review_support import AWKWARD, front_of, hyperbola, sphere

from openmdao_pp import Front, LargerIsBetter, RangeIsBetter, SmallerIsBetter, ValueIsBetter
from openmdao_pp.drawing.ranges import RANGE_COLOURS
from openmdao_pp.front import Origin
from openmdao_pp.preferences import RANGE_NAMES
from openmdao_pp.records import Objective, Point, Run, Variable

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    pyplot.close("all")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def painted_ranges(ax, places):
    """The ranges whose colours are painted at `places`, with everything else hidden."""
    for artist in [*ax.lines, ax.get_legend()]:
        artist.set_visible(False)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    return [
        RANGE_NAMES[RANGE_COLOURS.index(to_hex(pixels[y, x] / 255))]
        for x, y in ax.transData.transform(places).astype(int)
    ]


def test_the_front_has_names_units_a_break_at_its_gap_and_its_marks():
    front = hyperbola()
    _, ax = pyplot.subplots()
    assert front.plot(ax, mark=2) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("mass (kg)", "fuel (kg)")
    curve, preferred, chosen = ax.lines
    assert_allclose(curve.get_xydata(), np.insert(front.objective_values, 7, np.nan, axis=0))
    assert_allclose([preferred.get_xydata()[0], chosen.get_xydata()[0]], front.objective_values[[4, 2]])
    assert legend_of(ax) == ["preferred", "chosen", *RANGE_NAMES[:5]]


def test_each_place_is_shaded_by_the_worse_of_its_ranges():
    ax = hyperbola().plot()
    places = [(1200, 2200), (1800, 2200), (1200, 4000), (3000, 4000), (1200, 7000)]
    assert painted_ranges(ax, places) == list(RANGE_NAMES[:5])
    assert 500 < ax.get_xlim()[0] < ax.get_xlim()[1] < 4500


def test_a_second_front_is_matched_by_name_and_converted_and_samples_are_not_joined():
    objectives = (Objective("fuel", "t", "min"), Objective("mass", "g", "min"))
    samples = Front(Run(objectives, ()), [Point((5.0, 2e6))], {}, Origin(sampled=True))
    ax = samples.plot(hyperbola(preferences=False).plot(label="ours"), label="theirs")
    assert_allclose(ax.lines[1].get_xydata(), [[2000, 5000]])
    assert [line.get_linestyle() for line in ax.lines] == ["-", "None"]
    assert legend_of(ax) == ["ours", "theirs"] and ax.get_xlabel() == "mass (kg)"
    with pytest.raises(ValueError, match=r"span \(m\) cannot share an axis"):
        hyperbola().plot(ax, names=["span", "fuel"])
    ax.clear()
    assert samples.plot(ax).get_xlabel() == "fuel (t)"


def test_three_objectives_are_drawn_in_space_or_in_colour():
    front = sphere(3)
    assert front.plot().get_zlabel() == "f3"
    ax = front.plot(pyplot.subplots()[1])
    assert_allclose(ax.collections[0].get_array(), front["f3"])
    assert ax.figure.axes[1].get_ylabel() == "f3"


@pytest.mark.parametrize("kind", ["front", "parallel"])
def test_colour_is_the_third_objective_or_else_the_front(kind):
    front = sphere(3)
    ax = front.plot(kind=kind)

    def colours():
        ax.figure.canvas.draw()
        marks = ax.collections[0]
        return {
            to_hex(colour) for colour in (marks.get_facecolor() if kind == "front" else marks.get_color())
        }

    assert colours() == set(map(to_hex, pyplot.get_cmap("viridis")(pyplot.Normalize()(front["f3"]))))
    assert [bar.get_ylabel() for bar in ax.figure.axes[1:]] == ["f3"]
    front.plot(ax, kind=kind, label="another")
    assert colours() == {to_hex("C0")} and ax.figure.axes == [ax]


def test_parallel_coordinates_share_their_scales_between_fronts():
    ax = front_of([[0, 10, 5, 1], [1, 20, 5, 0]]).plot()
    front_of([[2, 30, 5, 0.5]]).plot(ax)
    first, second = ([segment[:, 1] for segment in lines.get_segments()] for lines in ax.collections)
    assert_allclose(first + second, [[0, 0, 0.5, 1], [0.5, 0.5, 0.5, 0], [1, 1, 0.5, 0.5]], atol=0.01)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["f1", "f2", "f3", "f4"]
    assert "30" in [text.get_text() for text in ax.texts]


def test_a_matrix_divides_the_axes_that_it_is_given():
    front = sphere(5)
    figure, (_, right) = pyplot.subplots(1, 2)
    axes = front.plot(right, kind="matrix")
    assert axes.shape == (4, 4) and axes[0, 0].figure is figure and axes[0, 0].get_position().x0 > 0.5
    assert_allclose(axes[2, 1].lines[0].get_xydata(), front.objective_values[:, [1, 3]])
    assert len(front.plot(axes, kind="matrix")[2, 1].lines) == 4


def test_the_design_and_the_margins_along_the_front():
    front = hyperbola(preferences=False)
    span, twist = front.plot(kind="design", against="fuel")
    assert (span.get_title("left"), span.get_xlabel()) == ("span (m)", "fuel (kg)")
    assert [line.get_ydata()[0] for line in span.lines[1:]] == [10, 40]
    assert_allclose(twist.lines[2].get_ydata()[:7], front["twist[2]"][:7])
    margins = front.plot(kind="margins")
    assert_allclose(margins.lines[0].get_ydata()[:8], [0, 0, 0, 25, 50, 75, 100, np.nan])


def test_a_margin_that_is_only_rounding_says_so():
    variables = (Variable("lift", "constraint", 1, None, "lift", upper=(0.0,)),)
    run = replace(hyperbola()._run, variables=variables, preferred=None)
    front = Front(run, [Point((1.0, 2.0), active=("lift",))], {"lift": np.full((1, 1), 1e-9)})
    assert front.plot(kind="margins").get_title("left") == "always active: margin of lift"
    assert hyperbola().plot(kind="margins").get_title("left") == "margin of stress (MPa)"


def test_a_long_vector_gets_a_colour_bar():
    run = replace(
        hyperbola()._run, variables=(Variable("skin", "design variable", 20, "mm", "skin"),), preferred=None
    )
    ax = Front(run, [Point((1.0, 2.0))], {"skin": np.ones((1, 20))}).plot(kind="design")
    assert len(ax.lines) == 20 and ax.figure.axes[1].get_ylabel() == "element"


@pytest.mark.parametrize("kind", ["front", "matrix", "parallel", "design", "margins"])
def test_names_stay_text(kind):
    hyperbola(AWKWARD).plot(kind=kind, label="_mine $1 or $2")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        pyplot.savefig(picture := io.StringIO(), format="svg")
    assert AWKWARD[0] in picture.getvalue() and "_mine $1 or $2" in picture.getvalue()


@pytest.mark.parametrize("count, kind", [(2, None), (3, None), (3, "matrix"), (4, None)])
@pytest.mark.parametrize("size", [0, 1])
@pytest.mark.filterwarnings("error")
def test_fronts_of_no_point_and_of_one_are_drawn(count, kind, size):
    ax = np.ravel(front_of(np.ones((size, count))).plot(kind=kind))[0]
    ax.figure.canvas.draw()
    assert ("no points" in [text.get_text() for text in ax.texts]) == (size == 0)


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"kind": "pie"}, "kind must be one of"),
        ({"names": "mass"}, "two or more"),
        ({"against": "fuel"}, "'against' is for"),
        ({"names": ["mass", "twist"], "kind": "front"}, "not 4"),
        ({"kind": "margins", "names": ["stres"]}, "Did you mean 'stress'"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_a_wrong_request_is_explained(arguments, words):
    with pytest.raises((ValueError, KeyError, TypeError), match=words):
        hyperbola().plot(**arguments)


@pytest.mark.parametrize(
    "preference",
    [
        SmallerIsBetter([2000, 2500, 2600, 2700, 2800], units="kg"),
        LargerIsBetter([6, 5.5, 5, 4.5, 4]),
        ValueIsBetter(0.5, below=[0.45, 0.4, 0.3, 0.2], above=[0.55, 0.6, 0.65, 0.7]),
        RangeIsBetter(below=[0.1, 0.08, 0.05, 0.02, 0], above=[0.2, 0.25, 0.3, 0.4, 0.5]),
    ],
)
def test_a_preference_draws_a_convex_curve_over_its_own_ranges(preference):
    ax = preference.plot()
    metric, value = ax.lines[0].get_data()
    assert (np.diff(np.diff(value) / np.diff(metric)) > -1e-6).all()
    edges = np.sort([*ax.get_xlim(), *ax.lines[1].get_xdata()])
    middles = (edges[1:] + edges[:-1]) / 2
    painted = painted_ranges(ax, [(middle, np.mean(ax.get_ylim())) for middle in middles])
    assert painted == [preference.range_of(middle) for middle in middles]
