"""PPParetoDriver against an ε-constraint loop over IPOPT, on a dymos cart of any size.

The cart goes 1 m from rest to rest in a time T from 1 to 3 s, and its least effort is 12 / T³ on any grid.
Each run has a process of its own. A cost is analyses plus gradients, counted inside the model. A run succeeds
if all its points are on the front, and ours must also report success. Of several starts, the table gives the
worst quality, and the median time and memory.
"""

import argparse
import contextlib
import importlib.util
import io
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median_high
from typing import Any

import dymos as dm
import numpy as np
import openmdao.api as om
from scipy.spatial import KDTree

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).resolve().parents[1])  # as a script, it cannot see its own package

from benchmark.starts import STARTS, move_start, start_count
from openmdao_pp import PPParetoDriver

POINTS = 11
METHODS = ("This driver", 'This driver, `optimizer="IPOPT"`', "ε-loop, IPOPT")
HEADS = (
    "Variables",
    "Method",
    "Succeeded",
    "Median cost",
    "Worst cost",
    "On the front",
    "Error",
    "Spacing",
    "Processor (s)",
    "Memory (MB)",
)
ON_FRONT = 1e-3  # of the ranges
ENDS = "traj.move.timeseries.time", "traj.move.timeseries.effort"


@dataclass(frozen=True)
class Run:
    succeeded: bool
    cost: int
    on_front: int
    error: float
    spacing: float
    seconds: float
    megabytes: float


class Counting(om.Group):
    """Counts its own analyses and linearisations, those for the colouring included."""

    evaluations = 0

    def _solve_nonlinear(self, *args: Any, **kwargs: Any) -> None:
        self.evaluations += 1
        super()._solve_nonlinear(*args, **kwargs)

    def _linearize(self, *args: Any, **kwargs: Any) -> None:
        self.evaluations += 1
        super()._linearize(*args, **kwargs)


class Cart(om.Group):
    def initialize(self) -> None:
        self.options.declare("num_nodes", types=int)

    def setup(self) -> None:
        units = {"push": {"units": "m/s**2"}, "square": {"units": "m**2/s**4"}}
        ode = om.ExecComp(
            "square = push**2", has_diag_partials=True, shape=self.options["num_nodes"], **units
        )
        self.add_subsystem("ode", ode, promotes=["*"])


def cart(driver: Any, segments: int) -> om.Problem:
    """It has 12 · segments - 1 variables. Any driver but ours gets a weighted sum and a cap on the time."""
    prob = om.Problem(Counting(), driver=driver, reports=False)
    driver.declare_coloring(show_summary=False)
    phase = dm.Phase(ode_class=Cart, transcription=dm.Radau(num_segments=segments))
    prob.model.add_subsystem("traj", dm.Trajectory()).add_phase("move", phase)
    phase.set_time_options(fix_initial=True, duration_bounds=(1.0, 3.0), units="s")
    at_rest = {"fix_initial": True, "fix_final": True, "shape": (1,)}
    phase.add_state("position", rate_source="speed", units="m", **at_rest)
    phase.add_state("speed", rate_source="push", units="m/s", **at_rest)
    phase.add_state("effort", rate_source="square", units="m**2/s**3", fix_initial=True)
    phase.add_control("push", units="m/s**2", lower=-10.0, upper=10.0, rate_continuity=False)
    if isinstance(driver, PPParetoDriver):
        phase.add_objective("time", loc="final")
        phase.add_objective("effort", loc="final")
    else:
        units = {"time": {"units": "s"}, "effort": {"units": "m**2/s**3"}}
        formulas = ["cost = share * time + (1 - share) * effort", "excess = time - cap"]
        prob.model.add_subsystem("loop", om.ExecComp(formulas, **units))
        for source, name in zip(ENDS, units):
            prob.model.connect(source, f"loop.{name}", src_indices=[-1], flat_src_indices=True)
        prob.model.add_objective("loop.cost")
        prob.model.add_constraint("loop.excess", upper=0.0)
    prob.setup()
    phase.set_time_val(initial=0.0, duration=2.0)
    for name, end in {"position": 1, "speed": 0, "effort": 1}.items():
        phase.set_state_val(name, [0, end])
    phase.set_control_val("push", [1, -1])
    prob.final_setup()
    return prob


def epsilon_loop(prob: om.Problem) -> np.ndarray:
    """The least time, the least effort, then even caps between them, each started from the last solution."""

    def solve(share: float, cap: float) -> list[float]:
        prob["loop.share"], prob["loop.cap"] = share, cap
        prob.run_driver()
        return [prob[name][-1, 0] for name in ENDS]

    fastest = solve(1.0, 10.0)[0]
    # Left to itself, OpenMDAO would colour the Jacobian again for every run.
    prob.driver.use_fixed_coloring(str(prob.get_coloring_dir("output") / "total_coloring.pkl"))
    easiest = solve(0.0, 10.0)
    return np.array([easiest, *(solve(0.0, cap) for cap in np.linspace(easiest[0], fastest, POINTS)[1:])])


def measure(method: str, segments: int, seed: int) -> Run:
    """Setting up the Problem is not timed, and colouring is."""
    if method == METHODS[2]:
        driver = om.pyOptSparseDriver(
            optimizer="IPOPT", print_results=False, invalid_desvar_behavior="ignore"
        )
        driver.opt_settings.update(tol=1e-6, max_iter=200)
    else:
        driver = PPParetoDriver(num_points=POINTS, optimizer="SLSQP" if method == METHODS[0] else "IPOPT")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        os.environ["OPENMDAO_WORKDIR"] = folder
        prob = cart(driver, segments)
        move_start(prob, seed)
        began = time.process_time()
        if method == METHODS[2]:
            verdict, values = True, epsilon_loop(prob)
        else:
            verdict, values = prob.run_driver().success, driver.front.objective_values
        seconds = time.process_time() - began
    times = np.linspace(1, 3, 100_001)
    ranges = [2, 12 - 12 / 27]
    errors = KDTree(np.column_stack([times, 12 / times**3]) / ranges).query(values / ranges)[0]
    steps = np.linalg.norm(np.diff(values / ranges, axis=0), axis=1)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    on_front, spacing = int((errors <= ON_FRONT).sum()), steps.std() / steps.mean()
    succeeded = verdict and on_front == POINTS
    return Run(succeeded, prob.model.evaluations, on_front, errors.max(), spacing, seconds, memory)


def _measure_apart(method: str, segments: int, seed: int) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, method, segments, seed).result()


def cells(runs: Sequence[Run]) -> list[str]:
    return [
        f"{sum(run.succeeded for run in runs)} of {len(runs)}",
        f"{median_high(run.cost for run in runs):,}",
        f"{max(run.cost for run in runs):,}",
        f"{min(run.on_front for run in runs)} of {POINTS}",
        f"{max(run.error for run in runs):.0e}",
        f"{max(run.spacing for run in runs):.3f}",
        f"{median_high(run.seconds for run in runs):.1f}",
        f"{median_high(run.megabytes for run in runs):,.0f}",
    ]


def main(arguments: Sequence[str] | None = None) -> list[list[str]]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("segments", nargs="*", type=int, default=[17, 67], help="the sizes of the grid")
    parser.add_argument("--alone", action="store_true", help="leave out the runs with IPOPT")
    parser.add_argument("--starts", type=start_count, default=STARTS, help="how many (%(default)s)")
    options = parser.parse_args(arguments)
    if min(options.segments) < 1:
        parser.error("a grid needs at least one segment")
    if not options.alone and not importlib.util.find_spec("pyoptsparse"):
        parser.error("IPOPT needs pyOptSparse: `conda install -c conda-forge pyoptsparse`, or give --alone")
    print(f"| {' | '.join(HEADS)} |\n|{'---|' * len(HEADS)}")
    rows = []
    for segments in options.segments:
        for method in METHODS[:1] if options.alone else METHODS:
            runs = [_measure_apart(method, segments, seed) for seed in range(options.starts)]
            rows.append([f"{12 * segments - 1:,}", method, *cells(runs)])
            print(f"| {' | '.join(rows[-1])} |", flush=True)
    return rows


if __name__ == "__main__":
    main()
