"""The option `starts`: known designs, matched to the design variables of the model in hand."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from openmdao.utils.units import convert_units, is_compatible

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.records import Choice, Variable, plain, suggestion
from openmdao_pp.review.reading.case_file import NoCases
from openmdao_pp.review.reading.designs import Designs, count_of, designs_of, read_designs
from openmdao_pp.runtime.model.choices import Choices
from openmdao_pp.runtime.model.variables import Variables, split

FORMS = "a Front, the path of a case file, or a list of dicts like [{'area': 2.0}]"
BY_HAND = "To choose what carries over, give a list of dicts from names to values."


def check_option(name: str, value: Any) -> None:
    is_list = isinstance(value, (list, tuple)) and all(isinstance(item, Mapping) for item in value)
    if not (is_list or value is None or isinstance(value, (FrontData, str, os.PathLike))):
        raise TypeError(f"PPParetoDriver: {name} must be {FORMS}; got {value!r:.80}.")


class Starts:
    """Reads a file only once, since it may be the one that the driver's own recorder is about to erase."""

    def __init__(self) -> None:
        self._path: Any = None
        self._designs: list[Designs] = []

    def match(self, option: Any, variables: Variables, resumes: bool) -> Array:
        """A row for each design, the place of each of its choices and its old objectives; NaN if it has none.

        A run that `resumes` has its earlier ones."""
        choices = [choice.name for choice in variables.choices.described()]
        if isinstance(option, FrontData):
            return _from_all(designs_of(option, choices), variables, "the Front")
        if not isinstance(option, (str, os.PathLike)):
            rows = [_from_dict(item, variables, f"starts[{k}]") for k, item in enumerate(option or ())]
            return np.reshape(rows, (len(rows), _blank(variables, 0).shape[1]))
        if option is not self._path:
            try:
                self._designs = read_designs(option, [item.name for item in variables.design], choices)
            except (OSError, ValueError) as error:
                if not (resumes and isinstance(error, (NoCases, FileNotFoundError))):
                    kind = FileNotFoundError if isinstance(error, FileNotFoundError) else ValueError
                    raise kind(f"PPParetoDriver: starts cannot be read. {error}") from None
                return _blank(variables, 0)
            self._path = option
        return _from_all(self._designs, variables, repr(os.fspath(option)))


def completed(rows: Array, declared: Declaration, choices: Choices, known: Iterable[Array]) -> list[Array]:
    """Whole designs within the bounds, each once, and none of those that are `known`."""
    size, described = declared.start.size, choices.described()
    count = size - bool(described)
    x, places, objectives = np.split(rows, [count, count + len(described)], axis=1)
    x = np.where(np.isnan(x), declared.start[:count], x).clip(declared.lower[:count], declared.upper[:count])
    if described:
        places = np.where(np.isnan(places), choices.indices(declared.start[-1]), places).astype(int)
        values = ({item.name: item.values[k] for item, k in zip(described, row)} for row in places)
        x = np.column_stack([x, list(map(choices.number_of, values))])
    rows = np.hstack([x + 0.0, objectives])
    skipped = {design[:size].tobytes() for design in known}
    return list({key: row for row in rows if (key := row[:size].tobytes()) not in skipped}.values())


def _blank(variables: Variables, count: int) -> Array:
    size = sum(item.size for item in (*variables.design, *variables.objectives))
    return np.full((count, size + len(variables.choices.described())), np.nan)


def _choice_parts(variables: Variables, rows: Array) -> dict[str, tuple[Choice, Array]]:
    """By name, each choice and its column of `rows`."""
    first = sum(item.size for item in variables.design)
    return {item.name: (item, rows[..., k]) for k, item in enumerate(variables.choices.described(), first)}


def _from_all(groups: Sequence[Designs], variables: Variables, where: str) -> Array:
    declared = [item.name for item in variables.design]
    if groups and not any(
        given.role != "objective" and given.name in declared for group in groups for given in group.values
    ):
        _from_designs(groups[0], variables, where)  # a name that the model lacks says more
        raise ValueError(
            f"PPParetoDriver: starts: {where} holds none of the design variables "
            f"({', '.join(map(repr, declared[:8]))}). {BY_HAND}"
        )
    return np.vstack([_blank(variables, 0), *(_from_designs(group, variables, where) for group in groups)])


def _from_designs(group: Designs, variables: Variables, where: str) -> Array:
    """A variable that the model has, but no longer varies, is left as the model has it."""
    rows, designs = _blank(variables, count_of(group)), group.values
    choices, objectives = _choice_parts(variables, rows), rows[:, -len(variables.objective_labels) :]
    parts, declared = split(variables.design, rows), {item.name: item for item in variables.design}
    old = {given.name: values for given, values in designs.items() if given.role == "objective"}
    if all(item.name in old and old[item.name].shape[1] == item.size for item in variables.objectives):
        objectives[:] = np.hstack([old[item.name] for item in variables.objectives])
    designs = {given: values for given, values in designs.items() if given.role != "objective"}
    for given, values in designs.items():
        if given.name in choices:
            choice, places = choices[given.name]
            values = _converted(values, given.units if choice.units else None, choice, where)
            places[:] = [_place(row[0] if row.size == 1 else row, choice) for row in values]
            objectives[np.isnan(places)] = np.nan  # they are those of a value that is no longer listed
        elif (item := declared.get(given.name)) and values.dtype != object:
            shape = variables.source_shape(item)
            if grid := variables.grids.get(item.name):
                subject = f"PPParetoDriver: starts: {where}"
                given, values = group.trajectories.on_grid(given, values, grid, shape, subject, item.size)
            ours, theirs = _shared_elements(given, item, shape, where)
            part = _converted(values[:, theirs], given.units if item.units else None, item, where)
            parts[item.name][:, ours] = np.where(np.isfinite(part), part, np.nan)
        elif not variables.has(given.name):
            raise ValueError(
                f"PPParetoDriver: starts: {where} sets {given.name!r}, which the model does not have. "
                f"{suggestion(given.name, [*declared, *choices])} {BY_HAND}"
            )
    return rows


def _place(value: Any, choice: Choice) -> float:
    """That of a value in a choice's list, or of the nearest numbers. NaN if nothing there compares."""
    listed, given = plain(choice.values), _as_array(value).ravel()
    if plain(value) in listed:
        return listed.index(plain(value))
    distances = {
        k: np.abs(own - given.astype(float)).max(initial=0.0)
        for k, own in enumerate(_as_array(item).ravel() for item in listed)
        if {own.dtype.kind, given.dtype.kind} <= set("biuf")
        and (given.size == own.size or np.isscalar(value))
        and np.isfinite(given).all()
    }
    return min(distances, key=distances.__getitem__, default=np.nan)


def _shared_elements(
    given: Variable, item: Variable, shape: Sequence[int], where: str
) -> tuple[Array, Array]:
    """Where the elements that both declare stand in each."""
    size = int(np.prod(shape))
    theirs, ours = (np.array(own.indices or range(own.size)) for own in (given, item))
    if theirs.max() >= size or (given.indices is None and given.size != size):
        raise ValueError(
            f"PPParetoDriver: starts: {item.name!r} has {size} elements in the model, but "
            f"{'at least ' * bool(given.indices)}{theirs.max() + 1} in {where}. {BY_HAND}"
        )
    return np.intersect1d(ours, theirs, return_indices=True)[1:]


def _from_dict(design: Mapping[Any, Any], variables: Variables, where: str) -> Array:
    row = _blank(variables, 1)[0]
    parts, declared = split(variables.design, row), {item.name: item for item in variables.design}
    choices = _choice_parts(variables, row)
    for name, given in design.items():
        if name in choices:
            choice, place = choices[name]
            place[...] = _named_place(given, choice, where)
            continue
        whole, _, index = str(name).removesuffix("]").rpartition("[")
        if name in declared:
            item, part = declared[name], parts[name]
            shape = variables.declared_shape(item)
        elif whole in declared and index.isdecimal() and int(index) < declared[whole].size:
            item, part, shape = replace(declared[whole], name=name), parts[whole][int(index) :][:1], (1,)
        else:
            raise ValueError(
                f"PPParetoDriver: {where} sets {name!r}, which is not a design variable or a choice. "
                f"{suggestion(str(name), [*declared, *choices])}"
            )
        value, units = _with_units(given)
        part[:] = _converted(_numbers(value, shape, f"{where} gives {name!r}"), units, item, where)
    return row


def _named_place(given: Any, choice: Choice, where: str) -> float:
    value, units = _with_units(given) if choice.units else (given, None)
    if units and (numbers := _as_array(value)).dtype.kind in "iuf":
        value = _converted(numbers, units, choice, where)
    if np.isnan(place := _place(value, choice)):
        raise ValueError(
            f"PPParetoDriver: {where} gives {choice.name!r} as {given!r:.80}. Give one of its choices, "
            f"{plain(choice.values)!r:.200}."
        )
    return place


def _with_units(given: Any) -> tuple[Any, str | None]:
    has_units = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str)
    return given if has_units else (given, None)


def _as_array(value: Any) -> Array:
    try:
        return np.asarray(value)
    except ValueError:  # ragged
        return np.array(None)


def _numbers(value: Any, shape: tuple[int, ...], subject: str) -> Array:
    numbers = _as_array(value)
    if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise ValueError(
            f"PPParetoDriver: {subject} as {value!r:.80}. Give finite numbers, or a pair like (2.5, 'm')."
        )
    if numbers.shape not in ((), shape, (np.prod(shape),)):
        raise ValueError(
            f"PPParetoDriver: {subject} the shape {numbers.shape}. Give it the shape {shape}, or one number "
            "for all its elements."
        )
    return numbers.astype(float).ravel()


def _converted(values: Array, units: str | None, item: Variable | Choice, where: str) -> Array:
    if units is None or units == item.units:
        return values
    try:
        if item.units and is_compatible(units, item.units):
            return convert_units(values, units, item.units)
    except (ValueError, SyntaxError):  # no unit at all
        pass
    own = f"is in {item.units!r}" if item.units else "has no units"
    raise ValueError(
        f"PPParetoDriver: starts: {item.name!r} {own} in the model, and {units!r} in {where} does not "
        "convert to that. Correct the units of either."
    )
