"""The benchmark's sections. Each gives one Markdown table, and its docstring is its heading."""

import shlex
from argparse import Namespace
from dataclasses import dataclass, field
from functools import cached_property

from benchmark.comparison import (
    LADDERS,
    TITLES,
    TOLERANCES,
    Trial,
    best_of,
    best_trial,
    driver_trial,
    evaluations,
    trial,
)
from benchmark.models import HARD_WINGS, MODELS
from benchmark.quality import ON_FRONT, assess
from benchmark.references import unit_sphere
from benchmark.store import NotMeasured, Store
from benchmark.tables import QUALITY_HEADS, number, quality_cells, table

SLEEP_SECONDS = 0.5  # of each analysis and each gradient, so that eight processes need no eight cores
PARALLEL_RUNS = {"convex_circle": 61, "welded_beam": 61, "concave_circle": 61, "wing": 21}  # and their points
PROCESS_COUNTS = 4, 8


@dataclass
class Benchmark:
    store: Store
    options: Namespace
    missing: dict[str, NotMeasured] = field(default_factory=dict)

    @cached_property
    def trials(self) -> dict[str, dict[str, Trial]]:
        """By model, then by method."""
        found: dict[str, dict[str, Trial]] = {}
        for model in self.options.models:
            for method in self.options.methods:
                try:
                    best = best_trial(self.store, model, method, self.options.gemseo_python)
                except NotMeasured as reason:
                    self.missing[f"{TITLES[method]} on {model}"] = reason
                else:
                    found.setdefault(model, {})[method] = best
        return found


def summary(run: Benchmark) -> str:
    """The driver against the best peer"""
    rows = []
    for model, trials in run.trials.items():
        peers = [method for method in trials if method in LADDERS]
        if peers and (ours := trials.get("driver")):
            wanted = MODELS[model].points
            best = best_of([trials[method] for method in peers], wanted)
            title = next(TITLES[method] for method in peers if trials[method] is best)
            ratio = f"{ours.evaluations / best.evaluations:.2f}"
            fault = "" if ours.figures["success"] else " (no success)"
            rows.append([model + fault, wanted, *_brief(ours), title, *_brief(best), ratio])
    brief = ["On the front", "Largest hole", "Processor s"]
    heads = ["Driver's evaluations", *brief, "Best peer", "Its evaluations", *brief]
    return table(["Model", "Points asked", *heads, "Cost ratio"], rows)


def _brief(found: Trial) -> list[object]:
    seconds = f"{found.figures['cpu_seconds']:.1f}"
    return [found.evaluations, found.quality.on_front, number(found.quality.hole, ".3f"), seconds]


def losses(run: Benchmark) -> str:
    """Where a peer does better"""
    measures = {  # the sign that makes less better, and the digits to which it is compared
        "evaluations": (lambda found: found.evaluations, 1, 0),
        "points on the front": (lambda found: found.quality.on_front, -1, 0),
        "spacing": (lambda found: found.quality.spacing, 1, 3),
        "largest hole": (lambda found: found.quality.hole, 1, 3),
    }
    rows = []
    for model, trials in run.trials.items():
        for method, rival in trials.items():
            ours = trials.get("driver")
            if not ours or method not in LADDERS:
                continue
            if rival.quality.on_front < min(0.8 * MODELS[model].points, ours.quality.on_front):
                continue
            wins = [
                f"{name} {of(rival):,.{digits}f} against {of(ours):,.{digits}f}"
                for name, (of, sign, digits) in measures.items()
                if sign * round(of(rival), digits) < sign * round(of(ours), digits)
            ]
            if wins:
                rows.append([model, TITLES[method], "; ".join(wins)])
    return table(["Model", "Method", "Its figure against the driver's"], rows)


def fronts(run: Benchmark) -> str:
    """Every method on every model"""
    rows = []
    for model, trials in run.trials.items():
        starts = MODELS[model].starts
        for method, found in trials.items():
            figures = found.figures
            default = f"{starts} starts" if starts > 1 else "default"
            setting = figures.get("setting", default)
            cost = [found.evaluations, f"{figures['seconds']:.1f}", f"{figures['cpu_seconds']:.1f}"]
            rows.append([model, TITLES[method], setting, *cost, *quality_cells(found)])
    return table(["Model", "Method", "Setting", "Evaluations", "Wall s", "Processor s", *QUALITY_HEADS], rows)


def wings(run: Benchmark) -> str:
    """Harder wings, by the driver's own audit"""
    rows = []
    for model in HARD_WINGS:
        figures = run.store.get((model, "driver"), "driver_runs.hard_wing", model=model)
        checks, verdict = figures["checks"], "yes" if figures["success"] else "no"
        quality = number(checks["optimality"], ".0e"), number(checks["spacing"], ".3f")
        rows.append([model, len(figures["objectives"]), evaluations(figures), verdict, *quality])
    return table(["Model", "Points", "Evaluations", "Success", "Accuracy", "Spacing"], rows)


def density(run: Benchmark) -> str:
    """A denser front of the wing"""
    coarse, fine = (driver_trial(run.store, "wing", count) for count in (21, 101))
    added = (fine.evaluations - coarse.evaluations) / (101 - 21)
    rows = [
        [21, coarse.evaluations, "-", *quality_cells(coarse)],
        [101, fine.evaluations, f"{added:.2f}", *quality_cells(fine)],
    ]
    return table(["Points", "Evaluations", "For each added point", *QUALITY_HEADS], rows)


def overhead(run: Benchmark) -> str:
    """The driver's own share of the wing's run"""
    figures = driver_trial(run.store, "wing", 21).figures
    seconds, share = figures["run_seconds"], figures["own_share"]
    row = [f"{seconds:.1f}", f"{seconds * (1 - share):.1f}", f"{seconds * share:.2f}", f"{share:.1%}"]
    return table(["Wall s in `run_driver`", "In the model", "In the driver", "Driver's share"], [row])


def variables(run: Benchmark, size: int = 500) -> str:
    """500 design variables and 500 constraints"""
    model = f"ring{size}"
    ours = run.store.get((model, "driver"), "driver_runs.many_variables", size=size, points=11)
    subproblems = {"size": size, "objectives": ours["objectives"], "cone_angle": ours["cone_angle"]}
    for tolerance in TOLERANCES:
        key = model, "driver", f"bare_slsqp_{tolerance:g}"  # its aims are the driver's points: redo both
        bare = run.store.get(key, "wide.bare_slsqp", tolerance=tolerance, **subproblems)
        if bare["distance"] <= ON_FRONT:
            break
    count, own, least = len(ours["objectives"]), ours["own_cpu_seconds"], bare["own_cpu_seconds"]
    rows = [
        [TITLES["driver"], count, evaluations(ours), f"{own:.1f}", f"{own / least:.2f}", "-"],
        [
            f"bare SLSQP at {tolerance:g}",
            count,
            evaluations(bare),
            f"{least:.1f}",
            1,
            f"{bare['distance']:.0e}",
        ],
    ]
    heads = ["Solver", "Points", "Evaluations", "Own processor s", "Ratio", "Off the driver's front"]
    return table(heads, rows)


def memory(run: Benchmark, size: int = 100) -> str:
    """Peak memory against evaluations"""
    rows = []
    for starts in (1, 20, 60):
        key = f"ring{size}", "driver", f"{starts}_starts"
        found = run.store.get(key, "driver_runs.many_variables", size=size, points=11, starts=starts)
        jacobians = round(found["gradients"] * 8 * size * (size + 2) / 2**20)
        rows.append([starts, evaluations(found), jacobians, number(found["peak_mebibytes"], ".0f")])
    return table(["`num_starts`", "Evaluations", "MiB of Jacobians computed", "Peak MiB"], rows)


def points(run: Benchmark) -> str:
    """Many points and many objectives"""
    rows = []
    for objectives, count in ((3, 1000), (8, 300)):
        key = f"sphere{objectives}", "driver", f"{count}_points"
        figures = run.store.get(key, "driver_runs.many_points", objectives=objectives, points=count)
        found = Trial(figures, assess(figures["objectives"], unit_sphere(objectives)))
        cost = [
            found.evaluations,
            f"{figures['own_cpu_seconds']:.1f}",
            number(figures["peak_mebibytes"], ".0f"),
        ]
        rows.append([objectives, count, *cost, *quality_cells(found)])
    heads = ["Objectives", "Points asked", "Evaluations", "Own processor s", "Peak MiB"]
    return table([*heads, *QUALITY_HEADS], rows)


def processes(run: Benchmark) -> str:
    """On several processes"""
    rows = []
    for model, points in PARALLEL_RUNS.items():
        serial = _parallel_trial(run, model, "workers", 1)
        for count in PROCESS_COUNTS:
            rows.append([model, points, serial.evaluations, count])
            for kind in ("workers", "ranks"):
                found = _parallel_trial(run, model, kind, count)
                speed_up = serial.figures["run_seconds"] / found.figures["run_seconds"]
                fault = "" if found.figures["success"] else " (no success)"
                rows[-1] += [f"{speed_up:.1f}{fault}", f"{found.evaluations / serial.evaluations:.2f}"]
    heads = ["Speed-up, workers", "Cost, workers", "Speed-up, MPI", "Cost, MPI"]
    return table(["Model", "Points", "Serial evaluations", "Processes", *heads], rows)


def _parallel_trial(run: Benchmark, model: str, kind: str, count: int) -> Trial:
    key, options = (model, "driver", f"{count}_{kind}"), run.options
    arguments = {"model": model, "points": PARALLEL_RUNS[model], "delay": SLEEP_SECONDS}
    if kind == "workers":
        return trial(model, run.store.get(key, "driver_runs.workers", count=count, **arguments))
    launcher = [*shlex.split(options.mpiexec), "-n", str(count), options.mpi_python]
    return trial(model, run.store.get(key, "driver_runs.ranks", launcher, **arguments))


SECTIONS = {
    section.__name__: section
    for section in (summary, losses, fronts, wings, density, overhead, variables, memory, points, processes)
}
