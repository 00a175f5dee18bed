"""The one adapter to outside optimisers: a subproblem as SciPy's and pyOptSparse's see it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.matrices import Matrix, first_rows, row_lengths, scaled_columns, scaled_rows
from openmdao_pp.method.physical.scalarisation import Scalarisation
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import IDLE_ANALYSES, IDLE_GAIN, MOST_FAILURES, OVERSHOOT, ROUNDING
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.subproblem import Subproblem
from openmdao_pp.method.sqp.termination import has_diverged


class Halt(BaseException):
    """Ends a nested run from inside it. It is no Exception, so that no driver mistakes it for a fault."""


class Optimizer(Protocol):
    uses_gradients: bool

    def minimize(self, problem: "NestedProblem") -> str:
        """Returns the optimiser's own verdict, or nothing if it was halted."""


@dataclass(frozen=True)
class Scaling:
    """The optimiser minimises gain · scalarisation over z = x / stretch, with responses times `factors`."""

    scalarisation: Scalarisation
    gain: float
    stretch: Array
    factors: Array


def own_scaling(snapshot: Snapshot, subproblem: Subproblem, start: Sample) -> Scaling:
    """The curvature in z is about one, as far as it is known, and each constraint has a slope of one."""
    task, span = subproblem.task, snapshot.scale.span
    subproblem.widen_to(start.f)
    function = subproblem.scalarisation(start.f)
    if subproblem.is_aimed:  # the box cannot slide during a run, so its walls might shut the front out
        function = replace(function, limits=function.limits + np.inf)
    weights = function.derivatives(start.f)[0]
    norm = float(np.linalg.norm(weights * span)) or 1.0
    multipliers = np.pad(weights / norm, (0, start.responses.size - span.size))
    local = LocalModel.at(snapshot, start, multipliers if task.multipliers is None else task.multipliers)
    # Where no curvature is known, a first step down the slope has the task's own length.
    shape, slopes = local.curvature.weights, np.abs(weights / norm) @ np.abs(start.gradients)
    least = max(local.extent(slopes / shape) / task.radius, local.floor * local.curvature.unit.mean())
    # An anchor's start is far from its end, and the curvature there would only keep its first steps timid.
    stretch = (local.curvature.diagonal * (not task.is_anchor) / subproblem.softness + least * shape) ** -0.5
    factors = _inverses(row_lengths(scaled_columns(start.jacobian, stretch)))
    factors[: span.size] = 1.0
    return Scaling(function, 1 / (norm * subproblem.softness), stretch, factors)


@dataclass
class _Record:
    """The least violation and the least objective so far, and the analyses made since either fell."""

    least: Array = field(default_factory=lambda: np.full(2, np.inf))
    idle: int = 0

    def note(self, violation: float, objective: float) -> None:
        present = np.array([np.log2(max(violation, 1.0)), objective / IDLE_GAIN])
        self.idle += 1
        if (present < self.least - 1).any():
            # An objective that was reached by breaking the constraints further is no record to beat.
            self.least = present if present[0] < self.least[0] - 1 else np.minimum(self.least, present)
            self.idle = 0


class NestedProblem:
    """Minimise gain · (scalarisation - datum) over z, with f, g and h from `respond` and `derive`.

    Both raise Halt when the run should end, as at an iterate for which `is_over`.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        sampler: Sampler,
        start: Sample,
        scaling: Scaling,
        is_over: Callable[[Sample], bool],
        is_warm: bool = False,
    ) -> None:
        self.form, self._span, self._sampler, self._is_over = (
            snapshot.form,
            snapshot.scale.span,
            sampler,
            is_over,
        )
        self.is_warm = is_warm  # its start is predicted from its neighbours
        self.scalarisation, self.gain = scaling.scalarisation, scaling.gain
        self._stretch, self._factors = scaling.stretch, scaling.factors
        self.datum = self.scalarisation.value(start.f)
        self.lower, self.upper = self.form.lower / self._stretch, self.form.upper / self._stretch
        self._iterate, self.z = start, start.x / self._stretch  # the last one with a Jacobian
        self.end = start  # the last design that the optimiser took
        self.redundant = snapshot.redundant([start])  # constraints that follow from others
        slopes = self.scalarisation.slopes @ first_rows(self.jacobian, self.form.size)
        self.limit_scale = _inverses(np.linalg.norm(slopes, axis=1))
        self._record, self._failures = _Record(), sampler.failures

    def run(self, optimizer: Optimizer, calibrates: bool = False) -> Sample:
        """Returns where the optimiser ended. If it `calibrates`, its first trial may have it start again."""
        # Without gradients, an optimiser takes an analysis for each variable before its first step.
        self._patience = IDLE_ANALYSES + 2 * self.z.size * (not optimizer.uses_gradients)
        self._follows_records = not optimizer.uses_gradients
        self._calibrates, gain = calibrates, self.gain
        verdict = optimizer.minimize(self)
        if self.gain != gain:
            verdict = optimizer.minimize(self)
        self._sampler.remark = verdict or self._sampler.remark
        return self.end

    def _calibrate(self, trial: Sample, step: Array) -> None:
        """Shanno and Phua's scaling. Without it, BFGS overshoots anew in every fresh direction."""
        base, self._calibrates, (least, most) = self._iterate, False, OVERSHOOT
        surprise = trial.f - base.f - base.gradients @ (trial.x - base.x)
        curvature = 2 * self.gain * self.scalarisation.derivatives(base.f)[0] @ surprise / (step @ step)
        if curvature > least:
            self.gain /= min(curvature, most)
            raise Halt

    def finish(self, z: Array) -> None:
        """The optimiser has ended at `z` by its own test."""
        if not np.array_equal(z, self.z):
            self.end = self._sampler.analyse(z * self._stretch) or self.end

    @property
    def jacobian(self) -> Matrix:
        """That at `z`."""
        return scaled_rows(scaled_columns(self._iterate.jacobian, self._stretch), self._factors)

    def respond(self, z: Array) -> Array:
        sampler, base, x = self._sampler, self._iterate, z * self._stretch
        if not np.isfinite(x).all() or self._record.idle >= self._patience:
            raise Halt
        if not (sample := base if np.array_equal(z, self.z) else sampler.analyse(x)):
            if sampler.failures - self._failures >= MOST_FAILURES:
                raise Halt
            # Worse than the base in every criterion and as infeasible, so that the optimiser steps back.
            setback = np.pad(10 * self._span, (0, base.responses.size - self._span.size))
            return self._factors * (base.responses + setback)
        self._record.note(
            self.form.violation(sample.responses), self.gain * self.scalarisation.value(sample.f)
        )
        if self._calibrates and sample is not base:
            self._calibrate(sample, z - self.z)
        if self._follows_records and not self._record.idle:
            self.end = sample
        # The design analysed may differ from x: it is kept within bounds, and its extra variables tight.
        return self._factors * (sample.responses + base.jacobian @ (x - sample.x))

    def derive(self, z: Array) -> Matrix:
        if not np.array_equal(z, self.z):
            if not (sample := self._sampler.differentiate(self._sampler.analyse(z * self._stretch))):
                raise Halt
            self.end, self._iterate, self.z = sample, sample, z
            if has_diverged(self.form, sample) or self._is_over(sample):
                raise Halt
        return self.jacobian


def _inverses(lengths: Array) -> Array:
    return 1 / np.where(lengths > ROUNDING * lengths.max(initial=TINY), lengths, 1.0)
