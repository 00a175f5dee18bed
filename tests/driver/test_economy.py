"""Evaluations are never repeated, solvers start warm, and memory does not grow with the count."""

import gc
import tracemalloc

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, CONCAVE, PARABOLAS, SPHERE, TIED_CIRCLE, build, coupled, declare, record, solve

from openmdao_pp.runtime.model import evaluator


@pytest.mark.parametrize("study", [CIRCLE, CONCAVE, PARABOLAS, TIED_CIRCLE, SPHERE])
def test_no_design_is_analysed_or_differentiated_twice(study):
    problem = declare(study, num_points=10)
    record(problem)
    formula, differentiated = problem.setup().model.formula, []
    formula.on_partials = lambda x, _: differentiated.append(x.copy())
    front = solve(problem)
    assert front.success
    np.testing.assert_array_equal(formula.designs[-1], front["x"][5])  # which leaves the model there
    for designs in (formula.designs[:-1], differentiated):
        assert len(np.unique(designs, axis=0)) == len(designs)


def test_a_gradient_follows_an_analysis_of_its_own_design():
    """A component may linearise from what it kept of its last run."""
    problem = build(SPHERE, num_points=10)
    formula, matches = problem.model.formula, []
    formula.on_partials = lambda x, _: matches.append((x == formula.designs[-1]).all())
    solve(problem)
    assert set(matches) == {True}


def test_a_linear_constraint_is_differentiated_once():
    class Sum(om.ExplicitComponent):
        calls = 0

        def setup(self):
            self.add_input("x", np.array(CIRCLE.start))
            self.add_output("s")
            self.declare_partials("s", "x")

        def compute(self, inputs, outputs):
            outputs["s"] = inputs["x"].sum()

        def compute_partials(self, inputs, partials):
            self.calls += 1
            partials["s", "x"] = 1.0

    problem = declare(CIRCLE)
    total = problem.model.add_subsystem("sum", Sum(), promotes=["*"])
    problem.model.add_constraint("s", lower=0.7, linear=True)
    front = solve(problem.setup())
    assert front["s"].min() == pytest.approx(0.7, abs=1e-6)
    assert total.calls == 1


def test_solvers_start_from_the_nearest_converged_state():
    problem = coupled(num_points=9).setup()
    front = solve(problem)
    assert front.success
    failed = [failure.design["x"] for failure in front.failures]
    guesses = [
        (x, guess)
        for x, guess in problem.model.coupling.guesses
        if not any((x == bad).all() for bad in failed)
    ]
    designs, went_back = np.array([x for x, _ in guesses]), 0
    for k, (x, guess) in enumerate(guesses[1:], 1):
        nearest = np.linalg.norm(designs[:k] - x, axis=1).argmin()
        assert guess == pytest.approx(designs[nearest, 0], abs=1e-6)
        went_back += nearest != k - 1
    assert went_back >= 3


def test_memory_does_not_grow_with_the_number_of_analyses(monkeypatch):
    state_bytes = 2 * 8 * 50_000  # the field and its residual
    monkeypatch.setattr(evaluator, "CACHE_BYTES", 5 * state_bytes)
    problem = declare(PARABOLAS, optimizer="trust-constr", num_points=3)
    problem.model.add_subsystem("field", om.IndepVarComp("values", np.zeros(50_000)))
    problem.setup().final_setup()
    held = []
    problem.model.formula.on_compute = lambda *_: held.append(tracemalloc.get_traced_memory()[0])
    gc.collect()
    tracemalloc.start()
    try:
        front = solve(problem)
    finally:
        tracemalloc.stop()
    assert front.analyses > 25  # or keeping every state would fit
    assert max(held) < 25 * state_bytes
