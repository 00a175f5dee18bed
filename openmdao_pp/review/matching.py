"""Fronts of different models, restated in the same objectives, variables and units."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from openmdao.utils.units import unit_conversion

from openmdao_pp.front_data import FrontData, Origin, derived
from openmdao_pp.method.arrays import Array
from openmdao_pp.preferences import Preference, in_units, ranges_of
from openmdao_pp.records import Choice, Objective, Point, Variable, tagged
from openmdao_pp.review.bounds import bounds_at
from openmdao_pp.review.columns import as_design_variable, elements, units_of, value_in, values_in
from openmdao_pp.review.elements import in_common_elements

Conversion = tuple[float, float]  # new = (old + offset) * factor, as (factor, offset)
Added = dict[str, tuple[str | None, int]]  # the units and size of each of the user's columns
SAME = (1.0, 0.0)
AIMS = {"min": "minimised", "max": "maximised", "target": "held to a target"}


def matched(fronts: Mapping[Any, FrontData]) -> list[FrontData]:
    """Each front with the first's order and units, and all variables and choices: NaN where it has none."""
    fronts = in_common_elements(_with_common_choices(fronts))
    objectives, variables, added = _objectives(fronts), _variables(fronts), _added(fronts)
    others = {name: units for name, units in _others(list(fronts.values())).items() if name not in added}
    return [
        _with_added(_restated(front, objectives, variables, others, fronts), front, added)
        for front in fronts.values()
    ]


def _with_common_choices(fronts: Mapping[Any, FrontData]) -> dict[Any, FrontData]:
    """All get the same choices, but one that is a design variable of any front becomes that in all."""
    varied = {
        item.name for front in fronts.values() for item in front.variables if item.role == "design variable"
    }
    names = dict.fromkeys(choice.name for front in fronts.values() for choice in front.choices)
    common = [_common_choice(name, fronts) for name in names if name not in varied]
    choices, restated = tuple(choice for choice, _ in common), {}
    for label, front in fronts.items():
        new = dict(as_design_variable(front, item.name) for item in front.choices if item.name in varied)
        points = [
            replace(point, choice=tuple(places[label][row] for _, places in common))
            for row, point in enumerate(front._points)
        ]
        run = replace(front._run, choices=choices, variables=(*front.variables, *new))
        columns = {**front._columns, **{item.key: values for item, values in new.items()}}
        added = tuple(name for name in front._origin.added if name in varied or name not in names)
        restated[label] = FrontData(run, points, columns, replace(front._origin, added=added))
    return restated


def _common_choice(name: str, fronts: Mapping[Any, FrontData]) -> tuple[Choice, dict[Any, list[int]]]:
    """With every front's values, in the first units, and the place of each point's value among them."""
    having = {label: units_of(front, name) for label, front in fronts.items() if name in front}
    first = next(iter(having.items()))
    values: list[Any] = []
    known = dict[str, int]()

    def place(value: Any, units: str | None) -> int:
        if isinstance(value, float) and np.isnan(value):
            return -1
        value = value_in(value, units, first[1])
        index = known.setdefault(json.dumps(tagged(value), sort_keys=True), len(values))
        if index == len(values):
            values.append(value)
        return index

    places = {label: [-1] * len(front) for label, front in fronts.items()}
    for label, units in having.items():
        _require_conversion(name, first, (label, units))
        front = fronts[label]
        if name in (own := [choice.name for choice in front.choices]):
            k = own.index(name)
            listed = [*(place(value, units) for value in front.choices[k].values), -1]
            places[label] = [listed[point.choice[k]] for point in front._points]
        else:  # an input that was recorded, or the user's own column
            places[label] = [place(value, units) for value in front[name].tolist()]
    return Choice(name, tuple(values), first[1]), places


def bounds_of_picks(
    fronts: Sequence[FrontData], picks: Sequence[tuple[int, int]]
) -> dict[tuple[str, str], Array]:
    """The bounds of a merged front, whose points are these rows of these matched fronts."""
    starts = np.cumsum([0, *map(len, fronts)])
    rows = [starts[position] + row for position, row in picks]
    return {
        key: np.hstack([front._origin.bounds[key] for front in fronts])[:, rows]
        for key in fronts[0]._origin.bounds
    }


def _conversion(old: str | None, new: str | None) -> Conversion | None:
    if old == new:
        return SAME
    try:
        return unit_conversion(old, new) if old and new else None
    except (TypeError, ValueError):
        return None


def _require_conversion(name: str, first: tuple[Any, str | None], other: tuple[Any, str | None]) -> None:
    """Each is a front's label and its units for `name`."""
    if _conversion(other[1], first[1]) is None:
        one, two = (
            f"{f'is in {units!r}' if units else 'has no units'} in {label!r}"
            for label, units in (first, other)
        )
        raise ValueError(
            f"The fronts cannot be merged: {name!r} {one} but {two}. Declare it in units that convert."
        )


def _objectives(fronts: Mapping[Any, FrontData]) -> tuple[Objective, ...]:
    (first_label, first), *rest = fronts.items()
    common = list(first.objectives)
    for label, front in rest:
        own = {objective.name: objective for objective in front.objectives}
        if set(own) != set(first._names):
            raise ValueError(
                f"The fronts cannot be merged: {first_label!r} has the objectives {first._names}, but "
                f"{label!r} has {front._names}. Give them the same names, with an alias if need be."
            )
        for column, objective in enumerate(common):
            name, other = objective.name, own[objective.name]
            if other.sense != objective.sense:
                raise ValueError(
                    f"The fronts cannot be merged: {name!r} is {AIMS[objective.sense]} in {first_label!r} "
                    f"but {AIMS[other.sense]} in {label!r}. Give it one sense in both."
                )
            _require_conversion(name, (first_label, objective.units), (label, other.units))
            if not _agree(objective, other):
                if objective.sense == "target":
                    raise ValueError(
                        f"The fronts cannot be merged: {first_label!r} and {label!r} have different "
                        f"preferences on {name!r}, so they rank points differently. Give both the same."
                    )
                common[column] = replace(objective, preference=None)
    return tuple(common)


def _agree(one: Objective, other: Objective) -> bool:
    """Whether both have the same preference."""

    def knots(preference: Preference) -> Array:
        ranges = ranges_of(in_units(preference, one.name, one.units))
        return np.array(ranges.below + ranges.above)

    if not (one.preference and other.preference):
        return False
    first, second = knots(one.preference), knots(other.preference)
    return bool(np.abs(first - second).max() <= 1e-9 * np.ptp(first))


def _variables(fronts: Mapping[Any, FrontData]) -> tuple[Variable, ...]:
    """Each as first declared, but as long as the longest, and with only the bounds that all share."""
    found: dict[tuple[str, str], tuple[Any, Variable]] = {}
    for label, front in fronts.items():
        for variable in front.variables:
            first_label, first = found.setdefault(variable.key, (label, variable))
            _require_conversion(variable.name, (first_label, first.units), (label, variable.units))
            if variable.size != first.size:
                first = replace(first, size=max(first.size, variable.size), lower=None, upper=None)
            if variable.indices != first.indices:
                first = replace(first, indices=None)
            conversion = _conversion(variable.units, first.units) or SAME
            for side in ("lower", "upper"):
                ours, theirs = (np.array(getattr(item, side) or np.nan, float) for item in (first, variable))
                if getattr(first, side) and not np.allclose(
                    ours, _converted(theirs, conversion), rtol=1e-12, atol=0, equal_nan=True
                ):
                    first = replace(first, lower=None) if side == "lower" else replace(first, upper=None)
            found[variable.key] = first_label, first
    return tuple(variable for _, variable in found.values())


def _others(fronts: Sequence[FrontData]) -> dict[str, str | None]:
    """The units of the undeclared variables that every front with points has recorded alike."""
    filled = [front for front in fronts if len(front)]
    declared = {variable.name for front in fronts for variable in front.variables}
    declared |= {choice.name for front in fronts for choice in front.choices}
    units = {
        name: front._origin.units.get(name)
        for front in filled[:1]
        for name in front._columns
        if isinstance(name, str) and name not in declared and not name.startswith("_auto_ivc.")
    }
    return {
        name: own
        for name, own in units.items()
        if all(
            name in front._columns
            and front._columns[name].shape[1] == filled[0]._columns[name].shape[1]
            and _conversion(front._origin.units.get(name), own)
            for front in filled
        )
    }


def _added(fronts: Mapping[Any, FrontData]) -> Added:
    """The user's columns of any front, in the units of the first that has each."""
    found: Added = {}
    for name in dict.fromkeys(name for front in fronts.values() for name in front._origin.added):
        having = {label: front for label, front in fronts.items() if name in front}
        for label, front in fronts.items():
            if name in front._names or any(variable.name == name for variable in front.variables):
                raise ValueError(
                    f"The fronts cannot be merged: {name!r} is an added column in one, but a declared "
                    f"variable in {label!r}. Give the column another name."
                )
        first, *rest = ((label, units_of(front, name)) for label, front in having.items())
        for other in rest:
            _require_conversion(name, first, other)
        found[name] = first[1], max(len(elements(front, name)) for front in having.values())
    return found


def _with_added(restated: FrontData, front: FrontData, added: Added) -> FrontData:
    columns, units = dict(restated._columns), dict(restated._origin.units)
    for name, (common, size) in added.items():
        values = values_in(front, name, common) if name in front else np.empty((len(front), 0))
        columns[name], units[name] = _padded(values if values.ndim > 1 else values[:, None], size), common
    origin = replace(restated._origin, units=units, added=tuple(added))
    return FrontData(restated._run, restated._points, columns, origin)


def _converted(values: Array, conversion: Conversion) -> Array:
    return values if conversion == SAME else (values + conversion[1]) * conversion[0]


def _padded(values: Array, size: int, filler: float = np.nan) -> Array:
    missing = np.full((*values.shape[:-1], size - values.shape[-1]), filler)
    return np.concatenate([values, missing], axis=-1)


def _restated(
    front: FrontData,
    objectives: tuple[Objective, ...],
    variables: tuple[Variable, ...],
    others: Mapping[str, str | None],
    fronts: Mapping[Any, FrontData],
) -> FrontData:
    own = {variable.key: variable for variable in front.variables}
    columns: dict[Any, Array] = {}
    bounds, factors, labels = {}, {}, {}
    for variable in variables:
        key, mine = variable.key, own.get(variable.key)
        values = lower = upper = np.empty((len(front), 0))
        if mine:
            conversion = _conversion(mine.units, variable.units) or SAME
            values = _converted(front._columns.get(key, values), conversion)
            lower, upper = (_converted(side, conversion) for side in bounds_at(front, mine))
            factors[key] = conversion[0]
            labels[mine.label(0)] = variable.label(0)
        if any(key in source for source in fronts.values()):
            columns[key] = _padded(values, variable.size)
        bounds[key] = np.array(
            [_padded(lower, variable.size, -np.inf), _padded(upper, variable.size, np.inf)]
        )
    for name, units in others.items():
        if len(front):
            conversion = _conversion(front._origin.units.get(name), units) or SAME
            columns[name] = derived(partial(_converted, conversion=conversion), front._columns[name])
        else:
            columns[name] = np.empty((0, next(filter(len, fronts.values()))._columns[name].shape[1]))

    order = [front._names.index(objective.name) for objective in objectives]
    scales, offsets = np.transpose(
        [_conversion(front.objectives[i].units, new.units) or SAME for i, new in zip(order, objectives)]
    )

    def place(values: Sequence[float]) -> tuple[float, ...]:
        return tuple(((np.array(values, float)[order] + offsets) * scales).tolist())

    def restate(point: Point) -> Point:
        # Both sides of Σ normal·d(objective) = Σ rate·d(bound) keep their values.
        return replace(
            point,
            objectives=place(point.objectives),
            normal=point.normal and tuple((np.array(point.normal, float)[order] / scales).tolist()),
            active=tuple(labels.get(label, label) for label in point.active),
            prices=point.prices
            and tuple(
                replace(price, rate=price.rate and price.rate / factors[price.role, price.name])
                for price in point.prices
            ),
        )

    anchors = front._run.anchors
    run = replace(
        front._run,
        objectives=objectives,
        variables=variables,
        anchors=tuple(place(anchors[i]) for i in order) if len(anchors) == len(order) else (),
        subproblems=tuple(
            replace(item, objectives=item.objectives and place(item.objectives)) for item in front.subproblems
        ),
    )
    origin = Origin(None, others, front._origin.sampled, bounds)
    return FrontData(run, list(map(restate, front._points)), columns, origin)
