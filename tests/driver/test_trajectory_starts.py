"""Starts and loaded points from dymos trajectories, on the same grid and on others."""

import json
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from problems import quiet_driver

from openmdao_pp import read_front
from openmdao_pp.runtime.model.variables import Variables, split

dm = pytest.importorskip("dymos")
pytestmark = pytest.mark.filterwarnings("ignore")
GRIDS = {
    "radau": lambda: dm.Radau(num_segments=3),
    "uneven": lambda: dm.Radau(num_segments=3, segment_ends=[-1, -0.7, 0, 1]),
    "apart": lambda: dm.Radau(num_segments=4, compressed=False),
    "lobatto": lambda: dm.GaussLobatto(num_segments=4),
    "birkhoff": lambda: dm.Birkhoff(num_nodes=7),
}


def cart(grid, driver, control=(1, -1), **control_options):
    def ode(num_nodes):
        shape = {"shape": (num_nodes,)}
        return om.ExecComp("rate = u**2", has_diag_partials=True, rate=shape, u=shape)

    problem = om.Problem(reports=False, driver=driver)
    phase = dm.Phase(ode_class=ode, transcription=GRIDS[grid]())
    problem.model.add_subsystem("traj", dm.Trajectory()).add_phase("go", phase)
    phase.set_time_options(fix_initial=True, duration_bounds=(1, 3), units=None)
    plain = {"fix_initial": True, "units": None, "shape": (1,)}
    phase.add_state("v", rate_source="u", fix_final=True, **plain)
    phase.add_state("effort", rate_source="rate", **plain)
    phase.add_control("u", units=None, shape=(1,), **control_options)
    phase.add_objective("effort", loc="final")
    phase.add_objective("time", loc="final")
    problem.setup()
    phase.set_time_val(0, 2)
    phase.set_state_val("v", [0, 1])
    phase.set_state_val("effort", [0, 5])
    phase.set_control_val("u", list(control))
    return problem


def matched(problem):
    """The starts that the driver takes, and the model's own, by name."""
    problem.final_setup()
    starts = split(Variables(problem.driver).design, problem.driver._match_starts())
    return starts, problem.driver.get_design_var_values()


def assert_on_the_same_lines(problem):
    starts, own = matched(problem)
    for name in ("states:v", "states:effort", "controls:u"):
        assert_allclose(starts[f"traj.go.{name}"][0], own[f"traj.go.{name}"].ravel(), atol=1e-9)


@pytest.mark.parametrize(
    "old, new",
    [
        ("radau", "radau"),
        ("radau", "uneven"),
        ("lobatto", "apart"),
        ("birkhoff", "lobatto"),
        ("apart", "birkhoff"),
    ],
)
def test_a_dymos_solution_is_interpolated_along_the_phase(old, new):
    problem = cart(old, om.DOEDriver())
    dm.run_problem(problem, run_driver=False)
    assert_on_the_same_lines(cart(new, quiet_driver(starts=problem.get_outputs_dir() / "dymos_solution.db")))


@pytest.mark.parametrize("orders", [(8, 8), (3, 5)])
def test_a_polynomial_control_has_nodes_of_its_own(orders):
    problem = cart("radau", om.DOEDriver(), control_type="polynomial", order=orders[0])
    dm.run_problem(problem, run_driver=False)
    driver = quiet_driver(starts=problem.get_outputs_dir() / "dymos_solution.db")
    assert_on_the_same_lines(cart("uneven", driver, control_type="polynomial", order=orders[1]))


def sampled(path, **recorder_options):
    problem = cart("radau", om.DOEDriver([[("traj.go.t_duration", 2.0)]]))
    problem.driver.add_recorder(om.SqliteRecorder(path, **recorder_options))
    problem.driver.recording_options["record_objectives"] = False  # they hold the times
    problem.run_driver()
    problem.cleanup()
    return path


def test_a_drivers_file_tells_its_grid_in_its_model_data(tmp_path):
    assert_on_the_same_lines(cart("uneven", quiet_driver(starts=sampled(tmp_path / "a.sql"))))


def test_an_unknown_grid_is_never_passed_over_in_silence(tmp_path):
    path = sampled(tmp_path / "a.sql", record_viewer_data=False)
    with pytest.warns(om.DriverWarning, match="does not tell its grid"):
        matched(cart("uneven", quiet_driver(starts=path)))
    with pytest.raises(ValueError, match="cannot be interpolated"):
        matched(cart("apart", quiet_driver(starts=path)))


def test_a_front_keeps_its_grid(tmp_path):
    problem = cart("radau", quiet_driver(num_points=3))
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "front.sql", record_viewer_data=False))
    problem.run_driver()
    problem.cleanup()
    for given in (problem.driver.front, read_front(tmp_path / "front.sql"), tmp_path / "front.sql"):
        starts, own = matched(cart("uneven", quiet_driver(starts=given)))
        # The least effort has a steady push, so the speed is a straight line.
        assert_allclose(
            starts["traj.go.states:v"], np.tile(own["traj.go.states:v"].ravel(), (3, 1)), atol=0.02
        )


@pytest.fixture(scope="module")
def steady_push(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENMDAO_WORKDIR", str(tmp_path_factory.mktemp("push")))
        (problem := cart("radau", quiet_driver(num_points=3))).run_driver()
    return problem.driver.front


@pytest.mark.parametrize("grid", GRIDS)
def test_a_point_is_loaded_onto_any_grid(steady_push, grid):
    problem = cart(grid, om.DOEDriver())
    line = problem.get_val("traj.go.states:v").copy()
    problem.set_val("traj.go.states:v", line**3)
    steady_push.load(1, problem, run_model=False)
    speed, duration = problem.get_val("traj.go.states:v"), steady_push["traj.go.t_duration"][1]
    assert problem.get_val("traj.go.t_duration") == pytest.approx(duration)
    assert_allclose(speed, line, atol=0.02)
    assert_allclose(speed[[0, -1]], line[[0, -1]], atol=1e-6)
    assert_allclose(problem.get_val("traj.go.controls:u"), 1 / duration, rtol=0.1)


def test_a_loaded_trajectory_runs_to_the_problems_fixed_end(steady_push):
    problem = cart("uneven", om.DOEDriver())
    problem.set_val("traj.go.states:v", -1.0, indices=0)
    steady_push.load(1, problem, run_model=False)
    speed = problem.get_val("traj.go.states:v").ravel()
    assert speed[0] == pytest.approx(-1) and -1 < speed[1] < 0


def test_a_sample_is_loaded_by_its_recorded_grid(tmp_path):
    def front_of(name, **recorder_options):
        problem = cart("radau", om.DOEDriver([[("traj.go.t_duration", 2.0)]]))
        problem.driver.add_recorder(om.SqliteRecorder(tmp_path / name, **recorder_options))
        problem.run_driver()
        problem.cleanup()
        return read_front(tmp_path / name, tolerance=1e9)

    problem = cart("uneven", om.DOEDriver())
    line = problem.get_val("traj.go.controls:u").copy()
    problem.set_val("traj.go.controls:u", 0.0)
    (front := front_of("a.sql")).load(0, problem)
    assert_allclose(problem.get_val("traj.go.controls:u"), line, atol=1e-9)

    front.export("front.json")
    Path("front.json").write_text(json.dumps({**json.loads(Path("front.json").read_text()), "nodes": {}}))
    with pytest.warns(om.DriverWarning, match="does not tell its grid"):
        read_front("front.json").load(0, problem)
    with pytest.raises(ValueError, match="cannot be interpolated"):
        read_front("front.json").load(0, cart("apart", om.DOEDriver()))
