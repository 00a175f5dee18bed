"""One point of a front, put back into a Problem."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.api import Problem, SqliteRecorder
from openmdao.utils.units import is_compatible

from openmdao_pp.front_data import FrontData
from openmdao_pp.inputs import Feed
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Choice, Variable
from openmdao_pp.review.columns import checked_row
from openmdao_pp.review.output import case_files
from openmdao_pp.review.reading.grids import Grid, Trajectories, grids_of

REMEDY = "Load the point into the model that it came from."


def load_point(front: FrontData, row: int, problem: Problem, run_model: bool) -> None:
    row = checked_row(front, row)
    guarded = case_files(front)
    while front._origin.parts:  # a merged point is a design of its own model
        position, row = front._origin.picks[row]
        front = front._origin.parts[position].given
    if not isinstance(problem, Problem):
        raise TypeError(f"A point is loaded into an om.Problem, not into {problem!r}.")
    if problem.model.pathname is None:
        raise RuntimeError("Call problem.setup() before loading a point into it.")
    variables = [variable for variable in front.variables if variable.role == "design variable"]
    if not variables:
        raise ValueError(
            "The front has no design variables to load. Declare them with add_design_var, "
            "and record the run again."
        )
    if run_model and (erased := [path for path in guarded if _would_overwrite(problem, path)]):
        raise ValueError(
            f"Running this Problem would start its recorder, which erases '{erased[0]}'. "
            "Build the Problem without that recorder, or record to another file."
        )
    # Everything is checked before anything is set, so that an error leaves the Problem as it was.
    variables = [replace(variable, source=_source_in(problem, variable.name)) for variable in variables]
    grids = grids_of(problem.model, variables, lambda item: _value_in(problem, item.source).shape)
    settings = []
    trajectories = Trajectories(front._run.nodes, front._origin.sampled)
    for variable in variables:
        value = front[variable.key][row]
        if grid := grids.get(variable.name):
            variable, value = _on_grid(variable, value, trajectories, grid, problem)
        settings.append(_setting(variable, value, problem))
    choices = [_chooser(*item, problem) for item in zip(front.choices, front._points[row].choice)]
    for setting in settings:
        problem.set_val(**setting)
    for choose in choices:
        choose()
    if run_model:
        problem.run_model()


def _source_in(problem: Problem, name: str) -> str:
    """It goes by name, as OpenMDAO numbers its own sources anew in each model."""
    source = name
    with suppress(KeyError, RuntimeError):  # some versions know no connections before final_setup()
        source = problem.model.get_source(name)
    try:
        problem.get_val(source)
    except (KeyError, RuntimeError):
        raise ValueError(f"The Problem has no variable {name!r}. {REMEDY}") from None
    return source


def _on_grid(
    variable: Variable, value: Array, trajectories: Trajectories, grid: Grid, problem: Problem
) -> tuple[Variable, Array]:
    """An end that was fixed is no part of the design, so the curve runs to the Problem's own."""
    present = _value_in(problem, variable.source, _units_for(variable, variable.source, problem))
    moved, values = trajectories.on_grid(
        variable,
        np.reshape(value, (1, -1)),
        grid,
        present.shape,
        "The front",
        ends=present[[0, -1]].reshape(2, -1),
    )
    return moved, values[0]


def _chooser(choice: Choice, index: int, problem: Problem) -> Callable[[], None]:
    """The model gets a copy, which it may change."""
    source, value = _source_in(problem, choice.name), deepcopy(choice.values[index])
    units = _units_for(choice, source, problem)
    if not any(meta["discrete"] for meta in _metadata(problem, choice.name)):
        with suppress(RuntimeError):  # there are none before final_setup(), when set_val is sound
            problem.model.get_nonlinear_vectors()
            return partial(Feed(problem.model, choice.name, units).set, value)
    return partial(problem.set_val, choice.name, value, units)


def _setting(variable: Variable, value: Any, problem: Problem) -> dict[str, Any]:
    """The arguments of set_val."""
    source, current = variable.source, _value_in(problem, variable.source)
    if not isinstance(current, np.ndarray):  # a discrete variable
        return {"name": source, "val": type(current)(value) if isinstance(current, int) else value}
    indices = range(variable.size) if variable.indices is None else variable.indices
    if max(indices) >= current.size or (variable.indices is None and variable.size != current.size):
        raise ValueError(
            f"{variable.name!r} has {current.size} elements in the Problem, but the front sets "
            f"elements up to {max(indices)}. {REMEDY}"
        )
    setting = {"name": source, "units": _units_for(variable, source, problem)}
    if variable.indices is None:
        return {**setting, "val": np.reshape(value, current.shape)}
    return {
        **setting,
        "val": np.atleast_1d(value),
        "indices": np.unravel_index(np.mod(indices, current.size), current.shape),
    }


def _units_for(item: Variable | Choice, source: str, problem: Problem) -> str | None:
    """Those in which to set a value of the front's."""
    known = _metadata(problem, source) if item.units else []
    units = next((meta["units"] for meta in known if meta.get("units")), None)
    if units and not is_compatible(item.units, units):
        raise ValueError(
            f"{item.name!r} is in {units!r} in the Problem, but in {item.units!r} on the front. {REMEDY}"
        )
    return item.units if units else None


def _value_in(problem: Problem, name: str, units: str | None = None) -> Any:
    """Before final_setup(), some versions give back the bare number that an array was set to."""
    value = problem.get_val(name, units)
    if isinstance(value, np.ndarray):
        return value
    shapes = [meta["shape"] for meta in _metadata(problem, name) if not meta["discrete"]]
    return np.broadcast_to(value, shapes[0]) if shapes else value


def _metadata(problem: Problem, name: str) -> list[dict[str, Any]]:
    known = problem.model.get_io_metadata(
        metadata_keys=["units", "shape"], get_remote=True, return_rel_names=False
    )
    return [known[name]] if name in known else [meta for meta in known.values() if meta["prom_name"] == name]


def _would_overwrite(problem: Problem, path: Path) -> bool:
    """A SqliteRecorder deletes its file when it starts, and users often rebuild the very same Problem."""
    if not path.exists():
        return False
    # OpenMDAO has no public way to list recorders, or to ask one for its file.
    for owner in (problem, problem.driver, *problem.model.system_iter(include_self=True)):
        for recorder in owner._rec_mgr:
            if isinstance(recorder, SqliteRecorder) and not recorder._database_initialized:
                target = (
                    problem.get_outputs_dir() if recorder._use_outputs_dir else Path()
                ) / recorder._filepath
                if target.exists() and target.samefile(path):
                    return True
    return False
