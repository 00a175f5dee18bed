"""`refine` pays only for the points that are new."""

import numpy as np
import pytest
from preference_support import UNIT_INTERVAL, from_formula, prefer, steps, variation
from problems import CIRCLE, SPHERE, assert_on_front, build, record, solve

from openmdao_pp import SmallerIsBetter, ValueIsBetter, read_front

FREE = 5  # analyses that check the model, and that leave it run


@pytest.fixture
def problem():
    problem = build(CIRCLE, num_points=9)
    solve(problem)
    return problem


def shared_rows(one, other):
    return sum((other["x"] == row).all(axis=1).any() for row in one["x"])


def test_more_points_keep_the_old_ones(problem):
    first, before = problem.driver.front, problem.model.formula.analyses
    front = problem.driver.refine(17)
    assert_on_front(front, CIRCLE, 17)
    assert shared_rows(first, front) == 9
    assert problem.model.formula.analyses - before == front.analyses <= 3 * 8 + FREE


def test_fewer_points_cost_nothing(problem):
    front = problem.driver.refine(5)
    assert_on_front(front, CIRCLE, 5)
    assert front.analyses <= FREE


@pytest.mark.parametrize(
    "between, ends", [({"f1": (0.1, 0.3)}, (0.1, 0.3)), ({"f1": (None, 0.5), "f2": (None, 0.4)}, (0.2, 0.5))]
)
def test_points_between_limits(problem, between, ends):
    front = problem.driver.refine(6, between=between)
    assert front.success and len(front) == 6 and front.analyses <= 3 * 6 + FREE
    assert CIRCLE.distance(front.objective_values).max() < 1e-3
    assert ends[0] <= front["f1"].min() < ends[0] + 2e-3 and ends[1] - 2e-3 < front["f1"].max() <= ends[1]
    assert variation(steps(front.objective_values)) < 0.02
    assert problem.driver.refine(9).analyses <= FREE


def test_limits_on_a_surface():
    problem = build(SPHERE, num_points=10)
    solve(problem)
    front = problem.driver.refine(6, between={"f3": (0.2, 0.5)})
    assert front.success and len(front) == 6 and SPHERE.distance(front.objective_values).max() < 1e-3
    assert front["f3"].min() >= 0.2 and front["f3"].max() <= 0.5


def test_limits_that_miss_the_front_say_so_and_lose_nothing(problem):
    front = problem.driver.refine(between={"f1": (2, 3)})
    assert len(front) == 0 and "No part of the front lies between the limits" in front.message
    for between in ({"f1": (0.5, 0.1)}, {"f1": 0.5}, {"f9": (0, 1)}):
        with pytest.raises(ValueError, match=next(iter(between))):
            problem.driver.refine(between=between)
    assert problem.driver.refine().analyses <= FREE


def test_new_preferences_reuse_the_points_that_still_hold(problem):
    first = problem.driver.front
    front = prefer(problem, f1=UNIT_INTERVAL, f2=UNIT_INTERVAL).driver.refine()
    assert_on_front(front, CIRCLE, 9)
    assert front.preferred == 4 and shared_rows(first, front) >= 6
    assert front.analyses < first.analyses / 2


@pytest.mark.parametrize(
    "last_boundary, num_points", [(0.4, 5), (0.4, 1), (-0.5, 5)], ids=["part", "one design", "nothing"]
)
def test_going_back_to_earlier_preferences_is_free(problem, last_boundary, num_points):
    narrow = SmallerIsBetter(last_boundary + np.linspace(-0.4, 0, 5))
    detour = prefer(problem, f1=narrow, f2=UNIT_INTERVAL).driver.refine(num_points)
    assert len(detour) == num_points * (last_boundary > 0) and (detour["f1"] < last_boundary + 1e-5).all()
    front = prefer(problem, f1=None, f2=None).driver.refine(9)
    assert_on_front(front, CIRCLE, 9)
    assert front.analyses <= FREE


def test_a_front_below_a_target_is_remembered():
    problem = from_formula(lambda x: {"f1": x[0], "f2": x[0] + x[1] ** 2}, (0.3, 0.4))
    first = solve(prefer(problem, f1=ValueIsBetter(0, [-0.25, -0.5, -0.75, -1], [0.5, 1, 1.5, 2])))
    again = problem.driver.refine()
    assert shared_rows(first, again) == 7 and again.analyses <= FREE


def test_each_look_is_a_run_of_its_own_in_the_case_file():
    problem = build(CIRCLE, num_points=5)
    path = record(problem)
    solve(problem)
    front = problem.driver.refine(9)
    problem.cleanup()
    np.testing.assert_array_equal(read_front(path).objective_values, front.objective_values)


def test_there_must_be_a_first_look():
    with pytest.raises(RuntimeError, match=r"Call prob.run_driver\(\) first"):
        build(CIRCLE).driver.refine(9)
