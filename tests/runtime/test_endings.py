"""A run ends whatever its analyses are doing, and nothing that they started lives on."""

import ctypes
import glob
import os
import shutil
import signal
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import pytest
from lateness import Placed, wait_until
from problems import CIRCLE, build, solve
from test_workers import PATHS, Calls, assert_is_coarse, is_alive, recorded

pytestmark = pytest.mark.skipif(not sys.platform.startswith("linux"), reason="looks at processes in /proc")


def stubborn(pids):
    """A command whose child is an orphan in a session of its own. Both ignore SIGTERM."""
    return f"trap '' TERM; (setsid sleep 600 & echo $! >> {pids}); echo $$ >> {pids}; exec sleep 600"


def unreachable(command):
    subprocess.Popen(command, shell=True, start_new_session=True)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    ctypes.PyDLL(None).sleep(600)


def in_a_with_block(command):
    with subprocess.Popen(command, shell=True, start_new_session=True):
        time.sleep(600)


def started(pids):
    return pids.read_text().split() if pids.exists() else []


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("end", ["max_time", "SIGTERM"])
@pytest.mark.parametrize(
    "workers, hang", [(1, os.system), (1, in_a_with_block), (3, in_a_with_block), (3, unreachable)]
)
def test_a_hung_analysis_is_abandoned_with_its_programs(workers, hang, end, monkeypatch):
    pids, parent, clock = Path("pids").absolute(), os.getpid(), time.perf_counter
    flag = Path("late").absolute()

    def stall(count, _):
        if count == 1:
            last = f"touch {flag}" if end == "max_time" else f"kill {parent}"
            hang(stubborn(pids).replace("exec", f"{last}; exec"))

    problem = recorded(num_points=129, num_workers=workers, max_time=3600)
    Calls(problem, stall, placed := Placed(monkeypatch))
    if workers == 1:
        problem.model.formula.on_compute = lambda x, _: stall(int(placed.is_late), x)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 7200 * flag.exists())
    assert_is_coarse(front := solve(problem), end)
    assert not front.failures
    assert len(started(pids)) == 2 and not any(map(is_alive, started(pids)))


def test_programs_from_before_the_abandoned_analysis_are_left_alone():
    def act(*_):
        if formula.analyses == 1:
            servers.append(subprocess.Popen(["sleep", "600"]))
        if formula.analyses == 4:
            os.kill(os.getpid(), signal.SIGTERM)

    problem, servers = build(CIRCLE), []
    formula = problem.model.formula
    formula.on_compute = act
    assert "SIGTERM" in solve(problem).message
    with servers[0] as server:
        is_running = server.poll() is None
        server.kill()
    assert is_running


def test_a_dead_workers_programs_end_before_another_takes_its_folder():
    def die(count, _):
        if count == 4:
            subprocess.Popen(stubborn(pids), shell=True, start_new_session=True)
            wait_until(lambda: len(started(pids)) == 2)
            os._exit(3)

    pids, problem = Path("pids").absolute(), build(CIRCLE, num_workers=2)
    Calls(problem, die)
    with pytest.warns(Warning, match="Another goes on"):
        assert solve(problem).success
    assert not any(map(is_alive, started(pids)))


def script(setup, action):
    text = f"""
import os
from lateness import Placed, wait_until
from problems import CIRCLE, build
{setup}
problem = build(CIRCLE, num_workers=2)
problem.model.formula.on_compute = lambda x, _: {action}
assert problem.run_driver().success
"""
    return [sys.executable, "-c", text]


def run(setup, action):
    environment = os.environ | {"PYTHONPATH": PATHS}
    return subprocess.run(script(setup, action), env=environment, capture_output=True, text=True, timeout=120)


def test_programs_in_their_own_sessions_end_with_a_killed_parent():
    pids = Path("pids").absolute()
    action = (
        f"os.getpid() == parent or subprocess.run({stubborn(pids)!r}, shell=True, start_new_session=True)"
    )
    command = script("import subprocess; parent = os.getpid()", action)
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": PATHS}) as job:
        try:
            wait_until(lambda: len(started(pids)) >= 4)
        finally:
            job.kill()
    wait_until(lambda: not any(map(is_alive, started(pids))))


@pytest.mark.skipif(not find_spec("jax"), reason="needs JAX")
def test_jax_is_found_in_any_component():
    job = run("import jax.numpy as jnp", "float((jnp.ones((200, 200)) @ jnp.ones((200, 200))).sum())")
    assert "num_workers=2 needs to fork this process, in which JAX" in job.stderr
    assert "run_parallel=True" in job.stderr


@pytest.mark.skipif(not os.path.exists("/proc/self/syscall"), reason="needs to see system calls")
def test_a_worker_that_waits_for_a_lost_thread_ends_the_run():
    setup = "from concurrent.futures import ThreadPoolExecutor; pool = ThreadPoolExecutor(1)"
    job = run(setup, "pool.submit(int).result()")
    assert "waits for ever for a thread" in job.stderr and "ThreadPoolExecutor" in job.stderr


def test_openmp_is_found_under_any_name():
    if not (found := glob.glob("/usr/lib*/libgomp.so.1") + glob.glob("/usr/lib/*/libgomp.so.1")):
        pytest.skip("needs GNU OpenMP")
    Path("my libs").mkdir()
    path = os.path.abspath(shutil.copy(found[0], "my libs/run time"))
    setup = f"import ctypes; gomp = ctypes.CDLL({path!r}); gomp.omp_set_num_threads(2)"
    job = run(setup, "gomp.GOMP_parallel(ctypes.CDLL(None).getpid, None, 0, 0)")
    assert job.returncode == 0, job.stderr


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_other_platforms_are_pointed_to_mpi(platform, monkeypatch):
    problem = build(CIRCLE, num_workers=2)
    problem.final_setup()
    monkeypatch.setattr(sys, "platform", platform)
    with pytest.raises(RuntimeError, match=f"num_workers=2.*Linux.*{platform}.*MPI"):
        problem.run_driver()
