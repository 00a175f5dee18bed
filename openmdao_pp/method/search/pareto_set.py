"""What is known of the front: its points, the designs that might beat them, and the scale that they give."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, dominates
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.physical.scalarisation import weighted_sum
from openmdao_pp.method.problem.differences import Differences
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    DISTINCT,
    LEAST_WEIGHT,
    NEAR_DESIGN,
    PRECISION,
    ROUNDING,
    SAME,
)
from openmdao_pp.method.search.archive import Archive
from openmdao_pp.method.search.saved import GapVerdict
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.history import JacobianHistory
from openmdao_pp.method.sqp.snapshot import Snapshot


class ParetoSet:
    """`points` never dominate one another. `f` has the criteria of each."""

    def __init__(self, form: StandardForm) -> None:
        self.form, self.scale = form, CriteriaScale(np.zeros(form.size), np.ones(form.size))
        self.history, self.archive = JacobianHistory(), Archive(form)
        self.differences: Differences | None = None  # which stand in for the model's own
        self.points: list[Point] = []
        self.f = np.empty((0, form.size))
        self.negligible = np.zeros(form.size)  # the range up to which each criterion counts as constant
        self.verdicts: list[GapVerdict] = []

    def snapshot(self) -> Snapshot:
        centre = self.f.mean(axis=0) if self.points else None
        return Snapshot(self.form, replace(self.scale), self.history, centre, self.differences)

    @property
    def value_noise(self) -> float:
        """How far noise may move a point, as a share of the range."""
        if not (errors := self.form.errors).noise.any():
            return 0.0
        own = float((errors.margin[: self.form.size] / self.scale.span).max())
        return max(
            own,
            float(
                np.median([float(errors.priced(point.multipliers).margin) for point in self.points] or [0.0])
            ),
        )

    @property
    def noise(self) -> float:
        """The gain that the model's errors may fake or hide on the front, as a share of the range."""
        if not self.form.errors.figures.any():
            return 0.0
        return max(self.value_noise, float(np.median([point.doubt for point in self.points] or [0.0])))

    def admit(self, point: Point) -> None:
        self.history.add(point.witness, keep=True)
        self.archive.offer([point.sample])
        if dominates(self.f, point.f).any():
            return
        self.keep(~dominates(point.f, self.f) & ~(self.scale.apart(self.f, point.f) < SAME))
        self.points.append(point)
        self.f = np.vstack([self.f, point.f])

    def current(self, point: Point | None) -> Point | None:
        """The point itself, or the twin that has since taken its place, or None if it was beaten."""
        if not point or not self.points:
            return None
        apart = self.scale.apart(self.f, point.f)
        return self.points[int(apart.argmin())] if apart.min() < DISTINCT else None

    def keep(self, mask: Array) -> None:
        if not mask.all():
            self.points, self.f = [point for point, kept in zip(self.points, mask) if kept], self.f[mask]

    def drop_beaten(self) -> list[Sample]:
        """Drop each point that an evaluated design dominates, and return those designs."""
        beaten, rivals = np.zeros(len(self.points), bool), {}
        # A curve's flat ends are followed on purpose, but a surface ends long before such a trade-off.
        worthless = LEAST_WEIGHT / 10 * (self.form.size > 2)
        for k, point in enumerate(self.points):
            gains = (point.f - self.archive.f) / self.scale.span
            most = gains.max(axis=1, initial=0.0)
            weakly = (gains.min(axis=1, initial=0.0) > -ROUNDING - worthless * most) & (most > PRECISION)
            better = np.flatnonzero(dominates(self.archive.f, point.f) | weakly)
            if not better.size:
                continue
            rival = self.archive.samples[
                better[self.scale.scaled(self.archive.f[better]).sum(axis=1).argmin()]
            ]
            gain = ((point.f - rival.f) / self.scale.span).max()
            is_same = (
                gain < DISTINCT or point.multipliers[: self.form.size] @ (point.f - rival.f) < point.doubt
            )
            if is_same and np.abs(rival.x - point.sample.x).max() < 10 * NEAR_DESIGN:
                # It is the same solution but for the errors, and no worse, so the same check holds for it.
                self.points[k], self.f[k] = replace(point, sample=rival), rival.f
            else:
                beaten[k], rivals[rival.evaluation.key] = True, rival
        first = np.isin(np.arange(len(beaten)), np.unique(self.f, axis=0, return_index=True)[1])
        self.keep(~beaten & first)
        return list(rivals.values())

    def weighted(self, weights: Array, caps: Array, pareto: bool = True) -> Minimise:
        """The goal of a weighted sum of the scaled criteria, with f ≤ caps."""
        softness = max(float(weights[weights > 0].min() / weights.max()), LEAST_WEIGHT)
        return Minimise(
            weighted_sum(self.scale.origin, self.scale.span, weights, caps), PRECISION, softness, pareto
        )

    def normal(self, point: Point) -> Array:
        return self.scale.normal(point.multipliers)

    def rescale(self, f: Array, least_range: Array) -> None:
        """Scale by the ranges of `f` (eq. 46). A criterion with no range keeps the scale it had."""
        ranges = np.ptp(f, axis=0)
        if ranges.size > 2:
            # The anchors of other objectives may all tie in this one, which says nothing of its range.
            shares = ranges / self.scale.span
            least_range = np.where(shares < LEAST_WEIGHT * shares.max(), np.inf, least_range)
        self.scale.origin = f.min(axis=0)
        self.scale.span = np.where(ranges > np.maximum(least_range, self.negligible), ranges, self.scale.span)
