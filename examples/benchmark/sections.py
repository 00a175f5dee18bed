"""The benchmark's sections. Each gives one Markdown table, and its docstring is its heading.

A section gives None if the models and methods of the run leave it nothing to show.
"""

import shlex
from argparse import Namespace
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from statistics import median_high

from benchmark.comparison import (
    LADDERS,
    TITLES,
    TOLERANCES,
    best_of,
    best_series,
    driver_series,
    loop_on_hard_wing,
)
from benchmark.models import HARD_WINGS, MODELS
from benchmark.quality import ON_FRONT
from benchmark.references import reference_front, unit_sphere
from benchmark.store import Figures, NotMeasured, Store
from benchmark.tables import (
    COST_HEADS,
    QUALITY_HEADS,
    STAGES_HEAD,
    cost_cells,
    number,
    quality_cells,
    stages_cell,
    successes_cell,
    table,
)
from benchmark.trials import Series, Trial, judged, self_reported

SLEEP_SECONDS = 0.5  # of each analysis and each gradient, so that eight processes need no eight cores
PARALLEL_RUNS = {"convex_circle": 61, "welded_beam": 61, "concave_circle": 61, "wing": 21}  # and their points
PROCESS_COUNTS = 4, 8


@dataclass
class Benchmark:
    store: Store
    options: Namespace
    missing: dict[str, NotMeasured] = field(default_factory=dict)

    @cached_property
    def series(self) -> dict[str, dict[str, Series]]:
        """By model, then by method."""
        found: dict[str, dict[str, Series]] = {}
        for model in self.options.models:
            for method in self.options.methods:
                try:
                    best = best_series(self.store, model, method, self.options.gemseo_python)
                except NotMeasured as reason:
                    self.missing[f"{TITLES[method]} on {model}"] = reason
                else:
                    found.setdefault(model, {})[method] = best
        return found

    @property
    def contests(self) -> list[tuple[str, Series, dict[str, Series]]]:
        """Each model that has both the driver's runs and a peer's, with those, and the peers by title."""
        return [
            (model, found["driver"], peers)
            for model, found in self.series.items()
            if "driver" in found
            and (peers := {TITLES[name]: found[name] for name in found if name in LADDERS})
        ]


def summary(run: Benchmark) -> str | None:
    """The driver against the best peer"""
    rows = []
    for model, ours, peers in run.contests:
        wanted = MODELS[model].points
        best = best_of(list(peers.values()), wanted)
        title = next(title for title, series in peers.items() if series is best)
        rows.append(
            [model, wanted, TITLES["driver"], *_brief(ours), f"{ours.median_cost / best.median_cost:.2f}"]
        )
        rows.append(["", "", title, *_brief(best), ""])
    heads = [*COST_HEADS, STAGES_HEAD, "On the front", "Largest hole", "Processor s"]
    return table(["Model", "Points asked", "Method", *heads, "Cost ratio"], rows) if rows else None


def _brief(series: Series) -> list[object]:
    quality, seconds = series.worst_quality, f"{series.median('cpu_seconds'):.1f}"
    return [*cost_cells(series), stages_cell(series), quality.on_front, number(quality.hole, ".3f"), seconds]


def losses(run: Benchmark) -> str | None:
    """Where a peer does better"""
    measures = {  # the sign that makes less better, and the digits to which it is compared
        "successes": (attrgetter("successes"), -1, 0),
        "median cost": (attrgetter("median_cost"), 1, 0),
        "worst cost": (attrgetter("worst_cost"), 1, 0),
        "points on the front": (attrgetter("worst_quality.on_front"), -1, 0),
        "spacing": (attrgetter("worst_quality.spacing"), 1, 3),
        "largest hole": (attrgetter("worst_quality.hole"), 1, 3),
    }
    rows = []
    for model, ours, peers in run.contests:
        for title, rival in peers.items():
            if not rival.successes and rival.worst_quality.on_front < ours.worst_quality.on_front:
                continue
            wins = [
                f"{name} {of(rival):,.{digits}f} against {of(ours):,.{digits}f}"
                for name, (of, sign, digits) in measures.items()
                if sign * round(of(rival), digits) < sign * round(of(ours), digits)
            ]
            if wins:
                rows.append([model, title, *cost_cells(rival), "; ".join(wins)])
    heads = ["Model", "Method", *COST_HEADS, "Its figure against the driver's"]
    return table(heads, rows) if run.contests else None


def fronts(run: Benchmark) -> str | None:
    """Every method on every model"""
    rows = []
    for model, found in run.series.items():
        for method, series in found.items():
            times = (f"{series.median(figure):.1f}" for figure in ("seconds", "cpu_seconds"))
            cost = [*cost_cells(series), stages_cell(series), *times]
            rows.append([model, TITLES[method], series.setting, *cost, *quality_cells(series)])
    heads = [*COST_HEADS, STAGES_HEAD, "Wall s", "Processor s", *QUALITY_HEADS]
    return table(["Model", "Method", "Setting", *heads], rows) if rows else None


def wings(run: Benchmark) -> str:
    """Harder wings, by the driver's own audit and beside the loop"""
    rows = []
    for model in HARD_WINGS:
        results = run.store.get((model, "driver"), "driver_runs.hard_wing", model=model)
        ours, fewest = self_reported(results), min(len(figures["objectives"]) for figures in results)
        quality = _worst_check(results, "optimality", ".0e"), _worst_check(results, "spacing", ".3f")
        rows.append([model, TITLES["driver"], fewest, *cost_cells(ours), stages_cell(ours), *quality])
        loop = loop_on_hard_wing(run.store, model)
        rows.append(
            ["", TITLES["epsilon_constraint"], loop.worst_quality.on_front, *cost_cells(loop), *"---"]
        )
    return table(["Model", "Method", "Points", *COST_HEADS, STAGES_HEAD, "Accuracy", "Spacing"], rows)


def _worst_check(results: list[Figures], name: str, form: str) -> str:
    """A run that fails may end before it makes the check."""
    values = [value for figures in results if (value := figures["checks"].get(name)) is not None]
    return number(max(values), form) if values else "-"


def density(run: Benchmark) -> str:
    """A denser front of the wing"""
    coarse, fine = (driver_series(run.store, "wing", count) for count in (21, 101))
    added = (fine.median_cost - coarse.median_cost) / (101 - 21)
    rows = [
        [count, *cost_cells(series), stages_cell(series), rate, *quality_cells(series)]
        for count, series, rate in ((21, coarse, "-"), (101, fine, f"{added:.2f}"))
    ]
    return table(["Points", *COST_HEADS, STAGES_HEAD, "For each added point", *QUALITY_HEADS], rows)


def overhead(run: Benchmark) -> str:
    """The driver's own share of the wing's run"""
    series = driver_series(run.store, "wing", 21)
    runs = sorted((trial.figures["own_share"], trial.figures["run_seconds"]) for trial in series.trials)
    share, seconds = median_high(runs)
    times = f"{seconds:.1f}", f"{seconds * (1 - share):.1f}", f"{seconds * share:.2f}"
    heads = ["Wall s in `run_driver`", "In the model", "In the driver", "Driver's share", "Worst share"]
    return table(
        ["Succeeded", *heads], [[successes_cell(series), *times, f"{share:.1%}", f"{runs[-1][0]:.1%}"]]
    )


def variables(run: Benchmark, size: int = 500) -> str:
    """500 design variables and 500 constraints"""
    model = f"ring{size}"
    results = run.store.get((model, "driver"), "driver_runs.many_variables", size=size, points=11)

    def bare_trial(tolerance: float, seed: int) -> Trial:
        key = model, "driver", f"bare_slsqp_{tolerance:g}"  # its aims are the driver's points: redo both
        aims = {name: results[seed][name] for name in ("objectives", "cone_angle")}
        (figures,) = run.store.get(
            key, "wide.bare_slsqp", seeds=[seed], size=size, tolerance=tolerance, **aims
        )
        return Trial(figures, figures["distance"] <= ON_FRONT)

    tolerance = next((value for value in TOLERANCES if bare_trial(value, 0).succeeded), TOLERANCES[-1])
    ours, bare = self_reported(results), Series([bare_trial(tolerance, seed) for seed in range(len(results))])
    own, least = ours.median("own_cpu_seconds"), bare.median("own_cpu_seconds")
    farthest = max(trial.figures["distance"] for trial in bare.trials)
    rows = [
        [TITLES["driver"], *cost_cells(ours), f"{own:.1f}", f"{own / least:.2f}", "-"],
        [f"bare SLSQP at {tolerance:g}", *cost_cells(bare), f"{least:.1f}", 1, f"{farthest:.0e}"],
    ]
    return table(["Solver", *COST_HEADS, "Own processor s", "Ratio", "Off the driver's front"], rows)


def memory(run: Benchmark, size: int = 100) -> str:
    """Peak memory against evaluations"""
    rows = []
    for count in (1, 20, 60):
        key, arguments = (f"ring{size}", "driver", f"num_starts_{count}"), {"size": size, "num_starts": count}
        series = self_reported(
            run.store.get(key, "driver_runs.many_variables", apart=True, points=11, **arguments)
        )
        jacobians = round(series.median("gradients") * 8 * size * (size + 2) / 2**20)
        rows.append([count, *cost_cells(series), jacobians, number(series.median("peak_mebibytes"), ".0f")])
    return table(["`num_starts`", *COST_HEADS, "MiB of Jacobians computed", "Peak MiB"], rows)


def points(run: Benchmark) -> str:
    """Many points and many objectives"""
    rows = []
    for objectives, count in ((3, 1000), (8, 300)):
        key = f"sphere{objectives}", "driver", f"{count}_points"
        results = run.store.get(
            key, "driver_runs.many_points", apart=True, objectives=objectives, points=count
        )
        series = judged(results, unit_sphere(objectives), count)
        load = f"{series.median('own_cpu_seconds'):.1f}", number(series.median("peak_mebibytes"), ".0f")
        rows.append([objectives, count, *cost_cells(series), *load, *quality_cells(series)])
    heads = ["Objectives", "Points asked", *COST_HEADS, "Own processor s", "Peak MiB"]
    return table([*heads, *QUALITY_HEADS], rows)


def processes(run: Benchmark) -> str:
    """On several processes"""
    rows = []
    teams = [("workers", 1), *((kind, count) for count in PROCESS_COUNTS for kind in ("workers", "ranks"))]
    for model, points in PARALLEL_RUNS.items():
        found = [_parallel_series(run, model, *team) for team in teams]
        for (kind, count), series in zip(teams, found):
            speed_up = found[0].median("run_seconds") / series.median("run_seconds")
            ratios = f"{speed_up:.1f}", f"{series.median_cost / found[0].median_cost:.2f}"
            rows.append(
                [model, points, f"{count} {kind}" if count > 1 else "1", *cost_cells(series), *ratios]
            )
    return table(["Model", "Points", "Processes", *COST_HEADS, "Speed-up", "Cost over serial"], rows)


def _parallel_series(run: Benchmark, model: str, kind: str, count: int) -> Series:
    key, options, asked = (model, "driver", f"{count}_{kind}"), run.options, PARALLEL_RUNS[model]
    arguments = {"model": model, "points": asked, "delay": SLEEP_SECONDS}
    if kind == "workers":
        results = run.store.get(key, "driver_runs.workers", apart=True, count=count, **arguments)
    else:
        launcher = [*shlex.split(options.mpiexec), "-n", str(count), options.mpi_python]
        results = run.store.get(key, "driver_runs.ranks", launcher, apart=True, **arguments)
    return judged(results, reference_front(model), asked)


SECTIONS = {
    section.__name__: section
    for section in (summary, losses, fronts, wings, density, overhead, variables, memory, points, processes)
}
