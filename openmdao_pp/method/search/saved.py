"""What a search has learnt, in the model's own terms, so that a later search can go on from it."""

from dataclasses import dataclass, field

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Evaluation


@dataclass
class SavedOutcome:
    """The end of one subproblem. All but its evaluations hold only under the same `formulation`."""

    formulation: str  # the preferences and directions that it was found under
    label: str
    status: str
    evaluation: Evaluation | None
    witness: Evaluation | None  # given for a Pareto point
    multipliers: Array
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
