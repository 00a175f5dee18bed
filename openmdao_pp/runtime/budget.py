"""The limits on a run: analyses, time, and a scheduler's request to end."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from openmdao_pp.method.problem.model import Stopped
from openmdao_pp.runtime.lockstep import Lockstep


class Terminated(BaseException):
    """Raised into a running analysis on SIGTERM, past any `except Exception` in the model."""


class Budget:
    """Decides whether one more evaluation may start."""

    def __init__(self, max_evals: int | None, max_time: float | None, lockstep: Lockstep) -> None:
        self.max_evals, self.max_time = max_evals, max_time
        self.allowance = max_evals  # how far this process's own count may go
        self.elsewhere = 0  # analyses made by other processes, or reserved for recording
        self.terminated = False
        self.interruptible = self._lifted = False
        self._lockstep = lockstep
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def spent(self, analyses: int) -> float:
        share = max(
            (analyses + self.elsewhere) / (self.max_evals or float("inf")),
            self.seconds / (self.max_time or float("inf")),
        )
        return self._agreed(share) if self.max_time else share

    def require(self, analyses: int, seconds: float) -> None:
        """Raise Stopped unless the count may reach `analyses` and the run may take `seconds` more."""
        reason = ""
        if self.terminated and not self._lifted:
            reason = "SIGTERM"
        elif self.allowance is not None and analyses > self.allowance:
            reason = f"max_evals={self.max_evals}"
        elif self.max_time is not None and self.seconds + seconds > self.max_time:
            reason = f"max_time={self.max_time:g}"
        if reason := self._agreed(reason):
            raise Stopped(reason)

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
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL if previous is None else previous)

    def _terminate(self, *_: Any) -> None:
        self.terminated = True
        # A scheduler's grace period is shorter than a long analysis, so that analysis is abandoned.
        if self.interruptible and not self._lifted and self._lockstep.comm.size == 1:
            self.interruptible = False
            raise Terminated
