"""One point of a front, put back into a Problem."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.api import Problem, SqliteRecorder
from openmdao.utils.units import is_compatible

from openmdao_pp.front_data import FrontData
from openmdao_pp.records import Variable
from openmdao_pp.review.columns import checked_row
from openmdao_pp.review.output import case_files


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
    settings = [_setting(variable, front[variable.key][row], problem) for variable in variables]
    for choice, index in zip(front.choices, front._points[row].choice):
        try:
            problem.get_val(choice.name)
        except (KeyError, RuntimeError):
            raise ValueError(
                f"The Problem has no input {choice.name!r}. Load the point into the model that it came from."
            ) from None
        settings.append({"name": choice.name, "val": choice.values[index], "units": choice.units})
    for setting in settings:
        problem.set_val(**setting)
    if run_model:
        problem.run_model()


def _setting(variable: Variable, value: Any, problem: Problem) -> dict[str, Any]:
    """The arguments of set_val. It goes by name, as OpenMDAO numbers its own sources anew in each model."""
    remedy = "Load the point into the model that it came from."
    source = variable.name
    with suppress(KeyError, RuntimeError):  # some versions know no connections before final_setup()
        source = problem.model.get_source(source)
    try:
        current = problem.get_val(source)
    except (KeyError, RuntimeError):
        raise ValueError(f"The Problem has no variable {variable.name!r}. {remedy}") from None
    if not isinstance(current, np.ndarray):  # a discrete variable
        return {"name": source, "val": type(current)(value) if isinstance(current, int) else value}
    indices = range(variable.size) if variable.indices is None else variable.indices
    if max(indices) >= current.size or (variable.indices is None and variable.size != current.size):
        raise ValueError(
            f"{variable.name!r} has {current.size} elements in the Problem, but the front sets "
            f"elements up to {max(indices)}. {remedy}"
        )
    units = _units_in(problem, source) if variable.units else None
    if units and not is_compatible(variable.units, units):
        raise ValueError(
            f"{variable.name!r} is in {units!r} in the Problem, but in {variable.units!r} on the "
            f"front. {remedy}"
        )
    setting = {"name": source, "units": variable.units if units else None}
    if variable.indices is None:
        return {**setting, "val": np.reshape(value, current.shape)}
    return {
        **setting,
        "val": np.atleast_1d(value),
        "indices": np.unravel_index(np.mod(indices, current.size), current.shape),
    }


def _units_in(problem: Problem, name: str) -> str | None:
    known = problem.model.get_io_metadata(metadata_keys=["units"], get_remote=True, return_rel_names=False)
    named = [known[name]] if name in known else [meta for meta in known.values() if meta["prom_name"] == name]
    return next((meta["units"] for meta in named if meta.get("units")), None)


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
