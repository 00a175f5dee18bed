"""Predicting a Pareto point from its neighbours."""

import numpy as np
import pytest
from sqp_support import Bench

from openmdao_pp.method.arrays import unit
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.predictor import Predictor, Surrogate, interpolation_weights

STORAGE = pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])


def test_the_weights_reproduce_a_parabola_and_a_datum_itself():
    places = np.array([[-0.3], [-0.1], [0.15], [0.2]])
    assert interpolation_weights(places) @ (2 + places + 3 * places**2) == pytest.approx(2, abs=1e-3)
    np.testing.assert_array_equal(interpolation_weights(places - 0.15), [0, 0, 1, 0])


@STORAGE
def test_the_surrogate_is_exact_for_a_quadratic_between_its_samples(sparse):
    def quadratic(x):
        return [x[0] ** 2 + 3 * x[0] * x[1], x[1] ** 2 - x[0]]

    bench, x = Bench(quadratic, (0, 0), sparse=sparse), np.array([0.3, 0.2])
    samples = [bench.visit(place) for place in [(0.1, 0.1), (0.5, 0.1), (0.2, 0.5), (0.4, 0.4)]]
    values, _, unspanned = Surrogate(bench.snapshot, samples)(x)
    np.testing.assert_allclose(values, quadratic(x), atol=2e-5)
    assert np.abs(unspanned).max() < 3e-3


@STORAGE
@pytest.mark.parametrize("angle", [0.55, 0.8])
def test_a_place_on_a_circle_is_predicted_at_no_cost(angle, sparse):
    def normal(angle):
        return np.array([np.cos(angle), np.sin(angle)])

    bench = Bench(list, (0, 0), at_least=lambda x: 1 - x @ x, sparse=sparse)
    samples = [bench.visit(-normal(known)) for known in (0.4, 0.7, 1.0)]
    guides, spent = (
        [Point(item, item, np.append(unit(-item.x), 0.5), 0.0) for item in samples],
        bench.analyses,
    )
    target = -0.98 * normal(angle)
    landing = Predictor(bench.snapshot, guides, target, normal(angle)).land(target, normal(angle), 0.01)
    np.testing.assert_allclose(landing.x, -normal(angle), atol=2e-4)
    np.testing.assert_allclose(landing.multipliers, [*normal(angle), 0.5], atol=5e-3)
    assert bench.analyses == spent
