"""The option `starts`: known designs, matched to the design variables of the model in hand."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning
from openmdao.utils.units import convert_units, is_compatible
from scipy.interpolate import PchipInterpolator, make_interp_spline

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.records import Variable, suggestion
from openmdao_pp.review.reading.case_file import NoCases
from openmdao_pp.review.reading.designs import Designs, count_of, designs_of, read_designs
from openmdao_pp.runtime.model.variables import Variables, split

FORMS = "a Front, the path of a case file, or a list of dicts like [{'area': 2.0}]"
WITH_GRID = "Start from a new front, or from a file with all outputs, such as dymos_solution.db."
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
        """A row for each design and its old objectives, with NaN for what it lacks.

        A run that `resumes` has its earlier ones."""
        if isinstance(option, FrontData):
            return _from_all(designs_of(option), variables, "the Front")
        if not isinstance(option, (str, os.PathLike)):
            rows = [_from_dict(item, variables, f"starts[{k}]") for k, item in enumerate(option or ())]
            return np.reshape(rows, (len(rows), _blank(variables, 0).shape[1]))
        if option is not self._path:
            try:
                polynomials = {
                    name: len(grid.nodes) for name, grid in variables.grids.items() if grid.is_polynomial
                }
                self._designs = read_designs(option, [item.name for item in variables.design], polynomials)
            except (OSError, ValueError) as error:
                if not (resumes and isinstance(error, (NoCases, FileNotFoundError))):
                    kind = FileNotFoundError if isinstance(error, FileNotFoundError) else ValueError
                    raise kind(f"PPParetoDriver: starts cannot be read. {error}") from None
                return _blank(variables, 0)
            self._path = option
        return _from_all(self._designs, variables, repr(os.fspath(option)))


def completed(rows: Array, declared: Declaration, known: Iterable[Array] = ()) -> list[Array]:
    """Whole designs within the bounds, each once, and none of those that are `known`."""
    size = declared.start.size
    rows = np.insert(rows, size - 1, np.nan, axis=1) if declared.choices else rows.copy()
    designs = np.where(np.isnan(rows[:, :size]), declared.start, rows[:, :size])
    rows[:, :size] = np.clip(designs, declared.lower, declared.upper) + 0.0
    skipped = {design[:size].tobytes() for design in known}
    return list({key: row for row in rows if (key := row[:size].tobytes()) not in skipped}.values())


def _blank(variables: Variables, count: int) -> Array:
    return np.full((count, sum(item.size for item in (*variables.design, *variables.objectives))), np.nan)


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
    rows, designs, copied = _blank(variables, count_of(group)), group.values, []
    parts, declared = split(variables.design, rows), {item.name: item for item in variables.design}
    old = {given.name: values for given, values in designs.items() if given.role == "objective"}
    if all(item.name in old and old[item.name].shape[1] == item.size for item in variables.objectives):
        values = np.hstack([old[item.name] for item in variables.objectives])
        rows[:, -values.shape[1] :] = values
    designs = {given: values for given, values in designs.items() if given.role != "objective"}
    for given, values in designs.items():
        if item := declared.get(given.name):
            shape, grid = variables.source_shape(item), variables.grids.get(item.name)
            if grid and item.name in group.nodes:
                given, values = _on_grid(
                    given, values, np.array(group.nodes[item.name]), np.array(grid.nodes), shape
                )
            elif grid:
                _require_as_many_nodes(given, item, where)
                copied.append(item.name)
            ours, theirs = _shared_elements(given, item, shape, where)
            part = _converted(values[:, theirs], given.units if item.units else None, item, where)
            parts[item.name][:, ours] = np.where(np.isfinite(part), part, np.nan)
        elif not variables.has(given.name):
            raise ValueError(
                f"PPParetoDriver: starts: {where} sets {given.name!r}, which the model does not have. "
                f"{suggestion(given.name, declared)} {BY_HAND}"
            )
    if copied:
        issue_warning(
            f"PPParetoDriver: starts: {where} does not tell its grid, so {copied[0]!r} is copied node by "
            f"node, which is right only on the same grid. {WITH_GRID}",
            category=DriverWarning,
        )
    return rows


def _require_as_many_nodes(given: Variable, item: Variable, where: str) -> None:
    if given.size != item.size and given.indices is not None:
        raise ValueError(
            f"PPParetoDriver: starts: {item.name!r} has {item.size} free values in the model and "
            f"{given.size} in {where}, which does not tell its grid, so it cannot be interpolated. "
            f"{WITH_GRID}"
        )


def _on_grid(
    given: Variable, values: Array, old: Array, new: Array, shape: Sequence[int]
) -> tuple[Variable, Array]:
    """A state or control at the model's own nodes, by a curve that does not overshoot."""
    width, indices = int(np.prod(shape[1:])), np.array(given.indices or range(given.size))
    if indices.max() >= old.size * width or (given.indices is None and given.size != old.size * width):
        raise ValueError(
            f"PPParetoDriver: starts: {given.name!r} has another shape at each node than the model's "
            f"{tuple(shape[1:])}. {BY_HAND}"
        )
    if old.shape == new.shape and np.allclose(old, new, rtol=0, atol=1e-9):
        return given, values
    moved = np.full((len(values), new.size, width), np.nan)
    for row, element in np.ndindex(len(values), width):
        known = (indices % width == element) & np.isfinite(values[row])
        # Neighbouring segments may each have a node where they meet.
        nodes, first = np.unique(old[indices[known] // width].round(12), return_index=True)
        heights = values[row, known][first]
        if nodes.size > 1:
            inside = PchipInterpolator(nodes, heights, extrapolate=False)(new)
            moved[row, :, element] = np.where(
                np.isnan(inside), make_interp_spline(nodes, heights, 1)(new), inside
            )
        elif nodes.size:
            moved[row, :, element] = heights[0]
    return replace(given, size=new.size * width, indices=None), moved.reshape(len(values), new.size * width)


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
    for name, given in design.items():
        whole, _, index = str(name).removesuffix("]").rpartition("[")
        if name in declared:
            item, part = declared[name], parts[name]
            shape = variables.declared_shape(item)
        elif whole in declared and index.isdecimal() and int(index) < declared[whole].size:
            item, part, shape = replace(declared[whole], name=name), parts[whole][int(index) :][:1], (1,)
        else:
            raise ValueError(
                f"PPParetoDriver: {where} sets {name!r}, which is not a design variable. "
                f"{suggestion(str(name), declared)}"
            )
        has_units = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str)
        value, units = given if has_units else (given, None)
        part[:] = _converted(_numbers(value, shape, f"{where} gives {name!r}"), units, item, where)
    return row


def _numbers(value: Any, shape: tuple[int, ...], subject: str) -> Array:
    try:
        numbers = np.asarray(value)
    except ValueError:  # ragged
        numbers = np.array(None)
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


def _converted(values: Array, units: str | None, item: Variable, where: str) -> Array:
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
