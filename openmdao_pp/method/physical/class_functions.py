"""The soft class functions 1S-4S (eq. 9-21) and their aggregate (eq. 5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from openmdao_pp.method.arrays import Array

LEAST_BETA = 1.5
LEAST_EXPONENT = 0.1  # a_k nearer to zero is convex in name only
MOST_UNEVEN = 1e50  # widest over narrowest range; β grows with it, and β⁴ must not overflow
RANGE_POWER = 4  # 2m of eq. 21

Derivatives = tuple[Array, Array, Array]
"""A value with its first and second derivatives."""


@dataclass(frozen=True)
class Ranges:
    """The boundaries F_1..F_5 on each side of a metric, from best to worst.

    1S has `above` only and 2S `below` only. With both, it is 3S if they share F_1 and 4S if not.
    """

    below: tuple[float, ...] = ()
    above: tuple[float, ...] = ()

    @property
    def centre(self) -> float | None:
        """The best value of a two-sided class."""
        return (self.below[0] + self.above[0]) / 2 if self.below and self.above else None


class Branch:
    """The rising side of a class function.

    `half_width` is the distance from the minimum to F_1: infinite for 1S, zero for 3S.
    `first_slope` is the slope at F_1, and `growth` is β·n_sc of eq. 14.
    """

    def __init__(self, knots: ArrayLike, growth: float, first_slope: float, half_width: float) -> None:
        self.knots = np.asarray(knots, float)
        self.half_width = half_width
        self._widths = np.diff(self.knots)
        # The span of the boundaries, but for any that stands far off to mean "no limit".
        self.scale = 4 * float(np.sort(self._widths)[1])
        self._rises = growth ** np.arange(1.0, 5.0)
        self.levels = np.cumsum([1.0, *self._rises])
        self._slopes, self._exponents = np.full(5, first_slope), np.ones(4)
        for k, mean_slope in enumerate(self._rises / self._widths):
            if k == 0 and half_width == 0:
                self._slopes[1] = 2 * mean_slope
                continue
            self._exponents[k] = _exponent(mean_slope / self._slopes[k])
            self._slopes[k + 1] = self._slopes[k] * np.exp(self._exponents[k])
        self.is_convex = bool(self._exponents.min() >= LEAST_EXPONENT)

    def __call__(self, metric: Array) -> Derivatives:
        k = self.knots[1:4].searchsorted(metric, side="right")
        width, exponent = self._widths[k], self._exponents[k]
        offset = metric - self.knots[k]
        xi = np.minimum(np.maximum(offset / width, 0.0), 1.0)
        value = self.levels[k] + self._rises[k] * np.expm1(exponent * xi) / np.expm1(exponent)  # eq. 15
        slope = self._slopes[k] * np.exp(exponent * xi)
        bend = slope * exponent / width
        if self.half_width == 0:
            parabola = self._rises[0] * np.array([xi**2, 2 * xi / width, 2 / width**2 + 0 * xi])
            parabola[0] += 1.0
            value, slope, bend = np.where(k == 0, parabola, [value, slope, bend])
        # Past F_5 the Taylor parabola takes over: as smooth and convex, and it does not overflow.
        excess = np.maximum(metric - self.knots[4], 0.0)
        value, slope = value + excess * (slope + bend * excess / 2), slope + bend * excess
        if self.half_width > 0 and (offset < 0).any():
            value, slope, bend = np.where(
                offset < 0, self._ideal(np.minimum(offset, 0.0)), [value, slope, bend]
            )
        return value, slope, bend

    def _ideal(self, offset: Array) -> Derivatives:
        slope = self._slopes[0]
        if np.isinf(self.half_width):
            value = np.maximum(np.exp(slope * offset), np.finfo(float).tiny)  # eq. 16
            return value, slope * value, slope**2 * value
        xi, power = np.maximum(1 + offset / self.half_width, 0.0), RANGE_POWER  # eq. 21
        depth = slope * self.half_width / power
        bend = slope * (power - 1) * xi ** (power - 2) / self.half_width
        return 1 - depth * (1 - xi**power), slope * xi ** (power - 1), bend

    def log(self, metric: Array) -> Derivatives:
        """The logarithm with slope/value and bend/value, exact where the value underflows."""
        value, slope, bend = self(metric)
        logs = np.log(value), slope / value, bend / value
        if np.isinf(self.half_width) and (tail := metric < self.knots[0]).any():
            rate = self._slopes[0]
            exact = rate * (metric - self.knots[0]), rate, rate**2
            value, slope, bend = (np.where(tail, *pair) for pair in zip(exact, logs))
            return value, slope, bend
        return logs

    def inverse(self, value: Array) -> Array:
        """The metric at which this side takes `value`."""
        k = np.clip(np.searchsorted(self.levels, value, side="right") - 1, 0, 3)
        share = np.clip((value - self.levels[k]) / self._rises[k], 0.0, 1.0)
        xi = np.log1p(share * np.expm1(self._exponents[k])) / self._exponents[k]
        if self.half_width == 0:
            xi = np.where(k == 0, np.sqrt(share), xi)
        excess, slope = np.maximum(value - self.levels[4], 0.0), self._slopes[4]
        spread = 2 * self._exponents[3] / self._widths[3] * excess / slope
        metric = self.knots[k] + xi * self._widths[k] + 2 * excess / slope / (1 + np.sqrt(1 + spread))
        ideal = np.minimum(value, 1.0)
        if np.isinf(self.half_width):
            return metric + np.log(ideal) / self._slopes[0]
        if self.half_width > 0:
            depth = self._slopes[0] * self.half_width / RANGE_POWER
            return metric + self.half_width * (
                np.maximum(1 - (1 - ideal) / depth, 0) ** (1 / RANGE_POWER) - 1
            )
        return metric


def _exponent(ratio: float) -> float:
    """The root a > 0 of (e^a - 1)/a = 1/ω (eq. 13), or 0 if there is none.

    A bracketing method stands in for iteration (20), which crawls as a → 0.
    """
    if ratio <= 1 + 1e-9:
        return 0.0
    target = np.log(ratio)
    return float(brentq(lambda a: a + np.log(-np.expm1(-a) / a) - target, target, 2 * target + 1, xtol=1e-14))


class ClassFunction:
    """A class function of any kind. `below` is a Branch in minus the metric."""

    def __init__(self, ranges: Ranges, growth: float) -> None:
        self.ranges = ranges
        sides = [np.multiply(ranges.below, -1.0), np.array(ranges.above, float)]
        slope = min(1 / (knots[4] - knots[0]) for knots in sides if knots.size)  # eq. 18
        half_width = np.inf if ranges.centre is None else (ranges.above[0] - ranges.below[0]) / 2
        if 0 < half_width < np.inf:
            slope = min(slope, RANGE_POWER / half_width / 2)  # keeps the minimum of 4S above 1/2
        self.below, self.above = (
            Branch(knots, growth, slope, half_width) if knots.size else None for knots in sides
        )
        self.is_convex = all(side.is_convex for side in (self.below, self.above) if side)

    def __call__(self, metric: ArrayLike) -> Derivatives:
        return self._on_its_side(np.asarray(metric, float), log=False)

    def log(self, metric: ArrayLike) -> Derivatives:
        """As Branch.log."""
        return self._on_its_side(np.asarray(metric, float), log=True)

    def _on_its_side(self, metric: Array, log: bool) -> Derivatives:
        found = []
        for side, sign in ((self.below, -1.0), (self.above, 1.0)):
            if side:
                value, slope, bend = side.log(sign * metric) if log else side(sign * metric)
                found.append((value, sign * slope, bend))
        if self.ranges.centre is None:
            return found[0]
        value, slope, bend = np.where(metric < self.ranges.centre, *found)
        return value, slope, bend


def class_functions(metrics: Sequence[Ranges], beta: float = LEAST_BETA) -> list[ClassFunction]:
    """Class functions with one β, raised from `beta` until every range of every metric is convex."""
    while True:
        functions = [ClassFunction(ranges, beta * len(metrics)) for ranges in metrics]
        if all(function.is_convex for function in functions):
            return functions
        beta *= 1.25


def aggregate(log_values: Array) -> tuple[float, Array]:
    """Eq. 5 from the natural logarithms of the class values, and its gradient in them."""
    largest = log_values.max()
    shares = np.exp(log_values - largest)
    total, factor = shares.sum(), 1 / (log_values.size * np.log(10))
    return float(factor * (largest + np.log(total))), factor * shares / total
