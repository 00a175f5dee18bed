"""A column of a distributed response is one element, in values, bounds, derivatives and case files."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest
from test_mpi import ENVIRONMENT, HERE, MPIEXEC

WAYS = ["fwd", "rev", "linear", "coloured", "approximated"]


@pytest.mark.skipif(not (MPIEXEC and find_spec("petsc4py")), reason="needs mpiexec and petsc4py")
def test_indices_out_of_the_processes_order_under_petsc():
    command = [MPIEXEC, "-n", "2", sys.executable, "-m", "mpi4py", HERE / "distributed_scenario.py", *WAYS]
    job = subprocess.run(command, env=os.environ | ENVIRONMENT, capture_output=True, text=True, timeout=300)
    assert job.stdout.count(" passed\n") == len(WAYS), job.stdout + job.stderr
