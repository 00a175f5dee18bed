"""Messages that every copy of the model receives in one order, so that their searches stay alike."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from openmdao.utils.mpi import MPI

from openmdao_pp.runtime.model.lockstep import POLL_SECONDS

ANNOUNCEMENT, TURN, LETTER, CANCEL, NOTE = range(5)  # MPI tags


class Broadcast:
    """A letter goes straight to the ranks that hold the same part of each copy. Rank 0 gives it its turn.

    MPI moves messages only while it is called, so a thread calls it while the model runs. Where MPI allows
    no thread, mail moves only between jobs, which is slower and no less right.
    """

    def __init__(self, everyone: Any, parts: int) -> None:
        self._comm, self._parts = everyone.Dup(), parts
        self._worker, self._part = divmod(everyone.rank, parts)
        self._turns: deque[tuple[int, Any]] = deque()
        self._letters: list[deque[Any]] = [deque() for _ in range(everyone.size // parts)]
        self.cancelled: set[int] = set()  # the numbers of jobs
        self._sending: list[Any] = []
        self.on_note: Callable[[int, Any], None] = lambda sender, note: None  # called under the lock
        self.lock, self._closing = threading.RLock(), threading.Event()
        self._thread: threading.Thread | None = None

    def open(self) -> None:
        if not self._thread and MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            self._closing.clear()
            self._thread = threading.Thread(target=self._keep_moving, daemon=True)
            self._thread.start()

    def close(self) -> None:
        if self._thread:
            self._closing.set()
            self._thread.join()
            self._thread = None
        while self._sending:
            self._move()
            time.sleep(POLL_SECONDS)
        self.cancelled.clear()

    def send(self, letter: Any) -> None:
        """All ranks of a copy call this together, each with its own part."""
        with self.lock:
            for rank in range(self._part, self._comm.size, self._parts):
                if rank != self._comm.rank:
                    self._sending.append(self._comm.isend(letter, rank, LETTER))
            self._letters[self._worker].append(letter)
        if self._part == 0:
            self.announce(None)

    def announce(self, news: Any) -> None:
        """Send a small message that is the same for all parts. One rank may do so alone."""
        with self.lock:
            self._sending.append(self._comm.isend((self._worker, news), 0, ANNOUNCEMENT))

    def cancel(self, worker: int, number: int) -> None:
        """This takes no turn, since a copy that is at work reads no mail."""
        with self.lock:
            self._sending.append(self._comm.isend(number, worker * self._parts + self._part, CANCEL))

    def note(self, rank: int, note: Any) -> None:
        """Send one rank something that the search does not see, and that so takes no turn."""
        with self.lock:
            self._sending.append(self._comm.isend(note, rank, NOTE))

    def receive(self, meanwhile: Callable[[bool], bool]) -> tuple[int, Any]:
        """The next message and its sender. Waiting inside MPI would spin, and take a core.

        `meanwhile` is told whether there is still none, and returns whether it has work to finish first.
        """
        while True:
            self.keep_up()
            has_mail = self._has_mail()
            if not meanwhile(not has_mail) and has_mail:
                worker, news = self._turns.popleft()
                return worker, self._letters[worker].popleft() if news is None else news
            time.sleep(POLL_SECONDS)

    def _has_mail(self) -> bool:
        if not self._turns:
            return False
        worker, news = self._turns[0]
        return news is not None or bool(self._letters[worker])

    def keep_up(self) -> None:
        """Move the mail, if no thread does."""
        if not self._thread:  # Ctrl-C, which reaches only this thread, could make it drop a message
            self._move()

    def _keep_moving(self) -> None:
        while not self._closing.wait(POLL_SECONDS):
            self._move()

    def _move(self) -> None:
        comm, status = self._comm, MPI.Status()
        with self.lock:
            while (message := comm.improbe(status=status)) is not None:
                content = message.recv()
                if status.tag == ANNOUNCEMENT:
                    self._sending += [comm.isend(content, rank, TURN) for rank in range(1, comm.size)]
                if status.tag == LETTER:
                    self._letters[status.source // self._parts].append(content)
                elif status.tag == CANCEL:
                    self.cancelled.add(content)
                elif status.tag == NOTE:
                    self.on_note(status.source, content)
                else:
                    self._turns.append(content)
            self._sending = [request for request in self._sending if not request.Test()]
