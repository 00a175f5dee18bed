"""The classic problem (5)-(7), and what happens when nothing is acceptable."""

import re

import numpy as np
import pytest
from preference_support import CLASSES, UNIT_INTERVAL, class_values, from_formula, prefer, random_preference
from problems import CIRCLE, SPHERE, build, solve
from scipy.optimize import minimize_scalar

from openmdao_pp import LargerIsBetter, SmallerIsBetter, ValueIsBetter

TIGHT = SmallerIsBetter([0, 0.05, 0.1, 0.15, 0.2])


def on_circle(angle):
    return 1 - np.array([np.cos(angle), np.sin(angle)])


def best_on_circle(preferences):
    def total(angle):
        return class_values(preferences, [on_circle(angle)]).sum()

    return on_circle(minimize_scalar(total, bounds=(0, np.pi / 2), options={"xatol": 1e-9}).x)


@pytest.mark.parametrize(
    "start", [(0.15, 0.9), (1.5, 1.5), (3.0, -1.0)], ids=["good", "unacceptable", "infeasible"]
)
def test_one_point_is_the_minimum_of_the_aggregate(start):
    problem = prefer(build(CIRCLE, num_points=1), f1=TIGHT, f2=UNIT_INTERVAL)
    problem["x"] = start
    front = solve(problem)
    assert front.success and len(front) == 1 and front.preferred == 0
    np.testing.assert_allclose(front.objective_values[0], best_on_circle([TIGHT, UNIT_INTERVAL]), atol=2e-4)
    np.testing.assert_array_equal(problem["x"], front["x"][0])
    assert front.analyses <= 40


def test_a_front_marks_the_preferred_design_and_leaves_the_model_there():
    wide = SmallerIsBetter([0.3, 0.6, 0.9, 1.2, 1.5])
    problem = prefer(build(CIRCLE, num_points=11), f1=UNIT_INTERVAL, f2=wide)
    front = solve(problem)
    assert front.success and len(front) == 11 and front.preferred != 5
    best = best_on_circle([UNIT_INTERVAL, wide])
    np.testing.assert_allclose(front.objective_values[front.preferred], best, atol=2e-4)
    np.testing.assert_array_equal(problem["x"], front["x"][front.preferred])


def test_a_surface_marks_it_too():
    front = solve(prefer(build(SPHERE, num_points=7), f1=UNIT_INTERVAL, f2=UNIT_INTERVAL, f3=UNIT_INTERVAL))
    assert front.success and len(front) == 7
    np.testing.assert_allclose(front.objective_values[front.preferred], 1 - 3**-0.5, atol=5e-4)


@pytest.mark.parametrize("seed", range(8))
def test_random_mixed_classes_reach_the_minimum_of_a_convex_problem(seed):
    """With linear metrics the aggregate has one minimum, so no nearby design may be better."""
    rng = np.random.default_rng(seed)
    slopes = rng.normal(size=(6, 3))
    preferences = [random_preference(rng, CLASSES[k % 4], 1, centre=rng.uniform(-1, 1)) for k in range(6)]
    problem = from_formula(
        lambda x: {f"f{k}": row @ x for k, row in enumerate(slopes)}, rng.uniform(-3, 3, 3), num_points=1
    )
    front = solve(prefer(problem, **{f"f{k}": preference for k, preference in enumerate(preferences)}))
    assert front.success, front.message
    nearby = np.clip(front["x"] + rng.normal(size=(3000, 3)) * np.logspace(-4, 0, 3000)[:, None], -3, 3)
    reached = class_values(preferences, front.objective_values).sum()
    assert reached <= class_values(preferences, nearby @ slopes.T).sum(axis=1).min() * (1 + 1e-4)


def test_a_metric_that_the_aggregate_all_but_ignores_is_still_settled():
    """The far boundary needs a huge β, and f1 is held in a bad range."""
    problem = from_formula(lambda x: {"f1": 3.5 + x[0] ** 2, "f2": x[1]}, (1.0, 2.0), num_points=1)
    target = ValueIsBetter(0.5, [0, -1, -2, -3], [1, 2, 3, 4])
    front = solve(prefer(problem, f1=SmallerIsBetter([0, 1, 2, 3, 1e4]), f2=target))
    assert front.success and "noisy" not in front.message
    np.testing.assert_allclose(front.objective_values[0], [3.5, 0.5], atol=2e-3)


def reported(front, name):
    return [
        float(number)
        for number in re.search(rf"'{name}' = (\S+) .*?limit of ([-\d.]*\d)", front.message).groups()
    ]


@pytest.mark.parametrize("num_points", [1, 5])
def test_a_limit_that_no_design_meets_is_named_with_the_nearest_value(num_points):
    problem = build(CIRCLE, num_points=num_points)
    front = solve(prefer(problem, f1=LargerIsBetter([7, 6, 5, 4, 3]), f2=UNIT_INTERVAL))
    assert len(front) == 0 and not front.success and "'f2'" not in front.message
    assert reported(front, "f1") == pytest.approx([2, 3], abs=1e-3)


@pytest.mark.parametrize("num_points", [1, 5])
def test_limits_that_exclude_each_other_are_named_together(num_points):
    front = solve(prefer(build(CIRCLE, num_points=num_points), f1=TIGHT, f2=TIGHT))
    assert len(front) == 0 and not front.success and "cannot all be met at once" in front.message
    for name in ("f1", "f2"):
        assert reported(front, name) == pytest.approx([1 - 0.5**0.5, 0.2], abs=2e-3)


def test_a_sliver_of_acceptable_designs_is_found():
    just = SmallerIsBetter([0, 0.1, 0.2, 0.25, 0.295])
    front = solve(prefer(build(CIRCLE, num_points=5), f1=just, f2=just))
    assert front.success and len(front) == 5
    np.testing.assert_allclose(front.nadir, 0.295, atol=1e-5)


def test_infeasible_constraints_are_not_blamed_on_the_preferences():
    problem = prefer(build(CIRCLE, {"g": {"upper": -1.0}}), f1=TIGHT)
    with pytest.raises(RuntimeError, match="No feasible design.*'g'"):
        problem.run_driver()
