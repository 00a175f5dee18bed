"""The bounds of a front's variables, and which of them hold each point."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from openmdao_pp.front_data import FrontData, shortest_key
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.columns import label_of

ON_BOUND = 1e-4  # of a variable's size; only to tell apart two roles that share an active name
MOST_NAMED = 12  # variables in one list of what is active, and runs of elements in one variable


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


def margins(bounds: tuple[Array, Array], values: Array) -> Array:
    """How far each of the (points, size) values is inside its nearer bound; negative outside."""
    lower, upper = bounds
    return np.minimum(values - lower, upper - values)


def bounds_at(front: FrontData, variable: Variable) -> tuple[Array, Array]:
    """The (points, size) lower and upper bounds."""
    sides = front._origin.bounds.get(variable.key, bounds_of(variable))
    lower, upper = (np.broadcast_to(side, (len(front), variable.size)) for side in sides)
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


def active_words(front: FrontData) -> tuple[str, list[str]]:
    """What is active at every point, and what else is at each."""
    bounds = [[_parts_of(front, item) for item in here] for here in held(front)]
    common = set(bounds[0]).intersection(*bounds) if bounds else set()
    return (
        _joined([item for here in bounds[:1] for item in here if item in common]),
        [_joined([item for item in here if item not in common]) for here in bounds],
    )


def _parts_of(front: FrontData, item: Held) -> tuple[str, int | None, str]:
    """The name, the element of a vector, and the side."""
    variable = item.variable
    name = label_of(shortest_key(variable, front.variables))
    return name, item.element if variable.size > 1 else None, item.side


def _joined(bounds: list[tuple[str, int | None, str]]) -> str:
    """Such as "lift, skin[0-2,5] lower"."""
    groups: dict[tuple[str, str], list[int]] = {}
    for name, element, side in bounds:
        groups.setdefault((name, side), []).extend([] if element is None else [element])
    words = []
    for (name, side), elements in groups.items():
        runs = [
            [item for _, item in run]
            for _, run in groupby(enumerate(elements), lambda pair: pair[1] - pair[0])
        ]
        within = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
        if len(runs) > MOST_NAMED:
            within = f"{len(elements)} elements"
        words.append(name + f"[{within}]" * bool(within) + f" {side}" * (side in ("lower", "upper")))
    rest = len(words) - MOST_NAMED
    return ", ".join(words[:MOST_NAMED]) + f", and {rest} more" * (rest > 0)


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
