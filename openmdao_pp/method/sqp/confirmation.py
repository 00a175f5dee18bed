"""Confirming a predicted point by its values alone, with no gradient of its own.

The points around it, with their normals, say where the front lies. An analysis says how far behind that the
predicted design is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.matrices import row_lengths
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import CONFIRMED, DEVIATIONS, MINOR, OUTSIDE, SUFFICIENT
from openmdao_pp.method.sqp.bundle import KnownKinks
from openmdao_pp.method.sqp.certificate import Point, certify, rates_hold
from openmdao_pp.method.sqp.hermite import front_at
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.predictor import interpolation_weights, well_apart
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.subproblem import Subproblem
from openmdao_pp.method.sqp.termination import is_on_its_own_merits


def confirmed(
    sampler: Sampler, snapshot: Snapshot, subproblem: Subproblem, sample: Sample
) -> tuple[Point | None, Sample]:
    """The point, if the task's guides vouch for the predicted `sample`; and the last design analysed.

    Corrections on the guides' Jacobians bring it onto its constraints and its place. They go on while each
    removes most of what is left, and until they have cost more than a gradient.
    """
    aim, form, span = subproblem.goal, snapshot.form, snapshot.scale.span
    assert isinstance(aim, Aim)
    if not (stretch := _Stretch.around(snapshot, subproblem.task.guides, aim, sample)):
        return None, sample
    local, fault = None, np.inf
    for left in range(snapshot.gradient_cost + 1, -1, -1):
        error, multipliers = stretch.judged(sample)
        if not error <= CONFIRMED * subproblem.task.accuracy:
            break
        witness = stretch.witness(sample)
        if local:
            local = local.moved(sample.x, sample.responses, witness.jacobian)
        else:
            local = LocalModel.at(snapshot, witness, multipliers)
        doubt = local.doubt
        if subproblem.is_on_target(sample.f) and is_on_its_own_merits(form, sample, multipliers, doubt):
            if unit(multipliers[: form.size] * span).min() <= aim.edge_weight or not rates_hold(
                local, multipliers
            ):
                break
            return _spot_checked(sampler, snapshot, Point(sample, witness, multipliers, error, doubt)), sample
        was, fault = fault, max(form.violation(sample.responses), subproblem.offset(sample.f) / aim.tolerance)
        move = _correction(local, aim) if left and fault < SUFFICIENT * was else None
        if move is None or not (corrected := sampler.analyse(sample.x + move)):
            break
        sample = corrected
    return None, sample


def _spot_checked(sampler: Sampler, snapshot: Snapshot, point: Point) -> Point:
    """The most doubted point so far gets a gradient while the model is there, for the audit to examine."""
    own = sampler.differentiate(point.sample) if point.accuracy > 2 * snapshot.checked_error else None
    if not own:
        return point
    multipliers = certify(LocalModel.at(snapshot, own, point.multipliers), point.multipliers).multipliers
    return replace(point, sample=own, witness=own, multipliers=multipliers)


class _Stretch:
    """A part of the front that is taken to be smooth, and the points around it."""

    def __init__(self, snapshot: Snapshot, guides: Sequence[Point], weights: Array, normal: Array) -> None:
        self._form, self._scale, self._guides, self._normal = snapshot.form, snapshot.scale, guides, normal
        self._f = np.array([guide.f for guide in guides])
        self._normals = np.array([self._scale.normal(guide.multipliers) for guide in guides])
        self._inherited = float(np.abs(weights) @ [guide.accuracy for guide in guides])
        multipliers = np.array([guide.multipliers for guide in guides])
        self._multipliers = weights @ (
            multipliers
            / np.linalg.norm(multipliers[:, : normal.size] * self._scale.span, axis=1, keepdims=True)
        )
        self._multipliers[self._form.inequalities] = np.maximum(self._multipliers[self._form.inequalities], 0)

    @classmethod
    def around(
        cls, snapshot: Snapshot, guides: Sequence[Point], aim: Aim, sample: Sample
    ) -> "_Stretch | None":
        """None unless the guides surround the place, and the nearest are held by the same constraints."""
        scale, size = snapshot.scale, aim.normal.size
        # A curve in space has many normals, and a point's own say nothing of the others.
        if aim.tangent is not None or KnownKinks(snapshot, sample.x).rows.size:
            return None
        guides = [guide for guide in guides if scale.normal(guide.multipliers) @ aim.normal > 0.5]
        guides = [guide for guide in guides if guide.accuracy < np.inf]  # an unfinished anchor is no witness
        offsets = (np.reshape([guide.f for guide in guides], (-1, size)) - aim.target) / scale.span
        offsets -= np.outer(offsets @ aim.normal, aim.normal)
        if len(rows := well_apart(offsets, len(guides))) <= size:
            return None
        guides, offsets = [guides[k] for k in rows], offsets[rows]
        held = np.array([_holding(snapshot, guide) for guide in guides])
        is_alike, weights = (held == held[0]).all(axis=1), np.zeros(len(guides))
        weights[is_alike] = interpolation_weights(offsets[is_alike])
        is_inside = np.linalg.norm(weights @ offsets) <= np.linalg.norm(offsets[0]) / 10
        if not (is_alike[:size].all() and is_inside and np.abs(weights).sum() <= OUTSIDE):
            return None
        return cls(snapshot, guides, weights, aim.normal)

    def judged(self, sample: Sample) -> tuple[float, Array]:
        """How far from the front a design may lie once it meets its constraints, and its multipliers."""
        size, span, multipliers = self._form.size, self._scale.span, self._multipliers.copy()
        # An inequality with room to spare is not priced: nothing says that a correction could use it.
        owed = multipliers[size:] @ (sample.responses - self._form.settled(sample.responses))[size:]
        offsets = (self._f - sample.f) / span - owed * self._normal
        if not (front := front_at(offsets, self._normals, self._normal)) or front.normal.min() <= 0:
            return np.inf, multipliers
        multipliers[:size] = front.normal / span
        return self._inherited + abs(front.depth) + DEVIATIONS * front.deviation, multipliers

    def witness(self, sample: Sample) -> Sample:
        others = [guide.witness for guide in self._guides]
        weights = interpolation_weights(np.array([other.x for other in others]) - sample.x)
        return self._form.interpolated(sample, others, weights)


def _holding(snapshot: Snapshot, point: Point) -> Array:
    """The inequalities that have a multiplier at a point."""
    return (point.multipliers * row_lengths(point.jacobian) > MINOR)[snapshot.form.inequalities]


def _correction(local: LocalModel, aim: Aim) -> Array | None:
    """The shortest move onto the constraints and the aim's axis."""
    along = np.linalg.svd(aim.normal[None])[2][1:]
    rows, miss = along @ local.slopes, along @ ((aim.target - local.f) / local.span)
    slack = np.concatenate([miss, -miss]) + aim.tolerance / (2 * len(rows))
    found = local.program(local.hessian_on_front()).solve(
        np.zeros(rows.shape[1]), np.vstack([rows, -rows]), slack
    )
    return found.move[: local.x.size] if found else None
