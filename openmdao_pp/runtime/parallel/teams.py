"""The one place where the kind of team is chosen."""

import os
import sys
from typing import Any

from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.parallel.mpi_team import MpiTeam
from openmdao_pp.runtime.parallel.team import Processes, Team
from openmdao_pp.runtime.parallel.workers.pool import Pool


def team_for(driver: Any, processes: Processes, evaluator: Evaluator, budget: Budget, solver: Solver) -> Team:
    if (size := int(driver.options["num_workers"])) > 1:
        _check_workers(size, processes, evaluator.live.model)
        return Pool(evaluator, budget, size, internals.problem_of(driver), solver)
    return MpiTeam(evaluator, budget, processes) if processes.broadcast else Team(evaluator, budget)


def _check_workers(size: int, processes: Processes, model: Any) -> None:
    subject = f"PPParetoDriver: num_workers={size}"
    if not hasattr(os, "fork"):
        raise RuntimeError(
            f"{subject} needs to fork processes, which Python cannot do on {sys.platform}. Use "
            "run_parallel=True under mpiexec, or run under Linux, for which WSL will do."
        )
    if processes.everyone is not None and processes.everyone.size > 1:
        raise ValueError(
            f"{subject} cannot be used in a run that {processes.everyone.size} MPI processes share. "
            "Leave it out and set run_parallel=True, or start the script without mpiexec."
        )
    for system in model.system_iter():
        if any(kind.__module__.startswith("openmdao.components.jax") for kind in type(system).__mro__):
            raise RuntimeError(
                f"{subject} needs to fork processes, in which JAX hangs, and {system.pathname!r} uses JAX. "
                "Use run_parallel=True under mpiexec."
            )
