"""The algebra of a step, and the shortcuts that it takes with many variables."""

from types import SimpleNamespace

import numpy as np
import openmdao.api as om
import pytest
from problems import TIED_CIRCLE, Study, assert_on_front, build, solve

from openmdao_pp.method.local import hessian_fit as curvature
from openmdao_pp.method.local import quadratic_program as quadratic
from openmdao_pp.method.local.factors import Metric
from openmdao_pp.method.local.hessian_fit import HessianFit
from openmdao_pp.method.local.quadratic_program import Linearisation
from openmdao_pp.method.problem.tuning import MANY_VARIABLES
from openmdao_pp.runtime.nested import ChainDriver

MANY = MANY_VARIABLES + 30


def planted_program(size, seed, repeats=False):
    """A program built around a chosen solution, which is returned with its multipliers."""
    rng = np.random.default_rng(seed)
    count, equal = size + 1, slice(size - 2, size + 1)
    space = SimpleNamespace(size=1, equalities=equal, lower=-np.ones(size), upper=np.ones(size))
    space.upper[-1] = np.inf
    jacobian = rng.normal(size=(count, size)) * 10 ** rng.uniform(-3, 3, (count, 1))
    lengths = np.linalg.norm(jacobian, axis=1)
    move, pressure = rng.uniform(-0.5, 0.5, size), np.zeros(size)
    move[:2], pressure[:2] = [1, -1], [0.7, -0.4]
    multipliers = rng.uniform(0.1, 1, count) * (rng.random(count) < 0.25) / lengths
    multipliers[0], multipliers[equal] = 0.0, [1, -1, 2] / lengths[equal]
    responses = -jacobian @ move - lengths * rng.uniform(0.1, 1, count) * (multipliers == 0)
    if repeats:
        idle, busy = np.flatnonzero(multipliers == 0)[1:3], np.flatnonzero(multipliers)[0]
        jacobian[idle], responses[idle] = [jacobian[busy], np.zeros(size)], [responses[busy], 0.0]
    basis = np.eye(size) + rng.normal(size=(size, size)) / (4 * size**0.5)
    gradient = -np.linalg.solve(basis, move) - (multipliers @ jacobian + pressure) @ basis
    program = Linearisation(space, np.zeros(size), responses, jacobian, basis, np.zeros(count))
    return program, gradient, move, multipliers[1:]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size, method", [(12, "nnls"), (MANY, "exchange"), (MANY, "fallback")])
def test_a_program_s_planted_solution_is_found(size, method, seed, monkeypatch):
    if method == "exchange":
        monkeypatch.delattr(quadratic, "nnls")
    if method == "fallback":
        monkeypatch.setattr(quadratic, "EXCHANGES", 1)
    program, gradient, move, multipliers = planted_program(size, seed)
    step = program.solve(gradient, np.zeros((0, size)), np.zeros(0))
    np.testing.assert_allclose(step.move, move, atol=1e-9)
    np.testing.assert_allclose(step.multipliers, multipliers, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(step.z + gradient, -step.pressure @ step.active, atol=1e-7)


@pytest.mark.parametrize("size", [12, MANY])
def test_repeated_and_empty_rows_change_nothing(size):
    program, gradient, move, _ = planted_program(size, 0, repeats=True)
    np.testing.assert_allclose(
        program.solve(gradient, np.zeros((0, size)), np.zeros(0)).move, move, atol=1e-8
    )


@pytest.mark.parametrize("size", [12, MANY])
def test_contradictory_rows_have_no_solution(size):
    program, gradient, _, _ = planted_program(size, 0)
    assert program.solve(gradient, np.outer([1, -1], np.ones(size)), np.array([-1.0, -1.0])) is None


@pytest.mark.parametrize("size", [5, MANY])
@pytest.mark.parametrize("least", [-1.0, 0.05, 0.2])
def test_a_metric_raises_low_eigenvalues_and_factors_its_inverse(size, least):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    values = np.linspace(least, 3, size)
    metric, expected = Metric((axes * values) @ axes.T, 0.1), (axes * np.maximum(values, 0.1)) @ axes.T
    np.testing.assert_allclose(metric.matrix(), expected, atol=1e-12)
    np.testing.assert_allclose(metric.times(values), expected @ values, atol=1e-11)
    basis = metric.basis(0.5)
    np.testing.assert_allclose(basis.T @ (expected + 0.5 * np.eye(size)) @ basis, np.eye(size), atol=1e-11)


def fitted(hessian, steps):
    others = [SimpleNamespace(x=step, jacobian=(hessian @ step)[None]) for step in steps]
    origin = np.zeros(len(hessian))
    return HessianFit(origin, origin[None], others, np.ones(1), origin > 0, 1e-9)


def test_three_pairs_reveal_a_diagonal_hessian():
    rng = np.random.default_rng(0)
    hessian = np.diag(rng.uniform(1, 30, MANY))
    found = fitted(hessian, 0.01 * rng.normal(size=(3, MANY)))
    np.testing.assert_allclose(found.convex(np.zeros((0, MANY)), 1.0), hessian, atol=1e-8)


@pytest.mark.parametrize("in_line", [False, True])
def test_a_full_hessian_is_not_taken_for_a_diagonal(in_line, monkeypatch):
    """Its fit, made in the span of the pairs, is the one made in all the variables."""
    rng = np.random.default_rng(0)
    root, steps = rng.normal(size=(MANY, MANY)), 0.01 * rng.normal(size=(4, MANY))
    if in_line:
        steps = np.outer([1, 2, 3, -1], steps[0]) + 1e-3 * steps
    quick = fitted(root @ root.T, steps).convex(root[:3], 1.0)
    monkeypatch.setattr(curvature, "MANY_VARIABLES", MANY)
    np.testing.assert_allclose(quick, fitted(root @ root.T, steps).convex(root[:3], 1.0), atol=1e-4)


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


def test_a_front_in_many_variables(monkeypatch):
    """The Pareto designs are min(t, caps) for t from 0 to 1, so the constraints bind one after another."""
    caps, weights = np.linspace(0.2, 1.2, MANY), np.linspace(1, 3, MANY) / (2 * MANY)

    def formula(x):
        return {"f1": x**2 @ weights, "f2": (x - 1) ** 2 @ weights, "g": x**2 - caps**2}

    designs = np.minimum(np.linspace(0, 1, 5001)[:, None], caps)
    curve = np.column_stack([designs**2 @ weights, (designs - 1) ** 2 @ weights])
    study = Study(
        formula,
        (0.1,) * MANY,
        {"lower": -2.0, "upper": 2.0},
        lambda f: np.linalg.norm(curve - f[:, None], axis=2).min(axis=1),
        curve.min(axis=0),
        curve.max(axis=0),
        {"g": {"upper": 0.0}},
        jacobian=lambda x: {"f1": 2 * x * weights, "f2": 2 * (x - 1) * weights, "g": np.diag(2 * x)},
    )
    margins, run = [], ChainDriver.run
    monkeypatch.setattr(
        ChainDriver, "run", lambda driver: margins.append(driver._problem()["margins"].size) or run(driver)
    )
    front = solve(build(study))
    assert_on_front(front, study, 7)
    assert (front["x"] <= caps + 1e-5).all()
    assert front.analyses + front.gradients <= 70
    assert np.median(margins) < 3 * MANY / 2
