"""What a few Jacobians show of a Hessian."""

import numpy as np
import pytest
from sqp_support import Bench

from openmdao_pp.method.matrices import compressed
from openmdao_pp.method.sqp.curvature.element_fit import ElementFit
from openmdao_pp.method.sqp.curvature.wide_fit import WideFit
from openmdao_pp.method.sqp.local_model import LocalModel

SIZE = 200
NONE = np.zeros(SIZE, bool)


def steps_and_jacobians(jacobian, steps):
    return steps, [compressed(np.atleast_2d(jacobian(step))) for step in (np.zeros(SIZE), *steps)]


def random_steps(count):
    return 0.01 * np.random.default_rng(0).normal(size=(count, SIZE))


def test_four_pairs_give_the_hessian_of_every_narrow_row():
    """Row i is x[0]·x[i] + 3·x[i]² + x[i + 1], and so lacks some entries at the origin."""
    inner = np.arange(1, SIZE - 1)

    def jacobian(x):
        slopes = np.eye(SIZE, k=1)
        slopes[inner, 0], slopes[inner, inner] = x[inner], x[0] + 6 * x[inner]
        return slopes

    fit = ElementFit(*steps_and_jacobians(jacobian, random_steps(4)), np.ones(SIZE, bool), 1e-9)
    multipliers, expected = np.linspace(-1, 2, SIZE), np.zeros((SIZE, SIZE))
    expected[inner, 0] = expected[0, inner] = multipliers[inner]
    expected[inner, inner] = 6 * multipliers[inner]
    signed, absolute, _ = (fit.matrix(entries).toarray() for entries in fit.weighted(multipliers))
    np.testing.assert_allclose(signed, expected, rtol=0.1, atol=0.3)
    assert min(np.linalg.eigvalsh(absolute + side * signed)[0] for side in (1, -1)) > -1e-9


@pytest.mark.parametrize(
    "slope", [lambda x, k: k * x + 1, lambda x, k: np.exp(k * x)], ids=["square", "power"]
)
def test_three_pairs_reveal_a_diagonal_hessian(slope):
    diagonal = np.linspace(1, 30, SIZE)
    pairs = steps_and_jacobians(lambda x: slope(x, diagonal), 10 * random_steps(3))
    fit = WideFit(*pairs, np.ones(1), NONE, 1e-9, NONE)
    np.testing.assert_allclose(fit.separable, diagonal)
    assert not fit.doubt.any()


def test_a_duration_that_multiplies_a_sum_does_not_hide_its_diagonal():
    """The function is (1 + x[0]) · Σ (1 + x[i])² / 2."""

    def slope(x):
        return np.append(((1 + x[1:]) ** 2).sum() / 2, (1 + x[0]) * (1 + x[1:]))

    steps, duration = random_steps(5) / 10, np.arange(SIZE) == 0
    steps[:, 0] *= 5
    pairs = steps_and_jacobians(slope, steps)
    assert not WideFit(*pairs, np.ones(1), NONE, 1e-9, NONE).separable.any()
    np.testing.assert_allclose(WideFit(*pairs, np.ones(1), NONE, 1e-9, duration).separable[1:], 1, atol=0.05)


@pytest.mark.parametrize("in_line", [False, True])
def test_a_full_hessian_is_not_taken_for_a_diagonal(in_line):
    root, steps = np.random.default_rng(1).normal(size=(SIZE, SIZE)), random_steps(4) / 10
    if in_line:
        steps = np.outer([1, 2, 3, -1], steps[0]) + 1e-3 * steps
    hessian = root @ root.T
    fit = WideFit(*steps_and_jacobians(lambda x: hessian @ x, steps), np.ones(1), NONE, 1e-9, NONE)
    assert not fit.separable.any()
    found, expected = fit.span.T @ fit.fit @ fit.span @ steps[0], hessian @ steps[0]
    assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(expected)


def convexified(hessian, steps, sparse, guess_weight=1.0, equal=None):
    """The convex matrix that the SQP would use at the origin of a quadratic."""
    size = len(hessian)
    bench = Bench(lambda x: x @ hessian @ x / 2 + x.sum(), np.zeros(size), equal=equal, sparse=sparse)
    sample = bench.visit(*steps, np.zeros(size))
    local = LocalModel.at(bench.snapshot, sample, np.ones(sample.responses.size))
    convex = local.curvature.convex(guess_weight, 1e-6, np.zeros((0, size)), np.zeros((0, size)))
    return np.array([convex @ axis for axis in np.eye(size)])


@pytest.mark.parametrize("sparse", [False, True])
def test_steps_that_span_the_space_give_a_quadratic_s_hessian(sparse):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(5, 5))
    hessian = root @ root.T + np.eye(5)
    found = convexified(hessian, 0.01 * rng.normal(size=(12, 5)), sparse)
    assert np.linalg.norm(found - hessian) < 0.03 * np.linalg.norm(hessian)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_direction_that_no_step_explored_is_guessed_boldly_or_warily(sparse):
    hessian, steps = np.array([[2.0, 1.0], [1.0, 3.0]]), [(0.01, 0.0), (-0.02, 0.0)]
    bold, cautious = (convexified(hessian, steps, sparse, guess_weight) for guess_weight in (1.0, 0.03))
    np.testing.assert_allclose([bold[0, 0], cautious[0, 0]], 2.0, rtol=0.15)
    assert 0 < np.linalg.eigvalsh(cautious)[0] < np.linalg.eigvalsh(bold)[0] / 2


def test_concavity_across_an_equality_leaves_the_curvature_along_it():
    hessian, steps = np.array([[1.0, 0.5], [0.5, -40.0]]), 0.01 * np.random.default_rng(0).normal(size=(6, 2))
    found = convexified(hessian, steps, False, equal=lambda x: x[1])
    assert np.linalg.eigvalsh(found)[0] > 0
    assert found[0, 0] == pytest.approx(1.0, rel=0.05)
