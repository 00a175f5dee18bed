"""The coordinates `x` of the design variables, in which a change of one is large whatever their units."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.scales import Scales


class Axes:
    def __init__(self, scales: Scales, free: Array) -> None:
        self._lengths, self._logarithmic = scales.lengths[free], np.isfinite(scales.poles[free])
        self._poles = np.nan_to_num(scales.poles[free])

    def position(self, design: Array) -> Array:
        design = design - self._poles
        design[self._logarithmic] = np.log(design[self._logarithmic])
        return design / self._lengths

    def design(self, x: Array) -> Array:
        design = x * self._lengths
        design[self._logarithmic] = np.exp(np.minimum(design[self._logarithmic], 300.0))
        return design + self._poles

    def rates(self, design: Array) -> Array:
        """d design / d x."""
        return self._lengths * np.where(self._logarithmic, design - self._poles, 1.0)
