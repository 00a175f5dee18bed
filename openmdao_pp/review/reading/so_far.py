"""The front so far, as a table of the checkpoint that can be read without the model and without a lock.

A reader's lock would hold up the run's next write. So a reader takes none, and tries again whenever the
checksums show that it saw half of a write.
"""

import json
import shutil
import sqlite3
import tempfile
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData, Origin
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import FORMAT, Point, Run, decode_point, decode_run, encode_point, encode_run
from openmdao_pp.review.reading.case_file import DAMAGED, CaseFileError, NoCases
from openmdao_pp.review.reading.database import connect

# Format 1 has no front, and its identity leaves out bounds from 1e20 on and most discrete parameters.
# From 3 on, the number of a design's combination of choices is its last element.
APPLICATION_ID = 0x4F4D5050  # "OMPP"
TRIES, PAUSE = 100, 0.02  # seconds; a write takes about one pause
HEAD = 0  # the row that is rewritten each time, with the counts and the checksum of the others


@dataclass(frozen=True, eq=False)
class Entry:
    point: Point
    values: Array  # of the run's variables, one after another


@dataclass(frozen=True)
class SoFar:
    run: Run
    entries: Sequence[Entry] = ()  # in any order, until the run has ended and has its message
    counts: dict[str, Any] = field(default_factory=dict)  # the fields of `run` that change as it goes

    def front(self, path: Path | None = None) -> FrontData:
        run, entries = replace(self.run, **self.counts), list(self.entries)
        if not run.message:
            signs = np.array([-1 if item.sense == "max" else 1 for item in run.objectives])
            entries.sort(key=lambda entry: tuple(signs * entry.point.objectives))
            found = f"{len(entries)} Pareto point{'s' * (len(entries) != 1)} so far"
            message = f"{found}, not yet spaced or checked." if entries else "No Pareto point so far."
            advice = "If the run has stopped, resume=True goes on from its checkpoint."
            run = replace(run, message=f"{message}\n{advice}")
        ends = np.cumsum([item.size for item in run.variables])
        table = np.reshape([entry.values for entry in entries], (len(entries), ends[-1]))
        columns = dict(zip((item.key for item in run.variables), np.split(table, ends[:-1], axis=1)))
        return FrontData(run, [entry.point for entry in entries], columns, Origin(path))


class FrontTable:
    """Writes only what has changed, so that a subproblem's cost does not grow with the front."""

    def __init__(self) -> None:
        self._run: Run | None = None
        self._rows: dict[Entry | None, tuple[int, int]] = {}  # the id and checksum of each; None is the run
        self._last = HEAD

    def write(self, connection: sqlite3.Connection, so_far: SoFar) -> None:
        """Within the caller's transaction."""

        def put(number: int, data: dict[str, Any], values: Array | tuple[()] = ()) -> tuple[int, int]:
            text, blob = json.dumps(data), np.asarray(values, "<f8").tobytes()
            mark = checksum(text, blob)
            connection.execute("REPLACE INTO front VALUES(?, ?, ?, ?)", (number, text, blob, mark))
            return number, mark

        if so_far.run is not self._run:
            connection.execute(
                "CREATE TABLE IF NOT EXISTS front(id INTEGER PRIMARY KEY, data TEXT, numbers BLOB, crc INT)"
            )
            connection.execute("DELETE FROM front")
            self._run, self._last = so_far.run, HEAD + 1
            self._rows = {None: put(self._last, {"run": encode_run(so_far.run)})}
        for gone in self._rows.keys() - {None, *so_far.entries}:
            connection.execute("DELETE FROM front WHERE id = ?", [self._rows.pop(gone)[0]])
        for entry in so_far.entries:
            if entry not in self._rows:
                self._last += 1
                self._rows[entry] = put(self._last, encode_point(entry.point), entry.values)
        total = sum(mark for _, mark in self._rows.values())
        put(HEAD, {"counts": so_far.counts, "last": self._last, "sum": total})


def checksum(text: str, blob: bytes) -> int:
    return zlib.crc32(blob, zlib.crc32(text.encode()))


def checkpoint_format(path: Path) -> int | None:
    """None for a file of another kind."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        header = stream.read(72)
    is_one = header[68:] == APPLICATION_ID.to_bytes(4, "big")
    return int.from_bytes(header[60:64], "big") if is_one else None


def read_so_far(path: Path, version: int) -> FrontData:
    if version > FORMAT:
        raise CaseFileError(
            path,
            f"is a checkpoint in format {version}, from a newer openmdao_pp; this release reads up to "
            f"format {FORMAT}. Upgrade openmdao_pp.",
        )
    if version == 1:
        raise NoCases(
            path,
            f"is a checkpoint in format {version}, which holds no front to read. Resume the run with "
            "resume=True, or read its case file.",
        )
    for file, mode in _openings(path):
        with suppress(sqlite3.Error, ValueError, TypeError, AttributeError):
            return _read(file, mode).front(path.resolve())
    raise CaseFileError(path, DAMAGED)


def _openings(path: Path) -> Iterator[tuple[Path, str]]:
    """Ways to open the file, for as long as a write may explain why the last one failed."""
    journal = Path(f"{path.resolve()}-journal")
    for _ in range(TRIES):
        before = _stamp(path, journal)
        yield path, "immutable=1"
        time.sleep(PAUSE)
        if _stamp(path, journal) != before:
            continue
        if not journal.exists():
            return
        # The run may have been killed in mid-write. Rolling that back changes the file, so it takes a copy.
        with tempfile.TemporaryDirectory() as folder, suppress(FileNotFoundError):
            shutil.copyfile(journal, Path(folder, "copy-journal"))
            yield shutil.copyfile(path, Path(folder, "copy")), "mode=rw"
        if _stamp(path, journal) == before:
            return


def _stamp(path: Path, journal: Path) -> tuple[Any, ...]:
    with path.open("rb") as stream:
        return stream.read(100), path.stat().st_mtime_ns, journal.exists()  # the header counts the writes


def _read(path: Path, mode: str) -> SoFar:
    with closing(connect(path, mode)) as connection:
        rows = connection.execute("SELECT * FROM front ORDER BY id").fetchall()
    (_, text, blob, mark), *rows = rows
    if checksum(text, blob) != mark or "sum" not in (head := json.loads(text)):
        raise ValueError("the head is torn")
    rows = [row for row in rows if row[0] <= head["last"]]
    if sum(checksum(text, blob) for _, text, blob, _ in rows) != head["sum"]:
        raise ValueError("the rows are not those of the head")
    run, *points = [(json.loads(text), np.frombuffer(blob, "<f8")) for _, text, blob, _ in rows]
    entries = [Entry(decode_point(data), values) for data, values in points]
    return SoFar(decode_run(run[0]), entries, head["counts"])
