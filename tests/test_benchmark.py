"""The benchmark's yardsticks against known answers, and its command from end to end."""

import json

import numpy as np
import pytest
from benchmark import driver_runs, peers, wide
from benchmark.command_line import main
from benchmark.comparison import TOLERANCES, best_trial, trial
from benchmark.functions import Functions
from benchmark.measure import Judge
from benchmark.models import MODELS
from benchmark.quality import GAP, ON_FRONT, assess
from benchmark.references import SWEPT, reference_front, stored_knots
from benchmark.store import NotInstalled, Store
from benchmark.sweep import ACCURACY, misses, spline, sweep
from pymoo.problems import get_problem
from scipy.optimize import approx_fprime


def arc(count):
    angles = np.linspace(0, np.pi / 2, count)
    return np.c_[np.sin(angles), np.cos(angles)]


def keep(folder, name, objectives, analyses):
    """Write a result as an earlier run would have left it."""
    figures = {"analyses": analyses, "gradients": 0, "seconds": 1.0, "cpu_seconds": 1.0}
    (folder / f"{name}.json").write_text(json.dumps({**figures, "objectives": objectives.tolist()}))


def test_even_points_on_a_circle_have_the_known_quality():
    quality = assess(arc(11), reference_front("concave_circle"))
    assert quality.on_front == 11
    assert quality.spacing == pytest.approx(0, abs=1e-9)
    assert quality.hole == pytest.approx(2 * np.sin(np.pi / 80), abs=1e-4)


def test_repeated_dominated_and_distant_points_earn_nothing():
    points = np.vstack([arc(5), arc(5) + [1e-6, -1e-6], [[2, 2]], 1.01 * arc(9)[1]])
    quality = assess(points, reference_front("concave_circle"))
    assert quality.on_front == 5
    assert quality.error == pytest.approx(0.01, abs=1e-4)
    assert assess([], reference_front("concave_circle")).on_front == 0


def test_the_corners_of_a_sphere_leave_its_centre_as_the_hole():
    quality = assess(np.eye(3), reference_front("sphere3"))
    assert quality.hole == pytest.approx(np.linalg.norm(np.eye(3)[0] - 3**-0.5), abs=0.01)


@pytest.mark.parametrize("model, pieces", [("tnk", 3), ("zdt3", 5), ("zdt1", 1), ("bnh", 1)])
def test_reference_fronts_have_their_known_pieces(model, pieces):
    front = reference_front(model)
    steps = np.linalg.norm(np.diff(front, axis=0) / np.ptp(front, axis=0), axis=1)
    assert (steps > GAP).sum() == pieces - 1
    assert steps[steps <= GAP].max() < ON_FRONT / 4  # or a true point could count as off the front


@pytest.mark.parametrize("model", ["bnh", "tnk", "zdt1", "zdt2", "zdt3", "dtlz2"])
def test_formulas_agree_with_pymoo(model):
    functions = Functions(MODELS[model].set_up()[0])
    published = get_problem(model, n_var=12) if model == "dtlz2" else get_problem(model)
    for x in np.random.default_rng(0).uniform(functions.lower, functions.upper, (5, published.n_var)):
        expected = np.concatenate(published.evaluate(x, return_values_of=["F", "G"]))
        assert functions.values(x) == pytest.approx(expected)


@pytest.mark.parametrize("model", SWEPT)
def test_stored_fronts_are_resolved(model):
    assert misses(stored_knots(model)).max() <= ACCURACY


def test_the_sweep_finds_a_front_known_in_closed_form():
    swept = spline(sweep(Functions(MODELS["bnh"].set_up()[0])))(np.linspace(0, 1, 2000))
    quality = assess(swept, reference_front("bnh"))
    assert max(quality.error, quality.hole) < ON_FRONT


def test_a_peer_pays_once_for_each_design():
    problem, meter = MODELS["bnh"].set_up()
    functions = Functions(problem)
    for x in np.array([[1.0, 1.0], [2.0, 1.0], [1.0, 1.0]]):
        functions.values(x)
        functions.jacobian(x)
    assert meter.counts == {"analyses": 2, "gradients": 2}


def test_infeasible_designs_are_not_scored():
    assert Judge("convex_circle").feasible_objectives(np.array([[-0.6, -0.8], [-1, -1]])) == [[-0.6, -0.8]]


def test_the_driver_is_more_even_than_the_epsilon_constraint_loop_for_fewer_evaluations():
    ours = trial("concave_circle", driver_runs.front("concave_circle", 21, "even"))
    loop = trial("concave_circle", peers.run("concave_circle", "epsilon_constraint", tolerance=1e-6))
    assert ours.quality.on_front == loop.quality.on_front == 21
    assert ours.quality.hole < loop.quality.hole / 2
    assert ours.evaluations <= 140 < loop.evaluations


def test_nsga2_approaches_the_front_within_its_budget():
    found = trial("bnh", peers.run("bnh", "nsga2", analyses=420))
    assert 420 <= found.evaluations <= 420 + 21
    assert found.quality.hypervolume > 0.9


def test_mnbi_finds_a_convex_front():
    pytest.importorskip("gemseo")
    assert trial("bnh", peers.run("bnh", "mnbi", tolerance=1e-4)).quality.on_front == 21


def test_a_peer_is_shown_at_its_cheapest_complete_setting(tmp_path):
    for tolerance, (points, analyses) in zip(TOLERANCES, [(5, 10), (20, 50), (21, 90)]):
        keep(tmp_path, f"concave_circle.mnbi.{tolerance:.0e}", arc(points), analyses)
    keep(tmp_path, "concave_circle.mnbi.1e-01_lenient", arc(21), 95)
    best = best_trial(Store(tmp_path), "concave_circle", "mnbi", gemseo_python="must-not-be-started")
    assert (best.figures["setting"], best.evaluations) == ("1e-03", 90)


def test_redo_measures_only_the_named_methods(tmp_path):
    store = Store(tmp_path, redo=["driver"])
    for method in ("driver", "mnbi"):
        keep(tmp_path, f"bnh.{method}", arc(3), 7)
    assert store.get(("bnh", "mnbi"), "peers.run", ["no-such-python"])["analyses"] == 7
    with pytest.raises(NotInstalled, match="no-such-python"):
        store.get(("bnh", "driver"), "driver_runs.front", ["no-such-python"])


def test_the_ring_has_exact_derivatives():
    ring, x = wide.Ring(6), np.linspace(-1, 1, 6)
    assert ring.jacobian(x) == pytest.approx(approx_fprime(x, ring.values), abs=1e-6)


def test_bare_slsqp_solves_the_same_subproblems_as_the_driver():
    ours = driver_runs.many_variables(size=12, points=11)
    assert wide.bare_slsqp(12, ours["objectives"], ours["cone_angle"], 1e-8)["distance"] < ON_FRONT


def test_the_command_measures_what_is_missing_and_rewrites_a_page(tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- summary -->\nstale\n<!-- /summary -->\nAfter\n")
    keep(tmp_path, "concave_circle.nsga2.5000_analyses", arc(21), 3)
    arguments = [
        "--models",
        "concave_circle",
        "--methods",
        "driver",
        "nsga2",
        "mnbi",
        "--sections",
        "summary",
        "losses",
    ]
    status = main([*arguments, "--results", str(tmp_path), "--page", str(page), "--gemseo-python", "absent"])
    printed, text = capsys.readouterr().out, page.read_text(encoding="utf-8")
    measured = json.loads((tmp_path / "concave_circle.driver.21.json").read_text())
    cost = measured["analyses"] + measured["gradients"]
    assert status == 0
    assert f"| concave_circle | 21 | {cost} | 21 |" in text
    assert text.startswith("Before\n") and text.endswith("After\n") and "stale" not in text
    assert f"| NSGA-II | evaluations 3 against {cost}" in printed
    assert "Not measured: GEMSEO mNBI on concave_circle" in printed
    assert (tmp_path / "fronts.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_page_is_refused_before_anything_is_measured(capsys):
    with pytest.raises(SystemExit):
        main(["--page", "absent.md"])
    assert "existing Markdown file" in capsys.readouterr().err
