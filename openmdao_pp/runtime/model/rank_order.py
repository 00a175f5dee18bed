"""The order of the elements that indices pick from a distributed response.

OpenMDAO gathers their values, and forward derivatives, process by process. Bounds, scalers, reverse
derivatives and case files keep to the order of the indices.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.runtime.model import internals


class RankOrder:
    def __init__(self, driver: Any, responses: tuple[Variable, ...]) -> None:
        self._driver, model = driver, internals.problem_of(driver).model
        self._indices: dict[str, Array] = {}  # of each response that is out of order, as they are gathered
        self._places, start = np.arange(sum(item.size for item in responses)), 0
        for item in responses:
            if item.indices and (sizes := internals.distributed_sizes(model, item.source)) is not None:
                ranks = np.searchsorted(np.cumsum(sizes), item.indices, side="right")
                if (np.diff(ranks) < 0).any():
                    order = np.argsort(ranks, kind="stable")
                    self._indices[item.name] = np.array(item.indices)[order]
                    self._places[start + order] = start + np.arange(item.size)
            start += item.size

    @contextmanager
    def imposed(self) -> Iterator[None]:
        """Have derivatives of every mode, and their colouring, come in the order of the values."""
        with internals.with_indices(self._driver, self._indices):
            yield

    def undone(self, rows: Array) -> Array:
        """The responses' values, or the rows of their Jacobian, in the declared order."""
        return rows[self._places] if self._indices else rows
