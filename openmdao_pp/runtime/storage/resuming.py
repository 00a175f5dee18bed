"""Going on from the driver's last run or from a checkpoint, once the model is known to be the same."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration, EvaluationFailed, Stopped
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.tasks import Outcome
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.model.live_model import LiveModel
from openmdao_pp.runtime.parallel.team import Processes, Team
from openmdao_pp.runtime.sensitivity import Solution
from openmdao_pp.runtime.storage import identity
from openmdao_pp.runtime.storage.checkpoint import Checkpoint
from openmdao_pp.runtime.storage.identity import Identity


@dataclass
class Past:
    """The work that a run begins with. Without a `subject`, there is none."""

    saved: SavedSearch = field(default_factory=SavedSearch)
    failures: FailureLog = field(default_factory=FailureLog)
    starts: Sequence[Array] = ()
    subject: str = ""  # where it comes from, and what to do if that is another problem
    remedy: str = ""


@dataclass
class Memory:
    """What a run hands to the driver's next one."""

    saved: SavedSearch
    failures: FailureLog
    starts: Sequence[Array]
    as_given: Identity  # before the model first ran, as a new job would find it
    solution: Solution  # with the identity as it was left: a model may keep a cache in a discrete parameter
    ranges: Array  # of the objectives, of which accuracies are shares


def from_memory(memory: Memory, current: Identity, live: LiveModel) -> Past:
    remedy = "Call prob.run_driver() without resume=True to start afresh."
    past = Past(memory.saved, memory.failures, memory.starts, "the last run", remedy)
    identity.require_same(memory.solution.identity, current, past.subject, remedy)
    if any(live.lockstep.gather(memory.solution.layout != live.states.layout)):
        _release_states(past.saved)
    return past


def from_checkpoint(checkpoint: Checkpoint, in_format_1: Identity, processes: Processes) -> Past:
    if not (stored := processes.from_root(partial(checkpoint.read, in_format_1))):
        return Past()
    saved, failures = stored
    starts = processes.from_root(lambda: checkpoint.starts)
    return Past(saved, failures, starts, checkpoint.subject, checkpoint.REMEDY)


def take_up(
    past: Past, declared: Declaration, evaluator: Evaluator, team: Team, processes: Processes
) -> bool:
    """Check that the model is the one that gave the `past`. Returns whether its states were out of date."""
    team.failures.extend(past.failures)
    saved, stale = past.saved, False

    def compare() -> Outcome:
        nonlocal stale
        difference = ""
        with suppress(EvaluationFailed):
            if old := identity.design_to_check(saved, declared.signs):
                new = evaluator.analyse(old.x)
                difference = identity.mismatch(saved, old, new.values, declared.response_labels)
                states = [point.state for point in identity.stored_points(saved) if point.state]
                stale = bool(old.state) and evaluator.live.states.differ(new.state, old.state, states)
        return Outcome("check", None, tasks.SOLVED, detail=difference)

    team.run_first(job := Job(compare))
    if job.error and not isinstance(job.error, Stopped):  # a budget may not allow the look
        raise job.error
    if job.outcome and (difference := job.outcome.detail):
        raise ValueError(
            f"PPParetoDriver: {past.subject} is from a different problem: {difference}. {past.remedy}"
        )
    if stale := processes.from_root(lambda: stale):
        _release_states(saved)
    for finding in saved.findings:
        for evaluation in filter(None, [*finding.seen, finding.evaluation]):
            evaluator.remember(evaluation)
    return stale


def _release_states(saved: SavedSearch) -> None:
    for evaluation in identity.stored_evaluations(saved):
        if evaluation.state:
            evaluation.state.release()
