"""The checkpoint: an SQLite file that gains one row, in one transaction, for each finished subproblem.

A row is JSON plus raw little-endian doubles, with a checksum. Nothing in it is executable.
"""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, bytes_of
from openmdao_pp.method.problem.model import Evaluation
from openmdao_pp.method.search.saved import GapVerdict, SavedOutcome, SavedSearch
from openmdao_pp.runtime.failures import FailureLog
from openmdao_pp.runtime.identity import Identity, require_same
from openmdao_pp.runtime.states import State

FORMAT = 2  # in 1, the identity left out bounds from 1e20 on, and the contents of most discrete parameters
APPLICATION_ID = 0x4F4D5050  # "OMPP"
LARGEST_STATE = 20e6  # bytes; a point with a larger one is analysed again when it is recorded
JACOBIAN_BYTES = 1e6  # for each subproblem, of Jacobians that only help to predict
FILE_NAME = "pp_checkpoint.db"


def checkpoint_path(option: Any, problem: Any) -> Path | None:
    """Where the option `checkpoint` puts it."""
    return (problem.get_outputs_dir() / FILE_NAME if option is True else Path(option)) if option else None


class Checkpoint:
    """Appends to `path`. If the disk refuses, it warns once and the run goes on without it."""

    REMEDY = "Move it away or give another checkpoint= path to start afresh."

    def __init__(self, path: Path, identity: Identity, state_layout: str) -> None:
        """The model's states are kept only with a `state_layout`, and read back only into the same one."""
        self.path, self._identity, self._layout = path, identity, state_layout
        self.subject = f"the checkpoint {str(path)!r}"
        self._connection: sqlite3.Connection | None = None
        self._logged = FailureLog()  # the failures that the file holds
        self.broken = False
        self._is_outdated = False  # the file that was read is in an earlier format
        self.starts: list[Array] = []  # those that the file holds

    def read(self, in_format_1: Identity) -> tuple[SavedSearch, FailureLog] | None:
        """What the file holds, if there is one. A damaged or foreign one is an error, and stays as it is."""
        if not self.path.exists():
            return None
        try:
            with closing(sqlite3.connect(self.path)) as connection:
                version = _version(connection, self.path)
                rows = list(_rows(connection)) if version <= FORMAT else []
            saved = SavedSearch(
                [
                    _decode_finding(data, numbers, self._layout)
                    for kind, data, numbers in rows
                    if kind == "finding"
                ],
                [_decode_verdict(data, numbers) for kind, data, numbers in rows if kind == "verdict"],
            )
            for kind, data, numbers in rows:
                if kind == "failures":
                    self._logged.extend(_decode_failures(data, numbers))
                elif kind == "starts":
                    self.starts.extend(numbers.reshape(data["count"], -1))
        except (sqlite3.Error, ValueError, TypeError, KeyError) as error:
            raise ValueError(
                f"PPParetoDriver: {self.subject} is damaged or is no checkpoint ({error}). {self.REMEDY}"
            ) from None
        if version > FORMAT:
            raise ValueError(
                f"PPParetoDriver: {self.subject} has format {version}, from a newer release; this one "
                f"reads up to {FORMAT}. Upgrade openmdao_pp to resume it."
            )
        self._is_outdated = version < FORMAT
        require_same(
            rows[0][1], in_format_1 if self._is_outdated else self._identity, self.subject, self.REMEDY
        )
        changed = [key for key, mark in in_format_1.items() if mark != self._identity[key]]
        if self._is_outdated and not all(key.startswith("parameter ") for key in changed):
            # They were found without some bounds, so they are checked like those of other preferences.
            saved = SavedSearch([replace(finding, formulation="fewer bounds") for finding in saved.findings])
        return saved, replace(self._logged)

    def open(self, fresh: bool, saved: SavedSearch) -> None:
        """Start appending. A `fresh` file begins with `saved`, and any earlier one is kept beside it."""
        try:
            if fresh or self._is_outdated:
                self._logged, self.starts = FailureLog(), []
                self._create(saved)
            self._connect(self.path)
        except (sqlite3.Error, OSError) as error:
            self._give_up(error)

    def _connect(self, path: Path) -> sqlite3.Connection:
        self._connection = sqlite3.connect(path)
        return self._connection

    def _create(self, saved: SavedSearch) -> None:
        """The file is built under another name, so that a kill cannot leave half of one."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(f"{self.path}.new")
        for stale in (draft, Path(f"{draft}-journal")):
            stale.unlink(missing_ok=True)
        with closing(self._connect(draft)) as connection, connection:
            connection.executescript(
                f"PRAGMA application_id={APPLICATION_ID}; PRAGMA user_version={FORMAT};"
                "CREATE TABLE entries(id INTEGER PRIMARY KEY, kind TEXT, data TEXT, numbers BLOB, crc INT)"
            )
            self._insert("identity", self._identity, np.zeros(0))
            items: list[SavedOutcome | GapVerdict] = [*saved.findings, *saved.verdicts]
            for item in items:
                self._insert(*self._encode(item))
        if self.path.exists():
            kept = next(name for k in count(1) if not (name := Path(f"{self.path}.{k}")).exists())
            if (journal := Path(f"{self.path}-journal")).exists():
                journal.rename(f"{kept}-journal")
            self.path.rename(kept)
        Path(f"{self.path}-journal").unlink(missing_ok=True)
        draft.rename(self.path)

    def log(self, failures: FailureLog) -> None:
        """Add those of `failures` that are new, so that a later run can say why its front has a gap."""
        if count := failures.count - self._logged.count:
            self.append(new := FailureLog(count, failures.first[len(self._logged.first) :]))
            self._logged.extend(new)

    def keep_starts(self, starts: Sequence[Array]) -> None:
        """The file that they came from may be erased by the time that the run is resumed."""
        if new := starts[len(self.starts) :]:
            self._write(lambda: self._insert("starts", {"count": len(new)}, np.ravel(new)))

    def append(self, item: SavedOutcome | GapVerdict | FailureLog) -> None:
        self._write(lambda: self._insert(*self._encode(item)))

    def _write(self, action: Callable[[], None]) -> None:
        if self._connection:
            try:
                with self._connection:
                    action()
            except (sqlite3.Error, OSError) as error:
                self._give_up(error)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _give_up(self, error: Exception) -> None:
        self.close()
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
            "INSERT INTO entries VALUES(NULL, ?, ?, ?, ?)", (kind, text, blob, _crc(kind, text, blob))
        )

    def _encode(self, item: SavedOutcome | GapVerdict | FailureLog) -> tuple[str, dict[str, Any], Array]:
        if isinstance(item, FailureLog):
            reasons, designs = [reason for _, reason in item.first], [design for design, _ in item.first]
            return "failures", {"count": item.count, "reasons": reasons}, np.ravel(designs)
        if isinstance(item, GapVerdict):
            return (
                "verdict",
                {"formulation": item.formulation, "is_gap": item.is_gap},
                np.append(item.left, item.right),
            )
        parts, room = [item.multipliers], JACOBIAN_BYTES

        def pack(evaluation: Evaluation | None, jacobian: bool, state: bool = False) -> list[int] | None:
            if evaluation is None:
                return None
            saved = evaluation.state if state and self._layout else None
            slopes: Matrix = evaluation.jacobian if jacobian else None
            arrays = [
                evaluation.x,
                evaluation.values,
                slopes.data if sparse.issparse(slopes) else slopes,
                saved.vectors if saved and saved.vectors.nbytes <= LARGEST_STATE else None,
                *((slopes.indices, slopes.indptr) if sparse.issparse(slopes) else ()),
            ]
            parts.extend(array.ravel() for array in arrays if array is not None)
            return [0 if array is None else array.size for array in arrays]

        own = (
            item.witness is not None
            and item.evaluation is not None
            and item.witness.key == item.evaluation.key
        )
        data = {
            "formulation": item.formulation,
            "label": item.label,
            "status": item.status,
            "accuracy": item.accuracy,
            "multipliers": item.multipliers.size,
            "own_witness": own,
            "layout": self._layout,
            "evaluation": pack(item.evaluation, True, item.witness is not None),
            "witness": None if own else pack(item.witness, True),
        }
        seen = []
        for evaluation in item.seen[::-1]:
            room -= 0 if evaluation.jacobian is None else bytes_of(evaluation.jacobian)
            seen.append(pack(evaluation, room >= 0))
        return "finding", {**data, "seen": seen}, np.concatenate(parts)


def _crc(kind: str, text: str, blob: bytes) -> int:
    return zlib.crc32(blob, zlib.crc32((kind + text).encode()))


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
        if number != position or crc != _crc(kind, text, blob):
            raise ValueError(f"entry {position} fails its checksum")
        yield kind, json.loads(text), np.frombuffer(blob, "<f8").astype(float)
    if not position:
        raise ValueError("it has no entries")


def _decode_failures(data: dict[str, Any], numbers: Array) -> FailureLog:
    designs = np.split(numbers, len(data["reasons"]) or 1)
    return FailureLog(data["count"], list(zip(designs, data["reasons"])))


def _decode_verdict(data: dict[str, Any], numbers: Array) -> GapVerdict:
    left, right = numbers.reshape(2, -1)
    return GapVerdict(data["formulation"], left, right, data["is_gap"])


def _decode_finding(data: dict[str, Any], numbers: Array, layout: str) -> SavedOutcome:
    position = 0

    def take(size: int) -> Array:
        nonlocal position
        position += size
        return numbers[position - size : position]

    def unpack(sizes: list[int]) -> Evaluation:
        x, values, entries, state, *pattern = map(take, sizes)
        if pattern:
            columns, starts = (part.astype(np.int32) for part in pattern)
            jacobian = sparse.csr_array((entries, columns, starts), (values.size, x.size))
            jacobian.check_format()  # SciPy would otherwise follow a wrong index out of its array
        else:
            jacobian = entries.reshape(values.size, x.size) if entries.size else None
        is_usable = state.size and data["layout"] == layout
        return Evaluation(x, values, jacobian, State(state) if is_usable else None)

    multipliers = take(data["multipliers"])
    evaluation, witness = (unpack(data[key]) if data[key] else None for key in ("evaluation", "witness"))
    return SavedOutcome(
        data["formulation"],
        data["label"],
        data["status"],
        evaluation,
        evaluation if data["own_witness"] else witness,
        multipliers,
        data["accuracy"],
        [unpack(sizes) for sizes in data["seen"]][::-1],
    )
