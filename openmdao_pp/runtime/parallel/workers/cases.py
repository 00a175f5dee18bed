"""Writing, in the parent, what the recorders of systems and solvers are given in the workers."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.live_model import RUN_NAME, LiveModel
from openmdao_pp.runtime.parallel.workers.channel import Case
from openmdao_pp.runtime.storage.case_files import recorders_in


class Cases:
    def __init__(self, problem: Any, live: LiveModel) -> None:
        self._live = live
        self.known = {id(item): item for pair in recorders_in(problem) for item in pair}
        self._numbers: dict[int, tuple[int, int]] = {}  # of each worker's last run: its own, and the parent's

    def watching(self) -> AbstractContextManager[None]:
        """Note the recorders that are used meanwhile, as those of a Problem inside a component."""

        def note(record: Callable[..., None], recorder: Any, requester: Any, *case: Any) -> None:
            self.known.update({id(recorder): recorder, id(requester): requester})
            record(recorder, requester, *case)

        return internals.diverting_cases(note)

    def write(self, pid: int, case: Case) -> None:
        """Each worker numbers its runs by itself, so they are numbered again to keep the names distinct."""
        if case.requester not in self.known:
            return
        names = [(name, self._number(pid, k) if name == RUN_NAME else k) for name, k in case.names]
        recorder, requester = self.known[case.recorder], self.known[case.requester]
        internals.record_as(names, recorder, requester, case.data, case.metadata)

    def _number(self, pid: int, own: int) -> int:
        if self._numbers.get(pid, (None,))[0] != own:
            self._numbers[pid] = own, next(self._live.run_numbers)
        return self._numbers[pid][1]
