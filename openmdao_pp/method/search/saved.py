"""What a search has learnt, in the model's own terms, so that a later search can go on from it."""

from dataclasses import dataclass, field

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Evaluation
from openmdao_pp.method.sqp.keys import Key
from openmdao_pp.method.sqp.tasks import Outcome


@dataclass
class SavedOutcome:
    """The end of one subproblem. All but its evaluations hold only under the same `formulation`."""

    formulation: str  # the preferences and directions that it was found under
    key: Key | None
    status: str
    evaluation: Evaluation | None
    witness: Evaluation | None  # given for a Pareto point
    multipliers: Array
    figures: Array
    accuracy: float
    seen: list[Evaluation]


@dataclass
class GapVerdict:
    """Whether the front breaks between two neighbouring points, given by their criteria."""

    formulation: str
    left: Array
    right: Array
    is_gap: bool


@dataclass
class SavedSearch:
    findings: list[SavedOutcome] = field(default_factory=list)
    verdicts: list[GapVerdict] = field(default_factory=list)


def saved_outcome(outcome: Outcome, formulation: str) -> SavedOutcome:
    point, sample = outcome.point, outcome.sample
    return SavedOutcome(
        formulation,
        outcome.key,
        outcome.status,
        sample.evaluation if sample else None,
        point.witness.evaluation if point else None,
        point.multipliers if point else outcome.multipliers,
        outcome.figures,
        point.accuracy if point else 0.0,
        [seen.evaluation for seen in outcome.seen],
    )
