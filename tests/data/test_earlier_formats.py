"""Files in formats 1 to 4, which every later release must still open.

Running this module writes a set in the present format. Do that when a format changes, and keep the old sets.
"""

import shutil
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from families import ELLIPSES, family
from problems import CIRCLE, assert_on_front, declare, solve

from openmdao_pp import SmallerIsBetter, read_front, records
from openmdao_pp.runtime.storage import checkpoint

HERE = Path(__file__).parent


def study(**options):
    """A circle with units and a preference, whose second analysis fails."""
    problem = declare(CIRCLE, units={"x": "m", "f1": "kg", "f2": "s"}, num_points=5, **options)
    problem.driver.set_preference("f1", SmallerIsBetter([0.2, 0.4, 0.6, 0.8, 1.2]))
    formula = problem.model.formula
    formula.on_compute = lambda x, outputs: formula.analyses == 2 and outputs["f2"].fill(np.nan)
    return problem


def resumed(name, **options):
    problem = study(checkpoint=shutil.copy(HERE / name, "."), resume=True, **options)
    problem.model.formula.on_compute = lambda *_: None  # the one failure is the stored run's
    return solve(problem.setup())


@pytest.mark.parametrize(
    "name",
    ["front_1.sql", "front_2.sql", "checkpoint_2.db", "front_3.sql", "checkpoint_3.db"]
    + ["front_1.json", "front_2.json", "front_3.json", "front_3_whole.json"]
    + ["front_4.sql", "checkpoint_4.db", "front_4_whole.json"],
)
def test_the_front(name):
    front = read_front(HERE / name, "first")
    assert_on_front(front, CIRCLE, 5)
    assert [(item.name, item.units) for item in front.objectives] == [("f1", "kg"), ("f2", "s")]
    np.testing.assert_array_equal(front["x"], front.objective_values)
    assert [ranges["f1"] for ranges in front.ranges][::2] == [
        "highly desirable",
        "desirable",
        "highly undesirable",
    ]
    assert front.tradeoffs[2, 0, 1] == pytest.approx(-1, rel=0.01)
    assert front.active[2] == ("g",)
    if name in ("front_1.json", "front_2.json", "front_3.json"):  # written before JSON held them
        assert front.failures == ()
    else:
        assert front.failures[0].reason == "NaN or infinity in 'f2'"
    assert front.finished
    if name.startswith("front_1."):
        assert front.checks == ()
        with pytest.raises(ValueError, match="holds no shadow prices"):
            front.shadow_prices("f1")
    else:
        assert {"optimality", "ends"} <= {check.name for check in front.checks if check.passed}
        assert front.shadow_prices("f1")["g"][2] == pytest.approx(-(0.5**0.5), rel=0.01)

    problem = study().setup()
    front.load(2, problem)
    assert problem["g"] == pytest.approx(1.0)
    assert_on_front(solve(study(starts=HERE / name).setup()), CIRCLE, 5)


def assert_nothing_is_solved_again(front):
    """The audit may look again, and another OpenMDAO or Python has each point analysed again."""
    assert {item.kind for item in front.subproblems} <= {"check", "audit"}


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_the_checkpoint(version):
    front = resumed(f"checkpoint_{version}.db")
    assert_on_front(front, CIRCLE, 5)
    np.testing.assert_array_equal(front["x"], read_front(HERE / f"front_{version}.sql")["x"])
    assert_nothing_is_solved_again(front)
    assert len(front.failures) == 1
    assert_on_front(read_front(f"checkpoint_{version}.db"), CIRCLE, 5)


@pytest.mark.parametrize("name", ["killed_2.db", "killed_3.db", "killed_4.db"])
def test_the_checkpoint_of_a_killed_run(name):
    so_far = read_front(HERE / name)
    assert not so_far.finished and len(so_far) == 3 and CIRCLE.distance(so_far.objective_values).max() < 1e-3
    front = resumed(name)
    assert_on_front(front, CIRCLE, 5)
    assert front.analyses < so_far.analyses and "anchor" not in {item.kind for item in front.subproblems}


def with_choices(**options):
    return family({kind: ELLIPSES[kind] for kind in ("oak", "ash", "bay")}, num_points=6, **options)


@pytest.mark.parametrize(
    "name", ["choices_3.sql", "choices_3.db", "choices_3.json", "choices_4.sql", "choices_4.db"]
)
def test_a_front_over_choices(name):
    front = read_front(HERE / name)
    assert front.success and front["kind"].tolist() == ["ash"] * 3 + ["bay"] * 3
    front.load(5, problem := with_choices().setup())
    np.testing.assert_allclose(problem["f"], front.objective_values[5])


def test_a_merged_front_that_was_exported_with_only_its_labels():
    front = read_front(HERE / "merged_3.json")
    assert front.sources == ("twin",) * 3 + ("triple",) * 2
    for row, engines, thrust in ((1, 2, 2.0), (4, 3, 4.5)):
        problem = om.Problem()
        problem.model.add_subsystem(
            "engines", om.IndepVarComp("thrust", np.zeros(engines), units="N"), promotes=["*"]
        )
        front.load(row, problem.setup())
        assert problem["thrust"].tolist() == [thrust] * engines
    front.report("front.html")
    front.export("again.json")
    assert read_front("again.json").sources == front.sources


@pytest.mark.parametrize("version", [3, 4])
def test_a_checkpoint_with_choices(version):
    path = shutil.copy(HERE / f"choices_{version}.db", ".")
    front = solve(with_choices(checkpoint=path, resume=True).setup())
    assert front.success
    assert_nothing_is_solved_again(front)
    np.testing.assert_array_equal(front["x"], read_front(HERE / f"choices_{version}.sql")["x"])


LAYUPS = [[0, 90], (45, True), np.array([[1, 2]], np.int32), {"core": (1.5, ["foam"])}]


def with_layups(**options):
    """A choice that the responses do not depend on."""
    problem = with_choices(**options)
    problem.model.add_subsystem("store", om.IndepVarComp(), promotes=["*"]).add_discrete_output(
        "layup", LAYUPS[1]
    )
    problem.driver.set_choices("layup", LAYUPS)
    return problem


@pytest.mark.parametrize("name", ["layups_4.sql", "layups_4.db", "layups_4.json"])
def test_choices_have_their_types(name):
    assert repr(read_front(HERE / name).choices[1].values) == repr(tuple(LAYUPS))


@pytest.mark.parametrize("version", [3, 4])
def test_a_checkpoint_with_choices_of_several_types(version):
    path = shutil.copy(HERE / f"layups_{version}.db", ".")
    assert read_front(path).choices[1].values[0] == [0, 90]
    front = solve(with_layups(checkpoint=path, resume=True).setup())
    assert front.success and "anchor" not in {item.kind for item in front.subproblems}
    assert repr(read_front(path).choices[1].values) == repr(tuple(LAYUPS))


if __name__ == "__main__":
    path = f"checkpoint_{checkpoint.FORMAT}.db"
    problem = study(checkpoint=path, starts=[{"x": [0.3, 0.35]}])
    # Between two analyses, the file is just as a kill would leave it.
    problem.model.formula.on_partials = lambda *_: (
        len(read_front(path)) == 3 and shutil.copy(path, f"killed_{checkpoint.FORMAT}.db")
    )
    problem.driver.add_recorder(om.SqliteRecorder(f"./front_{records.FORMAT}.sql", record_viewer_data=False))
    problem.setup().run_driver(case_prefix="first")
    problem.cleanup()
    problem.driver.front.export(f"front_{records.FORMAT}_whole.json")

    for build, name in ((with_choices, "choices"), (with_layups, "layups")):
        problem = build(checkpoint=f"{name}_{checkpoint.FORMAT}.db")
        problem.driver.add_recorder(
            om.SqliteRecorder(f"./{name}_{records.FORMAT}.sql", record_viewer_data=False)
        )
        problem.setup().run_driver()
        problem.cleanup()
    problem.driver.front.export(f"layups_{records.FORMAT}.json")
