"""The state of a descent: where it stands, and how it has been getting on."""

from dataclasses import dataclass, field

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.newton import NewtonStep
from openmdao_pp.method.local.quadratic_model import QuadraticModel
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import LEAST_CURVATURE, PATIENCE, REJECTIONS, ROUNDING, SAME
from openmdao_pp.method.subproblem.sliding_cone import SlidingCone


@dataclass(frozen=True)
class Iterate:
    sample: Sample
    local: QuadraticModel
    newton: NewtonStep | None  # None where the linearised constraints contradict each other
    multipliers: Array
    radius: float
    is_retry: bool = False  # a longer step from here has failed

    @property
    def stride(self) -> float:
        """The length of the next step."""
        return float(np.abs(self.newton.step.move).max(initial=ROUNDING)) if self.newton else self.radius


def assess(
    snapshot: Snapshot,
    cone: SlidingCone,
    sample: Sample,
    multipliers: Array | None,
    radius: float,
) -> Iterate:
    """A design's local model and Newton step. Curvature and multipliers depend on each other."""
    span = snapshot.scale.span
    if multipliers is None:
        multipliers = np.zeros(sample.responses.size)
        multipliers[: span.size] = unit(cone.scalarise(sample.f).derivatives(sample.f)[0] * span) / span
    sizes = np.linalg.norm(sample.slopes, axis=1)
    cone.widen_to(sample.f)
    near = [item for item in snapshot.history.nearest(sample.x, 4) if np.abs(item.x - sample.x).max() > SAME]
    # Every row counts: one that bends may be slack here, and yet bar a long step.
    bends = (np.linalg.norm(item.slopes - sample.slopes, axis=1) > SAME * sizes for item in near)
    if len(near) > 1 and not any(rows.any() for rows in bends):
        radius = max(radius, 1 / LEAST_CURVATURE)  # the model is linear, so any step is safe
    for _ in range(2):
        local = QuadraticModel(snapshot, sample.x, sample.responses, sample.slopes, multipliers)
        newton = cone.step(local, radius)
        if newton is None:
            return Iterate(sample, local, None, multipliers, radius)
        old, multipliers = multipliers, newton.multipliers
        if np.abs(multipliers - old) @ sizes <= 0.2 * (np.abs(old) @ sizes):
            break
    assert newton
    newton = cone.sharpen(local, newton, radius)
    return Iterate(sample, local, newton, newton.multipliers, radius)


@dataclass
class Progress:
    iterations: int = 0
    idle: int = 0  # iterations since the last progress
    setbacks: int = 0  # line searches that got nowhere
    stumbles: int = 0  # tiny steps that still had to be cut back: the mark of a kink or of noise
    dead_ends: int = 0  # iterates in a row at which the constraints cannot be met even to first order
    least_decrement: float = np.inf
    records: list[Sample] = field(default_factory=list)  # where progress was made
    best: Iterate | None = None  # the feasible iterate that is nearest to a solution

    def note(self, here: Iterate, least_fall: float) -> None:
        """Progress is a smaller Newton decrement, or a real fall in the current Lagrangian.

        The multipliers change, so a fall from the last record alone could be one step of a circle.
        """
        self.iterations += 1
        form, newton, responses = here.local.form, here.newton, here.sample.responses
        self.dead_ends = 0 if newton and newton.step.restore > 0 else self.dead_ends + 1
        if not newton:
            return
        prices, excess = np.abs(newton.multipliers[form.size :]) * form.tolerance, form.excess(responses)
        falls = [
            newton.multipliers @ (record.responses - responses)
            + prices @ (form.excess(record.responses) - excess)
            for record in self.records[-PATIENCE:]
        ]
        fall = min(falls, default=0.0)
        if fall > least_fall or not self.records:
            self.records.append(here.sample)
        self.idle = 0 if fall > least_fall or newton.decrement < self.least_decrement / 2 else self.idle + 1
        self.least_decrement = min(self.least_decrement, newton.decrement)
        if form.is_feasible(here.sample) and newton.decrement < self.best_decrement:
            self.best = here

    @property
    def best_decrement(self) -> float:
        return self.best.newton.decrement if self.best and self.best.newton else np.inf

    @property
    def is_stuck(self) -> bool:
        return (
            self.setbacks + self.stumbles >= REJECTIONS
            or self.idle >= PATIENCE
            or self.dead_ends >= REJECTIONS - 2 * bool(self.best)
        )
