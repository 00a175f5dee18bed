"""The nested optimiser leads at the anchors, and the SQP solves what the injected components compute."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, assert_on_front, build, solve
from shapes import study

from openmdao_pp import components
from openmdao_pp.method.search import feasibility
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.runtime.nested import solvers


def test_the_nested_driver_does_most_of_each_anchor_s_descent_and_nothing_else(monkeypatch):
    def objectives(x):
        return [np.cosh(x - centre) @ np.geomspace(1, 30, 6) for centre in (-1, 1)]

    problem, runs, run = (
        build(study(objectives, np.linspace(-2, 2, 6), -3, 3)),
        [],
        om.ScipyOptimizeDriver.run,
    )
    formula = problem.model.formula

    def noting(driver):
        before = formula.gradients
        try:
            return run(driver)
        finally:
            runs.append((formula.gradients - before, objectives(formula.designs[-1])))

    monkeypatch.setattr(om.ScipyOptimizeDriver, "run", noting)
    front = solve(problem)
    runs = [run for run in runs if run[0]]  # a first trial may only have shown the scale
    assert front.success and len(runs) == 2
    best, first = front.objective_values.min(axis=0), objectives(formula.designs[0])
    for i, (iterations, reached) in enumerate(runs):
        assert iterations > 2
        assert reached[i] - best[i] < 0.1 * (first[i] - best[i])


def test_the_points_follow_what_the_components_compute(monkeypatch):
    """A cone transform that takes the first criterion to be higher moves every inner point off its target."""
    model = study(lambda x: [np.cosh(x[0]) + x[1] ** 2, np.exp(-3 * x[0]) + x[1] ** 2], (0.3, 0.6), -1, 2)
    right, compute = solve(build(model)), components.ConeTransformComp.compute

    def shifted(component, inputs, outputs):
        shift = component.scalarisation.span * [0.02 * bool(component.scalarisation.classes), 0.0]
        compute(component, {"criteria": inputs["criteria"] + shift}, outputs)

    monkeypatch.setattr(components.ConeTransformComp, "compute", shifted)
    wrong = solve(build(model, max_evals=150))
    hits = [
        [item.status == "solved" for item in front.subproblems if item.kind == "point"]
        for front in (right, wrong)
    ]
    assert all(hits[0]) and not all(hits[1])


def test_the_user_s_own_scaling_is_tried_before_a_problem_is_called_infeasible(monkeypatch):
    """Here the driver's own searches get nowhere from an infeasible start."""
    original, scalings = Solver.solve, []

    def stuck_at_first(solver, task, snapshot):
        is_stuck = task.is_anchor and not scalings
        return original(replace(solver, optimizer=None, maxiter=0) if is_stuck else solver, task, snapshot)

    def noting(driver, run=om.ScipyOptimizeDriver.run):
        scalings.append(driver._problem().get_val("z").copy())
        return run(driver)

    monkeypatch.setattr(Solver, "solve", stuck_at_first)
    monkeypatch.setattr(feasibility, "resized_starts", lambda *_: [])
    monkeypatch.setattr(feasibility, "restoring", lambda *_: iter(()))
    monkeypatch.setattr(om.ScipyOptimizeDriver, "run", noting)
    assert_on_front(solve(build(replace(CIRCLE, start=(2.5, 2.8)), {"x": {"ref": 0.5}})), CIRCLE, 7)
    np.testing.assert_allclose(scalings[0], [5.0, 5.6])


@pytest.mark.parametrize("is_installed", [False, True])
def test_an_infeasible_problem_names_its_worst_constraints_and_ipopt_if_installed(is_installed, monkeypatch):
    def require(name):
        if not is_installed:
            raise ImportError(name)

    monkeypatch.setattr(solvers, "require_installed", require)
    model = study(list, (0.5, 0.5), 0, 1, lambda x: [0.1 + k * 0.1 + x @ x for k in range(5)])
    with pytest.raises(RuntimeError, match=r"'g\[4\]' = 0.5.*'g\[2\]'.*breaks 2 more") as error:
        solve(build(model))
    assert ("optimizer='IPOPT'" in str(error.value)) == is_installed
