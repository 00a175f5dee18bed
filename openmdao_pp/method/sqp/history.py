"""The Jacobians that the local models are built from, within a fixed amount of memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import bytes_of
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import HISTORY_BYTES, HISTORY_LENGTH

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Kink:
    """A place where the slopes of some responses were seen to jump."""

    x: Array
    rows: Array
    jumps: Array  # the length of each change in slope; negative where the response is concave
    directions: Array  # of those changes, as rows of length one


class JacobianHistory:
    """Samples with Jacobians: those of the Pareto points, and the latest of the rest."""

    def __init__(self) -> None:
        self.kinks: list[Kink] = []
        self._kept: dict[bytes, Sample] = {}
        self._recent: dict[bytes, Sample] = {}
        self._kept_x: Array = np.zeros(0)  # end to end; it only grows, so it is not gathered again
        self._index: tuple[list[Sample], Array] | None = None
        self._results: dict[str, tuple[object, Any]] = {}

    def add(self, sample: Sample, keep: bool = False) -> None:
        assert sample.jacobian is not None
        key = sample.evaluation.key
        if key in self._kept:
            return
        self._recent.pop(key, None)
        (self._kept if keep else self._recent)[key] = sample.without_state()
        if keep:
            self._kept_x = np.concatenate([self._kept_x, sample.x])
        capacity = HISTORY_BYTES / (2 * bytes_of(sample.jacobian) + 1)
        if len(self._recent) > min(max(capacity, 10), HISTORY_LENGTH):
            del self._recent[next(iter(self._recent))]
        self._index = None

    def copy(self) -> "JacobianHistory":
        twin = JacobianHistory()
        twin._kept, twin._recent, twin._index = dict(self._kept), dict(self._recent), self._index
        twin._kept_x, twin.kinks = self._kept_x, list(self.kinks)
        return twin

    def samples(self) -> list[Sample]:
        return [*self._kept.values(), *self._recent.values()]

    def nearest(self, x: Array, count: int) -> list[Sample]:
        if self._index is None:
            places = np.concatenate([self._kept_x, *(sample.x for sample in self._recent.values())])
            self._index = self.samples(), places.reshape(-1, x.size)
        samples, places = self._index
        squares, rows = ((places - x) ** 2).sum(axis=1), np.arange(len(samples))
        if count < rows.size:
            rows = rows[~(squares > np.partition(squares, count)[count])]
        return [samples[k] for k in rows[np.argsort(squares[rows], kind="stable")[:count]].tolist()]

    def remembered(self, name: str, source: object, compute: Callable[[], T]) -> T:
        """The last result of this name, if it was computed from the same `source`."""
        if name not in self._results or self._results[name][0] != source:
            self._results[name] = source, compute()
        return self._results[name][1]
