"""Reading the front from a checkpoint: during the run, after a kill, and after its end."""

import multiprocessing
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from lateness import Placed, wait_until
from numpy.testing import assert_allclose, assert_array_equal
from problems import CIRCLE, SPHERE, TIED_CIRCLE, assert_on_front, build, declare, record, solve

from openmdao_pp import SmallerIsBetter, read_front
from openmdao_pp.review.cli import main
from openmdao_pp.runtime.storage import publisher

PATH = Path("run.db")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


def started(action):
    process = multiprocessing.get_context("fork").Process(target=action)
    process.start()
    return process


def killed(**options):
    def run():
        problem = declare(CIRCLE, num_points=21, **{"checkpoint": PATH, **options})
        record(problem)
        placed = Placed(pytest.MonkeyPatch())
        problem.model.formula.on_compute = lambda *_: placed.is_late and os._exit(9)
        solve(problem.setup())

    (process := started(run)).join()
    assert process.exitcode == 9


@pytest.mark.parametrize("study", [TIED_CIRCLE, SPHERE], ids=["curve", "surface"])
def test_the_front_grows_in_the_checkpoint_and_ends_as_the_run_s(study, default_reports):
    problem, seen = build(study, checkpoint=PATH, num_points=10), []
    problem.model.formula.on_compute = lambda *_: seen.append(read_front(PATH))
    front = solve(problem)
    assert not len(seen[0]) and len({len(item) for item in seen}) >= 8
    for item in seen[:-1]:  # the last analysis only leaves the model run
        assert not item.finished and not item.success and "so far" in item.message
        assert (study.distance(item.objective_values) < 1e-2).all()
        assert_array_equal(item["f2"], item["x"][:, 1])
        assert (np.diff(item["f1"]) >= 0).all() and item.analyses < front.analyses
    assert_allclose(seen[-2]["g"].reshape(len(seen[-2]), -1)[:, 0], 1, atol=1e-4)
    assert (seen[-2].shadow_prices("f1")["g"] <= 0).all()

    stored = read_front(PATH)
    assert stored.finished and (stored.message, stored.checks) == (front.message, front.checks)
    assert (stored._points, stored.subproblems) == (front._points, front.subproblems)
    assert_array_equal(stored["x"], front["x"])
    assert_array_equal(solve(build(study, num_points=10))["x"], front["x"])  # watching changed nothing


def test_designs_outside_the_preferences_are_never_shown():
    problem, seen = build(CIRCLE, checkpoint=PATH), []
    for name in CIRCLE.objectives:
        problem.driver.set_preference(name, SmallerIsBetter([0.01, 0.02, 0.03, 0.04, 0.05]))
    problem.model.formula.on_compute = lambda *_: seen.append(len(read_front(PATH)))
    front = solve(problem)
    assert not any(seen) and read_front(PATH).message == front.message


def test_a_run_that_a_budget_stopped_is_unfinished():
    front = solve(build(CIRCLE, checkpoint=PATH, num_points=65, max_evals=50))
    assert not front.finished and read_front(PATH).message == front.message


@needs_fork
def test_after_a_kill(capsys):
    killed()
    before, front = PATH.read_bytes(), read_front(PATH)
    assert 3 <= len(front) < 21 and "unfinished" in repr(front)
    assert front.plot().lines[0].get_linestyle() == "None"  # there may be a gap between any two
    for command in ("show", "plot", "report", "export -o run.csv"):
        assert not main([*command.split(), str(PATH)])
    assert "Unfinished" in capsys.readouterr().out and '"written":null' in Path("run.html").read_text("utf-8")
    assert main(["report", str(PATH), "-o", str(PATH)]) == 1 and PATH.read_bytes() == before
    assert_on_front(solve(build(CIRCLE, starts=PATH)), CIRCLE, 7)

    problem, seen = build(CIRCLE, checkpoint=PATH, num_points=21, resume=True), []
    problem.model.formula.on_compute = lambda *_: seen.append(len(read_front(PATH)))
    solve(problem)
    assert min(seen) == len(front)
    assert_on_front(read_front(PATH), CIRCLE, 21)


@needs_fork
def test_an_empty_case_file_points_to_the_checkpoint():
    killed(checkpoint=True)
    with pytest.raises(ValueError, match="when the run ends.*_out/pp_checkpoint.db") as caught:
        read_front("front.sql")
    assert "add_recorder" not in str(caught.value) and len(read_front(str(caught.value).split("'")[-2]))


@needs_fork
def test_a_kill_in_mid_write():
    front = solve(build(CIRCLE, checkpoint=PATH))

    def tear():
        connection = sqlite3.connect(PATH)
        connection.execute("PRAGMA cache_size=1")  # so that pages reach the file before the commit
        connection.execute("UPDATE front SET data = zeroblob(20000)")
        os._exit(9)

    started(tear).join()
    before = PATH.read_bytes(), Path("run.db-journal").read_bytes()
    assert_array_equal(read_front(PATH)["x"], front["x"])
    assert before == (PATH.read_bytes(), Path("run.db-journal").read_bytes())


def test_a_reader_needs_no_lock():
    solve(build(CIRCLE, checkpoint=PATH))
    with closing(sqlite3.connect(PATH)) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        assert len(read_front(PATH)) == 7


@needs_fork
def test_reading_without_pause_harms_neither_side():
    def run():
        problem = build(CIRCLE, checkpoint=PATH, num_points=101)
        formula = problem.model.formula
        formula.on_compute = lambda *_: formula.analyses % 25 or let_it_read(reads.value)
        solve(problem)

    def let_it_read(before):
        wait_until(lambda: reads.value > before + 1)

    reads = multiprocessing.RawValue("i")
    process, sizes = started(run), set()
    while process.is_alive():
        if PATH.exists():
            sizes.add(len(front := read_front(PATH)))
            assert (CIRCLE.distance(front.objective_values) < 1e-3).all()
            reads.value += 1
    assert process.exitcode == 0 and len(sizes) > 2
    assert_on_front(read_front(PATH), CIRCLE, 101)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("DELETE FROM front WHERE id = 4", "damaged"),
        ("DELETE FROM front WHERE id = 0", "damaged"),
        ("UPDATE front SET numbers = zeroblob(40) WHERE id = 4", "damaged"),
        ("DROP TABLE front", "damaged"),
        ("PRAGMA user_version=99", "format 99.*Upgrade"),
    ],
)
def test_a_spoilt_checkpoint(statement, words):
    solve(build(CIRCLE, checkpoint=PATH))
    with closing(sqlite3.connect(PATH)) as connection, connection:
        connection.execute(statement)
    with pytest.raises(ValueError, match=words):
        read_front(PATH)


def test_what_a_checkpoint_does_not_hold():
    solve(build(CIRCLE, checkpoint=PATH))
    with pytest.raises(ValueError, match="has no run 'other'"):
        read_front(PATH, "other")
    with pytest.raises(ValueError, match="objectives are fixed"):
        read_front(PATH, objectives={"f1": "min", "g": "min"})
    with pytest.raises(ValueError, match="format 1, which holds no front"):
        read_front(shutil.copy(Path(__file__).parents[1] / "data" / "checkpoint_1.db", "."))


@pytest.mark.parametrize("page_seconds", [1e-3, 0.2])
def test_the_live_report_keeps_to_its_share_of_the_time(page_seconds, monkeypatch, default_reports):
    """An analysis takes a second on this clock."""
    problem, pages = build(CIRCLE, num_points=41), []
    formula = problem.model.formula
    monkeypatch.setattr("time.perf_counter", lambda: formula.analyses + page_seconds * len(pages))
    monkeypatch.setattr(publisher, "write_report", lambda front, *_, **__: pages.append(len(front)))
    front = solve(problem)
    assert 1 in pages and page_seconds * (len(pages) - 2) <= publisher.PAGE_SHARE * front.analyses
    assert set(pages) >= set(range(42)) if page_seconds < 0.01 else max(pages) > 2
    assert '"written":null' in (problem.get_reports_dir() / "pareto_front.html").read_text("utf-8")


def test_a_live_report_that_cannot_be_written_costs_nothing(monkeypatch, default_reports):
    monkeypatch.setattr(publisher, "write_report", lambda *_, **__: 1 / 0)
    assert_on_front(solve(build(CIRCLE)), CIRCLE, 7)
