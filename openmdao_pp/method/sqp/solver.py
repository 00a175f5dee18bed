"""Who takes the steps of a subproblem: the nested optimiser may lead, and the SQP has the last word."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import TINY
from openmdao_pp.method.matrices import row_lengths
from openmdao_pp.method.physical.scalarisation import weighted_sum
from openmdao_pp.method.problem.model import Model, Stopped
from openmdao_pp.method.problem.poles import poles_at
from openmdao_pp.method.problem.scales import user_scales
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    BLOW_UP,
    CIRCLING,
    HAND_OVER,
    LEAD_SHARE,
    LONG_STEP,
    MISMATCH,
    OVERRULED,
    SIGMAS,
    TIE,
)
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.confirmation import confirmed
from openmdao_pp.method.sqp.error_check import measure
from openmdao_pp.method.sqp.funnel import Funnel
from openmdao_pp.method.sqp.history import JacobianHistory
from openmdao_pp.method.sqp.iterate import modelled
from openmdao_pp.method.sqp.loop import Sqp
from openmdao_pp.method.sqp.nested import NestedProblem, Optimizer, Scaling, own_scaling
from openmdao_pp.method.sqp.restoration import Violation
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.subproblem import Components, Subproblem
from openmdao_pp.method.sqp.tasks import Outcome, Task
from openmdao_pp.method.sqp.termination import Reason, convergence, graded


@dataclass(frozen=True)
class Solver:
    model: Model
    components: Components
    optimizer: Optimizer | None  # None if the model is too large for it
    always_leads: bool  # the optimiser runs every subproblem to its own convergence
    maxiter: int

    def solve(self, task: Task, snapshot: Snapshot) -> Outcome:
        """Solve from `task.start`. The snapshot's history is the solver's own copy, to add to.

        A budget that runs out ends in an outcome with a `stop`, so that nothing found is lost.
        """
        attempt = _Attempt(self, task, snapshot)
        try:
            return attempt.sampler.reported(attempt.run())
        except Stopped as stop:
            return attempt.sampler.reported(replace(attempt.so_far(), stop=str(stop)))

    def seek_as_declared(self, snapshot: Snapshot, start: Sample) -> Outcome:
        """Have the optimiser minimise the first objective, in the user's own scaling, until feasible."""
        scales, size = user_scales(snapshot.form.declared), snapshot.form.size
        form = snapshot.form.with_scales(replace(scales, sizes=snapshot.form.scales.sizes))
        theirs, sizes = replace(snapshot, form=form, history=JacobianHistory()), scales.sizes[form.source]
        sampler, stop = Sampler(self.model, theirs), ""
        function = weighted_sum(np.zeros(size), sizes[:size], np.eye(size)[0], np.full(size, np.inf))
        scaling = Scaling(function, 1.0, np.ones(start.x.size), np.append(np.ones(size), 1 / sizes[size:]))
        try:
            if self.optimizer and (first := sampler.start(form.sample(start.evaluation))):
                NestedProblem(theirs, sampler, first, scaling, form.is_feasible).run(self.optimizer)
        except Stopped as stopped:
            stop = str(stopped)
        seen = [snapshot.form.sample(sample.evaluation) for sample in sampler.seen]
        best = min([start, *seen], key=lambda sample: form.violation(sample.responses))
        status = tasks.SOLVED if form.is_feasible(best) else tasks.INFEASIBLE
        return replace(sampler.reported(Outcome("feasibility", None, status, best, stop=stop)), seen=seen)


class _Attempt:
    def __init__(self, solver: Solver, task: Task, snapshot: Snapshot) -> None:
        self._solver, self._task, self._snapshot = solver, task, snapshot
        # An anchor's search needs no one design, and a step back is cheaper than differences.
        self.sampler = Sampler(solver.model, snapshot, insists=not task.is_anchor)
        self._subproblem = Subproblem(snapshot, task, solver.components)
        self._steps: Sqp | NestedProblem | None = None  # whichever is taking them

    def run(self) -> Outcome:
        solver, task = self._solver, self._task
        start = self.sampler.analysed(task.start)
        if start and task.guides and self._subproblem.is_aimed and not solver.always_leads:
            point, start = confirmed(self.sampler, self._snapshot, self._subproblem, start)
            if point:
                return Outcome(task.kind, task.key, tasks.SOLVED, point.sample, point, point.multipliers)
        if not (start := self.sampler.differentiate(start)):
            return Outcome(task.kind, task.key, tasks.FAILED)
        may_roam = task.is_anchor and task.radius >= LONG_STEP  # the nested optimiser has no trust region
        is_led = bool(solver.optimizer) and (solver.always_leads or may_roam)
        reached = self._led(start, briefly=not solver.always_leads) if is_led else start
        outcome = self._at_a_pole(start) or self._finished(reached)
        if outcome.status == tasks.INFEASIBLE:
            outcome = self._at_a_pole(start) or outcome
        if outcome.status not in (tasks.UNCONVERGED, tasks.INFEASIBLE) or not outcome.sample:
            return outcome
        if task.most_setbacks < np.inf:
            return replace(outcome, point=None)
        if explained := self._explained(outcome):
            return explained
        if not solver.optimizer:
            return replace(outcome, point=None)
        # Whichever did not have the start to itself gets it, unless the other has got somewhere.
        if outcome.status == tasks.UNCONVERGED:
            second = self._finished(self._led(outcome.sample, briefly=False))
        else:
            second = self._finished(start if is_led else self._led(start, briefly=False))
        if second.status in (tasks.UNCONVERGED, tasks.INFEASIBLE):
            return replace(second if second.status == tasks.UNCONVERGED else outcome, point=None)
        return second

    def so_far(self) -> Outcome:
        """The outcome of a run that was stopped."""
        steps, task = self._steps, self._task
        if not isinstance(steps, Sqp):
            return Outcome(task.kind, task.key, tasks.STOPPED, steps.end if steps else None)
        ending = steps.abandoned(Reason.BUDGET)
        try:
            return graded(self._snapshot, self._subproblem, ending)
        except Stopped:  # there is no time left to judge the design
            return Outcome(
                task.kind, task.key, tasks.STOPPED, ending.iterate.sample if ending.iterate else None
            )

    def _at_a_pole(self, start: Sample) -> Outcome | None:
        """An outcome at the design where a response has grown the most, if a pole is to blame."""
        if not self._task.heeds_poles:
            return None
        usual = np.abs(start.responses) + row_lengths(start.jacobian) + TINY
        worst = max(self.sampler.seen, key=lambda sample: (np.abs(sample.responses) / usual).max())
        if (np.abs(worst.responses) < BLOW_UP * usual).all():
            return None
        found = self.sampler.differentiate(worst)
        if not (found and poles_at(self._snapshot.form, found).any()):
            return None
        return Outcome(self._task.kind, None, tasks.BESIDE_POLE, found)

    def _finished(self, start: Sample) -> Outcome:
        self._steps = Sqp(self._snapshot, self._subproblem, self.sampler, self._solver.maxiter)
        return graded(self._snapshot, self._subproblem, self._steps.run(start))

    def _led(self, start: Sample, briefly: bool) -> Sample:
        """Where the nested optimiser gets to, with its Jacobian."""
        snapshot, task, optimizer = self._snapshot, self._task, self._solver.optimizer
        assert optimizer
        lead, spent = _Lead(snapshot, self._subproblem, start, briefly), self._solver.model.budget_spent()
        deadline = spent + (task.deadline - spent) * (LEAD_SHARE if briefly else 1.0)

        def is_over(sample: Sample) -> bool:
            return lead.is_over(sample) or self.sampler.is_overdue(deadline)

        if lead.is_solved(start) or self.sampler.is_overdue(deadline):
            return start
        scaling = own_scaling(snapshot, self._subproblem, start)
        self._steps = NestedProblem(snapshot, self.sampler, start, scaling, is_over, bool(task.guides))
        end = self._steps.run(optimizer, calibrates=briefly)
        return (lead.is_within_funnel(end) and self.sampler.differentiate(end)) or lead.last

    def _explained(self, stalled: Outcome) -> Outcome | None:
        """The outcome, if it was the model that stalled the SQP: by wrong slopes, or by noise."""
        here, form = stalled.sample, self._snapshot.form
        assert here
        known, found = form.errors, measure(self.sampler, self._snapshot, here)
        if found and found.shares.max() > 5 * MISMATCH:
            return replace(stalled, status=tasks.MISLED, point=None)
        if (form.errors.figures > SIGMAS * known.figures).any():
            stalled = self._finished(here)
        if stalled.converged:
            return stalled
        point, subproblem = stalled.point, self._subproblem
        if point and point.doubt > TIE and point.accuracy <= OVERRULED * point.doubt:
            on_target = not subproblem.is_aimed or subproblem.is_on_target(point.f)
            return replace(stalled, status=tasks.APPROXIMATE if on_target else tasks.OFF_TARGET)
        return None


class _Lead:
    """Watches the nested optimiser's iterates. One that leads `briefly` hands over once it gains little."""

    def __init__(self, snapshot: Snapshot, subproblem: Subproblem, start: Sample, briefly: bool) -> None:
        self._snapshot, self._subproblem, self._start, self._briefly = snapshot, subproblem, start, briefly
        self._violation, self._multipliers = Violation(snapshot, start), subproblem.task.multipliers
        self._funnel = Funnel(self._violation(start.responses))
        self.last, self._strays = start, 0  # the last iterate within the funnel, and how many came after it

    def is_within_funnel(self, sample: Sample) -> bool:
        return self._violation(sample.responses) <= self._funnel.width

    def is_solved(self, sample: Sample) -> bool:
        """By the SQP's own test."""
        if not self._snapshot.form.is_feasible(sample):
            return False
        here = modelled(
            self._snapshot, self._subproblem, sample, self._multipliers, self._subproblem.task.radius
        )
        self._multipliers = here.multipliers
        return bool(here.step and convergence(here, self._subproblem)[0])

    def is_over(self, sample: Sample) -> bool:
        self._strays = 0 if self.is_within_funnel(sample) else self._strays + 1
        if self._strays:
            return self._briefly and self._strays > CIRCLING
        before, self.last = self.last, sample
        if self._briefly:
            weights = self._subproblem.objective(sample.f).weights / self._snapshot.scale.span
            gain, total = (abs(weights @ (other.f - sample.f)) for other in (before, self._start))
            restored = self._violation(before.responses) - self._violation(sample.responses)
            if gain + abs(restored) < HAND_OVER * (total + self._violation(self._start.responses)):
                return True
        return self.is_solved(sample)
