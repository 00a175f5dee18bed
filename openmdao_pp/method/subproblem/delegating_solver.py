"""The solver that hands each whole subproblem to a sparse optimiser, such as IPOPT."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.quadratic_model import QuadraticModel, is_large
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.matrices import Sparse, compressed, row_lengths, scaled_columns, scaled_rows
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.physical.scalarisation import Scalarisation
from openmdao_pp.method.problem.model import Model, Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import MOST_FAILURES, ROUNDING
from openmdao_pp.method.problem.tuning_large import IDLE_ANALYSES, IDLE_GAIN
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.iterate import assess
from openmdao_pp.method.subproblem.nested_run import Halt
from openmdao_pp.method.subproblem.sampler import Sampler
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone
from openmdao_pp.method.subproblem.sparse_solver import borrows, modelled
from openmdao_pp.method.subproblem.tasks import Outcome, SubproblemSolver, Task
from openmdao_pp.method.subproblem.termination import convergence, graded, has_diverged


class SparseOptimizer(Protocol):
    def minimize(self, subproblem: "Subproblem") -> str:
        """Returns the optimiser's own verdict."""


@dataclass(frozen=True)
class DelegatingSolver:
    """Implements SubproblemSolver. Where the optimiser ends short of a solution, `finisher` goes on."""

    model: Model
    optimizer: SparseOptimizer
    finisher: SubproblemSolver

    def solve(self, task: Task, snapshot: Snapshot) -> Outcome:
        sampler, judge = Sampler(self.model, snapshot), _Judge(task, snapshot, task.multipliers)
        subproblem = None

        def is_over(sample: Sample) -> bool:
            return judge.accepts(sample) or task.is_overdue(self.model)

        try:
            if not (start := sampler.start(task.start)):
                return sampler.reported(Outcome(task.kind, task.label, tasks.FAILED))
            if not is_over(start):
                subproblem = Subproblem(task, snapshot, sampler, start, is_over)
                sampler.remark = self.optimizer.minimize(subproblem) or sampler.remark
        except Stopped as stop:
            end = subproblem.end if subproblem else None
            return sampler.reported(Outcome(task.kind, task.label, tasks.STOPPED, end, stop=str(stop)))
        if judge.outcome:
            return sampler.reported(judge.outcome)
        rest = replace(task, start=subproblem.end if subproblem else start)
        last = self.finisher.solve(replace(rest, multipliers=judge.multipliers), snapshot)
        seen, failures = sampler.seen + last.seen, sampler.failures + last.failures
        return replace(last, seen=seen, failures=failures, detail=last.detail or sampler.remark)


@dataclass
class _Judge:
    """Holds the optimiser's iterates to the same test as those of the driver's own solvers."""

    task: Task
    snapshot: Snapshot
    multipliers: Array | None
    outcome: Outcome | None = None

    def accepts(self, sample: Sample) -> bool:
        task, snapshot = self.task, self.snapshot
        if not snapshot.form.is_feasible(sample):
            return False
        cone, model_of = SlidingCone(snapshot, task), modelled if is_large(snapshot.form) else assess
        here = model_of(snapshot, cone, sample, self.multipliers, task.radius)
        self.multipliers = here.multipliers
        if here.newton and not borrows(here, snapshot.noise):
            ending = convergence(here, cone, task)[0]
            self.outcome = graded(task, snapshot, cone, ending) if ending else None
        return self.outcome is not None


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


class Subproblem:
    """Minimise gain · (scalarisation - datum) over z, with f, g and h from `respond` and `derive`.

    The variables z = x / stretch have a curvature of about one, as far as it is known, and each constraint
    has a slope of one at the start. Both methods raise Halt when the run should end.
    """

    scalarisation: Scalarisation

    def __init__(
        self,
        task: Task,
        snapshot: Snapshot,
        sampler: Sampler,
        start: Sample,
        is_over: Callable[[Sample], bool],
    ) -> None:
        self.form, self._span, self._sampler, self._is_over = (
            snapshot.form,
            snapshot.scale.span,
            sampler,
            is_over,
        )
        self.end = start  # the last design that the optimiser took
        self.is_warm = bool(task.guides)  # its start is predicted from its neighbours
        cone, size, self._record = SlidingCone(snapshot, task), self.form.size, _Record()
        cone.widen_to(start.f)
        goal = cone.scalarise(start.f)
        # An aimed box cannot slide during a run, so its walls might shut the front out.
        self.scalarisation = (
            replace(goal, limits=goal.limits + np.inf) if isinstance(task.goal, Aim) else goal
        )
        pull = float(np.linalg.norm(goal.derivatives(start.f)[0] * self._span)) or 1.0
        self.gain, self.datum = 1 / (pull * cone.softness), goal.value(start.f)
        multipliers = np.zeros(start.responses.size) if task.multipliers is None else task.multipliers
        local = QuadraticModel(snapshot, start.x, start.responses, start.jacobian, multipliers)
        self._stretch = (local.curvature.diagonal / cone.softness + local.unit) ** -0.5
        self.lower, self.upper = self.form.lower / self._stretch, self.form.upper / self._stretch
        self._slopes = compressed(start.jacobian)
        self.z = start.x / self._stretch  # that of the `end`
        jacobian = self._in_z()
        self.limit_scale = _inverses(np.linalg.norm(goal.slopes @ jacobian[:size], axis=1))
        self._row_scale = np.concatenate([np.ones(size), _inverses(row_lengths(jacobian)[size:])])

    @property
    def jacobian(self) -> Sparse:
        """That at the `end`."""
        return scaled_rows(self._in_z(), self._row_scale)

    def _in_z(self) -> Sparse:
        return scaled_columns(self._slopes, self._stretch)

    def respond(self, z: Array) -> Array:
        sampler, base, x = self._sampler, self.end, z * self._stretch
        sample = base if np.array_equal(z, self.z) else sampler.analyse(x)
        if sampler.failures >= MOST_FAILURES or self._record.idle >= IDLE_ANALYSES:
            raise Halt
        if sample is None:
            # Worse than the base in every criterion and as infeasible, so that the optimiser steps back.
            return self._row_scale * (
                base.responses + np.pad(10 * self._span, (0, base.responses.size - self._span.size))
            )
        self._record.note(
            self.form.violation(sample.responses), self.gain * self.scalarisation.value(sample.f)
        )
        # The design analysed may differ from x: it is kept within bounds, and its extra variables tight.
        return self._row_scale * (sample.responses + self._slopes @ (x - sample.x))

    def derive(self, z: Array) -> Sparse:
        if not np.array_equal(z, self.z):
            x = z * self._stretch
            if not (sample := self._sampler.differentiate(self._sampler.analyse(x))):
                raise Halt
            self.end, self.z, self._slopes = sample, z, compressed(sample.jacobian)
            if has_diverged(self.form, sample) or self._is_over(sample):
                raise Halt
        return self.jacobian


def _inverses(lengths: Array) -> Array:
    return 1 / np.where(lengths > ROUNDING * lengths.max(initial=0.0), lengths, 1.0)
