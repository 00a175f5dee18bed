"""The kernels that measure errors and take differences."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from sqp_support import Bench

from openmdao_pp.method.problem.differences import Differences, slope_and_bend
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.search.step_choice import best_steps
from openmdao_pp.method.sqp.error_check import measure


def measured(x, noise=0.0, scatter=0.0, bias=0.0, function=lambda x: np.sum(np.exp(x))):
    """The errors that are found in one function, which has slopes of order one."""
    bench = Bench(function, np.zeros(6))
    analyse, differentiate = bench.analyse, bench.differentiate

    def draw(x, size):
        return np.random.default_rng(zlib.crc32(x.tobytes())).normal(size=size)

    def spoilt_slopes(evaluation, stencil, insist):
        exact = differentiate(replace(evaluation, jacobian=None)).jacobian
        return replace(evaluation, jacobian=exact * (1 + bias) + scatter * draw(evaluation.x, exact.shape))

    bench.analyse = lambda x: replace(analyse(x), jacobian=None, values=bench.values(x) + noise * draw(x, 1))
    bench.differentiate = spoilt_slopes
    return measure(bench.sampler, bench.snapshot, bench.visit(x)).errors, bench


STARTS = np.random.default_rng(0).uniform(-0.5, 0.5, (60, 6))


def test_an_exact_function_has_no_errors():
    errors, bench = measured(STARTS[0])
    assert not errors.figures.any() and bench.form.errors.is_measured
    assert bench.analyses <= 3


@pytest.mark.parametrize("size", [1e-6, 1e-4])
def test_noise_is_not_taken_for_an_error_in_the_slopes(size):
    found = [measured(x, noise=size)[0] for x in STARTS]
    assert np.median([errors.noise[0] for errors in found]) == pytest.approx(size, rel=0.3)
    assert not any(errors.of_slopes[0] for errors in found)


def test_a_sharp_bend_under_noise_is_no_bias():
    found = [measured(x / 3, 3e-5, function=lambda x: np.sqrt(1 + 100 * x @ x))[0] for x in STARTS]
    assert not any(errors.bias[0] for errors in found)


def test_a_bias_is_not_taken_for_noise():
    for x in STARTS:
        errors = measured(x, bias=0.01)[0]
        assert errors.noise[0] < 1e-11 and not errors.scatter[0]
        assert errors.bias[0] > 0.01


def test_scatter_is_seldom_taken_for_a_bias():
    found = [measured(x, scatter=0.05)[0] for x in STARTS]
    assert np.median([errors.scatter[0] for errors in found]) == pytest.approx(0.05 * 6**0.5, rel=0.3)
    assert sum(errors.bias[0] > 0 for errors in found) <= 3


def test_the_larger_figure_stands_unless_it_is_of_another_order():
    old, new = (Errors.from_figures(np.array(row)) for row in ([2.0, 1e3, 1.0], [1.0, 1.0, 0.0]))
    np.testing.assert_array_equal(old.updated(new).figures, [2.0, 1.0, 1.0])


@pytest.mark.parametrize("offsets", [(0.1, -0.1), (0.1, 0.2), (-0.3, -0.6)])
def test_two_offsets_give_a_parabola_exactly(offsets):
    offsets = np.array(offsets)
    slope, bend = slope_and_bend(offsets, (3 * offsets + 2 * offsets**2)[:, None])
    np.testing.assert_allclose([slope[0], bend[0]], [3, 4])


def test_a_stencil_stays_within_the_bounds():
    declared = replace(Bench(np.sum, np.zeros(4)).form.declared, lower=np.zeros(4), upper=np.ones(4))
    design = np.array([0.0, 0.5, 0.999, 1.0])
    ends = design + Differences(declared, np.full(4, 0.4), np.ones(4, bool)).stencil(design)
    assert ends.min() >= 0 and ends.max() <= 1
    assert (ends != design).all() and (ends[0] != ends[1]).all()


def test_the_forward_step_is_the_one_of_least_error():
    noise, bend = 1e-10, 7.0
    (step,), (is_central,) = best_steps(noise, np.array([bend]))
    steps = np.geomspace(1e-8, 1e-2, 2001)
    assert not is_central
    assert step == pytest.approx(steps[(2 * noise**2 / steps**2 + bend**2 * steps**2 / 4).argmin()], rel=0.01)
    assert best_steps(1e-5, np.array([bend]))[1].all()
