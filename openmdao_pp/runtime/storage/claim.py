"""A run's sole right to write a checkpoint, which ends with its process however that ends."""

import os
import sqlite3
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_held: set[BinaryIO] = set()  # the lock files that this process has open


def _close_all() -> None:
    while _held:
        _held.pop().close()


if sys.platform == "win32":
    import msvcrt

    def _lock(file: BinaryIO) -> None:
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError from None

else:
    import fcntl

    def _lock(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    os.register_at_fork(after_in_child=_close_all)  # or a child would keep the lock of a killed run


def is_locked(error: BaseException) -> bool:
    """Whether SQLite failed only because another connection holds the file."""
    return isinstance(error, sqlite3.OperationalError) and "is locked" in str(error)


class Claim:
    """A lock on an empty file beside the checkpoint, which leaves that one free for readers.

    It belongs to the open file, and so holds between threads too. A POSIX lock, as SQLite takes, belongs to
    the process, which loses it by merely reading or copying the file.
    """

    def __init__(self, checkpoint: Path) -> None:
        self._checkpoint, self._path = checkpoint, Path(f"{checkpoint.resolve()}.lock")
        self._file: BinaryIO | None = None

    def take(self) -> None:
        """Raises if a run has it. Where no file can be made there is none, and the checkpoint will warn."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            while not self._try():
                self._let_go()
        except OSError as error:
            self._let_go()
            if isinstance(error, BlockingIOError):
                raise RuntimeError(
                    f"PPParetoDriver: the checkpoint {str(self._checkpoint)!r} is in use by a run that is "
                    "still going. Wait for that run or stop it, or give this one another checkpoint= path "
                    "and case file. read_front can read it meanwhile."
                ) from None

    def _try(self) -> bool:
        """False if its last owner removed the file meanwhile, so that the lock would bar no one."""
        self._file = file = self._path.open("ab", buffering=0)
        _held.add(file)
        _lock(file)
        with suppress(FileNotFoundError):
            return os.path.samestat(self._path.stat(), os.fstat(file.fileno()))
        return False

    def release(self) -> None:
        if self._file in _held:
            with suppress(OSError):
                self._path.unlink()
        self._let_go()

    def check(self) -> None:
        """Raises if a run has it, and does not keep it."""
        if self._path.exists():
            self.take()
            self.release()

    def _let_go(self) -> None:
        if self._file:
            _held.discard(self._file)
            self._file.close()
        self._file = None
