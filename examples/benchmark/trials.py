"""A method's runs from several starts: which succeeded, and their median and worst."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from benchmark.quality import ON_FRONT, Quality, assess, count_distinct
from benchmark.store import Figures

ENOUGH = 0.8  # of the points asked: a grid of caps or aims loses some of its nodes on most fronts
STAGES = {  # and their kinds of subproblem
    "anchors": ("start", "feasibility", "anchor", "corner"),
    "points": ("point", "reused"),
    "audit": ("check", "audit", "verify"),
}


@dataclass(frozen=True)
class Trial:
    """One run."""

    figures: Figures
    succeeded: bool
    quality: Quality = Quality()

    @property
    def evaluations(self) -> int:
        return self.figures["analyses"] + self.figures["gradients"]

    @property
    def stages(self) -> list[int]:
        """The driver's evaluations in each of `STAGES`, then all the others."""
        by_kind = self.figures["evaluations_by_kind"]
        counts = [sum(by_kind.get(kind, 0) for kind in kinds) for kinds in STAGES.values()]
        return [*counts, self.evaluations - sum(counts)]


@dataclass(frozen=True)
class Series:
    """The runs of one method at one setting. Those that did not succeed count in every figure."""

    trials: Sequence[Trial]
    setting: str = "default"

    @property
    def successes(self) -> int:
        return sum(trial.succeeded for trial in self.trials)

    @property
    def typical(self) -> Trial:
        """The run of median cost; of two in the middle, the dearer."""
        return sorted(self.trials, key=lambda trial: trial.evaluations)[len(self.trials) // 2]

    @property
    def median_cost(self) -> int:
        return self.typical.evaluations

    @property
    def worst_cost(self) -> int:
        return max(trial.evaluations for trial in self.trials)

    @property
    def worst_quality(self) -> Quality:
        """Each measure at its worst, over the runs that have it."""

        def worst(name: str, pick: Callable[..., float]) -> float:
            values = (getattr(trial.quality, name) for trial in self.trials)
            return pick(filter(math.isfinite, values), default=math.nan)

        fewest = min(trial.quality.on_front for trial in self.trials)
        largest = (worst(name, max) for name in ("error", "spacing", "hole"))
        return Quality(fewest, *largest, worst("hypervolume", min))

    def median(self, figure: str) -> float:
        return median_high(trial.figures[figure] for trial in self.trials)


def judged(results: Sequence[Figures], reference: np.ndarray, asked: int, setting: str = "default") -> Series:
    """Only the driver's results hold a verdict, and it must be borne out by every point."""
    trials = []
    for figures in results:
        quality = assess(figures["objectives"], reference)
        borne_out = "success" not in figures or (figures["success"] and quality.error <= ON_FRONT)
        trials.append(Trial(figures, borne_out and quality.on_front >= ENOUGH * asked, quality))
    return Series(trials, setting)


def self_reported(results: Sequence[Figures]) -> Series:
    """The driver's runs on a model with no known front, where only its own audit can judge them."""
    return Series([Trial(figures, figures["success"]) for figures in results])


def counted(results: Sequence[Figures], asked: int, setting: str) -> Series:
    """A peer's runs on a model with no known front, where each distinct feasible point counts."""
    counts = [count_distinct(figures["objectives"]) for figures in results]
    trials = [
        Trial(figures, count >= ENOUGH * asked, Quality(count)) for figures, count in zip(results, counts)
    ]
    return Series(trials, setting)
