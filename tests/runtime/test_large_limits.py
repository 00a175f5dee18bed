"""The sizes that are refused, and the time and storage that a large model's run may take."""

import time
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from large_problems import capped, cart, sizing
from problems import assert_on_front, build, declare, solve

from openmdao_pp.method.sqp.qp.kkt import Kkt


@pytest.mark.parametrize(
    "options, named", [({"solver": "plain"}, "solver='plain'"), ({"optimizer": "COBYLA"}, "'COBYLA'")]
)
def test_a_dense_optimizer_refuses_a_model_that_is_too_large_for_it(options, named):
    problem = build(sizing(2001), **options)
    with pytest.raises(ValueError, match=f"{named}.*at most 2,000 .*has 2,001.*defaults"):
        problem.run_driver()
    assert problem.model.formula.analyses == 0


@pytest.mark.parametrize("variables, constraints", [(100_001, 1), (20_000, 20_000)])
def test_a_jacobian_that_is_too_large_is_refused(variables, constraints):
    problem = declare(sizing(2))
    formula = om.ExecComp("y = 2 * z", shape=variables, has_diag_partials=True)
    problem.model.add_subsystem("more", formula)
    problem.model.add_design_var("more.z")
    problem.model.add_constraint("more.y", indices=np.arange(constraints), upper=1.0)
    with pytest.raises(ValueError, match=f"{variables + 2:,} design variables.*coarser grid"):
        problem.setup().run_driver()
    assert problem.model.formula.analyses == 0


@pytest.mark.parametrize("allowed", [3, 40, 200])
def test_max_time_ends_the_algebra_between_two_analyses(allowed, monkeypatch):
    clock, factorise, factors = time.perf_counter, Kkt.__init__, []
    monkeypatch.setattr(
        Kkt, "__init__", lambda *given, **more: factorise(*given, **more) or factors.append(0)
    )
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(factors))
    monkeypatch.setattr("openmdao_pp.runtime.lagrangian._play", lambda _, *parts: 0.0 * np.concatenate(parts))
    study = capped(80)
    front = solve(build(study, num_points=41, max_time=3600 * (allowed - 0.5)))
    assert "max_time" in front.message
    assert len(factors) == allowed
    assert not len(front) or study.distance(front.objective_values).max() < 1e-2


def test_the_time_of_the_colouring_is_not_expected_of_every_gradient(monkeypatch):
    clock, colour, colourings = time.perf_counter, om.Problem.get_total_coloring, []

    def slow(*given, **more):
        colourings.append(more.get("of"))
        return colour(*given, **more)

    monkeypatch.setattr(om.Problem, "get_total_coloring", slow)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * any(colourings))
    assert_on_front(solve(build(sizing(50), max_time=5400)), sizing(50), 7)
    assert any(colourings)


def test_a_checkpoint_holds_sparse_jacobians_and_resumes_from_them():
    study = cart(100)
    first = solve(build(study, checkpoint="run.db"))
    dense_bytes = 8 * 301 * 204
    assert Path("run.db").stat().st_size < first.gradients * dense_bytes / 5
    again = build(study, checkpoint="run.db", resume=True)
    assert_on_front(solve(again), study, 7)
    assert again.model.formula.gradients <= 3
