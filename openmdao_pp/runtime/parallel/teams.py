"""The one place where the kind of team is chosen."""

import os
import sys
from pathlib import Path
from typing import Any

from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.parallel.mpi_team import MpiTeam
from openmdao_pp.runtime.parallel.team import Processes, Team
from openmdao_pp.runtime.parallel.workers.pool import Pool
from openmdao_pp.runtime.parallel.workspace import Workspaces
from openmdao_pp.runtime.storage.case_files import case_files


def team_for(
    driver: Any,
    processes: Processes,
    evaluator: Evaluator,
    budget: Budget,
    solver: Solver,
    checkpoint: Path | None,
) -> Team:
    size, problem = int(driver.options["num_workers"]), internals.problem_of(driver)
    if size == 1 and not processes.broadcast:
        return Team(evaluator, budget)
    subject = f"num_workers={size}" if size > 1 else "run_parallel=True"
    databases = case_files(problem) | ({checkpoint.resolve()} if checkpoint else set())
    ends = "", "-journal", "-wal", "-shm", ".lock"
    own_files = {Path(f"{path}{end}") for path in databases for end in ends}
    spaces = Workspaces(problem, evaluator, subject, own_files)
    if size == 1:
        return MpiTeam(evaluator, budget, processes, spaces)
    _check_workers(subject, processes)
    return Pool(evaluator, budget, size, problem, solver, spaces)


def _check_workers(subject: str, processes: Processes) -> None:
    if not (sys.platform.startswith("linux") and hasattr(os, "fork")):
        raise RuntimeError(
            f"PPParetoDriver: {subject} needs to fork and watch processes as on Linux, and this is "
            f"{sys.platform}. Use MPI, with run_parallel=True under mpiexec, or run under Linux, for which "
            "WSL will do."
        )
    if processes.everyone is not None and processes.everyone.size > 1:
        raise ValueError(
            f"PPParetoDriver: {subject} cannot be used in a run that {processes.everyone.size} MPI processes "
            "share. Leave it out and set run_parallel=True, or start the script without mpiexec."
        )
