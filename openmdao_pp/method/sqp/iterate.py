"""A design with its local model and its step."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import row_lengths
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    REFIT,
)
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.step import Step
from openmdao_pp.method.sqp.subproblem import Subproblem


@dataclass(frozen=True)
class Iterate:
    sample: Sample
    local: LocalModel
    step: Step | None  # None where the linearised constraints contradict each other
    multipliers: Array


def modelled(
    snapshot: Snapshot, subproblem: Subproblem, sample: Sample, multipliers: Array | None, radius: float
) -> Iterate:
    """A design's local model and step. Curvature and multipliers depend on each other."""
    subproblem.widen_to(sample.f)
    if multipliers is None:
        weights = subproblem.objective(sample.f).weights / snapshot.scale.span
        multipliers = np.pad(weights, (0, sample.responses.size - weights.size))
    sizes, shares = row_lengths(sample.jacobian), np.ones(multipliers.size)
    for _ in range(3):
        local = LocalModel.at(snapshot, sample, multipliers, shares)
        if (step := subproblem.step(local, radius)) is None:
            return Iterate(sample, local, None, multipliers)
        old, multipliers, shares = shares * multipliers, step.multipliers, step.shares
        if _are_alike(sizes * old, sizes * shares * multipliers, subproblem.softness):
            break
    assert step
    step = subproblem.sharpen(local, step, radius)
    return Iterate(sample, local, step, step.multipliers)


def _are_alike(old: Array, new: Array, softness: float) -> bool:
    """Whether the terms of the rows give much the same curvature. In a tie-break, the lightest give it."""
    terms, shifts = np.abs(old), np.abs(new - old)
    light = terms < softness * terms.sum()
    allowed = REFIT * terms[light].sum() + 1e-3 * softness * terms.sum()
    return bool(shifts.sum() <= REFIT * terms.sum() and shifts[light].sum() <= allowed)
