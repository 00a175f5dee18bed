"""Going on from earlier work never returns a value that the model no longer gives."""

import numpy as np
import openmdao.api as om
import pytest
from problems import quiet_driver, solve

TOLLS = {}  # stands for a file that the model reads


def toll(x, at, size):
    """A bump of this size around `at`, and nothing elsewhere."""
    return size * max(1 - ((x - at) / 0.12) ** 2, 0, key=np.real) ** 3


class Road(om.ExplicitComponent):
    """The front is at 0 <= x <= 1."""

    def initialize(self):
        self.options.declare("tolls", {})
        self.options.declare("scratch", "a")

    def setup(self):
        self.add_input("x", 0.3)
        self.add_output("f1")
        self.add_output("f2")
        self.declare_partials("*", "x", method="cs")

    def compute(self, inputs, outputs):
        x = inputs["x"][0]
        outputs["f1"] = self.f1(x)
        outputs["f2"] = (x - 1) ** 2

    def f1(self, x):
        if TOLLS.get("closed") and x.real > 0.9:
            raise om.AnalysisError("the road is closed")
        return x**2 + sum(
            toll(x, *item) for item in {**TOLLS, **self.options["tolls"]}.items() if item[0] != "closed"
        )


class Rewritten(Road):
    def f1(self, x):
        return x**2 + toll(x, 0.25, 0.02)


@pytest.fixture(autouse=True)
def no_tolls():
    TOLLS.clear()


def job(road, **options):
    problem = om.Problem(driver=quiet_driver(num_points=9, checkpoint="run.db", resume=True, **options))
    problem.model.add_subsystem("road", road, promotes=["*"])
    problem.model.add_design_var("x", lower=-1, upper=2)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    return problem.setup()


def going_on(way, problem):
    if way == "resume":
        return solve(job(Road(**dict(problem.model.road.options.items()))))
    return (
        problem.driver.refine(11) if way == "refine" else problem.driver.solve_for("f2", {"f1": (None, 0.5)})
    )


WAYS = pytest.mark.parametrize("way", ["resume", "refine", "solve_for"])


@WAYS
def test_an_option_that_changes_neither_an_anchor_nor_the_middle(way):
    solve(problem := job(Road()))
    problem.model.road.options["tolls"] = {0.25: 0.02}
    with pytest.raises(ValueError, match="different problem: 'f1' is now.*the definition of 'road'"):
        going_on(way, problem)


@WAYS
@pytest.mark.parametrize(
    "change, words", [({0.0: 0.1}, "is now"), ({1.0: 0.1}, "is now"), ({"closed": 1}, "now fails")]
)
def test_a_hidden_change_at_an_anchor(way, change, words):
    solve(problem := job(Road()))
    TOLLS.update(change)
    with pytest.raises(ValueError, match=f"different problem.*{words}"):
        going_on(way, problem)


def test_a_component_that_was_rewritten():
    solve(job(Road()))
    with pytest.raises(ValueError, match="different problem.*the definition of 'road'"):
        solve(job(Rewritten()))


def test_a_formula_that_was_rewritten():
    formulas = ["f1 = x**2 + {} * maximum(0.01 - (x - 0.25)**2, 0)", "f2 = (x - 1)**2"]
    solve(job(om.ExecComp([text.format(0) for text in formulas])))
    with pytest.raises(ValueError, match="different problem.*the definition of 'road'"):
        solve(job(om.ExecComp([text.format(2) for text in formulas])))


def test_an_option_that_changes_nothing_keeps_the_work():
    first = solve(job(Road()))
    second, third = solve(job(Road(scratch="b"))), solve(job(Road(scratch="b")))
    np.testing.assert_array_equal(second["x"], first["x"])
    assert second.success and second.gradients < first.gradients / 2
    assert third.success and third.analyses == 3


@pytest.mark.parametrize("is_hidden", [False, True])
def test_a_slight_change_gives_the_new_values(is_hidden):
    solve(job(Road()))
    tolls = {0.25: 1e-4, 1.0: 1e-4}
    TOLLS.update(tolls if is_hidden else {})
    front = solve(problem := job(Road(tolls={} if is_hidden else tolls)))
    assert front.success, front.message
    np.testing.assert_allclose(front["f1"], [*map(problem.model.road.f1, front["x"])], rtol=0, atol=1e-14)


@pytest.mark.parametrize("budget", [{"max_evals": 2}, {"max_time": 1e-9}])
def test_points_that_could_not_be_checked_are_not_returned(budget):
    solve(job(Road()))
    TOLLS[0.5] = 0.1
    with pytest.raises(ValueError, match="could not be checked.*Allow 3 analyses"):
        solve(job(Road(), **budget))


def test_sensitivities_are_not_taken_of_another_model():
    problem = om.Problem(driver=quiet_driver())
    problem.model.add_subsystem("road", Road(), promotes=["*"])
    problem.model.add_subsystem("scaled", om.ExecComp("cost = rate * f1"), promotes=["*"])
    problem.model.add_design_var("x", lower=-1, upper=2)
    problem.model.add_objective("cost")
    problem.model.add_objective("f2")
    solve(problem.setup())
    problem.model.road.options["tolls"] = {0.25: 0.02}
    with pytest.raises(ValueError, match="differs in the definition of 'road'"):
        problem.driver.sensitivities("cost", "rate")
