"""Analyses that fail, exceptions, and derivatives that cannot be trusted."""

import os
import re
import signal
import traceback
from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from lateness import Placed
from problems import CIRCLE, PARABOLAS, ROOT, assert_on_front, build, coupled, declare, record, solve

from openmdao_pp import read_front


def refuse(results):
    raise om.AnalysisError("the mesh is tangled")


FAULTS = {
    "AnalysisError": ("on_compute", refuse, "the mesh is tangled"),
    "NaN": ("on_compute", lambda outputs: outputs["f2"].fill(np.nan), "NaN or infinity in 'f2'"),
    "infinity": ("on_compute", lambda outputs: outputs["f1"].fill(-np.inf), "NaN or infinity in 'f1'"),
    "AnalysisError in partials": ("on_partials", refuse, "the mesh is tangled"),
    "NaN in partials": ("on_partials", lambda slopes: slopes["f2", "x"].fill(np.nan), "the derivatives of"),
}


def failing(problem, fault, where):
    hook, spoil, _ = FAULTS[fault]
    setattr(problem.model.formula, hook, lambda x, results: where(x) and spoil(results))
    return problem


def in_the_band(x):
    return 0.42 < x[0] < 0.58


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_at_the_start(fault):
    front = solve(failing(build(CIRCLE), fault, lambda x: np.abs(x - CIRCLE.start).max() < 0.1))
    assert_on_front(front, CIRCLE, 7)
    assert front.failures[0].design == {"x": pytest.approx(CIRCLE.start, abs=1e-10)}
    assert FAULTS[fault][2] in front.failures[0].reason
    assert FAULTS[fault][2] in front.message


@pytest.mark.parametrize("fault", FAULTS)
def test_failures_on_the_way_to_the_anchors(fault):
    front = solve(failing(build(CIRCLE), fault, lambda x: x.min() < -0.01))
    assert_on_front(front, CIRCLE, 7)
    assert front.failures


@pytest.mark.parametrize("fault", ["AnalysisError", "NaN"])
@pytest.mark.filterwarnings("ignore:.*where it is left")
def test_every_fifth_analysis_fails(fault):
    problem = build(CIRCLE, num_points=11)
    front = solve(failing(problem, fault, lambda x: problem.model.formula.analyses % 5 == 0))
    assert_on_front(front, CIRCLE, 11)
    assert len(front.failures) == sum(item.analyses for item in front.subproblems) // 5


@pytest.mark.parametrize("fault", ["AnalysisError", "NaN"])
def test_a_failing_region_costs_only_the_points_inside_it(fault, capsys):
    front = solve(failing(build(PARABOLAS, num_points=11, disp=True), fault, in_the_band))
    t = front["x"][:, 0]
    assert not any(0.43 < value < 0.57 for value in t)
    assert len(front) == 11
    assert PARABOLAS.distance(front.objective_values).max() < 1e-3
    np.testing.assert_allclose(t[[0, -1]], [0, 1], atol=1e-2)
    assert np.diff(t).max() < 0.25
    assert all(in_the_band(failure.design["x"]) for failure in front.failures)
    assert FAULTS[fault][2] in front.message
    assert "x[0] 0.4" in front.message
    assert front.message in capsys.readouterr().out
    assert front.analyses < 200


@pytest.mark.parametrize("fault", ["AnalysisError in partials", "NaN in partials"])
@pytest.mark.parametrize("where", [in_the_band, lambda x: x[0] > 0.8], ids=["the middle", "an end"])
def test_a_place_where_only_the_gradient_fails_is_no_gap(fault, where):
    front = solve(failing(build(PARABOLAS, num_points=11), fault, where))
    assert_on_front(front, PARABOLAS, 11)
    assert set(front.pieces) == {0}
    assert any(map(where, front["x"]))
    assert FAULTS[fault][2] in front.message
    assert front.analyses < 260


def test_an_anchor_inside_a_failing_region():
    front = solve(failing(build(PARABOLAS), "AnalysisError", lambda x: x[0] > 0.8))
    assert len(front) == 7
    assert PARABOLAS.distance(front.objective_values).max() < 1e-3
    assert 0.75 < front["x"][:, 0].max() <= 0.8
    assert "failed" in front.message
    assert front.analyses < 250


def test_an_infinite_slope_on_a_bound():
    assert_on_front(solve(build(ROOT)), ROOT, 7)


@pytest.mark.parametrize("divide", [np.divide, lambda a, b: float(a) / float(b)], ids=["NaN", "exception"])
def test_a_division_by_zero_on_a_bound(divide):
    def cancel(x, outputs):
        with np.errstate(invalid="ignore"):
            outputs["f1"] *= divide(x[1], x[1])

    problem = build(replace(PARABOLAS, bounds={"lower": 0.0, "upper": 2.0}))
    problem.model.formula.on_compute = cancel
    front = solve(problem)
    assert_on_front(front, PARABOLAS, 7)
    assert front["x"][:, 1].min() > 0
    assert len(front.failures) <= 3


def test_a_model_that_always_fails():
    problem = failing(build(CIRCLE), "AnalysisError", lambda x: True)
    with pytest.raises(RuntimeError, match="failed at the start.*the mesh is tangled.*run_model"):
        problem.run_driver()
    assert problem.model.formula.analyses < 30
    assert tuple(problem["x"]) == CIRCLE.start


@pytest.mark.parametrize(
    "newton", [{}, {"maxiter": 50}, {"err_on_non_converge": True}], ids=["silent", "overflowing", "raising"]
)
@pytest.mark.filterwarnings("ignore:Diagonal number")
def test_a_diverging_solver_neither_gives_a_point_nor_poisons_the_next(newton):
    problem = coupled(newton, num_points=11).setup()
    coupling = problem.model.coupling
    coupling.is_rootless = in_the_band
    front = solve(problem)
    t = front["x"][:, 0]
    assert len(front) == 11
    assert front.failures
    assert not any(map(in_the_band, front["x"]))
    np.testing.assert_allclose(front.objective_values, np.column_stack([t**2, (1 - t) ** 2]), atol=1e-3)
    assert max(abs(guess) for _, guess in coupling.guesses) <= 2


def test_a_solver_that_stalls_at_rounding_has_converged():
    problem = coupled({"atol": 0.0, "rtol": 0.0, "maxiter": 8})
    problem.model.coupling.apply_nonlinear = lambda inputs, outputs, residuals: residuals.set_val(
        np.arctan(outputs["y"] - inputs["x"][0]) + 1e-30
    )
    front = solve(problem.setup())
    assert_on_front(front, PARABOLAS, 7)


def test_a_coupled_group_that_runs_out_of_iterations():
    """Gauss-Seidel converges for a gain under 1, and merely prints a line where it does not."""
    problem = declare(PARABOLAS, problem=om.Problem(group_by_pre_opt_post=False), num_points=11)
    loop = problem.model.add_subsystem("loop", om.Group(), promotes=["*"])
    gain = "(0.1 + 3 * exp(-((x[0] - 0.5) / 0.05)**2))"
    loop.add_subsystem("a", om.ExecComp(f"a = 1 + {gain} * b", x=np.array(PARABOLAS.start)), promotes=["*"])
    loop.add_subsystem("b", om.ExecComp("b = -a"), promotes=["*"])
    loop.nonlinear_solver = om.NonlinearBlockGS(maxiter=40, iprint=-1)
    loop.linear_solver = om.DirectSolver()
    problem.model.add_constraint("a", upper=1e9)
    front = solve(problem.setup())
    assert "failed to converge in 40 iterations" in front.message
    gains = 0.1 + 3 * np.exp(-(((front["x"][:, 0] - 0.5) / 0.05) ** 2))
    np.testing.assert_allclose(front["a"], 1 / (1 + gains), atol=1e-7)
    assert len(front) == 11


def test_a_failure_inside_finite_differences():
    problem = declare(CIRCLE)
    problem.model.approx_totals(method="cs")
    problem.setup(force_alloc_complex=True)
    front = solve(failing(problem, "AnalysisError", lambda x: problem.model.formula.analyses in (3, 12)))
    assert_on_front(front, CIRCLE, 7)
    assert len(front.failures) == 2


def fault_in_the_model():
    raise KeyError("no such table")


@pytest.mark.parametrize("hook", ["on_compute", "on_partials"])
@pytest.mark.parametrize(
    "fault, kind",
    [(fault_in_the_model, KeyError), (lambda: os.kill(os.getpid(), signal.SIGINT), KeyboardInterrupt)],
    ids=["exception", "Ctrl-C"],
)
def test_other_exceptions_propagate_once_the_points_are_recorded(hook, fault, kind, request, monkeypatch):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    problem = declare(CIRCLE, num_points=33, checkpoint=True)
    path, formula = record(problem), problem.model.formula
    placed = Placed(monkeypatch)
    setattr(formula, hook, lambda *_: placed.count and fault())  # the last points take no gradients
    with pytest.raises(kind) as caught:
        problem.setup().run_driver()
    assert traceback.extract_tb(caught.tb)[-1].filename == __file__
    front = problem.driver.front
    assert not front.success
    assert not problem.driver.result.success
    assert kind.__name__ in front.message
    assert ("raise om.AnalysisError" in front.message) == (kind is KeyError)
    assert "resume=True" in front.message
    assert len(front) == 2 + placed.count < 33
    np.testing.assert_array_equal(read_front(path)["x"], front["x"])

    setattr(formula, hook, lambda *_: None)
    problem.driver.options["resume"] = True
    assert_on_front(solve(problem), CIRCLE, 33)


def test_an_exception_in_the_first_analysis():
    problem = build(CIRCLE)
    problem.model.formula.on_compute = lambda *_: fault_in_the_model()
    with pytest.raises(KeyError, match="no such table"):
        problem.run_driver()
    assert len(problem.driver.front) == 0


@pytest.mark.parametrize("noise", [1e-9, 1e-8])
@pytest.mark.parametrize("study", [CIRCLE, PARABOLAS], ids=["circle", "parabolas"])
def test_noisy_differences_give_a_front_and_an_honest_accuracy(study, noise):
    rng = np.random.default_rng(0)

    def shake(x, outputs):
        for name in outputs:
            outputs[name] += noise * rng.standard_normal()

    problem = declare(study)
    problem.model.approx_totals(step=1e-6)
    problem.model.formula.on_compute = shake
    front = solve(problem.setup())
    assert len(front) == 7, front.message
    assert "check_totals" not in front.message
    errors = study.distance(front.objective_values)
    stated = [float(share) / 100 for share in re.findall(r"([\d.]+)%", front.message)] or [0.0]
    assert errors[1:-1].max() <= max(1e-3, 3 * stated[0])
    assert errors[[0, -1]].max() <= max(1e-3, stated[-1])
    assert (np.ptp(front.objective_values, axis=0) > 0.8).all()
    assert front.analyses < 1000


@pytest.mark.parametrize(
    "study, name, factor",
    [(PARABOLAS, "f2", -1.0), (CIRCLE, "g", [1.0, 3.0]), (CIRCLE, "g", -1.0), (CIRCLE, "f1", 0.0)],
    ids=["objective's sign", "constraint's size", "constraint's sign", "forgotten"],
)
def test_wrong_derivatives_point_to_check_totals(study, name, factor):
    def spoil(x, partials):
        partials[name, "x"] *= factor

    problem = build(study)
    problem.model.formula.on_partials = spoil
    front = solve(problem)
    assert not front.success
    assert f"derivatives of '{name}' disagree" in front.message
    assert "check_totals" in front.message
    assert front.analyses < 600
