"""The cases of a SqliteRecorder's file, and what it says of the model.

om.CaseReader opens a file for writing and unpickles parts of it. The tables needed here are plain JSON, so
they are read directly: read-only, and with no pickle.
"""

import json
import re
import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.utils.units import unit_conversion

from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.database import Case, Fields, cases_in, connected, fields_of, has_table

OLDEST, NEWEST = (3, 38), (3, 45)  # the releases of OpenMDAO whose files are known here
RECORDER_FORMAT = 14
NO_BOUND = 1e30  # OpenMDAO's stand-in for infinity
PHYSICAL_SINCE = (3, 44)  # the first OpenMDAO to record bounds unscaled, and units apart from scaling
SQLITE_SIGNATURE = b"SQLite format 3\0"
CHECKPOINT_NAME = "pp_checkpoint.db"
FOREIGN = "is not an OpenMDAO case file. Give the file that om.SqliteRecorder wrote, or exported JSON."
DAMAGED = "is truncated or damaged. Copy it again, or repeat the run."


class CaseFileError(ValueError):
    """A file that gives no front."""

    def __init__(self, path: Path, trouble: str) -> None:
        super().__init__(f"'{path}' {trouble}")


class NoCases(CaseFileError):
    """A file whose run has recorded nothing so far."""


@dataclass(frozen=True)
class CaseFile:
    path: Path
    connection: sqlite3.Connection
    cases: list[Case]  # a driver's
    problem_cases: list[Case]
    version: tuple[int, ...]  # of OpenMDAO: major and minor
    promoted: dict[str, str]  # by absolute name, inputs before outputs
    metadata: dict[str, dict[str, Any]]  # by absolute name
    settings: dict[str, dict[str, Any]]  # of the driver's variables, by their declared names
    connections: dict[str, str]  # the source of each input
    order: list[str]  # the absolute names, as the model runs

    def fields(self, case: Case) -> Fields:
        return fields_of(self.connection, case)

    def upstream(self, name: str) -> set[str]:
        """The outputs that feed an output's component, directly or through others."""
        feeding = defaultdict(list)
        for target, source in self.connections.items():
            feeding[target.rpartition(".")[0]].append(source)
        found, waiting = set(), [name]
        while waiting:
            sources = feeding.pop(waiting.pop().rpartition(".")[0], [])
            found.update(sources)
            waiting += sources
        return found

    def described(self, name: str) -> dict[str, Any]:
        """A system's or variable's entry for the N2 diagram, made before the first run. It may be empty."""
        node = self._tree
        for part in name.split("."):
            node = next((child for child in node.get("children", ()) if child["name"] == part), {})
        return node

    @cached_property
    def _tree(self) -> dict[str, Any]:
        if has_table(self.connection, "driver_metadata"):
            for (text,) in self.connection.execute(
                "SELECT model_viewer_data FROM driver_metadata"
            ).fetchall():
                with suppress(ValueError, LookupError, TypeError):
                    return json.loads(text)["tree"]
        return {}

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
        values = stacked([row[variable.source] for row in rows]) if rows else np.empty((0, variable.size))
        if rows and variable.indices is not None:
            values = values[:, list(variable.indices)]
        factor, offset = self._conversion(variable)
        return values if (factor, offset) == (1, 0) else (values + offset) * factor

    def units(self) -> dict[str, str | None]:
        """Of every variable of the model, by promoted and absolute name."""
        return {
            name: self.metadata[absolute].get("units") for name, absolute in self.absolute_names().items()
        }

    def source_of(self, name: str) -> str | None:
        return self.absolute_names().get(name)

    def absolute_names(self) -> dict[str, str]:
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
            raise CaseFileError(
                self.path,
                f"holds {variable.name!r} in {native!r}, which does not convert to {variable.units!r}. "
                "Define the model's own units first, with openmdao.utils.units.add_unit.",
            ) from None
        return factor, offset


def check_units(path: Path, units: str | None) -> None:
    """OpenMDAO evaluates a unit as a Python expression, so one from a file may only be arithmetic."""
    if units is not None and (
        not re.fullmatch(r"[\w */()+.%-]*", units, re.ASCII)
        or re.search(r"\.(?![0-9])|__|\*\*[^a-zA-Z]*\*\*", units)
    ):
        raise CaseFileError(path, f"holds {units!r}, which is not a unit. Record the run again.")


def parsed(fields: Fields, names: Iterable[str]) -> dict[str, Any]:
    """Those of `names` that were recorded. Numbers become arrays, a quarter of the size of lists."""
    values = {name: json.loads(fields[name]) for name in names if name in fields}
    for name, value in values.items():
        with suppress(ValueError):  # ragged
            if (array := np.array(value)).dtype.kind in "biuf":
                values[name] = array
    return values


def stacked(values: list[Any]) -> Array:
    """A row a case. A discrete variable may hold anything, and is then kept as objects."""
    try:
        array = np.array(values)
        if array.dtype.kind in "biuf":
            return array.reshape(len(values), array.size // len(values)).astype(float, copy=False)
    except ValueError:  # ragged
        pass
    values = [value.tolist() if isinstance(value, np.ndarray) else value for value in values]
    return np.fromiter(values, object, len(values))[:, None]


@contextmanager
def open_case_file(path: Path, problem_cases_serve: bool = False) -> Iterator[CaseFile]:
    _check_header(path)
    with connected(path) as connection:
        header = _header(path, connection)
        release = header["openmdao_version"]
        version = tuple(map(int, re.findall("[0-9]+", release)[:2]))
        try:
            yield _contents(path, connection, header, version, problem_cases_serve)
        except (LookupError, TypeError, AttributeError) as error:
            if OLDEST <= version <= NEWEST:
                raise
            remedy = "Record it again with 3.38 or later" if version < OLDEST else "Upgrade openmdao_pp"
            raise CaseFileError(
                path, f"was recorded by OpenMDAO {release}, in a way that this release cannot read. {remedy}."
            ) from error


def _metadata(connection: sqlite3.Connection) -> dict[str, Any] | None:
    if not has_table(connection, "metadata"):
        return None
    cursor = connection.execute("SELECT * FROM metadata")
    names = [column[0] for column in cursor.description]
    return next((dict(zip(names, row)) for row in cursor.fetchall()), {})


def _header(path: Path, connection: sqlite3.Connection) -> dict[str, Any]:
    header = _metadata(connection)
    if not has_table(connection, "driver_iterations"):
        if header and "format_version" in header:
            raise CaseFileError(
                path, "holds only the metadata of a parallel recording. Give a rank's file, which ends in _0."
            )
        raise CaseFileError(path, FOREIGN)
    # A recorder that ran on several ranks keeps the metadata of `cases.sql_0` in `cases.sql_meta`.
    if header is None:
        companion = path.with_name(f"{re.sub(r'_[0-9]+$', '', path.name)}_meta")
        if not companion.is_file():
            raise CaseFileError(
                path, f"is one rank's part of a parallel recording. Put '{companion.name}' beside it."
            )
        with connected(companion) as other:
            header = _metadata(other)
    if not header or "format_version" not in header:
        raise CaseFileError(path, FOREIGN)
    recorder_format = header["format_version"]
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
    return header


def _contents(
    path: Path,
    connection: sqlite3.Connection,
    header: dict[str, Any],
    version: tuple[int, ...],
    problem_cases_serve: bool,
) -> CaseFile:
    cases = cases_in(connection, "driver_iterations", "iteration_coordinate")
    problem_cases = cases_in(connection, "problem_cases", "case_name")
    if not (cases or (problem_cases and problem_cases_serve)):
        others = connection.execute("SELECT id FROM global_iterations LIMIT 1").fetchall()
        attach = " If the run has ended, attach the recorder with prob.driver.add_recorder." * bool(others)
        starts = " Its Problem cases are no front, but can be the driver's starts." * bool(problem_cases)
        raise NoCases(path, f"has no driver cases yet.{starts} {_to_the_checkpoint(path)}{attach}")
    promoted, metadata, settings, connections = (
        json.loads(zlib.decompress(header[key])) for key in ("abs2prom", "abs2meta", "var_settings", "conns")
    )
    order = settings.pop("execution_order", [])
    for name, setting in settings.items():
        if "source" not in setting:  # before OpenMDAO 3.17
            setting["source"] = setting.get("ivc_source") or name
    if version < PHYSICAL_SINCE:
        settings = {name: _unscaled(setting) for name, setting in settings.items()}
    names = {**promoted["input"], **promoted["output"]}
    for target, source in connections.items():
        if names.get(source, "").startswith("_auto_ivc.") and target in names:
            names[source] = names[target]
    file = CaseFile(
        path, connection, cases, problem_cases, version, names, metadata, settings, connections, order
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
