"""A front's variables as labelled scalar columns: what tables, plots and the report are made from."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from openmdao.utils.units import convert_units

from openmdao_pp.front_data import FrontData, Key, owner_of, shortest_key
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable, choice_label, plain
from openmdao_pp.review.reading.case_file import stacked
from openmdao_pp.wording import titled


@dataclass(frozen=True)
class Column:
    """One scalar, with a value for each point."""

    name: str
    units: str | None
    values: Array
    role: str = ""

    @property
    def title(self) -> str:
        return titled(self.name, self.units)


def units_of(front: FrontData, name: Key) -> str | None:
    """Those of `front[name]`."""
    if isinstance(name, tuple):
        return next(variable.units for variable in front.variables if variable.key == name)
    if any(variable.name == name for variable in front.variables):
        return owner_of(name, front.variables).units
    known = {**front._origin.units, **{choice.name: choice.units for choice in front.choices}}
    known |= {objective.name: objective.units for objective in front.objectives}
    if name in known:
        return known[name]
    return units_of(front, name.rpartition("[")[0]) if "[" in name else None


def values_in(front: FrontData, name: Key, units: str | None) -> Array:
    values, own = front[name], units_of(front, name)
    if units is None or units == own:
        return values
    if not isinstance(units, str):
        raise TypeError(f"units must be text, such as 'kg'. Got {units!r}.")
    if own is None or (values.dtype == object and all(choice.name != name for choice in front.choices)):
        lack = "has no units" if own is None else "does not hold numbers"
        raise ValueError(f"{name!r} {lack}, so it cannot be given in {units!r}. Leave units out.")
    try:
        if values.dtype == object:
            return np.fromiter((value_in(value, own, units or "unitless") for value in values), object)
        return convert_units(values, own, units or "unitless")
    except (TypeError, ValueError, SyntaxError):
        raise ValueError(
            f"{name!r} is in {own!r}, which does not convert to {units!r}. Give a unit of the same "
            "kind that OpenMDAO knows, or leave units out."
        ) from None


def value_in(value: Any, old: str | None, new: str | None) -> Any:
    """One value of a choice in other units. A list stays a list."""
    if old == new:
        return value
    if isinstance(value, (list, tuple)):
        return type(value)(value_in(item, old, new) for item in value)
    return convert_units(value, old, new)


def as_design_variable(front: FrontData, name: str) -> tuple[Variable, Array]:
    """A choice or other input, as another model might declare it, and its (points, size) values."""
    values = stacked(front[name].tolist()) if len(front) else np.empty((0, 1))
    return Variable(name, "design variable", values.shape[1], units_of(front, name), name), values


def label_of(name: Key) -> str:
    return name if isinstance(name, str) else " ".join(name)


def elements(front: FrontData, name: Key) -> list[Column]:
    """A column for each element of a variable."""
    values, units, label = front[name], units_of(front, name), label_of(name)
    if values.ndim == 1:
        return [Column(label, units, values)]
    return [Column(f"{label}[{index}]", units, column) for index, column in enumerate(values.T)]


def declared_columns(front: FrontData, variable: Variable) -> list[Column]:
    columns = elements(front, shortest_key(variable, front.variables))
    return [replace(column, role=variable.role) for column in columns]


def numeric(front: FrontData, name: Key) -> list[Column]:
    """As `elements`, for a variable that must hold numbers. An objective's name means the objective."""
    if name in front._names:
        return [objective_columns(front)[front._names.index(name)]]
    columns = elements(front, name)
    if any(column.values.dtype == object for column in columns):
        raise ValueError(f"{name!r} does not hold numbers. Name a numeric variable.")
    return columns


def scalar(front: FrontData, name: str) -> Column:
    """The one column of a numeric scalar."""
    columns = numeric(front, name)
    if len(columns) != 1:
        raise ValueError(f"{name!r} has {len(columns)} elements. Name one of them, such as '{name}[0]'.")
    return columns[0]


def objective_columns(front: FrontData) -> list[Column]:
    return [
        Column(objective.name, objective.units, values)
        for objective, values in zip(front.objectives, front.objective_values.T)
    ]


def recorded(front: FrontData, role: str) -> list[Variable]:
    """The declared variables of one role that the front has values for."""
    return [variable for variable in front.variables if variable.role == role and variable.key in front]


def role_columns(front: FrontData, role: str) -> list[Column]:
    return [column for variable in recorded(front, role) for column in declared_columns(front, variable)]


def distinct(columns: Sequence[Column]) -> list[Column]:
    """Without repeats: a variable may have two roles. If its numbers differ, the later is named by role."""
    kept: dict[str, Column] = {}
    for column in columns:
        first = kept.setdefault(column.name, column)
        if column.role and not (first is column or _same_numbers(first, column)):
            name = f"{column.role} {column.name}"
            kept.setdefault(name, replace(column, name=name))
    return list(kept.values())


def _same_numbers(one: Column, other: Column) -> bool:
    if one.units != other.units or object in (one.values.dtype, other.values.dtype):
        return False
    return np.allclose(one.values, other.values, rtol=1e-12, atol=0, equal_nan=True)


def name_list(names: Sequence[str]) -> list[str]:
    """A lone name is one name, not its letters."""
    return [names] if isinstance(names, str) else list(names)


def checked_row(front: FrontData, row: int) -> int:
    try:
        row = operator.index(row)
    except TypeError:
        raise TypeError(f"A point is named by its row, such as 0 or front.knee(), not by {row!r}.") from None
    if not -len(front) <= row < len(front):
        extent = f"its rows run from 0 to {len(front) - 1}" if len(front) else "it is empty"
        raise IndexError(f"The front has no row {row}: {extent}.")
    return row % len(front)


def named_columns(front: FrontData, names: Sequence[str]) -> list[Column]:
    return [column for name in names for column in elements(front, name)]


def added_columns(front: FrontData) -> list[Column]:
    return named_columns(front, front._origin.added)


def choice_columns(front: FrontData) -> list[Column]:
    """Anything but a number is shown as text."""

    def shown(value: Any) -> Any:
        return value if isinstance(value, (int, float)) else str(plain(value))

    columns = named_columns(front, [choice.name for choice in front.choices])
    return [
        replace(column, values=np.array(list(map(shown, column.values)), object))
        if column.values.dtype == object
        else column
        for column in columns
    ]


def choice_groups(front: FrontData) -> dict[str, list[int]]:
    """The rows of each combination of choices that has any, by its name."""
    groups: dict[str, list[int]] = {}
    for row, point in enumerate(front._points if front.choices else ()):
        groups.setdefault(choice_label(front.choices, point.choice), []).append(row)
    return groups


def range_columns(front: FrontData) -> list[tuple[str, list[str]]]:
    ranges = front.ranges
    return [
        (f"range of {objective.name}", [point[objective.name] for point in ranges])
        for objective in front.objectives
        if objective.preference
    ]
