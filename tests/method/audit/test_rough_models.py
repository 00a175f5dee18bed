"""A small model with each kind of error, with its right answer and its right message."""

import re
import zlib
from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, LOCAL, PARABOLAS, TIED_CIRCLE, assert_on_front, declare, quiet_driver, solve

WIDE = replace(
    PARABOLAS,
    formula=lambda x: {
        name: (x[0] - centre) ** 2 + np.sum((x[1:] - 0.5 * x[0]) ** 2)
        for name, centre in (("f1", 0), ("f2", 1))
    },
    start=(0.3, 0.6, -0.4, 0.9),
)


def noisy(size, *names):
    def spoil(x, outputs):
        rng = np.random.default_rng(zlib.crc32(x.tobytes()))
        for name in names:
            outputs[name] += size * rng.normal()

    return spoil


def rounded(digits):
    def spoil(x, outputs):
        for name in outputs:
            outputs[name] = [float(f"{value:.{digits - 1}e}") for value in outputs[name]]

    return spoil


def parts(study, **options):
    problem = declare(study, **options)
    return problem, problem.model.formula


def rough(study, spoil, differences=None, **options):
    problem, formula = parts(study, **options)
    formula.on_compute = spoil
    if differences is not None:
        problem.model.approx_totals(**differences)
    return problem.setup(), formula


def true_distances(front, study):
    values = [study.formula(x) for x in front["x"]]
    return study.distance(np.array([[own["f1"], own["f2"]] for own in values]))


def assert_is_true(front, study):
    assert front.success, front.message
    assert len(front) == 7 and front.spacing < 0.03
    distances = true_distances(front, study)
    assert (distances <= np.minimum(3 * front.accuracy, 1e-3))[1:-1].all()
    # Where an objective is flat, an error ε in its value lets the end slide by √ε in the other.
    assert (distances <= np.minimum(np.sqrt(front.accuracy), 1e-2)).all()
    np.testing.assert_allclose(front.objective_values.min(axis=0), study.utopia, atol=2e-3)


def test_noisy_values_with_exact_slopes():
    front = solve(rough(WIDE, noisy(5e-5, "f2"))[0])
    assert_is_true(front, WIDE)
    size = float(re.search(r"values of 'f2' have noise of about (\S+);", front.message)[1])
    assert 2e-5 <= size <= 1.5e-4
    assert "derivatives" not in front.message


def test_a_noisy_limit_holds_as_the_model_reports_it():
    front = solve(rough(CIRCLE, noisy(2e-5, "g"))[0])
    assert_is_true(front, CIRCLE)
    assert front["g"].max() <= 1 + 1e-5


def test_a_noisy_equality_holds_within_its_noise():
    front = solve(rough(TIED_CIRCLE, noisy(2e-5, "h"))[0])
    assert_is_true(front, TIED_CIRCLE)
    assert np.abs(front["h"]).max() < 2e-4


def test_noise_that_hides_the_front_is_no_success():
    front = solve(rough(WIDE, noisy(3e-3, "f1"))[0])
    assert not front.success
    assert "values of 'f1' have noise" in front.message and "check_partials" not in front.message


def skewed(study, share):
    problem, formula = parts(study)

    def skew(x, partials):
        partials["f2", "x"] = partials["f2", "x"] * (1 + share * np.eye(x.size)[1])

    formula.on_partials = skew
    return problem.setup()


def test_a_partial_that_is_a_little_off():
    front = solve(skewed(CIRCLE, 0.02))
    assert_is_true(front, CIRCLE)
    assert re.search(r"derivatives of 'f2' are about \S+ off, at least in 'x\[1\]'", front.message)
    assert "noise" not in front.message


def test_a_partial_that_is_far_off():
    front = solve(skewed(CIRCLE, 0.5))
    assert not front.success
    assert "A partial between 'x[1]' and 'f2' is wrong" in front.message


def test_a_slight_error_that_leads_far_along_a_flat_valley():
    """The slope of 0.01 in x[1] is false, and moves the design by 0.5 for a loss of 0.25%."""
    flat = replace(
        PARABOLAS,
        formula=lambda x: {"f1": x[0] ** 2 + 0.01 * x[1] ** 2, "f2": (x[0] - 1) ** 2 + 0.01 * x[1] ** 2},
        jacobian=lambda x: {"f1": [2 * x[0], 0.02 * x[1] + 0.01], "f2": [2 * x[0] - 2, 0.02 * x[1] + 0.01]},
    )
    front = solve(declare(flat).setup())
    assert not front.success
    assert "'x[1]'" in front.message
    assert (true_distances(front, flat) <= 3 * front.accuracy).all()


@pytest.mark.parametrize("spoil", [noisy(1e-6, "f1", "f2"), rounded(6)], ids=["noisy", "rounded"])
def test_the_driver_chooses_the_step(spoil):
    problem, formula = rough(WIDE, spoil, {})
    front = solve(problem)
    assert_is_true(front, WIDE)
    assert re.search(r"the driver chose its own: \S+ in 'x\[0\]'", front.message)
    assert front.analyses == formula.analyses
    assert problem.model._owns_approx_jac_meta == {}


def test_a_smooth_model_keeps_the_default_step():
    front = solve(rough(WIDE, lambda x, outputs: None, {})[0])
    assert front.message == f"Found 7 Pareto points, evenly spaced. {LOCAL}"


def test_chosen_steps_stay_within_the_bounds():
    boxed = replace(WIDE, bounds={"lower": 0.0, "upper": 1.0}, start=(0.0, 1.0, 0.0, 1.0))
    problem, formula = rough(boxed, noisy(1e-6, "f1", "f2"), {})
    assert_is_true(solve(problem), boxed)
    designs = np.array(formula.designs[5:])  # the first Jacobian is OpenMDAO's own
    assert designs.min() >= 0 and designs.max() <= 1


def test_a_given_step_is_obeyed_and_the_line_that_is_offered_works():
    front = solve(rough(WIDE, noisy(1e-6, "f1", "f2"), {"step": 1e-6})[0])
    assert not front.success
    assert "step is too small" in front.message and "chose its own" not in front.message
    offered = eval(re.search(r"prob.model.approx_totals(\(.*\))", front.message).expand(r"dict\1"))
    assert_is_true(solve(rough(WIDE, noisy(1e-6, "f1", "f2"), offered)[0]), WIDE)


def differenced(**options):
    problem, formula = parts(WIDE)
    formula.on_compute = noisy(1e-6, "f1", "f2")
    formula.setup_partials = lambda: formula.declare_partials("*", "x", method="fd", **options)
    formula.compute_partials = lambda inputs, partials: None
    return solve(problem.setup())


def test_a_component_with_a_step_of_its_own():
    front = differenced(step=1e-7)
    assert not front.success
    assert "step is too small" in front.message
    offered = re.search(r"self.declare_partials\('\*', '\*', method='fd', (.*)\)", front.message)[1]
    assert_is_true(differenced(**eval(f"dict({offered})")), WIDE)


def test_a_component_with_the_default_step():
    assert_is_true(differenced(), WIDE)


def test_a_resumed_run_keeps_its_steps(tmp_path):
    options = {"checkpoint": str(tmp_path / "run.db"), "resume": True}
    first = solve(rough(WIDE, noisy(1e-6, "f1", "f2"), {}, max_evals=150, **options)[0])
    second = solve(rough(WIDE, noisy(1e-6, "f1", "f2"), {}, **options)[0])
    assert not first.success
    assert_is_true(second, WIDE)
    chosen = [re.search("chose its own.*", front.message)[0] for front in (first, second)]
    assert chosen[0] == chosen[1]
    assert "steps" not in [item.kind for item in second.subproblems]


def test_workers_use_the_chosen_steps():
    assert_is_true(solve(rough(WIDE, noisy(1e-6, "f1", "f2"), {}, num_workers=2)[0]), WIDE)


class Penalty(om.ExplicitComponent):
    """It finds its sparsity at the start, where no element is past its limit."""

    def setup(self):
        self.add_input("x", np.zeros(4))
        self.add_output("excess", np.zeros(4))
        self.declare_coloring(wrt="*", method="cs", show_summary=False)

    def compute(self, inputs, outputs):
        x = inputs["x"]
        outputs["excess"] = (
            np.where(x.real > [0.2, 9, 9, 9], 3 * (x - 0.2) ** 2, 0) + [0, 1e-3, 1e-3, 1e-3] * x**2
        )


def test_a_sparsity_pattern_that_was_fixed_at_the_start():
    problem = om.Problem(driver=quiet_driver())
    model, vector = problem.model, np.zeros(4)
    model.add_subsystem("penalty", Penalty(), promotes=["*"])
    formulas = ["f1 = sum(x**2)", "f2 = (x[0] - 1)**2 + sum(x[1:]**2) + sum(excess)"]
    model.add_subsystem(
        "sums", om.ExecComp(formulas, x=vector, excess=vector, do_coloring=False), promotes=["*"]
    )
    model.add_design_var("x", lower=-2, upper=2)
    model.add_objective("f1")
    model.add_objective("f2")
    problem.setup(force_alloc_complex=True).set_val("x", [0.1, 0.3, 0.3, 0.3])
    front = solve(problem)
    assert not front.success
    assert "'f2'" in front.message and "'x[0]'" in front.message
    assert "The colouring of 'penalty' fixed a sparsity pattern at the start" in front.message


def test_an_exact_model_pays_one_analysis_for_the_check():
    front = solve(declare(WIDE).setup())
    assert_on_front(front, WIDE, 7)
    assert [(item.analyses, item.gradients) for item in front.subproblems if item.kind == "check"] == [(1, 0)]
