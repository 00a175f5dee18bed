"""The methods side by side on one model, each peer at the cheapest setting that does as well as it can."""

import sys
from dataclasses import dataclass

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
TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
PEER_SETTINGS = {"epsilon_constraint": TOLERANCES, "mnbi": TOLERANCES, "nsga2": (5000,)}  # cheapest first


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
    if method not in PEER_SETTINGS:
        return driver_trial(store, model, wanted, method)
    launcher, trials = [gemseo_python if method == "mnbi" else sys.executable], []
    for setting in PEER_SETTINGS[method]:
        key = model, method, f"{setting:g}"
        figures = store.get(key, "peers.run", launcher, model=model, method=method, setting=setting)
        trials.append(trial(model, figures))
        if trials[-1].quality.on_front >= wanted:
            break
    return best_of(trials, wanted)


def best_of(trials: list[Trial], wanted: int) -> Trial:
    return min(trials, key=lambda tried: (-min(tried.quality.on_front, wanted), tried.evaluations))
