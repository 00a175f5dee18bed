"""What became of each subproblem: printed as the run goes, and kept for the front."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace

from openmdao_pp.front import Front
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.subproblem.tasks import SOLVED, Outcome
from openmdao_pp.records import Subproblem
from openmdao_pp.runtime.team import Tally


class Journal:
    """Prints a line for each subproblem, with an estimate of the time left once the anchors are found."""

    def __init__(self, names: Sequence[str], num_points: int, prints: bool) -> None:
        self._names, self._total, self._prints = names, num_points, prints
        self._entries: list[tuple[Subproblem, bytes | None]] = []  # each with the key of its point
        self._placed = self._gained = 0  # points at the method's last count, and since
        self._anchored = (0, 0.0)  # points and seconds when the last anchor ended

    def subproblems(self, rows: Mapping[bytes, int]) -> tuple[Subproblem, ...]:
        """`rows` gives the row of the front for the key of each point."""
        return tuple(replace(entry, point=rows.get(key) if key else None) for entry, key in self._entries)

    def note(self, search: Search, outcome: Outcome, tally: Tally, seconds: float) -> None:
        size, key = len(self._names), outcome.point.key if outcome.point else None
        values = tuple(outcome.sample.evaluation.values[:size].tolist()) if outcome.sample else None
        if not (outcome.analyses or outcome.gradients or outcome.kind in ("point", "reused")):
            # It only confirmed the design of an earlier subproblem, which gets the credit.
            self._entries = [
                (entry, key if key and entry.objectives == values else old) for entry, old in self._entries
            ]
            return
        detail = outcome.detail if outcome.failures or outcome.status != SOLVED else ""
        entry = Subproblem(
            outcome.kind, outcome.status, outcome.analyses, outcome.gradients, values, None, detail
        )
        self._entries.append((entry, key))
        if search.placed != self._placed:
            self._placed, self._gained = search.placed, 0
        self._gained += outcome.kind == "point" and outcome.hit
        found = (search.placed or min(len(search.points), size)) + self._gained
        self._line(entry, min(found, self._total), tally, seconds)

    def _line(self, entry: Subproblem, found: int, tally: Tally, seconds: float) -> None:
        if entry.kind in ("start", "anchor", "reused") or not self._anchored[1]:
            self._anchored = found, seconds
        done, since = found - self._anchored[0], seconds - self._anchored[1]
        left = duration(since / done * (self._total - found)) if done > 0 else "?"
        text = "  ".join(f"{name}={value:.6g}" for name, value in zip(self._names, entry.objectives or ()))
        status = "" if entry.status == SOLVED else f"  [{entry.status}]"
        self.say(
            f"{found:>{len(str(self._total)) + 1}}/{self._total} {entry.kind:<12} "
            f"{tally.analyses:5} analyses {tally.gradients:5} gradients {left:>8} left  {text}{status}"
        )

    def summarise(self, front: Front, seconds: float) -> None:
        self.say(front.message)
        self.say(f"{front.analyses} analyses and {front.gradients} gradients in {duration(seconds)}.")
        for objective, column in zip(front.objectives, front.objective_values.T if len(front) else []):
            units = f" {objective.units}" if objective.units else ""
            self.say(f"  {objective.name}: {column.min():.6g} to {column.max():.6g}{units}")

    def say(self, text: str) -> None:
        """A lost terminal or a full log file must not end a run."""
        if not self._prints:
            return
        try:
            print(text, flush=True)
        except BrokenPipeError:
            # Nobody will ever read it, and the model's own prints would fail in the same way.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
        except UnicodeEncodeError:
            self.say(text.encode("ascii", "backslashreplace").decode())
        except (OSError, ValueError):
            pass


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
