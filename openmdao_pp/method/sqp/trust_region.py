"""How far the local model is trusted."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import TINY
from openmdao_pp.method.problem.tuning import (
    BENT,
    LEAST_CURVATURE,
    LONGEST_NORMAL_STEP,
    NEAR_DESIGN,
    ROUNDING,
)
from openmdao_pp.method.sqp.funnel import Trial


@dataclass
class TrustRegion:
    """The `radius` limits the tangential part of a step, and the `reach` the whole of it.

    A step's `bend` is the length of its second-order correction over its own.
    """

    radius: float
    reach: float = LONGEST_NORMAL_STEP

    def lift(self) -> None:
        """Where the model is linear, any step is as good as a short one."""
        self.radius = self.reach = max(self.radius, 1 / LEAST_CURVATURE)

    def after_acceptance(self, length: float, bend: float, was_cut: bool, is_circling: bool) -> None:
        # A step that is longer than the variables' scale shows that scale to be far too short.
        growth = float(np.clip(BENT / max(bend, TINY), 0.5, 1.5 if was_cut else 3 if length < 1 else 10))
        self.reach = 2 * length if was_cut else max(3 * self.reach, growth * length)
        if is_circling:  # each step undoes the last, so the tangential part must shrink
            self.radius = min(self.radius, length) / 2
        elif growth < 1:
            self.radius = min(self.radius, growth * length)
        else:
            self.radius = max(self.radius, growth * min(self.radius, length))

    def after_rejection(self, length: float, trial: Trial | None, bend: float) -> None:
        """To the minimum of a parabola along the step. Without a `trial`, the analysis failed."""
        share = min(trial.promise / max(2 * trial.loss, TINY), 1.5 * BENT / max(bend, TINY)) if trial else 0.5
        self.reach = max(float(np.clip(share, 0.1, 0.5)) * length, ROUNDING)
        self.radius = min(self.radius, self.reach)

    def after_null_step(self, length: float, is_first: bool) -> None:
        """The first new cutting plane is the second-order correction for a step of the same length."""
        length = length if is_first else max(length / 2, min(length, NEAR_DESIGN / 5))
        self.radius, self.reach = min(self.radius, length), min(self.reach, 1.3 * length)
