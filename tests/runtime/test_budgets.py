"""A run that is cut short ends cleanly, with the whole front more coarsely."""

import multiprocessing
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest
from lateness import Placed
from problems import CIRCLE, PARABOLAS, SPHERE, assert_on_front, build, coupled, declare, record, solve

from openmdao_pp import read_front
from openmdao_pp.runtime.model import evaluator


def assert_is_coarse(front, reason):
    assert not front.success
    assert front.message.startswith(f"Stopped by {reason}")
    assert CIRCLE.distance(front.objective_values).max() < 1e-3
    np.testing.assert_allclose(front.objective_values[[0, -1]], [[0, 1], [1, 0]], atol=0.02)
    steps = np.linalg.norm(np.diff(front.objective_values, axis=0), axis=1)
    assert steps.max() < 2.5 * steps.mean()


@pytest.mark.parametrize("max_evals", [1, 2, 5, 12, 30, 60])
@pytest.mark.parametrize("extra_cost", ["none", "recording", "recorded derivatives", "differences"])
def test_max_evals_counts_every_analysis(max_evals, extra_cost, monkeypatch):
    problem = declare(CIRCLE, num_points=65, max_evals=max_evals)
    path = record(problem)
    problem.driver.recording_options["record_derivatives"] = extra_cost == "recorded derivatives"
    if extra_cost == "recording":
        monkeypatch.setattr(evaluator, "STATE_BYTES", 0)
    if extra_cost == "differences":
        problem.model.approx_totals()
    result, front = problem.setup().run_driver(), problem.driver.front
    assert problem.model.formula.analyses == front.analyses == result.model_evals <= max_evals
    assert f"max_evals={max_evals}" in front.message
    assert not result.success
    if max_evals == 60 and extra_cost != "differences":
        assert_is_coarse(read_front(path), "max_evals")
        assert len(front) >= 4


def test_max_evals_with_three_objectives():
    front = solve(build(SPHERE, num_points=100, max_evals=110))
    assert front.analyses <= 110
    assert 6 <= len(front) < 100
    assert SPHERE.distance(front.objective_values).max() < 1e-3
    np.testing.assert_allclose(front.utopia, 0, atol=1e-2)


@pytest.mark.parametrize("room", [1.2, 30])
def test_a_budget_that_suffices_changes_nothing(room):
    free = solve(build(CIRCLE, num_points=15))
    limited = solve(build(CIRCLE, num_points=15, max_evals=int(room * free.analyses), max_time=1e4))
    assert limited.success
    np.testing.assert_array_equal(limited["x"], free["x"])


def test_max_time_starts_no_analysis_that_would_overrun(monkeypatch):
    problem = build(CIRCLE, num_points=65, max_time=3600 * 55.5)
    clock, formula = time.perf_counter, problem.model.formula
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * formula.analyses)
    assert_is_coarse(solve(problem), "max_time")
    assert formula.analyses == 55


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("during", ["analysis", "gradient", "printing"])
def test_sigterm(during, monkeypatch):
    problem = declare(CIRCLE, num_points=65, checkpoint=True, disp=True)
    path, formula, before = record(problem), problem.model.formula, signal.getsignal(signal.SIGTERM)
    went_on, sent_at, placed = [], [], Placed(monkeypatch)

    def terminate(*_, **__):
        if placed.count and not sent_at:  # early, as the last points take no gradients
            sent_at.append(formula.analyses)
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(0.01)
            went_on.append(True)

    if during == "printing":
        monkeypatch.setattr("builtins.print", terminate)
        monkeypatch.setattr("sys.stdout.isatty", lambda: True)  # so that every subproblem prints
    else:
        setattr(formula, "on_compute" if during == "analysis" else "on_partials", terminate)
    front = solve(problem.setup())
    assert [formula.analyses] == sent_at
    assert bool(went_on) == (during == "printing")
    assert_is_coarse(read_front(path), "SIGTERM")
    assert "resume=True" in front.message
    assert signal.getsignal(signal.SIGTERM) is before


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("reaction", ["goes on", "raises", "refuses"])
def test_sigterm_that_the_model_catches(reaction, monkeypatch):
    def catch(x, outputs):
        try:
            if placed.is_late:
                os.kill(os.getpid(), signal.SIGTERM)
                time.sleep(600)
        except BaseException:
            outputs["f1"] = -9.0
            if reaction != "goes on":
                raise (OSError if reaction == "raises" else om.AnalysisError)(
                    "the solver was killed"
                ) from None

    problem, placed = build(CIRCLE, num_points=65), Placed(monkeypatch)
    problem.model.formula.on_compute = catch
    front = solve(problem)
    assert_is_coarse(front, "SIGTERM")
    assert not front.failures


def signalled_while_recording(number):
    """A coupled model that gets a signal in the middle of writing a solver's case."""

    class Signalled(om.SqliteRecorder):
        def record_iteration_solver(self, *arguments):
            if len(problem.model.coupling.guesses) == 14 and not sent:
                sent.append(number)
                os.kill(os.getpid(), number)
            super().record_iteration_solver(*arguments)

    problem, sent = coupled(num_points=33), []
    recorder = Signalled("./all.sql")
    for owner in (problem.driver, problem.model, problem.model.coupling.nonlinear_solver):
        owner.add_recorder(recorder)
    return problem.setup()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_sigterm_lets_a_recorder_finish():
    front = solve(signalled_while_recording(signal.SIGTERM))
    assert front.message.startswith("Stopped by SIGTERM")
    np.testing.assert_array_equal(read_front("all.sql")["x"], front["x"])
    reader = om.CaseReader("all.sql")
    counters = [reader.get_case(name).counter for name in reader.list_cases(out_stream=None)]
    assert sorted(counters) == list(range(1, len(counters) + 1))


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_in_a_recorder_stays_what_it_is(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt):
        signalled_while_recording(signal.SIGINT).run_driver()


def test_a_run_that_follows_ctrl_c_still_steps_back_from_failures():
    def refuse(x, _):
        if x.min() < -0.01:
            raise om.AnalysisError("the mesh is tangled")

    problem = build(CIRCLE)
    problem.model.formula.on_compute = refuse
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        assert solve(problem).failures


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_process_that_the_model_forks_can_be_terminated_at_once():
    def fork(*_):
        if not codes:
            worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=[600])
            worker.start()
            worker.terminate()
            worker.join()
            codes.append(worker.exitcode)

    problem, codes = build(CIRCLE, num_points=3), []
    problem.model.formula.on_compute = fork
    assert solve(problem).success
    assert codes == [-signal.SIGTERM]
    assert signal.SIGTERM not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_a_run_in_a_thread_leaves_signals_alone():
    with ThreadPoolExecutor(1) as pool:
        assert_on_front(pool.submit(solve, build(CIRCLE, checkpoint=True)).result(), CIRCLE, 7)


def test_a_stopped_front_returns_all_its_points_however_close_they_are():
    front = solve(build(PARABOLAS, num_points=4097, max_evals=2400))
    solved = sum(item.kind == "point" and item.status == "solved" for item in front.subproblems)
    assert not front.success
    assert len(front) >= solved > 1200
