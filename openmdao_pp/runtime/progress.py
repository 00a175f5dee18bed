"""What `disp` prints."""

from collections.abc import Sequence

from openmdao_pp.front import Front
from openmdao_pp.method.tasks import SOLVED, Outcome


class Progress:
    """A line for each subproblem, with an estimate of the time left once the anchors are found."""

    def __init__(self, names: Sequence[str], num_points: int, enabled: bool) -> None:
        self._names, self._total, self._enabled = names, num_points, enabled
        self._anchored = (0, 0.0)  # points and seconds when the last anchor ended

    def say(self, text: str) -> None:
        if self._enabled:
            print(text, flush=True)

    def line(self, outcome: Outcome, found: int, analyses: int, gradients: int, seconds: float) -> None:
        found = min(found, self._total)
        if outcome.kind in ("start", "anchor", "reused"):
            self._anchored = found, seconds
        done, since = found - self._anchored[0], seconds - self._anchored[1]
        left = duration(since / done * (self._total - found)) if done > 0 else "?"
        values = outcome.sample.evaluation.values if outcome.sample else []
        text = "  ".join(f"{name}={value:.6g}" for name, value in zip(self._names, values))
        status = "" if outcome.status == SOLVED else f"  [{outcome.status}]"
        self.say(
            f"{found:>{len(str(self._total)) + 1}}/{self._total} {outcome.kind:<12} {analyses:5} analyses "
            f"{gradients:5} gradients {left:>8} left  {text}{status}"
        )

    def summary(self, front: Front, seconds: float) -> None:
        self.say(
            f"{front.message}\n{front.analyses} analyses and {front.gradients} gradients in {duration(seconds)}."
        )
        for objective, column in zip(front.objectives, front.objective_values.T if len(front) else []):
            self.say(
                f"  {objective.name}: {column.min():.6g} to {column.max():.6g} {objective.units or ''}".rstrip()
            )


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
