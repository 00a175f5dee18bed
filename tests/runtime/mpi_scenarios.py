"""What every process does under mpiexec: `mpi_scenarios.py LAYOUT SCENARIO...`. See test_mpi.py."""

import io
import os
import signal
import subprocess
import sys
import time
import traceback
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import openmdao.api as om
import pytest
from decks import WAYS, assert_keeps_to_itself, assert_unmixed, lay_out_secrets, use_deck
from differenced import BOWLS, assert_slopes_are_openmdaos, noting_slopes
from families import ELLIPSES, envelope, family
from lateness import Placed, wait_until
from mpi4py import MPI
from openmdao.core.problem import _clear_problem_names
from problems import (
    CIRCLE,
    PARABOLAS,
    SPHERE,
    Formula,
    assert_on_front,
    build,
    declare,
    quiet_driver,
    record,
    solve,
)
from shapes import error

from openmdao_pp import read_front
from openmdao_pp.runtime.model import lockstep
from openmdao_pp.runtime.parallel.broadcast import Broadcast
from openmdao_pp.runtime.parallel.mpi_columns import _Word
from openmdao_pp.runtime.parallel.mpi_team import MpiTeam

WORLD = MPI.COMM_WORLD
LAYOUT = sys.argv[1]
PROCS_PER_MODEL = 2 if LAYOUT.startswith("parallel") else 1
IS_LAST = WORLD.rank == WORLD.size - 1
PATCH = pytest.MonkeyPatch()  # undone after each scenario


def job(study=CIRCLE, **options):
    """A Problem in the layout of this launch, and the Formula that this process runs."""
    options = {"run_parallel": LAYOUT != "parallel model alone", "num_points": 13, **options}
    problem = om.Problem(name="job", comm=MPI.COMM_SELF if LAYOUT == "separate problems" else WORLD)
    _clear_problem_names()
    if PROCS_PER_MODEL == 1:
        declare(study, problem=problem, **options)
    else:
        declare_in_two_branches(problem, study)
        problem.driver = quiet_driver(procs_per_model=2, **options)
    record(problem)
    problem.setup()
    return problem, next(problem.model.system_iter(typ=Formula))


def declare_in_two_branches(problem, study):
    """The first objective comes from one branch of a ParallelGroup, and the rest from the other."""
    model = problem.model
    branches = model.add_subsystem("branches", om.ParallelGroup(), promotes=["*"])
    first, *others = study.objectives
    branches.add_subsystem("left", Formula(study), promotes=["x", first])
    branches.add_subsystem("right", Formula(study), promotes=["x", *others, *study.constraints])
    model.add_design_var("x", **study.bounds)
    for name in study.objectives:
        model.add_objective(name)
    for name, bounds in study.constraints.items():
        model.add_constraint(name, **bounds)


def assert_agreed(problem, formula):
    """Every process has the same front, which is in the one case file, and which counts all the work."""
    front = problem.driver.front
    views = WORLD.allgather((front["x"].tobytes(), front.message, front.analyses, front.failures))
    assert all(view == views[0] for view in views)
    assert WORLD.allreduce(formula.analyses) == PROCS_PER_MODEL * front.analyses
    assert problem.driver.result.model_evals == front.analyses
    assert [path.name for path in Path().glob("front.sql*")] == ["front.sql"]
    stored = read_front("front.sql")
    np.testing.assert_array_equal(stored["x"], front["x"])
    for case, row in zip(om.CaseReader("front.sql").get_cases("driver"), front.objective_values, strict=True):
        assert [case[item.name].item() for item in front.objectives] == row.tolist()
    np.testing.assert_array_equal(problem.get_val("x", get_remote=True), front["x"][len(front) // 2])
    WORLD.barrier()


def assert_is_coarse(front, reason):
    assert front.message.startswith(f"Stopped by {reason}"), front.message
    assert len(front) >= 3
    assert CIRCLE.distance(front.objective_values).max() < 1e-3
    np.testing.assert_allclose(front.objective_values[[0, -1]], [[0, 1], [1, 0]], atol=0.02)


def two_objectives():
    problem, formula = job(disp=True)
    with redirect_stdout(io.StringIO()) as printed:
        front = solve(problem)
    assert_on_front(front, CIRCLE, 13)
    assert_agreed(problem, formula)
    assert sum(count > 1 for count in WORLD.allgather(formula.analyses)) >= min(
        2 * PROCS_PER_MODEL, WORLD.size
    )
    assert (front.message in printed.getvalue()) == (WORLD.rank == 0)


def a_slow_root():
    """The others go on with their subproblems, although it is the root that gives the results their order."""

    def hold(*_):
        if placed.is_late and WORLD.rank == 0:
            analyses.open("a").close()
            wait_until(lambda: analyses.stat().st_size >= 20)
        elif placed.is_late:
            wait_until(analyses.exists)
            with analyses.open("a") as log:
                log.write(".")

    analyses, placed = Path("analyses").absolute(), Placed(PATCH)
    problem, formula = job(num_points=129)
    formula.on_compute = hold
    assert_on_front(solve(problem), CIRCLE, 129)
    assert_agreed(problem, formula)


def a_second_day():
    """The run starts from the file that rank 0 is about to erase."""
    problem, _ = job(num_points=5)
    solve(problem)
    problem.cleanup()
    WORLD.barrier()
    problem, formula = job(num_points=7, starts="front.sql", checkpoint="run.db")
    formula.declare_partials("f1", "shift", val=1.0)
    assert_on_front(front := solve(problem), CIRCLE, 7)
    assert_agreed(problem, formula)
    np.testing.assert_array_equal(read_front("run.db")["x"], front["x"])
    np.testing.assert_allclose(problem.driver.sensitivities("f1", "shift")["shift"][:-1], 1.0)


def three_objectives():
    problem, formula = job(SPHERE, num_points=6)
    assert_on_front(solve(problem), SPHERE, 6)
    assert_agreed(problem, formula)


def the_default_folders():
    del os.environ["OPENMDAO_REPORTS"]
    try:
        solve(job(num_points=5, checkpoint=True)[0])
    finally:
        os.environ["OPENMDAO_REPORTS"] = "0"
    WORLD.barrier()
    assert Path("job_out/reports/pareto_front.html").exists()
    WORLD.barrier()  # the next setup clears that folder
    problem, formula = job(num_points=5, checkpoint=True, resume=True)
    assert not solve(problem).subproblems
    assert_agreed(problem, formula)


def a_failing_region():
    def refuse(x, _):
        if 0.42 < x[0] < 0.58 and formula.name != "left":
            raise om.AnalysisError("the mesh is tangled")

    problem, formula = job(PARABOLAS)
    formula.on_compute = refuse
    front = solve(problem)
    assert_agreed(problem, formula)
    assert len(front) == 13
    assert PARABOLAS.distance(front.objective_values).max() < 1e-3
    assert not any(0.42 < t < 0.58 for t in front["x"][:, 0])
    assert "the mesh is tangled" in front.message


def max_evals():
    for _ in range(2):
        problem, formula = job(num_points=129, max_evals=60, checkpoint="run.db", resume=True)
        assert_is_coarse(solve(problem), "max_evals")
        assert_agreed(problem, formula)
        assert problem.driver.front.analyses <= 60


def max_time_on_one_clock():
    problem, formula = job(num_points=65, max_time=3600)
    clock, struck = time.perf_counter, strike_once(formula, lambda: None)
    PATCH.setattr(time, "perf_counter", lambda: clock() + 3600 * len(struck))
    assert_is_coarse(solve(problem), "max_time")
    assert_agreed(problem, formula)


def strike_once(formula, action):
    """Call `action` in one analysis well past the anchors. Returns a list that is filled on that process.

    No process is sure to get work by then, so the first takes it, and the root only if the others are slow.
    """

    def strike(*_):
        if placed.count >= (12 if WORLD.rank else 30):
            with suppress(FileExistsError):
                flag.touch(exist_ok=False)
                struck.append(True)
                action()

    flag, placed, struck = Path("struck").absolute(), Placed(PATCH), []
    formula.on_compute = strike
    return struck


def sigterm_on_one_process():
    problem, formula = job(num_points=65)
    strike_once(formula, lambda: os.kill(os.getpid(), signal.SIGTERM))
    assert_is_coarse(solve(problem), "SIGTERM")
    assert_agreed(problem, formula)


def an_exception_on_one_process():
    problem, formula = job(num_points=65, checkpoint="run.db")
    struck = strike_once(formula, lambda: {}["no such table"])
    with pytest.raises((KeyError, RuntimeError), match="no such table") as caught:
        problem.run_driver()
    assert caught.type is (KeyError if struck else RuntimeError)
    assert_is_coarse(problem.driver.front, "")
    assert_agreed(problem, formula)

    problem, formula = job(num_points=17, checkpoint="run.db", resume=True)
    assert_on_front(solve(problem), CIRCLE, 17)
    assert_agreed(problem, formula)
    assert "anchor" not in [item.kind for item in problem.driver.front.subproblems]


def an_exception_in_the_first_gradient():
    problem, formula = job()
    if WORLD.rank == 0:
        formula.on_partials = lambda *_: {}["no such table"]
    with pytest.raises((KeyError, RuntimeError), match="no such table"):
        problem.run_driver()


def a_damaged_checkpoint():
    Path("notes.db").write_text("some notes\n" * 100)
    WORLD.barrier()
    with pytest.raises(ValueError, match="damaged"):
        job(checkpoint="notes.db", resume=True)[0].run_driver()


def a_bad_procs_per_model():
    with pytest.raises(ValueError, match="procs_per_model=5 does not divide"):
        job(procs_per_model=5)


def workers_as_well():
    with pytest.raises(ValueError, match="num_workers=2 cannot be used in a run that .* MPI processes share"):
        job(num_workers=2)[0].run_driver()


def a_budget_that_one_subproblem_needs_most_of():
    """Under finite differences, one gradient takes more than a process's equal part."""
    wide = replace(CIRCLE, start=(0.8, 0.9, *[1.0] * 18))
    problem, formula = job(wide, max_evals=50)
    problem.model.approx_totals()
    front = solve(problem.setup())
    assert front.message.startswith("Stopped by max_evals")
    assert front.gradients == 2
    assert WORLD.allreduce(formula.analyses) == front.analyses <= 50


def differenced(action=lambda x: None, approximation=None, **options):
    """Calls `action(x)` in the columns that other ranks make for rank 0's first gradient."""
    problem, formula = job(BOWLS, **{"num_points": 7, **options})
    if approximation is not None:
        problem.model.approx_totals(**approximation)

    def on_compute(x, _):
        if is_beside_start(x) and WORLD.rank:
            action(x)
        elif is_beside_start(x):
            wait_until(asked.exists)

    def note(broadcast, rank, word, send=Broadcast.note):
        send(broadcast, rank, word)
        if word is _Word.REQUEST:
            asked.touch()

    asked = Path("asked").absolute()
    PATCH.setattr(Broadcast, "note", note)
    formula.on_compute = on_compute
    return problem.setup(), formula


def is_beside_start(x):
    return 0 < np.abs(x - BOWLS.start).max() < 1e-4 and np.count_nonzero(x - BOWLS.start) == 1


def assert_first_gradient_was_shared(formula):
    counts = WORLD.allgather(sum(map(is_beside_start, formula.designs)))
    assert np.count_nonzero(counts) > 1, counts


def shared_columns():
    approximation = {"form": "central", "step": 1e-5, "step_calc": "rel_element"}
    problem, formula = differenced(approximation=approximation)
    with noting_slopes() as evaluations:
        assert_on_front(solve(problem), BOWLS, 7)
    assert_agreed(problem, formula)
    assert_first_gradient_was_shared(formula)
    twin = declare(BOWLS, problem=om.Problem(comm=MPI.COMM_SELF))
    twin.model.approx_totals(**approximation)
    assert_slopes_are_openmdaos(evaluations, twin.setup(), lambda x: twin.set_val("x", x))


def shared_columns_of_the_driver():
    problem, formula = differenced(optimizer="COBYLA", num_points=3, max_evals=60)
    with noting_slopes() as evaluations:
        front = solve(problem)
    assert WORLD.allreduce(formula.analyses) == front.analyses <= 60
    assert_first_gradient_was_shared(formula)
    twin = build(BOWLS, problem=om.Problem(comm=MPI.COMM_SELF))
    assert_slopes_are_openmdaos(evaluations, twin, lambda x: twin.set_val("x", x), 1e-4)


def shared_columns_within_a_budget():
    for limit in (120, None):
        problem, formula = differenced(approximation={}, max_evals=limit, checkpoint="run.db", resume=True)
        front = solve(problem)
        assert_agreed(problem, formula)
        assert not limit or (front.message.startswith("Stopped by max_evals") and front.analyses <= limit)
    assert_on_front(front, BOWLS, 7)


def a_failure_in_a_shared_column():
    def refuse(_):
        raise om.AnalysisError("the mesh is tangled")

    problem, formula = differenced(refuse, {})
    assert_on_front(front := solve(problem), BOWLS, 7)
    assert_agreed(problem, formula)
    assert ["the mesh is tangled" in failure.reason for failure in front.failures] == [True]


def a_stale_offer_at_the_end():
    """The others have left with an offer in hand, and the root is gone before they can ask about it."""
    rejoin, note = MpiTeam.rejoin, Broadcast.note

    def leave_with_an_offer(team, error):
        team._columns._offers = [0] if WORLD.rank else []
        time.sleep(0 if WORLD.rank else 0.2)
        with patch.object(Broadcast, "note", lambda *sent: (time.sleep(1), note(*sent))):
            return rejoin(team, error)

    with patch.object(MpiTeam, "rejoin", leave_with_an_offer):
        assert_on_front(solve(job()[0]), CIRCLE, 13)


def an_exception_in_a_shared_column():
    with pytest.raises((KeyError, RuntimeError), match="no such table") as caught:
        differenced(lambda _: {}["no such table"], {})[0].run_driver()
    assert WORLD.rank or "in on_compute" in str(caught.value.__cause__)


def sigterm_in_a_shared_column():
    problem, formula = differenced(lambda _: os.kill(os.getpid(), signal.SIGTERM), {})
    assert (front := solve(problem)).message.startswith("Stopped by SIGTERM")
    assert WORLD.allreduce(formula.analyses) == front.analyses


def a_diverging_loop_across_processes():
    """Jacobi iteration over two processes converges only where the gain is under 1. `b` may also refuse."""

    class Negate(om.ExecComp):
        def compute(self, inputs, outputs):
            if abs(inputs["a"].real) > 1e6:
                raise om.AnalysisError("the load is absurd")
            super().compute(inputs, outputs)

    problem = om.Problem(group_by_pre_opt_post=False)
    declare(PARABOLAS, problem=problem, num_points=11, run_parallel=True, procs_per_model=2)
    loop = problem.model.add_subsystem("loop", om.ParallelGroup(), promotes=["*"])
    gain = "(0.1 + 3 * exp(-((x[0] - 0.5) / 0.05)**2))"
    loop.add_subsystem("a", om.ExecComp(f"a = 1 + {gain} * b", x=np.array(PARABOLAS.start)), promotes=["*"])
    loop.add_subsystem("b", Negate("b = -a"), promotes=["*"])
    loop.nonlinear_solver = om.NonlinearBlockJac(maxiter=80, iprint=-1)
    loop.linear_solver = om.PETScKrylov(iprint=-1)
    problem.model.add_constraint("a", upper=1e9)
    front = solve(problem.setup())
    assert len(front) == 11
    assert "the load is absurd" in {failure.reason.split(", ")[-1] for failure in front.failures}
    gains = 0.1 + 3 * np.exp(-(((front["x"][:, 0] - 0.5) / 0.05) ** 2))
    np.testing.assert_allclose(front["a"], 1 / (1 + gains), atol=1e-7)


def a_distributed_constraint():
    class Share(om.ExplicitComponent):
        """Each process holds one element of x."""

        def setup(self):
            self.add_input("x", np.array(CIRCLE.start))
            self.add_output("share", distributed=True)

        def compute(self, inputs, outputs):
            outputs["share"] = inputs["x"][self.comm.rank]

        def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
            d_outputs["share"] += d_inputs["x"][self.comm.rank]

    problem = declare(CIRCLE, run_parallel=True, procs_per_model=2)
    problem.model.add_subsystem("spread", Share(), promotes=["*"])
    problem.model.add_constraint("share", lower=0.2)
    path = record(problem)
    front = solve(problem.setup(mode="fwd"))
    assert front.success, front.message
    np.testing.assert_allclose(front.anchors, [[0.2, 0.4], [0.4, 0.2]], atol=1e-4)
    WORLD.barrier()
    np.testing.assert_array_equal(read_front(path)["share"], front["x"])


def half_of_a_component_raises():
    def exchange(*_):
        if IS_LAST and formula.analyses == 5:
            raise KeyError("no such table")
        formula.comm.allreduce(1)

    lockstep.PATIENCE_SECONDS = 1.0
    problem = build(CIRCLE)
    formula = problem.model.formula
    formula.on_compute = exchange
    problem.run_driver()


def to_be_killed():
    problem, formula = job(num_points=65, checkpoint="../run.db", resume=True)
    path = Path("../run.db").resolve()
    if IS_LAST:
        formula.on_compute = lambda *_: (
            path.exists() and len(read_front(path)) >= 30 and os.kill(os.getpid(), signal.SIGKILL)
        )
    problem.run_driver()


def resumed():
    problem, formula = job(num_points=65, checkpoint="../run.db", resume=True)
    front = solve(problem)
    assert_on_front(front, CIRCLE, 65)
    assert_agreed(problem, formula)
    assert "anchor" not in [item.kind for item in front.subproblems]
    assert len(front.subproblems) < 60


def choices():
    problem = family(ELLIPSES, comm=MPI.COMM_SELF, run_parallel=True)
    path = record(problem)
    front = solve(problem.setup())
    WORLD.barrier()
    assert front.success and error(front, envelope(ELLIPSES)) < 1e-3
    assert WORLD.allgather(front["kind"].tolist()) == [read_front(path)["kind"].tolist()] * WORLD.size
    assert problem["kind"] == front["kind"][10] and problem.model.family.calls


def own_folders():
    Path("scratch").mkdir(exist_ok=True)
    Path("case").mkdir(exist_ok=True)
    os.chdir("case")
    home = Path.cwd()
    if WORLD.rank == 0:
        lay_out_secrets()
    WORLD.barrier()
    again = ["above, by a program"] * (PROCS_PER_MODEL == 1)  # when its deck is already there
    for way in ("relative", "above, by a program", "outputs", *again):
        problem, formula = job(num_points=9)
        formula.on_partials = lambda *_: assert_keeps_to_itself(home)
        folders = use_deck(formula, WAYS[way], name=formula.name)
        assert_unmixed(solve(problem), 9)
        assert len(set(WORLD.allgather(frozenset(folders)))) == WORLD.size // PROCS_PER_MODEL
        assert Path.cwd() == home and problem.get_outputs_dir() == home.parent / "job_out"
        problem.cleanup()
        WORLD.barrier()


def a_shared_file():
    problem, formula = job(num_points=33)
    deck = Path("deck.bin").absolute()
    formula.on_compute = lambda x, _: deck.write_bytes(x.tobytes())
    with pytest.raises((ValueError, RuntimeError), match="run_parallel=True.*share the file .*deck.bin"):
        problem.run_driver()


def max_time_ends_a_hung_rank():
    def hang():
        programs.append(subprocess.Popen(["sleep", "600"], start_new_session=True))
        PATCH.setattr(time, "perf_counter", lambda: clock() + 7200)
        time.sleep(600)

    (problem, formula), programs, clock = job(num_points=65, max_time=3600), [], time.perf_counter
    struck = strike_once(formula, hang)
    assert_is_coarse(solve(problem), "max_time")
    assert_agreed(problem, formula)
    assert [program.poll() for program in programs] == [-signal.SIGTERM] * len(struck)


def a_design_at_a_limit():
    problem, _ = job()
    front = solve(problem)
    design = problem.driver.solve_for("f1", {"f2": (None, 0.4)})
    assert design.success, design.message
    left = problem.get_val("x", get_remote=True)
    np.testing.assert_allclose([design["x"][0], left], [[0.2, 0.4]] * 2, atol=1e-5)
    with pytest.raises(ValueError, match="The nearest has 'f2'"):
        problem.driver.solve_for("f1", {"f2": (None, -1)})
    problem.cleanup()
    WORLD.barrier()
    assert problem.driver.front is front
    assert (len(read_front("front.sql")), len(read_front("front.sql", -1))) == (13, 1)


if __name__ == "__main__":
    home = Path.cwd()
    for name in sys.argv[2:]:
        (home / name).mkdir(exist_ok=True)
        os.chdir(home / name)
        os.environ["OPENMDAO_WORKDIR"] = os.getcwd()
        try:
            globals()[name]()
        except BaseException:
            print(f"{name} failed on rank {WORLD.rank}:\n{traceback.format_exc()}", flush=True)
            WORLD.Abort(1)
        PATCH.undo()
        WORLD.barrier()
        if WORLD.rank == 0:
            print(f"{name} passed", flush=True)
