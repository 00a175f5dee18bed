"""The user's own columns, added to a front."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from openmdao.utils.units import valid_units

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.review.columns import label_of, range_columns

HEADINGS = ("point", "source", "piece", "preferred", "active", "accuracy")  # that tables have already
FORM = "as in with_columns({'price': prices}), or {'price': (prices, 'USD')} with units"


def with_columns(front: FrontData, columns: Mapping[str, Any]) -> FrontData:
    if not isinstance(columns, Mapping):
        raise TypeError(f"Give a dict from names to values, {FORM}. Got a {type(columns).__name__}.")
    for name, given in columns.items():
        if not (isinstance(name, str) and name.strip()):
            raise TypeError(f"A column's name must be text that is not blank, {FORM}. Got {name!r}.")
        values, units = given if _has_units(given) else (given, None)
        table = _table(name, values, len(front))
        _check_name(front, name, table.shape[1])
        _check_units(name, units, table)
        origin = front._origin
        origin = replace(origin, units={**origin.units, name: units}, added=(*origin.added, name))
        front = FrontData(front._run, front._points, {**front._columns, name: table}, origin)
    return front


def _has_units(given: Any) -> bool:
    """Two words are the text of two points."""
    is_pair = isinstance(given, tuple) and len(given) == 2
    return (
        is_pair
        and isinstance(given[1], (str, type(None)))
        and np.iterable(given[0])
        and not isinstance(given[0], str)
    )


def _table(name: str, values: Any, count: int) -> Array:
    """A (points, size) copy, so that the caller's array stays the caller's."""
    try:
        cells = np.array(values)
    except ValueError:
        raise ValueError(
            f"The column {name!r} has entries of different sizes. Give every point as many numbers."
        ) from None
    if cells.shape[:1] != (count,):
        given = (
            f"has {len(cells)} value{'s' * (len(cells) != 1)}" if cells.ndim else "is not a list or an array"
        )
        raise ValueError(
            f"The column {name!r} {given}, but the front has {count} point{'s' * (count != 1)}. "
            "Give one value for each point, in the order of the rows."
        )
    size = int(np.prod(cells.shape[1:]))
    if cells.dtype.kind in "UO":  # NumPy would turn numbers among text into text
        cells = np.array(values, object)
        if size == 1 and count and all(isinstance(cell, str) for cell in cells.flat):
            return np.array(list(map(str, cells.flat)), object)[:, None]
        if all(
            cell is None or isinstance(cell, (int, float, np.integer, np.floating)) for cell in cells.flat
        ):
            cells = cells.astype(float)
    if cells.dtype.kind not in "biuf" or not size:
        raise ValueError(
            f"The column {name!r} must hold real numbers, or else one text for each point. "
            "Write a missing number as NaN or None."
        )
    return cells.astype(float).reshape(count, size)


def _check_name(front: FrontData, name: str, size: int) -> None:
    taken = {
        *HEADINGS,
        *(title for title, _ in range_columns(front)),
        *(label for item in front.variables for label in (item.name, label_of(item.key))),
    }
    for own in [name, *(f"{name}[{index}]" for index in range(size))]:
        if own in front or own in taken:
            raise ValueError(
                f"The name {own!r} is already in use in this front or its tables. "
                "Give the column another name."
            )


def _check_units(name: str, units: str | None, table: Array) -> None:
    if units is None:
        return
    if table.dtype == object:
        raise ValueError(
            f"The column {name!r} holds text, so it cannot be in {units!r}. Leave the units out."
        )
    try:
        is_known = valid_units(units)
    except (SyntaxError, ValueError, TypeError):
        is_known = False
    if not is_known:
        raise ValueError(
            f"The column {name!r} is in {units!r}, which is not a unit that OpenMDAO knows. "
            "Correct it, or leave the units out and put them in the name."
        )
