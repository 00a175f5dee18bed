"""Objectives as quantities to minimise."""

from collections.abc import Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.class_functions import Branch, ClassFunction, Ranges, class_functions


class Criterion:
    """One objective as a quantity to minimise: `sign` times its value.

    Under a two-sided preference, a value on the far side of the target counts as the value on the
    near side with the same class value. Dominance in criteria is then dominance in class values (eq. 47).
    """

    def __init__(self, sign: float, function: ClassFunction | None) -> None:
        self.function = function
        self.centre = function.ranges.centre if function else None
        if function and self.centre is None:
            sign = 1.0 if function.above else -1.0
        self.sign = sign = float(sign)
        sides = (function.above, function.below) if function else (None, None)
        self.near: Branch | None = sides[sign < 0]
        self.far: Branch | None = sides[sign > 0]

    def mirrored(self, value: float) -> tuple[float, float]:
        """The criterion by the far side's class function, continued past the target, and its slope."""
        assert self.near and self.far and self.centre is not None
        target, metric = self.sign * self.centre, np.array(-self.sign * value)
        first = int(self.far.half_width == 0)
        if metric <= self.far.knots[first]:
            ratio = (self.near.knots[first] - target) / (self.far.knots[first] + target)
            return float(target + ratio * (metric + target)), -self.sign * ratio
        level, slope, _ = self.far(metric)
        twin = self.near.inverse(level)
        return float(twin), float(-self.sign * slope / self.near(twin)[1])

    def far_value(self, criterion: Array) -> Array:
        """The inverse of `mirrored`."""
        assert self.near and self.far and self.centre is not None
        target, first = self.sign * self.centre, int(self.far.half_width == 0)
        ratio = (self.near.knots[first] - target) / (self.far.knots[first] + target)
        straight, curved = (criterion - target) / ratio - target, self.far.inverse(self.near(criterion)[0])
        return -self.sign * np.where(criterion <= self.near.knots[first], straight, curved)

    def slope(self, value: float) -> float:
        on_far_side = self.centre is not None and self.sign * value < self.sign * self.centre
        return self.mirrored(value)[1] if on_far_side else self.sign

    def __call__(self, value: float) -> float:
        return self.sign * value if self.centre is None else max(self.sign * value, self.mirrored(value)[0])


def criteria_of(signs: Array, preferences: Sequence[Ranges | None]) -> list[Criterion]:
    functions = iter(class_functions([ranges for ranges in preferences if ranges]))
    return [Criterion(sign, next(functions) if ranges else None) for sign, ranges in zip(signs, preferences)]
