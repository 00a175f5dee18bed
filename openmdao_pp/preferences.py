"""The designer's preferences: the four soft classes, in physical units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from openmdao_pp.method.physical.class_functions import MOST_UNEVEN, Ranges
from openmdao_pp.wording import RANGE_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDING = 1e-4  # of the narrower range: a design converged onto a boundary belongs to the better side


class Preference:
    """What the four classes share. Boundaries are checked on first use, when the objective is known."""

    _form = ""

    def __init__(self, units: str | None, **given: Any) -> None:
        self.units = units
        self._given = given

    def __repr__(self) -> str:
        arguments = {**self._given, **({"units": self.units} if self.units else {})}
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Preference) and to_json(self) == to_json(other)

    def __hash__(self) -> int:
        return hash((self._ranges(), self.units))

    def range_of(self, value: float) -> str:
        """The name of the range that `value`, in this preference's units, falls in."""
        ranges = self._ranges()
        passed = 0
        for knots in (ranges.below, ranges.above):
            if knots:
                steps = np.diff(knots)
                rounding = _ROUNDING * np.minimum(abs(steps[[0, 0, 1, 2, 3]]), abs(steps[[0, 1, 2, 3, 3]]))
                passed = max(passed, int((np.sign(steps[0]) * (value - np.array(knots)) > rounding).sum()))
        return RANGE_NAMES[passed]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the class function over its shaded ranges."""
        from openmdao_pp.drawing.ranges import plot_class_function  # matplotlib loads only when it is needed

        return plot_class_function(self._ranges(), type(self).__name__, self.units, ax)

    def _sides(self) -> Ranges:
        raise NotImplementedError

    def _ranges(self, name: str | None = None) -> Ranges:
        try:
            ranges = self._sides()
            widths = np.concatenate([-np.diff(ranges.below), np.diff(ranges.above)])
            if widths.min() <= 0:
                raise ValueError("its boundaries are out of order or repeated; they run from best to worst")
            if np.ptp(ranges.below + ranges.above) / MOST_UNEVEN > widths.min():
                raise ValueError(f"its boundaries span over {MOST_UNEVEN:g} times its narrowest range")
        except ValueError as error:
            subject = f"The preference for {name!r}" if name else "The preference"
            raise ValueError(
                f"{subject} is not valid: {error}. Got {self!r}; write, for example, {self._form}."
            ) from None
        return ranges

    def _numbers(self, key: str, count: int) -> tuple[float, ...]:
        try:
            numbers = np.atleast_1d(np.asarray(self._given[key], float))
        except (TypeError, ValueError):
            raise ValueError(f"'{key}' must hold numbers") from None
        if numbers.shape != (count,):
            raise ValueError(
                f"'{key}' takes {count} number{'s' * (count > 1)} in a flat list, not {numbers.size}"
            )
        if not np.isfinite(numbers).all():
            raise ValueError(f"'{key}' must be finite")
        return tuple(numbers.tolist())


class SmallerIsBetter(Preference):
    """Class 1S: five rising boundaries. Past the last, a design is unacceptable."""

    _form = "SmallerIsBetter([2000, 2500, 2600, 2700, 2800])"

    def __init__(self, boundaries: Sequence[float], *, units: str | None = None) -> None:
        super().__init__(units, boundaries=boundaries)

    def _sides(self) -> Ranges:
        return Ranges(above=self._numbers("boundaries", 5))


class LargerIsBetter(Preference):
    """Class 2S: five falling boundaries. Below the last, a design is unacceptable."""

    _form = "LargerIsBetter([6000, 5500, 5000, 4500, 4000])"

    def __init__(self, boundaries: Sequence[float], *, units: str | None = None) -> None:
        super().__init__(units, boundaries=boundaries)

    def _sides(self) -> Ranges:
        return Ranges(below=self._numbers("boundaries", 5))


class ValueIsBetter(Preference):
    """Class 3S: a target, and four boundaries on each side that lead away from it."""

    _form = "ValueIsBetter(0.5, below=[0.45, 0.4, 0.3, 0.2], above=[0.55, 0.6, 0.65, 0.7])"

    def __init__(
        self, value: float, below: Sequence[float], above: Sequence[float], *, units: str | None = None
    ) -> None:
        super().__init__(units, value=value, below=below, above=above)

    def _sides(self) -> Ranges:
        target = self._numbers("value", 1)
        return Ranges(target + self._numbers("below", 4), target + self._numbers("above", 4))


class RangeIsBetter(Preference):
    """Class 4S: five boundaries on each side. The first of each encloses the preferred range."""

    _form = "RangeIsBetter(below=[0.1, 0.08, 0.05, 0.02, 0], above=[0.2, 0.25, 0.3, 0.4, 0.5])"

    def __init__(self, below: Sequence[float], above: Sequence[float], *, units: str | None = None) -> None:
        super().__init__(units, below=below, above=above)

    def _sides(self) -> Ranges:
        ranges = Ranges(self._numbers("below", 5), self._numbers("above", 5))
        if ranges.below[0] >= ranges.above[0]:
            raise ValueError("its boundaries are out of order or repeated; below[0] must be under above[0]")
        return ranges


def ranges_of(preference: Preference, name: str | None = None) -> Ranges:
    """The checked boundaries of a preference on the objective `name`."""
    if not isinstance(preference, Preference):
        raise TypeError(
            f"The preference for {name!r} must be a SmallerIsBetter, LargerIsBetter, ValueIsBetter "
            f"or RangeIsBetter, such as {SmallerIsBetter._form}. Got {preference!r}."
        )
    return preference._ranges(name)


def in_units(preference: Preference, name: str, units: str | None) -> Preference:
    """The same preference, checked and stated in the `units` of the objective `name`."""
    ranges = ranges_of(preference, name)
    factor, offset = 1.0, 0.0
    if preference.units is not None and preference.units != units:
        from openmdao.utils.units import unit_conversion

        try:
            factor, offset = unit_conversion(preference.units, units)
        except (TypeError, ValueError, AttributeError):
            remedy = f"Give units={units!r} or a unit that converts to it, or" if units else "Please"
            raise ValueError(
                f"The preference for {name!r} is in {preference.units!r}, but the objective "
                f"{f'is in {units!r}' if units else 'has no units'}. {remedy} leave units out, as in "
                f"{preference._form}."
            ) from None
    below, above = ([(knot + offset) * factor for knot in side] for side in (ranges.below, ranges.above))
    return from_json({"below": below, "above": above, "units": units})


def to_json(preference: Preference) -> dict[str, Any]:
    ranges = ranges_of(preference)
    return {"below": list(ranges.below), "above": list(ranges.above), "units": preference.units}


def from_json(data: dict[str, Any]) -> Preference:
    below, above, units = data["below"], data["above"], data["units"]
    if not below:
        return SmallerIsBetter(above, units=units)
    if not above:
        return LargerIsBetter(below, units=units)
    if below[0] == above[0]:
        return ValueIsBetter(below[0], below[1:], above[1:], units=units)
    return RangeIsBetter(below, above, units=units)
