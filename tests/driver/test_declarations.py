"""However a problem is declared, its front is the same."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from problems import (
    CIRCLE,
    PARABOLAS,
    TIED_CIRCLE,
    Formula,
    assert_is_front,
    assert_on_front,
    build,
    declare,
    quiet_driver,
    record,
    solve,
)

from openmdao_pp import read_front

SCALINGS = {
    "scaler": {"f1": {"scaler": 1e-9}, "f2": {"scaler": 1e9}, "g": {"scaler": 1e-7}, "x": {"scaler": 1e6}},
    "adder": {name: {"adder": 1e8} for name in ("f1", "f2", "g", "x")},
    "ref and ref0": {
        "f1": {"ref0": 1e6, "ref": 1e6 + 1e-3},
        "g": {"ref0": -4.0, "ref": 1e9},
        "x": {"ref": np.array([1e-6, 1e6])},
    },
    "negative on the rest": {"g": {"scaler": -2.0}, "x": {"ref": -3.0}},
}


def bare(study, **options):
    """A Problem in which nothing is declared yet."""
    problem = om.Problem(driver=quiet_driver(**options))
    problem.model.add_subsystem("formula", Formula(study), promotes=["*"])
    return problem


@pytest.mark.parametrize("scaling", SCALINGS)
def test_scaling_does_not_move_the_front(scaling):
    plain, scaled = solve(build(CIRCLE)), solve(build(CIRCLE, SCALINGS[scaling]))
    assert_on_front(scaled, CIRCLE, 7)
    for name in ("f1", "f2", "g", "x"):
        np.testing.assert_allclose(scaled[name], plain[name], atol=1e-4)


@pytest.mark.parametrize("negative", [{"scaler": -1.0}, {"ref": -50.0}, {"ref0": 3.0, "ref": 2.0}])
def test_a_negative_scale_maximises(negative):
    study = replace(CIRCLE, formula=lambda x: {**CIRCLE.formula(x), "f2": 5 - x[1]})
    front = solve(build(study, {"f2": negative}))
    assert [objective.sense for objective in front.objectives] == ["min", "max"]
    assert_is_front(np.column_stack([front["f1"], 5 - front["f2"]]), CIRCLE, 7)
    np.testing.assert_allclose([front.utopia, front.nadir], [[0, 5], [1, 4]], atol=2e-3)
    assert front.tradeoffs[3, 1, 0] == pytest.approx(1.0, abs=0.02)


def test_one_vector_objective_with_a_direction_for_each_element():
    study = replace(
        CIRCLE, formula=lambda x: {"f": x * [1, -1], "g": CIRCLE.formula(x)["g"]}, objectives=("f",)
    )
    front = solve(build(study, {"f": {"scaler": np.array([1.0, -1.0])}}))
    assert [objective.name for objective in front.objectives] == ["f[0]", "f[1]"]
    assert_is_front(front["f"] * [1, -1], CIRCLE, 7)
    np.testing.assert_array_equal(front["f[1]"], front["f"][:, 1])


@pytest.mark.parametrize("linear", [False, True])
def test_values_come_in_their_declared_units(linear):
    declared = {
        "x": {"units": "cm", "lower": -100.0, "upper": 300.0},
        "f1": {"units": "g"},
        "f2": {"units": "degC", "scaler": 7.0},
        "g": {"units": "mm", "upper": 1000.0},
        "h": {"units": "min", "linear": linear},
    }
    units = {"x": "m", "f1": "kg", "f2": "degK", "g": "m", "h": "s"}
    front = solve(build(TIED_CIRCLE, declared, units=units))
    assert front.success, front.message
    assert_is_front(np.column_stack([front["f1"] / 1000, front["f2"] + 273.15]), CIRCLE, 7)
    np.testing.assert_allclose(front["x"][:, 2], front["f1"] / 10, atol=1e-9)
    np.testing.assert_allclose(front["g"][:, 0], 1000.0, atol=0.1)
    assert [objective.units for objective in front.objectives] == ["g", "degC"]
    assert front.tradeoffs[3, 0, 1] == pytest.approx(-1000.0, rel=0.02)


def test_indices_and_aliases():
    def formula(x):
        return {"y": np.array([x[3], 9.0, np.sum((x[[0, 3]] - 1) ** 2), x[0]])}

    problem = bare(replace(CIRCLE, formula=formula, start=(0.8, 5.0, 6.0, 0.9)))
    problem.model.add_design_var("x", indices=[0, -1], lower=-1.0, upper=3.0)
    problem.model.add_objective("y", index=-1, alias="first")
    problem.model.add_objective("y", index=0, alias="second")
    problem.model.add_constraint("y", indices=[2], upper=1.0)
    front = solve(problem.setup())
    assert_on_front(front, CIRCLE, 7)
    np.testing.assert_array_equal(front["x"], np.column_stack([front["first"], front["second"]]))
    np.testing.assert_array_equal(problem["x"][1:3], [5.0, 6.0])


@pytest.mark.parametrize(
    "indices",
    [{}, {"indices": [0, 1, 2, 3], "flat_indices": True}, {"indices": om.slicer[:, 0]}],
    ids=["whole", "flat", "column"],
)
def test_matrices_and_names_inside_groups(indices):
    problem = om.Problem(driver=quiet_driver())
    inner = problem.model.add_subsystem("inner", om.Group())
    formulas = ["f1 = x[0, 0]", "f2 = x[1, 0]", "g = (x - 1)**2 + (x[::-1] - 1)**2"]
    inner.add_subsystem("c", om.ExecComp(formulas, x=np.full((2, 2), 0.8), g=np.ones((2, 2))))
    inner.add_design_var("c.x", lower=-1.0, upper=3.0, **indices)
    inner.add_objective("c.f1")
    problem.model.add_objective("inner.c.f2")
    inner.add_constraint("c.g", indices=om.slicer[0, :], upper=1.0)
    front = solve(problem.setup())
    assert_on_front(front, CIRCLE, 7)
    np.testing.assert_array_equal(front["inner.c.x"][:, 0], front["inner.c.f1"])


@pytest.mark.parametrize(
    "bounds", [{}, {"lower": -2.0}, *({"lower": -wide, "upper": wide} for wide in (1e20, 1e30))]
)
@pytest.mark.parametrize("study", [CIRCLE, PARABOLAS], ids=["circle", "parabolas"])
def test_unbounded_variables(study, bounds):
    assert_on_front(solve(build(replace(study, bounds=bounds))), study, 7)


def test_a_bound_of_1e20_is_a_bound():
    study = replace(CIRCLE, formula=lambda x: {**CIRCLE.formula(x), "g": 2e20 * CIRCLE.formula(x)["g"]})
    assert_on_front(solve(build(study, {"g": {"upper": 2e20, "ref": 1e20}})), CIRCLE, 7)


def test_bounds_are_reported_as_they_were_written():
    declared = {"x": {"lower": -0.7, "upper": 1e30, "ref0": 0.3, "ref": 7.1}, "g": {"scaler": -1 / 3}}
    *_, x, g = solve(build(CIRCLE, declared, num_points=2)).variables
    assert (x.lower, x.upper, g.lower, g.upper) == ((-0.7, -0.7), None, None, (1.0,))


def test_a_design_variable_that_is_also_a_constraint():
    problem = declare(PARABOLAS, units={"x": "m"})
    problem.model.add_constraint("x", indices=[0], upper=80.0, units="cm", linear=True)
    path = record(problem)
    live = solve(problem.setup())
    for front in (live, read_front(path)):
        np.testing.assert_allclose(front["x"][-1], [0.8, 0.0], atol=2e-3)
        np.testing.assert_allclose(front["constraint", "x"], 100 * front["x"][:, 0])


@pytest.mark.parametrize("first", ["linear constraint", "user's own call"])
@pytest.mark.parametrize("differenced", ["group", "component"])
def test_differences_inside_the_model_reach_every_variable(first, differenced):
    """OpenMDAO leaves out the inputs that the first derivatives had no need of."""

    class Bowls(om.ExplicitComponent):
        def setup(self):
            for name in "xy":
                self.add_input(name, 0.3)
            for name in ("f1", "f2"):
                self.add_output(name)
            self.declare_partials("*", "*", method="fd", form="central")

        def compute(self, inputs, outputs):
            for name, centre in (("f1", 0), ("f2", 1)):
                outputs[name] = (inputs["x"] - centre) ** 2 + (inputs["y"] - centre) ** 2

    problem = om.Problem(driver=quiet_driver())
    group = problem.model.add_subsystem("inner", om.Group(), promotes=["*"])
    group.add_subsystem("bowls", Bowls(), promotes=["*"])
    group.add_subsystem("limit", om.ExecComp("g = 2 * x", x=0.3), promotes=["*"])
    if differenced == "group":
        group.approx_totals(form="central")
    problem.model.add_constraint("g", upper=1.0, linear=first == "linear constraint")
    for name in "xy":
        problem.model.add_design_var(name, lower=-2.0, upper=2.0)
    for name in ("f1", "f2"):
        problem.model.add_objective(name)
    problem.setup()
    if first == "user's own call":
        problem.run_model()
        problem.compute_totals(["f1", "g"], "x")
    front = solve(problem)
    assert front.success, front.message
    np.testing.assert_allclose([front["x"][[0, -1]], front["y"][[0, -1]]], [[0, 0.5], [0, 1]], atol=2e-3)


def test_a_variable_fixed_by_its_bounds():
    bounds = {"lower": np.array([-2.0, 0.0]), "upper": np.array([2.0, 0.0])}
    assert_on_front(solve(build(replace(PARABOLAS, start=(0.3, 0.0), bounds=bounds))), PARABOLAS, 7)


@pytest.mark.parametrize(
    "constraints",
    [
        {},
        {"h": {"linear": True}},
        {"g": {"lower": np.array([0.25, -10.0])}},
        {"g": {"upper": np.array([1.0, 1e30]), "scaler": 0.3}},
        {"g": {"lower": -1e21, "upper": np.array([1.0, 1e21])}},
    ],
    ids=["equality and vector", "linear", "two-sided", "partly unbounded", "vastly wide"],
)
@pytest.mark.parametrize("mode", ["fwd", "rev"])
@pytest.mark.filterwarnings("ignore:Inefficient choice")
def test_constraints_in_both_modes(constraints, mode):
    front = solve(declare(TIED_CIRCLE, constraints).setup(mode=mode))
    assert_on_front(front, CIRCLE, 7)
    assert np.abs(front["h"]).max() <= 1e-6
    assert front["g"].max() <= 1 + 1e-6
    assert set(front.active[3]) == {"g[0]", "h"}


@pytest.mark.parametrize("method", [{"method": "fd"}, {"method": "fd", "form": "central"}, {"method": "cs"}])
def test_approx_totals_are_counted_as_analyses(method):
    problem = declare(TIED_CIRCLE, {"h": {"linear": True}, "f1": {"scaler": 1e3}})
    problem.model.approx_totals(**method)
    front = solve(problem.setup(force_alloc_complex=True))
    assert_on_front(front, CIRCLE, 7)
    assert (front.analyses, 0) == (problem.model.formula.analyses, problem.model.formula.gradients)


def sparse_problem(**options):
    """The circle, with twelve more variables that are each held by a constraint of their own."""
    problem = declare(CIRCLE, **options)
    spare = om.ExecComp("c = z**2", z=np.full(12, 2.0), c=np.ones(12), has_diag_partials=True)
    problem.model.add_subsystem("spare", spare, promotes=["*"])
    problem.model.add_design_var("z", lower=0.0, upper=3.0)
    problem.model.add_constraint("c", equals=1.0)
    problem.model.add_subsystem("sum", om.ExecComp("s = x[0] + x[1]", x=np.array(CIRCLE.start)), ["*"])
    problem.model.add_constraint("s", upper=5.0, linear=True)
    return problem


@pytest.mark.parametrize("how", ["dynamic", "fixed", "approximated"])
def test_total_coloring(how):
    problem = sparse_problem()
    problem.driver.declare_coloring(show_summary=False)
    if how == "approximated":
        problem.model.approx_totals()
    solve(problem.setup())
    if how == "fixed":
        path = problem.driver.get_coloring_fname(mode="output")
        problem = sparse_problem()
        problem.driver.use_fixed_coloring(str(path))
        solve(problem.setup())
    front = problem.driver.front
    assert_on_front(front, CIRCLE, 7)
    np.testing.assert_allclose(front["z"], 1.0, atol=1e-5)
    if how == "approximated":  # without a coloring, each gradient would take 14
        assert problem.model.formula.analyses <= front.analyses < 8 * front.gradients
    else:
        assert problem.driver._coloring_info.coloring.total_solves() <= 3


def test_a_coloring_is_not_kept_from_derivatives_that_failed():
    problem = sparse_problem()
    problem.driver.declare_coloring(show_summary=False)

    def spoil(x, partials):
        if tuple(x) == CIRCLE.start:
            partials["g", "x"] = np.nan

    problem.model.formula.on_partials = spoil
    assert_on_front(solve(problem.setup()), CIRCLE, 7)


@pytest.mark.parametrize("start", [(3.0, -1.0), (-1.0, -1.0)])
def test_an_infeasible_start(start):
    assert_on_front(solve(build(replace(CIRCLE, start=start))), CIRCLE, 7)


def test_a_start_outside_the_bounds_warns_and_is_never_analysed():
    problem = build(replace(CIRCLE, start=(9.0, 0.9)))
    with pytest.warns(om.DriverWarning, match="out of their specified bounds"):
        assert_on_front(solve(problem), CIRCLE, 7)
    assert np.max(problem.model.formula.designs) <= 3.0


def test_outputs_that_are_scaled_for_the_solvers():
    problem = declare(CIRCLE)
    problem.model.formula.set_output_solver_options("f1", ref=1e3, ref0=-5.0, res_ref=7.0)
    front = solve(problem.setup())
    assert_on_front(front, CIRCLE, 7)
    assert problem["f1"] == pytest.approx(front["f1"][3], abs=1e-10)


@pytest.mark.parametrize("grouped", [False, True])
def test_a_second_run_sees_a_changed_parameter(grouped):
    problem = om.Problem(group_by_pre_opt_post=grouped)
    problem.model.add_subsystem("before", om.ExecComp("shift = 2 * p", p=0.0), promotes=["*"])
    declare(CIRCLE, problem=problem).setup()
    assert_on_front(solve(problem), CIRCLE, 7)
    problem["p"] = 5.0
    assert_is_front(solve(problem).objective_values - [10, 0], CIRCLE, 7)


def test_a_driver_that_comes_after_setup_and_another_driver():
    problem = declare(CIRCLE)
    problem.driver = om.DOEDriver(om.UniformGenerator(2, seed=0))
    problem.setup().run_driver()
    problem.driver = quiet_driver()
    assert_on_front(solve(problem), CIRCLE, 7)


def test_the_problem_s_own_derivatives_are_right_afterwards():
    problem = build(CIRCLE, {"f1": {"scaler": 3.0}})
    solve(problem)
    assert problem.compute_totals(driver_scaling=True)["f1", "x"].tolist() == [[3.0, 0.0]]
    np.testing.assert_allclose(problem.compute_totals()["g", "x"][0], 2 * (problem["x"] - 1))
