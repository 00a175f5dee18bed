"""Whole fronts on kinks, and under constraints whose gradients are dependent."""

from dataclasses import replace

import numpy as np
import pytest
from large_problems import padded
from problems import CIRCLE, assert_on_front, build, solve
from shapes import cost, error, front_of, study
from sqp_support import largest

T = np.linspace(0, 1, 20_001)


@pytest.mark.parametrize("bars, seed", [(4, 0), (4, 1), (10, 0)])
@pytest.mark.parametrize("as_limit", [False, True], ids=["objective", "constraint"])
def test_mass_against_the_largest_of_many_stresses(bars, seed, as_limit):
    loads, start = np.linspace(1, 2, bars), np.random.default_rng(seed).uniform(0.7, 3.8, bars + as_limit)
    if as_limit:
        model = study(lambda x: [x[1:].sum(), x[0]], start, 0.5, 4, lambda x: [largest(loads / x[1:]) - x[0]])
    else:
        model = study(lambda x: [x.sum(), largest(loads / x)], start, 0.5, 4)
    areas = np.clip(np.geomspace(0.25, 2, T.size)[:, None] * loads, 0.5, 4)
    truth, front = np.column_stack([areas.sum(axis=1), (loads / areas).max(axis=1)]), front_of(model)
    assert error(front, truth) < 2e-3
    assert front["f2"].min() == pytest.approx(0.5, abs=1e-3)
    assert cost(front) < 100 * bars + 200


@pytest.mark.parametrize("size", [4, 50], ids=["dense", "sparse"])
def test_an_equality_that_follows_from_two_others(size):
    def formula(x):
        product = x[0] * x[1]
        return {**CIRCLE.formula(x[:2]), "h": np.array([x[2] - product, x[3] - x[2] ** 2, x[3] - product**2])}

    constraints = {**CIRCLE.constraints, "h": {"equals": 0.0}}
    model = replace(CIRCLE, formula=formula, start=(0.8, 0.9, -0.3, 1.4), constraints=constraints)
    front = solve(build(model if size == 4 else padded(model, size)))
    assert_on_front(front, CIRCLE, 7)
    assert cost(front) < 200


@pytest.mark.parametrize("start", [(0.3, 0.2), (1.3, 0.6)], ids=["feasible", "past the cusp"])
def test_a_front_that_ends_in_a_cusp(start):
    """Within the constraint's tolerance of 1e-6, the cusp reaches a hundredth farther."""
    front = front_of(study(lambda x: list(-x), start, 0, 2, lambda x: [x[1] - (1 - x[0]) ** 3]))
    np.testing.assert_allclose(front["f2"], -(np.maximum(1 + front["f1"], 0) ** 3), atol=1e-3)
    np.testing.assert_allclose(front.objective_values.min(axis=0), -1, atol=0.015)
    assert cost(front) < 250
