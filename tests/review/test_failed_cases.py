"""Drivers that record a failed analysis as a success: it is left out or named, and no sound case is lost."""

import itertools
import re
from contextlib import suppress

import numpy as np
import openmdao.api as om
import pytest

from openmdao_pp import read_front

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OMDeprecationWarning")


class Formulas(om.ExplicitComponent):
    """Fails before its last output."""

    def __init__(self, formulas, fails=None):
        super().__init__()
        self.formulas, self.fails, self.failures = formulas, fails, 0

    def setup(self):
        self.add_input("x", 2.0)
        self.add_input("y", 1.0)
        for name in self.formulas:
            self.add_output(name, 0.25)

    def compute(self, inputs, outputs):
        x, y = inputs["x"][0], inputs["y"][0]
        for name, formula in self.formulas.items():
            if name == "f2" and self.fails and self.fails(x):
                self.failures += 1
                raise om.AnalysisError("no mesh")
            outputs[name] = formula(x, y)


def run(path, driver, f1, f2, fails=None, together=False):
    problem = om.Problem(reports=False)
    if not together:
        problem.model.add_subsystem("mass", Formulas({"f1": f1}), promotes=["*"])
    last = Formulas({"f1": f1, "f2": f2} if together else {"f2": f2}, fails)
    problem.model.add_subsystem("flow", last, promotes=["*"])
    problem.model.add_design_var("x", lower=-2, upper=3)
    problem.model.add_design_var("y", lower=-2, upper=2)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    problem.driver = driver
    driver.add_recorder(om.SqliteRecorder(path))
    with suppress(om.AnalysisError):  # a search ends by running its best design, which may fail
        problem.setup().run_driver()
    problem.cleanup()
    return read_front(path, 0), last.failures


def lattice(x_fastest=False):
    pairs = list(itertools.product(np.linspace(-2, 3, 11), np.linspace(-2, 2, 5)))
    pairs.sort(key=lambda pair: pair[::-1] if x_fastest else pair)
    return om.DOEDriver([[("x", x), ("y", y)] for x, y in pairs])


DRIVERS = {
    "random": lambda: om.DOEDriver(om.UniformGenerator(num_samples=60, seed=1)),
    "lattice": lattice,
    "turned lattice": lambda: lattice(True),
    "genetic": lambda: om.SimpleGADriver(max_gen=4, pop_size=12, bits={"x": 8, "y": 8}, compute_pareto=True),
    "evolution": lambda: om.DifferentialEvolutionDriver(max_gen=4, pop_size=12),
}


def near(x, y):
    return x * x + y * y


def far(x, y):
    return (x - 1) ** 2 + y * y


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("driver", ["random", "genetic", "evolution"])
def test_a_failed_analysis_is_no_point(tmp_path, monkeypatch, driver, together):
    if driver in ("genetic", "evolution"):
        pytest.importorskip("pydoe")
    for name in ("SimpleGADriver_seed", "DifferentialEvolutionDriver_seed"):
        monkeypatch.setenv(name, "1")
    front, failures = run(tmp_path / "f.sql", DRIVERS[driver](), near, far, lambda x: x < 0.5, together)
    assert len(front) and (front["x"] >= 0.5).all()
    assert len(front.failures) == failures and "kept its earlier value" in front.failures[0].reason


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("driver", ["random", "lattice", "turned lattice"])
@pytest.mark.parametrize(
    "f2",
    [far, lambda x, y: -x, lambda x, y: y, lambda x, y: max(far(x, y), 3.0)],
    ids=["smooth", "of x", "of y", "clipped"],
)
def test_a_response_may_stay_the_same_without_a_failure(tmp_path, driver, together, f2):
    front, _ = run(tmp_path / "f.sql", DRIVERS[driver](), near, f2, together=together)
    assert not front.failures and "does not record which analyses failed" in front.message


def test_a_driver_that_marks_its_failures_is_believed(tmp_path):
    driver = om.AnalysisDriver([{"x": {"val": x}, "y": {"val": 0.0}} for x in (1.0, 0.7, 0.6, 0.2)])
    front, _ = run(tmp_path / "f.sql", driver, near, lambda x, y: round(1 - x, 0) + 3, lambda x: x < 0.5)
    assert front["x"].tolist() == [0.6] and "1 failed" in front.message


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("x_fastest", [False, True])
def test_on_a_lattice_a_failure_looks_like_a_plateau_and_is_named(tmp_path, x_fastest, together):
    front, _ = run(tmp_path / "f.sql", lattice(x_fastest), near, far, lambda x: x < 0.5, together)
    named = re.findall(r"(\d+) \(case \d+\)", front.message)
    assert named and list(map(int, named)) == np.flatnonzero(front["x"] < 0.5).tolist()
    assert "'f2' kept its earlier value at point" in front.message


def test_a_first_case_with_the_initial_value_is_named(tmp_path):
    driver = om.DOEDriver([[("x", x), ("y", 0.0)] for x in (0.1, 0.7, 0.9)])
    front, _ = run(tmp_path / "f.sql", driver, near, far, lambda x: x < 0.5)
    assert "at point 0 (case 0)." in front.message


SCATTERED = np.random.default_rng(3).uniform(-1.9, 1.9, (20, 2))
COINCIDENCES = {
    "a factorial": ([(x, y) for y in (0.1, 0.7) for x in (-1.5, -0.5, 0.5, 1.5)], near),
    "mirrored pairs": ([sign * row for row in SCATTERED for sign in (1, -1)], near),
    "swapped pairs": ([row[::way] for row in SCATTERED for way in (1, -1)], near),
    "a dead band": ([(t, t / 3) for t in np.linspace(-2, 3, 30)], lambda x, y: np.pi + x - np.clip(x, 0, 1)),
    "a floor": (
        np.vstack([SCATTERED + [1, 0], [(-1.8, 0.3), (-1.5, -1.1)]]),
        lambda x, y: max(x, -np.pi / 3),
    ),
    "steps": (SCATTERED, lambda x, y: np.pi * np.ceil(x)),
}


@pytest.mark.parametrize("name", COINCIDENCES)
def test_a_coincidence_costs_no_sound_case(tmp_path, name):
    designs, f2 = COINCIDENCES[name]
    driver = om.DOEDriver([[("x", x), ("y", y)] for x, y in designs])
    front, _ = run(tmp_path / "f.sql", driver, far, f2)
    values = np.array([(far(x, y), f2(x, y)) for x, y in designs])
    best = [row for row in values if not ((values <= row).all(axis=1) & (values < row).any(axis=1)).any()]
    assert not front.failures
    np.testing.assert_allclose(front.objective_values, np.unique(best, axis=0))
