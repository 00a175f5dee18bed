"""Going on from the driver's last run or from a checkpoint, once the model is known to be the same."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration, Evaluation, EvaluationFailed, Stopped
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
from openmdao_pp.runtime.storage.case_files import Stamp
from openmdao_pp.runtime.storage.checkpoint import Checkpoint
from openmdao_pp.runtime.storage.identity import Identity

# Shares of a response's range over the points.
AGREEMENT = 1e-3  # a stored design whose response has moved by more is from another problem
UNCHANGED = 1e-6  # what a solver's tolerance may account for


class Unchecked(ValueError):
    """A budget ran out before earlier work was checked against the model."""


@dataclass
class Past:
    """The work that a run begins with. Without a `subject`, there is none."""

    saved: SavedSearch = field(default_factory=SavedSearch)
    failures: FailureLog = field(default_factory=FailureLog)
    starts: Sequence[Array] = ()
    subject: str = ""  # where it comes from, and what to do if that is another problem
    remedy: str = ""
    hints: Sequence[str] = ()  # what has changed in the model, and may or may not matter


@dataclass
class Memory:
    """What a run hands to the driver's next one."""

    saved: SavedSearch
    failures: FailureLog
    starts: Sequence[Array]
    as_given: Identity  # before the model first ran, as a new job would find it
    solution: Solution  # with the identity as it was left: a model may keep a cache in a discrete parameter
    ranges: Array  # of the objectives, of which accuracies are shares
    checkpoint: Stamp | None = None  # of the file that holds all this, as the run left it


def from_memory(memory: Memory, current: Identity, live: LiveModel) -> Past:
    remedy = "Call prob.run_driver() without resume=True to start afresh."
    hints = identity.require_same(memory.solution.identity, current, "the last run", remedy)
    if any(live.lockstep.gather(memory.solution.layout != live.states.layout)):
        _release_states(memory.saved)
    return Past(memory.saved, memory.failures, memory.starts, "the last run", remedy, hints)


def from_checkpoint(checkpoint: Checkpoint, in_format_1: Identity, processes: Processes) -> Past:
    if not (stored := processes.from_root(partial(checkpoint.read, in_format_1))):
        return Past()
    saved, failures, hints = stored
    starts = processes.from_root(lambda: checkpoint.starts)
    return Past(saved, failures, starts, checkpoint.subject, checkpoint.REMEDY, hints)


def take_up(
    past: Past, declared: Declaration, evaluator: Evaluator, team: Team, processes: Processes
) -> bool:
    """Check that the model still gives the `past`. Returns whether that had to be brought up to date.

    The anchors and the middle are analysed again. At any sign of a change, so is every subproblem's result.
    """
    team.failures.extend(past.failures)
    check = _Check(past, declared, evaluator)
    team.run_first(job := Job(check.run))
    if isinstance(job.error, Stopped):
        raise Unchecked(
            f"PPParetoDriver: {past.subject} could not be checked against the model ({job.error}), and is "
            f"left as it was. Allow {processes.from_root(lambda: check.cost)} analyses for that."
        ) from job.error
    if job.error:
        raise job.error
    if job.outcome and (difference := job.outcome.detail):
        cause = f", after a change in {identity.listed(past.hints)}" if past.hints else ""
        raise identity.different_problem(past.subject, difference + cause, past.remedy)
    renewed = check.renewed
    if processes.everyone:  # all must count alike what recording will cost
        renewed = processes.from_root(lambda: {key: replace(new, state=None) for key, new in renewed.items()})
    for finding in past.saved.findings if renewed else ():
        finding.seen = []
        if old := finding.evaluation:
            old.values, old.state = renewed[old.key].values, renewed[old.key].state
    for finding in past.saved.findings:
        for evaluation in filter(None, [*finding.seen, finding.evaluation]):
            evaluator.remember(evaluation)
    return bool(renewed)


class _Check:
    """Analyses stored designs again, each from its own converged state."""

    def __init__(self, past: Past, declared: Declaration, evaluator: Evaluator) -> None:
        self._saved, self._labels, self._evaluator = past.saved, declared.response_labels, evaluator
        self._sample = identity.designs_to_check(past.saved, declared.signs)
        results = {item.evaluation.key: item.evaluation for item in past.saved.findings if item.evaluation}
        self._rest = [old for key, old in results.items() if key not in {own.key for own in self._sample}]
        self._has_changed = bool(past.hints)
        self.renewed: dict[bytes, Evaluation] = {}  # by design, if the model has changed

    @property
    def cost(self) -> int:
        return len(self._sample) + len(self._rest) * self._has_changed

    def run(self) -> Outcome:
        """Its detail tells how the model differs, if it is another one."""
        found: dict[bytes, Evaluation] = {}
        difference = self._compare(self._sample, found)
        if self._has_changed and not difference:
            difference, self.renewed = self._compare(self._rest, found), found
        return Outcome("check", None, tasks.SOLVED, detail=difference)

    def _compare(self, designs: Sequence[Evaluation], found: dict[bytes, Evaluation]) -> str:
        if not designs:
            return ""
        evaluator, sizes = self._evaluator, identity.response_sizes(self._saved)
        states = [point.state for point in identity.stored_points(self._saved) if point.state]
        for old in designs:
            try:
                new = found[old.key] = evaluator.run(old.x, old.state)
            except EvaluationFailed as failure:
                return f"a design that it holds now fails ({failure})"
            moves = np.abs(new.values - old.values) / sizes
            if moves[k := moves.argmax()] > AGREEMENT:
                now, before = new.values[k], old.values[k]
                return f"{self._labels[k]!r} is now {now:.6g} at a design where it was {before:.6g}"
            evaluator.remember(new)
            self._has_changed |= bool(moves[k] > UNCHANGED)
            self._has_changed |= bool(old.state) and evaluator.live.states.differ(
                new.state, old.state, states
            )
        return ""


def _release_states(saved: SavedSearch) -> None:
    for evaluation in identity.stored_evaluations(saved):
        if evaluation.state:
            evaluation.state.release()
