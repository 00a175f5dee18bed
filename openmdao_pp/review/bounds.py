"""The bounds of a front's variables, and which of them hold each point."""

from typing import NamedTuple

import numpy as np

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable

ON_BOUND = 1e-4  # of a variable's size; only to tell apart two roles that share an active name


class Held(NamedTuple):
    """One active bound at one point."""

    variable: Variable
    element: int
    side: str  # "lower", "upper" or "equals"; empty if the values were not recorded
    rate: float | None  # of its Price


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


def bounds_at(front: FrontData, variable: Variable) -> tuple[Array, Array]:
    """The (points, size) lower and upper bounds."""
    lower, upper = (np.broadcast_to(side, (len(front), variable.size)) for side in bounds_of(variable))
    return lower, upper


def held(front: FrontData) -> list[list[Held]]:
    """For each point its active bounds: the constraints', then the design variables'."""
    places: dict[str, list[tuple[Variable, int]]] = {}
    sides = {}
    for role in ("constraint", "design variable"):
        for variable in (item for item in front.variables if item.role == role):
            sides[variable.key] = _nearer_side(front, variable)
            for index in range(variable.size):
                places.setdefault(variable.label(index), []).append((variable, index))
    variables = {variable.key: variable for variable in front.variables}
    order = list(sides)

    found = []
    for row, point in enumerate(front._points):
        here = {}
        for label in point.active:
            sharing = places.get(label, [])
            for variable, index in sharing:
                side, is_close = (table[row, index] for table in sides[variable.key])
                if is_close or len(sharing) == 1:
                    here[variable.key, index] = Held(variable, index, str(side), None)
        for price in point.prices or ():
            key = price.role, price.name
            here[key, price.index] = Held(variables[key], price.index, price.side, price.rate)
        found.append(sorted(here.values(), key=lambda item: (order.index(item.variable.key), item.element)))
    return found


def _nearer_side(front: FrontData, variable: Variable) -> tuple[Array, Array]:
    """For each point and element, the name of the nearer bound and whether the value is on it."""
    lower, upper = bounds_at(front, variable)
    if variable.key not in front or front[variable.key].dtype == object:
        return np.full(lower.shape, ""), np.full(lower.shape, True)
    values = front[variable.key].reshape(lower.shape)
    size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    with np.errstate(invalid="ignore"):
        below, above = values - lower, upper - values
    sides = np.where(lower == upper, "equals", np.where(below < above, "lower", "upper"))
    return sides, np.minimum(below, above) <= ON_BOUND * size
