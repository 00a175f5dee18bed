"""What a run prints: one bar in a terminal or a few lines in a log, and then a summary."""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.tasks import Outcome

STAGES = ("finding the ends", "exploring", "placing the points", "checking")
ENDS, EXPLORING, PLACING, CHECKING = range(len(STAGES))
STAGE_OF = {"scout": EXPLORING, "point": PLACING, "choice": PLACING, "audit": CHECKING, "verify": CHECKING}
BAR = 16  # characters
LOG_STEPS = 4  # a log gets a line for each such part of the points
QUIET_SECONDS, QUIET_SHARE = 60.0, 0.25  # and one after a silence this long, and this share of the run so far


class Progress:
    """The count and the stage never go back, though the method may place some points again."""

    def __init__(self, num_points: int, prints: bool) -> None:
        self._total, self._prints = num_points, prints
        self._found, self._stage = 0, ENDS
        self._placed = self._gained = 0  # points at the method's last count, and since
        self._pace_from = (0, 0.0)  # points and seconds before the placing began
        self._logged = ((-1, -1), 0.0)  # the step and stage, and the seconds, of the log's last line
        self._bar = ""  # what stands on the terminal's last line

    def note(self, search: Search, outcome: Outcome, analyses: int, seconds: float) -> None:
        if search.placed != self._placed:
            self._placed, self._gained = search.placed, 0
        self._gained += outcome.kind == "point" and outcome.hit
        found = (search.placed or min(len(search.points), search.form.size)) + self._gained
        self._found = max(self._found, min(found, self._total))
        is_whole = self._found == self._total > search.form.size
        stage = STAGE_OF.get(outcome.kind, ENDS)
        if stage < CHECKING or search.placed:  # the ends may be checked before any point is placed
            self._stage = max(self._stage, CHECKING if is_whole else stage)
        if self._stage < PLACING or not self._pace_from[1]:
            self._pace_from = self._found, seconds
        if self._prints:
            self._show(analyses, seconds)

    def _show(self, analyses: int, seconds: float) -> None:
        found, total = self._found, self._total
        stage = STAGES[self._stage] if total > 1 else "searching"
        parts = [f"{found:{len(str(total))}}/{total} points", stage, _analyses(analyses)]
        done, since = found - self._pace_from[0], seconds - self._pace_from[1]
        if self._stage == PLACING and done > 1 and (left := since / done * (total - found)) >= 1:
            parts.append(f"about {duration(left)} left")
        mark, (last_mark, last_seconds) = (LOG_STEPS * found // total, self._stage), self._logged
        if _is_terminal():
            self._draw(f"[{'#' * (BAR * found // total):-<{BAR}}] {', '.join(parts)}")
        elif mark != last_mark or seconds - last_seconds > max(QUIET_SECONDS, QUIET_SHARE * last_seconds):
            self._logged = mark, seconds
            self.say(f"{duration(seconds):>8}  {', '.join(parts)}")

    def _draw(self, bar: str) -> None:
        bar = bar[: shutil.get_terminal_size().columns - 1]  # a line that wraps cannot be drawn over
        self._print(f"\r{bar:{len(self._bar)}}", end="" if bar else "\r")
        self._bar = bar

    def clear(self) -> None:
        if self._bar:
            self._draw("")

    def announce(self, report: Path | None, checkpoint: Path | None) -> None:
        if report:
            self.say(f"Watch the front grow in {_brief(report)}")
        elif checkpoint:
            self.say(f"See the front so far with: openmdao-pp show {_brief(checkpoint)}")

    def summarise(self, front: FrontData, seconds: float, cases: Sequence[Path], report: Path | None) -> None:
        self.say(front.message)
        for objective, column in zip(front.objectives, front.objective_values.T if len(front) else []):
            extent = " to ".join(dict.fromkeys(f"{value:.6g}" for value in (column.min(), column.max())))
            self.say(f"  {objective.name}: {extent} {objective.units or ''}".rstrip())
        gradients = f"{front.gradients} gradient{'s' * (front.gradients != 1)}"
        self.say(f"{_analyses(front.analyses)} and {gradients} in {duration(seconds)}.")
        for path in cases:
            self.say(f"Case file: {_brief(path)}")
        if report:
            self.say(f"Report: {_brief(report)}")

    def say(self, text: str) -> None:
        self.clear()
        self._print(text, end="\n")

    def _print(self, text: str, end: str) -> None:
        """A lost terminal or a full log file must not end a run."""
        if not self._prints:
            return
        try:
            print(text, end=end, flush=True)
        except BrokenPipeError:
            # Nobody will ever read it, and the model's own prints would fail in the same way.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
        except UnicodeEncodeError:
            self._print(text.encode("ascii", "backslashreplace").decode(), end)
        except (OSError, ValueError):
            pass


def _is_terminal() -> bool:
    try:
        return sys.stdout.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


def _analyses(count: int) -> str:
    return f"{count} {'analysis' if count == 1 else 'analyses'}"


def _brief(path: Path) -> Path:
    try:
        return path.absolute().relative_to(Path.cwd())
    except (ValueError, OSError):
        return path


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{int(seconds < 9.95)}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
