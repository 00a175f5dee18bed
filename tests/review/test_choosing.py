import numpy as np
import pytest
from review_support import front_of, hyperbola, sphere

from openmdao_pp import LargerIsBetter, SmallerIsBetter, ValueIsBetter

ANGLES = np.linspace(0, np.pi / 2, 11)
ARC = np.column_stack([np.sin(ANGLES), np.cos(ANGLES)])


def test_the_knee_is_the_bulge_whatever_the_scales_and_senses():
    bent = np.array([[0, 1], [0.05, 0.4], [0.3, 0.3], [0.6, 0.15], [1, 0]])
    assert front_of(bent).knee() == 1
    assert front_of(bent * [1e6, -1e-3] + 5, ["min", "max"]).knee() == 1


@pytest.mark.parametrize("values", [ARC, np.column_stack([ANGLES, -ANGLES])])
def test_a_front_without_a_bulge_gives_its_middle(values):
    assert front_of(values).knee() == 5


@pytest.mark.parametrize("count", [3, 5])
def test_the_knee_of_a_concave_surface_is_not_a_corner(count):
    front = sphere(count)
    assert np.abs(front.objective_values[front.knee()]).max() < 0.7


def test_a_lone_point_is_every_choice():
    front = front_of([[1, 2]])
    assert front.knee() == front.best("f2") == 0


def test_best_under_limits_on_any_variable():
    front = hyperbola()
    assert front.best("fuel") == 9
    assert front.best("fuel", {"span": (None, 25)}) == 6
    assert front.best("fuel", {"twist": (-2, 3)}) == 4
    assert front.best("mass", {"fuel": (None, 5000), "twist[0]": (2.1, None)}) == 5
    assert front.best("stress[1]", sense="max") == 0
    assert front_of([[1, 5], [2, 7]], ["min", "max"]).best("f2") == 1


@pytest.mark.parametrize(
    "name, limits, sense, words",
    [
        ("fuel", {"span": (None, 5)}, None, "'span' runs from 10 to 40 m"),
        ("fuel", {"span": 25}, None, r"\(lower, upper\)"),
        ("fuel", {"span": (30, 20)}, None, "rising order"),
        ("span", None, None, "which way is better"),
        ("span", None, "least", "'min' or 'max'"),
        ("twist", None, "min", r"'twist\[0\]'"),
    ],
)
def test_best_explains_what_it_cannot_do(name, limits, sense, words):
    with pytest.raises(ValueError, match=words):
        hyperbola().best(name, limits, sense=sense)


def test_preferences_choose_the_point_whose_worst_range_is_best():
    front = hyperbola(preferences=False)
    fuel = SmallerIsBetter([3000, 4000, 5000, 6000, 7000])
    assert front.best_for({"mass": SmallerIsBetter([1500, 2000, 2500, 3000, 3500]), "fuel": fuel}) == 4
    assert front.best_for({"mass": SmallerIsBetter([1.5, 2, 2.5, 3, 3.5], units="t"), "fuel": fuel}) == 4
    assert front.best_for({"span": ValueIsBetter(29, below=[27, 25, 23, 20], above=[31, 33, 35, 38])}) == 7


def test_preferences_that_nothing_meets_say_which():
    with pytest.raises(ValueError, match="'span' runs from 10 to 40 m and is acceptable at 0 of 10"):
        hyperbola().best_for({"span": LargerIsBetter([90, 80, 70, 60, 50])})
    with pytest.raises(ValueError, match="at least one preference"):
        hyperbola().best_for({})


def test_an_empty_front_repeats_why_it_is_empty():
    with pytest.raises(ValueError, match="empty.*Nothing is acceptable"):
        front_of(np.empty((0, 2)), message="Nothing is acceptable.").knee()
