"""The measurements of PPParetoDriver."""

import re
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from benchmark import wide
from benchmark.measure import Judge, stopwatch
from benchmark.models import HARD_WINGS, MODELS, Model, sphere
from benchmark.store import Figures
from openmdao_pp import PPParetoDriver


def front(model: str, points: int, spacing: str, seed: int) -> Figures:
    judge, starts = Judge(model), MODELS[model].num_starts
    figures, finished = _run(MODELS[model], seed, num_points=points, spacing=spacing, num_starts=starts)
    names = [variable.name for variable in finished.front.variables if variable.role == "design variable"]
    designs = np.column_stack([finished.front[name] for name in names])
    return {**figures, "objectives": judge.feasible_objectives(designs)}


def hard_wing(model: str, seed: int) -> Figures:
    figures, finished = _run(HARD_WINGS[model], seed, num_points=HARD_WINGS[model].points)
    return {**figures, "checks": {check.name: check.value for check in finished.front.checks}}


def many_points(objectives: int, points: int, seed: int) -> Figures:
    return _run(sphere(objectives, points), seed, num_points=points)[0]


def many_variables(size: int, points: int, seed: int, num_starts: int = 1) -> Figures:
    ring = Model(partial(wide.ring_group, size))
    figures, finished = _run(ring, seed, num_points=points, num_starts=num_starts)
    return {**figures, "cone_angle": finished.options["cone_angle"]}


def workers(model: str, points: int, delay: float, count: int, seed: int) -> Figures:
    return _run(MODELS[model], seed, delay, num_points=points, num_workers=count)[0]


def ranks(model: str, points: int, delay: float, seed: int) -> Figures | None:
    from mpi4py import MPI

    MPI.COMM_WORLD.Barrier()  # the ranks finish their imports at different times
    figures, _ = _run(MODELS[model], seed, delay, MPI.COMM_SELF, num_points=points, run_parallel=True)
    for kind in ("analyses", "gradients"):
        figures[kind] = MPI.COMM_WORLD.allreduce(figures[kind])
    figures["run_seconds"] = MPI.COMM_WORLD.allreduce(figures["run_seconds"], MPI.MAX)
    return figures if MPI.COMM_WORLD.rank == 0 else None


def _run(
    model: Model, seed: int, delay: float = 0.0, comm: Any = None, **options: Any
) -> tuple[Figures, PPParetoDriver]:
    """With the default checkpoint, and with the recorder that a user would add."""
    pareto = PPParetoDriver(disp=False, **options)
    pareto.add_recorder(om.SqliteRecorder("front.sql"))
    with stopwatch() as figures:
        problem, meter = model.set_up(pareto, delay, comm, seed)
        problem.final_setup()
        with stopwatch() as run:
            result = problem.run_driver()
    problem.cleanup()
    own_share = 1 - (result.model_time + result.deriv_time) / run["seconds"]
    by_kind = Counter[str]()
    for subproblem in pareto.front.subproblems:
        by_kind[subproblem.kind] += subproblem.analyses + subproblem.gradients
    return {
        **figures,
        **meter.counts,
        "run_seconds": run["seconds"],
        "own_share": own_share,
        "own_cpu_seconds": own_share * run["cpu_seconds"],
        "peak_mebibytes": _peak_mebibytes(),
        "evaluations_by_kind": by_kind,
        "success": pareto.front.success,
        "message": pareto.front.message,
        "objectives": pareto.front.objective_values.tolist(),
    }, pareto


def _peak_mebibytes() -> float:
    """Linux's own figure, because `getrusage` starts from the peak of the parent process."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1024 if found else np.nan
