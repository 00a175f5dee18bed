"""The limits on a run: analyses, time, and a scheduler's request to end."""

import inspect
import os
import select
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from openmdao_pp.method.problem.model import Stopped
from openmdao_pp.method.search.scheduler import CANCELLED
from openmdao_pp.runtime.model.lockstep import Lockstep
from openmdao_pp.runtime.model.programs import Programs

OVERDUE_SECONDS = 2.0  # past max_time, when it acts as SIGTERM does
REMINDER_SECONDS = 0.2  # between tries to break into an analysis
WATCHER = "PPParetoDriver's deadline"  # the name of a thread


class Terminated(BaseException):
    """Raised into a running analysis when the run must end, past any `except Exception` in the model."""


class Budget:
    """Decides whether one more evaluation may start, and when one in hand is abandoned."""

    def __init__(self, max_evals: int | None, max_time: float | None, lockstep: Lockstep) -> None:
        self.max_evals, self.max_time = max_evals, max_time
        self.allowance = max_evals  # how far this process's own count may go
        self.claim: Callable[[int], bool] = self._is_allowed  # a worker asks its parent instead
        self.overall: Callable[[int], int] = int  # the analyses of all processes, from this one's count
        self.is_cancelled: Callable[[], bool] = bool  # whether the job in hand is no longer wanted
        self.out_of_analyses = f"max_evals={max_evals}"  # the reason to stop
        self.is_signalled = False  # by SIGTERM, here or on another process
        self._programs: Programs | None = None  # of the evaluation in hand
        self._is_listening = False
        self._interruptible = self._interrupted = self._lifted = self._is_dispensable = False
        self._lockstep = lockstep
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def terminated(self) -> bool:
        """Whether the run must end now, whatever the model is doing."""
        return self.is_signalled or self._is_late(OVERDUE_SECONDS)

    @property
    def ending(self) -> str:
        """Why, if it must."""
        return f"max_time={self.max_time:g}" if self._is_late() else "SIGTERM"

    def _is_late(self, seconds: float = 0.0) -> bool:
        return self.max_time is not None and self.seconds > self.max_time + seconds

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
            reason = self.ending
        elif self.is_cancelled():
            reason = CANCELLED
        elif self.max_evals is not None and not self.claim(analyses):
            reason = self.out_of_analyses
        elif self._is_late(-seconds) and not self._lifted:
            reason = f"max_time={self.max_time:g}"
        if reason := self._agreed(reason):
            raise Stopped(reason)

    def require_time(self) -> None:
        """Raise Stopped if the time is up, or the run was asked to end."""
        if self.is_signalled or self._is_late():
            raise Stopped(self.ending)

    def _is_allowed(self, analyses: int) -> bool:
        return self.allowance is None or analyses <= self.allowance

    def lift(self) -> None:
        """Let recording, which was planned for, run to its end."""
        self.allowance, self._lifted = None, True

    @contextmanager
    def dispensable(self) -> Iterator[None]:
        """Meanwhile an evaluation may be abandoned although the budget is lifted."""
        self._is_dispensable = True
        try:
            yield
        finally:
            self._is_dispensable = False

    def _agreed(self, value: Any) -> Any:
        """The processes of one model have their own clocks and signals, yet must act as one."""
        return max(self._lockstep.gather(value))

    @contextmanager
    def listening(self, watches: bool = True) -> Iterator[None]:
        """Turn SIGTERM and an overdue max_time into a clean stop. A worker's parent `watches` for it."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(signal.SIGTERM, self._terminate)
        _displaced.append(signal.SIG_DFL if previous is None else previous)
        self._is_listening = True
        try:
            with self._watching() if watches and os.name == "posix" else nullcontext():
                yield
        finally:
            self._is_listening = False
            if _displaced:  # else this is a forked process
                signal.signal(signal.SIGTERM, _displaced.pop())

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """A thread keeps the time. It also hears the signal while the model waits in C, as in os.system."""
        (heard, told), pid = os.pipe(), os.getpid()
        os.set_blocking(told, False)
        if (other := signal.set_wakeup_fd(told, warn_on_full_buffer=False)) == -1:
            _wakeups.append(told)
        else:  # an event loop needs it
            signal.set_wakeup_fd(other)
        watcher = threading.Thread(target=self._watch, args=[heard], name=WATCHER, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            if os.getpid() == pid:
                if told in _wakeups:
                    _wakeups.remove(told)
                    signal.set_wakeup_fd(-1)
                os.write(told, b"\0")
                watcher.join()
            os.close(heard)
            os.close(told)

    def _watch(self, heard: int) -> None:
        poll = select.poll()
        poll.register(heard, select.POLLIN)
        while True:
            numbers = os.read(heard, 4096) if poll.poll(1000 * REMINDER_SECONDS) else b""
            if 0 in numbers:
                return
            self.is_signalled |= signal.SIGTERM in numbers
            if not numbers and self.terminated and self._may_abandon():
                self._abandon()
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Raise Stopped if the run's end breaks in, whatever the model or OpenMDAO makes of that."""
        self._interrupted = False
        self._programs = programs = Programs() if self._is_listening else None
        try:
            with programs.marking() if programs else nullcontext():
                try:
                    self._interruptible = True
                    yield
                finally:
                    self._interruptible = False
        except BaseException as error:
            if programs and isinstance(error, KeyboardInterrupt):
                programs.end()  # Ctrl-C does not reach one in a session of its own
            if not self._interrupted:
                raise
        if self._interrupted:
            if programs:
                programs.end()  # any that it started on its way out
            raise Stopped(self.ending) from None

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Keep SIGTERM from breaking in until the end."""
        was_interruptible, self._interruptible = self._interruptible, False
        yield
        self._interruptible = was_interruptible
        if self.terminated:
            self._terminate(signal.SIGTERM, inspect.currentframe())

    def _terminate(self, _: int, frame: Any) -> None:
        self.is_signalled = True
        # A scheduler's grace period is shorter than a long analysis, so that analysis is abandoned.
        if self._may_abandon() and not _is_recording(frame):
            self._interruptible = False
            self._abandon()
            raise Terminated

    def _may_abandon(self) -> bool:
        is_needed = self._lifted and not self._is_dispensable
        return self._interruptible and not is_needed and self._lockstep.comm.size == 1

    def _abandon(self) -> None:
        """Its programs end first, since the model may wait for them on its way out."""
        self._interrupted = True
        if programs := self._programs:
            programs.end()


def _is_recording(frame: Any) -> bool:
    """A recorder that is interrupted loses count of its cases, and later ones are then read wrongly."""
    modules = (outer.f_globals.get("__name__", "") for outer, _ in traceback.walk_stack(frame))
    return any(name.startswith("openmdao.recorders.") for name in modules)


# A process that the model forks gets the handler from before the run. The signal waits until it has.
_displaced: list[Any] = []  # by each run that is listening
_wakeups: list[int] = []  # the pipe by which a run hears of signals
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
    if _wakeups:
        signal.set_wakeup_fd(-1)
        _wakeups.clear()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_forked_process)
