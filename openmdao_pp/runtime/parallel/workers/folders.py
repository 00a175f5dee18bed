"""A working folder for each worker, if the model writes files in its own."""

import os
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from openmdao_pp.runtime.storage.recording import case_files

FOLDER_NAME = "pp_workers"
MOST_ENTRIES = 20_000  # that are watched, the shallowest first
COPIED_BYTES = 1e6  # a smaller file beside one that was written is copied, as a later analysis may write it
LEVELS_ABOVE = 2  # how far a path may climb by ".."
MOST_NEIGHBOURS = 2_000  # a folder above with more entries than this is left out
Stamp = tuple[int, int]


class Folders:
    """A worker's folder has copies of what the model writes, and links to all else."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._home = problem, Path.cwd()
        self._outputs = Path(problem.get_outputs_dir()).resolve()
        self._written: set[Path] = set()  # files, and the folders that lead to them
        self._made: dict[int, Path] = {}
        self._lent: dict[Path, Stamp | None] = {}  # links, folders and copies, in the order of their making

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note what the model writes meanwhile."""
        before = self._survey()
        yield
        for path, stamp in self._survey().items():
            if before.get(path) != stamp:
                self._written.update([path, *path.parents])

    def _survey(self) -> dict[Path, Stamp]:
        ignored, printed = {self._outputs, *case_files(self._problem)}, _output_files()
        stamps, folders = {self._home: _stamp(self._home.stat())}, deque([self._home])
        while folders and len(stamps) < MOST_ENTRIES:
            for entry in _entries(folders.popleft()):
                with suppress(OSError):
                    path, status = Path(entry.path), entry.stat()
                    if path in ignored or entry.name in (".git", "__pycache__") or _inode(status) in printed:
                        continue
                    stamps[path] = _stamp(status)
                    if entry.is_dir():
                        folders.append(path)
        return stamps

    def of(self, worker: int) -> Path:
        if self._written and worker not in self._made:
            top = self._home
            for above in list(self._home.parents)[:LEVELS_ABOVE]:
                if not 0 < len(_entries(above)) <= MOST_NEIGHBOURS:
                    break
                top = above
            root = self._problem.get_outputs_dir(mkdir=True).resolve() / FOLDER_NAME / str(worker)
            shutil.rmtree(root, ignore_errors=True)
            root.parent.mkdir(exist_ok=True)
            self._lent.setdefault(root.parent)
            self._mirror(top, root)
            self._made[worker] = root / self._home.relative_to(top)
        return self._made.get(worker, self._home)

    def _mirror(self, source: Path, target: Path) -> None:
        target.mkdir()
        self._lent[target] = None
        is_watched = source.is_relative_to(self._home)
        for entry in _entries(source):
            path, twin = Path(entry.path), target / entry.name
            if entry.is_dir() and path in self._written:
                self._mirror(path, twin)
                continue
            is_small = is_watched and entry.is_file() and entry.stat().st_size < COPIED_BYTES
            if entry.is_file() and (path in self._written or (is_small and os.access(path, os.R_OK))):
                shutil.copy2(path, twin)
            else:
                twin.symlink_to(path)
            self._lent[twin] = _stamp(twin.lstat())

    def tidy(self) -> None:
        """Leave only what the workers wrote."""
        for path, stamp in reversed(self._lent.items()):
            with suppress(OSError):
                if stamp is None:
                    path.rmdir()
                elif stamp == _stamp(path.lstat()):
                    path.unlink()
        self._made, self._lent = {}, {}


def check_external_files(model: Any, workers: int) -> None:
    """A file with an absolute path would be one file for all workers, and mix up their results."""
    for system in model.system_iter():
        names = [getattr(system, stream, None) for stream in ("stdin", "stdout")]
        if "external_output_files" in system.options:
            names += system.options["external_output_files"]
            for name in names:
                if isinstance(name, (str, os.PathLike)) and os.path.isabs(name) and name != os.devnull:
                    raise ValueError(
                        f"PPParetoDriver: with num_workers={workers}, all workers would share the file "
                        f"{str(name)!r} of {system.pathname!r}. Give it a path relative to the working "
                        "folder, of which each worker has its own."
                    )


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        return list(os.scandir(folder))
    except OSError:
        return []


def _stamp(status: os.stat_result) -> Stamp:
    return status.st_mtime_ns, status.st_size


def _inode(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _output_files() -> set[tuple[int, int]]:
    """Where standard output and error go, which the workers may share."""
    found = set()
    for descriptor in (1, 2):
        with suppress(OSError):
            found.add(_inode(os.fstat(descriptor)))
    return found
