"""Each example runs, leaves its picture, and gives the answer that is known by other means."""

from pathlib import Path

import mast
import materials
import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
import paper_example_1
import paper_example_2
import paper_example_3
import pytest
import sellar
from scipy.optimize import brentq, minimize
from scipy.spatial import KDTree

from openmdao_pp import PPParetoDriver, read_front
from openmdao_pp.method.physical.class_functions import class_functions
from openmdao_pp.preferences import RANGE_NAMES, in_units, ranges_of

SMALL_WING = {"panels": 2, "twist_points": 2, "thickness_points": 2}


def run(example, *arguments, **keywords):
    result = example.main(*arguments, **keywords)
    plt.close("all")
    assert plt.imread(f"{example.__name__}.png").std() > 0.02
    return result


def assert_on_unit_sphere(front):
    assert front.success
    np.testing.assert_allclose(np.linalg.norm(front.objective_values, axis=1), 1, atol=1e-3)


def test_sellar_agrees_with_single_objective_solves():
    front = run(sellar, 7)
    assert front.success and len(front) == 7 and front.spacing < 0.02
    np.testing.assert_allclose(front.utopia, [3.18339, 24], rtol=1e-3)
    for cost, y2 in front.objective_values[1:]:
        # With y2 given, the second discipline gives y1 and the first gives x.
        def y1(z, y2=y2):
            return (y2 - z.sum()) ** 2

        def x(z, y2=y2):
            return y1(z) - z[0] ** 2 - z[1] + 0.2 * y2

        limits = {"type": "ineq", "fun": lambda z, y2=y2: [x(z), 10 - x(z), y2 - z.sum() - 3.16**0.5]}
        least = minimize(
            lambda z: x(z) ** 2 + z[1] + y1(z), [2, 1], bounds=[(-10, 10), (0, 10)], constraints=limits
        )
        assert cost == pytest.approx(least.fun + np.exp(-y2), abs=0.02)


def test_the_crane_agrees_with_linear_control_theory_where_it_swings_little():
    pytest.importorskip("dymos")
    import crane

    front = run(crane, 5, 10)
    assert front.success and len(front) == 5 and front.spacing < 0.03
    duration, effort = front.objective_values[-1]
    assert duration == pytest.approx(10)
    # The least effort of a linear system is distance² times an entry of its inverse Gramian.
    pace, times = (crane.GRAVITY / crane.ROPE) ** 0.5, (np.arange(4000) + 0.5) * duration / 4000
    responses = np.array([times, np.ones(4000), np.sin(pace * times), np.cos(pace * times)])
    gramian = responses @ responses.T * duration / 4000
    assert effort == pytest.approx(crane.DISTANCE**2 * np.linalg.inv(gramian)[0, 0], rel=0.01)
    fastest = om.CaseReader("crane.sql").get_cases("driver")[0]
    assert np.median(np.abs(fastest[f"{crane.SERIES}.push"])) == pytest.approx(2, abs=1e-3)


def test_each_material_wins_where_its_closed_form_says():
    front = run(materials, 9)
    assert front.success and list(dict.fromkeys(front.sources)) == list(materials.MATERIALS)
    for source, (mass, deflection) in zip(front.sources, front.objective_values):
        # For its mass, the stiffest tube is as wide as the bounds on diameter and wall allow.
        density, modulus, _, thinnest = materials.MATERIALS[source]
        area = mass / (density * materials.LENGTH)
        diameter = min(0.1, area / (np.pi * thinnest))
        least = 8e3 * materials.LOAD * materials.LENGTH**3 / (3 * modulus * area * diameter**2)
        assert deflection == pytest.approx(least, rel=5e-3)
    assert (np.diff(front["mass"]) > 0).all() and (np.diff(front["deflection"]) < 0).all()
    assert "composite wins" in Path("materials.html").read_text("utf-8")


def test_no_material_beats_the_envelope_of_the_wing():
    pytest.importorskip("openaerostruct")
    import wing_materials

    front = run(wing_materials, 7, **SMALL_WING)
    assert front.success and len(set(front["material"])) > 1 and front.spacing < 0.1
    span = np.ptp(front.objective_values, axis=0)
    for material in wing_materials.MATERIALS:
        problem = om.Problem(
            wing_materials.material_wing(**SMALL_WING), driver=PPParetoDriver(num_points=6, disp=False)
        )
        problem.setup()
        problem.set_solver_print(-1)
        problem["material"] = material
        problem.run_driver()
        own = problem.driver.front.objective_values
        assert ((front.objective_values[:, None] - own) / span).min(axis=2).max() < 1e-3
        assert ((front.utopia - own) / span).max() < 2e-3


def test_example_1_is_more_even_with_cones_than_with_boxes():
    fronts = convex_box, convex_cone, concave_box, concave_cone = run(paper_example_1).values()
    for front in fronts:
        assert_on_unit_sphere(front)
        assert len(front) == 11
    assert convex_cone.spacing < convex_box.spacing and concave_cone.spacing < concave_box.spacing


def test_example_2_is_even_where_it_is_asked_to_be():
    physical, by_class = run(paper_example_2, 7).values()
    for front in (physical, by_class):
        assert_on_unit_sphere(front)
        np.testing.assert_allclose(
            front.objective_values[front.preferred], [-(0.5**0.5), 0.5**0.5], atol=1e-3
        )
    steps = np.diff(paper_example_2.class_values(by_class) @ [1, -1])
    assert physical.spacing < 0.02 and steps.std() < 0.03 * steps.mean()


def test_example_3_needs_rotation_to_reach_the_edges():
    fronts = run(paper_example_3, 21).values()
    for front in fronts:
        assert_on_unit_sphere(front)
    plain, rotated, even = (front.objective_values for front in fronts)
    on_the_boundary = [(values.min(axis=1) < 0.02).sum() for values in (plain, rotated)]
    assert on_the_boundary == [3, 3 + 3 * 4]
    octant = np.abs(np.random.default_rng(0).normal(size=(5000, 3)))
    octant /= np.linalg.norm(octant, axis=1, keepdims=True)
    plain_hole, even_hole = (KDTree(values).query(octant)[0].max() for values in (plain, even))
    assert len(even) == len(plain) and even_hole < plain_hole


def rising_side(knots, slope, growth, from_target):
    """Eq. 13-15 written out again. From a target, the first range is a parabola."""
    pieces, level = [], 1.0
    for k, width in enumerate(np.diff(knots)):
        rise = growth ** (k + 1)
        if from_target and k == 0:
            shape, slope = np.square, 2 * rise / width
        else:
            a = brentq(lambda a, ratio=rise / width / slope: np.expm1(a) / a - ratio, 1e-6, 50)
            shape, slope = (lambda xi, a=a: np.expm1(a * xi) / np.expm1(a)), slope * np.exp(a)
        pieces.append((level, rise, shape))
        level += rise

    def value(metric):
        k = min(np.searchsorted(knots, metric) - 1, 3)
        level, rise, shape = pieces[k]
        return level + rise * shape((metric - knots[k]) / (knots[k + 1] - knots[k]))

    return value


def class_function(ranges, growth):
    sides = [(sign, sign * np.array(side)) for sign, side in ((-1, ranges.below), (1, ranges.above)) if side]
    slope, half = min(1 / np.ptp(knots) for _, knots in sides), sum(knots[0] for _, knots in sides) / 2
    rising = [rising_side(knots, slope, growth, len(sides) == 2 and half == 0) for _, knots in sides]

    def value(metric):
        for (sign, knots), side in zip(sides, rising):
            if sign * metric > knots[0]:
                return side(sign * metric)
        if len(sides) == 1:
            return np.exp(slope * (sign * metric - knots[0]))  # eq. 16
        return 1 - slope * half / 4 * (1 - ((metric - ranges.centre) / (half or 1)) ** 4)  # eq. 21

    return value


def test_the_preferred_mast_agrees_with_an_independent_solve():
    """Nelder-Mead on class functions of this test's own. Only β comes from the package."""
    front = run(mast)
    ranges = [ranges_of(in_units(mast.PREFERENCES[o.name], o.name, o.units)) for o in front.objectives]
    growth = class_functions(ranges)[0](ranges[0].above[1])[0] - 1
    functions = {o.name: class_function(own, growth) for o, own in zip(front.objectives, ranges)}

    def log_total(design):
        diameter, slenderness, height = design
        metrics = {"diameter": diameter, "wall": diameter / slenderness, "height": height}
        mast.Mast().compute(metrics, metrics)
        return np.log(sum(function(metrics[name]) for name, function in functions.items()))

    bounds, options = [(0.3, 1.5), (30, 110), (15, 35)], {"xatol": 1e-6, "fatol": 1e-10}
    best = minimize(log_total, [0.8, 90, 21], method="Nelder-Mead", bounds=bounds, options=options)
    found = [front[name][0] for name in ("diameter", "slenderness", "height")]
    assert best.success and front.success and front.analyses <= 60
    np.testing.assert_allclose(found, best.x, rtol=5e-4)
    assert log_total(found) == pytest.approx(best.fun, abs=1e-4)


def test_a_small_wing_is_recorded_and_no_stock_solve_beats_it():
    pytest.importorskip("openaerostruct")
    import wing
    import wing_model

    front = run(wing, 5, **SMALL_WING)
    assert front.success and len(front) == 5 and front.spacing < 0.02
    np.testing.assert_array_equal(read_front(Path("wing.sql")).objective_values, front.objective_values)

    fuel, mass = front.objective_values[2]
    problem = om.Problem(wing_model.constrained_wing(**SMALL_WING), group_by_pre_opt_post=False)
    problem.model.add_objective("fuelburn", scaler=1e-5)
    problem.model.add_constraint("wing.structural_mass", upper=mass, scaler=1e-4)
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, disp=False)
    problem.setup()
    problem.set_solver_print(-1)
    assert problem.run_driver().success
    assert fuel == pytest.approx(problem["fuelburn"].item(), abs=1e-3 * np.ptp(front["fuelburn"]))


def test_a_small_wing_with_preferences_is_acceptable_throughout():
    pytest.importorskip("openaerostruct")
    import wing_preferences

    front, closer = run(wing_preferences, 6, **SMALL_WING)
    assert front.success and len(front) == 6 and front.preferred is not None
    assert "unacceptable" not in {name for ranges in front.ranges for name in ranges.values()}
    assert closer.success and len(closer) == 3 and closer.analyses < front.analyses
    assert {name for ranges in closer.ranges for name in ranges.values()} <= set(RANGE_NAMES[:3])


def test_a_small_wing_trades_three_objectives():
    pytest.importorskip("openaerostruct")
    import wing_three_objectives

    front = run(wing_three_objectives, 6, **SMALL_WING)
    assert front.success and len(front) == 6 and front.dimension == 2
    np.testing.assert_allclose([front["range"].min(), front["range"].max()], [9500, 12500], rtol=1e-3)
