"""Measurements, made in new processes and kept for the next run, as a JSON file for each start."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmark.starts import STARTS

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
    starts: int = STARTS
    _redone: set[str] = field(default_factory=set)

    def get(
        self,
        key: Sequence[str],
        function: str,
        launcher: Sequence[str] = (sys.executable,),
        *,
        seeds: Sequence[int] | None = None,
        apart: bool = False,
        **arguments: Any,
    ) -> list[Figures]:
        """The results of `function`, such as "peers.run", from every start or from those of `seeds`.

        `key` is the model, the method, and any setting. The starts share a process, as its imports can take
        longer than a run, unless they are to be `apart`.
        """
        name = ".".join(key)
        if key[1] in self.redo and name not in self._redone:
            self._redone.add(name)
            for stale in self.folder.glob(f"{name}.start*.json"):  # even of starts that this run leaves out
                stale.unlink()
        wanted = range(self.starts) if seeds is None else seeds
        paths = {seed: self.folder.absolute() / f"{name}.start{seed}.json" for seed in wanted}
        if missing := [(seed, str(path)) for seed, path in paths.items() if not path.exists()]:
            self.folder.mkdir(parents=True, exist_ok=True)
            for batch in [[one] for one in missing] if apart else [missing]:
                listed = ", ".join(str(seed) for seed, _ in batch)
                print(f"measuring {name} from start {listed}", file=sys.stderr, flush=True)
                request = json.dumps({"arguments": arguments, "results": batch})
                _measure([*launcher, "-m", "benchmark.measure", function], request)
        return [json.loads(path.read_text()) for path in paths.values()]


def _measure(command: list[str], request: str) -> None:
    # With the checkout on its path, another interpreter needs no install of openmdao_pp.
    paths = filter(None, [str(EXAMPLES), str(EXAMPLES.parent), os.environ.get("PYTHONPATH")])
    environment = {**os.environ, **dict.fromkeys(THREAD_LIMITS, "1"), "PYTHONPATH": os.pathsep.join(paths)}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "request.json").write_text(request)
        try:
            run = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
        except FileNotFoundError:
            raise NotInstalled(f"{command[0]} was not found") from None
    if not run.returncode:
        return
    lines = run.stderr.strip().splitlines() or [f"exit status {run.returncode}"]
    reason = next((line for line in reversed(lines) if "Error" in line), lines[-1])
    if reason.startswith("ModuleNotFoundError"):
        raise NotInstalled(reason.partition(": ")[2])
    print(run.stderr, file=sys.stderr)
    raise NotMeasured(reason)
