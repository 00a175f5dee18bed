"""The one rule for the files of workers and of MPI's copies of the model: each has folders of its own."""

import hashlib
import itertools
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import openmdao.api as om
from openmdao.core.system import System
from openmdao.solvers.solver import Solver

from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.parallel.folders import FOLDER_NAME, PRIVATE, Mirror, Plan, Stamp, stamp
from openmdao_pp.runtime.parallel.ledger import Ledger

CLOCK_SLACK = 2.0  # seconds, by which a file's time may lag
WRITES = os.O_WRONLY | os.O_RDWR
ORDERLY = os.O_APPEND | os.O_EXCL  # ways in which processes can share a file
WORDS = re.compile(r""">>\s*\S+|([^\s"'<>=;|&()]+)""")  # of a command, but for a log that it appends to
EVENTS = {"open", "subprocess.Popen", "os.system", "os.rename", "os.mkdir", "os.remove", "os.rmdir"}
EVENTS |= {"os.chdir", "shutil.rmtree", "sqlite3.connect"}


class Workspaces:
    """Copy 0 has the user's folders, and each other one a mirror of them. What escapes is refused by name."""

    def __init__(self, problem: Any, evaluator: Evaluator, subject: str, own_files: set[Path]) -> None:
        """`subject` is the option that asked for several copies, and `own_files` are the driver's."""
        self._problem, self._evaluator, self._subject = problem, evaluator, subject
        self._home, self._outputs = Path.cwd(), Path(problem.get_outputs_dir()).resolve()
        self._own_files, self._began = own_files | _printed_to(), time.time() - CLOCK_SLACK
        self._run = Path()  # the folder of this run's mirrors
        self._plan: Plan | None = None
        self._mirrors: dict[int, Mirror] = {}
        self._mirror: Mirror | None = None  # this process's
        self._ledger: Ledger | None = None
        self._design = ""  # in hand
        self._inputs: dict[Path, Stamp | None] | None = None  # declared for all copies to read
        self._opened_ns = 0
        self._undo, self._hearing = ExitStack(), threading.local()

    def check_declared_files(self) -> None:
        """One that a program reads may have an absolute path, as long as it stays as it is."""
        for system, path, is_written in _absolute_files(self._problem.model):
            if is_written:
                raise self._refusal(path, f" of {system.pathname!r}")

    def new_run(self) -> Path:
        """A folder that no earlier run has used, so that nothing of theirs is lost or mistaken for new."""
        try:
            base = self._problem.get_outputs_dir(mkdir=True).resolve() / FOLDER_NAME
            base.mkdir(exist_ok=True)
            for number in itertools.count(1):
                with suppress(FileExistsError):
                    (run := base / f"run_{number}").mkdir(PRIVATE, parents=True)
                    return run
        except OSError:  # a model that writes nothing may run where nothing can be written
            pass
        return Path(tempfile.mkdtemp(prefix=FOLDER_NAME)).resolve()

    def open(self, run: Path) -> None:
        """Begin to watch this process's evaluations, as those of copy 0."""
        self._run, self._ledger = run, Ledger(run / "notes", 0, self._own_files)
        self._opened_ns = run.stat().st_mtime_ns  # by the clock that stamps the files
        self._undo.enter_context(internals.overriding(self._evaluator, "guard", self._guarding))
        _start_hearing()
        _listeners.append(self._hear)
        self._undo.callback(_listeners.remove, self._hear)

    def prepare(self, number: int, builds: bool = True) -> None:
        """Make a copy's folders. Of the processes of one copy, one `builds` them."""
        if number in self._mirrors:
            return
        with self._deaf():
            self._plan = self._plan or Plan(self._home, self._outputs, self._began, self._own_files)
            mirror = self._mirrors[number] = Mirror(self._plan, self._run / str(number), self._outputs)
            try:
                if builds:
                    mirror.build()
            except OSError as error:
                raise RuntimeError(
                    f"PPParetoDriver: with {self._subject}, each copy of the model needs folders of its own, "
                    f"which could not be made in {str(self._run)!r} ({error}). Make room there, or give the "
                    "Problem another work_dir."
                ) from None

    def enter(self, number: int) -> None:
        """Move this process into a copy's folders."""
        self._mirror = mirror = self._mirrors[number]
        self._ledger, self._design = Ledger(self._run / "notes", number, self._own_files), ""
        self._undo.callback(_move_to, self._home)
        _move_to(mirror.twin(self._home))
        for owner in (om.Problem, System, Solver):
            self._undo.enter_context(internals.wrapping(owner, "get_outputs_dir", self._outputs_folder))

    def _outputs_folder(
        self, method: Callable[..., Path], owner: Any, *parts: str, mkdir: bool = False
    ) -> Path:
        """This serves the Problems inside components too."""
        assert self._mirror
        folder = Path(method(owner)).resolve()
        folder = (folder if self._mirror.holds(folder) else self._mirror.twin(folder)).joinpath(*parts)
        with self._deaf():
            self._mirror.make_own(folder)
            if mkdir:
                folder.mkdir(parents=True, exist_ok=True)
        return folder

    def tidy(self) -> None:
        """Leave in the mirrors only what the model wrote. No process may be at work in them."""
        with self._deaf():
            while self._mirrors:
                self._mirrors.popitem()[1].tidy()

    def close(self) -> None:
        self._undo.close()
        self.tidy()
        if self._ledger:
            shutil.rmtree(self._run / "notes", ignore_errors=True)
            with suppress(OSError):
                self._run.rmdir()
                if self._run.parent.name == FOLDER_NAME:
                    self._run.parent.rmdir()

    @contextmanager
    def _guarding(self, design: bytes) -> Iterator[None]:
        """An evaluation that another copy may have disturbed gives no result, and no failure either."""
        if self._inputs is None:  # not earlier, since the part of the model that runs once may write them
            self._inputs = {path: stamp(path) for _, path, _ in _absolute_files(self._problem.model)}
        self._design = hashlib.sha256(design).hexdigest()[:16]
        try:
            yield
        except Exception:
            self._check()
            raise
        else:
            self._check()
        finally:
            self._design = ""

    def _check(self) -> None:
        assert self._ledger
        with self._deaf():
            changed = (path for path, state in (self._inputs or {}).items() if stamp(path) != state)
            path = next(changed, None) or (self._mirror and self._mirror.disturbed()) or self._ledger.shared()
        self._evaluator.live.lockstep.raise_together(self._refusal(path) if path else None)

    def _refusal(self, path: Path, owner: str = "") -> ValueError:
        kind = "folder" if path.is_dir() else "file"
        return ValueError(
            f"PPParetoDriver: with {self._subject}, all workers would share the {kind} {str(path)!r}{owner}, "
            "which is written as the model runs. Use a path relative to the working folder, or call "
            "get_outputs_dir() in each analysis: each worker has its own of both. A file that a program "
            "rewrites should not be there when the run starts, if it is very large or outside those folders."
        )

    @contextmanager
    def _deaf(self) -> Iterator[None]:
        """Meanwhile this thread's use of files is the driver's, and not the model's."""
        before, self._hearing.is_off = getattr(self._hearing, "is_off", False), True
        try:
            yield
        finally:
            self._hearing.is_off = before

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Python is about to change a file, or to start a program."""
        if getattr(self._hearing, "is_off", False) or not (self._mirror or self._design):
            return
        with self._deaf():
            if event == "open" and arguments[2] & WRITES:
                self._will_write(self._reach(arguments[0]), not arguments[2] & ORDERLY)
            elif event == "os.rename":
                self._reach(arguments[0], whole=False)
                self._will_write(self._reach(arguments[1], whole=False), True)
            elif event in ("os.mkdir", "os.remove", "os.rmdir"):
                self._reach(arguments[0], whole=False)
            elif event == "subprocess.Popen":
                self._will_run(arguments[1], arguments[2])
            elif event == "os.system":
                self._will_run(arguments[0], None)
            elif event != "open":
                self._reach(arguments[0])

    def _reach(self, name: Any, whole: bool = True) -> Path | None:
        """Where a path leads, once it has been made this copy's own as far as it can be."""
        if not isinstance(name, (str, bytes, os.PathLike)):
            return None
        path = Path(os.fsdecode(name)).absolute()
        folder, last = (path, "") if whole else (path.parent, path.name)
        return (self._mirror.make_own(folder) if self._mirror else Path(os.path.realpath(folder))) / last

    def _is_outside(self, path: Path) -> bool:
        return bool(self._design) and not (self._mirror and self._mirror.holds(path))

    def _will_write(self, path: Path | None, overwrites: bool) -> None:
        if path and overwrites and self._ledger and self._is_outside(path):
            self._ledger.will_write(path, self._design)

    def _will_run(self, command: Any, where: Any) -> None:
        """What a program writes cannot be heard, so its folder and the paths in its command are watched."""
        # Another rank of the same copy might be writing through a link as it is replaced.
        if self._mirror and self._design and self._evaluator.live.lockstep.comm.size == 1:
            self._mirror.expect_program(self._opened_ns)
        parts = [command] if isinstance(command, (str, bytes, os.PathLike)) else command
        texts = [os.fsdecode(part) for part in parts]
        words = {*texts, *(word for text in texts for word in WORDS.findall(text) if word)}
        folder = self._reach(where or ".")
        assert folder and self._ledger
        paths = [folder]
        for word in words:
            with suppress(OSError, ValueError):  # it is no path
                if os.path.isabs(word) and not os.path.isdir(word):
                    paths.append(Path(os.path.realpath(word)))
                elif "/" in word and not os.path.isabs(word):
                    self._reach(folder / word, whole=os.path.isdir(folder / word))
        for path in filter(self._is_outside, paths):
            self._ledger.will_hand_over(path, self._design)


_listeners: list[Callable[[str, tuple[Any, ...]], None]] = []


@cache
def _start_hearing() -> None:
    """An audit hook cannot be removed, so there is one for all runs."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in EVENTS:
            for listener in _listeners:
                listener(event, arguments)

    sys.addaudithook(hook)


def _move_to(folder: Path) -> None:
    os.chdir(folder)
    os.environ["PWD"] = str(folder)


def _absolute_files(model: Any) -> Iterator[tuple[Any, Path, bool]]:
    """Those that external codes declare, each with its component and whether the program writes it."""
    for system in model.system_iter():
        if "external_output_files" in system.options:
            read = [getattr(system, "stdin", None), *system.options["external_input_files"]]
            written = [getattr(system, "stdout", None), *system.options["external_output_files"]]
            for name in (*read, *written):
                if isinstance(name, (str, os.PathLike)) and os.path.isabs(name) and str(name) != os.devnull:
                    yield system, Path(name), name in written


def _printed_to() -> set[Path]:
    """Where standard output and error go, which all may share."""
    return {Path(os.path.realpath(f"/proc/self/fd/{descriptor}")) for descriptor in (1, 2)}
