"""What a worker does: one job or column after another, telling its parent of every step."""

import sys
import traceback
from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import astuple, replace
from mmap import mmap
from typing import Any

from openmdao.utils.general_utils import make_serializable

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.columns import Column, Errand, Gradient
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.model.lockstep import portable, survives_pickling
from openmdao_pp.runtime.parallel.team import Tally, perform
from openmdao_pp.runtime.parallel.workers.channel import (
    Case,
    Channel,
    Claim,
    Done,
    Made,
    Order,
    Results,
    Unsendable,
    Update,
)


class Worker:
    def __init__(
        self,
        channel: Channel,
        evaluator: Evaluator,
        budget: Budget,
        recorders: Container[int],
        cancelled: mmap,
    ) -> None:
        """`recorders` are the ids of the parent's, whose files a worker must not touch."""
        self._channel, self._evaluator, self._budget, self._recorders = channel, evaluator, budget, recorders
        self._cancelled, self._told = cancelled, Tally()
        self._cases: list[Case] = []

    def serve(self, order: Order | Errand) -> None:
        """Returns by an exception once the parent hangs up."""
        self._budget.claim, self._evaluator.on_attempt = self._claim, self._attempt
        self._budget.is_cancelled = lambda: bool(self._cancelled[0])
        with (
            self._budget.listening(watches=False),
            internals.diverting_cases(self._divert),
            self._evaluator.sharing(self._share),
        ):
            while True:
                if isinstance(order, Errand):
                    self._make(order)
                else:
                    self._obey(order)
                order = self._channel.receive()

    def _obey(self, order: Order) -> None:
        evaluator = self._evaluator
        evaluator.on_result = lambda key, result: None
        for key, result in order.results.items():
            evaluator.take(key, result)
        evaluator.on_result = lambda key, result: self._tell({key: result}, None)
        vars(evaluator).update(vars(order.tally))
        self._budget.overall = int
        self._told, evaluator.failures = order.tally, FailureLog()
        perform(job := Job(order.work), evaluator)
        self._tell({}, None)
        flush_output()
        error, trace = job.error, "".join(traceback.format_exception(job.error)) if job.error else ""
        if error and not survives_pickling(error):
            error = portable(error, "a worker")
        self._channel.send(Done(job.outcome, error, trace, self._budget.terminated))

    def _share(self, gradient: Gradient) -> list[Column]:
        """The parent hands out the columns, to this worker too, and counts them."""
        self._tell({}, None)
        self._channel.send(gradient)
        while isinstance(message := self._channel.receive(), Errand):
            self._make(message)
        for column in message:
            self._evaluator.count_column(gradient, column)
        self._told = Tally.of(self._evaluator)
        return message

    def _make(self, errand: Errand) -> None:
        column = self._evaluator.make_column(errand)
        self._send_cases()
        flush_output()
        self._channel.send(Made(column.to_send("a worker"), self._budget.terminated))

    def _claim(self, analyses: int) -> bool:
        with self._budget.shielded():
            self._tell({}, None)
            self._channel.send(Claim(analyses - self._evaluator.analyses))
            granted, overall = self._channel.receive()
        elsewhere = overall - self._evaluator.analyses
        self._budget.overall = lambda own: own + elsewhere
        return bool(granted)

    def _attempt(self, x: Array) -> None:
        with self._budget.shielded():  # or SIGTERM could break a message in two
            self._tell({}, x)

    def _send_cases(self) -> None:
        while self._cases:
            case = self._cases.pop(0)
            try:
                self._channel.send(case)
            except Unsendable:
                self._channel.send(replace(case, data=_plain(case.data)))

    def _tell(self, results: Results, design: Array | None) -> None:
        self._send_cases()
        evaluator, before = self._evaluator, self._told
        self._told = Tally.of(evaluator)
        spent = Tally(*(now - then for now, then in zip(astuple(self._told), astuple(before))))
        self._channel.send(Update(spent, evaluator.failures, results, design))
        evaluator.failures = FailureLog()

    def _divert(
        self, record: Callable[..., None], recorder: Any, requester: Any, data: Any, metadata: Any
    ) -> None:
        if id(recorder) not in self._recorders:
            record(recorder, requester, data, metadata)
            return
        names = internals.case_names(requester)
        self._cases.append(Case(id(recorder), id(requester), names, _copied(data), dict(metadata or {})))


def _copied(data: Any) -> Any:
    """A case's arrays are views of the model's vectors."""
    if type(data) is dict:
        return {key: _copied(value) for key, value in data.items()}
    return data.copy() if hasattr(data, "__array__") and hasattr(data, "copy") else data


def _plain(data: Any) -> Any:
    """With what does not pickle as SqliteRecorder would write it."""
    if type(data) is dict:
        return {key: _plain(value) for key, value in data.items()}
    return data if survives_pickling(data) else make_serializable(data)


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
