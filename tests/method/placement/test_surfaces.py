"""Fronts in three and more objectives, of every shape."""

import numpy as np
import pytest
from problems import build, solve
from shapes import (
    assert_no_point_dominates_another,
    cost,
    front_of,
    hole,
    nearest,
    octant,
    outside_sphere,
    study,
    variation,
)

from openmdao_pp.method.placement.surface.exploration import Explorer
from openmdao_pp.method.placement.surface.survey import Void

WEIGHTS = np.random.default_rng(0).dirichlet([0.7] * 3, 20_000)


def assert_covers(front, truth, count):
    """On a perfect triangular mesh the largest hole is 0.58 of the spacing."""
    gaps = nearest(front, truth)
    assert len(front) == count
    assert variation(gaps) < 0.08
    assert hole(front, truth) < 0.9 * gaps.mean()
    assert_no_point_dominates_another(front)


def off_sphere(values):
    return np.abs(np.linalg.norm(values, axis=1) - 1).max()


@pytest.mark.parametrize(("count", "ceiling"), [(17, 190), (66, 400)])
def test_a_sphere_is_covered_out_to_its_rim(count, ceiling):
    front = front_of(outside_sphere(3), num_points=count)
    assert off_sphere(front.objective_values) < 1e-3
    assert_covers(front, octant(3), count)
    assert front.dimension == 2
    assert cost(front) <= ceiling


def test_many_points_are_solved_about_once_each():
    front = front_of(outside_sphere(3), num_points=400)
    assert off_sphere(front.objective_values) < 1e-3
    assert_covers(front, octant(3), 400)
    assert cost(front) <= 1600


def test_a_place_that_was_given_up_is_aimed_at_again(monkeypatch):
    def give_up_on_the_middle(explorer):
        explorer.survey.refute(Void(np.full(3, 3**-0.5), 0.45, is_proved=False))

    monkeypatch.setattr(Explorer, "explore", give_up_on_the_middle)
    front = front_of(outside_sphere(3), num_points=30)
    assert hole(front, octant(3)) < 0.25


def test_four_objectives():
    front = front_of(outside_sphere(4), num_points=35)
    assert off_sphere(front.objective_values) < 1e-3
    assert_covers(front, octant(4), 35)
    assert front.dimension == 3


@pytest.mark.parametrize("count", [2, 3, 4])
def test_very_few_points(count):
    front = front_of(outside_sphere(3), num_points=count)
    assert len(front) == count
    assert off_sphere(front.objective_values) < 1e-3
    assert nearest(front, octant(3)).min() > 0.7


def test_a_convex_front_that_bulges_past_the_simplex():
    front = front_of(study(list, (-0.1, -0.2, -0.3), -1, 1, lambda x: [x @ x - 1]), num_points=30)
    assert off_sphere(front.objective_values) < 1e-3
    assert_covers(front, -octant(3), 30)


def test_an_inverted_triangle():
    front = front_of(study(list, (0.8, 0.9, 0.7), 0, 1, lambda x: [2 - x.sum()]), num_points=28)
    np.testing.assert_allclose(front.objective_values.sum(axis=1), 2, atol=1e-4)
    assert_covers(front, 1 - WEIGHTS, 28)


def test_a_front_cut_by_a_constraint():
    front, truth = front_of(outside_sphere(3, lambda x: [x[2] - 0.7]), num_points=30), octant(3)
    assert off_sphere(front.objective_values) < 1e-3
    assert front["f3"].max() == pytest.approx(0.7, abs=1e-5)
    assert_covers(front, truth[truth[:, 2] <= 0.7], 30)


def test_a_nadir_beyond_the_anchors():
    """A flat hexagon. Its best designs in each objective are single corners, none at the top of f3."""
    corners = np.array([[0, 5, 5], [1, 8, 1], [5, 5, 0], [8, 1, 1], [5, 0, 5], [1, 1, 8]]) / 10
    model = study(lambda x: list(x @ corners), [0.3] * 6, 0, 1, lambda x: [1 - x.sum()])
    truth = np.random.default_rng(0).dirichlet([0.15] * 6, 20_000) @ corners
    front = front_of(model, num_points=30)
    np.testing.assert_allclose(front.anchors.max(axis=0), 0.5, atol=1e-3)
    np.testing.assert_allclose(front.nadir, 0.8, atol=0.02)
    np.testing.assert_allclose(front.objective_values.sum(axis=1), 1, atol=1e-4)
    assert_covers(front, truth, 30)


@pytest.mark.parametrize("apart", [0.0, 0.02])
def test_anchors_that_coincide_or_nearly_do(apart):
    """One corner of a flat triangle is best in f1 and f2, or a hair from the best in f2."""
    corners = np.array([[0, apart, 1], [apart, 0, 1], [0.8, 0.2, 0], [0.1, 0.7, 0.2]]) / [
        [1 + apart],
        [1 + apart],
        [1],
        [1],
    ]
    model = study(lambda x: list(x @ corners), [0.4] * 4, 0, 1, lambda x: [1 - x.sum()])
    front = front_of(model, num_points=21)
    assert front.dimension == 2
    np.testing.assert_allclose(front.objective_values.sum(axis=1), 1, atol=1e-4)
    np.testing.assert_allclose(front.objective_values.min(axis=0), 0, atol=1e-3)
    truth = np.random.default_rng(0).dirichlet([0.4] * 4, 20_000) @ corners
    gaps = np.sort(nearest(front, truth))[2 * (apart > 0) :]  # both anchors are members, however close
    assert len(front) == 21
    assert variation(gaps) < 0.08
    assert hole(front, truth) < 0.9 * gaps.mean()


def test_a_surface_with_a_hole_fails_its_audit(monkeypatch):
    def beside_the_middle(self, batch, spacing):
        return reach(self, [task for task in batch if task.goal.target.min() < 0.3], spacing)

    reach = Explorer.reach
    monkeypatch.setattr(Explorer, "reach", beside_the_middle)
    front = solve(build(outside_sphere(3), num_points=60))
    assert not front.success
    assert "coverage" in [check.name for check in front.checks if not check.passed]


def polar_sphere(x):
    radius, (up, around) = 1 + np.sum((x[2:] - 0.5) ** 2), x[:2] * np.pi / 2
    return radius * np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


@pytest.mark.parametrize("seed", range(1, 5))
def test_no_weakly_dominated_point_is_left_at_a_pole(seed):
    """There two objectives are zero, but for rounding, whatever the radius."""
    start = np.random.default_rng(seed).uniform(0.1, 0.9, 12)
    assert off_sphere(front_of(study(polar_sphere, start, 0, 1), num_points=4).objective_values) < 1e-3


def test_a_tie_that_the_fitted_curvature_hides_is_broken_before_points_are_placed():
    """One step takes each objective to zero, where it has none of the curvature that it had at the start."""
    front = front_of(study(polar_sphere, np.linspace(0.35, 0.6, 12), 0, 1), num_points=66)
    assert off_sphere(front.objective_values) < 1e-3
    assert cost(front) <= 550


def test_anchors_that_all_tie_in_one_objective():
    """From this start two anchors end at one pole, with the same f2."""
    model = study(polar_sphere, np.linspace(0.35, 0.6, 12), 0, 1)
    front = front_of(model, num_points=21)
    assert off_sphere(front.objective_values) < 1e-3
    assert_covers(front, octant(3), 21)
    lattice = front_of(model, num_points=10, spacing="lattice", rotate_edges=False)
    assert off_sphere(lattice.objective_values) < 1e-3
    assert hole(lattice, octant(3)) < 0.45


@pytest.mark.parametrize("seed", [12, 18, 21, 28])
def test_the_edge_of_a_concave_surface_is_not_taken_for_the_front(seed):
    """From these starts all the anchors lie on one edge, and so does the corner nearest the start."""
    rng = np.random.default_rng(seed)
    front = front_of(study(polar_sphere, rng.uniform(0.05, 0.95, rng.integers(4, 12)), 0, 1), num_points=15)
    assert front.dimension == 2
    assert hole(front, octant(3)) < 0.35


def test_objectives_that_all_agree_give_one_point():
    front = front_of(study(lambda x: [x @ x, 2 * x @ x, x @ x + 1], (0.3, 0.6), -2, 2))
    np.testing.assert_allclose(front.objective_values, [[0, 0, 1]], atol=1e-6)
    assert "do not conflict" in front.message


def test_a_surface_in_two_pieces():
    """A belt around the sphere is ruled out."""
    model = outside_sphere(3, lambda x: [0.15**2 - (x[2] - 0.55) ** 2])
    front, truth = front_of(model, num_points=36, num_starts=4), octant(3)
    assert off_sphere(front.objective_values) < 1e-3
    assert len({(piece, above) for piece, above in zip(front.pieces, front["f3"] > 0.55)}) == 2
    assert "2 pieces" in front.message
    assert_covers(front, truth[np.abs(truth[:, 2] - 0.55) >= 0.15], 36)


@pytest.mark.parametrize("count", [22, 24, 28])
def test_a_step_that_slides_over_a_ridge_joins_no_pieces(count):
    """DTLZ7: each of x[0] and x[1] is optimal up to 0.251, and from 0.632 to 0.859. A shadow is no hole."""

    def objectives(x):
        return [x[0], x[1], 6 + 9 * x[2] - x[:2] @ (1 + np.sin(3 * np.pi * x[:2]))]

    front = front_of(study(objectives, (0.4, 0.5, 0.3), 0, 1), num_points=count, num_starts=8)
    sides = (front["x"][:, :2] > 0.45) @ [1, 2]
    assert len(set(front.pieces)) == len(set(zip(front.pieces, sides))) == 4
    assert not (np.abs(front["x"][:, :2] - 0.44) < 0.185).any()


@pytest.mark.parametrize(("size", "count"), [(3, 28), (4, 20)])
def test_turned_cones_reach_past_the_lattice(size, count):
    plain, turned = (
        front_of(outside_sphere(size), num_points=count, spacing="lattice", cone_angle=5.0, rotate_edges=turn)
        for turn in (False, True)
    )
    assert len(plain) == count < len(turned)
    assert off_sphere(turned.objective_values) < 1e-3
    assert hole(turned, octant(size)) < hole(plain, octant(size))
