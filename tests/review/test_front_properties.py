import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from review_support import front_of, hyperbola, sphere
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from openmdao_pp import ValueIsBetter


def test_names_reach_variables_and_their_elements():
    front = hyperbola()
    assert front["span"].shape == (10,) and front["twist"].shape == (10, 3)
    assert_array_equal(front["twist[2]"], -front["mass"] / 1000)
    assert all(name in front for name in ("mass", "twist", "twist[2]"))
    assert not any(name in front for name in ("twist[3]", "weight", 0))


def test_a_caller_cannot_change_the_front():
    front = hyperbola()
    front["span"][:] = front["twist[0]"][:] = 0
    assert front["span"].all() and front["twist"].all()


@pytest.mark.parametrize(
    "name, error, words",
    [
        ("spam", KeyError, "Did you mean 'span'"),
        ("twist[3]", KeyError, "from 0 to 2"),
        (0, TypeError, "name"),
    ],
)
def test_a_wrong_name_says_what_would_work(name, error, words):
    with pytest.raises(error, match=words):
        hyperbola()[name]


def test_what_is_known_of_each_point():
    front = hyperbola()
    assert front.pieces.tolist() == [0] * 7 + [1] * 3
    assert front.active[0] == ("stress[0]", "span") and front.active[4] == ()
    assert front.ranges[4] == {"mass": "desirable", "fuel": "tolerable"}
    assert (front.preferred, front.dimension, front.analyses, front.gradients) == (4, 1, 123, 87)
    assert_allclose(front.accuracy, 1e-5)
    assert repr(front).startswith("<Front of 10 points in 2 pieces over mass, fuel")


def test_utopia_and_nadir_follow_the_sense_and_take_in_the_anchors():
    front = front_of([[1, 5], [2, 7]], ["min", "max"], anchors=((0.5, 4), (2, 7)))
    assert front.utopia.tolist() == [0.5, 7] and front.nadir.tolist() == [2, 4]


def test_a_target_is_judged_by_class_value_and_not_by_distance():
    lopsided = ValueIsBetter(0, below=[-1, -2, -3, -4], above=[10, 20, 30, 40])
    front = front_of([[-3, 1], [-1.5, 2], [9, 3]], ["target", "min"], preferences=[lopsided, None])
    assert (front.utopia[0], front.nadir[0]) == (9, -3)


def test_tradeoffs_are_the_slopes_of_the_front():
    front = hyperbola()
    slope = -8e6 / front["mass"] ** 2
    assert_allclose(front.tradeoffs, [[[1, 1 / rate], [rate, 1]] for rate in slope])


@pytest.mark.parametrize("sense, sign", [("min", -1), ("max", 1)])
def test_tradeoffs_along_an_axis_are_zero_or_infinite_and_unknown_ones_nan(sense, sign):
    rates = front_of([[0, 1], [1, 0]], ["min", sense], [(1.0, 0.0), None]).tradeoffs
    assert_array_equal(rates, [[[1, 0], [sign * np.inf, 1]], [[1, np.nan], [np.nan, 1]]])


def test_an_empty_front_answers_everything():
    front = front_of(np.empty((0, 2)))
    assert front.tradeoffs.shape == (0, 2, 2) and front["f1"].shape == front.accuracy.shape == (0,)
    assert np.isnan([*front.utopia, *front.nadir, front.spacing, front.largest_gap]).all()
    assert front.ranges == front.active == () and "0 points" in repr(front)


def test_spacing_and_largest_gap_leave_out_the_space_between_pieces():
    line = [[100 * share, 1 - share] for share in (0, 0.1, 0.2, 0.9, 1)]
    broken, whole = front_of(line, pieces=[0, 0, 0, 1, 1]), front_of(line)
    assert_allclose([broken.spacing, broken.largest_gap], [0, 0.1 * np.sqrt(2)], atol=1e-12)
    assert_allclose([whole.spacing, whole.largest_gap], [np.std([1, 1, 7, 1]) / 2.5, 0.7 * np.sqrt(2)])


@pytest.mark.parametrize("count", [3, 5])
def test_quality_of_a_surface_agrees_with_all_its_distances(count):
    front = sphere(count)
    scaled = front.objective_values / np.ptp(front.objective_values, axis=0)
    distances = cdist(scaled, scaled)
    nearest = np.sort(distances)[:, 1]
    assert_allclose(front.spacing, nearest.std() / nearest.mean())
    assert_allclose(front.largest_gap, minimum_spanning_tree(distances).max())


def test_matplotlib_is_left_to_the_plots():
    code = (
        "import sys, openmdao.api\n"
        "for name in [name for name in sys.modules if 'matplotlib' in name]: del sys.modules[name]\n"
        "import openmdao_pp.review.cli, openmdao_pp.review.showing.report\n"
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
