"""Keeping the processes of one parallel model together when only some of them raise."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from openmdao_pp.method.problem.model import EvaluationFailed, Stopped
from openmdao_pp.runtime.model import internals

PATIENCE_SECONDS = 60.0
POLL_SECONDS = 1e-3


class Lockstep:
    """A process that left a run early would never join the others in the model's next exchange of data.

    So an exception in a branch of a ParallelGroup is held until the model ends. Where only some of the
    processes of one system raise, the rest may be inside its own communication, and only an abort frees them.
    """

    def __init__(self, model: Any) -> None:
        self.comm = internals.whole_comm(model)
        self._branches = list(_branches(model))
        self._meeting_places = {
            system.pathname: system.comm.Dup() for system in [model, *self._branches] if system.comm.size > 1
        }

    def gather(self, value: Any) -> list[Any]:
        """The value of each process."""
        return self.comm.allgather(value) if self.comm.size > 1 else [value]

    @contextmanager
    def holding(self, errors: list[BaseException]) -> Iterator[None]:
        """Run the model, and put what this process raises into `errors`."""
        with ExitStack() as stack:
            for branch in self._branches:
                raised: list[BaseException] = []
                stack.callback(errors.extend, raised)
                for owner, name in internals.steps_of(branch):
                    stack.enter_context(
                        internals.wrapping(owner, name, self._holder(branch.pathname, raised))
                    )
            try:
                yield
            except BaseException as error:
                self.meet(error)
                errors.append(error)

    def _holder(self, pathname: str, raised: list[BaseException]) -> Callable[..., None]:
        def held(step: Callable[..., None], *args: Any, **kwargs: Any) -> None:
            if not raised:
                try:
                    step(*args, **kwargs)
                except Exception as error:
                    self.meet(error, pathname)
                    raised.append(error)

        return held

    def meet(self, error: BaseException, pathname: str = "") -> None:
        """Wait until every process of a system has raised too. If they do not, end the job."""
        if (comm := self._meeting_places.get(pathname)) is None:
            return
        arrived, deadline = comm.Ibarrier(), time.monotonic() + PATIENCE_SECONDS
        while not arrived.Test():
            if time.monotonic() > deadline:
                traceback.print_exception(error)
                print(
                    f"PPParetoDriver: only some of the processes of {pathname or 'the model'!r} raised this, "
                    "and the others are waiting for them, so the job is aborted. Raise on all of a "
                    "component's processes, and go on with resume=True.",
                    file=sys.stderr,
                    flush=True,
                )
                comm.Abort(1)
            time.sleep(POLL_SECONDS)

    def raise_together(self, error: BaseException | None) -> None:
        """Raise on every process if any has an error. One that ends the run comes before a failure."""
        copies = self.gather(error and portable(error, f"process {self.comm.rank} of the model"))
        ranks = [rank for rank, copy in enumerate(copies) if copy]
        if ranks:
            first = min(ranks, key=lambda rank: isinstance(copies[rank], EvaluationFailed))
            raise error if error and first == self.comm.rank else copies[first]


def portable(error: BaseException, origin: str) -> BaseException:
    """An exception for other processes, which they treat alike; the user's own may not survive pickling."""
    if isinstance(error, (EvaluationFailed, Stopped)) or getattr(error, "is_portable", False):
        return error
    kinds = (KeyboardInterrupt, ArithmeticError)
    kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
    copy = kind(f"PPParetoDriver: {origin} raised {type(error).__name__}: {error}")
    vars(copy)["is_portable"] = True
    return copy


def survives_pickling(item: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(item))
    except Exception:
        return False
    return True


def _branches(system: Any) -> Iterator[Any]:
    """The local subsystems that run on only some of their parent's processes."""
    for child in internals.local_children(system):
        if internals.whole_comm(child).size < system.comm.size:
            yield child
        yield from _branches(child)
