"""How far the local model is trusted."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import TINY
from openmdao_pp.method.problem.tuning import (
    BENT,
    LEAST_CURVATURE,
    LONGEST_NORMAL_STEP,
    NEAR_DESIGN,
    RADIUS_SLACK,
    ROUNDING,
)
from openmdao_pp.method.sqp.funnel import Trial


@dataclass
class TrustRegion:
    """A step's `bend` is the length of its second-order correction over its own."""

    radius: float
    is_tested: bool = False

    @property
    def reach(self) -> float:
        """Of a whole step. Until one was tried, its part toward the constraints may be far longer."""
        return max(RADIUS_SLACK * self.radius, LONGEST_NORMAL_STEP * (not self.is_tested))

    def lift(self) -> None:
        """Where the model is linear, any step is as good as a short one."""
        self.radius = max(self.radius, 1 / LEAST_CURVATURE)

    def after_acceptance(self, length: float, bend: float, was_cut: bool, is_circling: bool) -> None:
        # A step that is longer than the variables' scale shows that scale to be far too short.
        growth = float(np.clip(BENT / max(bend, TINY), 0.5, 1.5 if was_cut else 3 if length < 1 else 10))
        if is_circling:  # each step undoes the last
            self._resize(min(self.radius, length) / 2)
        else:
            self._resize(growth * length if growth < 1 else max(self.radius, growth * length))

    def after_rejection(self, length: float, trial: Trial | None, bend: float) -> None:
        """To the minimum of a parabola along the step. Without a `trial`, the analysis failed."""
        share = min(trial.promise / max(2 * trial.loss, TINY), 1.5 * BENT / max(bend, TINY)) if trial else 0.5
        self._resize(float(np.clip(share, 0.1, 0.5)) * length)

    def after_null_step(self, length: float, is_first: bool) -> None:
        """The first new cutting plane is the second-order correction for a step of the same length."""
        self._resize(min(self.radius, length if is_first else max(length / 2, min(length, NEAR_DESIGN / 5))))

    def _resize(self, radius: float) -> None:
        self.radius, self.is_tested = max(radius, ROUNDING / 2), True
