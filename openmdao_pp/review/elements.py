"""Fronts that declare other elements of a variable, restated so that a column is one element in all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData, owner_of
from openmdao_pp.records import Variable
from openmdao_pp.review.bounds import bounds_at

Elements = dict[tuple[str, str], tuple[int, ...]]  # indices into the source, by a variable's key


def in_common_elements(fronts: Mapping[Any, FrontData]) -> Mapping[Any, FrontData]:
    """The first front's order if all declare the same elements, and else all of them in the model's order."""
    declared: dict[tuple[str, str], list[Variable]] = {}
    for front in fronts.values():
        for variable in front.variables:
            declared.setdefault(variable.key, []).append(variable)
    resized = any(len({item.size for item in items}) > 1 for items in declared.values())
    common: Elements = {}
    for (role, name), items in declared.items():
        own = [_elements(item) for item in items]
        if len(set(own)) == 1 or all(item.indices is None for item in items):
            continue
        # A scalar such as a final time has another index on each mesh. Its name says what it is.
        is_renamed = not all(f".{item.source}".endswith(f".{name.rpartition('.')[2]}") for item in items)
        is_alike = len({item.source for item in items}) == 1 and not (resized or is_renamed)
        if role != "design variable" and all(item.size == 1 for item in items) and not is_alike:
            continue
        is_reordered = all(sorted(indices) == sorted(own[0]) for indices in own)
        if role == "objective" and not is_reordered:
            raise ValueError(
                f"The fronts cannot be merged: the objective {name!r} is other elements of its variable in "
                f"each ({' and '.join(str(list(indices)) for indices in dict.fromkeys(own))}). Declare the "
                "same ones, or give those that mean the same one alias."
            )
        every = own[0] if is_reordered else sorted({index for indices in own for index in indices})
        common[role, name] = tuple(dict.fromkeys(every))
    return {label: _restated(front, common) for label, front in fronts.items()} if common else fronts


def _elements(variable: Variable) -> tuple[int, ...]:
    return variable.indices or tuple(range(variable.size))


def _spread(values: Any, places: Sequence[int], size: int, filler: Any) -> Any:
    given = np.asarray(values, object if filler is None else float)
    spread = np.full((*given.shape[:-1], size), filler, given.dtype)
    spread[..., places] = given
    return spread


def _restated(front: FrontData, common: Elements) -> FrontData:
    columns, bounds = dict(front._columns), dict(front._origin.bounds)
    variables, places = [], {}
    renamed: dict[str, dict[str, str]] = {"objective": {}, "constraint": {}, "design variable": {}}
    for old in front.variables:
        new, key = old, old.key
        if indices := common.get(key):
            position, size = {index: place for place, index in enumerate(indices)}, len(indices)
            places[key] = own = [position[index] for index in _elements(old)]
            lower, upper = (side and tuple(_spread(side, own, size, None)) for side in (old.lower, old.upper))
            new = replace(old, size=size, indices=indices, lower=lower, upper=upper)
            bounds[key] = np.array(
                [
                    _spread(side, own, size, none)
                    for side, none in zip(bounds_at(front, old), (-np.inf, np.inf))
                ]
            )
            if key in columns:
                columns[key] = _spread(columns[key], own, size, np.nan)
            if owner_of(old.name, front.variables) is old:
                columns.pop(old.name, None)
        variables.append(new)
        for index, place in enumerate(places.get(key, range(old.size))):
            renamed[old.role][old.label(index)] = new.label(place)

    def active(labels: Sequence[str], prices: Sequence[Any]) -> tuple[str, ...]:
        """A label has no role, so a price tells which of two variables of one name is meant."""
        sizes = {item.key: item for item in front.variables}
        priced = [(sizes[price.role, price.name].label(price.index), price.role) for price in prices]
        found = []
        for label in labels:
            roles = [role for name, role in priced if name == label]
            known = [role for role in reversed(renamed) if label in renamed[role]]
            found += [renamed[role][label] for role in roles or known[:1]] or [label]
        return tuple(dict.fromkeys(found))

    points = [
        replace(
            point,
            active=active(point.active, point.prices or ()),
            prices=point.prices
            and tuple(
                replace(price, index=places[key][price.index])
                if (key := (price.role, price.name)) in places
                else price
                for price in point.prices
            ),
        )
        for point in front._points
    ]
    objectives = tuple(
        replace(item, name=renamed["objective"].get(item.name, item.name)) for item in front.objectives
    )
    run = replace(front._run, objectives=objectives, variables=tuple(variables))
    return FrontData(run, points, columns, replace(front._origin, bounds=bounds))
