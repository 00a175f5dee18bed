"""Where points are wanted, and the coordinates in which they are to be evenly spaced."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.context import Context


@dataclass
class Frame:
    """Spacing is measured in scaled criteria or, if `by_class`, in scaled class values (eq. 48-50)."""

    context: Context
    lower: Array  # the window, in criteria
    upper: Array
    by_class: bool

    @property
    def is_window(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def contains(self, f: Array) -> Array:
        return np.asarray(((f >= self.lower) & (f <= self.upper)).all(axis=-1))

    def measure(self, f: Array) -> Array:
        best, worst = self._ends()
        return (self._levels(f) - best) / (worst - best)

    def criteria(self, measured: Array) -> Array:
        """The inverse of `measure`."""
        best, worst = self._ends()
        f = best + measured * (worst - best)
        for i, criterion in enumerate(self.context.space.criteria):
            if self.by_class and criterion.near:
                f[..., i] = criterion.near.inverse(np.maximum(f[..., i], best[i]))
        return f

    def _ends(self) -> tuple[Array, Array]:
        return self._levels(self.context.origin), self._levels(self.context.origin + self.context.span)

    def _levels(self, f: Array) -> Array:
        levels = np.array(f, float)
        for i, criterion in enumerate(self.context.space.criteria):
            if self.by_class and criterion.near:
                levels[..., i] = criterion.near(levels[..., i])[0]
        return levels
