"""The checkpoint: an SQLite file that gains one row, in one transaction, for each finished subproblem."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.review.reading.case_file import CHECKPOINT_NAME
from openmdao_pp.review.reading.so_far import APPLICATION_ID, FORMAT, FrontTable, SoFar, checksum
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.storage.case_files import Stamp, case_files, stamp_of
from openmdao_pp.runtime.storage.checkpoint_rows import (
    Item,
    Row,
    decode_failures,
    decode_finding,
    decode_verdict,
    encode,
)
from openmdao_pp.runtime.storage.claim import Claim, is_locked
from openmdao_pp.runtime.storage.identity import Identity, require_same

PATIENCE = 1.0  # seconds that a write waits for another program's lock


def checkpoint_path(option: Any, problem: Any) -> Path | None:
    """Where the option `checkpoint` puts it."""
    return (
        (problem.get_outputs_dir() / CHECKPOINT_NAME if option is True else Path(option)) if option else None
    )


def prepare_path(option: Any, problem: Any, gather: Callable[[bool], list[bool]]) -> Path | None:
    """The same, unless another file would be lost by it. `gather` asks every process of the model."""
    if not (path := checkpoint_path(option, problem)):
        return None
    if path.is_dir():
        raise ValueError(
            f"PPParetoDriver: checkpoint={str(path)!r} is a folder. Name a file, such as "
            f"{str(path / CHECKPOINT_NAME)!r}."
        )
    if any(gather(path.resolve() in case_files(problem))):
        raise ValueError(
            f"PPParetoDriver: checkpoint={str(path)!r} is also a case file. Give it a path of its own."
        )
    if path.resolve().is_relative_to(problem.get_outputs_dir().resolve()):
        with suppress(OSError):  # the checkpoint warns of it
            problem.get_outputs_dir(mkdir=True)  # with the mark that om.clean_outputs looks for
    return path.absolute()


def protect_live_run(option: Any, problem: Any) -> None:
    """Refuse a second job before its recorders erase the case files of the first."""
    files = case_files(problem)
    files |= {problem.get_outputs_dir() / file.name for file in files}  # where a bare name is about to lead
    if (path := checkpoint_path(option, problem)) and any(file.exists() for file in files):
        Claim(path).check()


class Checkpoint:
    """Appends to `path`. If the disk refuses, it warns once and the run goes on without it."""

    REMEDY = "Move it away or give another checkpoint= path to start afresh."

    def __init__(self, path: Path, identity: Identity, state_layout: str) -> None:
        """The model's states are kept only with a `state_layout`, and read back only into the same one."""
        self.path, self._identity, self._layout = path, identity, state_layout
        self.subject = f"the checkpoint {str(path)!r}"
        self.claim = Claim(path)  # to be taken before the file is read or opened
        self._connection: sqlite3.Connection | None = None
        self._waiting: list[Row] = []  # entries that a lock has kept out so far, as it has the next
        self._newest: SoFar | None = None
        self._logged = FailureLog()  # the failures that the file holds
        self._front = FrontTable()
        self.broken = False
        self._is_outdated = False  # the file that was read is in format 1, which cannot be added to
        self.starts: list[Array] = []  # those that the file holds

    def read(self, in_format_1: Identity) -> tuple[SavedSearch, FailureLog, list[str]] | None:
        """What the file holds, if there is one, and the hints of a change in the model.

        A damaged or foreign one is an error, and stays as it is.
        """
        if not self.path.exists():
            return None
        try:
            with closing(sqlite3.connect(self.path)) as connection:
                version = _version(connection, self.path)
                rows = list(_rows(connection)) if version <= FORMAT else []
            saved = SavedSearch(
                [
                    decode_finding(data, numbers, self._layout)
                    for kind, data, numbers in rows
                    if kind == "finding"
                ],
                [decode_verdict(data, numbers) for kind, data, numbers in rows if kind == "verdict"],
            )
            for kind, data, numbers in rows:
                if kind == "failures":
                    self._logged.extend(decode_failures(data, numbers))
                elif kind == "starts":
                    self.starts.extend(numbers.reshape(data["count"], -1))
        except (sqlite3.Error, ValueError, TypeError, KeyError) as error:
            if is_locked(error):
                raise RuntimeError(
                    f"PPParetoDriver: {self.subject} is locked by another program. Close that program, and "
                    "run again."
                ) from None
            raise ValueError(
                f"PPParetoDriver: {self.subject} is damaged or is no checkpoint ({error}). {self.REMEDY}"
            ) from None
        if version > FORMAT:
            raise ValueError(
                f"PPParetoDriver: {self.subject} has format {version}, from a newer release; this one "
                f"reads up to {FORMAT}. Upgrade openmdao_pp to resume it."
            )
        self._is_outdated = version == 1
        hints = require_same(
            rows[0][1], in_format_1 if self._is_outdated else self._identity, self.subject, self.REMEDY
        )
        changed = [key for key, mark in in_format_1.items() if mark != self._identity[key]]
        if self._is_outdated and not all(key.startswith("parameter ") for key in changed):
            # They were found without some bounds, so they are checked like those of other preferences.
            saved = SavedSearch([replace(finding, formulation="fewer bounds") for finding in saved.findings])
        return saved, replace(self._logged), hints

    def take_over(self, failures: FailureLog, starts: Sequence[Array]) -> None:
        """In place of `read`, for a file that is as the driver's last run left it, with these in it."""
        self._logged, self.starts = replace(failures), list(starts)

    def stamp(self) -> Stamp | None:
        """Of the file, unless it lacks some of the run."""
        return None if self.broken or self._waiting else stamp_of(self.path)

    def open(self, fresh: bool, saved: SavedSearch, so_far: SoFar) -> None:
        """Start appending. A `fresh` file begins with `saved`, and any earlier one is kept beside it."""
        try:
            if fresh or self._is_outdated:
                self._logged, self.starts = FailureLog(), []
                self._create(saved, so_far)
            self._connect(self.path)
        except (sqlite3.Error, OSError) as error:
            self._give_up(error)

    def _connect(self, path: Path) -> sqlite3.Connection:
        self._connection = sqlite3.connect(path, timeout=PATIENCE)
        return self._connection

    def _create(self, saved: SavedSearch, so_far: SoFar) -> None:
        """The file is built under another name, so that a kill cannot leave half of one."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._new_draft()
        with closing(self._connect(draft)) as connection, connection:
            connection.executescript(
                f"PRAGMA application_id={APPLICATION_ID}; PRAGMA user_version={FORMAT};"
                "CREATE TABLE entries(id INTEGER PRIMARY KEY, kind TEXT, data TEXT, numbers BLOB, crc INT)"
            )
            self._insert("identity", self._identity, np.zeros(0))
            self._front.write(connection, so_far)
            items: list[Item] = [*saved.findings, *saved.verdicts]
            for item in items:
                self._insert(*encode(item, self._layout))
        if self.path.exists():
            kept = next(name for k in count(1) if not (name := Path(f"{self.path}.{k}")).exists())
            if (journal := Path(f"{self.path}-journal")).exists():
                journal.rename(f"{kept}-journal")
            self.path.rename(kept)
        Path(f"{self.path}-journal").unlink(missing_ok=True)
        draft.rename(self.path)

    def _new_draft(self) -> Path:
        draft = Path(f"{self.path}.new")
        for stale in (draft, Path(f"{draft}-journal")):
            stale.unlink(missing_ok=True)
        return draft

    def log(self, failures: FailureLog) -> None:
        """Add those of `failures` that are new, so that a later run can say why its front has a gap."""
        if count := failures.count - self._logged.count:
            self.append(new := FailureLog(count, failures.first[len(self._logged.first) :]))
            self._logged.extend(new)

    def keep_starts(self, starts: Sequence[Array]) -> None:
        """The file that they came from may be erased by the time that the run is resumed."""
        if new := starts[len(self.starts) :]:
            self._write(lambda: ("starts", {"count": len(new)}, np.ravel(new)))

    def append(self, item: Item, so_far: SoFar | None = None) -> None:
        self._write(lambda: encode(item, self._layout), so_far)

    def finish(self, front: SoFar) -> None:
        """Put the run's result in place of the points so far."""
        self._write(None, front)

    def _write(self, entry: Callable[[], Row] | None, so_far: SoFar | None = None) -> None:
        """What a lock keeps out goes in with the next write."""
        if not self._connection:
            return
        self._waiting += [entry()] if entry else []
        self._newest = so_far or self._newest
        try:
            if not self._commit() and self._leave_readers():
                self._commit()
        except (sqlite3.Error, OSError) as error:
            self._give_up(error)

    def _commit(self) -> bool:
        """False if the file is locked."""
        assert self._connection
        try:
            with self._connection:
                for row in self._waiting:
                    self._insert(*row)
                if self._newest:
                    self._front.write(self._connection, self._newest)
        except sqlite3.Error as error:
            if not is_locked(error):
                raise
            self._connection.rollback()
            self._front = FrontTable()
            return False
        self._waiting, self._newest = [], None
        return True

    def _leave_readers(self) -> bool:
        """A reader may hold the file all night, so it keeps the old one, and a copy takes the name."""
        assert self._connection
        if Path(f"{self.path.resolve()}-journal").exists():  # a writer's, which would be applied to the copy
            return False
        draft = self._new_draft()
        try:
            self._connection.execute("VACUUM INTO ?", [str(draft)])
            self._connection.close()
            draft.replace(self.path.resolve())
        except (sqlite3.Error, OSError):  # as on Windows, where an open file cannot be replaced
            self._new_draft()
            return False
        finally:
            self._connection.close()
            self._connect(self.path)
        return True

    def close(self) -> None:
        if self._connection and (self._waiting or self._newest):
            self._write(None)
        if self._connection and (self._waiting or self._newest):
            issue_warning(
                f"PPParetoDriver: another program kept {self.subject} locked, so it lacks the last "
                f"{len(self._waiting)} entries of this run. A resumed run will repeat that work.",
                category=DriverWarning,
            )
        self._disconnect()
        self.claim.release()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _give_up(self, error: Exception) -> None:
        self._disconnect()
        self.broken = True
        issue_warning(
            f"PPParetoDriver: cannot write {self.subject} ({error}). The run goes on "
            "without it, so work from here on cannot be resumed.",
            category=DriverWarning,
        )

    def _insert(self, kind: str, data: dict[str, Any], numbers: Array) -> None:
        assert self._connection
        text, blob = json.dumps(data), numbers.astype("<f8").tobytes()
        self._connection.execute(
            "INSERT INTO entries VALUES(NULL, ?, ?, ?, ?)", (kind, text, blob, checksum(kind + text, blob))
        )


def _version(connection: sqlite3.Connection, path: Path) -> int:
    def pragma(name: str) -> Any:
        return connection.execute(f"PRAGMA {name}").fetchone()[0]

    if pragma("application_id") != APPLICATION_ID:
        raise ValueError("it lacks the mark of one")
    if path.stat().st_size < pragma("page_count") * pragma("page_size") or pragma("quick_check") != "ok":
        raise ValueError("it is cut short or corrupt")
    return int(pragma("user_version"))


def _rows(connection: sqlite3.Connection) -> Iterator[tuple[str, Any, Array]]:
    position = 0
    for position, (number, kind, text, blob, crc) in enumerate(
        connection.execute("SELECT * FROM entries ORDER BY id"), 1
    ):
        if number != position or crc != checksum(kind + text, blob):
            raise ValueError(f"entry {position} fails its checksum")
        yield kind, json.loads(text), np.frombuffer(blob, "<f8").astype(float)
    if not position:
        raise ValueError("it has no entries")
