"""Awkward models: badly scaled, started where slopes vanish, or with repeated equalities."""

from dataclasses import replace

import numpy as np
import pytest
from problems import CIRCLE, CONCAVE, PARABOLAS, Study, assert_is_front, build, solve
from shapes import front_of, study


def parabolas(x):
    return list(PARABOLAS.formula(x).values())


@pytest.mark.parametrize(
    ("units", "lower", "upper"),
    [
        ((1e6, 1e-5), -np.inf, np.inf),
        ((1e5, 1e-3), 0, np.inf),
        ((1e-5, 1e-5), -np.inf, np.inf),
        ((1e-5, 1e-5), -1, 1),
    ],
)
def test_bounds_that_say_nothing_of_the_scale(units, lower, upper):
    model = study(lambda x: parabolas(x / units), np.multiply((3, 2), units), lower, upper)
    assert_is_front(front_of(model).objective_values, PARABOLAS, 7)


def test_a_start_on_a_ridge_between_two_valleys():
    model = study(lambda x: parabolas(np.array([x[0], x[1] ** 2 - 1])), (0.5, 0.0), -2, 2)
    assert_is_front(front_of(model).objective_values, PARABOLAS, 7)


def test_a_start_at_the_maximum_of_an_objective():
    model = study(lambda x: [np.cos(x[0]) + x[1] ** 2, x[0] + x[1] ** 2], (0.0, 0.0), (0, -1), (4, 1))
    front = front_of(model)
    np.testing.assert_allclose(front.anchors, [[-1, np.pi], [1, 0]], atol=2e-3)


def test_a_variable_that_nothing_depends_on_stays_at_its_start():
    front = front_of(study(parabolas, (0.3, 0.6, 0.25), -2, 2))
    np.testing.assert_allclose(front["x"][:, 2], 0.25, atol=1e-9)


def test_an_infeasible_start_where_the_constraint_is_level():
    assert_is_front(front_of(replace(CONCAVE, start=(0.0, 0.0))).objective_values, CONCAVE, 7)


@pytest.mark.parametrize("factors", [(1, 2), (1, 0), (1, -1, 3, 0.5)])
def test_equalities_that_repeat_each_other(factors):
    model = replace(
        CIRCLE,
        formula=lambda x: {**CIRCLE.formula(x[:2]), "h": np.multiply(factors, x[2] - x[0])},
        start=(0.8, 0.9, 0.1),
        constraints={**CIRCLE.constraints, "h": {"equals": 0.0}},
    )
    front = front_of(model)
    assert_is_front(front.objective_values, CIRCLE, 7)
    np.testing.assert_allclose(front["x"][:, 2], front["f1"], atol=1e-5)


def test_a_guess_of_the_right_shape_on_the_wrong_side_of_a_pole():
    """The profile must fall evenly from under 2, yet past that pole the violation falls outward."""

    def limits(x):
        return [1 / (2 - x[0]) - 5, 0.5 - 1 / (2 - x[0]), *(x[1:] - x[0] * np.linspace(1, 0, 6)[1:])]

    front = front_of(study(lambda x: [x[0], -x.sum()], np.linspace(5, 0, 6), 0, 12, limits))
    np.testing.assert_allclose(front["f1"][[0, -1]], [0, 1.8], atol=1e-3)


@pytest.mark.parametrize(
    "lower, upper, mass", [(0.0, 10.0, 0.04), (0.0, 200.0, 0.01), (0.0, 1.0, 0.1), (1e-7, 5.0, 0.02)]
)
def test_a_small_feasible_corner_beside_poles(lower, upper, mass):
    """By Cauchy's inequality, mass · give is at least 100, and the limits leave a factor of 8 for each."""

    def formula(x):
        f1, f2 = x @ [1.0, 2.0, 1.0, 4.0], (np.array([4.0, 2.0, 16.0, 1.0]) / x).sum()
        return {"f1": f1, "f2": f2, "g": f1 / mass, "h": f2 * mass / 800}

    limits = {"g": {"upper": 1.0}, "h": {"upper": 1.0}}
    bars = Study(formula, (upper / 2,) * 4, {"lower": lower, "upper": upper}, None, (), (), limits)
    front = solve(build(bars))
    assert front.success, front.message
    np.testing.assert_allclose(front["f1"] * front["f2"], 100, rtol=0.01)
    np.testing.assert_allclose(front["f1"][[0, -1]], [mass / 8, mass], rtol=0.01)
    assert front.analyses + front.gradients < 500
