"""The audit's own measurements of a front, and the repair of what they find wrong."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.audit.findings import Draft
from openmdao_pp.method.audit.slopes import WrongSlopes, wrong_slopes
from openmdao_pp.method.local.certificate import Point
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DISTINCT,
    EDGE_WEIGHT,
    LEAST_WEIGHT,
    MISMATCH,
    MOST_ERROR,
    MOST_RANKED,
    NEARBY,
    PRECISION,
    SAME,
    SHORT_STEP,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.search import Probe, Search
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.balance import Limits, Question, is_least, is_pareto, is_strict
from openmdao_pp.method.subproblem.examination import Examiner, unbalanced
from openmdao_pp.method.subproblem.sampler import Sampler
from openmdao_pp.method.subproblem.tasks import Task


@dataclass(frozen=True)
class Site:
    """A point to examine: as a Pareto point, or as the end of a piece, at which a `criterion` is least."""

    point: Point
    criterion: int | None = None
    is_outer: bool = False  # an anchor
    seeks_saddle: bool = True


@dataclass(frozen=True)
class Reading:
    gain: float  # as a share of the range
    is_blocked: bool  # the model fails on the way
    better: Sample | None


def _tie_sites(anchors: Sequence[Point]) -> list[Site]:
    return [Site(point, None, True, seeks_saddle=False) for point in dict.fromkeys(anchors)]


class Inspection:
    """A few points are examined. Once one of them has proved wrong, all are."""

    def __init__(self, search: Search, measure: SpacingMeasure) -> None:
        self.search, self._measure = search, measure
        self.readings: dict[Site, Reading] = {}  # of the last front inspected
        self.slopes: WrongSlopes | None = None
        self._distrusts = False
        self._blind: list[Array] = []  # directions in which a point proved to be a saddle

    def repairs(self, draft: Draft) -> bool:
        """Examine a front, and solve again from whatever beats it. Returns whether that changed it."""
        self.readings = {}
        if self.check_slopes(draft.points).share > MISMATCH:
            return False
        if changed := self._visit(self._sites(draft)):
            self._distrusts, self.search.scheduler.accuracy = True, ACCURACY / 10
        return changed or not all(map(self.search.current, draft.points))

    def repair_ties(self, anchors: Sequence[Point]) -> None:
        """A tie that the fitted curvature hid would mislead the placement, so this part is done before it.

        The readings are remembered, and cost nothing when the front is audited.
        """
        self._visit(_tie_sites(anchors))
        # Nothing rests on these points yet, so one that stays in doubt is simply left out.
        doubted = [site.point for site, read in self.readings.items() if read.better and not read.is_blocked]
        if any(is_kept := [point not in doubted for point in self.search.points]):
            self.search.keep(np.array(is_kept))
        self.readings, self._blind = {}, []

    def _visit(self, sites: list[Site]) -> bool:
        """Returns whether a point was replaced by a better one."""
        scheduler, changed = self.search.scheduler, False
        for k, site in enumerate(sites):
            if not self.search.current(site.point):
                continue
            for turn, coming in enumerate(sites[k : k + scheduler.width], k):
                if scheduler.idle and self.search.current(coming.point):
                    self.search.start_probe(*self._probe(coming, turn))
            reading = self._examine(site, k)
            if reading.better and not reading.is_blocked:
                reading = self._challenge(site, reading)
                changed |= reading.gain > PRECISION + self.search.noise and reading.better is None
            self.readings[site] = reading
        scheduler.forget_early()
        self.search.settle()
        return changed

    def _sites(self, draft: Draft) -> list[Site]:
        search, points, size = self.search, draft.points, self.search.form.size
        sites = [Site(point, i, is_outer=True) for i, point in enumerate(draft.anchors)]
        sites += _tie_sites(draft.anchors)
        if size == 2 and len(search.points) > 1:
            sites += self._gap_ends()
        inner = [point for point in points if point not in draft.anchors]
        if not self._distrusts and len(inner) > 1:
            middle = inner[len(inner) // 2]
            worst = max(inner[:: len(inner) // MOST_RANKED + 1], key=self._unbalanced)
            return sites + [Site(worst, seeks_saddle=False)] * (worst is not middle) + [Site(middle)]
        return sites + [Site(point) for point in inner]

    def _gap_ends(self) -> list[Site]:
        """The ends of pieces, but for those that another piece's shadow cuts off."""
        curve, sites = Curve(self.search, self._measure), []
        for k in np.flatnonzero(curve.judged & ~curve.crossings):
            width = np.abs(curve.places[k + 1] - curve.places[k])
            sites += [Site(curve.points[k + side], 1 - side) for side in (0, 1) if width[side] > NEARBY]
        return sites

    def _question(self, site: Site) -> Question:
        search, size = self.search, self.search.form.size
        if site.criterion is not None:
            return is_least(site.criterion, size)
        if site.is_outer or (normal := search.normal(site.point)).min() < EDGE_WEIGHT / 2:
            return is_strict(size)
        # Where a limit holds one criterion, they cannot all fall together, however poor the design.
        balance = Limits(search.form, search.scale.span, site.point.witness, is_pareto(normal)).balance()
        is_held = (balance.multipliers[:size] * search.scale.span).min() < EDGE_WEIGHT / 2
        return is_strict(size) if is_held else is_pareto(normal)

    def _unbalanced(self, point: Point) -> float:
        search = self.search
        limits = Limits(search.form, search.scale.span, point.witness, self._question(Site(point)))
        # A point that was judged by another design's Jacobian is better than that design.
        return unbalanced(limits.balance()) * (
            1.0 if point.witness.evaluation.key == point.key else SHORT_STEP
        )

    def _examine(self, site: Site, turn: int) -> Reading:
        better, figures = self.search.probe(*self._probe(site, turn))
        return Reading(float(figures[0]), bool(figures[1]), better)

    def _probe(self, site: Site, turn: int) -> tuple[str, str, Probe]:
        """Each site has its own random direction, or one poor draw would blind them all."""
        search, point = self.search, site.point
        is_alone = len(search.points) <= search.form.size

        def probe(sampler: Sampler, snapshot: Snapshot) -> tuple[Sample | None, Array]:
            wanted = (
                PRECISION
                + search.noise
                + max(point.multipliers @ (point.witness.responses - point.sample.responses), 0)
            )
            examiner = Examiner(sampler, snapshot, point.witness, self._question(site), float(wanted))
            blind = self._blind[-1:]
            if site.criterion is not None and not site.is_outer:
                # A concave piece may go on past a place where it is level, which no descent leaves.
                blind.append(point.witness.gradients[1 - site.criterion])
            rng = np.random.default_rng([search.settings.seed, turn]) if site.seeks_saddle else None
            found = examiner.run(blind, rng)
            # What these find beats the anchor in the archive.
            if site.is_outer and site.criterion is None:
                examiner.try_light_criteria(point.sample.x)
            elif site.is_outer and is_alone:  # so far a design may be slow to analyse, or fail
                examiner.try_leaving_idle_bounds()
            gain = found.gain - found.multipliers @ (point.witness.responses - point.sample.responses)
            # In a curved valley no straight step bears a gain out, so a descent decides.
            is_open = found.promise > MOST_ERROR and not site.is_outer
            return found.better or (point.witness if is_open else None), np.array(
                [max(gain, 0.0), found.is_blocked]
            )

        # A reading is a share of the ranges, and is taken again if they change much.
        ranges = np.round(np.log(search.scale.span) / np.log(3)).astype(int)
        return "audit", f"{point.witness.evaluation.key.hex()} {site.criterion} {ranges}", probe

    def _challenge(self, site: Site, reading: Reading) -> Reading:
        """Solve from the design that seems to beat a point. The reading is then what that gained."""
        search, point, better = self.search, site.point, reading.better
        assert better
        size, span = search.form.size, search.scale.span
        if site.criterion is None:
            weights, caps = self._question(site).pull, point.f + SAME * span
        else:
            weights, caps = np.maximum(np.eye(size)[site.criterion], LEAST_WEIGHT), np.full(size, np.inf)
        label = f"challenge {hashlib.sha256(point.key).hexdigest()[:16]} {site.criterion}"
        goal = search.weighted(weights, caps)
        task = Task("repair", goal, better, radius=SHORT_STEP, label=label, accuracy=ACCURACY / 10)
        nearer = replace(task, start=(3 * point.sample.x + better.x) / 4, label=f"{label}, nearer")
        for attempt in (task, nearer):
            outcome = search.solve([attempt])[0]
            search.settle()
            if not (outcome.point and outcome.converged):
                return replace(reading, is_blocked=outcome.status == tasks.FAILED)
            if (outcome.point.f < caps + DISTINCT * span).all():
                break
        else:
            return reading  # a descent that ends past the caps says nothing of what lies under them
        gains = (point.f - outcome.point.f) / span
        # At a minimum, the slight rise that a cap lets pass buys a fall in the others that is no fault.
        gain = float(unit(weights) @ np.where((gains < 0) & np.isfinite(caps), gains / LEAST_WEIGHT, gains))
        if gain > PRECISION + search.noise:
            search.scheduler.forget_early()  # they did not look in this direction
            self._blind.append(outcome.point.sample.x - point.sample.x)
            if site.criterion is None:
                search.keep(np.array([item is not point for item in search.points]))
        return replace(reading, gain=max(gain, 0.0), better=None)

    def is_walled(self, site: Site, anchors: Anchors | None) -> bool:
        """Whether it is failed analyses that end the front at a site."""
        outcome = (
            anchors.outcomes[site.criterion]
            if anchors and site.is_outer and site.criterion is not None
            else None
        )
        return self.readings[site].is_blocked or bool(outcome and outcome.status == tasks.FAILED)

    def check_slopes(self, points: Sequence[Point], suspect: Sample | None = None) -> WrongSlopes:
        self.slopes = wrong_slopes(self.search, points, suspect)
        return self.slopes or WrongSlopes()
