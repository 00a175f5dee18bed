"""Finding the files, outside their own folders, that several copies of the model write."""

import json
from collections import defaultdict
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

from openmdao_pp.runtime.parallel.folders import entries, stamp

LOCKS, CACHES = (".lock", ".lck"), {"__pycache__", ".cache"}


class Ledger:
    """Each copy notes a path before it uses it, so whichever is disturbed finds the other's note in time.

    A file is shared if it is written, and if several copies use it at several designs. One that is named
    after its process or its design is therefore not.
    """

    def __init__(self, folder: Path, owner: int, ignored: Container[Path]) -> None:
        self._folder, self._owner, self._ignored = folder, str(owner), ignored
        self._noted: dict[Path, set[str]] = defaultdict(set)
        self._users: dict[str, set[tuple[str, str]]] = defaultdict(set)  # owners and designs, by path
        self._offsets: dict[str, int] = {}  # how far each owner's notes have been read
        self._written: set[str] = set()
        self._suspects: set[str] = set()  # written, and used by several
        self._handed_over: dict[Path, object] = {}  # to programs, each with its state beforehand

    def will_write(self, path: Path, design: str) -> None:
        if self._note(path, design):
            self._mark(str(path))

    def will_hand_over(self, path: Path, design: str) -> None:
        """A program gets this file or runs in this folder. Only its state tells whether it writes there."""
        if self._note(path, design):
            self._handed_over.setdefault(path, self._state(path))

    def _note(self, path: Path, design: str) -> bool:
        if path in self._ignored or path.suffix in LOCKS or CACHES & set(path.parts):
            return False
        if len(designs := self._noted[path]) < 2 and design not in designs:
            designs.add(design)
            self._folder.mkdir(parents=True, exist_ok=True)
            with open(self._folder / self._owner, "a", encoding="ascii") as notes:
                notes.write(json.dumps([str(path), design]) + "\n")
        return True

    def _state(self, path: Path) -> object:
        files = (Path(entry.path) for entry in entries(path) if entry.is_file())
        return {f: stamp(f) for f in files if f not in self._ignored} if path.is_dir() else stamp(path)

    def shared(self) -> Path | None:
        for path, state in self._handed_over.items():
            if self._state(path) != state:
                self._mark(str(path))
        self._handed_over.clear()
        if self._written:
            self._read_notes()
        return next((path for path in map(Path, sorted(self._suspects)) if _may_hold_data(path)), None)

    def _mark(self, name: str) -> None:
        self._written.add(name)
        self._judge(name)

    def _judge(self, name: str) -> None:
        uses = self._users[name]
        if name in self._written and uses and all(len(set(column)) > 1 for column in zip(*uses)):
            self._suspects.add(name)

    def _read_notes(self) -> None:
        for entry in entries(self._folder):
            with suppress(OSError), open(entry.path, "rb") as notes:
                notes.seek(offset := self._offsets.get(entry.name, 0))
                *lines, _unfinished = notes.read().split(b"\n")
                self._offsets[entry.name] = offset + sum(len(line) + 1 for line in lines)
                for name, design in map(json.loads, lines):
                    self._users[name].add((entry.name, design))
                    self._judge(name)


def _may_hold_data(path: Path) -> bool:
    """Not a device, nor an empty file that serves as a flag."""
    state = stamp(path)
    return state is None or path.is_dir() or (path.is_file() and state[1] > 0)
