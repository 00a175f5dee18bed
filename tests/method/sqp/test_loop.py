"""The SQP alone, on problems with known minima."""

import numpy as np
import pytest
from classics import CLASSICS
from sqp_support import Bench, largest, size_of

from openmdao_pp.method.sqp.restoration import restoring
from openmdao_pp.method.sqp.termination import Reason

pytestmark = pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])


def assert_finds(bench, least, most_evaluations, accuracy=1e-6):
    ending = bench.minimise(accuracy)
    assert ending.reason is Reason.CONVERGED
    assert bench.form.is_feasible(ending.iterate.sample)
    assert ending.iterate.sample.f[0] == pytest.approx(least, abs=1e-5 * max(1, abs(least)))
    assert bench.analyses + bench.gradients <= most_evaluations


@pytest.mark.parametrize("number", CLASSICS)
def test_hock_and_schittkowski(number, sparse):
    """From the published start, and from three that are up to a tenth off."""
    least, (objective, start, *rest) = CLASSICS[number]
    offsets = np.random.default_rng(number).uniform(-0.1, 0.1, (3, len(start))) * np.maximum(np.abs(start), 1)
    for offset in (0.0, *offsets):
        bench = Bench(objective, np.add(start, offset), *rest, span=max(1, abs(least)), sparse=sparse)
        assert_finds(bench, least, 150, accuracy=1e-7)


def test_whole_steps_along_a_curved_equality_are_accepted(sparse):
    """Powell's example of the Maratos effect, in which each raises both the objective and the violation."""
    start = np.cos(0.3), np.sin(0.3)
    bench = Bench(lambda x: 2 * (x @ x - 1) - x[0], start, equal=lambda x: x @ x - 1, sparse=sparse)
    assert_finds(bench, -1, 16)


def test_linearised_constraints_that_contradict_each_other(sparse):
    """Wächter and Biegler's example, from a start at which no step meets them."""
    bench = Bench(
        lambda x: x[0],
        (-2, 1, 1),
        (-np.inf, 0, 0),
        equal=lambda x: [x[0] ** 2 - x[1] + 1, x[0] - x[2] - 1],
        sparse=sparse,
    )
    assert_finds(bench, 1, 60)


def test_an_equality_that_follows_from_two_others(sparse):
    bench = Bench(
        lambda x: x[0] + x[1],
        (0.3, -0.5, 0.7, 0.1),
        at_least=lambda x: 2 - x[0] ** 2 - x[1] ** 2,
        equal=lambda x: [x[2] - x[0] * x[1], x[3] - x[2] ** 2, x[3] - (x[0] * x[1]) ** 2],
        sparse=sparse,
    )
    assert_finds(bench, -2, 100)


# Minimax problems with published minima, by the names of Lukšan and Vlček's collection.
KINKED = {
    "CB2": (lambda a, b: [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)], (2, 2), 1.9522245),
    "CB3": (lambda a, b: [a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)], (2, 2), 2),
    "DEM": (lambda a, b: [5 * a + b, -5 * a + b, a**2 + b**2 + 4 * b], (1, 1), -3),
    "LQ": (lambda a, b: [-a - b, -a - b + a**2 + b**2 - 1], (-0.5, -0.5), -np.sqrt(2)),
    "Mifflin 1": (lambda a, b: [-a, -a + 20 * (a**2 + b**2 - 1)], (0.8, 0.6), -1),
    "Crescent": (lambda a, b: [a**2 + (b - 1) ** 2 + b - 1, -(a**2) - (b - 1) ** 2 + b + 1], (-1.5, 2), 0),
}


@pytest.mark.parametrize("name", KINKED)
def test_the_least_of_a_max(name, sparse):
    terms, start, least = KINKED[name]
    assert_finds(Bench(lambda x: largest(terms(*x)), start, sparse=sparse), least, 200)


def test_a_sum_of_absolute_values(sparse):
    centres = np.linspace(-1, 1, 6)
    bench = Bench(lambda x: size_of(x - centres).sum() + x @ x / 4, np.full(6, 0.7), sparse=sparse)
    assert_finds(bench, centres @ centres / 4, 300)


def test_a_max_of_many_terms_in_a_constraint(sparse):
    loads = np.linspace(1, 2, 8)
    bench = Bench(np.sum, np.full(8, 3.0), 0.5, 4, lambda x: 1 - largest(loads / x), sparse=sparse)
    assert_finds(bench, loads.sum(), 300)


def test_a_kink_in_an_equality(sparse):
    bench = Bench(
        lambda x: x[1] + (x[0] - x[2]) ** 2 / 10 + (x[2] - 1) ** 2,
        (1.3, 0.2, 0.0),
        equal=lambda x: x[1] - size_of(x[0]),
        sparse=sparse,
    )
    assert_finds(bench, 1 / 11, 150)


def test_restoration_ends_at_the_least_violation(sparse):
    """Two discs that do not meet."""
    bench = Bench(
        np.sum, (0.5, 3), at_least=lambda x: [1 - (x[0] - a) ** 2 - x[1] ** 2 for a in (-2, 2)], sparse=sparse
    )
    *_, last = restoring(bench.sampler, bench.snapshot, bench.visit(bench.start), 0.3)
    assert abs(last.x[1]) < 0.1 and abs(last.x[0]) < 0.5
    assert bench.minimise().reason is Reason.STALLED
