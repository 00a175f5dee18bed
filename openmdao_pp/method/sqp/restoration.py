"""The restoration phase: Levenberg-Marquardt steps on the squared violations alone."""

from collections.abc import Iterator

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import row_lengths
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    CONTRACTION,
    LEAST_DAMPING,
    MOST_FAILURES,
    PATIENCE,
    ROUNDING,
    SUFFICIENT,
)
from openmdao_pp.method.sqp.kinks import look_for_kink
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.qp.program import Solution, diagonal_hessian
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.step import within_radius


class Violation:
    """A norm of the violations, with each as a distance in x by the slopes at one design."""

    def __init__(self, snapshot: Snapshot, sample: Sample) -> None:
        self._form = snapshot.form
        self.weights = 1 / np.maximum(row_lengths(sample.jacobian), snapshot.sizes)[self._form.size :]

    def __call__(self, responses: Array) -> float:
        """Zero if each is within its tolerance."""
        excess = self._form.excess(responses)
        return float(np.linalg.norm(self.weights * self._form.tolerance * excess)) * (excess > 1).any()


def restoring(sampler: Sampler, snapshot: Snapshot, here: Sample, radius: float) -> Iterator[Sample]:
    """Ever less infeasible designs, up to a feasible one or to where the violation stagnates."""
    violation, idle, rejections = Violation(snapshot, here), 0, 0
    first = record = violation(here.responses)
    while (before := violation(here.responses)) and idle < PATIENCE and sampler.failures < MOST_FAILURES:
        local = LocalModel.at(snapshot, here, np.sign(here.responses - snapshot.form.settled(here.responses)))
        # Models are often singular on their bounds, so these are neared only as the violation goes.
        if not (step := _elastic_step(local, violation, radius, max(0.5, 1 - before / first))):
            return
        length = local.extent(step.move)
        if (
            length < ROUNDING
            or (promise := before - violation(here.responses + local.jacobian @ step.move)) <= 0
        ):
            return
        trial = sampler.analyse(here.x + step.move[: here.x.size])
        fall = before - violation(trial.responses) if trial else 0.0
        if fall > SUFFICIENT * promise and (trial := sampler.differentiate(trial)):
            radius, rejections = max(radius, 3 * length) if fall > promise / 2 else length, 0
            # A step that only the radius held back is no sign of stagnation.
            if before - fall < CONTRACTION * record or (fall > 0.9 * promise and radius == 3 * length):
                idle, record = -1, before - fall
            yield (here := trial)
        elif (
            rejections
            and (trial := sampler.differentiate(trial))
            and look_for_kink(sampler, snapshot, here, trial)
        ):
            radius = length
        else:
            radius, rejections = length / 4, rejections + 1
        idle += 1


def _elastic_step(
    local: LocalModel, violation: Violation, radius: float, to_bounds: float
) -> Solution | None:
    """It goes at most the share `to_bounds` of the way to any bound."""
    rows, weights = local.rows, np.ones(local.rows.count)
    weights[: violation.weights.size] = violation.weights
    steepest = float((weights * rows.lengths[: rows.count]).max())

    def solve(damping: float) -> Solution | None:
        """With too little damping, a program whose rows contradict each other may be lost to rounding."""
        for least in LEAST_DAMPING * steepest**2 * np.logspace(0, 6, 3):
            program = local.program(diagonal_hessian((least + damping) * local.weights, rows))
            program.slack[rows.count :] *= to_bounds
            if found := program.least_violation(weights**2):
                return found
        return None

    slope = steepest * violation(local.responses) / local.weights.min()
    return within_radius(local, solve, radius, slope)[0] if steepest else None
