"""Fronts of models with many variables, at the default options."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from large_problems import bowls, capped, cart, padded, sizing
from problems import CIRCLE, CONCAVE, SPHERE, TIED_CIRCLE, assert_on_front, build, solve


def cost(front):
    return front.analyses + front.gradients


@pytest.mark.parametrize(
    "model, size, most",
    [
        (cart, 20, 110),
        (cart, 100, 110),
        (sizing, 50, 80),
        (sizing, 1000, 80),
        (capped, 80, 70),
        (bowls, 60, 250),
    ],
)
def test_the_front_is_true_even_and_cheap(model, size, most):
    study = model(size)
    front = solve(build(study))
    assert_on_front(front, study, 7)
    assert cost(front) <= most


@pytest.mark.parametrize(
    "study", [CIRCLE, CONCAVE, TIED_CIRCLE, SPHERE], ids=["circle", "concave", "tied", "sphere"]
)
def test_curved_constraints_and_surfaces(study):
    study = padded(study, 45)
    assert_on_front(solve(build(study)), study, 7)


def test_a_budget_that_is_not_reached_changes_nothing():
    free, bounded = (solve(build(cart(20), **options)) for options in ({}, {"max_evals": 2000}))
    np.testing.assert_array_equal(free.objective_values, bounded.objective_values)


def test_a_start_at_rest_with_no_force():
    study = cart(20)
    study = replace(study, start=(3.0,) + (0.0,) * 60)
    assert_on_front(solve(build(study)), study, 7)


def test_equalities_that_repeat_each_other():
    once = cart(20)
    study = replace(
        once,
        formula=lambda x: {**once.formula(x), "again": 2 * once.formula(x)["h"][::7]},
        jacobian=lambda x: {**once.jacobian(x), "again": 2 * once.jacobian(x)["h"][::7]},
        constraints={**once.constraints, "again": {"equals": 0.0}},
    )
    assert_on_front(solve(build(study)), study, 7)


def test_failed_analyses_are_stepped_around():
    study = cart(20)
    problem = build(study)
    formula = problem.model.formula

    def fail_now_and_then(x, outputs):
        if formula.analyses % 6 == 2:
            raise om.AnalysisError("no convergence")

    formula.on_compute = fail_now_and_then
    assert_on_front(solve(problem), study, 7)


def test_a_cart_that_is_too_weak_has_no_front():
    study = cart(20)
    limit = np.where(np.arange(61) > 40, 0.1, 1e30)
    bounds = {
        "lower": np.maximum(study.bounds["lower"], -limit),
        "upper": np.minimum(study.bounds["upper"], limit),
    }
    with pytest.raises(RuntimeError, match="feasible"):
        solve(build(replace(study, bounds=bounds, start=tuple(np.clip(study.start, -limit, limit)))))
