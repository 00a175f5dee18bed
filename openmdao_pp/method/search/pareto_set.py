"""What is known of the front: its points, the designs that might beat them, and the scale that they give."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array, dominates, no_worse
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.physical.scalarisation import weighted_sum
from openmdao_pp.method.problem.differences import Differences
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DISTINCT,
    LEAST_WEIGHT,
    NEAR_DESIGN,
    NEARBY,
    PRECISION,
    ROUNDING,
    SAME,
    WORST_ACCURACY,
)
from openmdao_pp.method.search.archive import Archive
from openmdao_pp.method.search.saved import GapVerdict
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.history import JacobianHistory
from openmdao_pp.method.sqp.keys import Purpose
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.tasks import Outcome
from openmdao_pp.method.sqp.termination import borrowed


@dataclass(frozen=True)
class Tangent:
    """A plane that touches the front of one choice or branch, whether or not another beats it there."""

    sample: Sample
    weights: Array  # the multipliers of the criteria
    slack: float  # range: how far short of the front the search may have stopped
    point: Point | None
    is_anchor: bool

    @property
    def f(self) -> Array:
        return self.sample.f

    @classmethod
    def of(cls, outcome: Outcome) -> "Tangent | None":
        point, sample, purpose = outcome.point, outcome.sample, outcome.key and outcome.key.purpose
        if not (sample and outcome.converged):
            return None
        if outcome.key and purpose is Purpose.FIRST_ANCHOR:
            return cls(sample, np.eye(sample.f.size)[outcome.key.objective], 0.0, None, True)
        if point:
            return cls(sample, point.multipliers[: sample.f.size], 0.0, point, False)
        is_cut_short = (
            purpose is Purpose.VERIFY and (weights := outcome.multipliers[: sample.f.size]).min() > 0
        )
        return cls(sample, weights, WORST_ACCURACY / 2, None, False) if is_cut_short else None


class ParetoSet:
    """`points` never dominate one another. `f` has the criteria of each."""

    def __init__(self, form: StandardForm) -> None:
        self.form, self.scale = form, CriteriaScale(np.zeros(form.size), np.ones(form.size))
        self.archive = Archive(form)
        self.histories = defaultdict[int, JacobianHistory](JacobianHistory)  # by choice, as are the tangents
        self.tangents = defaultdict[int, list[Tangent]](list)
        self.differences: Differences | None = None  # which stand in for the model's own
        self.is_differenced, self._checked_error = False, 0.0
        self.points: list[Point] = []
        self.f = np.empty((0, form.size))
        self.negligible = np.zeros(form.size)  # the range up to which each criterion counts as constant
        self.verdicts: list[GapVerdict] = []

    def snapshot(self, choice: int | None) -> Snapshot:
        """What is known of one choice, or with None of the start's. No Jacobian of another is in it."""
        form = self.form if choice is None else self.form.for_choice(choice)
        centre = self.f.mean(axis=0) if self.points else None
        scale, history = replace(self.scale), self.histories[form.choice]
        return Snapshot(
            form, scale, history, centre, self.differences, self.is_differenced, self._checked_error
        )

    def local(self, point: Point) -> LocalModel:
        return point.local(self.snapshot(point.choice))

    def differentiated(self) -> list[Sample]:
        return [sample for history in self.histories.values() for sample in history.samples()]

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
        if not point.is_interpolated:
            self.histories[point.choice].add(point.witness, keep=True)
            self._checked_error = max(self._checked_error, point.accuracy)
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
        choices = np.array([sample.choice for sample in self.archive.samples])
        for k in self._challenged_rows(worthless):
            point = self.points[k]
            gains = (point.f - self.archive.f) / self.scale.span
            most = gains.max(axis=1, initial=0.0)
            # Two choices that tie in a criterion are not solved so finely that they agree in it.
            tie = np.where((choices == point.choice) | (most < 10 * NEARBY), ROUNDING, ACCURACY)
            weakly = (gains.min(axis=1, initial=0.0) > -tie - worthless * most) & (most > PRECISION)
            better = np.flatnonzero(dominates(self.archive.f, point.f) | weakly)
            if not (better := better[[self._is_earned(point, self.archive.samples[j]) for j in better]]).size:
                continue
            rival = self.archive.samples[
                better[self.scale.scaled(self.archive.f[better]).sum(axis=1).argmin()]
            ]
            gain = ((point.f - rival.f) / self.scale.span).max()
            is_same = (
                gain < DISTINCT or point.multipliers[: self.form.size] @ (point.f - rival.f) < point.doubt
            )
            if (
                is_same
                and rival.choice == point.choice
                and np.abs(rival.x - point.sample.x).max() < 10 * NEAR_DESIGN
            ):
                # It is the same solution but for the errors, and no worse, so the same check holds for it.
                self.points[k], self.f[k] = replace(point, sample=rival), rival.f
            else:
                beaten[k], rivals[rival.evaluation.key] = True, rival
        first = np.isin(np.arange(len(beaten)), np.unique(self.f, axis=0, return_index=True)[1])
        self.keep(~beaten & first)
        return list(rivals.values())

    def _is_earned(self, point: Point, rival: Sample) -> bool:
        """Whether a design's gain on a point is more than its violations, within their tolerance, buy there.

        Along a flat tail the least of them buys a long way.
        """
        gain = point.multipliers[: self.form.size] @ (point.f - rival.f)
        worth = borrowed(self.form, rival, point.multipliers).sum()
        return bool(not worth or gain > 2 * worth or gain < 0)

    def _challenged_rows(self, worthless: float) -> list[int]:
        """The points than which some design is better in one criterion, and barely worse in any."""
        rivals, span = self.archive.f, self.scale.span
        most = ((self.f - rivals.min(axis=0, initial=np.inf)) / span).max(initial=0.0)
        is_close = no_worse(rivals, self.f + 2 * (ACCURACY + worthless * most) * span)
        designs, rows = np.divmod(np.flatnonzero(is_close), len(self.f))
        return np.unique(rows[(rivals[designs] < self.f[rows]).any(axis=1)]).tolist()

    def weighted(self, weights: Array, caps: Array, pareto: bool = True) -> Minimise:
        """The goal of a weighted sum of the scaled criteria, with f ≤ caps."""
        softness = max(float(weights[weights > 0].min() / weights.max()), LEAST_WEIGHT)
        return Minimise(
            weighted_sum(self.scale.origin, self.scale.span, weights, caps), PRECISION, softness, pareto
        )

    def of_one_choice(self, guides: Sequence[Point], target: Array) -> list[Point]:
        """Those of the choice whose nearest tangent plane passes lowest under `target`."""
        if len({guide.choice for guide in guides}) < 2:
            return list(guides)
        near = sorted(guides, key=lambda guide: float(np.linalg.norm((guide.f - target) / self.scale.span)))
        nearest = {guide.choice: guide for guide in near[: target.size][::-1]}

        def height(guide: Point) -> float:
            return float(
                (normal := self.normal(guide)) @ ((guide.f - target) / self.scale.span) / normal.sum()
            )

        best = min(nearest.values(), key=height).choice
        return [guide for guide in guides if guide.choice == best]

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
