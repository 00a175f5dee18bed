"""Fronts with fewer dimensions than their objectives allow."""

from functools import cache

import numpy as np
import pytest
from shapes import cost, error, front_of, hole, octant, steps, study, variation

T = np.linspace(0, 1, 20_001)
START = (0.3, 0.6, 0.5, 0.4)


def wells(x):
    return [x[0] ** 2 + (x[1] - 0.2) ** 2, (x[0] - 1) ** 2 + (x[1] - 0.2) ** 2]


@cache
def cost_in_two_objectives():
    return cost(front_of(study(wells, START, 0, 2), num_points=15))


@pytest.mark.parametrize(
    ("objectives", "columns"),
    [
        (lambda x: [*wells(x), 5 + x[2]], [0, 1]),
        (lambda x: [5 + x[2], *wells(x)], [1, 2]),
        (lambda x: [wells(x)[0], 5 + 0 * x[2], wells(x)[1]], [0, 2]),
        (lambda x: [*wells(x), (x[2] - 0.3) ** 2], [0, 1]),
        (lambda x: [wells(x)[0] + x[2], wells(x)[1] + 2 * x[2], x[2]], [0, 1]),
        (lambda x: [wells(x)[0], 5 + x[2], wells(x)[1], x[3]], [0, 2]),
    ],
    ids=["last", "first", "never changes", "at its minimum", "helps the others", "two of them"],
)
def test_constant_objectives_leave_one_even_curve(objectives, columns):
    front = front_of(study(objectives, START, 0, 2), num_points=15)
    values = front.objective_values[:, columns]
    assert front.dimension == 1 and set(front.pieces) == {0}
    np.testing.assert_allclose(np.sqrt(values).sum(axis=1), 1, atol=2e-3)
    np.testing.assert_allclose(values[[0, -1]], [[0, 1], [1, 0]], atol=2e-3)
    assert variation(np.linalg.norm(np.diff(values, axis=0), axis=1)) < 0.02
    assert front.spacing < 0.02
    # Only the anchors of the constant objectives cost more.
    assert cost(front) <= cost_in_two_objectives() + 110 * (len(front.objectives) - 2)


def test_a_constant_objective_leaves_one_even_surface():
    model = study(lambda x: [1 + x[3], *x[:3]], (0.8, 0.9, 1, 0.4), 0, 2, lambda x: [1 - x[:3] @ x[:3]])
    front = front_of(model, num_points=21)
    values = front.objective_values[:, 1:]
    assert front.dimension == 2 and set(front.pieces) == {0}
    np.testing.assert_allclose(np.linalg.norm(values, axis=1), 1, atol=1e-3)
    apart = np.sort(np.linalg.norm(values[:, None] - values, axis=2))[:, 1]
    assert variation(apart) < 0.08
    assert np.linalg.norm(octant(3)[:, None] - values, axis=2).min(axis=1).max() < 0.9 * apart.mean()


@pytest.mark.parametrize(
    "curve",
    [
        lambda t: [t**2, (1 - t) ** 2, (t - 0.4) ** 2],
        lambda t: [t**2, (1 - t) ** 2, 5 + 3 * t**2],
        lambda t: [t**2, (1 - t) ** 2, t**2 + (1 - t) ** 2],
    ],
    ids=["a curve in space", "two objectives that agree", "the sum of the others"],
)
def test_a_front_of_lower_dimension_is_reported_and_evenly_covered(curve):
    front = front_of(study(lambda x: np.array(curve(x[0])) + x[1] ** 2, (0.3, 0.6), -2, 2), num_points=15)
    truth = np.column_stack(curve(T))
    assert front.dimension == 1
    assert "a curve" in front.message
    assert set(front.pieces) == {0}
    assert error(front, truth) < 1e-3
    assert variation(steps(front, truth)) < 0.03
    assert hole(front, truth) < 0.55 * steps(front, truth).mean()


def test_a_curve_in_two_pieces():
    model = study(lambda x: [x[0], 1 - x[0], 2 * x[0]], (0.3,), 0, 1, lambda x: [0.01 - (x[0] - 0.5) ** 2])
    front = front_of(model, num_points=10, num_starts=4)
    np.testing.assert_allclose(np.sort(front["f1"]), np.delete(np.linspace(0, 1, 11), 5), atol=5e-3)
    assert np.bincount(front.pieces).tolist() == [5, 5]
