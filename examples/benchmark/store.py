"""Measurements, each made in a new process and kept as a JSON file for the next run."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).resolve().parents[1]
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
Figures = dict[str, Any]


class NotMeasured(Exception):
    """A run failed."""


class NotInstalled(NotMeasured):
    """A run needs an optional package or program."""


@dataclass
class Store:
    folder: Path
    redo: Sequence[str] = ()  # the methods whose kept results are measured again
    _fresh: set[Path] = field(default_factory=set)

    def get(
        self, key: Sequence[str], function: str, launcher: Sequence[str] = (sys.executable,), **arguments: Any
    ) -> Figures:
        """The result of `function`, such as "peers.run". `key` is the model, the method, and any setting."""
        path = self.folder / f"{'.'.join(key)}.json"
        if key[1] in self.redo and path not in self._fresh:
            path.unlink(missing_ok=True)
        if not path.exists():
            print(f"measuring {path.stem}", file=sys.stderr, flush=True)
            text = _measure([*launcher, "-m", "benchmark.measure", function], json.dumps(arguments))
            self.folder.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
            self._fresh.add(path)
        return json.loads(path.read_text())


def _measure(command: list[str], arguments: str) -> str:
    # With the checkout on its path, another interpreter needs no install of openmdao_pp.
    paths = filter(None, [str(EXAMPLES), str(EXAMPLES.parent), os.environ.get("PYTHONPATH")])
    environment = {**os.environ, **dict.fromkeys(THREAD_LIMITS, "1"), "PYTHONPATH": os.pathsep.join(paths)}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "arguments.json").write_text(arguments)
        try:
            run = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
        except FileNotFoundError:
            raise NotInstalled(f"{command[0]} was not found") from None
        if not run.returncode:
            return Path(scratch, "result.json").read_text()
    lines = run.stderr.strip().splitlines() or [f"exit status {run.returncode}"]
    reason = next((line for line in reversed(lines) if "Error" in line), lines[-1])
    if reason.startswith("ModuleNotFoundError"):
        raise NotInstalled(reason.partition(": ")[2])
    print(run.stderr, file=sys.stderr)
    raise NotMeasured(reason)
