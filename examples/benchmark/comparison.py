"""The methods side by side on one model, each peer at the cheapest setting that does as well as it can."""

import sys
from dataclasses import dataclass
from typing import Any

from benchmark.functions import FEASIBILITY
from benchmark.models import MODELS
from benchmark.quality import Quality, assess
from benchmark.references import reference_front
from benchmark.store import Figures, Store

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


@dataclass(frozen=True)
class Trial:
    figures: Figures
    quality: Quality

    @property
    def evaluations(self) -> int:
        return evaluations(self.figures)


def evaluations(figures: Figures) -> int:
    return figures["analyses"] + figures["gradients"]


def trial(model: str, figures: Figures) -> Trial:
    return Trial(figures, assess(figures["objectives"], reference_front(model)))


def driver_trial(store: Store, model: str, points: int, method: str = "driver") -> Trial:
    key, spacing = (model, method, str(points)), "lattice" if method == "lattice" else "even"
    return trial(model, store.get(key, "driver_runs.front", model=model, points=points, spacing=spacing))


def best_trial(store: Store, model: str, method: str, gemseo_python: str = sys.executable) -> Trial:
    """Of a peer's settings, the cheapest of those that put the most points on the front."""
    wanted = MODELS[model].points
    if method not in LADDERS:
        return driver_trial(store, model, wanted, method)
    launcher, trials = [gemseo_python if method == "mnbi" else sys.executable], []
    for ladder in LADDERS[method]:
        for label, setting in ladder.items():
            if method == "epsilon_constraint" and setting["tolerance"] > MODELS[model].loosest:
                continue
            key = model, method, label.replace(" ", "_")
            figures = store.get(key, "peers.run", launcher, model=model, method=method, **setting)
            trials.append(latest := trial(model, {**figures, "setting": label}))
            best = best_of(trials, wanted)
            # A tighter tolerance makes a run cheaper only if the looser one was mostly infeasible.
            cannot_gain = len(figures["objectives"]) > wanted / 2 and latest.evaluations >= best.evaluations
            if best.quality.on_front >= wanted and cannot_gain:
                break
    return best_of(trials, wanted)


def best_of(trials: list[Trial], wanted: int) -> Trial:
    return min(trials, key=lambda tried: (-min(tried.quality.on_front, wanted), tried.evaluations))
