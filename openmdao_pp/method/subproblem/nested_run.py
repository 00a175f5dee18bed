"""One run of the nested optimiser, as a plain call that returns where it ended."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import MOST_FAILURES, REJECTIONS, ROUNDING
from openmdao_pp.method.subproblem.preconditioner import Preconditioner
from openmdao_pp.method.subproblem.sampler import Sampler


class Halt(BaseException):
    """Ends a nested run from inside it. It is no Exception, so that no driver mistakes it for a fault."""


class Oracle(Protocol):
    """The model in a preconditioner's variables. Either method may raise Halt."""

    preconditioner: Preconditioner

    def respond(self, z: Array) -> Array: ...

    def derive(self, z: Array) -> Array: ...


class Optimizer(Protocol):
    uses_gradients: bool
    takes_newton_steps: bool

    def minimize(self, oracle: Oracle) -> tuple[Array, str]:
        """Solve from z = 0. Returns the last z and the optimiser's own verdict."""


@dataclass
class NestedRun:
    """Implements Oracle."""

    sampler: Sampler
    preconditioner: Preconditioner
    end: Sample  # the start, and then the last design that the optimiser took
    span: Array
    has_stalled: (
        Callable[[Sample, Sample, int], bool] | None
    )  # given a step and its trials; None takes only one
    suffices: Callable[[Sample], bool] = lambda _: False  # ends the run at any design for which it holds
    trials: int = 0  # in the last line search
    has_finished: bool = False  # by the optimiser's own test

    def run(self, optimizer: Optimizer) -> Sample:
        self._start = self._base = self.end
        try:
            z, self.sampler.remark = optimizer.minimize(self)
        except Halt:
            return self.end
        self.end, self.has_finished = self.sampler.analyse(self.preconditioner.place(z)) or self.end, True
        return self.end

    def respond(self, z: Array) -> Array:
        x, base, sampler = self.preconditioner.place(z), self._base, self.sampler
        sample: Sample | None = self._start
        if z.any():
            self.trials += 1
            is_lost = self.trials > REJECTIONS + sampler.failures or np.abs(x - base.x).max() < ROUNDING
            if (is_lost and not self.has_stalled) or not np.isfinite(x).all():
                raise Halt
            sample = sampler.analyse(x)
        if sample is None:
            if sampler.failures >= MOST_FAILURES:
                raise Halt
            # Worse than the base in every criterion and as infeasible, so that the optimiser steps back.
            setback = np.pad(10 * self.span, (0, base.responses.size - self.span.size))
            return self.preconditioner.outputs(base.x, base.responses + setback)
        if z.any() and self.suffices(sample):
            self.end = sample
            raise Halt
        # The design analysed may differ from x: it is kept within bounds, and its extra variables tight.
        return self.preconditioner.outputs(x, sample.responses + base.jacobian @ (x - sample.x))

    def derive(self, z: Array) -> Array:
        if not z.any():
            return self.preconditioner.derivative(self._start.slopes)
        sample = self.sampler.analyse(self.preconditioner.place(z))
        if not self.has_stalled:
            self.end = sample or self.end
            raise Halt
        if not (sample := self.sampler.differentiate(sample)):
            raise Halt
        before, self.end, self._base = self._base, sample, sample
        if self.has_stalled(before, sample, self.trials):
            raise Halt
        self.trials = 0
        return self.preconditioner.derivative(sample.slopes)
