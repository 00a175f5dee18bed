"""Other programs that hold the checkpoint, and second jobs that want it."""

import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from problems import CIRCLE, assert_on_front, build, declare, solve

from openmdao_pp import read_front
from openmdao_pp.runtime.storage import checkpoint

PATH = "run.db"
READING, WRITING, BARRING = "SELECT * FROM entries", "UPDATE entries SET crc = 0", "BEGIN EXCLUSIVE"
HOLDER = """
import sqlite3, sys
rows = sqlite3.connect(sys.argv[1]).execute(sys.argv[2])
rows.fetchone()
print(flush=True)
sys.stdin.read()
"""
JOB = """
import os, sys
sys.path.insert(0, sys.argv[1])
from problems import CIRCLE, declare, om
options = {"num_points": 9, "checkpoint": "run.db", "resume": sys.argv[2] == "resume"}
problem = declare(CIRCLE, problem=om.Problem(name="job"), **options)
problem.driver.add_recorder(om.SqliteRecorder("front.sql"))
formula = problem.model.formula
formula.on_compute = lambda *_: sys.argv[2] == "die" and formula.analyses > 8 and os._exit(3)
problem.setup().run_driver()
"""


@pytest.fixture
def hold(monkeypatch):
    """Starts a program that runs a statement and keeps its lock. Returns what ends that program."""
    monkeypatch.setattr(checkpoint, "PATIENCE", 0.01)
    holders = []

    def start(statement):
        command, pipe = [sys.executable, "-c", HOLDER, PATH, statement], subprocess.PIPE
        holders.append(holder := subprocess.Popen(command, stdin=pipe, stdout=pipe))
        assert holder.stdout.readline()
        return holder.communicate

    yield start
    for holder in holders:
        if holder.poll() is None:
            holder.communicate()


def job(mode, folder=None):
    command = [sys.executable, "-c", JOB, str(Path(__file__).parents[1]), mode]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def with_events(events, **options):
    """A Problem that calls each of `events` during the analysis of that number. Each point needs one."""
    problem = declare(CIRCLE, num_points=21, checkpoint=PATH, **options)
    formula = problem.model.formula
    formula.on_compute = lambda *_: events.get(formula.analyses, lambda: None)()
    return problem


def assert_holds_everything(front):
    assert_on_front(front, CIRCLE, 21)
    np.testing.assert_array_equal(read_front(PATH)["x"], front["x"])
    assert not solve(build(CIRCLE, num_points=21, checkpoint=PATH, resume=True)).gradients
    assert [path.name for path in Path().glob("run.db*")] == [PATH]


@pytest.mark.filterwarnings("error::openmdao.utils.om_warnings.DriverWarning")
def test_a_reader_that_never_leaves_keeps_nothing_out(hold):
    seen = []
    events = dict.fromkeys(range(11, 1000), lambda: seen.append(len(read_front(PATH))))
    events[10] = lambda: hold(READING)
    assert_holds_everything(solve(with_events(events).setup()))
    assert seen[-1] > seen[0] + 5


@pytest.mark.filterwarnings("error::openmdao.utils.om_warnings.DriverWarning")
@pytest.mark.parametrize("statement", [WRITING, BARRING])
def test_what_another_program_s_transaction_kept_out_goes_in_later(hold, statement):
    enders = []
    events = {2: lambda: enders.append(hold(statement)), 20: lambda: enders[0]()}
    assert_holds_everything(solve(with_events(events).setup()))


def test_a_lock_that_outlasts_the_run_is_told(hold):
    with pytest.warns(UserWarning, match=r"locked, so it lacks the last \d+ entries"):
        assert_on_front(solve(with_events({15: lambda: hold(BARRING)}).setup()), CIRCLE, 21)


def test_a_locked_checkpoint_is_not_called_damaged(hold):
    front = solve(with_events({}).setup())
    end = hold(BARRING)
    assert len(read_front(PATH)) == 21
    with pytest.raises(RuntimeError, match="is locked by another program"):
        solve(build(CIRCLE, checkpoint=PATH, resume=True))
    end()
    assert_holds_everything(front)


@pytest.mark.parametrize("mode", ["resume", "afresh"])
def test_a_second_job_is_refused_before_it_erases_the_case_file(mode):
    results = []
    problem = with_events({15: lambda: results.append(job(mode))}, problem=om.Problem(name="job"))
    problem.driver.add_recorder(om.SqliteRecorder("front.sql"))
    front = solve(problem.setup())
    problem.cleanup()
    assert results[0].returncode and "in use by a run that is still going" in results[0].stderr
    np.testing.assert_array_equal(read_front("job_out/front.sql")["x"], front["x"])
    assert_holds_everything(front)


def test_a_model_that_reads_every_file_in_its_folder_leaves_the_lock_in_force():
    def read_all():
        assert "run.db.lock" in {path.name: path.read_bytes() for path in Path().glob("*.*")}
        results.append(job("resume"))

    results = []
    assert_holds_everything(solve(with_events({15: read_all}).setup()))
    assert "in use by a run" in results[0].stderr


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="workers need Linux")
def test_a_second_job_is_refused_while_workers_run():
    def try_once(*_):
        if os.getpid() != parent:
            with suppress(FileExistsError), said.open("x") as stream:
                stream.write(job("resume", home).stderr)

    parent, home, said = os.getpid(), Path.cwd(), Path("said").absolute()
    problem = build(CIRCLE, num_points=21, checkpoint=PATH, num_workers=2)
    problem.model.formula.on_compute = try_once
    front = solve(problem)
    assert "in use by a run" in said.read_text()
    assert_holds_everything(front)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_child_that_outlives_a_killed_run_does_not_keep_its_claim():
    def die_and_leave_a_child():
        if not os.fork():
            os.close(release)
            os.write(ready, b".")
            os.read(released, 1)
        os._exit(3)

    (released, release), (is_ready, ready) = os.pipe(), os.pipe()
    if not (pid := os.fork()):
        try:
            solve(with_events({15: die_and_leave_a_child}).setup())
        finally:
            os._exit(1)
    try:
        assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 3
        os.read(is_ready, 1)
        assert_holds_everything(solve(with_events({}, resume=True).setup()))
    finally:
        for end in (released, release, is_ready, ready):
            os.close(end)


def test_a_second_run_in_another_thread_is_refused():
    errors = []

    def second():
        try:
            solve(build(CIRCLE, checkpoint=PATH))
        except RuntimeError as error:
            errors.append(str(error))

    thread = threading.Thread(target=second)
    front = solve(with_events({15: lambda: (thread.start(), thread.join())}).setup())
    assert "in use by a run" in errors[0]
    assert_holds_everything(front)


def test_the_claim_of_a_killed_run_ends_with_it():
    assert job("die").returncode == 3 and Path("run.db.lock").exists()
    assert_holds_everything(solve(with_events({}, resume=True).setup()))
    with closing(sqlite3.connect(PATH)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchone() == ("ok",)
