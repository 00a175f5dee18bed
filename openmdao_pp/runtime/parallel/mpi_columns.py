"""Sharing a gradient's columns among MPI processes.

The rank that wants a gradient offers its columns to all, and hands them out as idle ranks ask. It counts
them as its own analyses, so the search, which is alike on all ranks, never learns who made them.
"""

import itertools
import time
from dataclasses import dataclass
from enum import Enum

from openmdao_pp.runtime.model.columns import Column, Errand, Gradient, Sharing
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.model.lockstep import POLL_SECONDS
from openmdao_pp.runtime.parallel.broadcast import Broadcast


class _Word(Enum):
    OFFER = "offer"
    REQUEST = "request"
    NONE_LEFT = "none left"


@dataclass
class _Parcel:
    """An errand or its result."""

    serial: int  # of the gradient, among those of the rank that wants it
    content: Errand | Column


class MpiColumns:
    """For copies of the model that have one rank each. Notes are read by the thread that moves the mail."""

    def __init__(self, evaluator: Evaluator, broadcast: Broadcast, rank: int, size: int) -> None:
        self._evaluator, self._broadcast, self._rank = evaluator, broadcast, rank
        self._others = [other for other in range(size) if other != rank]
        self._serials, self._serial = itertools.count(), -1
        self._sharing: Sharing | None = None
        self._offers: list[int] = []  # the ranks that may have columns left, the earliest first
        self._asked: int | None = None  # the rank that has yet to answer, or to get its column
        self._parcel: _Parcel | None = None
        broadcast.on_note = self._read

    def share(self, gradient: Gradient) -> list[Column]:
        """This rank takes its own columns without asking, so it is never slower than alone."""
        broadcast, sharing = self._broadcast, Sharing(gradient)
        with broadcast.lock:
            self._sharing, self._serial = sharing, next(self._serials)
        try:
            for other in self._others:
                broadcast.note(other, _Word.OFFER)
            while self._make_own(sharing):
                broadcast.keep_up()
            while not self._is_over(sharing):
                time.sleep(POLL_SECONDS)
                broadcast.keep_up()
        finally:
            with broadcast.lock:
                self._sharing = None
            self._evaluator.analyses += len(sharing.out)  # abandoned on Ctrl-C
            for column in sharing.columns:
                self._evaluator.count_column(gradient, column)
        return sharing.columns

    def _make_own(self, sharing: Sharing) -> bool:
        with self._broadcast.lock:
            errand = sharing.take()
        if errand:
            column = self._evaluator.make_column(errand)
            with self._broadcast.lock:
                sharing.put(column)
        return bool(errand)

    def _is_over(self, sharing: Sharing) -> bool:
        with self._broadcast.lock:
            return sharing.is_over

    def help(self, may_begin: bool) -> bool:
        """Take one step for another rank's gradient. Returns whether that rank may be relying on this one."""
        broadcast = self._broadcast
        if (parcel := self._parcel) and self._asked is not None:
            assert isinstance(parcel.content, Errand)
            column = self._evaluator.make_column(parcel.content).to_send(f"rank {self._rank}")
            with broadcast.lock:
                broadcast.note(self._asked, _Parcel(parcel.serial, column))
                self._asked = self._parcel = None
            return False
        with broadcast.lock:
            if may_begin and self._asked is None and self._offers:
                self._asked = self._offers[0]
                broadcast.note(self._asked, _Word.REQUEST)
            return self._asked is not None

    def _read(self, sender: int, note: _Word | _Parcel) -> None:
        if note is _Word.OFFER:
            self._offers = [*(other for other in self._offers if other != sender), sender]
        elif note is _Word.REQUEST:
            errand = self._sharing.take() if self._sharing else None
            self._broadcast.note(sender, _Parcel(self._serial, errand) if errand else _Word.NONE_LEFT)
        elif note is _Word.NONE_LEFT:
            self._offers.remove(sender)
            self._asked = None
        elif isinstance(note.content, Errand):
            self._parcel = note
        elif self._sharing and note.serial == self._serial:
            self._sharing.put(note.content)
