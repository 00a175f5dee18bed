"""The KKT certificate, and the cutting planes that carry it over kinks."""

import numpy as np
import pytest
from sqp_support import Bench, size_of

from openmdao_pp.method.sqp.certificate import certify
from openmdao_pp.method.sqp.kinks import look_for_kink
from openmdao_pp.method.sqp.local_model import LocalModel

pytestmark = pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
AROUND = 0.01 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


def wells(across):
    return lambda x: [x[0] ** 2 + across(x[1]), (x[0] - 1) ** 2 + across(x[1])]


def certificate_at(bench, x, multipliers, around=AROUND):
    sample, multipliers = bench.visit(*(x + around), x), np.array(multipliers)
    return certify(LocalModel.at(bench.snapshot, sample, multipliers), multipliers)


def test_a_pareto_point_passes_with_the_front_s_normal(sparse):
    found = certificate_at(Bench(wells(np.square), (0, 0), sparse=sparse), np.array([0.25, 0]), [0.6, 0.8])
    assert found.distance < 1e-9
    np.testing.assert_allclose(found.multipliers, np.array([3, 1]) / np.sqrt(10), atol=1e-6)


def test_the_distance_from_the_front_is_bounded_from_above(sparse):
    bench = Bench(wells(np.square), (0, 0), sparse=sparse)
    found = certificate_at(bench, np.array([0.5, 0.1]), np.sqrt([0.5, 0.5]))
    assert 1 <= found.distance / (0.1**2 * np.sqrt(2)) < 2.2


def test_a_constraint_s_multiplier(sparse):
    bench = Bench(list, (0, 0), at_least=lambda x: 1 - x @ x, sparse=sparse)
    found = certificate_at(bench, np.array([-0.6, -0.8]), [0.7, 0.7, 0.4])
    assert found.distance < 1e-9
    np.testing.assert_allclose(found.multipliers, [0.6, 0.8, 0.5], atol=1e-6)


def test_a_weakly_dominated_design_has_a_gain_but_no_distance(sparse):
    bench = Bench(lambda x: [x[0], 1 - x[0] + x[1] ** 2], (0, 0), (0, -1), 1, sparse=sparse)
    found = certificate_at(bench, np.array([0.0, 0.5]), [1.0, 1e-4])
    assert found.distance < 1e-3
    assert 0.05 < found.gain <= 0.25


@pytest.mark.parametrize("sign, is_optimal", [(1, True), (-1, False)], ids=["valley", "ridge"])
def test_at_a_kink_the_slopes_of_both_sides_count(sign, is_optimal, sparse):
    bench, x = Bench(wells(lambda y: sign * size_of(y)), (0, 0), sparse=sparse), np.array([0.5, 1e-6])
    assert look_for_kink(bench.sampler, bench.snapshot, bench.visit((0.5, 0.002)), bench.visit((0.5, -0.006)))
    found = certificate_at(bench, x, np.sqrt([0.5, 0.5]), AROUND / 2)
    assert found.distance < 1e-4 if is_optimal else found.distance > 0.1


@pytest.mark.parametrize("across", [lambda y: 1e4 * y**2, lambda y: 1e4 * y**2 + 3e6 * y**3], ids=["2", "3"])
def test_a_stiff_but_smooth_valley_is_no_kink(across, sparse):
    bench = Bench(wells(across), (0, 0), sparse=sparse)
    assert not look_for_kink(
        bench.sampler, bench.snapshot, bench.visit((0.5, 0.006)), bench.visit((0.5, -0.001))
    )
    assert not bench.snapshot.history.kinks
