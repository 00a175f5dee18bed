"""The files of a Problem's recorders: kept through a refusal, reopened, and left to a later owner."""

import shutil
import sqlite3
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.runtime.model import internals

Stamp = tuple[Path, int, int, int]


def stamp_of(path: Path) -> Stamp | None:
    """What changes when a file is written or replaced."""
    if not path.is_file():
        return None
    status = path.stat()
    return path.resolve(), status.st_ino, status.st_size, status.st_mtime_ns


class EarlierFiles:
    """An SqliteRecorder erases its file as it starts, which is before a job can know that it may go on."""

    def __init__(self) -> None:
        self._kept: dict[Any, tuple[Path, Path | None]] = {}  # by recorder: its path, and where the file is
        self._erasures: list[Callable[[], None]] = []

    def set_aside(self, problem: Any, owners: Callable[[Any], bool]) -> None:
        """Move the files of these owners' recorders that are about to start, each into a folder beside it."""
        for recorder, owner in recorders_in(problem):
            path = internals.file_to_erase(recorder, problem) if owners(owner) else None
            if not path or recorder in self._kept:
                continue
            aside = None
            if problem.comm.rank == 0 and path.is_file():
                folder = mkdtemp(prefix=f"{path.name}.earlier.", dir=path.parent)
                aside = path.rename(Path(folder, path.name))
                self._erasures.append(weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True))
            self._kept[recorder] = path, aside

    @contextmanager
    def put_back_if_refused(self) -> Iterator[None]:
        """The recorders then start anew with the Problem's next run."""
        try:
            yield
        except BaseException:
            for recorder, (path, aside) in self._kept.items():
                internals.restart(recorder, path)
                if aside:
                    aside.replace(path)
            self.erase()
            raise

    def erase(self) -> None:
        """The job goes on."""
        self._kept.clear()
        while self._erasures:
            self._erasures.pop()()


def start_model_recorders(problem: Any) -> None:
    """Those that were restarted. `final_setup` sees to them only the first time after `setup`."""
    for recorder, owner in recorders_in(problem):
        if owner not in (problem, problem.driver) and internals.case_file(recorder):
            recorder.startup(owner, problem.comm)


def leave_replaced_files(problem: Any) -> None:
    """A later Problem of the same name takes over the case files. These recorders then get new ones."""
    for recorder in dict(recorders_in(problem)) if problem.comm.size == 1 else ():
        if (path := internals.case_file(recorder)) and _has_lost_its_file(recorder):
            names = (path.with_stem(f"{path.stem}_{k}") if k > 1 else path for k in count(1))
            internals.restart(recorder, free := next(name for name in names if not name.exists()))
            issue_warning(
                f"PPParetoDriver: the case file {str(path)!r} was replaced or removed since this Problem "
                f"last wrote to it. It now records to {str(free)!r}.",
                category=DriverWarning,
            )


def _has_lost_its_file(recorder: Any) -> bool:
    """SQLite calls a file read-only once its name has gone to another."""
    if not recorder.connection:
        return False
    try:
        recorder.connection.executescript("BEGIN; CREATE TABLE pp_trial(x); ROLLBACK")
    except sqlite3.OperationalError as error:
        recorder.connection.rollback()
        return "readonly" in str(error)
    except sqlite3.ProgrammingError:  # it is closed
        pass
    return False


class ClosedRecorders:
    """The driver's recorders as `cleanup` left them, so that `refine` can add its run to their files."""

    def __init__(self, recorders: Sequence[Any]) -> None:
        self._recorders = recorders
        self._stamps = [_stamp(recorder) for recorder in recorders]

    def can_reopen(self) -> bool:
        """Not if a file was moved or written since, or the recorder is of another kind."""
        return all(self._stamps) and self._stamps == [_stamp(recorder) for recorder in self._recorders]

    def reopen(self, driver: Any) -> None:
        for recorder in self._recorders:
            internals.reopen(recorder)
            driver.add_recorder(recorder)


def recorders_in(problem: Any) -> list[tuple[Any, Any]]:
    """Every recorder in a Problem, with its owner."""
    systems = list(problem.model.system_iter(include_self=True))
    solvers = [
        solver for system in systems for solver in (system.nonlinear_solver, system.linear_solver) if solver
    ]
    searches = [solver.linesearch for solver in solvers if getattr(solver, "linesearch", None)]
    owners = (problem, problem.driver, *systems, *solvers, *searches)
    return [(recorder, owner) for owner in owners for recorder in internals.recorders_of(owner)]


def case_files(problem: Any) -> set[Path]:
    """The files of every recorder in a Problem."""
    paths = (internals.case_file(recorder) for recorder, _ in recorders_in(problem))
    return {path.resolve() for path in paths if path}


def _stamp(recorder: Any) -> Stamp | None:
    path = internals.case_file(recorder)
    return stamp_of(path) if path and recorder.connection else None
