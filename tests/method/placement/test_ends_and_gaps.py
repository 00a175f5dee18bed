"""Where a front stops and where it breaks, in any number of objectives."""

import numpy as np
import pytest
from problems import build, solve
from shapes import cost, error, front_of, hole, nearest, steps, study, variation

from openmdao_pp.method.placement.curve.order import short_path
from openmdao_pp.method.placement.polylines import equal_chords, within_box
from openmdao_pp.method.search.continuation.steps import across_and_along

T = np.linspace(0, 1, 20_001)


@pytest.mark.parametrize(("least", "start"), [(1e-3, 0.6), (1e-6, 0.6), (1e-9, 0.6), (1e-9, 0.61)])
def test_a_pole_at_one_end_cuts_nothing_off_the_other(least, start):
    model = study(lambda x: [x[0] + x[1] ** 2, 1 / x[0] + x[1] ** 2], (start, 0.3), (least, -1), 1)
    front = front_of(model, num_points=11)
    assert set(front.pieces) == {0}
    np.testing.assert_allclose([front.utopia[1], front.nadir[0]], 1, rtol=0.02)
    # The last 1e-8 of f1 lies past the limit on the trade-off, so round-off decides whether it is taken.
    assert 1 / front.nadir[1] == pytest.approx(least, rel=0.01, abs=1e-8)
    behind = np.minimum(front["f1"] - 1 / front["f2"], (front["f2"] - 1 / front["f1"]) * least)
    assert np.abs(behind).max() < 1e-4 and np.median(front["f1"] * front["f2"]) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("start", [(60, 30, 1.1), (50, 90, 1.3)])
def test_a_far_anchor_leaves_the_steep_part_of_a_truss_whole(start):
    """The volume spans five orders of magnitude, and the stress runs up to its limit."""

    def objectives(x):
        long, short = np.sqrt(16 + x[2] ** 2), np.sqrt(1 + x[2] ** 2)
        return [x[0] * long + x[1] * short, 20 * long / (x[0] * x[2])]

    def limits(x):
        return [objectives(x)[1] / 1e5 - 1, 80 * np.sqrt(1 + x[2] ** 2) / (x[1] * x[2]) / 1e5 - 1]

    front = front_of(study(objectives, start, (1e-5, 1e-5, 1), (100, 100, 3), limits), num_points=11)
    assert set(front.pieces) == {0}
    np.testing.assert_allclose([front.utopia[0], front.nadir[1]], [0.004, 1e5], rtol=0.01)
    assert front.utopia[1] < 0.6


def hoop(angle):
    return np.cos(np.subtract.outer(angle, 2 * np.pi / 3 * np.arange(3)))


@pytest.mark.parametrize("start", [(1.0, 0.4), (3.7, -0.5), (5.5, 0.2)])
def test_a_curve_goes_on_past_its_anchors(start):
    model = study(lambda x: list(hoop(x[0]) + x[1] ** 2), start, (0.2, -1), (6, 1))
    front, truth = front_of(model, num_points=25), hoop(0.2 + 5.8 * T)
    assert front.dimension == 1 and set(front.pieces) == {0}
    assert error(front, truth) < 1e-3
    np.testing.assert_allclose(np.sort(front["x"][[0, -1], 0]), [0.2, 6], atol=0.01)
    assert np.abs(np.sign(np.diff(front["x"][:, 0])).sum()) == 24, "ordered along itself"
    np.testing.assert_allclose(front.objective_values.min(axis=0), -1, atol=4e-3)
    assert variation(steps(front, truth)) < 0.1
    assert cost(front) < 320


def test_a_gap_in_a_curve_that_no_objective_orders():
    model = study(
        lambda x: list(hoop(x[0]) + x[1] ** 2),
        (4.8, 0.4),
        (0.2, -1),
        (5.8, 1),
        lambda x: [0.09 - (x[0] - 4) ** 2],
    )
    front = front_of(model, num_points=24, num_starts=4)
    angles = front["x"][:, 0]
    ends = sorted(
        [angles[front.pieces == k].min(), angles[front.pieces == k].max()] for k in set(front.pieces)
    )
    np.testing.assert_allclose(ends, [[0.2, 3.7], [4.3, 5.8]], atol=0.01)


def viennet(x):
    r = x[0] ** 2 + x[1] ** 2
    second = (3 * x[0] - 2 * x[1] + 4) ** 2 / 8 + (x[0] - x[1] + 1) ** 2 / 27 + 15
    return [r / 2 + np.sin(r), second, 1 / (r + 1) - 1.1 * np.exp(-r)]


def test_a_curve_with_hairpins_is_no_surface():
    """Viennet's third problem. The first objective turns three times along the outer piece.

    Round-off decides whether the hairpins are spaced evenly, and the verdict must say which.
    """
    front = solve(build(study(viennet, (0.06, 2.43), -3, 3), num_points=21))
    radii = (front["x"] ** 2).sum(axis=1)
    assert front.dimension == 1 and len(front) == 21
    assert np.all(np.diff(radii) > 0)
    assert radii[0] < 1e-3 and radii[-1] > 16.5
    assert not np.any((radii > 1.6) & (radii < 4 * np.pi / 3 - 0.1))  # the ring that is dominated
    if front.success:
        assert set(front.pieces) == {0, 1}
        assert radii[front.pieces == 1].min() == pytest.approx(4 * np.pi / 3, abs=0.1)
    else:
        assert [check.name for check in front.checks if not check.passed] == ["spacing"]


def spiky(x):
    """Viennet's second problem: a small patch with two long spikes."""
    a, b = x
    return [
        (a - 2) ** 2 / 2 + (b + 1) ** 2 / 13,
        (a + b - 3) ** 2 / 36 + (b - a + 2) ** 2 / 8,
        (a + 2 * b - 1) ** 2 / 175 + (2 * b - a) ** 2 / 17,
    ]


@pytest.mark.parametrize("start", [(1.0, -1.7), (0.1, 3.2)])
def test_a_surface_with_thin_spikes_is_one_piece(start):
    front = front_of(study(spiky, start, -4, 4), num_points=21)
    assert front.dimension == 2 and set(front.pieces) == {0}
    assert cost(front) < 350


def test_a_surface_among_five_objectives_has_no_large_hole():
    def objectives(x):
        return [x[0], x[1], np.exp(-3 * x[0]), 1 / ((x[0] + 0.3) * (x[1] + 0.3)), 2 * x[0]]

    front = front_of(study(objectives, (0.4, 0.7), 0, 1), num_points=25)
    truth = np.column_stack(objectives(np.reshape(np.meshgrid(T[::200], T[::200]), (2, -1))))
    assert front.dimension == 2 and set(front.pieces) == {0}
    assert hole(front, truth) < nearest(front, truth).mean()


def test_a_flat_margin_that_is_cut_off_is_mentioned():
    """Past x[2] = 0.55, the others gain under 1/300 of what the third loses."""

    def objectives(x):
        rest = np.exp(-17 * x[2]) + 1e-3 * (1 - x[2])
        return [x[0] ** 2 + rest, (1 - x[0]) ** 2 + rest, x[2] + x[1] ** 2]

    assert (
        "'f3' worsens" in front_of(study(objectives, (0.4, 0.3, 0.3), (0, -1, 0), 1), num_points=21).message
    )
    assert (
        "left out"
        not in front_of(study(list, (-0.1, -0.2, -0.3), -1, 1, lambda x: [x @ x - 1]), num_points=21).message
    )


def test_the_short_path_follows_a_spiral():
    angles = np.random.default_rng(0).permutation(np.linspace(0, 11, 60) ** 0.9)
    places = (1 + angles)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    along = np.diff(angles[short_path(np.linalg.norm(places[:, None] - places, axis=2))])
    assert (along > 0).all() or (along < 0).all()


def test_chords_are_equal_around_a_hairpin():
    def place_at(t):
        return np.column_stack(
            [np.interp(t, [0, 1, 1.3, 2], [0, 1, 0.7, 1.4]), np.interp(t, [0, 1, 1.3, 2], [0, 0, 0.1, 0.2])]
        )

    for count in range(5, 14):
        chords = np.linalg.norm(
            np.diff(place_at(equal_chords(np.linspace(0, 2, count), place_at)), axis=0), axis=1
        )
        assert variation(chords) < 0.02


def test_a_line_enters_a_box_twice():
    line = np.array([[0, 0], [4, 0], [4, 1], [0, 1]], float)
    found = within_box(line, np.array([1, -np.inf]), np.array([2, np.inf]))
    np.testing.assert_allclose(found, [[0.25, 0.5], [2.5, 2.75]])


@pytest.mark.parametrize("tangent", [(1, -1e-6), (1, -2, 0), (0.1, -1, 3, -0.2)])
def test_a_curve_has_a_normal_with_no_zero_weight(tangent):
    normal, along = across_and_along(np.eye(len(tangent))[0], np.array(tangent, float))
    assert normal.min() > 0 and abs(normal @ tangent) < 1e-9
    np.testing.assert_allclose(along, tangent / np.linalg.norm(tangent), atol=1e-9)
