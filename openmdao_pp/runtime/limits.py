"""The limits of `solve_for`, from the user's names to the flat problem and back."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from openmdao_pp.front_data import owner_of
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.limits import Limits
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.records import Variable, suggestion
from openmdao_pp.review.choosing import limit_pair
from openmdao_pp.runtime.model.variables import Variables, split

NamedLimits = Mapping[Any, tuple[float | None, float | None]]


def read_limits(given: NamedLimits, variables: Variables, declared: Declaration) -> Limits:
    if not isinstance(given, Mapping):
        raise TypeError(
            f"PPParetoDriver: limits maps names to (lower, upper), as in {{'mass': (None, 2500)}}. "
            f"Got {given!r}."
        )
    units = [item.units for item in (*variables.responses, *variables.design) for _ in range(item.size)]
    units += [None] * bool(declared.choices)
    lower, upper = np.full(len(units), -np.inf), np.full(len(units), np.inf)
    allowed = set(range(max(len(declared.choices), 1)))
    for name, pair in given.items():
        low, high = limit_pair(name, pair)
        if low == np.inf or high == -np.inf:
            raise ValueError(
                f"PPParetoDriver: no value of {name!r} is within {pair!r}. Write None for an open side."
            )
        if name in (choice.name for choice in variables.choices.described()):
            allowed &= _choices_within(name, low, high, variables)
        else:
            places = _places(name, variables)
            lower[places], upper[places] = np.maximum(lower[places], low), np.minimum(upper[places], high)
            if (lower > upper).any():
                raise ValueError(
                    f"PPParetoDriver: the limits on {name!r} contradict others on it. Relax one."
                )
    limits = Limits(lower, upper, tuple(units), tuple(sorted(allowed)))
    limited = limits.imposed_on(declared)
    if (limited.lower == limited.upper).all():
        raise ValueError(
            "PPParetoDriver: the limits fix every design variable, which leaves nothing to solve for. Widen "
            "one, or set those values and call prob.run_model()."
        )
    return limits


def _places(name: Any, variables: Variables) -> Array:
    """A name means what it does to a Front: an objective, else a variable, else one element of it."""
    every = (*variables.responses, *variables.design)
    ends, names = np.cumsum([item.size for item in every]), [item.name for item in every]
    places = {item.key: np.arange(end - item.size, end) for item, end in zip(every, ends)}
    if name in variables.objective_labels:
        return np.array([variables.objective_labels.index(name)])
    if name in places:
        return places[name]
    if name in names:
        return places[owner_of(name, every).key]
    if (match := re.fullmatch(r"(.+)\[([0-9]+)\]", str(name))) and match[1] in names:
        own = places[owner_of(match[1], every).key]
        if int(match[2]) < own.size:
            return own[[int(match[2])]]
        raise ValueError(
            f"PPParetoDriver: there is no {name!r}: the elements of {match[1]!r} run from 0 to "
            f"{own.size - 1}."
        )
    remedy = suggestion(str(name), dict.fromkeys(names))
    if isinstance(name, str) and variables.has(name):
        remedy = f"Use its declared name, or declare it with add_constraint and run again. {remedy}"
    raise ValueError(f"PPParetoDriver: {name!r} is not an objective, constraint or design variable. {remedy}")


def _choices_within(name: str, lower: float, upper: float, variables: Variables) -> set[int]:
    choices = variables.choices
    k, values = next((k, item.values) for k, item in enumerate(choices.described()) if item.name == name)
    if not all(isinstance(value, Real) for value in values):
        raise ValueError(f"PPParetoDriver: {name!r} does not hold numbers. Limit a numeric variable.")
    found = {n for n in range(choices.count) if lower <= values[choices.indices(n)[k]] <= upper}
    if not found:
        nearest = min(values, key=lambda value: max(lower - value, value - upper))
        raise ValueError(
            f"PPParetoDriver: no choice of {name!r} meets its limits. The nearest is {nearest}. Relax them."
        )
    return found


def with_limits(variables: Variables, limited: Declaration) -> tuple[Variable, ...]:
    """The declared variables, with the bounds that held in the solve, to which its prices refer."""

    def side(bounds: Array) -> tuple[float | None, ...] | None:
        is_finite = np.isfinite(bounds)
        return (
            tuple(float(x) if own else None for x, own in zip(bounds, is_finite)) if is_finite.any() else None
        )

    def bounded(group: tuple[Variable, ...], lower: Array, upper: Array) -> list[Variable]:
        sides = zip(group, split(group, lower).values(), split(group, upper).values())
        return [replace(item, lower=side(low), upper=side(high)) for item, low, high in sides]

    return (
        *variables.objectives,
        *bounded(variables.design, limited.lower, limited.upper),
        *bounded(variables.constraints, limited.constraint_lower, limited.constraint_upper),
    )
