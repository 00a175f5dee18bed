"""The limits on a run: analyses, time, and a scheduler's request to end."""

import inspect
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from openmdao_pp.method.problem.model import Stopped
from openmdao_pp.method.search.scheduler import CANCELLED
from openmdao_pp.runtime.model.lockstep import Lockstep


class Terminated(BaseException):
    """Raised into a running analysis on SIGTERM, past any `except Exception` in the model."""


class Budget:
    """Decides whether one more evaluation may start."""

    def __init__(self, max_evals: int | None, max_time: float | None, lockstep: Lockstep) -> None:
        self.max_evals, self.max_time = max_evals, max_time
        self.allowance = max_evals  # how far this process's own count may go
        self.claim: Callable[[int], bool] = self._is_allowed  # a worker asks its parent instead
        self.overall: Callable[[int], int] = int  # the analyses of all processes, from this one's count
        self.is_cancelled: Callable[[], bool] = bool  # whether the job in hand is no longer wanted
        self.out_of_analyses = f"max_evals={max_evals}"  # the reason to stop
        self.terminated = False
        self._interruptible = self._interrupted = self._lifted = False
        self._lockstep = lockstep
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def spent(self, analyses: int) -> float:
        share = max(
            self.overall(analyses) / (self.max_evals or float("inf")),
            self.seconds / (self.max_time or float("inf")),
        )
        return self._agreed(share) if self.max_time else share

    def require(self, analyses: int, seconds: float) -> None:
        """Raise Stopped unless the count may reach `analyses` and the run may take `seconds` more."""
        reason = ""
        if self.terminated and not self._lifted:
            reason = "SIGTERM"
        elif self.is_cancelled():
            reason = CANCELLED
        elif self.max_evals is not None and not self.claim(analyses):
            reason = self.out_of_analyses
        elif self.max_time is not None and self.seconds + seconds > self.max_time:
            reason = f"max_time={self.max_time:g}"
        if reason := self._agreed(reason):
            raise Stopped(reason)

    def require_time(self) -> None:
        """Raise Stopped if the time is up, or the run was asked to end."""
        if self.terminated:
            raise Stopped("SIGTERM")
        if self.max_time is not None and self.seconds > self.max_time:
            raise Stopped(f"max_time={self.max_time:g}")

    def _is_allowed(self, analyses: int) -> bool:
        return self.allowance is None or analyses <= self.allowance

    def lift(self) -> None:
        """Let recording, which was planned for, run to its end."""
        self.allowance, self.max_time, self._lifted = None, None, True

    def _agreed(self, value: Any) -> Any:
        """The processes of one model have their own clocks and signals, yet must act as one."""
        return max(self._lockstep.gather(value))

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Turn SIGTERM into a clean stop."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(signal.SIGTERM, self._terminate)
        _displaced.append(signal.SIG_DFL if previous is None else previous)
        try:
            yield
        finally:
            if _displaced:  # else this is a forked process
                signal.signal(signal.SIGTERM, _displaced.pop())

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Raise Stopped if SIGTERM breaks in, whatever the model or OpenMDAO makes of the interruption."""
        self._interrupted = False
        try:
            try:
                self._interruptible = True
                yield
            finally:
                self._interruptible = False
        except BaseException:
            if not self._interrupted:
                raise
        if self._interrupted:
            raise Stopped("SIGTERM") from None

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Keep SIGTERM from breaking in until the end."""
        was_interruptible, self._interruptible = self._interruptible, False
        yield
        self._interruptible = was_interruptible
        if self.terminated:
            self._terminate(signal.SIGTERM, inspect.currentframe())

    def _terminate(self, _: int, frame: Any) -> None:
        self.terminated = True
        # A scheduler's grace period is shorter than a long analysis, so that analysis is abandoned.
        if (
            self._interruptible
            and not self._lifted
            and self._lockstep.comm.size == 1
            and not _is_recording(frame)
        ):
            self._interruptible, self._interrupted = False, True
            raise Terminated


def _is_recording(frame: Any) -> bool:
    """A recorder that is interrupted loses count of its cases, and later ones are then read wrongly."""
    modules = (outer.f_globals.get("__name__", "") for outer, _ in traceback.walk_stack(frame))
    return any(name.startswith("openmdao.recorders.") for name in modules)


# A process that the model forks gets the handler from before the run. The signal waits until it has.
_displaced: list[Any] = []  # by each run that is listening
_forking = threading.local()


def _before_fork() -> None:
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]) if _displaced else None


def _after_fork() -> None:
    if _forking.mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_forked_process() -> None:
    if _displaced:
        signal.signal(signal.SIGTERM, _displaced[0])
        _displaced.clear()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_process)
