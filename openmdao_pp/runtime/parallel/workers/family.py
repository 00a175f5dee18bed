"""Forked processes that cannot outlive their parent, however it ends."""

import os
import signal
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from typing import NoReturn

from openmdao_pp.runtime.model import programs
from openmdao_pp.runtime.parallel.workers.worker import flush_output

WATCH_SECONDS = 0.5  # between looks at the parent, in case another of its children holds the pipe open


class Family:
    """The children form a process group, led by a guard that kills the group once the parent is gone.

    So the terminal's Ctrl-C reaches the parent alone, and a child that hangs in compiled code still ends.
    The programs that a child started end with it.
    """

    def __init__(self) -> None:
        parent, (watched, self._lifeline) = os.getpid(), os.pipe()
        self._children: set[int] = set()
        self._endings: dict[int, str] = {}
        self._guard, self._mark = 0, f"<{os.urandom(8).hex()}>"
        self._guard = self.fork(lambda: _guard(parent, watched, self._mark))
        os.close(watched)

    def fork(self, life: Callable[[], None]) -> int:
        flush_output()  # or the child would print it again
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # of threads, such as a notebook's
                pid = os.fork()
            if not pid:
                self._live(life, mask)
            self._children.add(pid)
            with suppress(OSError):  # both set the group, since either may run first
                os.setpgid(pid, self._guard)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return pid

    def _live(self, life: Callable[[], None], mask: set[int | signal.Signals]) -> NoReturn:
        """The child never returns into the script, nor runs its exit handlers."""
        try:
            os.setpgid(0, self._guard)
            os.close(self._lifeline)
            programs.add_mark(f"{self._mark}{os.getpid()}>")
            # Outside the terminal's own group, printing to it may otherwise suspend a process.
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
            if self._guard:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            life()
        except (EOFError, ConnectionError, KeyboardInterrupt):
            pass
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)

    def has_ended(self, pid: int) -> bool:
        return pid in self._endings or self._wait(pid, os.WNOHANG)

    def end(self, pid: int) -> str:
        """Kill a child if it still lives, and say how it ended."""
        started = set() if self.has_ended(pid) else programs.descendants([pid]) - {pid}
        ending = self._reap(pid)
        programs.end(f"{self._mark}{pid}>", started)
        return ending

    def _reap(self, pid: int) -> str:
        if not self.has_ended(pid):
            os.kill(pid, signal.SIGKILL)
            self._wait(pid, 0)
        self._children.discard(pid)
        return self._endings.pop(pid)

    def _wait(self, pid: int, flags: int) -> bool:
        try:
            ended, status = os.waitpid(pid, flags)
        except ChildProcessError:  # the script ignores SIGCHLD
            self._endings[pid] = "ended"
            return True
        if ended:
            code = os.waitstatus_to_exitcode(status)
            self._endings[pid] = (
                f"exited with status {code}"
                if code >= 0
                else f"got signal {-code} ({signal.strsignal(-code)})"
            )
        return bool(ended)

    def close(self) -> None:
        started = programs.descendants(group=self._guard) - self._children
        for pid in self._children - {self._guard}:
            self._reap(pid)
        programs.end(self._mark, started)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._guard, signal.SIGKILL)
        self._reap(self._guard)
        os.close(self._lifeline)


def _guard(parent: int, watched: int, mark: str) -> None:
    while os.getppid() == parent and not wait([watched], WATCH_SECONDS):
        pass
    programs.end(mark, programs.descendants(group=os.getpid()))
    os.killpg(0, signal.SIGKILL)
