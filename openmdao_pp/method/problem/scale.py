"""The scale of the criteria (eq. 46)."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array, unit


@dataclass
class CriteriaScale:
    """A place is (f - origin) / span, which runs from 0 to 1 over the front."""

    origin: Array
    span: Array

    def scaled(self, f: Array) -> Array:
        return (f - self.origin) / self.span

    def unscaled(self, place: Array) -> Array:
        return self.origin + place * self.span

    def apart(self, one: Array, other: Array) -> Array:
        """The largest scaled difference in any criterion, along the last axis."""
        return np.abs((one - other) / self.span).max(axis=-1, initial=0.0)

    def normal(self, multipliers: Array) -> Array:
        """The front's unit normal at a place with these multipliers."""
        return unit(np.maximum(multipliers[: self.span.size] * self.span, 0.0))
