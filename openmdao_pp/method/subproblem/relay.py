"""A fast solver with the plain one behind it, where the model is small enough for that."""

from dataclasses import dataclass, replace

from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.problem.model import Model, Stopped
from openmdao_pp.method.problem.tuning import MISMATCH, OVERRULED, TIE
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.plain_solver import PlainSolver, examined
from openmdao_pp.method.subproblem.sampler import Sampler
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone
from openmdao_pp.method.subproblem.slope_check import check_slopes
from openmdao_pp.method.subproblem.tasks import Outcome, SubproblemSolver, Task


@dataclass(frozen=True)
class Relay:
    """Implements SubproblemSolver."""

    model: Model
    fast: SubproblemSolver
    plain: PlainSolver | None

    def solve(self, task: Task, snapshot: Snapshot) -> Outcome:
        first = self.fast.solve(task, snapshot)
        if first.status not in (tasks.UNCONVERGED, tasks.INFEASIBLE) or not first.sample:
            return first
        sampler = Sampler(self.model, snapshot)
        try:
            second = self._explained(task, snapshot, sampler, first)
        except Stopped as stop:
            second = replace(first, status=tasks.STOPPED, stop=str(stop), point=None)
        seen, failures = first.seen + sampler.seen, first.failures + sampler.failures
        if second or not self.plain:
            return replace(second or replace(first, point=None), seen=seen, failures=failures)
        if first.status == tasks.UNCONVERGED:
            task = replace(task, start=first.sample)
        last = self.plain.solve(task, snapshot)
        if first.status == tasks.UNCONVERGED and not (last.sample and snapshot.form.is_feasible(last.sample)):
            last = replace(first, point=None, stop=last.stop, seen=last.seen, failures=last.failures)
            last.status = tasks.STOPPED if last.stop else last.status
        return replace(last, seen=seen + last.seen, failures=failures + last.failures)

    def _explained(self, task: Task, snapshot: Snapshot, sampler: Sampler, first: Outcome) -> Outcome | None:
        """The outcome, if it was the model that stalled the fast solver: wrong slopes, noise or a kink."""
        here, cone = first.sample, SlidingCone(snapshot, task)
        assert here
        check = check_slopes(sampler, snapshot.form, here)
        if check and check.share.max() > 5 * MISMATCH:
            return replace(first, status=tasks.MISLED, point=None)
        if first.status == tasks.INFEASIBLE:
            return None
        on_target = not cone.is_aimed or cone.is_on_target(here.f)
        noise = check.accuracy(first.multipliers) if check else 0.0
        if first.point and noise > TIE and first.point.accuracy <= OVERRULED * noise:
            point = replace(first.point, accuracy=max(first.point.accuracy, noise))
            return replace(first, status=tasks.APPROXIMATE if on_target else tasks.OFF_TARGET, point=point)
        is_noisy, noise = noise > max(TIE, snapshot.noise), max(noise, snapshot.noise)
        second = (
            examined(task, replace(snapshot, noise=noise), cone, sampler, here, False) if on_target else None
        )
        if second and second.point and is_noisy:
            point = replace(second.point, accuracy=max(second.point.accuracy, noise))
            return replace(second, status=tasks.APPROXIMATE, point=point)
        return second if second and second.hit else None
