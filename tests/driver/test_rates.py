"""Shadow prices and sensitivities, against closed forms and against fronts computed again."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import CIRCLE, SPHERE, TIED_CIRCLE, Study, build, declare, quiet_driver, record, solve

from openmdao_pp import SmallerIsBetter, ValueIsBetter, read_front

INNER = slice(1, -1)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("study", [CIRCLE, SPHERE], ids=["circle", "sphere"])
def test_the_price_of_a_radius(study):
    problem = declare(study)
    path = record(problem)
    front = solve(problem.setup())
    problem.cleanup()
    # Σ (f - 1)² = g, so df/dg = 1 / (2 (f - 1)).
    for name in study.objectives:
        prices, steep = front.shadow_prices(name), front[name] > 0.9
        close(prices["g"][~steep], 0.5 / (front[name][~steep] - 1))
        assert (prices["g"][steep] < -4).all() and not prices["x"].any()
        assert_array_equal(read_front(path).shadow_prices(name)["g"], prices["g"])


def test_the_price_of_an_equality_and_of_one_element():
    front = solve(build(TIED_CIRCLE))
    prices = front.shadow_prices("f1")
    close(prices["h"][:-1], 1.0)
    close(prices["g"][:-1, 0], 0.5 / (front["f1"][:-1] - 1))
    assert not prices["g"][:, 1].any()


def test_bounds_that_repeat_each_other_have_no_price_and_spoil_no_other():
    def formula(x):
        circle = np.sum((x[:2] - 1) ** 2)
        return {"f1": x[0] + x[2], "f2": x[1], "g": circle, "twice": 3 * circle}

    study = replace(CIRCLE, formula=formula, start=(0.8, 0.9, 0.5))
    study = replace(study, constraints={"g": {"upper": 1.0}, "twice": {"upper": 3.0}})
    prices = solve(build(study)).shadow_prices("f1")
    assert np.isnan([prices["g"], prices["twice"]]).all()
    close(prices["x"][INNER], np.tile([0, 0, 1], (5, 1)))


class Bar(om.ExplicitComponent):
    """A tie with an area to choose, whose length, width and grade end on limits."""

    def __init__(self, method):
        super().__init__()
        self.method = method

    def setup(self):
        for name, value, units in [("area", 2.0, "m**2"), ("length", 3.0, "m"), ("grade", 2.0, None)]:
            self.add_input(name, value, units=units)
        self.add_input("width", 1.0)
        self.add_input("density", 5.0, units="kg/m**3")
        self.add_input("moduli", np.array([2.0, 1.0]))
        self.add_input("reach", 1.0)
        self.add_output("mass", units="kg")
        self.add_output("stiffness")
        self.add_output("gap", units="m")
        if self.method:
            self.declare_partials("*", "*", method=self.method)

    def compute(self, inputs, outputs):
        area, length = inputs["area"], inputs["length"]
        outputs["mass"] = inputs["density"] * area * length * inputs["width"]
        outputs["stiffness"] = inputs["moduli"].prod() * inputs["grade"] * area / length
        outputs["gap"] = length - inputs["reach"]


def bar(method="cs", gap=100.0, grade=40.0, prepare=lambda model: None, **options):
    """Along the front, mass = density · width · length² · stiffness / (Π moduli · grade)."""
    problem = om.Problem(group_by_pre_opt_post=True)
    model = problem.model
    model.add_subsystem("site", om.ExecComp("reach = 2 * half", half=0.5), promotes=["*"])
    model.add_subsystem("part", om.Group(), promotes=["*"]).add_subsystem("bar", Bar(method), promotes=["*"])
    model.add_design_var("area", lower=1.0, upper=4.0)
    model.add_design_var("length", lower=500.0, upper=9000.0, units="mm", ref=7.0)
    model.add_design_var("grade", lower=0.4, upper=grade)
    model.add_design_var("width", lower=1.0, upper=1.0)
    model.add_objective("mass", units="g")
    model.add_objective("stiffness", scaler=-3.0)
    model.add_constraint("gap", lower=gap, upper=900.0, units="cm", ref=50.0)
    prepare(model)
    problem.driver = quiet_driver(**{"num_points": 5, **options})
    return problem.setup(force_alloc_complex=True)


def test_prices_are_in_declared_units_with_a_maximised_objective():
    front = solve(bar())
    for name, sign in (("mass", 1), ("stiffness", -1)):
        prices = {key: rates[INNER] for key, rates in front.shadow_prices(name).items()}
        value = sign * front[name][INNER]
        close(prices["gap"], 2 * value / 200)
        close(prices["grade"], -value / 40)
        close(prices["width"], value)
        assert not prices["area"].any() and not prices["length"].any()


@pytest.mark.parametrize(
    "preference",
    [
        SmallerIsBetter([12, 15, 20, 25, 30], units="kg"),
        ValueIsBetter(15, [12, 10, 8, 6], [20, 25, 30, 35], units="kg"),
    ],
    ids=["limit", "target"],
)
def test_prices_under_a_preference(preference):
    problem = bar()
    problem.driver.set_preference("mass", preference)
    front = solve(problem)
    close(front.shadow_prices("stiffness")["grade"], front["stiffness"] / 40)
    rates = problem.driver.sensitivities("stiffness", "density")["density"]
    assert_allclose(rates, -front["stiffness"] / 5, rtol=0.01)  # an end's normal is taken a little inside it


WAYS = {
    "complex step": {},
    "differenced partials": {"method": "fd"},
    "differenced group": {"method": None, "prepare": lambda model: model.part.approx_totals()},
    "differenced model": {"method": None, "prepare": lambda model: model.approx_totals()},
    "no derivatives": {"method": None, "optimizer": "COBYLA"},
}


@pytest.mark.filterwarnings("ignore:.*(no partials were defined|do not depend on any design)")
@pytest.mark.parametrize("way", WAYS)
def test_sensitivities_agree_with_the_closed_form(way):
    problem = bar(**WAYS[way])
    front = solve(problem)
    before = problem.model.get_nonlinear_vectors()[1].asarray().copy()
    rates, mass = problem.driver.sensitivities("mass", ["density", "moduli", "half"]), front["mass"][INNER]
    close(rates["density"][INNER], mass / 5)
    close(rates["moduli"][INNER], -np.outer(mass, [1 / 2, 1]))
    close(rates["half"][INNER], 2 * mass)
    assert_array_equal(problem.model.get_nonlinear_vectors()[1].asarray(), before)
    close(solve(problem).objective_values, front.objective_values)


def test_sensitivities_take_one_linearisation_a_point_even_with_colouring():
    problem = declare(CIRCLE)
    problem.model.add_subsystem("more", om.ExecComp("f3 = f2 + p * f1", p=0.0), promotes=["*"])
    problem.model.add_constraint("f3", upper=0.5)
    problem.driver.declare_coloring(show_summary=False, min_improve_pct=0)
    front, formula = solve(problem.setup()), problem.model.formula
    analyses, gradients = formula.analyses, formula.gradients
    problem.driver.sensitivities("f1", ["p"])
    assert formula.analyses - analyses == len(front) + 1 and formula.gradients - gradients <= len(front)


def curved(limit=1.0, weight=1.5, cut=None):
    problem = om.Problem()
    formulas = [
        "f1 = weight * (x - 2)**2 + y**2 + z",
        "f2 = (y - 2)**2 + exp(x / 2) + z**2",
        "cut = weight * (x - 2)**2 + y**2 + z",
        "g = x + weight * y**2 / 9 - 4 * z",
    ]
    problem.model.add_subsystem("m", om.ExecComp(formulas, weight=weight, do_coloring=False), promotes=["*"])
    for name in "xyz":
        problem.model.add_design_var(name, lower=-3.0, upper=3.0)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    problem.model.add_constraint("g", upper=limit)
    problem.model.add_constraint("cut", upper=cut or 100.0)
    problem.driver = quiet_driver(num_points=2 if cut else 7)
    return problem.setup()


def test_both_agree_with_fronts_computed_again():
    problem = curved()
    front = solve(problem)
    prices, rates = front.shadow_prices("f2")["g"], problem.driver.sensitivities("f2", ["weight"])["weight"]

    def change(row, name, value, step=0.02):
        """The front is cut off at the row's f1, so that its end is the point to compare."""
        high, low = (
            solve(curved(cut=front["f1"][row], **{name: value + sign * step}))["f2"].min() for sign in (1, -1)
        )
        return (high - low) / (2 * step)

    for row in (1, 2, 5):
        assert_allclose(prices[row], change(row, "limit", 1.0), rtol=0.01, atol=1e-4)
        # Objectives are flat at an optimum, so a design is only as exact as the root of their accuracy.
        assert_allclose(rates[row], change(row, "weight", 1.5), rtol=2 * np.sqrt(front.accuracy[row]))
    assert prices[1] < 0 == prices[5]


def test_what_sensitivities_refuse():
    problem = bar()
    with pytest.raises(RuntimeError, match="no front yet"):
        problem.driver.sensitivities("mass", ["density"])
    problem.run_driver()
    for objective, inputs, words in [
        ("gap", ["density"], "not a scalar objective"),
        ("mass", ["densty"], "no input 'densty'. Did you mean 'density'"),
        ("mass", ["reach"], "computed by the model"),
        ("mass", ["area"], "shadow_prices"),
        ("mass", [], "name the inputs"),
    ]:
        with pytest.raises(ValueError, match=words):
            problem.driver.sensitivities(objective, inputs)
    problem.set_val("density", 6.0)
    with pytest.raises(ValueError, match="different problem.*density"):
        problem.driver.sensitivities("mass", ["density"])


@pytest.mark.parametrize("count", [9, 25, 45])
@pytest.mark.parametrize("size", [4, 11])
def test_prices_are_true_where_limits_let_go_along_the_front(size, count):
    """Each bar's area goes as the root of its load, until its stress limit holds it."""
    rng = np.random.default_rng(size)
    loads, floors = rng.uniform(1, 4, size), rng.uniform(1.1, 2.5, size)

    def formula(x):
        return {"f1": x.sum(), "f2": (loads / x).sum(), "g": floors / x}

    bars = Study(formula, (3.0,) * size, {"lower": 0.5, "upper": 9.0}, None, (), (), {"g": {"upper": 1.0}})
    front = solve(build(bars, num_points=count))
    assert front.success, front.message
    factors = np.geomspace(0.3, 10, 20001)
    areas = np.clip(np.outer(factors, np.sqrt(loads)), floors, 9.0)
    for row in range(1, count - 1):
        nearest = np.abs(areas.sum(axis=1) - front["f1"][row]).argmin()
        # Easing a limit by δ takes floor · δ off that area, which the free bars put to better use.
        true = np.minimum(floors * (loads / floors**2 - factors[nearest] ** -2), 0.0)
        prices = front.shadow_prices("f2")["g"][row]
        room = 0.05 * np.maximum(np.abs(true), max(0.1 * np.abs(true).max(), 0.02 * np.ptp(front["f2"])))
        assert (np.abs(prices - true) <= room).all(), (row, prices, true)
        assert (front["g"][row][prices != 0] > 0.995).all()
