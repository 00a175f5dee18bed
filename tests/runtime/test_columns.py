"""The columns of differenced gradients, shared among real workers."""

import multiprocessing
import os
import signal
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmdao
import openmdao.api as om
import pytest
from differenced import BOWLS, assert_slopes_are_openmdaos, noting_slopes
from families import ELLIPSES, envelope, family
from problems import PARABOLAS, assert_on_front, build, coupled, declare, quiet_driver, record, solve
from shapes import error
from test_workers import Calls, no_process_is_left, pytestmark  # noqa: F401

from openmdao_pp import read_front

SIZE = len(BOWLS.start)


def differenced(approximation=None, **options):
    problem = declare(BOWLS, **{"num_workers": 4, **options})
    problem.model.approx_totals(**approximation or {})
    return problem.setup()


def off_start(x):
    """The variables that differ from the start by more than round-off."""
    return np.flatnonzero(np.abs(x - BOWLS.start) > 1e-10).tolist()


def makers_of_gradients(problem, evaluations):
    """Solves a Problem, and gives the processes that made the columns of each gradient, in order."""
    path, others = Path("designs").absolute(), problem.model.formula.on_compute

    def note(x, outputs):
        others(x, outputs)
        with path.open("a") as log:
            log.write(" ".join(map(repr, [os.getpid(), *x.tolist()])) + "\n")

    problem.model.formula.on_compute = note
    problem.run_driver()
    rows, makers = np.loadtxt(path), defaultdict(set)
    for evaluation in evaluations:
        is_column = np.count_nonzero(rows[:, 1:] - evaluation.x, axis=1) == 1
        makers[evaluation.key].update(rows[is_column, 0])
    return list(makers.values())


def test_the_first_gradient_and_later_ones_are_made_by_several_workers():
    calls = Calls(problem := differenced())
    with noting_slopes() as evaluations:
        first, *later = makers_of_gradients(problem, evaluations)
    assert len(first) == 4 and os.getpid() not in first
    assert max(map(len, later[len(later) // 2 :])) > 1
    assert_on_front(front := problem.driver.front, BOWLS, 7)
    assert front.analyses == calls.count
    assert front.gradients == problem.driver.result.deriv_evals == 1 + len(later)


# Before 3.44, OpenMDAO's own `rel_element` raises IndexError on the model below, under any driver.
HAS_ELEMENT_STEPS = tuple(map(int, openmdao.__version__.split(".")[:2])) >= (3, 44)


def two_components(approximation, **options):
    """One variable is only partly free, and does not reach the first component."""
    problem = om.Problem(driver=quiet_driver(**options))
    model = problem.model
    near = om.ExecComp("y = sum(exp(a) - a - 1)", a=np.array([0.5, 0.2, -0.3]), y={"ref": 3.0})
    far = om.ExecComp(["f1 = y + sum(b**2)", "f2 = y + sum((b - 1)**2)"], b=np.array([0.3, 0.0, 0.6]))
    model.add_subsystem("near", near, promotes=["*"])
    model.add_subsystem("far", far, promotes=["*"])
    model.add_design_var("a", lower=-2.0, upper=2.0)
    model.add_design_var("b", lower=-2.0, upper=2.0, indices=[0, 2])
    model.add_objective("f1")
    model.add_objective("f2")
    model.add_constraint("a", upper=1.5, indices=[1], linear=True)
    model.approx_totals(**approximation)
    return problem.setup(force_alloc_complex=True)


@pytest.mark.parametrize(
    "approximation",
    [
        {"step": 1e-5},
        {"step": 1e-5, "form": "backward", "step_calc": "rel_avg"},
        {"step": 1e-3, "form": "central", "step_calc": "rel_element" if HAS_ELEMENT_STEPS else "rel_avg"},
        {"method": "cs"},
    ],
    ids=["forward", "backward", "central", "complex"],
)
def test_every_jacobian_is_the_one_that_openmdao_gives(approximation):
    def set_design(x):
        twin.set_val("a", x[:3])
        twin.set_val("b", x[3:], indices=[0, 2])

    with noting_slopes() as evaluations:
        solve(two_components(approximation, num_workers=3))
    twin = two_components(approximation)
    assert len(evaluations) > 5
    set_design(next(iter(evaluations)).x)
    assert_slopes_are_openmdaos(evaluations, twin, set_design, of=["f1", "f2", "a"])


def test_workers_that_begin_at_different_designs_agree_on_relative_steps():
    """A resumed run takes no gradient at the start."""
    approximation = {"step": 1e-4, "form": "central", "step_calc": "rel_avg"}
    solve(differenced(approximation, num_points=3, checkpoint="run.db"))
    with noting_slopes() as evaluations:
        front = solve(differenced(approximation, num_points=9, checkpoint="run.db", resume=True))
    assert_on_front(front, BOWLS, 9)
    twin = build(BOWLS)
    assert_slopes_are_openmdaos(evaluations, twin, lambda x: twin.set_val("x", x), 1e-6)


def test_a_coupled_solver_starts_each_column_from_the_gradients_design():
    problem = coupled(num_workers=3)
    problem.model.approx_totals(step=1e-6)

    def check(inputs, outputs, residuals):
        if problem.model.under_approx:
            assert abs(outputs["y"] - inputs["x"][0]) < 2e-6

    problem.model.coupling.guess_nonlinear = check
    assert_on_front(solve(problem.setup()), PARABOLAS, 7)


def test_the_drivers_own_differences_are_shared():
    def no_slopes(x, partials):
        if off_start(x) and 0.1 < x[0] < 0.9 and abs(x[1]) < 0.01:
            raise om.AnalysisError("the adjoint diverged")

    problem = build(BOWLS, num_workers=4, num_points=3)
    problem.model.formula.on_partials = no_slopes
    calls = Calls(problem)
    with noting_slopes() as evaluations:
        makers = makers_of_gradients(problem, evaluations)
    assert max(map(len, makers)) > 1
    assert problem.driver.front.analyses == calls.count
    assert_on_front(problem.driver.front, BOWLS, 3)
    twin = build(BOWLS)
    assert_slopes_are_openmdaos(evaluations, twin, lambda x: twin.set_val("x", x), 1e-4)


@pytest.mark.parametrize("differences_of", ["model", "component"])
def test_steps_that_the_driver_chose_for_a_noisy_model_are_shared(differences_of):
    def round_off(_, outputs):
        for name in ("f1", "f2"):
            outputs[name] = np.round(outputs[name], 6)

    problem = declare(BOWLS, num_workers=4)
    formula = problem.model.formula
    formula.on_compute = round_off
    if differences_of == "model":
        problem.model.approx_totals()
    else:
        formula.setup_partials = lambda: formula.declare_partials("*", "x", method="fd")
        formula.compute_partials = lambda inputs, partials: None
    problem.setup()
    with noting_slopes() as evaluations:
        makers = makers_of_gradients(problem, evaluations)
    assert "chose its own" in problem.driver.front.message
    assert max(map(len, makers[len(makers) // 2 :])) > 1  # by when the steps are the driver's
    assert BOWLS.distance(problem.driver.front.objective_values).max() < 1e-3


def test_each_choice_has_its_own_columns():
    problem = family(ELLIPSES, num_workers=4)
    problem.model.approx_totals(step=1e-7)
    front = solve(problem.setup())
    assert front.success and error(front, envelope(ELLIPSES)) < 1e-3


@pytest.mark.filterwarnings("ignore:.*Coloring was deactivated")
def test_a_gradient_with_a_colouring_is_made_by_one_process():
    problem = declare(BOWLS, num_workers=3)
    problem.model.approx_totals()
    problem.driver.declare_coloring(show_summary=False)
    assert_on_front(solve(problem.setup()), BOWLS, 7)
    moved = [off_start(x) for x in problem.model.formula.designs]
    assert all([j] in moved for j in range(SIZE))  # the first, which is the parent's


@pytest.mark.parametrize("limit", [5, 40, 130])
def test_max_evals_is_never_exceeded_and_the_run_resumes(limit):
    calls = Calls(problem := differenced(max_evals=limit, checkpoint="run.db"))
    front = solve(problem)
    assert front.message.startswith("Stopped by max_evals")
    assert limit - 2 * SIZE <= front.analyses == calls.count <= limit
    assert_on_front(solve(differenced(checkpoint="run.db", resume=True)), BOWLS, 7)


def test_max_time_ends_a_gradient_between_its_columns(monkeypatch):
    calls, clock = Calls(problem := differenced(max_time=3600, num_workers=2)), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * (calls.count >= 3))
    # On a slow machine the leap would also be overdue, and a column abandoned before the model counts it.
    monkeypatch.setattr("openmdao_pp.runtime.model.budget.OVERDUE_SECONDS", 600)
    front = solve(problem)
    assert front.message.startswith("Stopped by max_time")
    assert front.analyses == calls.count <= 4


@pytest.mark.parametrize("spoil", ["raise", "NaN"])
def test_a_failed_column_fails_its_gradient_once(spoil):
    def refuse(x, outputs):
        count(x, outputs)
        if off_start(x) in ([2], [3]):
            if spoil == "raise":
                raise om.AnalysisError("the mesh is tangled")
            outputs["f1"] = np.nan

    calls = Calls(problem := differenced())
    count, problem.model.formula.on_compute = problem.model.formula.on_compute, refuse
    assert_on_front(front := solve(problem), BOWLS, 7)
    assert front.analyses == calls.count
    (failure,) = front.failures
    assert ("the mesh is tangled" if spoil == "raise" else "NaN") in failure.reason


@pytest.mark.parametrize("when", [3, 60])
def test_an_exception_in_a_column_ends_the_run_at_once(when):
    def fail(count, _):
        if problem.model.under_approx and count >= when:
            with turn.get_lock():
                own = turn.value = turn.value + 1
            if own == 1:
                time.sleep(600)
            raise KeyError("no row 3")

    turn = multiprocessing.Value("i")
    Calls(problem := differenced(), fail)
    with pytest.raises(KeyError, match="no row 3") as caught:
        problem.run_driver()
    assert "in fail" in str(caught.value.__cause__)


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("workers, when", [(4, 3), (4, 50), (2, 16)])
def test_a_worker_that_dies_in_a_column_costs_only_that_column(death, workers, when):
    """With two workers, both have an anchor, and so each makes its own columns."""
    calls = Calls(
        problem := differenced(num_workers=workers),
        lambda count, _: count == when and os.kill(os.getpid(), death),
    )
    with pytest.warns(om.DriverWarning, match="Another goes on in its place"), noting_slopes() as evaluations:
        makers_of_gradients(problem, evaluations)
    assert_on_front(front := problem.driver.front, BOWLS, 7)
    assert not front.failures
    assert front.analyses == calls.count
    designs = np.loadtxt("designs")[:, 1:]
    assert len(designs) - len(np.unique(designs, axis=0)) <= 1  # the model is left at a point


def test_a_column_that_kills_two_workers_fails_its_gradient():
    problem = differenced()
    calls = Calls(problem, lambda _, x: off_start(x) == [5] and os._exit(3))
    with pytest.warns(om.DriverWarning, match="exited with status 3"):
        front = solve(problem)
    assert_on_front(front, BOWLS, 7)
    assert [failure.reason for failure in front.failures] == ["a worker exited with status 3"]
    assert front.analyses == calls.count


@pytest.mark.parametrize("when", [3, 60])
def test_sigterm_abandons_the_columns_in_hand(when):
    def stall(count, _):
        if count == when:
            os.kill(os.getppid(), signal.SIGTERM)
        if count >= when:
            time.sleep(600)

    Calls(problem := differenced(), stall)
    assert solve(problem).message.startswith("Stopped by SIGTERM")


def test_recorders_get_what_they_do_in_a_serial_run():
    def recorded(**options):
        problem = declare(replace(BOWLS, start=BOWLS.start[:4]), num_points=3, **options)
        problem.model.approx_totals()
        problem.model.formula.add_recorder(om.SqliteRecorder(Path("system.sql").absolute()))
        problem.driver.recording_options["record_derivatives"] = True
        record(problem)
        front = solve(problem.setup())
        problem.cleanup()
        names = om.CaseReader("system.sql").list_cases(out_stream=None)
        assert len(set(names)) == len(names)
        return front, len(names) + 4 * front.gradients - front.analyses

    front, surplus = recorded(num_workers=3)
    for case, x in zip(om.CaseReader("front.sql").get_cases("driver"), read_front("front.sql")["x"]):
        np.testing.assert_allclose(case.derivatives["f1", "x"], [2 * x], atol=1e-5)
    assert surplus == recorded()[1] == 0  # OpenMDAO records no case of its differences
