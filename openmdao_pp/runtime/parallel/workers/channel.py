"""The line between the parent and one worker, and what travels along it."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Evaluation, EvaluationFailed
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.sqp.tasks import Outcome
from openmdao_pp.runtime.model.columns import Column
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.model.lockstep import survives_pickling
from openmdao_pp.runtime.model.states import State
from openmdao_pp.runtime.parallel.team import Tally

Results = dict[bytes, Evaluation | EvaluationFailed]


@dataclass
class Order:
    """A job for a worker, with what the others have found and spent since its last."""

    work: Callable[[], Outcome]
    results: Results
    tally: Tally


@dataclass
class Claim:
    """May the worker make this many more analyses? The answer comes with the count of all processes."""

    analyses: int


@dataclass
class Update:
    """What a worker has done since it last told. It tells at once, so that its death loses none of it."""

    spent: Tally
    failures: FailureLog
    results: Results
    design: Array | None  # in hand


@dataclass
class Case:
    """What a system or a solver would have recorded."""

    recorder: int  # an id, which a fork leaves as it is
    requester: int
    names: list[tuple[str, int]]
    data: Any
    metadata: Any


@dataclass
class Done:
    outcome: Outcome | None
    error: BaseException | None
    traceback: str
    terminated: bool


@dataclass
class Made:
    """The answer to an Errand."""

    column: Column
    terminated: bool


class Unsendable(Exception):
    """A message does not pickle. Nothing of it was sent."""


class Channel:
    """What both ends have had since the fork travels as its id, and so does each sample of the last order."""

    def __init__(self, connection: Connection, inherited: dict[int, Any]) -> None:
        self.connection, self._inherited = connection, inherited
        self._samples: dict[int, Sample] = {}  # by their ids in the parent

    def send(self, message: Any) -> None:
        known, samples = self._samples, {}

        def reference(item: Any) -> int | None:
            if type(item) is Sample and isinstance(message, Order):
                samples[id(item)] = item
                return id(item) if id(item) in known else None
            return id(item) if id(item) in self._inherited else None

        pickler = _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.reference = reference
        try:
            pickler.dump(message)
            pickler.dump((list(samples), list(samples.values())) if isinstance(message, Order) else None)
        except Exception as error:
            raise Unsendable from error
        self.connection.send_bytes(buffer.getbuffer())
        if isinstance(message, Order):
            self._samples = samples

    def receive(self) -> Any:
        unpickler = _Unpickler(io.BytesIO(self.connection.recv_bytes()))
        unpickler.known = self._inherited | self._samples
        message, samples = unpickler.load(), unpickler.load()
        if samples:
            self._samples = dict(zip(*samples))
        return message


class _Pickler(pickle.Pickler):
    reference: Callable[[Any], int | None]

    def persistent_id(self, item: Any) -> int | None:
        return self.reference(item)

    def reducer_override(self, item: Any) -> Any:
        """A state that holds a lock or the like stays behind. Its point is analysed again to be recorded."""
        if type(item) is State and item.discrete and not survives_pickling(item.discrete):
            return State, (np.zeros(0),)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    known: dict[int, Any]

    def persistent_load(self, reference: int) -> Any:
        return self.known[reference]
