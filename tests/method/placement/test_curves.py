"""Fronts in two objectives: smooth, kinked, flat, broken and with local optima."""

from dataclasses import replace

import numpy as np
import pytest
from problems import CIRCLE, CONCAVE, PARABOLAS, ROOT, assert_on_front, build, solve
from shapes import (
    assert_no_point_dominates_another,
    cost,
    error,
    front_of,
    hole,
    steps,
    study,
    undominated,
    variation,
)

T = np.linspace(0, 1, 50_001)


@pytest.mark.parametrize(("model", "ceiling"), [(CIRCLE, 140), (CONCAVE, 100), (PARABOLAS, 100), (ROOT, 230)])
def test_a_smooth_front_is_even_and_cheap(model, ceiling):
    front = solve(build(model, num_points=21))
    assert_on_front(front, model, 21)
    assert cost(front) <= ceiling


@pytest.mark.parametrize("count", [2, 3, 4, 10, 33])
def test_any_number_of_points(count):
    assert_on_front(solve(build(CONCAVE, num_points=count)), CONCAVE, count)


def test_each_further_point_costs_under_three_evaluations():
    coarse, fine = (front_of(CIRCLE, num_points=count) for count in (21, 101))
    assert cost(fine) - cost(coarse) <= 3 * 80


def test_trade_offs_are_the_slopes_of_the_front():
    front = front_of(CONCAVE, num_points=9)
    f1, f2 = front.objective_values[1:-1].T
    np.testing.assert_allclose(front.tradeoffs[1:-1, 1, 0], -f1 / f2, rtol=0.02)


def test_kinks_keep_the_spacing():
    model = study(list, (0.9, 0.9), 0, 2, lambda x: [1 - 6 * x[0] - x[1], 1 - x[0] - 6 * x[1], 0.4 - x.sum()])
    truth = np.c_[T, np.max([1 - 6 * T, (1 - T) / 6, 0.4 - T], axis=0)]
    front = front_of(model, num_points=21)
    assert error(front, truth) < 1e-3
    assert set(front.pieces) == {0}
    assert variation(steps(front, truth)) < 0.02
    assert hole(front, truth) < 0.05


@pytest.mark.parametrize("power", [4, 1 / 3])
def test_nearly_flat_and_vertical_stretches_keep_the_spacing(power):
    """The front is f1**power + f2**power = 1."""
    if power > 1:
        model = study(list, (1.1, 0.9), 0, 2, lambda x: [1 - np.sum(x**power)])
        side = np.c_[T, (1 - T**power) ** (1 / power)]
    else:
        model = study(lambda x: x ** (1 / power), (0.6, 0.7), 0, 1, lambda x: [1 - x.sum()])
        side = np.c_[T, 1 - T] ** (1 / power)
    truth = np.vstack([side, side[:, ::-1]])
    front = front_of(model, num_points=15)
    assert error(front, truth) < 1e-3
    assert variation(steps(front, truth)) < 0.02
    assert hole(front, truth) < 0.55 * steps(front, truth).mean()
    np.testing.assert_allclose(front.nadir, 1, atol=0.005)
    assert_no_point_dominates_another(front)


def test_weakly_dominated_ends_are_left_out():
    """Both objectives can stay at their minimum while the other grows to 2."""
    front = front_of(study(list, (1.5, 1.8), 0, 2, lambda x: [1 - x.sum()]), num_points=5)
    np.testing.assert_allclose(front.objective_values, np.c_[np.arange(5), np.arange(5)[::-1]] / 4, atol=2e-3)


def test_sizes_over_two_orders_of_magnitude():
    """Three bars in series. Each area goes as the root of its load, so mass times stretch is constant."""
    loads = np.array([1.0, 4.0, 9.0])
    model = study(lambda x: [x.sum(), np.sum(loads / x)], (0.9, 0.9, 0.9), 0.01 * loads**0.5, loads**0.5)
    front = front_of(model, num_points=15)
    mass = 0.06 * 100**T
    assert error(front, np.c_[mass, 36 / mass]) < 1e-3
    np.testing.assert_allclose(front.utopia, [0.06, 6], rtol=1e-3)
    assert cost(front) <= 130


def test_a_gap_cut_by_a_constraint():
    """A disc takes a bite out of the line f1 + f2 = 1, and its far rim is dominated."""
    model = study(list, (0.9, 0.9), 0, 1, lambda x: [1 - x.sum(), 0.04 - np.sum((x - 0.55) ** 2)])
    angle = 2 * np.pi * T
    edge = np.vstack([np.c_[T, 1 - T], 0.55 + 0.2 * np.c_[np.cos(angle), np.sin(angle)]])
    edge = edge[(edge.sum(axis=1) > 1 - 1e-9) & (((edge - 0.55) ** 2).sum(axis=1) > 0.04 - 1e-9)]
    truth = undominated(edge[edge[:, 0].argsort()])
    front = front_of(model, num_points=24)
    assert error(front, truth) < 1e-3
    assert np.bincount(front.pieces).tolist() == [12, 12]
    assert hole(front, truth) < 0.04
    assert "2 pieces" in front.message


def test_linear_objectives_take_no_leap_past_a_slack_constraint_that_bends():
    def limits(x):
        return [1 + 0.1 * np.cos(16 * np.arctan(x[0] / x[1])) - x @ x, np.sum((x - 0.5) ** 2) - 0.5]

    seen = []
    model = study(lambda x: seen.append(x.real.copy()) or list(x), (1.1, 1.9), 1e-3, np.pi, limits)
    front = front_of(model, num_points=21)
    assert front.pieces.max() == 2
    assert np.sum(np.min(seen, axis=1) < 0.01) < 0.08 * len(seen), "designs at the far bounds"


def wave(x):
    return [x[0], 1 - x[0] + 0.15 * np.sin(6 * np.pi * x[0]) + x[1]]


def test_every_piece_of_a_wavy_front_gets_points_by_its_size():
    truth = undominated(np.column_stack(wave([T, 0])))
    pieces = np.split(truth, np.flatnonzero(np.diff(truth[:, 0]) > 0.01) + 1)
    front = front_of(study(wave, (0.5, 0.5), 0, 1), num_points=30, num_starts=8)
    assert error(front, truth) < 1e-3
    assert front.pieces.max() + 1 == len(pieces)
    assert variation(steps(front, truth)) < 0.1
    assert hole(front, truth) < 0.03
    assert_no_point_dominates_another(front)


def test_a_piece_is_followed_past_the_place_that_was_missed():
    def objectives(x):
        return [x[0], 1 - x[0] + 0.12 * np.sin(6 * np.pi * x[0]) + (x[1] - 0.3) ** 2]

    front = front_of(study(objectives, (0.5, 0.5), 0, 1), num_points=25)
    assert hole(front, undominated(np.column_stack(objectives([T, 0.3])))) < 0.035


def test_the_same_inputs_give_the_same_front():
    first, second = (front_of(study(wave, (0.5, 0.5), 0, 1), num_starts=4) for _ in range(2))
    np.testing.assert_array_equal(first["x"], second["x"])


def test_no_design_that_was_analysed_dominates_a_point():
    problem = build(study(wave, (0.5, 0.5), 0, 1), num_points=15, num_starts=3)
    values = solve(problem).objective_values
    tried = np.array([wave(x) for x in problem.model.formula.designs])
    assert not ((tried[:, None] <= values).all(axis=2) & (tried[:, None] < values).any(axis=2)).any()


def two_valleys(x):
    """Figure 6 of the paper. The valley at x[1] = -1 is the lower, but only for middle values of x[0]."""
    depth = 0.3 * np.exp(-(((x[0] - 0.5) / 0.15) ** 2)) - 0.1
    return [x[0], 2 - 2 * x[0] + 0.3 * (x[1] ** 2 - 1) ** 2 - depth * (2 - 3 * x[1] + x[1] ** 3) / 4]


TWO_VALLEYS = study(two_valleys, (0.3, 0.9), (0, -1.5), (1, 1.5))
LOWER_VALLEY = undominated(np.c_[T, np.minimum(two_valleys([T, 1])[1], two_valleys([T, -1])[1])])


def test_without_verify_a_local_branch_passes():
    front = front_of(TWO_VALLEYS, num_points=11)
    np.testing.assert_allclose(front["x"][:, 1], 1, atol=0.02)
    assert error(front, LOWER_VALLEY) > 0.03
    assert "verified" not in front.message


def test_verify_replaces_a_local_branch():
    front = front_of(TWO_VALLEYS, num_points=11, verify=True)
    assert len(front) == 11
    assert error(front, LOWER_VALLEY) < 1e-3
    assert variation(steps(front, LOWER_VALLEY)) < 0.02
    assert "verified" in front.message and "found a better branch" in front.message


@pytest.mark.parametrize("model", [CIRCLE, PARABOLAS])
def test_verify_costs_a_few_fronts_at_most(model):
    plain, verified = (front_of(model, num_points=21, verify=verify) for verify in (False, True))
    assert cost(verified) <= 4 * cost(plain)
    assert "locally optimal; num_starts and verify look for a better one" in plain.message
    assert "verify found no better branch" in verified.message


def sloping_valleys(x):
    """Each anchor can be reached in only one valley. They cross at x[0] = 0.22, at a shallow angle."""
    side = (3 * x[1] - x[1] ** 3) / 2
    walls = 0.05 * (x[1] ** 2 - 1) ** 2 * x[0] * (1 - x[0])
    rest = walls + 0.02 * (0.22 - x[0]) * side
    return [x[0] + rest, 1 - x[0] + rest]


@pytest.mark.parametrize("start", [(0.5, 0.2), (0.3, -0.4), (0.8, 0.9)])
def test_a_design_that_leaps_shows_where_two_branches_cross(start):
    front = front_of(study(sloping_valleys, start, (0, -1), 1), num_points=15)
    truth = np.column_stack(sloping_valleys([T, np.sign(T - 0.22)]))
    assert error(front, truth) < 1e-3
    assert set(front.pieces) == {0}


def test_more_starts_find_a_better_anchor():
    def objectives(x):
        return [x[0], 1 - x[0] + (x[1] ** 2 - 1) ** 2 + 0.25 * (2 + 3 * x[1] - x[1] ** 3)]

    model = study(objectives, (0.3, 1.1), (0, -1.5), (1, 1.5))
    assert front_of(model).utopia[1] == pytest.approx(1, abs=1e-3)
    front = front_of(model, num_starts=5)
    assert "4 other starts found a better end" in front.message
    np.testing.assert_allclose(front.objective_values.sum(axis=1), 1, atol=1e-3)
    np.testing.assert_allclose([front.utopia, front.nadir], [[0, 0], [1, 1]], atol=1e-3)


@pytest.mark.parametrize("start", [(-0.9, 2.9), (2.9, 2.9), (1.0, 1.0), (0.0, 1.0)])
def test_the_start_does_not_matter(start):
    assert_on_front(solve(build(replace(CIRCLE, start=start))), CIRCLE, 7)


@pytest.mark.parametrize("model", [CIRCLE, CONCAVE])
@pytest.mark.parametrize("angle", [2.0, 40.0, None])
def test_any_cone_gives_the_even_front(model, angle):
    assert_on_front(solve(build(model, cone_angle=angle)), model, 7)


@pytest.mark.parametrize("model", [CIRCLE, CONCAVE])
def test_the_lattice_is_even_along_the_line_between_the_anchors(model):
    """The paper's points lie on normals to that line, on its near side or, reversed, on its far side."""
    values = front_of(model, num_points=11, spacing="lattice", cone_angle=1.0).objective_values
    assert model.distance(values).max() < 1e-3
    np.testing.assert_allclose(values[:, 0] - values[:, 1], np.linspace(-1, 1, 11), atol=0.01)
