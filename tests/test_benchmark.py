"""The benchmark's yardsticks against known answers, and its command from end to end."""

import json

import numpy as np
import openmdao.api as om
import pytest
from benchmark import driver_runs, peers, wide
from benchmark.command_line import main
from benchmark.comparison import TOLERANCES, best_of, best_series, loop_on_hard_wing
from benchmark.functions import Functions
from benchmark.measure import Judge
from benchmark.models import MODELS, Model
from benchmark.quality import GAP, ON_FRONT, assess
from benchmark.references import SWEPT, reference_front, stored_knots
from benchmark.starts import moved
from benchmark.store import NotInstalled, Store
from benchmark.sweep import ACCURACY, misses, spline, sweep
from benchmark.tables import cost_cells, stages_cell
from benchmark.trials import judged
from pymoo.problems import get_problem
from scipy.optimize import approx_fprime

from openmdao_pp import PPParetoDriver


def arc(count):
    angles = np.linspace(0, np.pi / 2, count)
    return np.c_[np.sin(angles), np.cos(angles)]


def result(objectives, analyses=1, **others):
    figures = {"analyses": analyses, "gradients": 0, "seconds": 1.0, "cpu_seconds": 1.0}
    return {**figures, "objectives": objectives.tolist(), **others}


def keep(folder, name, objectives, analyses, seed=0):
    """Write a result as an earlier run would have left it."""
    (folder / f"{name}.start{seed}.json").write_text(json.dumps(result(objectives, analyses)))


def trial(model, figures):
    return judged([figures], reference_front(model), MODELS[model].points).typical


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


def test_a_start_moves_by_a_hundredth_of_the_bounds_or_else_of_its_size():
    start, lower, upper = np.array([[0, 50, 0, 3], [-5, -np.inf, -1e30, 3], [5, np.inf, 1e30, np.inf]])
    shifts = np.array(
        [moved(start, lower, upper, np.random.default_rng(seed)) - start for seed in range(500)]
    )
    assert shifts.max(axis=0) == pytest.approx([0.1, 0.5, 0.01, 0.03], rel=0.05)
    assert shifts.min(axis=0) == pytest.approx([-0.1, -0.5, -0.01, 0], rel=0.05)


def test_every_method_gets_the_same_starts():
    ring = Model(lambda: wide.ring_group(6))
    ours = [ring.set_up(PPParetoDriver(), seed=seed)[0]["formula.x"] for seed in (0, 1)]
    assert (ours[0] != ours[1]).all()
    assert (Functions(ring.set_up(seed=1)[0]).start == ours[1]).all()
    assert (moved(wide.Ring(6).start, *wide.BOUNDS, np.random.default_rng(1)) == ours[1]).all()


def test_a_run_succeeds_by_its_points_and_the_driver_by_its_verdict_too():
    stray = np.vstack([arc(20), 1.002 * arc(39)[19]])
    runs = [result(arc(17)), result(arc(16)), result(stray), result(arc(21), success=True)]
    runs += [result(arc(21), success=False), result(stray, success=True), result(arc(0))]
    series = judged(runs, reference_front("concave_circle"), 21)
    assert [run.succeeded for run in series.trials] == [True, False, True, True, False, False, False]
    assert series.worst_quality.on_front == 0
    assert series.worst_quality.error == pytest.approx(0.002, abs=1e-4)


def test_a_peer_that_always_succeeds_beats_a_cheaper_one_that_does_not():
    front = reference_front("concave_circle")
    sure = judged([result(arc(21), 90)] * 3, front, 21)
    lucky = judged([result(arc(count), 10) for count in (21, 21, 3)], front, 21)
    assert best_of([lucky, sure], 21) is sure


def test_the_stages_are_those_of_the_median_run():
    kinds = {"start": 2, "anchor": 10, "point": 30, "audit": 4, "scout": 3}
    runs = [result(arc(21), cost, evaluations_by_kind=kinds if cost == 50 else {}) for cost in (900, 40, 50)]
    assert stages_cell(judged(runs, reference_front("concave_circle"), 21)) == "12 + 30 + 4 + 4"


def test_functions_follow_indices_lower_limits_and_scaling():
    problem = om.Problem()
    formulas = om.ExecComp(["f = sum(x)", "g = x[2]**2", "h = x[1]"], x=np.array([1.0, 2.0, 3.0]))
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    problem.model.add_design_var("x", indices=[1, 2])
    problem.model.add_objective("f")
    problem.model.add_constraint("g", lower=4.0, ref0=1.0, ref=3.0)
    problem.model.add_constraint("h", equals=1.5)
    functions = Functions(problem.setup(), equal_widths=True)
    assert functions.start == pytest.approx([2, 3])
    assert functions.values(np.array([2.0, 1.0])) == pytest.approx([4, 1.5, 0.5])
    assert functions.jacobian(np.array([2.0, 1.0])) == pytest.approx(np.array([[1, 1], [0, -1], [1, 0]]))


def test_the_driver_and_the_loop_find_the_cycloids_of_the_dymos_model():
    pytest.importorskip("dymos")
    ours = trial("brachistochrone", driver_runs.front("brachistochrone", 21, "even", 0))
    loop = trial("brachistochrone", peers.run("brachistochrone", "epsilon_constraint", 0, tolerance=1e-6))
    assert ours.succeeded
    assert ours.quality.on_front == loop.quality.on_front == 21
    anchors, points, _, other = ours.stages
    assert min(anchors, points) > 0 and 0 <= other < ours.evaluations / 2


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
    ours = trial("concave_circle", driver_runs.front("concave_circle", 21, "even", 0))
    loop = trial("concave_circle", peers.run("concave_circle", "epsilon_constraint", 0, tolerance=1e-6))
    assert ours.quality.on_front == loop.quality.on_front == 21
    assert ours.quality.hole < loop.quality.hole / 2
    assert ours.evaluations < loop.evaluations


def test_nsga2_approaches_the_front_within_its_budget():
    found = trial("bnh", peers.run("bnh", "nsga2", 0, analyses=420))
    assert 420 <= found.evaluations <= 420 + 21
    assert found.quality.hypervolume > 0.9


def test_mnbi_finds_a_convex_front():
    pytest.importorskip("gemseo")
    assert trial("bnh", peers.run("bnh", "mnbi", 0, tolerance=1e-4)).quality.on_front == 21


def test_a_peer_is_shown_at_its_cheapest_complete_setting(tmp_path):
    for tolerance, (points, analyses) in zip(TOLERANCES, [(5, 10), (20, 50), (21, 90)]):
        keep(tmp_path, f"concave_circle.mnbi.{tolerance:.0e}", arc(points), analyses)
    keep(tmp_path, "concave_circle.mnbi.1e-01_lenient", arc(21), 95)
    keep(tmp_path, "concave_circle.mnbi.1e-03", arc(7), 400, seed=1)  # the only setting run from the others
    keep(tmp_path, "concave_circle.mnbi.1e-03", arc(21), 99, seed=2)
    best = best_series(Store(tmp_path, starts=3), "concave_circle", "mnbi", "must-not-be-started")
    assert (best.setting, best.trials[0].evaluations) == ("1e-03", 90)
    assert cost_cells(best) == ["2 of 3", 99, 400]


def test_without_a_true_front_the_loop_earns_only_its_distinct_points(tmp_path):
    repeated = np.repeat(arc(5), 3, axis=0)
    keep(tmp_path, "wingbox.epsilon_constraint.1e-04_by_bounds", repeated, 10)
    keep(tmp_path, "wingbox.epsilon_constraint.1e-04", 1e4 * arc(15), 600)
    keep(tmp_path, "wingbox.epsilon_constraint.1e-04", np.vstack([arc(11), 2 * arc(4) + 1]), 700, seed=1)
    loop = loop_on_hard_wing(Store(tmp_path, starts=2), "wingbox")
    assert (loop.setting, loop.worst_quality.on_front) == ("1e-04", 11)
    assert cost_cells(loop) == ["1 of 2", 700, 700]


def test_redo_measures_only_the_named_methods(tmp_path):
    store = Store(tmp_path, redo=["driver"], starts=1)
    for method in ("driver", "mnbi"):
        keep(tmp_path, f"bnh.{method}", arc(3), 7)
        keep(tmp_path, f"bnh.{method}", arc(3), 7, seed=4)
    assert store.get(("bnh", "mnbi"), "peers.run", ["no-such-python"])[0]["analyses"] == 7
    with pytest.raises(NotInstalled, match="no-such-python"):
        store.get(("bnh", "driver"), "driver_runs.front", ["no-such-python"])
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "bnh.mnbi.start0.json",
        "bnh.mnbi.start4.json",
    ]


def test_an_interrupted_run_measures_only_the_missing_starts(tmp_path):
    keep(tmp_path, "bnh.loop", arc(3), 7, seed=1)
    setting = {"model": "bnh", "method": "epsilon_constraint", "tolerance": 1e-6}
    first, kept, last = Store(tmp_path, starts=3).get(("bnh", "loop"), "peers.run", **setting)
    assert kept["analyses"] == 7
    assert first["objectives"] != last["objectives"] == peers.run(seed=2, **setting)["objectives"]


def test_the_ring_has_exact_derivatives():
    ring, x = wide.Ring(6), np.linspace(-1, 1, 6)
    assert ring.jacobian(x) == pytest.approx(approx_fprime(x, ring.values), abs=1e-6)


def test_bare_slsqp_solves_the_same_subproblems_as_the_driver():
    ours = driver_runs.many_variables(size=12, points=11, seed=0)
    assert wide.bare_slsqp(12, ours["objectives"], ours["cone_angle"], 1e-8, seed=0)["distance"] < ON_FRONT


def test_the_command_measures_what_is_missing_and_rewrites_a_page(tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- summary -->\nstale\n<!-- /summary -->\nAfter\n")
    for seed in range(3):
        keep(tmp_path, "concave_circle.nsga2.5000_analyses", arc(21), 2 + seed, seed)
    arguments = [
        "--starts",
        "3",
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
    measured = [json.loads(path.read_text()) for path in tmp_path.glob("concave_circle.driver.21.*")]
    _, cost, worst = sorted(run["analyses"] + run["gradients"] for run in measured)
    assert status == 0
    assert f"| concave_circle | 21 | PPParetoDriver | 3 of 3 | {cost} | {worst} |" in text
    assert "| NSGA-II | 3 of 3 | 3 | 4 | - | 21 |" in text
    assert text.startswith("Before\n") and text.endswith("After\n") and "stale" not in text
    assert f"| NSGA-II | 3 of 3 | 3 | 4 | median cost 3 against {cost}" in printed
    assert "Not measured: GEMSEO mNBI on concave_circle" in printed
    assert (tmp_path / "fronts.png").read_bytes().startswith(b"\x89PNG")


def test_a_page_keeps_the_tables_and_pictures_that_the_run_did_not_measure(tmp_path):
    page, names = tmp_path / "page.md", ("summary", "losses", "wings", "fronts")
    page.write_text("".join(f"<!-- {name} -->\nold {name}\n<!-- /{name} -->\n" for name in names))
    keep(tmp_path, "tnk.nsga2.5000_analyses", arc(21), 3)
    chosen = ["--models", "tnk", "--methods", "nsga2", "--sections", "summary", "losses", "fronts"]
    assert main([*chosen, "--starts", "1", "--results", str(tmp_path), "--page", str(page)]) == 0
    text = page.read_text(encoding="utf-8")
    assert [name for name in names if f"old {name}" in text] == ["summary", "losses", "wings"]
    assert not (tmp_path / "images").exists()


@pytest.mark.parametrize("count", ["0", "-1", "many"])
def test_a_senseless_number_of_starts_is_refused(count, capsys):
    with pytest.raises(SystemExit):
        main(["--starts", count])
    assert "at least 1" in capsys.readouterr().err


def test_a_missing_page_is_refused_before_anything_is_measured(capsys):
    with pytest.raises(SystemExit):
        main(["--page", "absent.md"])
    assert "existing Markdown file" in capsys.readouterr().err
