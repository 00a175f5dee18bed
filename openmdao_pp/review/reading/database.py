"""A case file as an SQLite database: opened read-only, and read a row at a time."""

import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

Fields = dict[str, str]
"""The JSON text of each variable of a case, by absolute name. Parsing is most of the cost of reading."""


class Case(NamedTuple):
    """A row of a table of cases, without its values."""

    table: str
    id: int
    coordinate: str
    success: bool
    msg: str


@contextmanager
def connected(path: Path) -> Iterator[sqlite3.Connection]:
    """Each query locks the file only while it runs, so a recorder is never kept waiting for long."""
    with ExitStack() as stack:
        connection = stack.enter_context(closing(connect(path, "mode=ro")))
        try:
            has_table(connection, "metadata")
        except sqlite3.OperationalError as error:
            journal = Path(f"{path.resolve()}-journal")
            if is_locked(error) or not journal.exists():
                raise
            # A run was killed in mid-write. Rolling that back changes the file, so it is done on a copy.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            shutil.copyfile(journal, Path(folder, "cases-journal"))
            copy = shutil.copyfile(path, Path(folder, "cases"))
            connection = stack.enter_context(closing(connect(copy, "mode=rw")))
        yield connection


def connect(path: Path, mode: str) -> sqlite3.Connection:
    # Slashes are escaped too, or SQLite would refuse the server of a Windows share as a host.
    escaped = quote(os.fsencode(path.resolve()), safe="")
    return sqlite3.connect(f"file:{escaped}?{mode}", uri=True, check_same_thread=False)


def is_locked(error: BaseException) -> bool:
    return isinstance(error, sqlite3.OperationalError) and "locked" in str(error)


def has_table(connection: sqlite3.Connection, table: str) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE type='table' AND name=?"
    return bool(connection.execute(query, [table]).fetchall())


def cases_in(connection: sqlite3.Connection, table: str, name: str) -> list[Case]:
    rows = connection.execute(f"SELECT id, {name}, success, msg FROM {table} ORDER BY id")
    return [Case(table, *row) for row in rows]


def fields_of(connection: sqlite3.Connection, case: Case) -> Fields:
    query = f"SELECT inputs, outputs FROM {case.table} WHERE id=?"
    inputs, outputs = connection.execute(query, [case.id]).fetchall()[0]
    return {**_split(inputs), **_split(outputs)}


def _split(text: str) -> Fields:
    parts = text.split('": ')
    only_numbers = (
        text.rfind("{") == 0
        and text.endswith("}")
        and text.count('"') == 2 * (len(parts) - 1)
        and "\\" not in text
        and all(parts)
        and not any(part.startswith('"') for part in parts)
    )
    if not only_numbers:
        return {name: json.dumps(value) for name, value in (json.loads(text) or {}).items()}
    fields, name = {}, parts[0][2:]
    for part in parts[1:-1]:
        fields[name], _, following = part.rpartition(', "')
        name = following
    return {**fields, name: parts[-1][:-1]} if len(parts) > 1 else {}
