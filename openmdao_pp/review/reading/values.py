"""The recorded values of a front's cases: the declared and the small at once, the rest when asked for."""

import os
import sqlite3
import weakref
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from openmdao_pp.front_data import Deferred, Key
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.case_file import CaseFile, CaseFileError, parsed, stacked
from openmdao_pp.review.reading.database import Case, Fields, connect, connected, fields_of, is_locked

BATCH = 1_000_000  # numbers read together, so that many small variables do not each cost a pass


def columns_of(
    file: CaseFile, variables: Sequence[Variable], cases: Sequence[Case]
) -> dict[Key, Array | Deferred]:
    """Everything recorded in all of `cases`, by (role, name) and by promoted and absolute name."""
    first = file.fields(cases[0]) if cases else {}
    sources = {variable.source for variable in variables}
    widths = {
        name: text.count(",") + 1
        for name, text in first.items()
        if name not in sources and "shape" in file.metadata.get(name, ()) and text.strip("[]")
    }
    later = _batches(widths, len(cases))[1:]
    now, everywhere = first.keys() - {name for batch in later for name in batch}, set(first)
    rows, marks = [], []
    for case in cases:
        fields = file.fields(case)
        everywhere &= fields.keys()
        rows.append(parsed(fields, now))
        marks.append([_mark(fields, batch) for batch in later])

    declared = {variable.key: file.declared_values(variable, rows) for variable in variables}
    found: dict[Key, Array | Deferred] = {key: item for key, item in declared.items() if item is not None}
    whole: dict[str, Array | Deferred] = {
        name: stacked([row.pop(name) for row in rows]) for name in now & everywhere
    }
    if later:
        store = _Store(file, cases, later, marks, everywhere)
        for number, batch in enumerate(later):
            for name in everywhere.intersection(batch):
                whole[name] = Deferred((len(cases), widths[name]), partial(store.get, number, name))
    taken = {variable.name for variable in variables}
    for name, absolute in file.absolute_names().items():
        if absolute in whole and name not in taken:
            found[name] = whole[absolute]
    return found


def _batches(widths: dict[str, int], count: int) -> list[list[str]]:
    batches: list[list[str]] = [[]]
    total = 0
    for name in sorted(widths, key=widths.__getitem__):
        if total + widths[name] * count > BATCH:
            batches.append([])
            total = 0
        batches[-1].append(name)
        total += widths[name] * count
    return batches


def _mark(fields: Fields, names: Iterable[str]) -> int:
    mark = 0
    for name in names:
        mark = zlib.crc32(f"{fields.get(name)};".encode(), mark)
    return mark


class _Store:
    """Gives values only if their checksums are those of the first reading."""

    def __init__(
        self,
        file: CaseFile,
        cases: Sequence[Case],
        batches: list[list[str]],
        marks: list[list[int]],
        recorded: set[str],
    ) -> None:
        self._path, self._cases, self._batches, self._marks = file.path.resolve(), cases, batches, marks
        self._recorded = recorded
        self._values: dict[str, Array] = {}
        # An open file outlives its deletion by the next run's recorder. On Windows it would prevent that.
        self._held = connect(self._path, "immutable=1") if os.name == "posix" else None
        if self._held:
            weakref.finalize(self, self._held.close)

    def get(self, number: int, name: str) -> Array:
        if name not in self._values and self._held:
            with suppress(sqlite3.Error, ValueError, LookupError, TypeError):
                self._read(self._held, number)
        if name not in self._values:
            try:
                with connected(self._path) as connection:
                    self._read(connection, number)
            except (OSError, sqlite3.Error, ValueError, LookupError, TypeError) as error:
                trouble = (
                    "is locked by a program that is writing to it. Try again."
                    if is_locked(error)
                    else f"has been changed, damaged or deleted since its front was read, so {name!r} "
                    "cannot be read from it. Call read_front again."
                )
                raise CaseFileError(self._path, trouble) from error
        return self._values[name]

    def _read(self, connection: sqlite3.Connection, number: int) -> None:
        batch, values = self._batches[number], dict[str, Array]()
        names = self._recorded.intersection(batch)
        for row, (case, marks) in enumerate(zip(self._cases, self._marks)):
            fields = fields_of(connection, case)
            if _mark(fields, batch) != marks[number]:
                raise ValueError("another case is in its place")
            for name, value in parsed(fields, names).items():
                if not row:
                    values[name] = np.empty((len(self._cases), np.size(value)))
                values[name][row] = np.ravel(value)
        self._values.update(values)
