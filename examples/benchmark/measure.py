"""Measurements in a process of their own: `python -m benchmark.measure MODULE.FUNCTION`.

It reads the arguments, and the file for each seed's result, from request.json in the current folder.
"""

import json
import pkgutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmark.functions import Functions
from benchmark.models import HARD_WINGS, MODELS
from benchmark.store import Figures


@contextmanager
def stopwatch() -> Iterator[Figures]:
    figures: Figures = {}
    wall, processor = time.perf_counter(), time.process_time()
    yield figures
    figures.update(seconds=time.perf_counter() - wall, cpu_seconds=time.process_time() - processor)


class Judge:
    """A copy of the model that no method has touched, so that none is taken at its word.

    Making it before a run also keeps the model's imports out of that run's time.
    """

    def __init__(self, model: str) -> None:
        self._functions = Functions((MODELS | HARD_WINGS)[model].set_up()[0])

    def feasible_objectives(self, designs: Iterable[np.ndarray]) -> list[list[float]]:
        functions = self._functions
        scaled = (x * functions.scalers for x in designs)
        return [functions.physical_objectives(x).tolist() for x in scaled if functions.is_feasible(x)]


if __name__ == "__main__":
    measurement = pkgutil.resolve_name(f"benchmark.{sys.argv[1]}")
    request = json.loads(Path("request.json").read_text())
    for seed, path in request["results"]:
        if found := measurement(seed=seed, **request["arguments"]):
            unfinished = Path(f"{path}.part")  # so that an interruption leaves no half of a result
            unfinished.write_text(json.dumps(found))
            unfinished.replace(path)
