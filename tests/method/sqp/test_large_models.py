"""Fronts of models with many variables, at the default options."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from large_problems import bowls, capped, cart, padded, sizing
from problems import CIRCLE, CONCAVE, SPHERE, TIED_CIRCLE, assert_on_front, build, solve

from openmdao_pp import ValueIsBetter
from openmdao_pp.runtime.nested.problem import NestedOptimizer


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


def test_a_wrong_slope_is_named():
    right = sizing(400)
    twice = np.where(np.arange(400) < 200, 3.0, 1.0)
    study = replace(right, jacobian=lambda x: {**right.jacobian(x), "f2": twice * right.jacobian(x)["f2"]})
    front = solve(build(study))
    assert not front.success
    assert "f2" in front.message and "check_totals" in front.message


def test_an_unbounded_objective_is_an_error():
    study = replace(
        sizing(60),
        formula=lambda x: {"f1": x.mean(), "f2": (x**2).mean()},
        jacobian=None,
        bounds={},
        constraints={},
    )
    with pytest.raises(RuntimeError, match="unbounded"):
        solve(build(study))


def test_slsqp_is_used_only_where_it_is_affordable(monkeypatch):
    sizes, minimize = set(), NestedOptimizer.minimize
    monkeypatch.setattr(
        NestedOptimizer, "minimize", lambda *given: sizes.add(given[1].form.free_count) or minimize(*given)
    )
    assert_on_front(solve(build(sizing(50), maxiter=1)), sizing(50), 7)
    front = solve(build(sizing(400), maxiter=1))
    assert sizes == {50}
    assert not len(front) or sizing(400).distance(front.objective_values).max() < 1e-3


def test_a_fixed_variable_and_a_two_sided_preference():
    study = cart(20)
    lower, upper = study.bounds["lower"].copy(), study.bounds["upper"].copy()
    lower[20] = upper[20] = 1.0
    problem = build(replace(study, bounds={"lower": lower, "upper": upper}))
    problem.driver.set_preference("f1", ValueIsBetter(1.5, (1.4, 1.3, 1.2, 1.1), (1.7, 2.0, 2.5, 2.8)))
    front = solve(problem)
    assert front.success, front.message
    assert study.distance(front.objective_values).max() < 1e-3
    np.testing.assert_allclose(front["f1"][[0, -1]].ravel(), [1.5, 2.8], atol=2e-3)
