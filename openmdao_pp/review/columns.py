"""A front's variables as labelled scalar columns: what tables, plots and the report are made from."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.wording import titled


@dataclass(frozen=True)
class Column:
    """One scalar, with a value for each point."""

    name: str
    units: str | None
    values: Array

    @property
    def title(self) -> str:
        return titled(self.name, self.units)


def units_of(front: FrontData, name: str) -> str | None:
    known = {
        **front._origin.units,
        **{variable.name: variable.units for variable in front.variables},
        **{objective.name: objective.units for objective in front.objectives},
    }
    return known[name] if name in known else known.get(name.rpartition("[")[0])


def elements(front: FrontData, name: str) -> list[Column]:
    """A column for each element of a variable."""
    values, units = front[name], units_of(front, name)
    if values.ndim == 1:
        return [Column(name, units, values)]
    return [Column(f"{name}[{index}]", units, column) for index, column in enumerate(values.T)]


def numeric(front: FrontData, name: str) -> list[Column]:
    """As `elements`, for a variable that must hold numbers."""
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
    return [variable for variable in front.variables if variable.role == role and variable.name in front]


def role_columns(front: FrontData, role: str) -> list[Column]:
    return [column for variable in recorded(front, role) for column in elements(front, variable.name)]


def distinct(columns: Sequence[Column]) -> list[Column]:
    """Without repeats: a variable may have two roles."""
    return list({column.name: column for column in columns}.values())


def name_list(names: Sequence[str]) -> list[str]:
    """A lone name is one name, not its letters."""
    return [names] if isinstance(names, str) else list(names)


def bounds_of(variable: Variable) -> tuple[Array, Array]:
    """The lower and upper bound of each element, infinite where there is none."""
    lower, upper = (
        np.array([absent if value is None else value for value in side or [None] * variable.size])
        for side, absent in ((variable.lower, -np.inf), (variable.upper, np.inf))
    )
    return lower, upper


def margins(variable: Variable, values: Array) -> Array:
    """How far each of the (points, size) values is inside its nearer bound; negative outside."""
    lower, upper = bounds_of(variable)
    return np.minimum(values - lower, upper - values)


def checked_row(front: FrontData, row: int) -> int:
    try:
        row = operator.index(row)
    except TypeError:
        raise TypeError(f"A point is named by its row, such as 0 or front.knee(), not by {row!r}.") from None
    if not -len(front) <= row < len(front):
        extent = f"its rows run from 0 to {len(front) - 1}" if len(front) else "it is empty"
        raise IndexError(f"The front has no row {row}: {extent}.")
    return row % len(front)


def checked_output(front: FrontData, path: str | PathLike[str]) -> Path:
    """The path to write to, which must not be the front's own case file."""
    target, source = Path(path), front._origin.path
    if source and source.exists() and target.exists() and target.samefile(source):
        raise ValueError(f"'{target}' is the case file itself. Write to another path.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write '{target}': there is no folder '{target.parent}'. Create it.")
    return target
