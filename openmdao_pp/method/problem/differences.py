"""The finite differences that the driver takes itself, with a step for each variable."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.axes import Axes
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.method.problem.scales import declared_scales


@dataclass(frozen=True, eq=False)
class Differences:
    """For each free variable. The steps are in the x of the declared scales, which no revision changes."""

    declared: Declaration
    steps: Array
    is_central: Array

    @property
    def figures(self) -> Array:
        return np.concatenate([self.steps, self.is_central])

    @classmethod
    def from_figures(cls, declared: Declaration, figures: Array) -> "Differences":
        steps, is_central = figures.reshape(2, -1)
        return cls(declared, steps, is_central > 0)

    def lengths(self, design: Array) -> Array:
        """The steps at a design, in declared units. Two of them always fit on one side."""
        declared = self.declared
        free = declared.lower < declared.upper
        rates = Axes(declared_scales(declared), free).rates(design[free])
        return np.minimum(self.steps * rates, (declared.upper - declared.lower)[free] / 4)

    def stencil(self, design: Array) -> Array:
        """Two rows of offsets within the bounds, of which a zero is not taken."""
        declared, lengths = self.declared, self.lengths(design)
        free, offsets = declared.lower < declared.upper, np.zeros((2, design.size))
        above, below = (declared.upper - design)[free], (design - declared.lower)[free]
        first = np.where(above >= below, lengths, -lengths)
        # Beside a bound, two steps to one side are of second order too.
        second = np.where(np.minimum(above, below) >= lengths, -first, 2 * first)
        offsets[:, free] = first, second * self.is_central
        return offsets


def slope_and_bend(offsets: Array, changes: Array) -> tuple[Array, Array]:
    """Of the line or parabola through the `changes` of the responses at one or two `offsets`."""
    rates = changes / offsets[:, None]
    bend = 2 * (rates[1] - rates[0]) / (offsets[1] - offsets[0]) if offsets.size > 1 else 0 * rates[0]
    return rates[0] - bend * offsets[0] / 2, bend
