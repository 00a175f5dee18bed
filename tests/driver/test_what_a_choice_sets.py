"""A choice sets what `set_val` would and nothing else, and has a sparsity and a case of its own."""

import numpy as np
import openmdao.api as om
import pytest
from problems import quiet_driver, record, solve

SIZE = 4
SHAPES = {name: np.full(SIZE, 0.5) for name in ("main", "spare", "thrust")}


class Boosters(om.ExplicitComponent):
    """The spare engines give thrust only if they are `lit`. Then thrust is crossed over, too."""

    def setup(self):
        self.add_input("main", SHAPES["main"])
        self.add_input("spare", SHAPES["spare"])
        self.add_input("lit", 0.0)
        self.add_output("thrust", SHAPES["thrust"])
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        outputs["thrust"] = inputs["main"] + (inputs["lit"].real > 0.5) * inputs["spare"][::-1]


def formula():
    return om.ExecComp("thrust = main + maximum(2 * lit - 1, 0) * spare[::-1]", lit=0.0, **SHAPES)


def declared():
    (component := Boosters()).declare_coloring(method="cs", show_summary=False)
    return component


def in_a_submodel(**options):
    inner = om.Problem()
    inner.model.add_subsystem("boosters", formula(), promotes=["*"])
    return om.SubmodelComp(inner, inputs=["main", "spare", "lit"], outputs=["thrust"], **options)


def rocket(boosters, **options):
    """Lit, the two sets share the load, which halves the fuel: it is then (2 - sqrt(lack))² / 2."""
    problem = om.Problem(driver=quiet_driver(num_points=5, **options))
    model = problem.model
    model.add_subsystem("boosters", boosters, promotes=["*"])
    sums = ["fuel = sum(main**2 + spare**2)", "lack = sum((thrust - 1)**2)"]
    model.add_subsystem("sums", om.ExecComp(sums, **SHAPES), promotes=["*"])
    for name in ("main", "spare"):
        model.add_design_var(name, lower=0, upper=1)
    model.add_objective("fuel")
    model.add_objective("lack")
    model.add_constraint("thrust", upper=3)
    problem.driver.set_choices("lit", [0.0, 1.0])
    return problem


def assert_is_lit(front):
    assert front.success, front.message
    np.testing.assert_allclose(front["fuel"], (2 - np.sqrt(front["lack"])) ** 2 / 2, atol=0.02)
    assert front["fuel"].max() > 1.9


@pytest.mark.parametrize("boosters", [formula, declared, in_a_submodel])
@pytest.mark.parametrize("is_known", [False, True], ids=["new", "coloured before the run"])
def test_no_colouring_of_partials_serves_another_choice(boosters, is_known):
    problem = rocket(boosters())
    problem.driver.declare_coloring(show_summary=False)
    problem.setup(force_alloc_complex=True)
    if is_known:
        problem.run_model()
        problem.compute_totals()
    assert_is_lit(solve(problem))
    assert problem["lit"] == 1
    slopes = problem.compute_totals("thrust", "spare", return_format="array")
    np.testing.assert_allclose(slopes, np.eye(SIZE)[::-1], atol=1e-9)


def test_nor_does_a_fixed_colouring_of_the_totals():
    problem = rocket(formula())
    unlit = rocket(formula()).setup()
    unlit.run_model()
    problem.driver.use_fixed_coloring(
        unlit.get_total_coloring(of=["fuel", "lack", "thrust"], run_model=False)
    )
    assert_is_lit(solve(problem.setup()))


class Wiring(om.ExplicitComponent):
    """Only two elements matter to the objectives, and the choice says which."""

    def setup(self):
        self.runs = 0
        self.add_input("x", np.full(6, 0.4))
        self.add_input("scale", 1.0)
        self.add_discrete_input("first", 0)
        self.add_output("f1")
        self.add_output("f2")
        self.add_output("squares", np.zeros(6))

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        self.runs += 1
        first = discrete_inputs["first"]
        along, across = inputs["x"][first : first + 2]
        outputs["f1"] = inputs["scale"] * (along**2 + across**2) * (4 if first else 1)
        outputs["f2"] = ((along - 1) ** 2 + across**2) / (4 if first else 1)
        outputs["squares"] = inputs["x"] ** 2


def wired(owner, form="forward", **options):
    problem = om.Problem(driver=quiet_driver(**options))
    model = problem.model
    model.add_subsystem("wiring", Wiring(), promotes=["*"])
    model.add_design_var("x", lower=-1, upper=2)
    model.add_objective("f1")
    model.add_objective("f2")
    model.add_constraint("squares", upper=5)
    model.approx_totals(form=form)
    getattr(problem, owner).declare_coloring(show_summary=False)
    return problem


@pytest.mark.parametrize("owner", ["driver", "model"])
def test_coloured_differences_are_coloured_for_each_choice(owner):
    problem = wired(owner, num_points=11)
    problem.driver.set_choices("first", [0, 3])
    front = solve(problem.setup())
    assert front.success and set(front["first"]) == {0, 3}, front.message
    ratio = np.where(front["first"], 4, 1)
    np.testing.assert_allclose(np.sqrt(front["f1"] / ratio) + np.sqrt(front["f2"] * ratio), 1, atol=5e-3)
    assert front.analyses == problem.model.wiring.runs


@pytest.mark.parametrize("owner", ["driver", "model"])
@pytest.mark.parametrize("form", ["forward", "central"])
def test_every_run_for_a_colouring_is_counted_and_budgeted(owner, form):
    for budget in (*range(12, 60, 4), None):
        problem = wired(owner, form, max_evals=budget).setup()
        front = solve(problem)
        assert problem.model.wiring.runs == front.analyses <= (budget or np.inf)
    assert front.success


@pytest.mark.parametrize("owner", ["driver", "model"])
def test_a_second_look_under_coloured_differences(owner):
    problem = wired(owner).setup()
    front, driver = solve(problem), problem.driver
    np.testing.assert_allclose(
        driver.sensitivities("f1", "scale")["scale"][1:-1], front["f1"][1:-1], rtol=0.02
    )
    assert driver.solve_for("f1", {"f2": (None, 0.25)})["f1"] == pytest.approx(0.25, abs=1e-3)
    runs = problem.model.wiring.runs
    finer = driver.refine(13)
    assert finer.success and finer.analyses == problem.model.wiring.runs - runs


def test_a_sparsity_that_setup_declared_is_refused():
    with pytest.raises(ValueError, match="a choice feeds 'boosters'.*Turn that colouring off"):
        rocket(in_a_submodel(do_coloring=True)).setup().run_driver()


class Laminate(om.ExplicitComponent):
    """Plies of the first kind only add mass, and those of the last only stiffen."""

    def __init__(self, plies):
        super().__init__()
        self.plies, self.seen = plies, []

    def setup(self):
        self.add_input("width", 1.5)
        self.add_discrete_input("plies", self.plies)
        self.add_output("mass")
        self.add_output("sag")
        self.declare_partials("*", "width", method="cs")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        self.seen.append(plies := discrete_inputs["plies"])
        outputs["mass"] = inputs["width"] * (1 + np.ravel(plies)[0])
        outputs["sag"] = 1 / inputs["width"] / (1 + np.ravel(plies)[-1])


def laminate(plies):
    problem = om.Problem(driver=quiet_driver(num_points=5))
    problem.model.add_subsystem("laminate", Laminate(plies), promotes=["*"])
    problem.model.add_design_var("width", lower=1, upper=2)
    problem.model.add_objective("mass")
    problem.model.add_objective("sag")
    return problem


@pytest.mark.parametrize(
    "plies, bounds, best",
    [
        (np.array([1, 1]), {"lower": 0, "upper": 2}, [0, 2]),
        (np.array([2, 1]), {"lower": np.array([1, 0]), "upper": np.array([2, 3])}, [1, 3]),
        (np.array([1, 5, 1]), {"lower": 0, "upper": 2, "indices": [0, 2]}, [0, 5, 2]),
        (np.array([[1], [1]]), {"lower": 0, "upper": 1}, [[0], [1]]),
    ],
    ids=["one range", "a range each", "some elements", "a column"],
)
def test_each_element_of_a_discrete_design_variable_ranges_on_its_own(plies, bounds, best):
    problem = laminate(plies)
    problem.model.add_design_var("plies", **bounds)
    front = solve(problem.setup())
    assert front.success, front.message
    np.testing.assert_array_equal(problem["plies"], best)
    np.testing.assert_allclose(front["mass"] * front["sag"], (1 + np.min(best)) / (1 + np.ravel(best)[-1]))
    assert {(seen.shape, seen.dtype) for seen in problem.model.laminate.seen} == {(plies.shape, plies.dtype)}


def test_a_discrete_array_with_too_many_values_is_refused_at_once():
    problem = laminate(np.ones(30, int))
    problem.model.add_design_var("plies", lower=0, upper=9)
    with pytest.raises(ValueError, match=f"{10**30} combinations"):
        problem.setup().run_driver()


def test_a_model_that_changes_its_choice_in_place_gets_it_whole_each_time():
    class Consuming(Laminate):
        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            super().compute(inputs, outputs, discrete_inputs, discrete_outputs)
            discrete_inputs["plies"].insert(1, 7)

    problem = laminate([0, 1])
    problem.model.laminate.__class__ = Consuming
    problem.driver.set_choices("plies", layups := [[0, 1], [0, 2]])
    np.testing.assert_allclose(np.prod(solve(problem.setup()).objective_values, axis=1), 1 / 3)
    assert layups == [[0, 1], [0, 2]]


def plate(**declaration):
    """The sizes are a width, a gauge and a density. The gauge is in mm, and its source in cm."""
    problem = om.Problem(driver=quiet_driver(checkpoint="run.db", resume=True))
    model = problem.model
    model.add_subsystem("given", om.IndepVarComp("sizes", [2.0, 0.1, 1.0], units="cm"), promotes=["*"])
    formulas = om.ExecComp(
        ["mass = density * width * gauge", "sag = 1 / (width * gauge**2)"],
        width={"units": "cm"},
        gauge={"units": "mm"},
        density={"units": "cm"},
    )
    skin = model.add_subsystem("skin", om.Group(), promotes=["mass", "sag"])
    skin.add_subsystem("formulas", formulas, promotes=["*"])
    for index, name in enumerate(("width", "gauge", "density")):
        model.connect("sizes", f"skin.{name}", src_indices=[index])
    model.add_design_var("sizes", lower=1, upper=4, **declaration)
    model.add_objective("mass")
    model.add_objective("sag")
    return problem


@pytest.mark.parametrize("name", ["skin.gauge", "skin.formulas.gauge"])
@pytest.mark.parametrize("densities", [None, [1.0, 2.0]])
def test_a_choice_of_one_element_in_other_units(name, densities):
    problem = plate(indices=[0])
    problem.driver.set_choices(name, [1.0, 3.0])
    problem.driver.set_choices("skin.density", densities)
    front = solve(problem.setup())
    assert front.success, front.message
    np.testing.assert_allclose([front["mass"].min(), front["mass"].max()], [1, 12], atol=1e-3)
    np.testing.assert_allclose(front["mass"], front["sizes"].ravel() * front.get_val(name, "mm"))
    front.load(-1, other := plate(indices=[0]).setup())
    np.testing.assert_allclose(other["sizes"], [4, 0.3, 1], atol=1e-3)
    front.load(0, other)
    np.testing.assert_allclose(other["sizes"], [1, 0.1, 1], atol=1e-3)


def test_the_other_elements_stay_parameters():
    def job(density):
        problem = plate(indices=[0])
        problem.driver.set_choices("skin.gauge", [1.0, 3.0])
        problem.setup()["sizes"] = [2.0, 0.1, density]
        return solve(problem)

    job(1.0)
    with pytest.raises(ValueError, match="different problem.*sizes"):
        job(1.5)


def test_a_choice_within_a_design_variable_is_refused_with_the_remedy():
    problem = plate(indices=[0, 1])
    problem.driver.set_choices("skin.gauge", [1.0, 3.0])
    with pytest.raises(ValueError, match=r"only some elements.*'sizes'.*indices=\[0\]"):
        problem.setup().run_driver()


class Alloy(om.ExplicitComponent):
    def setup(self):
        self.add_input("area", 2.0)
        self.add_input("coat", 0.0)
        self.add_discrete_input("alloy", "soft")
        self.add_output("mass")
        self.add_output("sag")
        self.declare_partials("*", "area", method="cs")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        density, stiffness = {"soft": (1, 1), "hard": (4, 5)}[discrete_inputs["alloy"]]
        outputs["mass"] = density * inputs["area"] + inputs["coat"]
        outputs["sag"] = 1 / (stiffness * inputs["area"] * (1 + 9 * inputs["coat"]))


def alloyed(has_source):
    problem = om.Problem(driver=quiet_driver(num_points=9))
    if has_source:
        given = problem.model.add_subsystem("given", om.IndepVarComp(), promotes=["*"])
        given.add_discrete_output("alloy", "soft")
    problem.model.add_subsystem("bar", Alloy(), promotes=["*"])
    problem.model.add_design_var("area", lower=1, upper=4)
    problem.model.add_objective("mass")
    problem.model.add_objective("sag")
    return problem


@pytest.mark.parametrize("has_source", [False, True])
@pytest.mark.parametrize("includes", [[], ["*"]])
def test_a_recorded_case_is_the_whole_design(has_source, includes):
    problem = alloyed(has_source)
    problem.driver.set_choices("alloy", ["soft", "hard"])
    problem.driver.set_choices("coat", [0.0, 0.1])
    problem.driver.recording_options["includes"] = includes
    path = record(problem)
    front = solve(problem.setup())
    assert set(front["alloy"]) == {"soft", "hard"}
    other = alloyed(has_source).setup()
    for case, alloy in zip(om.CaseReader(path).get_cases("driver"), front["alloy"], strict=True):
        assert not includes or case.inputs["bar.alloy"] == alloy
        other.load_case(case)
        other.run_model()
        np.testing.assert_allclose([other["mass"], other["sag"]], [case["mass"], case["sag"]])
