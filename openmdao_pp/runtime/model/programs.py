"""Ending the programs that an analysis or a worker started, wherever they have gone. Linux lists them."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

VARIABLE = "OPENMDAO_PP_STARTED_BY"
PATIENCE_SECONDS = 1.0  # for a program to hand back its licence, or to end its own ranks


def add_mark(mark: str) -> None:
    """Programs inherit the mark, and keep it in a session of their own, and once their parent is gone."""
    os.environ[VARIABLE] = os.environ.get(VARIABLE, "") + mark


class Programs:
    """Those that this thread starts from now on."""

    def __init__(self) -> None:
        self._mark, self._thread = f"<{os.urandom(8).hex()}>", threading.get_native_id()
        self._earlier = self._children()

    @contextmanager
    def marking(self) -> Iterator[None]:
        before = os.environ.get(VARIABLE)
        add_mark(self._mark)
        try:
            yield
        finally:
            if before is None:
                os.environ.pop(VARIABLE, None)
            else:
                os.environ[VARIABLE] = before

    def _children(self) -> set[int]:
        return set(map(int, _read(f"/proc/self/task/{self._thread}/children").split()))

    def end(self) -> None:
        end(self._mark, self._children() - self._earlier)


def descendants(roots: Iterable[int] = (), group: int | None = None) -> set[int]:
    """The living processes among `roots` or in a process `group`, and all below them."""
    table = _table()
    found = {pid for pid, (_, own) in table.items() if own == group} | (set(roots) & table.keys())
    while more := {pid for pid, (parent, _) in table.items() if parent in found} - found:
        found |= more
    return found - {os.getpid()}


def end(mark: str, known: Iterable[int] = ()) -> None:
    """Ask the marked processes, the `known` and all below them to end, and kill those that do not."""
    alive, asked, began = set(known), set[int](), time.monotonic()
    while alive := descendants(alive | _marked(mark)):
        waited = time.monotonic() - began
        if waited > 5 * PATIENCE_SECONDS:  # it is another user's, or stuck in the kernel
            return
        for pid in alive if waited > PATIENCE_SECONDS else alive - asked:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL if waited > PATIENCE_SECONDS else signal.SIGTERM)
        asked |= alive
        time.sleep(0.02)


def _marked(mark: str) -> set[int]:
    return {pid for pid in _pids() if mark.encode() in _read(f"/proc/{pid}/environ")}


def _table() -> dict[int, tuple[int, int]]:
    """The parent and the group of each living process."""
    rows = {pid: _read(f"/proc/{pid}/stat").rpartition(b")")[2].split() for pid in _pids()}
    return {pid: (int(row[1]), int(row[2])) for pid, row in rows.items() if row and row[0] not in b"ZX"}


def _pids() -> list[int]:
    return [int(name) for name in os.listdir("/proc") if name.isdigit()] if Path("/proc").is_dir() else []


def _read(path: str) -> bytes:
    try:
        with open(path, "rb", buffering=0) as stream:
            return stream.read()
    except OSError:
        return b""
