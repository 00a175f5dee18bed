"""The designs that any Pareto point must stand up to."""

from collections.abc import Iterable

import numpy as np

from openmdao_pp.method.arrays import dominates
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import ARCHIVE_LENGTH


class Archive:
    """The feasible designs that no other evaluated design dominates, and the least infeasible design."""

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self.samples: list[Sample] = []
        self.f = np.empty((0, form.size))
        self.closest: Sample | None = None

    def offer(self, samples: Iterable[Sample]) -> None:
        form = self._form
        for sample in samples:
            light = sample.without_state(jacobian=False)
            if not self.closest or form.violation(sample.responses) < form.violation(self.closest.responses):
                self.closest = light
            if not form.is_feasible(sample) or (self.f <= sample.f).all(axis=1).any():
                continue
            stay = np.flatnonzero(~dominates(sample.f, self.f))[-ARCHIVE_LENGTH:]
            if len(stay) < len(self.samples):
                self.samples, self.f = [self.samples[k] for k in stay], self.f[stay]
            self.samples.append(light)
            self.f = np.vstack([self.f, sample.f])

    def review(self) -> None:
        """Drop what a change of tolerance has made infeasible."""
        stay = [k for k, sample in enumerate(self.samples) if self._form.is_feasible(sample)]
        self.samples, self.f = [self.samples[k] for k in stay], self.f[stay]
