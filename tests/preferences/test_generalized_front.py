"""The generalized Pareto set (eq. 47-50) against fronts known in closed form."""

import numpy as np
import pytest
from preference_support import class_values, from_formula, prefer, random_preference, steps, variation
from problems import CIRCLE, CONCAVE, SPHERE, assert_on_front, build, solve, spacing_cv

from openmdao_pp import LargerIsBetter, RangeIsBetter, SmallerIsBetter, ValueIsBetter
from openmdao_pp.method.arrays import dominates

# A step above zero is as bad as half that step below.
LOPSIDED = ValueIsBetter(0, below=[-0.25, -0.5, -0.75, -1], above=[0.5, 1, 1.5, 2])
EXAMPLE_2 = {
    "f1": SmallerIsBetter([-1, -0.75, -0.5, -0.25, 0]),
    "f2": LargerIsBetter([1, 0.75, 0.5, 0.25, 0]),
}


def trading(curve, preference, start=0.3, **options):
    """f1 = x[0] has the preference, and the least f2 that goes with it is `curve`."""
    problem = from_formula(lambda x: {"f1": x[0], "f2": curve(x[0]) + x[1] ** 2}, (start, 0.4), **options)
    return prefer(problem, f1=preference)


def example_2(**options):
    def formula(x):
        return {"f1": x[0], "f2": x[1], "g": x @ x}

    problem = from_formula(
        formula, (-0.3, 0.4), [-2, 0], [0, 2], {"g": {"upper": 1}}, num_points=9, **options
    )
    values = solve(prefer(problem, **EXAMPLE_2)).objective_values
    np.testing.assert_allclose(np.linalg.norm(values, axis=1), 1, atol=2e-4)
    np.testing.assert_allclose(values[[0, -1]], [[-1, 0], [0, 1]], atol=1e-3)
    assert len(values) == 9
    return values


@pytest.mark.parametrize("study", [CIRCLE, CONCAVE])
def test_proposition_2_for_the_driver(study):
    """A 1S preference that excludes nothing leaves the front as it is."""
    assert_on_front(solve(prefer(build(study), f1=SmallerIsBetter([-0.1, 0, 0.3, 0.4, 5]))), study, 7)


@pytest.mark.parametrize("seed", range(5))
def test_proposition_2_for_any_set_of_designs(seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(-3, 12, (200, 3))
    levels = class_values([random_preference(rng, SmallerIsBetter, 1) for _ in range(3)], values)
    beaten = [dominates(values, row).any() for row in values]
    assert beaten == [dominates(levels, row).any() for row in levels] and 0 < sum(beaten) < 200


def test_all_points_are_spread_over_the_acceptable_part():
    front = solve(prefer(build(CIRCLE), f2=SmallerIsBetter([0, 0.1, 0.2, 0.3, 0.4])))
    assert front.success and len(front) == 7 and spacing_cv(front.objective_values) < 0.02
    np.testing.assert_allclose(front.anchors, [[0.2, 0.4], [1, 0]], atol=1e-3)
    assert "f2" in front.active[0]


def test_example_2_is_even_in_the_objectives_by_default():
    assert variation(steps(example_2())) < 0.02


def test_example_2_is_even_in_class_values_on_request():
    assert variation(steps(class_values(EXAMPLE_2.values(), example_2(spacing_in="class_functions")))) < 0.02


def test_the_lattice_in_class_values_lies_on_evenly_spaced_diagonals():
    levels = class_values(EXAMPLE_2.values(), example_2(spacing="lattice", spacing_in="class_functions"))
    assert variation(np.diff(levels[:, 0] - levels[:, 1])) < 0.03


def test_a_surface_is_even_in_class_values():
    wide = SmallerIsBetter([0, 1, 2, 3, 4])
    problem = prefer(build(SPHERE, num_points=10, spacing_in="class_functions"), f1=wide)
    front = solve(problem)
    assert front.success and SPHERE.distance(front.objective_values).max() < 1e-3
    places = np.column_stack([class_values([wide], front["f1"][:, None]), front["f2"], front["f3"]])
    places /= np.ptp(places, axis=0)
    assert variation(np.sort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1]) < 0.12


@pytest.mark.parametrize("start", [-0.3, 0.3])
@pytest.mark.parametrize("slope, limit", [(1, -1), (-1, 2)])
def test_the_front_is_on_the_side_of_the_target_that_pays(slope, limit, start):
    front = solve(trading(lambda t: slope * t, LOPSIDED, start))
    assert front.success
    np.testing.assert_allclose(front["f1"], np.linspace(0, limit, 7), atol=5e-3)
    np.testing.assert_allclose(front.tradeoffs[1:-1, 1, 0], slope, rtol=1e-3)


@pytest.mark.parametrize("start", [(0.3, 0.4, 0.1), (1.0, -1.0, 0.5)])
def test_the_anchor_on_a_curved_target_is_the_best_design_that_meets_it(start):
    problem = from_formula(lambda x: {"f1": x @ x, "f2": x @ [1, 2, 2]}, start)
    front = solve(prefer(problem, f1=ValueIsBetter(1, [0.8, 0.6, 0.4, 0.2], [1.5, 2, 3, 4])))
    assert front.success and "noisy" not in front.message and front.analyses <= 110
    np.testing.assert_allclose(front.anchors, [[1, -3], [4, -6]], atol=2e-3)
    np.testing.assert_allclose(front["f2"], -3 * np.sqrt(front["f1"]), atol=2e-3)


def test_a_preferred_range_is_traded_from_its_middle():
    band = RangeIsBetter(below=[0, -0.1, -0.3, -0.35, -0.5], above=[1, 1.5, 1.6, 2, 2.5])
    front = solve(trading(lambda t: t, band, num_points=5))
    np.testing.assert_allclose(front["f1"], np.linspace(0.5, -0.5, 5), atol=5e-3)


def test_two_targets_trade_against_each_other():
    problem = from_formula(lambda x: {"f1": x[0], "f2": x[0] - 0.8}, (2.5,), num_points=5)
    front = solve(prefer(problem, f1=LOPSIDED, f2=LOPSIDED))
    assert front.success
    np.testing.assert_allclose(front["f1"][[0, -1]], [0, 0.8], atol=1e-3)
    grid = np.linspace(0, 0.8, 801)
    best = grid[class_values([LOPSIDED] * 2, np.column_stack([grid, grid - 0.8])).sum(axis=1).argmin()]
    assert front["f1"][front.preferred] == pytest.approx(best, abs=2e-3)


def test_the_better_side_is_found_from_a_start_on_the_worse():
    front = solve(trading(lambda t: -(t**2), LOPSIDED, start=-0.5))
    assert front.success and front["f1"].min() > -1e-3 and front["f1"].max() == pytest.approx(2)
    assert spacing_cv(front.objective_values) < 0.02


def test_sides_that_mirror_each_other_give_one_unbroken_front():
    even = ValueIsBetter(0, [-0.5, -1, -1.5, -2], [0.5, 1, 1.5, 2])
    front = solve(trading(lambda t: -(t**2), even))
    assert front.success and not front.pieces.any() and spacing_cv(front.objective_values) < 0.02


def changing_side():
    """The sides are equally good at f1 = -5/9 and 10/9, and below the target is better until then."""
    return trading(lambda t: 0.5 * t - 0.9 * t**2, LOPSIDED, num_points=11)


def test_a_front_that_changes_side_has_two_pieces_each_evenly_spaced():
    problem = changing_side()
    front = solve(problem)
    assert front.success and len(front) == 11
    below, above = (front.objective_values[front.pieces == piece] for piece in (0, 1))
    np.testing.assert_allclose([*below[[0, -1], 0], *above[[0, -1], 0]], [0, -5 / 9, 10 / 9, 2], atol=0.03)
    for piece in (below, above):
        assert variation(steps(piece, np.ptp(front.objective_values, axis=0))) < 0.02
    window = problem.driver.refine(5, between={"f1": (0.2, 1.5)})
    assert window.success
    np.testing.assert_allclose(window["f1"][[0, -1]], [10 / 9, 1.5], atol=0.03)


def test_a_front_that_passes_through_its_target_is_even_in_the_objective():
    def formula(x):
        return {"f1": x[0], "f2": x[0] + x[1] ** 2, "f3": x[1] ** 2 - x[0]}

    front = solve(prefer(from_formula(formula, (0.3, 0.4), num_points=7), f1=LOPSIDED))
    assert front.success and front.dimension == 1 and not front.pieces.any()
    np.testing.assert_allclose(np.sort(front["f1"]), np.linspace(-1, 2, 7), atol=0.05)
