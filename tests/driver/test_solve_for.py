"""The design that `solve_for` finds, against known answers."""

import re
from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from families import ellipse, family
from problems import CIRCLE, CONCAVE, PARABOLAS, SPHERE, TIED_CIRCLE, build, declare, quiet_driver, solve
from shapes import outside_sphere, study

from openmdao_pp import SmallerIsBetter, ValueIsBetter


def solved(model, declarations=None, **options):
    problem = build(model, declarations, **options)
    assert solve(problem).success
    return problem


def best(problem, objective, limits=None):
    design = problem.driver.solve_for(objective, limits)
    assert design.success and len(design) == 1, design.message
    assert {"derivatives", "optimality", "best"} <= {check.name for check in design.checks if check.passed}
    np.testing.assert_allclose(problem["x"], design["x"][0], rtol=1e-12)
    return design


def on_circle(other):
    return 1 - np.sqrt(1 - (1 - other) ** 2)


def nearest(problem, objective, limits):
    """The values that the refusal names."""
    with pytest.raises(ValueError, match="was found that meets the limits. The nearest has") as caught:
        problem.driver.solve_for(objective, limits)
    return {name: float(value) for name, value in re.findall(r"'(\S+)' = ([-+.e\d]+)", str(caught.value))}


@pytest.mark.parametrize("count", [3, 7, 21])
def test_a_circle_is_solved_from_what_the_run_knows(count):
    problem = solved(CIRCLE, num_points=count)
    formula = problem.model.formula
    for limit in (0.02, 0.1, 0.37, 0.8, 0.99):
        before = formula.analyses
        design = best(problem, "f1", {"f2": (None, limit)})
        assert design.analyses == formula.analyses - before < problem.driver.front.analyses
        np.testing.assert_allclose(design.objective_values[0], [on_circle(limit), limit], atol=1e-5)
        assert problem["f1"] == design["f1"]
        assert set(design.active[0]) == {"f2", "g"}
        slope = -(1 - limit) / (1 - on_circle(limit))
        assert design.tradeoffs[0, 0, 1] == pytest.approx(slope, rel=0.01, abs=0.003)


def test_the_level_end_of_a_concave_circle_is_left():
    problem = solved(CONCAVE, num_points=5)
    for limit in (0.03, 0.13, 0.29):
        design = best(problem, "f2", {"f1": (None, limit)})
        assert design["f2"][0] == pytest.approx(np.sqrt(1 - limit**2), abs=1e-5)
        assert design.analyses < problem.driver.front.analyses


def test_the_level_edge_of_a_concave_surface_is_left():
    problem = solved(outside_sphere(3), num_points=12)
    for second, third in ((0.13, 0.854), (0.854, 0.13), (0.05, 0.6)):
        design = best(problem, "f1", {"f2": (None, second), "f3": (None, third)})
        assert design["f1"][0] == pytest.approx(np.sqrt(1 - second**2 - third**2), abs=1e-4)


def test_a_limit_at_a_point_of_the_front_gives_that_point():
    problem = solved(CIRCLE)
    for row in problem.driver.front.objective_values:
        design = best(problem, "f1", {"f2": (None, row[1])})
        np.testing.assert_allclose(design.objective_values[0], row, atol=3e-4)
        assert design.analyses < problem.driver.front.analyses


@pytest.mark.parametrize(
    ("model", "limits", "expected", "is_off"),
    [
        (CIRCLE, None, [0, 1], False),
        (CIRCLE, {"f2": (None, 5)}, [0, 1], False),
        (CIRCLE, {"f2": (None, 0)}, [1, 0], False),
        (CIRCLE, {"f2": (0.4, 0.4)}, [0.2, 0.4], False),
        (CIRCLE, {"f1": (0.2, None)}, [0.2, 0.4], False),
        (CIRCLE, {"f2": (1.6, None)}, [0.2, 1.6], True),
        (CIRCLE, {"g": (None, 0.25)}, [0.5, 1], True),
        (CIRCLE, {("constraint", "g"): (0.25, 0.25), "f2": (None, 0.7)}, [0.6, 0.7], True),
        (CIRCLE, {"x": (0.1, 0.4)}, [0.2, 0.4], False),
        (CIRCLE, {"x": (0.4, 0.7)}, [0.4, 0.4], True),
        (CIRCLE, {"x[1]": (0.4, 0.4)}, [0.2, 0.4], False),
        (CONCAVE, {"f2": (None, 0.6)}, [0.8, 0.6], False),
        (PARABOLAS, {"f2": (None, 0.36)}, [0.16, 0.36], False),
        (PARABOLAS, {"x[1]": (0.5, None), "f2": (None, 0.61)}, [0.41, 0.61], True),
        (TIED_CIRCLE, {"g[1]": (None, -3.4)}, [0.2, 0.4], False),
        (SPHERE, {"f2": (None, 0.52), "f3": (None, 0.36)}, [0.4, 0.52, 0.36], False),
        (SPHERE, {"f2": (None, 0.4)}, [0.2, 0.4, 1], False),
    ],
)
def test_known_answers(model, limits, expected, is_off):
    design = best(solved(model), "f1", limits)
    np.testing.assert_allclose(design.objective_values[0], expected, atol=3e-4)
    assert design["f1"][0] == pytest.approx(expected[0], abs=1e-4)
    assert ("off the front" in design.message) == is_off


def test_a_limit_has_its_price():
    design = best(solved(PARABOLAS), "f1", {"x[1]": (0.5, None), "f2": (None, 0.61)})
    # f1 = (1 - sqrt(0.61 - b²))² + b²
    np.testing.assert_allclose(design.shadow_prices("f1")["x"][0], [0, 2 * 0.4 * 0.5 / 0.6 + 1], rtol=0.01)
    assert next(item.lower for item in design.variables if item.name == "x") == (-2, 0.5)


def test_a_tie_is_broken_off_the_front():
    problem = solved(study(lambda x: [x[0], 1 - x[0] + (x[1] - x[0]) ** 2 + x[2]], (0.5, 0.1, 0.5), 0, 1))
    design = best(problem, "f1", {"x[0]": (0.37, None), "x[2]": (0.2, None)})
    np.testing.assert_allclose(design.objective_values[0], [0.37, 0.83], atol=1e-4)


def test_it_is_no_worse_than_a_flat_end_of_the_front():
    problem = solved(study(lambda x: [x[0] ** 4 + x[1] ** 2, 1 - x[0]], (0.5, 0.3), -1, 1))
    assert best(problem, "f1")["f1"][0] <= problem.driver.front["f1"].min() + 2e-7


def test_maximised_objectives_in_declared_units():
    turned = replace(CIRCLE, formula=lambda x: {**CIRCLE.formula(x), "f1": -x[0], "f2": -x[1]})
    declarations = {
        "f1": {"scaler": -1.0},
        "f2": {"ref": -7.0, "units": "cm"},
        "x": {"units": "mm", "lower": -1e3, "upper": 3e3},
    }
    problem = solved(turned, declarations, units={"f2": "m", "x": "m"})
    for limits in ({"f2": (-40, None)}, {"x[1]": (None, 400)}):
        design = problem.driver.solve_for("f1", limits)
        assert design.success
        np.testing.assert_allclose(design.objective_values[0], [-0.2, -40], rtol=1e-4)
        np.testing.assert_allclose(problem["x"], [0.2, 0.4], rtol=1e-4)
    with pytest.raises(ValueError, match=r"'f2' = \S+ cm against its limit of 10\."):
        problem.driver.solve_for("f1", {"f2": (10, None)})


def waves(x):
    return [x[0], 1 - x[0] + 0.15 * np.sin(4 * np.pi * x[0]) + (x[1] - 0.3) ** 2]


def test_limits_on_a_front_with_gaps():
    problem = solved(study(waves, (0.5, 0.5), 0, 1), num_points=15, num_starts=6)
    problem.driver.options["num_starts"] = 1
    assert len(set(problem.driver.front.pieces)) == 3
    f1, f2 = waves([np.linspace(0, 1, 200_001), 0.3])
    for limit in np.linspace(0.05, 0.95, 7):
        assert best(problem, "f2", {"f1": (None, limit)})["f2"][0] == pytest.approx(
            f2[f1 <= limit].min(), abs=1e-4
        )
        assert best(problem, "f1", {"f2": (None, limit)})["f1"][0] == pytest.approx(
            f1[f2 <= limit].min(), abs=1e-4
        )
    inside = best(problem, "f2", {"f1": (0.55, 0.65)})
    np.testing.assert_allclose(inside.objective_values[0], waves([0.65, 0.3]), atol=1e-4)


def test_the_better_branch_at_a_limit_need_not_be_that_of_the_best_point():
    """There is a valley at each of x[1] = ±1, and their fronts cross."""

    def valleys(x):
        side = np.tanh(5 * x[1])
        return [x[0], (1 - x[0]) ** 2 + 0.1 * side * (x[0] - 0.5) + (x[1] ** 2 - 1) ** 2]

    problem = solved(
        study(valleys, (0.5, 0.9), -1.5, 1.5),
        {"x": {"lower": np.array([0, -1.5]), "upper": 1.0}},
        num_points=9,
        num_starts=4,
    )
    problem.driver.options["num_starts"] = 1
    for limit in (0.46, 0.54):
        design = best(problem, "f2", {"f1": (None, limit)})
        assert design["f2"][0] == pytest.approx((1 - limit) ** 2 - 0.004, abs=1e-4)


def test_the_nearest_that_can_be_had():
    problem = solved(CIRCLE)
    left = problem["x"].copy()
    corner = 1 - 0.5**0.5
    for limits, expected in [
        ({"f2": (None, -0.1)}, {"f2": 0}),
        ({"f2": (2.5, None)}, {"f2": 2}),
        ({"x[0]": (4, None)}, {"x[0]": 2}),
        ({"g": (2, None)}, {"g": 1}),
        ({"g": (None, -1)}, {"g": 0}),
        ({"f1": (None, 0.1), "f2": (None, 0.1)}, {"f1": corner, "f2": corner}),
        ({"x[1]": (None, 0.4), "f1": (None, 0.1)}, {"f1": 0.2}),
        ({"x[1]": (None, -0.5), "f1": (None, 1.5)}, {"x[1]": 0}),
        ({"x": (None, 0.25)}, {"x[0]": corner, "x[1]": corner}),
    ]:
        assert nearest(problem, "f1", limits) == pytest.approx(expected, abs=1e-3)
        np.testing.assert_array_equal(problem["x"], left)
    best(problem, "f1", {"f2": (None, 0.4)})


def test_preferences_stay_in_force():
    problem = build(CIRCLE)
    problem.driver.set_preference("f1", SmallerIsBetter([0.1, 0.2, 0.3, 0.4, 0.5]))
    problem.driver.set_preference("f2", SmallerIsBetter([0.2, 0.3, 0.4, 0.5, 0.6]))
    solve(problem)
    np.testing.assert_allclose(best(problem, "f1").objective_values[0], [on_circle(0.6), 0.6], atol=1e-5)
    assert best(problem, "f1", {"f2": (None, 0.4)})["f1"][0] == pytest.approx(0.2, abs=1e-5)
    assert nearest(problem, "f1", {"f2": (None, 0.05)}) == pytest.approx({"f2": on_circle(0.5)}, abs=1e-4)
    assert nearest(problem, "f1", {"f2": (0.7, None)}) == pytest.approx({"f2": 0.6}, abs=1e-4)
    problem.driver.set_preference("f1", None)
    assert best(problem, "f1", {"f2": (None, 0.04)})["f1"][0] == pytest.approx(0.72, abs=1e-5)


@pytest.mark.parametrize("count", [1, 7])
def test_a_target_is_approached(count):
    problem = build(PARABOLAS, num_points=count)
    problem.driver.set_preference("f1", ValueIsBetter(0.25, [0.2, 0.15, 0.1, 0.05], [0.4, 0.6, 0.8, 0.95]))
    problem.driver.set_preference("f2", SmallerIsBetter([0.1, 0.3, 0.5, 0.7, 0.9]))
    solve(problem)
    for limit, expected in ((0.16, [0.36, 0.16]), (0.5, [0.25, 0.25])):
        design = best(problem, "f1", {"f2": (None, limit)})
        np.testing.assert_allclose(design.objective_values[0], expected, atol=2e-4)


def test_every_choice_has_its_chance():
    def rival(x):
        return ellipse(0.05, 0.05, 1, 1)([x[0], x[1] - 0.5])

    problem = family({"oak": ellipse(0, 0, 1, 1), "ash": rival, "fig": ellipse(0.9, 0.9, 1, 1)}, num_points=7)
    assert set(solve(problem.setup())["kind"]) == {"oak"}
    for limits, kind, f1 in (({}, "oak", 0.2), ({"x[1]": (0.7, None)}, "ash", 0.05 + on_circle(0.35))):
        design = best(problem, "f1", {"f2": (None, 0.4), **limits})
        assert design["kind"][0] == problem["kind"] == kind
        assert design["f1"][0] == pytest.approx(f1, abs=1e-4)
    assert nearest(problem, "f1", {"f2": (None, -1)}) == pytest.approx({"f2": 0}, abs=1e-4)
    with pytest.raises(ValueError, match="'kind' does not hold numbers"):
        problem.driver.solve_for("f1", {"kind": (0, 1)})


def test_a_limit_on_a_choice():
    problem = family({1: ellipse(0, 0, 1, 1), 2: ellipse(0.1, 0.1, 1, 1)}, num_points=7).setup()
    solve(problem)
    design = best(problem, "f1", {"f2": (None, 0.5), "kind": (2, None)})
    assert (design["kind"][0], design["f1"][0]) == (2, pytest.approx(0.3, abs=1e-4))
    with pytest.raises(ValueError, match="no choice of 'kind' meets its limits. The nearest is 2"):
        problem.driver.solve_for("f1", {"kind": (3, None)})


@pytest.mark.parametrize("options", [{"solver": "plain"}, {"optimizer": "COBYLA"}, {"num_starts": 3}, {}])
def test_other_ways_to_solve(options):
    problem = declare(CIRCLE, num_points=5, **options)
    if not options:
        problem.model.approx_totals()
    solve(problem.setup())
    assert best(problem, "f1", {"f2": (None, 0.4)})["f1"][0] == pytest.approx(0.2, abs=1e-4)
    assert nearest(problem, "f1", {"f2": (3, None)}) == pytest.approx({"f2": 2}, abs=1e-3)


def test_a_large_model():
    size = 400
    problem = om.Problem(driver=quiet_driver(num_points=5))
    formulas = om.ExecComp(
        ["f1 = sum(x**2) / 400", "f2 = sum((x - 1)**2) / 400"], x=np.full(size, 0.3), do_coloring=False
    )
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    problem.model.add_design_var("x", lower=-2.0, upper=2.0)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    solve(problem.setup())
    assert best(problem, "f1", {"f2": (None, 0.36)})["f1"][0] == pytest.approx(0.16, abs=1e-4)
    assert best(problem, "f2", {"x": (None, 0.6)})["f2"][0] == pytest.approx(0.16, abs=1e-4)
    assert nearest(problem, "f1", {"f2": (None, -1)}) == pytest.approx({"f2": 0}, abs=1e-4)


def test_a_saddle_on_the_way_is_left():
    """The front lies in x[1] = 0, which is a ridge where x[0] is over 1.5."""
    problem = solved(
        study(lambda x: [x[0] ** 2 + (1.5 - x[0]) * x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2], (0.5, 0), -1, 2)
    )
    assert best(problem, "f1", {"x[0]": (1.9, None), "x[1]": (-1, 1)})["f1"][0] == pytest.approx(
        3.21, abs=1e-3
    )


def test_a_model_that_fails_before_the_limit_is_no_success():
    def fail(x, outputs):
        if x[0].real > 1.2:
            raise om.AnalysisError("no flow")

    problem = solved(PARABOLAS)
    problem.model.formula.on_compute = fail
    with pytest.raises(ValueError, match="The search gave up, and the nearest so far"):
        problem.driver.solve_for("f1", {"x[0]": (1.75, None)})
    problem.model.formula.on_compute = lambda x, outputs: fail([1.2 + (0.42 < x[0].real < 0.47)], outputs)
    design = problem.driver.solve_for("f1", {"f2": (None, 0.55**2)})
    assert not design.success and design.failures
    assert "is not known" in design.message


def test_wrong_slopes_are_no_success():
    def spoil(x, partials):
        partials["f2", "x"] *= [1.2, 1.2]

    problem = build(PARABOLAS)
    problem.model.formula.on_partials = spoil
    assert not solve(problem).success
    design = problem.driver.solve_for("f1", {"f2": (None, 0.36)})
    assert not design.success and "'f2'" in design.message


def test_noise_is_allowed_for():
    def add_noise(x, outputs):
        outputs["g"] += 1e-5 * np.sin(1e7 * x[0].real + 3e7 * x[1].real)

    problem = build(CIRCLE)
    problem.model.formula.on_compute = add_noise
    solve(problem)
    design = best(problem, "f1", {"f2": (None, 0.4)})
    assert design["f1"][0] == pytest.approx(0.2, abs=3e-4)
