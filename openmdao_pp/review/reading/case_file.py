"""The driver cases of a SqliteRecorder's file.

om.CaseReader opens a file for writing, unpickles parts of it and takes a query for each case. The tables
needed here are plain JSON, so they are read directly: read-only, in one pass, and with no pickle.
"""

import json
import re
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from openmdao.utils.units import unit_conversion

from openmdao_pp.front_data import Key
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable

RECORDER_FORMAT = 14
NO_BOUND = 1e30  # OpenMDAO's stand-in for infinity
PHYSICAL_SINCE = (3, 44)  # the first OpenMDAO to record bounds unscaled, and units apart from scaling
SQLITE_SIGNATURE = b"SQLite format 3\0"
CHECKPOINT_NAME = "pp_checkpoint.db"
FOREIGN = "is not an OpenMDAO case file. Give the file that om.SqliteRecorder wrote."
DAMAGED = "is truncated or damaged. Copy it again, or repeat the run."


class CaseFileError(ValueError):
    """A file that gives no front."""

    def __init__(self, path: Path, trouble: str) -> None:
        super().__init__(f"'{path}' {trouble}")


class NoCases(CaseFileError):
    """A file whose run has recorded nothing so far."""


class Case(NamedTuple):
    """A row of the table of driver cases. Its values stay JSON text until they are needed."""

    coordinate: str
    success: bool
    msg: str
    inputs: str
    outputs: str

    def values(self) -> dict[str, Any]:
        """By absolute name."""
        return {**(json.loads(self.inputs) or {}), **(json.loads(self.outputs) or {})}


@dataclass(frozen=True)
class CaseFile:
    path: Path
    cases: list[Case]
    version: tuple[int, ...]  # of OpenMDAO: major and minor
    promoted: dict[str, str]  # by absolute name, inputs before outputs
    metadata: dict[str, dict[str, Any]]  # by absolute name
    settings: dict[str, dict[str, Any]]  # of the driver's variables, by their declared names

    def as_set_up(self, units: Mapping[str, str | None]) -> "CaseFile":
        """With the variables and units of one run: a recorder describes only its first setup()."""
        changed = {
            name: {"units": own}
            for name, own in units.items()
            if name not in self.metadata or self.metadata[name].get("units") != own
        }
        return replace(
            self,
            promoted={**{name: name for name in changed}, **self.promoted},
            metadata={**self.metadata, **changed},
            settings={name: entry for name, entry in self.settings.items() if entry["source"] not in changed},
        )

    def declared_values(self, variable: Variable, rows: Sequence[dict[str, Any]]) -> Array | None:
        """The (rows, size) values of a variable in its declared units, or None if it was not recorded."""
        if any(variable.source not in row for row in rows):
            return None
        values = _stacked([row[variable.source] for row in rows]) if rows else np.empty((0, variable.size))
        if rows and variable.indices is not None:
            values = values[:, list(variable.indices)]
        factor, offset = self._conversion(variable)
        return values if (factor, offset) == (1, 0) else (values + offset) * factor

    def columns(self, variables: Sequence[Variable], cases: Sequence[Case]) -> dict[Key, Array]:
        """Everything recorded in all of `cases`, by (role, name) and by promoted and absolute name."""
        rows = [case.values() for case in cases]
        whole = {
            name: _stacked([row[name] for row in rows])
            for name in self.promoted
            if rows and all(name in row for row in rows)
        }
        columns = {
            name: whole[absolute] for name, absolute in self._absolute_names().items() if absolute in whole
        }
        declared = {variable.key: self.declared_values(variable, rows) for variable in variables}
        taken = {variable.name for variable in variables}
        found: dict[Key, Array] = {key: values for key, values in declared.items() if values is not None}
        found.update((name, values) for name, values in columns.items() if name not in taken)
        return found

    def units(self) -> dict[str, str | None]:
        """Of every variable of the model, by promoted and absolute name."""
        return {
            name: self.metadata[absolute].get("units") for name, absolute in self._absolute_names().items()
        }

    def source_of(self, name: str) -> str | None:
        return self._absolute_names().get(name)

    def _absolute_names(self) -> dict[str, str]:
        known = {absolute: name for absolute, name in self.promoted.items() if absolute in self.metadata}
        return {
            **{absolute: absolute for absolute in known},
            **{name: absolute for absolute, name in known.items()},
        }

    def _conversion(self, variable: Variable) -> tuple[float, float]:
        native = self.metadata.get(variable.source, {}).get("units")
        if not native or not variable.units or native == variable.units:
            return 1.0, 0.0
        try:
            factor, offset = unit_conversion(native, variable.units)
        except ValueError:  # a unit that the model defined for itself
            for setting in self.settings.values():
                if (setting["source"], setting.get("units")) == (variable.source, variable.units):
                    return setting["unit_scaler"], setting["unit_adder"]
            raise
        return factor, offset


def check_units(path: Path, units: str | None) -> None:
    """OpenMDAO evaluates a unit as a Python expression, so one from a file may only be arithmetic."""
    if units is not None and (
        not re.fullmatch(r"[\w */()+.%-]*", units, re.ASCII)
        or re.search(r"\.(?![0-9])|__|\*\*[^a-zA-Z]*\*\*", units)
    ):
        raise CaseFileError(path, f"holds {units!r}, which is not a unit. Record the run again.")


def _stacked(values: list[Any]) -> Array:
    """A row a case. A discrete variable may hold anything, and is then kept as objects."""
    try:
        array = np.array(values)
        if array.dtype.kind in "biuf":
            return array.reshape(len(values), array.size // len(values)).astype(float)
    except ValueError:  # ragged
        pass
    return np.fromiter(values, object, len(values))[:, None]


def open_case_file(path: Path) -> CaseFile:
    _check_header(path)
    cases = _select(
        path, "driver_iterations", "iteration_coordinate, success, msg, inputs, outputs", "ORDER BY id"
    )
    # A recorder that ran on several ranks keeps the metadata of `cases.sql_0` in `cases.sql_meta`.
    companion = path.with_name(re.sub(r"_[0-9]+$", "_meta", path.name))
    rows = _select(path, "metadata", "*")
    if rows is None and companion != path and companion.is_file():
        rows = _select(companion, "metadata", "*")
    if cases is None or not rows:
        raise CaseFileError(path, FOREIGN)
    recorder_format = rows[0][0]
    if recorder_format != RECORDER_FORMAT:
        remedy = (
            "Upgrade openmdao_pp"
            if recorder_format > RECORDER_FORMAT
            else "Record it again with OpenMDAO 3.38 or later"
        )
        raise CaseFileError(
            path,
            f"is in OpenMDAO's case format {recorder_format}, and this release reads "
            f"format {RECORDER_FORMAT}. {remedy}.",
        )
    if not cases:
        others = _select(path, "global_iterations", "id", "LIMIT 1")
        attach = " If the run has ended, attach the recorder with prob.driver.add_recorder." * bool(others)
        raise NoCases(path, f"has no driver cases yet. {_to_the_checkpoint(path)}{attach}")
    promoted, metadata, settings = (
        json.loads(zlib.decompress(rows[0][key])) for key in ("abs2prom", "abs2meta", "var_settings")
    )
    settings.pop("execution_order", None)
    version = tuple(map(int, re.findall("[0-9]+", rows[0]["openmdao_version"])[:2]))
    if version < PHYSICAL_SINCE:
        settings = {name: _unscaled(setting) for name, setting in settings.items()}
    file = CaseFile(
        path,
        [Case(*case) for case in cases],
        version,
        {**promoted["input"], **promoted["output"]},
        metadata,
        settings,
    )
    for entry in (*metadata.values(), *settings.values()):
        check_units(path, entry.get("units"))
    return file


def _to_the_checkpoint(path: Path) -> str:
    near = [*path.parent.glob(CHECKPOINT_NAME)] or [*path.parent.glob(f"*_out/{CHECKPOINT_NAME}")]
    where = (
        f": '{max(near, key=lambda found: found.stat().st_mtime)}'"
        if near
        else f", by default <name>_out/{CHECKPOINT_NAME}"
    )
    return (
        "PPParetoDriver records its points when the run ends. For those so far, read its checkpoint in the "
        f"same way{where}."
    )


def _unscaled(setting: dict[str, Any]) -> dict[str, Any]:
    """An earlier OpenMDAO's setting, as later ones record it.

    It holds each bound as (bound + adder) * scaler, and total_scaler and total_adder include the change
    of units: (value + total_adder) * total_scaler = ((value + unit_adder) * unit_scaler + adder) * scaler.
    """
    scaler, adder, total_scaler, total_adder = (
        np.ravel(np.array(neutral if setting.get(key) is None else setting[key], float))
        for key, neutral in (("scaler", 1), ("adder", 0), ("total_scaler", 1), ("total_adder", 0))
    )
    found = {**setting, "total_scaler": scaler, "total_adder": adder}
    if setting.get("units"):
        found["unit_scaler"] = factor = total_scaler[0] / scaler[0]
        found["unit_adder"] = total_adder[0] - adder[0] / factor
    for side in ("lower", "upper", "equals"):
        if setting.get(side) is not None:
            stored = np.ravel(np.array(setting[side], float))
            bound = np.where(stored == adder * scaler, 0.0, stored / scaler - adder)
            found[side] = np.where(np.abs(stored) == NO_BOUND, stored, bound)
    return found


def _check_header(path: Path) -> None:
    if not path.exists():
        moved = sorted(
            found for folder in path.parent.glob("*_out") if (found := folder / path.name).is_file()
        )
        hint = (
            f"Did you mean '{moved[0]}'?"
            if moved
            else ("A recorder that is given a bare file name writes into the Problem's folder, <name>_out.")
        )
        raise FileNotFoundError(f"There is no file '{path}'. {hint}")
    if not path.is_file():
        raise CaseFileError(path, FOREIGN)
    with path.open("rb") as stream:
        header = stream.read(100)
    if not header:
        raise NoCases(path, f"is empty. {_to_the_checkpoint(path)}")
    if not SQLITE_SIGNATURE.startswith(header[:16]):
        raise CaseFileError(path, FOREIGN)
    # SQLite would read the missing end of a last page as zeros.
    page_size = int.from_bytes(header[16:18], "big")
    if len(header) < 100 or not page_size or path.stat().st_size % page_size:
        raise CaseFileError(path, DAMAGED)


def _select(path: Path, table: str, columns: str, order: str = "") -> list[sqlite3.Row] | None:
    """All the rows of a table, or None if there is no such table."""

    def query(file: Path, mode: str) -> list[sqlite3.Row] | None:
        with closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode={mode}", uri=True)) as connection:
            connection.row_factory = sqlite3.Row
            found = connection.execute("SELECT 1 FROM sqlite_master WHERE type='table' AND name=?", [table])
            return (
                connection.execute(f"SELECT {columns} FROM {table} {order}").fetchall()
                if list(found)
                else None
            )

    try:
        return query(path, "ro")
    except sqlite3.OperationalError as error:
        if "locked" in str(error):
            raise CaseFileError(path, "is locked by a run that is writing to it. Try again.") from None
        journal = Path(f"{path.resolve()}-journal")
        if not journal.exists():
            raise
    # A run was killed in mid-write. Rolling that write back changes the file, so it is done on a copy.
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(journal, Path(folder, "cases-journal"))
        return query(shutil.copyfile(path, Path(folder, "cases")), "rw")
