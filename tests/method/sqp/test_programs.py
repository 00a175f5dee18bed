"""Quadratic programs and their algebra, dense and sparse."""

import numpy as np
import openmdao.api as om
import pytest
from problems import TIED_CIRCLE, assert_on_front, build, solve
from scipy import sparse

from openmdao_pp.method.matrices import compressed
from openmdao_pp.method.sqp.qp import active_set, kkt
from openmdao_pp.method.sqp.qp.dependence import redundant_rows
from openmdao_pp.method.sqp.qp.hessian import DenseHessian, SparseHessian
from openmdao_pp.method.sqp.qp.program import Program, diagonal_hessian
from openmdao_pp.method.sqp.qp.projection import gram_solver, projection
from openmdao_pp.method.sqp.qp.rows import Rows
from openmdao_pp.runtime.nested.problem import ChainDriver

SIZE = 60
METHODS = ["dense", "sparse", "interior"]


@pytest.fixture
def method(request, monkeypatch):
    if request.param == "interior":
        monkeypatch.setattr(active_set, "SWAPS", 0)
    return request.param


def program_of(method, jacobian, values, equal, bound, hessian=None, upper=None):
    size = jacobian.shape[1]
    upper = np.full(size, bound) if upper is None else upper
    rows = Rows(jacobian if method == "dense" else compressed(jacobian), equal, np.full(size, -bound), upper)
    slack = rows.slack(np.zeros(size), values)
    return Program(rows, slack, hessian or diagonal_hessian(np.ones(size), rows), np.zeros(slack.size, bool))


def planted_program(method, seed, repeats=False):
    """A program built around a chosen solution, which is returned with its multipliers.

    Most rows are narrow, a few are dense, and the Hessian has a sparse part and one of low rank.
    """
    rng, size = np.random.default_rng(seed), SIZE
    count, equal = size + 1, slice(size - 2, size + 1)
    pattern = (rng.random((count, size)) < 0.1) | np.eye(count, size, -1, bool)
    pattern[::10] = True
    jacobian = pattern * rng.normal(size=(count, size)) * 10 ** rng.uniform(-3, 3, (count, 1))
    lengths = np.linalg.norm(jacobian, axis=1)
    move, pressure = rng.uniform(-0.5, 0.5, size), np.zeros(size)
    move[:2], pressure[:2] = [1, -1], [0.7, -0.4]
    multipliers = rng.uniform(0.1, 1, count) * (rng.random(count) < 0.25) / lengths
    multipliers[0], multipliers[equal] = 0.0, [1, -1, 2] / lengths[equal]
    responses = -jacobian @ move - lengths * rng.uniform(0.1, 1, count) * (multipliers == 0)
    if repeats:
        idle, busy = np.flatnonzero(multipliers == 0)[1:4], [np.flatnonzero(multipliers)[0], size - 1]
        jacobian[idle], responses[idle] = [*jacobian[busy], np.zeros(size)], [*responses[busy], 0.0]
    core, low_rank = np.eye(size, k=1) + np.eye(size, k=-1), rng.normal(size=(2, size)) / size**0.5
    hessian = SparseHessian(compressed(core), np.full(size, 5.0), low_rank, np.array([1.0, -1.0]))
    whole = np.array([hessian @ column for column in np.eye(size)])
    gradient = -whole @ move - multipliers @ jacobian - pressure
    hessian = DenseHessian(whole, 0.0) if method == "dense" else hessian
    upper, is_equal = np.append(np.ones(size - 1), np.inf), np.arange(1, count) >= equal.start
    program = program_of(method, jacobian[1:], responses[1:], is_equal, 1.0, hessian, upper)
    return program, gradient, move, multipliers[1:], move @ whole @ move


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", METHODS, indirect=True)
def test_a_program_s_planted_solution_is_found(method, seed):
    program, gradient, move, multipliers, energy = planted_program(method, seed)
    step = program.solve(gradient, np.zeros((0, SIZE)), np.zeros(0))
    np.testing.assert_allclose(step.move, move, atol=1e-8)
    np.testing.assert_allclose(step.multipliers, multipliers, rtol=1e-6, atol=1e-9)
    assert step.energy == pytest.approx(energy)


@pytest.mark.parametrize("method", METHODS, indirect=True)
def test_repeated_and_empty_rows_change_nothing(method):
    program, gradient, move, *_ = planted_program(method, 0, repeats=True)
    np.testing.assert_allclose(
        program.solve(gradient, np.zeros((0, SIZE)), np.zeros(0)).move, move, atol=1e-7
    )


@pytest.mark.parametrize("method", METHODS, indirect=True)
def test_contradictory_rows_have_no_solution(method):
    program, gradient, *_ = planted_program(method, 0)
    assert program.solve(gradient, np.outer([1, -1], np.ones(SIZE)), np.array([-1.0, -1.0])) is None


def test_the_caller_s_own_unknowns_mean_the_same_in_both_programs():
    steps = []
    for method in ("dense", "sparse"):
        program, gradient, *_ = planted_program(method, 1)
        slope = np.random.default_rng(0).uniform(-1, 1, SIZE)
        steps.append(program.solve(np.append(gradient, 0.5), np.append(slope, -1.0)[None], np.array([-9.0])))
    assert steps[0].extra[0] > 1
    for name in ("move", "extra", "energy", "work"):
        np.testing.assert_allclose(*(getattr(step, name) for step in steps), atol=1e-7)


def test_dense_rows_that_far_outnumber_the_variables(monkeypatch):
    monkeypatch.setattr(active_set, "SWAPS", 0)
    rng, size, count = np.random.default_rng(0), 12, 600
    jacobian, move = rng.normal(size=(count + 1, size)), rng.normal(size=size)
    multipliers = rng.uniform(1, 2, count) * (np.arange(count) < 8)
    responses = -jacobian @ move - np.append(0.0, rng.uniform(0.01, 1, count) * (multipliers == 0))
    program = program_of("sparse", jacobian[1:], responses[1:], np.zeros(count, bool), 9.0)
    borders, factor = [], kkt.lapack.dgetrf
    monkeypatch.setattr(kkt.lapack, "dgetrf", lambda matrix: borders.append(len(matrix)) or factor(matrix))
    step = program.solve(-move - multipliers @ jacobian[1:], np.zeros((0, size)), np.zeros(0))
    np.testing.assert_allclose(step.move, move, atol=1e-8)
    np.testing.assert_allclose(step.multipliers, multipliers, atol=1e-7)
    assert max(borders) <= 3 * size


@pytest.mark.parametrize("method", METHODS, indirect=True)
def test_contradictory_rows_are_met_by_their_weights(method):
    """x[0] = 1 and 2·x[0] = 6 pull alike at these weights, and x[1] ≤ 0 is met and stays so."""
    jacobian = np.eye(9)[[0, 0, 1, 1]] * np.array([1.0, 2.0, 1.0, -1.0])[:, None]
    program = program_of(method, jacobian, np.array([-1.0, -6.0, 0.0, 1.0]), np.arange(4) < 2, 5.0)
    step = program.least_violation(1e7 * np.array([1.0, 0.25, 1.0, 1.0]))
    np.testing.assert_allclose(step.move, 2 * np.eye(9)[0], atol=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, compressed])
@pytest.mark.parametrize("count", [0, 1, 6])
def test_rows_that_all_but_follow_from_others_are_found(kind, count):
    """The chain's own least singular value is small, yet no link of it is redundant."""
    chain, rng = (np.eye(300, k=1) - np.eye(300))[:-1], np.random.default_rng(count)
    sums = [chain[7 * k] - 3 * chain[7 * k + 2] + 1e-6 * rng.normal() * np.eye(300)[k] for k in range(count)]
    rows = np.vstack([chain, np.zeros(300), *sums])
    redundant = redundant_rows(kind(rows))
    assert redundant.size == count
    assert np.linalg.matrix_rank(np.delete(rows, redundant, axis=0), 1e-4) == 299


@pytest.mark.parametrize("seed", range(12))
def test_definiteness_is_judged_where_the_equalities_leave_slack(seed):
    rng = np.random.default_rng(seed)
    rigid = sparse.diags_array([1.0, -0.5], offsets=[0, 1], shape=(8, 12)).tocsr()
    core, low_rank = sparse.diags_array(rng.normal(size=12)).tocsr(), rng.normal(size=(2, 12))
    hessian = SparseHessian(core, np.zeros(12), low_rank, np.array([1.0, -1.0]))
    free = np.linalg.svd(rigid.toarray())[2][8:]
    least = np.linalg.eigvalsh(np.array([hessian @ row for row in free]) @ free.T)[0]
    assert hessian.damped(0.01 - least).is_definite(rigid.T @ rigid)
    assert not hessian.damped(-0.01 - least).is_definite(rigid.T @ rigid)


@pytest.mark.parametrize("least", [-1.0, 0.05, 0.2])
def test_a_hessian_raises_low_eigenvalues_and_factors_its_inverse(least):
    size = 5
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    values = np.linspace(least, 3, size)
    hessian, expected = DenseHessian((axes * values) @ axes.T, 0.1), (axes * np.maximum(values, 0.1)) @ axes.T
    np.testing.assert_allclose(hessian @ values, expected @ values, atol=1e-11)
    basis = hessian.damped(np.full(size, 0.5)).basis
    np.testing.assert_allclose(basis.T @ (expected + 0.5 * np.eye(size)) @ basis, np.eye(size), atol=1e-11)


def test_the_chain_rule_gives_openmdao_s_own_totals(monkeypatch):
    chained, compared = ChainDriver._compute_totals, set()

    def both(driver, **arguments):
        totals = chained(driver, **arguments)
        compared.add(bool(driver._problem().model.cone.scalarisation.classes))
        expected = om.ScipyOptimizeDriver._compute_totals(driver, **arguments)
        np.testing.assert_allclose(totals, expected, atol=1e-12 * np.abs(expected).max())
        return totals

    monkeypatch.setattr(ChainDriver, "_compute_totals", both)
    assert_on_front(solve(build(TIED_CIRCLE, num_points=4, solver="plain")), TIED_CIRCLE, 4)
    assert compared == {False, True}


def repeating_rows(rng, count):
    rows = rng.normal(size=(count, SIZE)) * (rng.random((count, SIZE)) < 0.1)
    rows[0], rows[1], rows[2] = rng.normal(size=SIZE), 0.0, 50 * rows[3]
    return rows


@pytest.mark.parametrize("kind", [np.asarray, compressed])
def test_a_projection_where_rows_repeat(kind):
    rng = np.random.default_rng(0)
    vectors, equal, held = rng.normal(size=(2, SIZE)), repeating_rows(rng, 15), repeating_rows(rng, 5)
    found, both = projection(kind(equal)), np.vstack([equal, held])
    free, freer = (vectors - vectors @ np.linalg.pinv(rows) @ rows for rows in (both, equal))
    np.testing.assert_allclose(found.free_part(vectors, kind(held)), free, atol=1e-9)
    np.testing.assert_allclose(found.free_part(vectors), freer, atol=1e-9)
    np.testing.assert_allclose(vectors[0] + found.multipliers(vectors[0]) @ equal, freer[0], atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_sparse_loads_leave_as_little_as_scipy_s_nnls(seed):
    rng = np.random.default_rng(seed)
    equal, rows, gradient = repeating_rows(rng, 8), repeating_rows(rng, 40), rng.normal(size=SIZE)
    terms, goal = np.column_stack([rng.random(40), 1e3 * (np.arange(40) > 36)]), np.array([0.0, 1e3])
    left = []
    for kind in (np.asarray, compressed):
        space = projection(kind(equal))
        loads = space.inequality_multipliers(kind(rows), gradient, terms, goal, rng.random(40) < 0.5)
        assert loads.min() >= 0
        left.append(np.append(space.free_part(gradient + loads @ rows), loads @ terms - goal))
    np.testing.assert_allclose(*left, atol=1e-5)


@pytest.mark.parametrize("share", [0.03, 0.5])
def test_the_gram_solver_brings_out_rows_that_repeat(share):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(30, SIZE)) * (rng.random((30, SIZE)) < share) + np.eye(30, SIZE)
    rows[:, -1], rows[7] = 1.0, 0.0
    rows[7] = rows[3]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    repeated = 1e-12 * gram_solver(compressed(rows), 1e-12)(np.arange(30.0))
    np.testing.assert_allclose(repeated, 2 * (np.eye(30)[7] - np.eye(30)[3]), atol=5e-3)
