"""When a descent stops, and then, as a separate question, how good its design is."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from openmdao_pp.method.local.certificate import Certificate, Point, certify, front_multipliers
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.problem.scales import declared_lengths
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import FAR_AWAY, WORST_ACCURACY
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.iterate import Iterate
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone
from openmdao_pp.method.subproblem.tasks import Outcome, Task


class Reason(Enum):
    """Why a descent stopped."""

    CONVERGED = auto()
    HOPELESS = auto()  # it will not get under the task's corner
    DIVERGED = auto()
    STALLED = auto()
    FAILURES = auto()
    BUDGET = auto()


@dataclass(frozen=True)
class Ending:
    reason: Reason
    iterate: Iterate | None = None  # the best one
    certificate: Certificate | None = None  # if it was accepted as Pareto optimal
    witness: Sample | None = None  # if it was judged by another design's Jacobian


def convergence(here: Iterate, cone: SlidingCone, task: Task) -> tuple[Ending | None, bool]:
    """The ending, if the subproblem is solved `here`, and whether a gain lies where no step has been.

    Without a Newton step, only success is looked for.
    """
    sample, local, newton = here.sample, here.local, here.newton
    if not local.form.is_feasible(sample):
        return None, False
    if newton and task.corner is not None and newton.decrement < WORST_ACCURACY:
        hope = sample.f - 5 * np.abs(newton.change) * local.span
        if (hope > task.corner).any() and cone.is_within_edges(newton.multipliers):
            return Ending(Reason.HOPELESS, here), False
    placed, settled = cone.is_on_target(sample.f), False
    if not placed and (not newton or cone.is_rough or np.abs(newton.change).max() <= cone.precision):
        settled = cone.is_settled(local)
        placed = settled and not cone.is_aimed
    if not placed and not (settled and newton):
        return None, False
    if cone.is_rough:
        return Ending(Reason.CONVERGED, here), False
    certificate = certify(local, here.multipliers)
    if cone.accepts(certificate, here.multipliers):
        return Ending(Reason.CONVERGED, here, certificate), False
    if not cone.wants_pareto:
        return Ending(Reason.CONVERGED, here), False
    if not newton or newton.decrement >= task.accuracy / 10:
        return None, False
    if cone.is_within_edges(here.multipliers):
        return None, True
    is_dominated = certificate.gain > 30 * np.abs(newton.change).max()
    return Ending(Reason.CONVERGED, here) if is_dominated else None, False


def has_diverged(form: StandardForm, sample: Sample) -> bool:
    declared = form.declared
    move = (sample.evaluation.x - declared.start) / FAR_AWAY
    is_open = np.isinf(np.where(move > 0, declared.upper, declared.lower))
    return bool(
        (is_open & (np.abs(move) > np.maximum(np.abs(declared.start), declared_lengths(declared)))).any()
    )


def graded(task: Task, snapshot: Snapshot, cone: SlidingCone, ending: Ending) -> Outcome:
    """What a descent's design is worth."""
    here, certificate = ending.iterate, ending.certificate
    status = {
        Reason.CONVERGED: tasks.DOMINATED if cone.wants_pareto else tasks.SOLVED,
        Reason.HOPELESS: tasks.OFF_TARGET,
        Reason.DIVERGED: tasks.UNBOUNDED,
        Reason.STALLED: tasks.UNCONVERGED,
        Reason.FAILURES: tasks.FAILED,
        Reason.BUDGET: tasks.STOPPED,
    }[ending.reason]
    if here is None:
        return Outcome(task.kind, task.label, status)
    outcome = Outcome(task.kind, task.label, status, here.sample, None, here.multipliers)
    if not snapshot.form.is_feasible(here.sample):
        outcome.status = tasks.INFEASIBLE if status == tasks.UNCONVERGED else status
        return outcome
    on_target = not cone.is_aimed or cone.is_on_target(here.sample.f)
    if certificate:
        outcome.status = tasks.SOLVED if on_target else tasks.OFF_TARGET
    elif here.newton and ending.reason in (Reason.STALLED, Reason.FAILURES, Reason.BUDGET):
        certificate = certify(here.local, here.local.multipliers)
        accurate = cone.accepts(certificate, here.local.multipliers)
        rough = certificate.distance <= WORST_ACCURACY and certificate.gain <= 3 * WORST_ACCURACY
        # A rough point is kept if the budget is to blame. After a stall, only evidence of noise keeps it.
        if not (accurate or rough) or (ending.reason is Reason.FAILURES and not accurate):
            return outcome
    if certificate:
        multipliers = certificate.multipliers
        if snapshot.centre is not None:
            inward = (snapshot.centre - here.sample.f) / snapshot.scale.span
            multipliers = front_multipliers(here.local, inward, multipliers)
        outcome.point = Point(here.sample, ending.witness or here.sample, multipliers, certificate.distance)
    return outcome
