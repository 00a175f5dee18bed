"""What a few Jacobians show of a large Hessian."""

import numpy as np
import pytest

from openmdao_pp.method.local.sparse.element_fit import ElementFit
from openmdao_pp.method.local.sparse.wide_fit import WideFit
from openmdao_pp.method.matrices import compressed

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
