"""When a run is well under way, whatever its anchors cost and however its processes are scheduled."""

import multiprocessing
import time

from openmdao_pp.method.search.search import Search


class Placed:
    """Counts the points that follow the anchors. Forked workers see their parent's count."""

    def __init__(self, monkeypatch):
        self._count, absorb = multiprocessing.RawValue("i"), Search.absorb

        def counting(search, outcome):
            absorb(search, outcome)
            self._count.value += outcome.kind == "point" and outcome.point is not None

        monkeypatch.setattr(Search, "absorb", counting)

    @property
    def count(self):
        return self._count.value

    @property
    def is_late(self):
        return self.count >= 12


def wait_until(condition):
    """The deadline only turns a hang into a failure."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
