"""A tree of folders that stands in for the user's, for one copy of the model."""

import os
import shutil
from collections import deque
from collections.abc import Container, Iterator
from contextlib import suppress
from pathlib import Path

FOLDER_NAME = "pp_workers"
LEVELS_ABOVE = 2  # how far a path may climb by ".."
MOST_NEIGHBOURS = 2_000  # a folder above with more entries than this is left out
MOST_SURVEYED = 10_000  # entries around each starting place, the shallowest first
NEAR = 2_000, 100e6  # entries and bytes that are copied from the working folder, and from the outputs folder
FAR = 500  # entries below each level above whose folders are made, so that a new file there is a copy's own
SMALL_BYTES = 1e6  # a smaller file nearby is copied whenever its folder is
PRIVATE = 0o700  # for every folder, since the way to an original may be all that keeps others from it
MOST_LINKS = 40  # that one path may lead through, as for the kernel
Stamp = tuple[int, int]


class Plan:
    """What is copied ahead: whatever was written `since`, and as much else as is cheap, the nearest first.

    That is for the files nearby, in the working and outputs folders. Elsewhere only folders are made.
    """

    def __init__(self, home: Path, outputs: Path, since: float, shared: Container[Path]) -> None:
        """`shared` are the run's own files, such as its case files."""
        self.top, self.shared, self._since = home, shared, since
        self._near, levels = (outputs, home), []
        for above in list(home.parents)[:LEVELS_ABOVE]:
            if not 0 < len(entries(above)) <= MOST_NEIGHBOURS:
                break
            levels.append(above)
            self.top = above
        self.copied: set[Path] = {home, outputs, *home.parents, *outputs.parents}
        self._seen: set[Path] = set()
        for place in self._near:
            self._survey(place, *NEAR)
        for place in levels:
            self._survey(place, FAR, 0)

    def _survey(self, place: Path, room: int, room_bytes: float) -> None:
        files: list[tuple[int, Path]] = []
        for folder, found in self._walk(place):
            is_recent = any(status.st_mtime >= self._since for _, status in found)
            is_cheap = folder.parent in self.copied and len(found) <= max(room, 0) and not _is_hidden(folder)
            if is_recent or is_cheap or folder in self.copied:
                self.copied.update([folder, *folder.parents])
                near = [(path, status) for path, status in found if self.is_near(path)]
                self.copied.update(path for path, status in near if status.st_mtime >= self._since)
                files += [
                    (status.st_size, path)
                    for path, status in near
                    if not (path in self.copied or _is_hidden(path))
                ]
                room -= len(found) + 1
        for size, path in sorted(files):
            if (room_bytes := room_bytes - size) >= 0:
                self.copied.add(path)

    def _walk(self, place: Path) -> Iterator[tuple[Path, list[tuple[Path, os.stat_result]]]]:
        """Each folder with its files. Those of tools and of the system are passed over."""
        queue, count = deque([place]), 0
        while queue and count < MOST_SURVEYED:
            folder, found = queue.popleft(), []
            if (real := folder.resolve()) in self._seen:
                continue
            self._seen.add(real)
            listed = entries(folder)
            count += len(listed)
            if folder != place and any(entry.name in ("pyvenv.cfg", "conda-meta") for entry in listed):
                continue
            for entry in listed:
                path = Path(entry.path)
                with suppress(OSError):
                    if entry.is_file() and path not in self.shared:
                        found.append((path, entry.stat()))
                    elif entry.is_dir() and not _is_foreign(path) and not self.is_alias(path):
                        queue.append(path)
            yield folder, found

    def is_near(self, path: Path) -> bool:
        """Whether it lies in the working or outputs folder, and is not just linked from there."""
        return any(map(Path(os.path.realpath(path)).is_relative_to, self._near))

    def is_alias(self, path: Path) -> bool:
        """Whether this is a link to something that has a stand-in of its own."""
        return path.is_symlink() and Path(os.path.realpath(path)).is_relative_to(self.top)


class Mirror:
    """It has copies of what the plan names, and links to all else. A link becomes a copy to be written."""

    def __init__(self, plan: Plan, place: Path, outputs: Path) -> None:
        self._plan = plan
        self._trees = {plan.top: place}  # each source, and its stand-in
        self._elsewhere = place.with_name(f"{place.name}_outputs")
        if not outputs.is_relative_to(plan.top):
            self._trees[outputs] = self.twin(outputs)
        self._roots = place, self._elsewhere
        self._copies: dict[Path, Stamp | None] = {}
        self._lent: dict[Path, tuple[Path, Stamp | None]] = {}  # by link: its file, and that file's state
        self._has_run_program = False
        # Copies of files that someone changed while they were lent. If it was the model, it will do so again.
        self._suspects: dict[Path, Path] = {}

    def build(self) -> None:
        for source, target in self._trees.items():
            self._fill(source, target)

    def holds(self, path: Path) -> bool:
        return any(path.is_relative_to(root) for root in self._roots)

    def twin(self, path: Path) -> Path:
        """What stands in for a resolved path."""
        top = self._plan.top
        if path.is_relative_to(top):
            return self._trees[top] / path.relative_to(top)
        return self._elsewhere / path.relative_to(path.anchor)

    def _source(self, twin: Path) -> Path | None:
        pairs = self._trees.items()
        return next((old / twin.relative_to(new) for old, new in pairs if twin.is_relative_to(new)), None)

    def _fill(self, source: Path, target: Path) -> None:
        target.mkdir(PRIVATE, parents=True, exist_ok=True)
        for entry in entries(source):
            path, twin = Path(entry.path), target / entry.name
            if entry.name == FOLDER_NAME:
                continue
            if self._plan.is_alias(path):
                twin.symlink_to(self.twin(Path(os.path.realpath(path))))
                self._copies[twin] = None
            elif entry.is_dir() and path in self._plan.copied:
                self._fill(path, twin)
            elif not (self._is_copied(path) and self._copy(path, twin)):
                self._lend(path, twin)

    def _lend(self, path: Path, twin: Path) -> None:
        twin.symlink_to(path)
        if os.path.isfile(path) and path not in self._plan.shared:
            self._lent[twin] = path, stamp(path)
            _mark_unused(twin)

    def _is_copied(self, path: Path) -> bool:
        if path in self._plan.shared or not (os.path.isfile(path) and self._plan.is_near(path)):
            return False
        return path in self._plan.copied or (
            not _is_hidden(path) and (stamp(path) or (0, 0))[1] < SMALL_BYTES
        )

    def _copy(self, path: Path, twin: Path) -> bool:
        try:
            shutil.copy2(path, twin)
        except (PermissionError, FileNotFoundError):
            twin.unlink(missing_ok=True)
            return False
        self._copies[twin] = stamp(twin)
        return True

    def is_lent(self, twin: Path) -> bool:
        return twin.is_symlink() and twin.readlink() == self._source(twin)

    def make_own(self, path: Path, links: int = 0) -> Path:
        """Turn the lent links along an absolute path into copies. Returns where it then leads."""
        reached = Path(path.anchor)
        for part in path.parts[1:]:
            reached = reached.parent if part == ".." else reached / part
            if self.is_lent(reached):
                self._take_over(reached)
            if reached.is_symlink() and links < MOST_LINKS:
                reached = self.make_own(reached.parent / reached.readlink(), links + 1)
        return reached

    def _take_over(self, twin: Path) -> None:
        source = twin.readlink()
        if source in self._plan.shared or not (source.is_dir() or source.is_file()):
            return
        twin.unlink()
        if source.is_dir():
            self._fill(source, twin)
        elif not self._copy(source, twin):
            self._lend(source, twin)

    def expect_program(self, since_ns: int) -> None:
        """Before the first, copy the lent files written since, as by the first analysis's programs."""
        if self._has_run_program:
            return
        self._has_run_program = True
        for twin, (source, _) in list(self._lent.items()):
            if (stamp(source) or (0, 0))[0] >= since_ns and self.is_lent(twin):
                self._take_over(twin)
            if not twin.is_symlink():
                del self._lent[twin]

    def disturbed(self) -> Path | None:
        """A lent file that has changed, and that this copy may have used. Others are a neighbour's affair."""
        for twin, (source, before) in list(self._lent.items()):
            if (state := stamp(source)) != before:
                # A program may have written through a link before it was removed.
                was_used = _was_followed(twin) if twin.is_symlink() else self._has_run_program
                if was_used or (was_used is None and self._plan.is_near(source)):
                    return source
                if was_used is None and state and state[1] < SMALL_BYTES:
                    self._take_over(twin)
                    self._suspects[twin] = source
            self._lent[twin] = source, state
            if not twin.is_symlink():
                del self._lent[twin]
        written = (source for twin, source in self._suspects.items() if stamp(twin) != self._copies.get(twin))
        return next(written, None)

    def tidy(self) -> None:
        """Leave only what the model wrote."""
        for root in self._roots:
            for folder, folders, files in os.walk(root, topdown=False):
                for path in (Path(folder, name) for name in (*folders, *files)):
                    with suppress(OSError):
                        if self._is_borrowed(path):
                            path.unlink()
                with suppress(OSError):
                    os.rmdir(folder)

    def _is_borrowed(self, path: Path) -> bool:
        source = self._source(path)
        if path.is_symlink():
            return self.is_lent(path) or (path in self._copies and self._copies[path] is None)
        return path.is_file() and stamp(path) == self._copies.get(path, source and stamp(source))


def entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        return list(os.scandir(folder))
    except OSError:
        return []


def stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def _mark_unused(link: Path) -> None:
    """Following a link sets its time of access, which is the only trace that a program leaves."""
    with suppress(OSError, NotImplementedError):  # it then counts as used
        os.utime(link, (0, 0), follow_symlinks=False)


def _was_followed(link: Path) -> bool | None:
    """None where following a link does not wipe the mark, as under `noatime` and on NFS."""
    if link.lstat().st_atime:
        return True
    link.exists()
    if not link.lstat().st_atime:
        return None
    _mark_unused(link)
    return False


def _is_hidden(path: Path) -> bool:
    """Such a file may be a key, so it is copied only if it is written."""
    return path.name.startswith(".")


def _is_foreign(folder: Path) -> bool:
    is_system = folder in (Path("/proc"), Path("/sys"), Path("/dev"), Path("/etc"))
    return is_system or folder.name in (FOLDER_NAME, "__pycache__", ".git", ".cache", ".ssh", ".gnupg")
