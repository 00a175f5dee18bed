"""The coordinates `x` of the design variables, in which a change of one is large whatever their units."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration, Evaluation
from openmdao_pp.method.problem.tuning import SIZE_RATIOS, WIDEST_USEFUL_BOUNDS


class Axes:
    """A size, such as a thickness, has a logarithmic axis; any other variable has a linear one.

    Stresses and deflections go as powers of sizes, so they bend far less along such an axis.
    """

    def __init__(self, declared: Declaration, free: Array) -> None:
        lower, upper = declared.lower[free], declared.upper[free]
        least, most = SIZE_RATIOS
        self._sizes = sizes = (lower > 0) & (upper >= least * lower) & (upper <= most * lower)
        self._scale = variable_scale(declared)[free]
        self._scale[sizes] = np.log(upper[sizes] / lower[sizes])

    def position(self, design: Array) -> Array:
        design = design.astype(float)
        design[self._sizes] = np.log(design[self._sizes])
        return design / self._scale

    def design(self, x: Array) -> Array:
        design = x * self._scale
        design[self._sizes] = np.exp(design[self._sizes])
        return design

    def rates(self, design: Array) -> Array:
        """d design / d x."""
        return self._scale * np.where(self._sizes, design, 1.0)


def variable_scale(declared: Declaration) -> Array:
    width = declared.upper - declared.lower
    guess = np.maximum(declared.magnitude, 1.0)
    nearest_bound = np.minimum(declared.start - declared.lower, declared.upper - declared.start)
    # A small start that stands clear of its only bound is taken at its word, as for a thickness.
    telling = (nearest_bound > 0) & (nearest_bound <= declared.magnitude)
    open_ended = np.where(telling, declared.magnitude, guess)
    return np.minimum(np.where(width <= WIDEST_USEFUL_BOUNDS * guess, width, open_ended), declared.reach)


def narrowed(declared: Declaration, start: Evaluation) -> Declaration | None:
    """The declaration with the scales that the start shows, if any is far too long.

    It is so where a small share of it would change every response that depends on it by its whole value.
    """
    slopes = np.abs(np.asarray(start.jacobian))
    reach = (np.abs(start.values)[:, None] / np.where(slopes > 0, slopes, np.inf)).max(axis=0)
    scale, least = variable_scale(declared), np.maximum(reach, np.abs(start.x))
    # On or beside a bound, a steep slope is more likely a singularity.
    inside = np.minimum(start.x - declared.lower, declared.upper - start.x) >= least / 100
    narrow = replace(
        declared,
        reach=np.where(inside & (reach > 0) & (WIDEST_USEFUL_BOUNDS * least < scale), least, declared.reach),
    )
    return narrow if (variable_scale(narrow) < scale).any() else None
