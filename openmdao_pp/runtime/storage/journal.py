"""What became of each subproblem, kept for the front."""

from collections.abc import Mapping
from dataclasses import replace

from openmdao_pp.method.sqp.tasks import SOLVED, Outcome
from openmdao_pp.records import Subproblem


class Journal:
    def __init__(self, objectives: int) -> None:
        self._size = objectives
        self.entries: list[Subproblem] = []
        self._keys: list[bytes | None] = []  # of each entry's point

    def subproblems(self, rows: Mapping[bytes, int]) -> tuple[Subproblem, ...]:
        """`rows` gives the row of the front for the key of each point."""
        return tuple(
            replace(entry, point=rows.get(key) if key else None)
            for entry, key in zip(self.entries, self._keys)
        )

    def note(self, outcome: Outcome) -> None:
        key = outcome.point.key if outcome.point else None
        values = tuple(outcome.sample.evaluation.values[: self._size].tolist()) if outcome.sample else None
        if not (outcome.analyses or outcome.gradients or outcome.kind in ("point", "reused")):
            # It only confirmed the design of an earlier subproblem, which gets the credit.
            self._keys = [
                key if key and entry.objectives == values else old
                for entry, old in zip(self.entries, self._keys)
            ]
            return
        detail = outcome.detail if outcome.failures or outcome.status != SOLVED else ""
        self.entries.append(
            Subproblem(
                outcome.kind, outcome.status, outcome.analyses, outcome.gradients, values, None, detail
            )
        )
        self._keys.append(key)
