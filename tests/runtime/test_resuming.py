"""Checkpoints: written as the run goes, safe from a kill, and refused when they are not this problem's."""

import multiprocessing
import os
import signal
import sqlite3
import sys
import threading
from contextlib import closing
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, PARABOLAS, SPHERE, assert_on_front, build, coupled, declare, record, solve

from openmdao_pp import PPParetoDriver, read_front
from openmdao_pp.runtime.storage import checkpoint, checkpoint_rows

PATH = Path("run.db")
CHECK = 3  # analyses that show a curve to be the model's still: its anchors and its middle
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")


def job(study=CIRCLE, declarations=None, **options):
    """What a batch script would run, again and again."""
    problem = declare(study, declarations, **{"checkpoint": PATH, "resume": True, **options})
    record(problem)
    return problem.setup()


def in_a_process(action):
    """The exit code of a process that does `action`."""
    process = multiprocessing.get_context("fork").Process(target=action)
    process.start()
    process.join(120)
    process.kill()
    return process.exitcode


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def assert_refused(problem, words):
    before = PATH.read_bytes()
    with pytest.raises(ValueError, match=words):
        problem.run_driver()
    assert PATH.read_bytes() == before
    assert problem.model.formula.analyses <= CHECK


@needs_fork
@pytest.mark.parametrize("study, count, lifetime", [(CIRCLE, 21, 12), (SPHERE, 10, 25)], ids=["2", "3"])
def test_killed_again_and_again(study, count, lifetime):
    def attempt():
        problem = job(study, num_points=count)
        formula = problem.model.formula

        def count_down(*_):
            with open("analyses", "a") as log:
                log.write(".")
            if formula.analyses == lifetime:
                die()

        formula.on_compute = count_down
        problem.run_driver()

    unbroken, kills = solve(build(study, num_points=count)), 0
    while (code := in_a_process(attempt)) == -signal.SIGKILL and kills < 20:
        kills += 1
    assert code == 0
    assert kills >= 2
    assert_on_front(read_front("front.sql"), study, count)
    # Each kill costs the subproblem in flight, and the analyses that check the checkpoint.
    longest = max(item.analyses for item in unbroken.subproblems)
    assert len(Path("analyses").read_text()) <= unbroken.analyses + kills * (longest + CHECK)


@needs_fork
@pytest.mark.parametrize("statement", ["CREATE", "INSERT", "COMMIT"])
@pytest.mark.parametrize("occurrence", [1, 5])
def test_killed_in_the_middle_of_a_write(statement, occurrence):
    def attempt():
        connect, seen = sqlite3.connect, []

        def trace(text):
            seen.extend([text] * text.lstrip().startswith(statement))
            if len(seen) == (1 if statement == "CREATE" else occurrence):
                die()

        def traced(path, **options):
            connection = connect(path, **options)
            connection.execute("PRAGMA cache_size=1")  # so that unfinished writes reach the file
            connection.set_trace_callback(trace)
            return connection

        sqlite3.connect = traced
        build(CIRCLE, checkpoint=PATH).run_driver()

    assert in_a_process(attempt) == -signal.SIGKILL
    assert_on_front(solve(job()), CIRCLE, 7)


@needs_fork
def test_killed_at_random_instants():
    for delay in np.random.default_rng(0).uniform(0.02, 0.25, 6):

        def attempt(delay=delay):
            problem = job(num_points=33)
            threading.Timer(delay, die).start()
            problem.run_driver()
            threading.Event().wait()

        assert in_a_process(attempt) == -signal.SIGKILL
    solve(job(num_points=33))
    assert_on_front(read_front("front.sql"), CIRCLE, 33)


def test_jobs_that_each_have_a_small_budget():
    fronts = []
    while len(fronts) < 15 and not (fronts and fronts[-1].success):
        fronts.append(solve(job(num_points=15, max_evals=10)))
    assert len(fronts) > 2
    assert_on_front(fronts[-1], CIRCLE, 15)


@pytest.mark.parametrize("study, count", [(CIRCLE, 7), (SPHERE, 10)], ids=["2", "3"])
def test_a_finished_run_is_recorded_again_for_its_anchors_and_middle(study, count):
    first, again = solve(job(study, num_points=count)), solve(job(study, num_points=count))
    assert again.analyses == len(study.objectives) + 1
    np.testing.assert_array_equal(read_front("front.sql")["x"], first["x"])


def test_more_points_reuse_those_that_are_there():
    coarse, fine = solve(job()), solve(job(num_points=13))
    assert_on_front(fine, CIRCLE, 13)
    np.testing.assert_array_equal(fine["x"][::2], coarse["x"])
    assert fine.analyses <= CHECK + 6 * 4
    assert_on_front(solve(job(num_points=10)), CIRCLE, 10)


def test_points_without_a_stored_state_are_analysed_again_within_the_budget(monkeypatch):
    monkeypatch.setattr(checkpoint_rows, "LARGEST_STATE", 0)
    solve(job())
    assert_refused(job(num_points=25, max_evals=8), "takes 11 analyses. Raise max_evals")
    problem = job(num_points=25, max_evals=15)
    front = solve(problem)
    assert problem.model.formula.analyses == front.analyses <= 15
    assert len(front) > 7
    np.testing.assert_array_equal(read_front("front.sql")["x"], front["x"])


def test_a_later_run_still_says_what_failed():
    def attempt():
        problem = job(PARABOLAS)
        problem.model.formula.on_compute = lambda x, outputs: (
            0.45 < x[0] < 0.55 and outputs["f1"].fill(np.nan)
        )
        solve(problem)
        return problem.driver

    first, driver = attempt().front, attempt()
    assert first.failures
    for later in (driver.front, driver.refine(), attempt().front):
        assert later.failures == first.failures
        assert later.message == first.message


def test_the_default_checkpoint_is_in_the_outputs_folder():
    problem = declare(CIRCLE, problem=om.Problem(name="study"))
    problem.driver = PPParetoDriver(num_points=7, disp=False)
    solve(problem.setup())
    assert solve(job(checkpoint="study_out/pp_checkpoint.db")).analyses == CHECK


def test_a_run_without_resume_keeps_the_earlier_checkpoint():
    solve(job())
    first = PATH.read_bytes()
    for _ in range(2):
        assert solve(job(resume=False, num_points=3)).analyses > CHECK
    assert Path("run.db.1").read_bytes() == first
    assert Path("run.db.2").exists()
    assert solve(job(checkpoint="run.db.1")).analyses == CHECK


def test_another_start_or_scaling_is_the_same_problem():
    solve(job())
    assert solve(job(replace(CIRCLE, start=(0.5, 0.6)), {"f1": {"scaler": 9.0}})).analyses == CHECK


@pytest.mark.parametrize(
    "study, declarations, words",
    [
        (CIRCLE, {"x": {"upper": 4.0}}, "design variable 'x'"),
        (CIRCLE, {"g": {"upper": 0.9}}, "constraint 'g'"),
        (replace(CIRCLE, constraints={}), {}, "constraint 'g'"),
        (SPHERE, {}, "objective 'f3'"),
        (replace(CIRCLE, formula=lambda x: {**CIRCLE.formula(x), "f2": 1.1 * x[1]}), {}, "'f2' is now"),
    ],
    ids=["bound", "limit", "constraints", "objectives", "formula"],
)
def test_a_checkpoint_of_another_problem(study, declarations, words):
    solve(job())
    assert_refused(job(study, declarations), f"different problem.*{words}.*Move it away")


def test_a_checkpoint_with_another_parameter():
    solve(job())
    problem = job()
    problem["shift"] = 1e-7
    assert_refused(problem, "different problem.*parameter 'formula.shift'")


def test_a_changed_formula_is_noticed_before_there_is_a_point():
    solve(job(max_evals=3))
    doubled = replace(CIRCLE, formula=lambda x: {**CIRCLE.formula(x), "f2": 2 * x[1]})
    assert_refused(job(doubled), "different problem.*'f2' is now")


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:50],
        lambda data: data[: len(data) // 2],
        lambda data: data[:-1],
        lambda data: data.replace(b'"solved"', b'"solvid"', 1),
        lambda data: b"some notes\n" * 100,
        lambda data: Path("front.sql").read_bytes(),
    ],
    ids=["empty", "header", "half", "last byte", "changed", "text", "case file"],
)
def test_a_damaged_checkpoint(damage):
    solve(job())
    PATH.write_bytes(damage(PATH.read_bytes()))
    assert_refused(job(), "run.db.*damaged.*Move it away")


def test_a_checkpoint_of_a_newer_release():
    solve(job())
    with closing(sqlite3.connect(PATH)) as connection:
        connection.execute(f"PRAGMA user_version={checkpoint.FORMAT + 1}")
    assert_refused(job(), f"format {checkpoint.FORMAT + 1}.*Upgrade")


def test_a_checkpoint_may_not_be_the_case_file():
    with pytest.raises(ValueError, match="also a case file"):
        job(checkpoint="front.sql", resume=False).run_driver()


@pytest.mark.parametrize("owner", ["", "nonlinear_solver", "nonlinear_solver.linesearch"])
def test_nor_the_case_file_of_a_subsystem_or_a_solver(owner):
    problem = coupled(checkpoint=PATH)
    attrgetter(f"coupling.{owner}".rstrip("."))(problem.model).add_recorder(
        om.SqliteRecorder(PATH.absolute())
    )
    with pytest.raises(ValueError, match="also a case file"):
        problem.setup().run_driver()


@pytest.mark.parametrize("path", [True, "study_out/deeper/run.db"])
def test_openmdao_cleans_the_folder_that_a_checkpoint_made(path):
    solve(build(CIRCLE, problem=om.Problem(name="study"), checkpoint=path, num_points=3))
    assert list(Path("study_out").rglob("*.db"))
    om.clean_outputs(".", prompt=False)
    assert not Path("study_out").exists()


def test_a_path_with_spaces_accents_and_new_folders():
    path = "mes études/aile #1?.db"
    solve(job(checkpoint=path))
    assert solve(job(checkpoint=path)).analyses == CHECK


def test_a_checkpoint_that_cannot_be_created():
    Path("file").touch()
    with pytest.warns(om.DriverWarning, match="cannot write the checkpoint"):
        assert_on_front(solve(job(checkpoint="file/run.db")), CIRCLE, 7)


@needs_fork
def test_a_full_disk_costs_neither_the_front_nor_the_checkpoint_so_far(default_reports):
    import resource

    def attempt():
        problem = job(num_points=21, disp=True)
        formula = problem.model.formula
        no_room = (0, resource.RLIM_INFINITY)
        formula.on_compute = lambda *_: (
            formula.analyses == 25 and resource.setrlimit(resource.RLIMIT_FSIZE, no_room)
        )
        with pytest.warns(om.DriverWarning) as caught:
            front = solve(problem)
        assert sum("cannot write the checkpoint" in str(item.message) for item in caught) == 1
        assert "could not all be recorded" in front.message
        assert not front.success
        assert len(front) == 21
        assert CIRCLE.distance(front.objective_values).max() < 1e-3
        os._exit(0)  # there is no room to flush the output

    assert in_a_process(attempt) == 0
    front = solve(job(num_points=21))
    assert_on_front(front, CIRCLE, 21)
    assert front.analyses < solve(build(CIRCLE, num_points=21)).analyses - 15


@needs_fork
@pytest.mark.parametrize("output", ["closed", "broken pipe", "none"])
def test_a_lost_terminal_does_not_end_the_run(output):
    def attempt():
        reader, writer = os.pipe()
        os.close(reader)
        sys.stdout = None if output == "none" else os.fdopen(writer, "w")
        if output == "closed":
            sys.stdout.close()
        job(disp=True).run_driver()

    assert in_a_process(attempt) == 0
    assert_on_front(read_front("front.sql"), CIRCLE, 7)
