"""Points that are confirmed by their values alone, and the interpolated front that vouches for them."""

import numpy as np
import pytest
from problems import CIRCLE, PARABOLAS, SPHERE, build, declare, solve
from shapes import cost, front_of, study

from openmdao_pp.method.arrays import unit
from openmdao_pp.method.sqp.hermite import front_at

UP = unit(np.ones(2))


def on_circle(angles):
    """Places on the front of CIRCLE, and their normals."""
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    return 1 - normals, normals


@pytest.mark.parametrize("depth", [0.0, 1e-4, -1e-3, 1e-2])
def test_the_depth_behind_a_circle_is_found_within_its_deviation(depth):
    places, normals = on_circle(np.pi / 4 + np.array([-0.1, 0.2, -0.35, 0.4]))
    found = front_at(places - (1 - UP + depth * UP), normals, UP)
    assert abs(found.depth - depth) < 3 * found.deviation < 3e-4
    np.testing.assert_allclose(found.normal, UP, atol=1e-3)


def test_a_paraboloid_is_interpolated_exactly():
    plane, bend = np.random.default_rng(0).uniform(-0.3, 0.3, (5, 2)), np.array([[2.0, 0.5], [0.5, -1.0]])
    heights = ((plane @ bend) * plane).sum(axis=1) / 2 - 0.01
    normals = unit(np.column_stack([-plane @ bend, np.ones(5)]))
    found = front_at(np.column_stack([plane, heights]), normals, np.eye(3)[2])
    assert found.depth == pytest.approx(0.01) and found.deviation < 1e-7


def test_a_corner_between_the_points_shows_in_the_deviation():
    along = np.array([-0.3, -0.1, 0.1, 0.3])
    normals = unit(np.column_stack([-0.2 * np.sign(along), np.ones(4)]))
    found = front_at(np.column_stack([along, 0.2 * np.abs(along)]), normals, np.eye(2)[1])
    assert abs(found.depth) > 1e-3 and 3 * found.deviation > 1e-3


def test_too_few_points_give_no_estimate():
    places, normals = on_circle(np.array([0.7]))
    assert front_at(places - 0.3, normals, UP) is None


def valley(x):
    """The Pareto designs are x[1] = sin(2·x[0]) / 2 and x[2] = x[0]², with x[0] from 0 to 1."""
    off = (x[1] - np.sin(2 * x[0]) / 2) ** 2 + 0.3 * (x[2] - x[0] ** 2) ** 2
    return [np.cosh(x[0]) + off, np.cosh(x[0] - 1) + off]


@pytest.mark.parametrize("model", [CIRCLE, study(valley, (0.3, 0.8, 0.6), -2, 2)], ids=["circle", "valley"])
def test_a_point_added_to_a_smooth_front_costs_under_two_evaluations(model):
    few, many = (front_of(model, num_points=count) for count in (21, 81))
    assert cost(many) - cost(few) < 2 * 60
    assert many.gradients - few.gradients < 60 / 3


def test_the_stated_accuracy_bounds_the_error_of_every_point():
    front = front_of(study(valley, (0.3, 0.8, 0.6), -2, 2), num_points=61)
    behind = (front["f1"] - np.cosh(front["x"][:, 0])) / (np.cosh(1) - 1)
    assert front.gradients < 61
    assert (behind <= front.accuracy).all() and front.accuracy.max() < 1e-3


@pytest.mark.parametrize("model", [CIRCLE, SPHERE], ids=["curve", "surface"])
def test_interpolated_rates_are_those_of_the_true_front(model):
    front = front_of(model, num_points=80)
    normals = 1 - front.objective_values
    inner = normals.min(axis=1) > 0.2
    rates = front.tradeoffs[:, 0, 1]
    np.testing.assert_allclose(rates[inner], -(normals[:, 1] / normals[:, 0])[inner], rtol=0.02)


def test_a_bump_between_solved_points_is_not_confirmed():
    """Near x[0] = 0.4 the best x[1] leaves zero, and the designs that stay there are 1% behind."""

    def objectives(x):
        off = (x[1] - 0.1 * np.exp(-(((x[0] - 0.4) / 0.03) ** 2))) ** 2
        return [x[0] ** 2 + off, (x[0] - 1) ** 2 + off]

    front = front_of(study(objectives, (0.8, 0.5), -2, 2), num_points=61)
    assert (np.abs(front["x"][:, 0] - 0.4) < 0.02).any()
    assert (front["f1"] - front["x"][:, 0] ** 2).max() < 3e-4


def test_confirmed_points_resume_as_they_were(tmp_path):
    options = {"num_points": 41, "checkpoint": tmp_path / "run.checkpoint"}
    first = solve(build(PARABOLAS, **options))
    problem = declare(PARABOLAS, resume=True, **options).setup()
    again = solve(problem)
    assert again.success and first.gradients < 41
    assert not again.gradients
    np.testing.assert_allclose(again.objective_values, first.objective_values, atol=1e-12)
    np.testing.assert_allclose(again.tradeoffs, first.tradeoffs, rtol=1e-9)
