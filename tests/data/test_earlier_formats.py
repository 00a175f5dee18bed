"""Files in format 1, which every later release must still open.

Running this module writes a pair in the present format. Do that when a format changes, and keep the old pair.
"""

import shutil
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, assert_on_front, declare, solve

from openmdao_pp import SmallerIsBetter, read_front, records
from openmdao_pp.runtime import checkpoint

HERE = Path(__file__).parent


def study(**options):
    """A circle with units and a preference, whose second analysis fails."""
    problem = declare(CIRCLE, units={"x": "m", "f1": "kg", "f2": "s"}, num_points=5, **options)
    problem.driver.set_preference("f1", SmallerIsBetter([0.2, 0.4, 0.6, 0.8, 1.2]))
    formula = problem.model.formula
    formula.on_compute = lambda x, outputs: formula.analyses == 2 and outputs["f2"].fill(np.nan)
    return problem


def test_the_case_file():
    front = read_front(HERE / "front_1.sql", "first")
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
    assert front.failures[0].reason == "NaN or infinity in 'f2'"
    assert front.finished and front.checks == ()
    with pytest.raises(ValueError, match="holds no shadow prices"):
        front.shadow_prices("f1")

    problem = study().setup()
    front.load(2, problem)
    assert problem["g"] == pytest.approx(1.0)


def test_the_checkpoint():
    problem = study(checkpoint=shutil.copy(HERE / "checkpoint_1.db", "."), resume=True)
    problem.model.formula.on_compute = lambda *_: None  # the one failure is the stored run's
    front = solve(problem.setup())
    assert_on_front(front, CIRCLE, 5)
    np.testing.assert_array_equal(front["x"], read_front(HERE / "front_1.sql")["x"])
    # Its points were never audited. Besides that, one analysis checks the model and one leaves it run.
    assert {item.kind for item in front.subproblems} <= {"check", "audit"}
    assert front.analyses <= 2 + sum(item.analyses for item in front.subproblems) <= 6
    assert len(front.failures) == 1


if __name__ == "__main__":
    problem = study(checkpoint=f"checkpoint_{checkpoint.FORMAT}.db")
    problem.driver.add_recorder(om.SqliteRecorder(f"./front_{records.FORMAT}.sql", record_viewer_data=False))
    problem.setup().run_driver(case_prefix="first")
    problem.cleanup()
