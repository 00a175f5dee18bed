"""The user's parameters: never replaced, and noticed when they change between runs."""

import sqlite3
import threading
from collections import OrderedDict
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, assert_on_front, declare, record, solve
from scipy.interpolate import CubicSpline

from openmdao_pp import read_front
from openmdao_pp.runtime.model import variables
from openmdao_pp.runtime.model.digests import content_digest
from openmdao_pp.runtime.storage import checkpoint, identity


class Material:
    def __init__(self, density):
        self.density, self.lock, self.itself = density, threading.Lock(), self


@dataclass(slots=True)
class Ply:
    angle: float


KINDS = {
    "dict": lambda v: {"a": 1, "b": {"c": v}},
    "ordered dict": lambda v: OrderedDict(a=v),
    "long array": lambda v: np.where(np.arange(5000) == 2500, v, 0.0),
    "last digits": lambda v: np.array([1 + 1e-13 * v]),
    "objects": lambda v: [Material(v)],
    "array of objects": lambda v: np.array([Material(v)]),
    "slots": Ply,
    "set": lambda v: {"steel", v},
    "path": lambda v: Path(f"mesh{v}"),
    "closure": lambda v: lambda x: v * x,
    "spline": lambda v: CubicSpline([0, 1, 2], [0, v, 0]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_digest_goes_by_content(kind):
    first, same, other = (KINDS[kind](value) for value in (1.0, 1.0, 2.0))
    assert content_digest(first) == content_digest(same) != content_digest(other)


def test_a_digest_ignores_the_order_of_a_dict():
    assert content_digest({"a": 1, "b": 2}) == content_digest({"b": 2, "a": 1})


class Reader(om.ExplicitComponent):
    """Takes the discrete `data`, hands it on, and keeps the last f1 in a list that is a discrete output."""

    def setup(self):
        self.log, self.seen = [], []
        self.add_input("f1")
        self.add_discrete_input("data", None)
        self.add_discrete_output("handed_on", None)
        self.add_discrete_output("log", self.log)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        self.seen.append(discrete_inputs["data"])
        self.log[:] = inputs["f1"].tolist()
        discrete_outputs["handed_on"] = discrete_inputs["data"]


def job(data, declarations=None, **options):
    options = {"checkpoint": "run.db", "resume": True, "num_points": 3, **options}
    problem = declare(CIRCLE, declarations, problem=om.Problem(group_by_pre_opt_post=False), **options)
    problem.model.add_subsystem("reader", Reader(), promotes=["*"])
    problem.setup()["data"] = data
    return problem


@pytest.mark.parametrize("kind", ["dict", "objects"])
def test_discrete_values_stay_the_objects_that_they_were(kind):
    problem = job(data := KINDS[kind](1.0))
    problem.driver.recording_options["includes"] = ["log"]
    path = record(problem)
    front, reader = solve(problem), problem.model.reader
    assert all(seen is data for seen in reader.seen)
    assert problem["handed_on"] is data
    assert problem["log"] is reader.log
    assert reader.log == [front["f1"][1]]
    cases = om.CaseReader(path).get_cases("driver")
    np.testing.assert_array_equal(np.ravel([case["log"] for case in cases]), front["f1"])


@pytest.mark.parametrize("kind", ["dict", "long array", "objects"])
def test_resuming_tells_a_changed_parameter_from_an_equal_one(kind):
    solve(job(KINDS[kind](1.0)))
    assert_on_front(solve(job(KINDS[kind](1.0))), CIRCLE, 3)
    with pytest.raises(ValueError, match="different problem.*parameter 'reader.data'"):
        solve(job(KINDS[kind](2.0)))


def test_a_parameter_that_the_model_keeps_a_cache_in():
    problem = job(data := {})
    problem.model.formula.on_compute = lambda x, _: data.update({x.tobytes(): True})
    solve(problem)
    assert_on_front(problem.driver.refine(5), CIRCLE, 5)
    assert not solve(job({}, num_points=5)).gradients
    data["rate"] = 2.0
    with pytest.raises(ValueError, match="different problem"):
        problem.driver.refine()


def format_of(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def write_in_format_1(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", 1)
        patch.setattr(variables, "NO_BOUND", 1e20)
        patch.setattr(identity, "identify", identity.identify_in_format_1)
        return solve(problem)


@pytest.mark.parametrize("declarations", [{}, {"g": {"lower": -1e20}}], ids=["discrete", "wide bound"])
def test_a_checkpoint_of_format_1_is_resumed_and_brought_up_to_date(declarations):
    first = write_in_format_1(job({"rate": 1.0}, declarations, num_points=7))
    before = Path("run.db").read_bytes()
    with pytest.raises(ValueError, match="different problem"):
        solve(job("text", declarations))
    for _ in range(2):
        front = solve(job({"rate": 1.0}, declarations, num_points=7))
        assert_on_front(front, CIRCLE, 7)
        assert front.gradients < first.gradients / 3
    assert format_of("run.db") == checkpoint.FORMAT
    assert Path("run.db.1").read_bytes() == before
    with pytest.raises(ValueError, match="different problem"):
        solve(job({"rate": 2.0}, declarations))


def test_points_of_format_1_that_break_a_wide_bound_are_dropped():
    def dense():
        study = replace(CIRCLE, formula=lambda x: {**CIRCLE.formula(x), "density": 4e20 * x[0]})
        problem = declare(study, checkpoint="run.db", resume=True)
        problem.model.add_constraint("density", upper=2e20)
        return problem.setup()

    assert write_in_format_1(dense())["f1"].max() > 0.9
    front = solve(dense())
    assert len(front) == 7
    assert front["f1"].max() == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("grouped, change", [(True, 10.0), (False, 10.0), (True, 1.00001)])
def test_a_resumed_run_records_the_outputs_of_the_present_model(grouped, change):
    def attempt(rate, count):
        problem = om.Problem(group_by_pre_opt_post=grouped)
        problem.model.add_subsystem("tariff", om.ExecComp([f"rate = {rate} * u", "shift = 0 * u"]), ["*"])
        declare(CIRCLE, problem=problem, checkpoint="run.db", resume=True, num_points=count)
        problem.model.add_subsystem("bill", om.ExecComp("cost = rate * (1 + f1)"), promotes=["*"])
        problem.driver.recording_options["includes"] = ["*"]
        path = record(problem)
        solve(problem.setup())
        assert problem.driver.front.analyses == problem.model.formula.analyses
        front = read_front(path)
        np.testing.assert_allclose(front["cost"], rate * (1 + front["f1"]), rtol=1e-12)

    attempt(1.0, 4)
    for _ in range(2):
        attempt(change, 7)


def test_refining_after_a_setup_that_added_a_variable():
    class Extras(om.Group):
        formulas = ["once = f1"]

        def setup(self):
            self.add_subsystem("later", om.ExecComp(self.formulas), promotes=["*"])

    problem = declare(CIRCLE, num_points=3)
    extras = problem.model.add_subsystem("extras", Extras(), promotes=["*"])
    solve(problem.setup())
    extras.formulas = ["once = f1", "twice = 2 * f1"]
    front = problem.setup().driver.refine(5)
    assert_on_front(front, CIRCLE, 5)
    assert problem["twice"] == 2 * front["f1"][2]
