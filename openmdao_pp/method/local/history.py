"""What the search remembers of the designs it has evaluated, within a fixed amount of memory."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array, dominates
from openmdao_pp.method.problem.standard_form import Sample, StandardForm

TRAIL_BYTES = 100e6
TRAIL_LENGTH = 300
ARCHIVE_LENGTH = 5000


@dataclass(eq=False)
class Point:
    """A design that passed the check of local Pareto optimality."""

    sample: Sample
    witness: Sample  # where the Jacobian of the check was taken: the design itself, or one tiny step away
    multipliers: Array  # of f, g and h; those of f are the front's normal
    accuracy: float

    @property
    def f(self) -> Array:
        return self.sample.f

    @property
    def key(self) -> bytes:
        return self.sample.evaluation.key

    @property
    def jacobian(self) -> Array:
        assert self.witness.jacobian is not None
        return self.witness.jacobian


def without_state(sample: Sample) -> Sample:
    return replace(sample, evaluation=replace(sample.evaluation, state=None))


class JacobianHistory:
    """Samples with Jacobians: those of the Pareto points, and the latest of the rest."""

    def __init__(self) -> None:
        self._kept: dict[bytes, Sample] = {}
        self._recent: dict[bytes, Sample] = {}
        self._index: tuple[list[Sample], Array] | None = None

    def add(self, sample: Sample, keep: bool = False) -> None:
        assert sample.jacobian is not None
        key = sample.evaluation.key
        if key in self._kept:
            return
        self._recent.pop(key, None)
        (self._kept if keep else self._recent)[key] = without_state(sample)
        if len(self._recent) > np.clip(TRAIL_BYTES / (2 * sample.jacobian.nbytes), 10, TRAIL_LENGTH):
            del self._recent[next(iter(self._recent))]
        self._index = None

    def copy(self) -> "JacobianHistory":
        twin = JacobianHistory()
        twin._kept, twin._recent, twin._index = dict(self._kept), dict(self._recent), self._index
        return twin

    def samples(self) -> list[Sample]:
        return [*self._kept.values(), *self._recent.values()]

    def nearest(self, x: Array, count: int) -> list[Sample]:
        if self._index is None:
            samples = self.samples()
            self._index = samples, np.array([sample.x for sample in samples]).reshape(-1, x.size)
        samples, places = self._index
        order = np.argsort(((places - x) ** 2).sum(axis=1), kind="stable")
        return [samples[k] for k in order[:count]]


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
            light = replace(
                sample, jacobian=None, evaluation=replace(sample.evaluation, state=None, jacobian=None)
            )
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
