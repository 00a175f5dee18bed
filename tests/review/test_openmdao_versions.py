"""A stock driver's case file gives the same front whichever OpenMDAO wrote it.

Running this module writes a sample for the OpenMDAO that is installed.
"""

from pathlib import Path

import numpy as np
import openmdao
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose

from openmdao_pp import read_front

DATA = Path(__file__).parents[1] / "data"


def sweep():
    """Every kind of scaling, on bounds that leave x from 50 to 150 cm."""
    problem = om.Problem(reports=False)
    model = problem.model
    formulas = om.ExecComp(
        [
            "f1 = sum(x**2)",
            "f2 = -sum((x - 2)**2)",
            "length = x[0] + x[1]",
            "heat = 300 + 10 * x[0]",
            "density = 1e20 * x[0]",
            "balance = x[0] - x[1] + 1",
            "table = outer(x, x)",
        ],
        x={"val": np.ones(2), "units": "m"},
        length={"units": "m"},
        heat={"units": "degK"},
        table={"shape": (2, 2)},
    )
    model.add_subsystem("formulas", formulas, promotes=["*"])
    model.add_design_var("x", lower=0, upper=300, units="cm", ref=200, ref0=10)
    model.add_objective("f1")
    model.add_objective("f2", ref=-4)
    model.add_constraint("length", lower=1000, units="mm", scaler=-1e-3, adder=5)
    model.add_constraint("heat", upper=46.85, units="degC", ref=100, ref0=20)
    model.add_constraint("density", lower=-1e30, upper=1.6e20, ref=3e20)
    model.add_constraint("balance", equals=1, ref=4)
    model.add_constraint(
        "table", indices=om.slicer[1:, :], upper=np.array([50.0, 60]), scaler=np.array([1e3, 1e-3])
    )
    return problem


def write(path):
    problem = sweep()
    samples = [{"x": {"val": np.full(2, x)}} for x in (0.25, 0.5, 1.0, 1.5, 1.75, 2.5)]
    problem.driver = om.AnalysisDriver(samples)
    problem.driver.add_recorder(om.SqliteRecorder(path, record_viewer_data=False))
    problem.setup().run_driver()
    problem.cleanup()
    return path


@pytest.mark.parametrize("version", ["3.38.0", "3.45.1", "installed"])
def test_bounds_are_physical(version, tmp_path):
    front = read_front(
        write(tmp_path / "sweep.sql") if version == "installed" else DATA / f"sweep_{version}.sql"
    )
    assert [objective.sense for objective in front.objectives] == ["min", "max"]
    assert_allclose(front["x"][:, 0], [50, 100, 150])
    assert_allclose(front["heat"], [31.85, 36.85, 41.85])
    assert front.active == (("length", "balance"), ("balance",), ("balance",))
    expected = {
        "x": [[0, 0], [300, 300]],
        "length": [[1000], [None]],
        "heat": [[None], [46.85]],
        "density": [[None], [1.6e20]],
        "balance": [[1], [1]],
        "table": [[None, None], [50, 60]],
    }
    found = {
        item.name: [side or [None] * item.size for side in (item.lower, item.upper)]
        for item in front.variables
    }
    for name, bounds in expected.items():
        assert_allclose(np.array(found[name], float), np.array(bounds, float), rtol=1e-13)

    problem = sweep().setup()
    front.load(2, problem)
    assert_allclose(problem["length"], 3)


if __name__ == "__main__":
    write(DATA / f"sweep_{openmdao.__version__}.sql")
