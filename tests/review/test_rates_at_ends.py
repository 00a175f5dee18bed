"""A front gives a rate only where a second search bears it out."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import CIRCLE, SPHERE, build, quiet_driver, solve
from review_support import changed, front_of
from scipy.optimize import minimize

from openmdao_pp import merge_fronts, read_front
from openmdao_pp.records import Price, Variable
from openmdao_pp.runtime.lagrangian import lagrangian_at

STEP = 1e-4


def cut_circle():
    """A quarter circle with a flat end at the least f1, and a corner where y's floor cuts it off."""
    problem = om.Problem()
    formulas = ["f1 = x + z", "f2 = y + z", "g = (x - 1)**2 + (y - 1)**2 - slack", "h = z"]
    problem.model.add_subsystem("m", om.ExecComp(formulas, slack=0.0, do_coloring=False), promotes=["*"])
    for name, lower in (("x", -1.0), ("y", 0.2), ("z", -1.0)):
        problem.model.add_design_var(name, lower=lower, upper=2.0)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    problem.model.add_constraint("g", upper=1.0)
    problem.model.add_constraint("h", equals=0.0)
    problem.driver = quiet_driver(num_points=5)
    return problem.setup()


def least(objective, other=9.0, limit=1.0):
    """Of the same model by another optimiser, with the other objective no worse than `other`."""
    room = {"type": "ineq", "fun": lambda f: [limit - np.sum((f - 1) ** 2), other - f[1 - objective]]}
    return minimize(
        lambda f: f[objective], [0.5, 0.5], bounds=[(-1, 2), (0.2, 2)], constraints=room, tol=1e-13
    ).fun


def rate(objective, other=9.0, step=STEP):
    return (least(objective, other, 1 + step) - least(objective, other)) / step


def test_prices_and_sensitivities_at_a_flat_end_and_at_a_corner():
    problem = cut_circle()
    front = solve(problem)
    first, second = (front.shadow_prices(name)["g"] for name in ("f1", "f2"))
    assert first[0] == pytest.approx(rate(0), rel=0.01)
    # With f1 held at its least, the gain in f2 goes as the root of the step.
    assert rate(1, 0.0, STEP / 100) / rate(1, 0.0) == pytest.approx(10, rel=0.05)
    assert second[0] == -np.inf
    assert_array_equal(front.tradeoffs[0], [[1, 0], [-np.inf, 1]])

    assert first[-1] == pytest.approx(rate(0, 0.2), rel=0.01)
    assert rate(1, 0.4) == pytest.approx(0, abs=1e-5) and rate(1, 0.4, -STEP) < -0.5
    assert np.isnan(second[-1]) and np.isnan(front.shadow_prices("f1")["h"][-1])
    assert_allclose(second[1:-1], [rate(1, held) for held in front["f1"][1:-1]], rtol=0.01)

    for name, prices in (("f1", first), ("f2", second)):
        assert_allclose(problem.driver.sensitivities(name, "slack")["slack"], prices, rtol=1e-6)


def test_a_rate_that_is_the_same_both_ways_is_a_number_at_a_corner():
    """The paint adds to the mass alone, but the least area also decides the stretch."""
    problem = om.Problem(driver=quiet_driver(num_points=5))
    formulas = ["mass = 2 * area + 3 * paint + fitting", "stretch = load / area", "cover = 4 * paint"]
    problem.model.add_subsystem("bar", om.ExecComp(formulas, area=2.0, do_coloring=False), promotes=["*"])
    problem.model.add_design_var("area", lower=1.0, upper=4.0)
    problem.model.add_design_var("paint", lower=0.0, upper=2.0)
    problem.model.add_constraint("cover", lower=1.0)
    problem.model.add_objective("mass")
    problem.model.add_objective("stretch")
    front = solve(problem.setup())
    assert_allclose(front.shadow_prices("mass")["cover"], 0.75, rtol=1e-3)
    rates = problem.driver.sensitivities("mass", ["fitting", "load"])
    assert_allclose(rates["fitting"], 1.0, rtol=1e-3)
    assert np.isnan(rates["load"][0])


def test_the_ends_of_merged_fronts_stay_ends():
    circle = solve(cut_circle())
    other = front_of([[-5, 9], [-4, 8]], normals=[(1.0, 1.0)] * 2)
    assert merge_fronts({"a": other, "b": circle}).shadow_prices("f2")["g"][2] == -np.inf


def test_no_finite_rate_leads_over_the_edge_of_a_surface():
    front = solve(build(SPHERE))
    on_edge = front["f1"] > 0.99
    assert on_edge.any() and np.isneginf(front.shadow_prices("f1")["g"][on_edge]).all()


@pytest.mark.parametrize("name", ["front_1.sql", "front_2.sql", "front_3.sql"])
def test_stored_fronts_have_flat_ends_too(name):
    front = read_front(Path(__file__).parents[1] / "data" / name, "first")
    assert front.tradeoffs[0, 1, 0] == -np.inf and np.isfinite(front.tradeoffs[1:-1]).all()


def test_a_curve_in_three_objectives_has_no_rates_with_the_rest_held():
    def formula(x):
        return {**CIRCLE.formula(x), "f3": x[0] ** 2 + x[0]}

    front = solve(build(replace(CIRCLE, formula=formula, objectives=("f1", "f2", "f3"))))
    assert front.dimension == 1
    assert np.isnan(front.tradeoffs[:, 0, 1]).all() and np.isnan(front.shadow_prices("f2")["g"]).all()


def test_a_rate_that_fades_with_its_objective_s_weight_is_not_called_infinite():
    front = front_of([[0, 1], [0.3, 0.3], [1, 0]], normals=[(1.0, 1e-4), (1.0, 1.0), (1e-4, 1.0)])
    points = [
        replace(point, prices=(Price("constraint", "g", 0, "upper", -point.normal[0]),))
        for point in front._points
    ]
    front = changed(front, points, variables=(Variable("g", "constraint", 1, None, "g", upper=(0.0,)),))
    assert_array_equal(front.shadow_prices("f1")["g"], [-1, -1, np.nan])


def test_a_steep_end_keeps_its_rate():
    x = np.array([0.01, 0.011, 1, 90, 100])
    front = front_of(np.column_stack([x, 1 / x]), normals=list(zip(1 / x, x)))
    assert_allclose(front.tradeoffs[:, 1, 0], -1 / x**2)


def test_a_point_a_hair_inside_its_bound_still_has_that_bound_s_price(monkeypatch):
    def from_inside(point, form, span):
        x = np.maximum(point.sample.x, form.lower + 1e-4)
        return lagrangian_at(replace(point, sample=replace(point.sample, x=x)), form, span)

    def formula(x):
        return {**CIRCLE.formula(x[:2]), "f1": x[0] + 2 * x[2]}

    monkeypatch.setattr("openmdao_pp.runtime.lagrangian.lagrangian_at", from_inside)
    front = solve(build(replace(CIRCLE, formula=formula, start=(0.8, 0.9, 0.5))))
    assert_allclose(front.shadow_prices("f1")["x"][1:-1], np.tile([0, 0, 2], (5, 1)), rtol=1e-3)
