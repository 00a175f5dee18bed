"""One log for all the subproblems that pyOptSparse solves, each of which would erase the last one's."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from openmdao.utils.om_warnings import DriverWarning, issue_warning

# The settings that name an optimiser's files, with the names that pyOptSparseDriver forces on them.
FILES = {
    "IPOPT": {"output_file": "IPOPT.out"},
    "SNOPT": {"Print file": "SNOPT_print.out", "Summary file": "SNOPT_summary.out"},
    "PSQP": {"IFILE": "PSQP.out"},
    "CONMIN": {"IFILE": "CONMIN.out"},
    "NLPQLP": {"iFile": "NLPQLP.out"},
}
SILENCE = {
    "IPOPT": {"file_print_level": 0},
    "SNOPT": {"iPrint": 0, "iSumm": 0},
    "PSQP": {"IPRINT": 0},
    "CONMIN": {"IPRINT": 0},
    "NLPQLP": {"iPrint": 0},
}
SNOPT_LEVELS = ("Major print level", "Minor print level")
SOLUTIONS = "pyOptSparse.out"


class Log:
    """Files are only added to, a whole subproblem at a time, so processes and resumed runs can share them."""

    def __init__(self, options: Any, model: Any) -> None:
        name, wishes = options["optimizer"], options["opt_settings"]
        self._files, silence = FILES.get(name, {}), SILENCE.get(name, {})
        is_asked = options["output_dir"] is not None or any(
            wishes.get(setting) for setting in (*self._files, *silence, *SNOPT_LEVELS)
        )
        self._silence = {} if is_asked else silence
        self._title, self._results = options["title"], options["print_results"] or options["print_opt_prob"]
        self._paths: dict[str, Path] = {}  # where each file is kept, by its usual name
        self._count = 0
        if (is_asked or self._results) and model.comm.rank == 0:  # the others take the same steps
            folder = Path(options["output_dir"] or model.get_outputs_dir(mkdir=True)).absolute()
            named = {
                usual: wishes.get(setting) or usual for setting, usual in self._files.items() if is_asked
            }
            self._paths = {usual: folder / own for usual, own in {**named, SOLUTIONS: SOLUTIONS}.items()}

    @contextmanager
    def keeping(self, driver: Any) -> Iterator[None]:
        """Keep what one run of a pyOptSparseDriver writes, however it ends."""
        self._count += 1
        with tempfile.TemporaryDirectory() as folder:
            files = {setting: f"{folder}/{usual}" for setting, usual in self._files.items()}
            driver.opt_settings = {**self._silence, **driver.opt_settings, **files}
            driver.options.update({"output_dir": folder, "title": self._title})
            try:
                yield
            finally:
                for usual in self._files.values():
                    if usual in self._paths and (written := Path(folder, usual)).exists():
                        self._append(usual, written.read_bytes())
        if self._results and self._paths and not driver.is_outgrown:
            solution = driver.pyopt_solution
            is_brief = self._results == "minimal" and hasattr(solution, "summary_str")
            text = solution.summary_str(minimal_print=True) if is_brief else str(solution)
            self._append(SOLUTIONS, text.encode())

    def _append(self, usual: str, text: bytes) -> None:
        if not (text and (path := self._paths.get(usual))):
            return
        when = time.strftime("%Y-%m-%d %H:%M:%S")
        heading = f"\n==== {self._title}: solve {self._count} of process {os.getpid()}, {when}\n"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab", buffering=0) as file:
                file.write(heading.encode() + text)
        except OSError as error:
            del self._paths[usual]
            issue_warning(
                f"PPParetoDriver: the run goes on without the log {str(path)!r}, which cannot be written "
                f"({error}). Give output_dir a folder that can.",
                category=DriverWarning,
            )
