"""Lets a time limit or a signal end the method's own algebra, which on a large model can run for minutes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


@contextmanager
def enforced(check: Callable[[], None]) -> Iterator[None]:
    """`check` raises Stopped once the run should end."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def observe() -> None:
    """Called before each costly factorisation."""
    _check.get()()
