"""The methods side by side on one model, each peer at the cheapest setting that does as well as it can."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from statistics import median_low
from typing import Any

from benchmark.functions import FEASIBILITY
from benchmark.models import HARD_WINGS, MODELS
from benchmark.references import reference_front
from benchmark.store import Store
from benchmark.trials import Series, counted, judged

TITLES = {
    "driver": "PPParetoDriver",
    "lattice": "paper's lattice",
    "epsilon_constraint": "ε-constraint loop",
    "nsga2": "NSGA-II",
    "mnbi": "GEMSEO mNBI",
}
TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
# A peer has one or more ladders of settings, each from the loosest to the tightest.
LADDERS: dict[str, list[dict[str, dict[str, Any]]]] = {
    "epsilon_constraint": [
        {f"{value:.0e} by bounds": {"tolerance": value, "equal_widths": True} for value in TOLERANCES},
        {f"{value:.0e}": {"tolerance": value} for value in TOLERANCES},
    ],
    "nsga2": [{"5000 analyses": {"analyses": 5000}}],
    "mnbi": [
        {f"{value:.0e}": {"tolerance": value} for value in TOLERANCES},
        {f"{value:.0e} lenient": {"tolerance": value, "violation": FEASIBILITY} for value in TOLERANCES},
    ],
}


def driver_series(store: Store, model: str, points: int, method: str = "driver") -> Series:
    key, spacing = (model, method, str(points)), "lattice" if method == "lattice" else "even"
    results = store.get(key, "driver_runs.front", model=model, points=points, spacing=spacing)
    series, count = judged(results, reference_front(model), points), MODELS[model].num_starts
    return replace(series, setting=f"num_starts={count}") if count > 1 else series


def best_series(store: Store, model: str, method: str, gemseo_python: str = sys.executable) -> Series:
    """A peer's setting is chosen on the first start, and only that one is run from the others."""
    wanted = MODELS[model].points
    if method not in LADDERS:
        return driver_series(store, model, wanted, method)
    launcher = [gemseo_python if method == "mnbi" else sys.executable]
    settings = {label: setting for ladder in LADDERS[method] for label, setting in ladder.items()}

    def at(label: str, seeds: Sequence[int] | None = None) -> Series:
        key, arguments = (model, method, label.replace(" ", "_")), settings[label]
        results = store.get(key, "peers.run", launcher, seeds=seeds, model=model, method=method, **arguments)
        return judged(results, reference_front(model), wanted, label)

    tried = []
    for ladder in LADDERS[method]:
        for label, setting in ladder.items():
            if method == "epsilon_constraint" and setting["tolerance"] > MODELS[model].loosest:
                continue
            tried.append(at(label, seeds=[0]))
            latest, best = tried[-1].typical, best_of(tried, wanted).typical
            # A tighter tolerance makes a run cheaper only if the looser one was mostly infeasible.
            mostly_feasible = len(latest.figures["objectives"]) > wanted / 2
            if best.quality.on_front >= wanted and mostly_feasible and latest.evaluations >= best.evaluations:
                break
    return at(best_of(tried, wanted).setting)


def loop_on_hard_wing(store: Store, model: str) -> Series:
    """The ε-constraint loop at the loosest tolerance that keeps the constraints, in its better scaling."""
    wanted, method = HARD_WINGS[model].points, "epsilon_constraint"
    ladders = (ladder.items() for ladder in LADDERS[method])
    settings = {label: setting for label, setting in chain(*ladders) if setting["tolerance"] == FEASIBILITY}

    def at(label: str, seeds: Sequence[int] | None = None) -> Series:
        key, arguments = (model, method, label.replace(" ", "_")), settings[label]
        results = store.get(key, "peers.run", seeds=seeds, model=model, method=method, **arguments)
        return counted(results, wanted, label)

    return at(best_of([at(label, seeds=[0]) for label in settings], wanted).setting)


def best_of(candidates: Sequence[Series], wanted: int) -> Series:
    """The most successes, then the most points on the front at the median, then the least median cost."""

    def rank(series: Series) -> tuple[int, int, int]:
        on_front = median_low(trial.quality.on_front for trial in series.trials)
        return -series.successes, -min(on_front, wanted), series.median_cost

    return min(candidates, key=rank)
