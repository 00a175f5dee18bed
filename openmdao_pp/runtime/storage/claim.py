"""A run's sole right to write a checkpoint, which ends with its process however that ends."""

import sqlite3
from contextlib import suppress
from pathlib import Path


def is_locked(error: BaseException) -> bool:
    """Whether SQLite failed only because another connection holds the file."""
    return isinstance(error, sqlite3.OperationalError) and "is locked" in str(error)


class Claim:
    """A transaction on an empty file beside the checkpoint, which leaves that one free for readers.

    SQLite's locks hold between threads too, work on every platform, and do not pass to a forked process.
    """

    def __init__(self, checkpoint: Path) -> None:
        self._checkpoint, self._path = checkpoint, Path(f"{checkpoint.resolve()}.lock")
        self._connection: sqlite3.Connection | None = None

    def take(self) -> None:
        """Raises if a run has it. Where no file can be made there is none, and the checkpoint will warn."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            while not self._try():
                self._let_go()
        except (sqlite3.Error, OSError) as error:
            self._let_go()
            if is_locked(error):
                raise RuntimeError(
                    f"PPParetoDriver: the checkpoint {str(self._checkpoint)!r} is in use by a run that is "
                    "still going. Wait for that run or stop it, or give this one another checkpoint= path "
                    "and case file. read_front can read it meanwhile."
                ) from None

    def _try(self) -> bool:
        """False if its last owner removed the file meanwhile, so that the lock would bar no one."""
        self._connection = connection = sqlite3.connect(self._path, timeout=0.2)
        with suppress(FileNotFoundError):
            opened = self._path.stat().st_ino
            connection.executescript("PRAGMA journal_mode=OFF; BEGIN EXCLUSIVE")
            return self._path.stat().st_ino == opened
        return False

    def release(self) -> None:
        if self._connection:
            with suppress(OSError):
                self._path.unlink()
        self._let_go()

    def check(self) -> None:
        """Raises if a run has it, and does not keep it."""
        if self._path.exists():
            self.take()
            self.release()

    def _let_go(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
