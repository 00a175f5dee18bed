"""What the curvature of each response buys a step."""

from dataclasses import replace

import numpy as np
import pytest
from sqp_support import Bench

from openmdao_pp.method.sqp.curvature.row_fit import RowFit, own_metric
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.step import Objective, curved, foreseen, sqp_step
from openmdao_pp.method.sqp.termination import Reason

DOWNHILL = Objective(np.ones(1), None, np.zeros((0, 1)), np.zeros(0), 1.0)


def test_a_response_s_own_metric_evens_out_its_curvature():
    steps = np.random.default_rng(0).normal(size=(8, 3))
    steps, hessian = steps / np.linalg.norm(steps), np.diag([1000.0, 30.0, 1.0])
    (forward,), (back,) = own_metric(steps[None], (steps @ hessian)[None])
    np.testing.assert_allclose(forward.T @ back, np.eye(3), atol=1e-9)
    assert np.linalg.cond(back.T @ hessian @ back) < 2


def test_a_stiff_direction_does_not_swamp_a_flat_one():
    """The first response is a thousand times stiffer in x[0], and far from a parabola there."""
    bench = Bench(lambda x: [10 * np.exp(10 * x[0]) + x[1] ** 2 / 2, x[0] * x[1]], (0, 0))
    others = [bench.visit(x) for x in 0.02 * np.random.default_rng(0).normal(size=(8, 2))]
    here = bench.visit((0, 0))
    fit = RowFit(here.x, here.jacobian, others, np.zeros(2, bool), np.zeros(2))
    fit.fitted(np.ones(2))
    np.testing.assert_allclose(np.diag(fit.hessians[0]), [1000, 1], rtol=0.15)
    np.testing.assert_allclose(fit.hessians[1], [[0, 1], [1, 0]], atol=0.05)


def on_a_ring():
    """A bench that knows the unit circle near (1, 0), its model there, and a step along it."""
    bench = Bench(lambda x: -x[0] - x[1] / 4, (1, 0), equal=lambda x: x @ x - 1)
    here = bench.visit((1.05, 0), (1, 0.05), (0.95, -0.05), (1, 0))
    local = LocalModel.at(bench.snapshot, here, np.array([1.0, 0.5]))
    return bench, local, sqp_step(local, DOWNHILL, 1.0)


def test_a_curved_step_stays_on_its_constraint():
    bench, local, step = on_a_ring()
    straight, bent = (abs(bench.values(local.x + move)[1]) for move in (step.move, curved(local, step)[0]))
    assert straight > 0.03 and bent < straight / 20


def test_the_jacobian_at_the_end_of_a_step_is_foreseen():
    bench, local, step = on_a_ring()
    there = bench.sampler.analyse(local.x + step.move)
    np.testing.assert_allclose(foreseen(local, step, there).jacobian[1], 2 * there.x, atol=0.02)


def test_a_dear_jacobian_serves_more_steps():
    def counts(is_differenced, seed):
        rates, start = np.linspace(1, 3, 10), np.random.default_rng(seed).uniform(-1, 1, 10)
        bench = Bench(lambda x: (np.exp(rates * x) - rates * x).sum(), start)
        bench.snapshot = replace(bench.snapshot, is_differenced=is_differenced)
        ending = bench.minimise()
        assert ending.reason is Reason.CONVERGED
        assert ending.iterate.sample.f[0] == pytest.approx(10, abs=1e-5)
        return bench.analyses, bench.gradients

    cheap, dear = (np.sum([counts(flag, seed) for seed in range(6)], axis=0) for flag in (False, True))
    assert dear[0] / dear[1] > 1.2 * cheap[0] / cheap[1] and dear[1] < cheap[1]
