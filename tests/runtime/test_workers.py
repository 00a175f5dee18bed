"""`num_workers`, with real processes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from lateness import Placed, wait_until
from problems import (
    CIRCLE,
    PARABOLAS,
    SPHERE,
    assert_on_front,
    build,
    coupled,
    declare,
    quiet_driver,
    record,
    solve,
)

from openmdao_pp import read_front
from openmdao_pp.method.search import scheduler
from openmdao_pp.runtime.model import evaluator
from openmdao_pp.runtime.parallel.workers.pool import Pool

PATHS = os.pathsep.join(str(Path(__file__).parents[k]) for k in range(3))
pytestmark = pytest.mark.skipif(not sys.platform.startswith("linux"), reason="looks at processes in /proc")


class Calls:
    """Counts the analyses of all processes, and calls `action(count, x)` in those of the workers.

    With `placed`, the count that it gets is `late`: that of the analyses since the run was well under way.
    """

    def __init__(self, problem, action=lambda count, x: None, placed=None):
        self._parent, self._action, self._placed = os.getpid(), action, placed
        self._late = multiprocessing.RawValue("i")
        self._count, self._pids = multiprocessing.Value("i"), multiprocessing.RawArray("i", 5000)
        problem.model.formula.on_compute = self._note

    def _note(self, x, _):
        with self._count.get_lock():
            self._pids[self._count.value] = os.getpid()
            count = self._count.value = self._count.value + 1
            if self._placed:
                count = self._late.value = self.late + self._placed.is_late
        if os.getpid() != self._parent:
            self._action(count, x)

    @property
    def count(self):
        return self._count.get_obj().value

    @property
    def late(self):
        return self._late.value

    @property
    def workers(self):
        return set(self._pids[: self.count]) - {self._parent}


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def children(pid):
    return {int(child) for task in Path(f"/proc/{pid}/task").iterdir() for child in _read(task / "children")}


def _read(path):
    return path.read_text().split() if path.exists() else []


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = children(os.getpid())
    yield
    assert children(os.getpid()) <= before


def assert_is_coarse(front, reason):
    assert front.message.startswith(f"Stopped by {reason}"), front.message
    assert len(front) >= 3
    assert CIRCLE.distance(front.objective_values).max() < 1e-3
    np.testing.assert_array_equal(read_front("front.sql")["x"], front["x"])


def recorded(study=CIRCLE, **options):
    problem = declare(study, **{"num_workers": 3, **options})
    record(problem)
    return problem.setup()


def test_the_front_its_cases_and_its_counts_are_those_of_a_serial_run():
    serial = solve(build(CIRCLE, num_points=13))
    problem = recorded(num_points=13)
    problem.model.formula.lock = threading.Lock()  # which does not pickle
    calls = Calls(problem, lambda *_: wait_until(lambda: len(calls.workers) >= 2))  # the anchors overlap
    front = solve(problem)
    assert_on_front(front, CIRCLE, 13)
    np.testing.assert_allclose(front.objective_values, serial.objective_values, atol=0.01)
    assert front.analyses == problem.driver.result.model_evals == calls.count
    assert problem.model.formula.analyses == 2  # the start, and the point where the model is left
    cases = om.CaseReader("front.sql").get_cases("driver")
    assert [[case["f1"].item(), case["f2"].item()] for case in cases] == front.objective_values.tolist()
    np.testing.assert_array_equal(problem.get_val("x"), front["x"][6])
    assert_on_front(problem.driver.refine(25), CIRCLE, 25)


def test_three_objectives():
    assert_on_front(solve(build(SPHERE, num_points=10, num_workers=3)), SPHERE, 10)


def test_others_go_on_while_one_worker_is_slow(monkeypatch):
    def hold(count, _):
        if count == 1:
            wait_until(lambda: calls.late >= 20)

    problem = build(CIRCLE, num_points=129, num_workers=3)
    calls = Calls(problem, hold, Placed(monkeypatch))
    assert_on_front(solve(problem), CIRCLE, 129)
    assert calls.late >= 20


def test_a_scout_that_outlasts_the_anchors_is_cancelled(monkeypatch):
    """The anchors wait until the scout is in its first analysis, which waits until it is cancelled."""
    execute, cancel, is_scouting = scheduler._execute, Pool.cancel, False
    begun, cancelled = Path("begun").absolute(), Path("cancelled").absolute()

    def note(solver, task, snapshot):
        nonlocal is_scouting
        is_scouting = task.kind == "scout"
        return execute(solver, task, snapshot)

    def tell(pool, job):
        cancel(pool, job)
        if job.work.args[1].kind == "scout":
            cancelled.touch()

    def hold(*_):
        if is_scouting:
            begun.touch()
        wait_until((cancelled if is_scouting else begun).exists)

    monkeypatch.setattr(scheduler, "_execute", note)
    monkeypatch.setattr(Pool, "cancel", tell)
    problem = build(CIRCLE, num_points=39, num_workers=3)
    Calls(problem, hold)
    assert_on_front(front := solve(problem), CIRCLE, 39)
    assert ("scout", "stopped", 1) in [(item.kind, item.status, item.analyses) for item in front.subproblems]


def test_finite_differences_without_saved_states_keep_to_the_budget(monkeypatch):
    monkeypatch.setattr(evaluator, "STATE_BYTES", 0)
    problem = declare(CIRCLE, num_points=33, num_workers=4, max_evals=70)
    problem.model.approx_totals()
    calls = Calls(problem.setup())
    assert solve(problem).analyses == calls.count <= 70


def test_failed_analyses_reach_the_front():
    def refuse(_, x):
        if 0.42 < x[0] < 0.58:
            raise om.AnalysisError("the mesh is tangled")

    problem = build(PARABOLAS, num_points=13, num_workers=3)
    Calls(problem, refuse)
    front = solve(problem)
    assert len(front) == 13
    assert not any(0.42 < t < 0.58 for t in front["x"][:, 0])
    assert "the mesh is tangled" in front.message


@pytest.mark.parametrize("differences", [False, True])
def test_max_evals_is_used_and_never_exceeded_and_the_run_resumes(differences):
    def job(**options):
        problem = declare(CIRCLE, num_points=129, num_workers=3, checkpoint="run.db", resume=True, **options)
        if differences:
            problem.model.approx_totals(method="cs")
        record(problem)
        return problem.setup(force_alloc_complex=True)

    limit = 170 if differences else 90
    calls = Calls(problem := job(max_evals=limit))
    assert_is_coarse(front := solve(problem), "max_evals")
    assert 0.8 * limit <= front.analyses == calls.count <= limit
    assert_on_front(front := solve(job()), CIRCLE, 129)
    assert "anchor" not in [item.kind for item in front.subproblems]


def test_max_time(monkeypatch):
    problem, clock = recorded(num_points=129, max_time=3600), time.perf_counter
    calls = Calls(problem, placed=Placed(monkeypatch))
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * (calls.late > 0))
    assert_is_coarse(solve(problem), "max_time")
    assert calls.late <= 3 + 1  # one in each worker's hand, and the point where the model is left


def test_states_that_do_not_fit_are_analysed_again_within_the_budget(monkeypatch):
    monkeypatch.setattr(evaluator, "STATE_BYTES", 0)
    calls = Calls(problem := recorded(num_points=65, max_evals=80))
    assert_is_coarse(front := solve(problem), "max_evals")
    assert front.analyses == calls.count <= 80


class Private(Exception):
    """It does not pickle. It takes one argument, as older OpenMDAOs make it anew from its message."""

    def __init__(self, message):
        super().__init__(message)
        self.retry = lambda: None


@pytest.mark.parametrize(
    "error, kind",
    [(KeyError("no row 3"), KeyError), (Private("no row 3"), RuntimeError)],
    ids=["own", "copy"],
)
def test_an_exception_ends_the_run_at_once_and_keeps_the_points(error, kind, monkeypatch):
    def fail(count, _):
        if count == 1:
            time.sleep(600)
        if count == 2:
            raise error

    Calls(problem := recorded(num_points=129), fail, Placed(monkeypatch))
    with pytest.raises(kind, match="no row 3") as caught:
        problem.run_driver()
    assert "in fail" in str(caught.value.__cause__)
    assert_is_coarse(problem.driver.front, kind.__name__)


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("is_late", [False, True])
def test_a_worker_that_dies_costs_only_the_analysis_in_hand(death, is_late, monkeypatch):
    placed = Placed(monkeypatch) if is_late else None
    problem = build(CIRCLE, num_points=33, num_workers=3)
    calls = Calls(problem, lambda count, _: count == 3 and os.kill(os.getpid(), death), placed)
    with pytest.warns(om.DriverWarning, match="Another goes on in its place"):
        front = solve(problem)
    assert_on_front(front, CIRCLE, 33)
    assert not front.failures
    assert front.analyses == calls.count


def test_designs_that_kill_every_worker_are_failed_analyses():
    problem = build(PARABOLAS, num_points=9, num_workers=2)
    Calls(problem, lambda _, x: 0.45 < x[0] < 0.55 and os._exit(3))
    with pytest.warns(om.DriverWarning, match="exited with status 3"):
        front = solve(problem)
    assert len(front) == 9
    assert PARABOLAS.distance(front.objective_values).max() < 1e-3
    assert not any(0.45 < t < 0.55 for t in front["x"][:, 0])
    assert {failure.reason for failure in front.failures} == {"a worker exited with status 3"}


SCRIPT = """
import os, signal, subprocess, time
import pytest
from lateness import Placed
from problems import CIRCLE, declare, record
from test_workers import Calls

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it

def stall(count, _):
    if count:
        helper = subprocess.Popen(["sleep", "600"])
        with open(f"{stalled}/{helper.pid}", "w"):
            time.sleep(600)

stalled = os.path.abspath("stalled")
problem = declare(CIRCLE, num_points=129, num_workers=3, checkpoint="run.db")
record(problem)
Calls(problem.setup(), stall, Placed(pytest.MonkeyPatch()))
print("begun")
try:
    problem.run_driver()
finally:
    problem.cleanup()
print("returned")
"""


@pytest.mark.parametrize("end", ["Ctrl-C", "SIGTERM", "SIGTERM to all", "SIGKILL"])
def test_no_process_outlives_a_signal_and_the_run_resumes(end):
    (stalled := Path("stalled")).mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", SCRIPT],
        env=os.environ | {"PYTHONPATH": PATHS},
        start_new_session=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as job:
        try:
            wait_until(lambda: os.listdir(stalled))  # the other workers may have nothing to do meanwhile
            workers = children(job.pid)
            if end == "Ctrl-C":
                os.killpg(job.pid, signal.SIGINT)
            for pid in [*workers, job.pid] if end == "SIGTERM to all" else [job.pid] * (end != "Ctrl-C"):
                os.kill(pid, getattr(signal, end.split()[0]))
            output, errors = job.communicate(timeout=60)
        finally:
            job.kill()
    assert len(workers) == 4  # with the guard
    wait_until(lambda: not any(map(is_alive, [*workers, *os.listdir(stalled)])))
    assert output.split() == {"Ctrl-C": ["begun"], "SIGKILL": ["begun"]}.get(end, ["begun", "returned"])
    assert errors.count("Traceback") == (end == "Ctrl-C"), errors
    if end != "SIGKILL":
        assert_is_coarse(read_front("front.sql"), "KeyboardInterrupt" if end == "Ctrl-C" else "SIGTERM")
    front = solve(build(CIRCLE, num_points=9, num_workers=2, checkpoint="run.db", resume=True))
    assert_on_front(front, CIRCLE, 9)
    assert "anchor" not in [item.kind for item in front.subproblems]


def test_recorders_on_systems_and_solvers_get_every_analysis():
    problem = coupled(num_workers=3)
    problem.model.formulas.add_recorder(om.SqliteRecorder(Path("system.sql").absolute()))
    problem.model.coupling.nonlinear_solver.add_recorder(om.SqliteRecorder(Path("solver.sql").absolute()))
    front = solve(problem.setup())
    problem.cleanup()
    assert_on_front(front, PARABOLAS, 7)
    names = om.CaseReader("system.sql").list_cases(out_stream=None)
    assert len(set(names)) == len(names) == front.analyses
    cases = om.CaseReader("system.sql").get_cases()
    assert set(front["f1"].ravel()) <= {case.outputs["f1"].item() for case in cases}
    for case in cases:
        x, y = case.inputs["formulas.x"], case.inputs["formulas.y"]
        np.testing.assert_allclose(case.outputs["f1"], y**2 + x[1] ** 2)
    runs = {name.split("|")[1] for name in om.CaseReader("solver.sql").list_cases(out_stream=None)}
    assert runs <= {name.split("|")[1] for name in names}
    assert len(runs) > front.analyses / 2


def test_discrete_outputs_that_do_not_pickle_are_recorded():
    class Grid:
        """A local class does not pickle."""

        def __init__(self):
            self.cells = 4

    class Mesher(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", np.array(CIRCLE.start))
            self.add_output("size")
            self.add_discrete_output("mesh", {})
            self.declare_partials("size", "x", val=[[1.0, 0.0]])

        def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
            outputs["size"] = size = inputs["x"][0]
            discrete_outputs["mesh"] = {"size": size, "grid": Grid()}

    problem = declare(CIRCLE, num_workers=2)
    mesher = problem.model.add_subsystem("mesher", Mesher(), promotes=["*"])
    mesher.add_recorder(om.SqliteRecorder("mesher.sql"))
    problem.model.add_constraint("size", upper=10.0)
    problem.driver.recording_options["includes"] = ["mesh"]
    path = record(problem)
    assert_on_front(front := solve(problem.setup()), CIRCLE, 7)
    sizes = [case["mesh"]["size"] for case in om.CaseReader(path).get_cases("driver")]
    assert sizes == front["x"][:, 0].tolist()


class Program(om.ExternalCodeComp):
    """PARABOLAS, by a script that reads a table from the folder above and writes into one below."""

    def setup(self):
        self.add_input("x", np.array(PARABOLAS.start))
        self.add_output("f1")
        self.add_output("f2")
        self.declare_partials("*", "x")
        self.options["command"] = ["sh", "program.sh"]
        self.options["external_output_files"] = ["results/out.txt"]

    def compute(self, inputs, outputs):
        np.savetxt("in.txt", [inputs["x"]])
        super().compute(inputs, outputs)
        x, centre = np.loadtxt("results/out.txt")
        outputs["f1"], outputs["f2"] = x @ x, (x - centre) @ (x - centre)

    def compute_partials(self, inputs, partials):
        x, centre = np.loadtxt("results/out.txt")
        partials["f1", "x"], partials["f2", "x"] = 2 * x, 2 * (x - centre)


def external(**options):
    problem = om.Problem(driver=quiet_driver(num_workers=3, **options))
    problem.model.add_subsystem("program", Program(), promotes=["*"])
    problem.model.add_design_var("x", **PARABOLAS.bounds)
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    return problem.setup()


def test_each_worker_has_its_own_files(monkeypatch):
    Path("centre.txt").write_text("1 0\n")
    Path("case/results").mkdir(parents=True)
    monkeypatch.chdir("case")
    Path("program.sh").write_text("sleep 0.02; cat in.txt ../centre.txt > results/out.txt")
    for count in (9, 17):  # the second run finds the files of the first, and resumes it
        problem = external(num_points=count, checkpoint="../run.db", resume=True)
        assert_on_front(front := solve(problem), PARABOLAS, count)
        np.testing.assert_allclose(front["f1"].ravel(), (front["x"] ** 2).sum(axis=1))
        np.testing.assert_array_equal(np.loadtxt("in.txt"), problem.get_val("x"))
    assert Path("program.sh").exists()
    left = [path for path in (problem.get_outputs_dir() / "pp_workers").rglob("*") if not path.is_dir()]
    assert {path.name for path in left} - {"external_code_comp_error.out"} == {"in.txt", "out.txt"}


def test_a_file_that_all_workers_would_share_is_refused():
    problem = external()
    problem.model.program.options["external_output_files"] = [os.path.abspath("out.txt")]
    with pytest.raises(ValueError, match="all workers would share the file .*out.txt' of 'program'"):
        problem.run_driver()


THREADS = """
import ctypes, os, re
from problems import CIRCLE, build

path = re.search(r"/\\S*libscipy_openblas64_\\S*", open("/proc/self/maps").read())
if path:
    threads, parent = ctypes.CDLL(path[0]).scipy_openblas_get_num_threads64_, os.getpid()
    problem = build(CIRCLE, num_workers=2)
    problem.model.formula.on_compute = lambda *_: os.write(1, b"%d,%d " % (os.getpid() == parent, threads()))
    problem.run_driver()
"""


def test_workers_use_one_blas_thread_and_the_parent_keeps_its_own():
    environment = os.environ | {"PYTHONPATH": PATHS, "OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", THREADS], env=environment, text=True).split()
    if not output or output[0] == "1,1":
        pytest.skip("needs the OpenBLAS of NumPy 2's wheels, and two cores")
    assert set(output) == {"1,2", "0,1"}
    assert output[-1] == "1,2"


def test_a_platform_without_fork_is_told_what_to_do(monkeypatch):
    monkeypatch.delattr(os, "fork")
    with pytest.raises(RuntimeError, match="num_workers=2 needs to fork.*run_parallel=True"):
        build(CIRCLE, num_workers=2).run_driver()
