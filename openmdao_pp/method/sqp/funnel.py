"""The one rule by which a step is accepted: a funnel, after Gould and Toint.

The violation must stay within a width that only shrinks. A step that promises to lower the objective must
lower the Lagrangian, which the curvature of the constraints does not disturb (the Maratos effect). Any other
must lower the violation. Unlike a filter, a funnel keeps no objective values, so a cone may slide meanwhile.
"""

from dataclasses import dataclass

from openmdao_pp.method.problem.tuning import FUNNEL_WIDTH, SUFFICIENT


@dataclass(frozen=True)
class Trial:
    """What a step promised, and what came of it. A violation within tolerance is zero."""

    before: float  # the violation
    after: float
    share: float  # of the violation that the step removes to first order
    fall: float  # of the objective, to first order
    promise: float  # the fall of the Lagrangian, to first order
    loss: float  # the part of that which curvature took

    @property
    def is_for_feasibility(self) -> bool:
        """The switching condition, which tells an h-type step from an f-type one."""
        return self.before > 0 and self.fall < self.before**2

    @property
    def lowers_lagrangian(self) -> bool:
        return self.loss <= (1 - SUFFICIENT) * self.promise


class Funnel:
    def __init__(self, violation: float) -> None:
        self.width = max(FUNNEL_WIDTH, 1.25 * violation)

    def accepts(self, trial: Trial) -> bool:
        """Accepting a step for feasibility narrows the funnel."""
        if trial.after > max(self.width, trial.before):
            return False
        if not trial.is_for_feasibility:
            return trial.lowers_lagrangian
        if trial.after > (1 - SUFFICIENT * trial.share) * trial.before:
            return False
        self.narrow_to(trial.after)
        return True

    def narrow_to(self, violation: float) -> None:
        self.width = (self.width + min(violation, self.width)) / 2
