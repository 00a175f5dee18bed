"""The algebra of a step, dense and sparse."""

from types import SimpleNamespace

import numpy as np
import openmdao.api as om
import pytest
from problems import TIED_CIRCLE, assert_on_front, build, solve
from scipy import sparse

from openmdao_pp.method.local.factors import Metric
from openmdao_pp.method.local.projection import gram_solver, projection
from openmdao_pp.method.local.quadratic_program import Linearisation
from openmdao_pp.method.local.sparse import active_set, kkt
from openmdao_pp.method.local.sparse.metric import SparseMetric
from openmdao_pp.method.local.sparse.program import SparseProgram
from openmdao_pp.method.local.sparse.rows import Rows
from openmdao_pp.method.matrices import compressed
from openmdao_pp.runtime.nested import ChainDriver

SIZE = 60
METHODS = ["dense", "sparse", "interior"]


@pytest.fixture
def method(request, monkeypatch):
    if request.param == "interior":
        monkeypatch.setattr(active_set, "SWAPS", 0)
    return request.param


def planted_program(method, seed, repeats=False):
    """A program built around a chosen solution, which is returned with its multipliers.

    Most rows are narrow, a few are dense, and the Hessian has a sparse part and one of low rank.
    """
    rng, size = np.random.default_rng(seed), SIZE
    count, equal = size + 1, slice(size - 2, size + 1)
    form = SimpleNamespace(size=1, equalities=equal, lower=-np.ones(size), upper=np.ones(size))
    form.upper[-1] = np.inf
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
    metric = SparseMetric(compressed(core), np.full(size, 5.0), low_rank, np.array([1.0, -1.0]))
    hessian = np.array([metric @ column for column in np.eye(size)])
    gradient = -hessian @ move - multipliers @ jacobian - pressure
    if method == "dense":
        basis = np.linalg.cholesky(np.linalg.inv(hessian))
        program, gradient = Linearisation(form, np.zeros(size), responses, jacobian, basis), gradient @ basis
    else:
        rows = Rows(form, compressed(jacobian))
        room = rows.room(np.zeros(size), responses)
        program = SparseProgram(rows, room, metric, np.zeros(room.size, bool))
    return program, gradient, move, multipliers[1:], move @ hessian @ move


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
        slope = program.objectives[0] / np.abs(planted_program("sparse", 1)[0].objectives).max()
        steps.append(program.solve(np.append(gradient, 0.5), np.append(slope, -1.0)[None], np.array([-9.0])))
    assert steps[0].extra[0] > 1
    for name in ("move", "extra", "energy", "work"):
        np.testing.assert_allclose(*(getattr(step, name) for step in steps), atol=1e-7)


def test_dense_rows_that_far_outnumber_the_variables(monkeypatch):
    monkeypatch.setattr(active_set, "SWAPS", 0)
    rng, size, count = np.random.default_rng(0), 12, 600
    form = SimpleNamespace(
        size=1, equalities=slice(count + 1, count + 1), lower=np.full(size, -9.0), upper=np.full(size, 9.0)
    )
    jacobian, move = rng.normal(size=(count + 1, size)), rng.normal(size=size)
    multipliers = rng.uniform(1, 2, count) * (np.arange(count) < 8)
    responses = -jacobian @ move - np.append(0.0, rng.uniform(0.01, 1, count) * (multipliers == 0))
    rows = Rows(form, compressed(jacobian))
    metric = SparseMetric(sparse.csr_array((size, size)), np.ones(size), np.zeros((0, size)), np.zeros(0))
    program = SparseProgram(rows, rows.room(np.zeros(size), responses), metric, np.zeros_like(rows.equal))
    borders, factor = [], kkt.lapack.dgetrf
    monkeypatch.setattr(kkt.lapack, "dgetrf", lambda matrix: borders.append(len(matrix)) or factor(matrix))
    step = program.solve(-move - multipliers @ jacobian[1:], np.zeros((0, size)), np.zeros(0))
    np.testing.assert_allclose(step.move, move, atol=1e-8)
    np.testing.assert_allclose(step.multipliers, multipliers, atol=1e-7)
    assert max(borders) <= 3 * size


def test_contradictory_rows_are_met_half_way():
    form = SimpleNamespace(size=1, equalities=slice(1, 3), lower=np.full(9, -5.0), upper=np.full(9, 5.0))
    rows = Rows(form, compressed(np.eye(9)[[1, 0, 0]]))
    room = rows.room(np.zeros(9), np.array([0.0, -1.0, -3.0]))
    metric = SparseMetric(sparse.csr_array((9, 9)), np.ones(9), np.zeros((0, 9)), np.zeros(0))
    step = SparseProgram(rows, room, metric, room < 0).least_violation(np.zeros((0, 9)), np.zeros(0))
    np.testing.assert_allclose(step.move, 2 * np.eye(9)[0], atol=1e-6)
    assert step.restore == pytest.approx(1 - (2 / 10) ** 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_definiteness_is_judged_where_the_equalities_leave_room(seed):
    rng = np.random.default_rng(seed)
    rigid = sparse.diags_array([1.0, -0.5], offsets=[0, 1], shape=(8, 12)).tocsr()
    core, low_rank = sparse.diags_array(rng.normal(size=12)).tocsr(), rng.normal(size=(2, 12))
    metric = SparseMetric(core, np.zeros(12), low_rank, np.array([1.0, -1.0]))
    free = np.linalg.svd(rigid.toarray())[2][8:]
    least = np.linalg.eigvalsh(np.array([metric @ row for row in free]) @ free.T)[0]
    assert metric.damped(0.01 - least).is_definite(rigid.T @ rigid)
    assert not metric.damped(-0.01 - least).is_definite(rigid.T @ rigid)


@pytest.mark.parametrize("least", [-1.0, 0.05, 0.2])
def test_a_metric_raises_low_eigenvalues_and_factors_its_inverse(least):
    size = 5
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    values = np.linspace(least, 3, size)
    metric, expected = Metric((axes * values) @ axes.T, 0.1), (axes * np.maximum(values, 0.1)) @ axes.T
    np.testing.assert_allclose(metric.matrix(), expected, atol=1e-12)
    np.testing.assert_allclose(metric.times(values), expected @ values, atol=1e-11)
    basis = metric.basis(0.5)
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
    assert_on_front(solve(build(TIED_CIRCLE, num_points=4)), TIED_CIRCLE, 4)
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
        loads = space.loads(kind(rows), gradient, terms, goal, rng.random(40) < 0.5)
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
