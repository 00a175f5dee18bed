"""Whether a descent is still getting on."""

import numpy as np

from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    CIRCLING,
    CONTRACTION,
    NUDGE,
    OVERRULED,
    PATIENCE,
    REJECTIONS,
    WORST_ACCURACY,
)
from openmdao_pp.method.sqp.iterate import Iterate


class StallWatch:
    def __init__(self, least_fall: float, maxiter: int, most_setbacks: float) -> None:
        self._least_fall, self._iterations_left, self._setbacks_left = least_fall, maxiter, most_setbacks
        self.setbacks = 0  # steps that were not accepted
        self.rejections = 0  # those of them since the last iterate that taught nothing
        self._short_setbacks = 0
        self._null_steps = self._idle = 0  # since the last progress
        self._has_given_up, self._is_fresh, self._may_restart = False, True, True
        self._least_decrement = self._best_decrement = self._least_violation = np.inf
        self._records: list[Sample] = []  # where progress was made
        self.best: Iterate | None = None  # the feasible iterate that is nearest to a solution, or the last

    def note(self, here: Iterate) -> None:
        """Progress is a smaller decrement or violation, or a real fall in the current Lagrangian.

        The multipliers change, so a fall from the last record alone could be one step of a circle.
        """
        form, responses = here.local.form, here.sample.responses
        self._iterations_left, self.rejections = self._iterations_left - 1, 0
        self._is_fresh = True
        decrement, violation = (
            here.step.decrement if here.step else np.inf,
            max(form.violation(responses), 1.0),
        )
        prices, excess = np.abs(here.multipliers[form.size :]) * form.tolerance, form.excess(responses)
        falls = [
            here.multipliers @ (record.responses - responses)
            + prices @ (form.excess(record.responses) - excess)
            for record in self._records[-PATIENCE:]
        ]
        if has_fallen := min(falls, default=np.inf) > self._least_fall + here.local.errors.margin:
            self._records.append(here.sample)
            self._least_violation = violation
        if (
            has_fallen
            or here.local.errors.margin / OVERRULED <= decrement < self._least_decrement / 2
            or violation < CONTRACTION * self._least_violation
        ):
            self._idle = self._null_steps = 0
        else:
            self._idle += 1
        self._least_decrement = min(self._least_decrement, decrement)
        self._least_violation = min(self._least_violation, violation)
        if violation == 1 and decrement < self._best_decrement:
            self.best, self._best_decrement = here, decrement
        elif self._best_decrement == np.inf:
            self.best = here

    def note_setback(self, length: float, is_long: bool) -> None:
        self.setbacks, self._setbacks_left = self.setbacks + 1, self._setbacks_left - is_long
        self._short_setbacks += length < NUDGE

    def note_rejection(self, is_final: bool) -> None:
        self.rejections += 1
        self._has_given_up |= is_final or self.rejections >= REJECTIONS

    def note_null_step(self, variables: int) -> bool:
        """Returns whether it is the first from this iterate.

        As many pieces as there are variables, and one more, can meet at a minimum.
        """
        self._null_steps += 1
        self._has_given_up |= self._null_steps > 2 * (variables + PATIENCE)
        was_first, self._is_fresh = self._is_fresh, False
        return was_first

    def allows_restart(self) -> bool:
        """Once, after steps that stalled far from feasibility. It is then as patient as at first."""
        if not self._may_restart or self._is_spent or self._best_decrement < WORST_ACCURACY:
            return False
        self._may_restart, self._has_given_up, self._idle, self._null_steps = False, False, 0, 0
        return True

    def give_up(self, here: Iterate) -> None:
        self._has_given_up, self._may_restart = True, False
        if self._best_decrement == np.inf:
            self.best = here

    @property
    def is_circling(self) -> bool:
        return self._idle >= CIRCLING

    @property
    def suspects_model(self) -> bool:
        """Whether steps keep failing for which a smooth model leaves no reason."""
        return self._short_setbacks > 1 or self.is_circling

    def begin_again(self) -> None:
        """What failed so far has been explained."""
        self.setbacks = self.rejections = self._short_setbacks = self._idle = 0
        self._has_given_up = False

    @property
    def _is_spent(self) -> bool:
        return self._iterations_left < 0 or self._setbacks_left <= 0

    @property
    def has_stalled(self) -> bool:
        return self._has_given_up or self._idle >= PATIENCE or self._is_spent
