"""The sizes of variables and constraints: as declared at first, and then as the solutions show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.method.problem.tuning import OVERRULED, SIZE_RATIOS, WIDEST_USEFUL_BOUNDS


@dataclass(frozen=True)
class Scales:
    """A variable's coordinate is value / length or, if it has a `pole`, log(value - pole) / length."""

    lengths: Array
    poles: Array  # NaN for a linear axis
    sizes: Array  # of each declared response; FEASIBILITY of it is the tolerance on its bounds
    revision: int = 0  # how often the solutions have overruled the scales

    def to_json(self) -> list[object]:
        return [self.revision, *(part.tolist() for part in (self.lengths, self.poles, self.sizes))]

    @staticmethod
    def from_json(data: Sequence[Any]) -> "Scales":
        revision, lengths, poles, sizes = data
        return Scales(np.array(lengths), np.array(poles), np.array(sizes), revision)


def declared_scales(declared: Declaration) -> Scales:
    """A size, such as a thickness, gets a logarithmic axis: stresses bend far less along one."""
    lower, (least, most) = declared.lower, SIZE_RATIOS
    lengths = declared_lengths(declared)
    upper = np.where(
        lengths < declared.upper - lower, 10 * np.maximum(lengths, declared.start), declared.upper
    )
    is_size = (lower > 0) & (upper >= least * lower) & (upper <= most * lower)
    lengths[is_size] = np.log(upper[is_size] / lower[is_size])
    return Scales(lengths, np.where(is_size, 0.0, np.nan), constraint_sizes(declared, 0.0))


def user_scales(declared: Declaration) -> Scales:
    """Those that any other driver would work in."""
    lengths, sizes = (
        np.nan_to_num(part, nan=1.0) for part in (declared.design_reference, declared.response_reference)
    )
    return Scales(lengths, np.full(lengths.size, np.nan), sizes)


def stated(reference: Array) -> Array:
    """A reference of one is OpenMDAO's default, and says nothing."""
    return np.where(reference == 1, np.nan, reference)


def declared_lengths(declared: Declaration) -> Array:
    """The width of the bounds, unless that is far more than the variable's `ref` or start."""
    width, reference = declared.upper - declared.lower, stated(declared.design_reference)
    nearest_bound = np.minimum(declared.start - declared.lower, declared.upper - declared.start)
    # The elements of a variable mostly share a size, but an axis does more harm too long than too short.
    own = np.abs(declared.start)
    size = np.where((own > 0) & (OVERRULED * own < declared.magnitude), OVERRULED * own, declared.magnitude)
    guess = np.where(np.isnan(reference), np.maximum(size, 1.0), np.maximum(own, reference))
    # A small start that stands clear of its only bound is taken at its word, as for a thickness.
    is_telling = (nearest_bound > 0) & (nearest_bound <= size) & np.isnan(reference)
    open_ended = np.where(is_telling, size, guess)
    return np.where(width <= WIDEST_USEFUL_BOUNDS * guess, width, open_ended)


def constraint_sizes(declared: Declaration, change: Array | float) -> Array:
    """The `ref`, or else the bound or one unit, as far as the `change` over a unit of x bears it out."""
    bounds = np.abs([declared.constraint_lower, declared.constraint_upper])
    nearest = np.pad(bounds.min(axis=0), (declared.signs.size, 0))
    is_stated = np.isfinite(reference := stated(declared.response_reference))
    size = np.where(is_stated, reference, np.maximum(np.where(np.isfinite(nearest), nearest, 0.0), 1.0))
    leeway = np.where(is_stated, OVERRULED, 1.0)
    return np.where(np.greater(change, 0), np.clip(size, change / (200 * leeway), change * leeway), size)
