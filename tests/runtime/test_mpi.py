"""Real mpiexec. Starting it is slow, so one launch runs many of the scenarios in mpi_scenarios.py."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

HERE = Path(__file__).parent
MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)
ENVIRONMENT = {
    "PYTHONPATH": os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")])),
    # Open MPI otherwise refuses more processes than cores, and the root user of a container.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
EVERY_LAYOUT = [
    "two_objectives",
    "the_default_folders",
    "a_failing_region",
    "max_evals",
    "max_time_on_one_clock",
    "sigterm_on_one_process",
    "an_exception_on_one_process",
    "an_exception_in_the_first_gradient",
    "a_damaged_checkpoint",
    "three_objectives",
    "a_design_at_a_limit",
]

pytestmark = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs the mpi extra")
needs_petsc = pytest.mark.skipif(not find_spec("petsc4py"), reason="needs petsc4py")


def launch(processes, layout, *scenarios):
    command = [MPIEXEC, "-n", str(processes), sys.executable, HERE / "mpi_scenarios.py", layout, *scenarios]
    with subprocess.Popen(
        command, env=os.environ | ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as job:
        try:
            output = job.communicate(timeout=600)[0]
        except subprocess.TimeoutExpired:
            job.terminate()
            raise
    return job.returncode, output


def assert_passes(processes, layout, *scenarios):
    code, output = launch(processes, layout, *scenarios)
    assert code == 0, output
    assert output.count(" passed\n") == len(scenarios), output


def test_a_problem_on_each_process():
    more = [
        "a_slow_root",
        "choices",
        "a_second_day",
        "a_bad_procs_per_model",
        "workers_as_well",
        "a_budget_that_one_subproblem_needs_most_of",
    ]
    assert_passes(3, "separate problems", *EVERY_LAYOUT, *more)


def test_ranks_keep_the_workers_rules_for_files_and_deadlines():
    assert_passes(3, "separate problems", "own_folders", "a_shared_file", "max_time_ends_a_hung_rank")


@needs_petsc
def test_the_ranks_of_one_copy_share_its_folders():
    assert_passes(4, "parallel models", "own_folders", "a_shared_file")


@pytest.mark.parametrize("threads", ["multiple", "single"])
def test_idle_ranks_make_columns(threads, monkeypatch):
    monkeypatch.setenv("MPI4PY_RC_THREAD_LEVEL", threads)
    scenarios = [
        "shared_columns",
        "shared_columns_of_the_driver",
        "shared_columns_within_a_budget",
        "a_failure_in_a_shared_column",
        "a_stale_offer_at_the_end",
        "an_exception_in_a_shared_column",
        "sigterm_in_a_shared_column",
    ]
    assert_passes(3, "separate problems", *scenarios)


@needs_petsc
def test_one_problem_on_all_processes():
    assert_passes(3, "one problem", *EVERY_LAYOUT, "a_bad_procs_per_model")


@needs_petsc
def test_copies_of_a_parallel_model():
    more = ["a_distributed_constraint", "a_diverging_loop_across_processes"]
    assert_passes(4, "parallel models", *more, *EVERY_LAYOUT)


@needs_petsc
def test_one_parallel_model():
    assert_passes(2, "parallel model alone", *EVERY_LAYOUT)


@needs_petsc
def test_a_component_that_raises_on_only_some_of_its_processes_ends_the_job():
    code, output = launch(2, "parallel model alone", "half_of_a_component_raises")
    assert code != 0
    assert "no such table" in output
    assert "the job is aborted" in output


@pytest.mark.parametrize(
    "layout, before, after",
    [("separate problems", 3, 2), pytest.param("parallel models", 4, 2, marks=needs_petsc)],
)
def test_a_killed_job_resumes_on_fewer_processes(layout, before, after):
    assert launch(before, layout, "to_be_killed")[0] != 0
    assert_passes(after, layout, "resumed")
