"""A Front from a case file, a checkpoint or exported JSON."""

import json
import re
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData, Origin
from openmdao_pp.records import FORMAT, PRODUCER, Run, decode_point, decode_run, suggestion
from openmdao_pp.review.reading.case_file import (
    DAMAGED,
    CaseFile,
    CaseFileError,
    check_units,
    open_case_file,
)
from openmdao_pp.review.reading.database import Case, is_locked
from openmdao_pp.review.reading.exported import is_exported, read_exported
from openmdao_pp.review.reading.sifting import sift
from openmdao_pp.review.reading.so_far import checkpoint_format, read_so_far
from openmdao_pp.review.reading.values import columns_of

# What text that is not the JSON it should be can raise on its way to a Front.
_SYMPTOMS = (
    sqlite3.Error,
    zlib.error,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)


@dataclass
class _RecordedRun:
    name: str
    cases: list[Case] = field(default_factory=list)
    messages: list[dict[str, Any]] = field(default_factory=list)  # none if another driver wrote the cases


def read_cases(
    path: str | PathLike[str], run: str | int | None, objectives: Mapping[str, str] | None, tolerance: float
) -> FrontData:
    """The work of `read_front`, which explains the arguments."""
    path = Path(path)
    if objectives is not None and not (
        isinstance(objectives, Mapping) and all(sense in ("min", "max") for sense in objectives.values())
    ):
        raise ValueError(
            "objectives maps names to 'min' or 'max', as in {'mass': 'min', 'range': 'max'}. "
            f"Got {objectives!r}."
        )
    if not (isinstance(tolerance, (int, float)) and tolerance >= 0):
        raise ValueError(f"tolerance must be a number, zero or more. Got {tolerance!r}.")
    with as_damage(path):
        if is_exported(path):
            front = read_exported(path)
            _choose([_RecordedRun(front._run.name)], run, path)
        elif version := checkpoint_format(path):
            front = read_so_far(path, version)
            _check_units(front._run, path)
            _choose([_RecordedRun(front._run.name)], run, path)
        else:
            with open_case_file(path) as file:
                chosen = _choose(recorded_runs(file), run, path)
                if not chosen.messages:
                    return sift(file, chosen.name, chosen.cases, objectives, tolerance)
                front = _restore(file, chosen)
        if objectives:
            raise CaseFileError(
                path,
                f"holds {'an exported front' if is_exported(path) else 'a front from PPParetoDriver'}, "
                "whose objectives are fixed. Leave "
                "the objectives out; any recorded variable can still be plotted by name.",
            )
        return _checked(front, path)


@contextmanager
def as_damage(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file raises into one clear error."""
    try:
        yield
    except CaseFileError:
        raise
    except _SYMPTOMS as error:
        if is_locked(error):
            raise CaseFileError(path, "is locked by a program that is writing to it. Try again.") from None
        if isinstance(error, sqlite3.OperationalError) and re.search(
            "unable to open|readonly|I/O", str(error)
        ):
            raise CaseFileError(
                path,
                f"cannot be opened where it is ({error}). Copy it to a local folder that you can write to.",
            ) from None
        raise CaseFileError(path, DAMAGED) from error


def recorded_runs(file: CaseFile) -> list[_RecordedRun]:
    """Split by row order, since two runs may give their cases the same names."""
    runs: list[_RecordedRun] = []
    last_driver, last_count = None, -1
    for case in file.cases:
        message = _own_message(case)
        match = re.fullmatch(r"(?:(.*)_)?rank[0-9]+:(.*)\|([0-9]+)", case.coordinate, re.DOTALL)
        prefix, driver, count = (
            (match[1] or "", match[2], int(match[3])) if match else ("", "", last_count + 1)
        )
        if message:
            starts = message.get("index") == 0 or not runs or not runs[-1].messages
        else:
            starts = (
                not runs or bool(runs[-1].messages) or (prefix, driver) != last_driver or count <= last_count
            )
        if starts:
            runs.append(_RecordedRun(message.get("run", {}).get("name", prefix) if message else prefix))
        runs[-1].cases.append(case)
        if message:
            runs[-1].messages.append(message)
        last_driver, last_count = (prefix, driver), count
    return runs


def _own_message(case: Case) -> dict[str, Any] | None:
    # Another driver's message may be a traceback that happens to name this package.
    if not (case.msg or "").startswith("{") or PRODUCER not in case.msg:
        return None
    message = json.loads(case.msg)
    return message if message.get("producer") == PRODUCER else None


def _choose(runs: list[_RecordedRun], wanted: str | int | None, path: Path) -> _RecordedRun:
    if wanted is None:
        whole = [
            run for run in runs if not (run.messages and run.messages[0].get("run", {}).get("solved_for"))
        ]
        return (whole or runs)[-1]
    if isinstance(wanted, (int, np.integer)) and -len(runs) <= wanted < len(runs):
        return runs[wanted]
    if named := [run for run in runs if run.name == wanted]:
        return named[-1]
    names = dict.fromkeys(run.name for run in runs if run.name)
    by_name = f" {suggestion(str(wanted), names)}" if names else ""
    raise CaseFileError(
        path, f"has no run {wanted!r}. Give a case_prefix, or a position from 0 to {len(runs) - 1}.{by_name}"
    )


def _restore(file: CaseFile, recorded: _RecordedRun) -> FrontData:
    first = recorded.messages[0]
    if first["format"] > FORMAT:
        raise CaseFileError(
            file.path,
            f"was written by a newer openmdao_pp, in format {first['format']}; this "
            f"release reads up to format {FORMAT}. Upgrade openmdao_pp.",
        )
    run, points = decode_run(first), [decode_point(message) for message in recorded.messages]
    _check_units(run, file.path)
    file = file.as_set_up(run.units)
    if len(points) < first["count"]:
        lost = run.preferred is not None and run.preferred >= len(points)
        run = replace(
            run,
            success=False,
            finished=False,
            preferred=None if lost else run.preferred,
            message=f"Only {len(points)} of the run's {first['count']} points were recorded before it "
            f"stopped; run it again for the rest.\nThe run had said: {run.message}",
        )
    return FrontData(
        run,
        points,
        columns_of(file, run.variables, recorded.cases),
        Origin(file.path.resolve(), file.units()),
    )


def _check_units(run: Run, path: Path) -> None:
    for units in [
        *(item.units for item in run.objectives),
        *(item.units for item in run.variables),
        *(item.units for item in run.choices),
        *run.units.values(),
    ]:
        check_units(path, units)


def _checked(front: FrontData, path: Path) -> FrontData:
    """Damage should show now, as one clear error, and not later inside a plot."""
    shapes = front.objective_values.shape[:1], front._normals().shape[:1], front.pieces.shape
    sizes = {variable.key: variable.size for variable in front.variables}
    prices = [price for point in front._points for price in point.prices or ()]
    if (
        not all(price.index in range(sizes[price.role, price.name]) for price in prices)
        or set(shapes) != {(len(front),)}
        or (len(front) and not np.isfinite([front.utopia, front.nadir]).all())
    ):
        raise CaseFileError(path, DAMAGED)
    return front
