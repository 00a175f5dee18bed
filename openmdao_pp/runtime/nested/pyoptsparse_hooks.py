"""A pyOptSparseDriver whose Jacobian is handed in as a sparse array. It has no public hooks for that."""

import signal
import threading
from types import FunctionType, SimpleNamespace
from typing import Any

import openmdao.api as om

from openmdao_pp.method.arrays import Array

STOP = 2  # pyOptSparse's flag for a request to end
_NO_SIGNALS = SimpleNamespace(SIGINT=signal.SIGINT, getsignal=lambda _: None, signal=lambda *_: None)


class HookedDriver(om.pyOptSparseDriver):
    """The one design variable is `z`. Values and slopes are dictionaries as pyOptSparse takes them."""

    def values(self, z: Array) -> dict[str, Array]:
        raise NotImplementedError

    def slopes(self, z: Array) -> dict[str, dict[str, Any]]:
        raise NotImplementedError

    def has_halted(self) -> bool:
        raise NotImplementedError

    def interrupt(self) -> None:
        raise NotImplementedError

    def run(self) -> bool:
        """OpenMDAO sets a SIGINT handler, as only the main thread may, and leaves it after an error."""
        if threading.current_thread() is not threading.main_thread():
            # A copy with its own globals, as other threads may be running the original.
            run = om.pyOptSparseDriver.run
            names = {**run.__globals__, "signal": _NO_SIGNALS}
            return FunctionType(run.__code__, names, closure=run.__closure__)(self)
        handler = signal.getsignal(signal.SIGINT)
        try:
            return super().run()
        finally:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)

    def declare_sparsity(self, patterns: dict[str, dict[str, Any]]) -> None:
        """OpenMDAO would take it from a colouring, and then still compute a dense Jacobian."""
        self._con_subjacs.update(patterns)

    def _objfunc(self, design: dict[str, Array]) -> tuple[dict[str, Array], int]:
        return self.values(design["z"]), STOP * self.has_halted()

    def _gradfunc(self, design: dict[str, Array], _: Any) -> tuple[dict[str, dict[str, Any]], int]:
        return self.slopes(design["z"]), STOP * self.has_halted()

    def _signal_handler(self, *_: Any) -> None:
        """OpenMDAO would swallow Ctrl-C, and the search would go on to its next subproblem."""
        self.interrupt()
