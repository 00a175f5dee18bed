"""When a descent stops, and then, as a separate question, how good its design is."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.scales import declared_lengths
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    CAUTION,
    CURVATURE_ERROR,
    FAR_AWAY,
    HELD,
    TIE,
    WORST_ACCURACY,
)
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Certificate, Point, certify, front_multipliers, rates_hold
from openmdao_pp.method.sqp.iterate import Iterate
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.subproblem import Subproblem
from openmdao_pp.method.sqp.tasks import Outcome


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


def convergence(
    here: Iterate, subproblem: Subproblem, stale: Array | float = 0.0
) -> tuple[Ending | None, bool]:
    """The ending, if the subproblem is solved `here`, and whether a gain lies where no step has been.

    Without a step, only success is looked for. `stale` is the move since the Jacobian was taken.
    """
    sample, local, step, task = here.sample, here.local, here.step, subproblem.task
    if not local.form.is_feasible(sample):
        return None, False
    if not is_on_its_own_merits(
        local.form, sample, here.multipliers, min(local.doubt, ACCURACY + local.noise)
    ):
        return None, False
    if step and task.corner is not None and step.decrement < WORST_ACCURACY:
        hope = sample.f - 5 * np.abs(step.change) * local.span
        if (hope > task.corner).any() and subproblem.is_within_edges(step.multipliers):
            return Ending(Reason.HOPELESS, here), False
    placed, settled = subproblem.is_on_target(sample.f), False
    if not placed and (
        not (step and subproblem.is_aimed) or np.abs(step.change).max() <= subproblem.precision(local.noise)
    ):
        settled = _is_settled(local.moved(local.x, local.form.settled(local.responses)), subproblem)
        placed = settled and not subproblem.is_aimed
    if not placed and not (settled and step):
        return None, False
    if subproblem.is_rough:
        return Ending(Reason.CONVERGED, here), False
    certificate = certify(local, here.multipliers)
    if suffices(certificate, subproblem, here.multipliers, local.noise):
        if subproblem.is_aimed and not _has_true_rates(here, certificate, stale):
            return None, False
        return Ending(Reason.CONVERGED, here, certificate), False
    if not subproblem.wants_pareto:
        return Ending(Reason.CONVERGED, here), False
    if not step or step.decrement >= task.accuracy / 10:
        return None, False
    if subproblem.is_within_edges(here.multipliers):
        return None, True
    is_dominated = certificate.gain > 30 * np.abs(step.change).max()
    return Ending(Reason.CONVERGED, here) if is_dominated else None, False


def _has_true_rates(here: Iterate, certificate: Certificate, stale: Array | float) -> bool:
    """Whether each limit that has a price is reached, and the rates do not hang on the fitted curvature.

    True also where no step is left that could make it so.
    """
    local, step = here.local, here.step
    is_short = certificate.slack > HELD + np.sqrt(local.noise)
    if is_short and not (step and np.abs(step.move).max() < certificate.slack / 2):
        return False
    if local.epigraphs or (step and step.decrement < ACCURACY / 100 + local.noise):
        return True
    drift = CURVATURE_ERROR * (local.hessian_on_front() @ (certificate.move + stale))
    return rates_hold(local, certificate.multipliers, drift)


def is_on_its_own_merits(form: StandardForm, sample: Sample, multipliers: Array, doubt: float) -> bool:
    """Whether it is feasible, and owes no real gain to violations that are each within their tolerance."""
    gains = borrowed(form, sample, multipliers)
    return form.is_feasible(sample) and bool(gains.sum() - gains.max(initial=0) <= TIE + doubt)


def borrowed(form: StandardForm, sample: Sample, multipliers: Array) -> Array:
    """What each violation is worth, as a share of the range."""
    return np.abs(multipliers[form.size :]) * form.excess(sample.responses) * form.tolerance


def suffices(certificate: Certificate, subproblem: Subproblem, multipliers: Array, noise: float) -> bool:
    task = subproblem.task
    # Well within the edges, the distance along the axis is the true one.
    resolution = task.resolution * (10 if subproblem.is_within_edges(multipliers, 0.01) else 1)
    return bool(
        certificate.distance <= task.accuracy + noise and certificate.gain <= resolution + np.sqrt(noise)
    )


def _is_settled(local: LocalModel, subproblem: Subproblem) -> bool:
    """Whether even a cautious estimate of the curvature leaves no step worth taking."""
    cautious, noise = subproblem.step(local, guess_weight=CAUTION), local.noise
    precision = subproblem.precision(noise)
    if not cautious:
        return False
    if cautious.decrement < min(
        local.errors.of_slopes * np.linalg.norm(cautious.move), subproblem.task.accuracy
    ):
        return True  # the errors in the slopes could make up all of so small a gain
    if subproblem.is_rough:
        return cautious.decrement <= subproblem.task.accuracy + noise
    return bool(
        np.abs(cautious.change).max() <= precision
        and cautious.decrement <= precision / 30 + noise
        and (cautious.residual <= 2 * (precision + local.errors.scatter) or cautious.decrement < 1e-11)
    )


def has_diverged(form: StandardForm, sample: Sample) -> bool:
    declared = form.declared
    move = (sample.evaluation.x - declared.start) / FAR_AWAY
    is_open = np.isinf(np.where(move > 0, declared.upper, declared.lower))
    return bool(
        (is_open & (np.abs(move) > np.maximum(np.abs(declared.start), declared_lengths(declared)))).any()
    )


def graded(snapshot: Snapshot, subproblem: Subproblem, ending: Ending) -> Outcome:
    """What a descent's design is worth."""
    here, certificate, task = ending.iterate, ending.certificate, subproblem.task
    status = {
        Reason.CONVERGED: tasks.DOMINATED if subproblem.wants_pareto else tasks.SOLVED,
        Reason.HOPELESS: tasks.OFF_TARGET,
        Reason.DIVERGED: tasks.UNBOUNDED,
        Reason.STALLED: tasks.UNCONVERGED,
        Reason.FAILURES: tasks.FAILED,
        Reason.BUDGET: tasks.STOPPED,
    }[ending.reason]
    if here is None:
        return Outcome(task.kind, task.key, status)
    outcome = Outcome(task.kind, task.key, status, here.sample, None, here.multipliers)
    if not snapshot.form.is_feasible(here.sample):
        outcome.status = tasks.INFEASIBLE if status == tasks.UNCONVERGED else status
        return outcome
    on_target = not subproblem.is_aimed or subproblem.is_on_target(here.sample.f)
    if certificate:
        outcome.status = tasks.SOLVED if on_target else tasks.OFF_TARGET
    elif here.step and ending.reason in (Reason.STALLED, Reason.FAILURES, Reason.BUDGET):
        certificate = certify(here.local, here.local.multipliers)
        accurate = suffices(certificate, subproblem, here.local.multipliers, here.local.noise)
        rough = certificate.distance <= WORST_ACCURACY and certificate.gain <= 3 * WORST_ACCURACY
        # A rough point is kept if the budget is to blame. After a stall, only evidence of noise keeps it.
        if not (accurate or rough) or (ending.reason is Reason.FAILURES and not accurate):
            return outcome
    if certificate:
        multipliers = certificate.multipliers
        if snapshot.centre is not None:
            inward = (snapshot.centre - here.sample.f) / snapshot.scale.span
            multipliers = front_multipliers(here.local, inward, multipliers)
        witness = ending.witness or here.sample
        outcome.point = Point(here.sample, witness, multipliers, certificate.distance, here.local.doubt)
    return outcome
