"""The audit's own measurements of a front. It reports what it finds, and changes no point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.audit.examination import Examiner, first_order_gain
from openmdao_pp.method.audit.findings import Draft
from openmdao_pp.method.audit.slopes import WrongSlopes, wrong_slopes
from openmdao_pp.method.audit.stationarity import Limits, Question, is_least, is_pareto, is_strict
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    EDGE_WEIGHT,
    LONG_PROBE,
    MOST_ERROR,
    MOST_RANKED,
    NEARBY,
    PRECISION,
    SHORT_STEP,
    VARYING,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.repair import Repair
from openmdao_pp.method.search.search import Probe, Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot


@dataclass(frozen=True)
class Site:
    """A point to examine: as a Pareto point, or as the end of a piece, at which a `criterion` is least."""

    point: Point
    criterion: int | None = None
    is_outer: bool = False  # an anchor
    seeks_saddle: bool = True
    across: Point | None = None  # the end of the next piece, beyond a gap
    doubted: Sequence[Array] = field(default=(), compare=False)  # directions to probe whatever the slope


@dataclass(frozen=True)
class Finding:
    gain: float  # as a share of the range
    is_blocked: bool  # the model fails on the way
    better: Sample | None  # a design that seems to beat the point
    weights: Array  # of the criteria, in which it does

    @property
    def needs_repair(self) -> bool:
        return self.better is not None and not self.is_blocked


def own_witness(sampler: Sampler, point: Point) -> Sample | None:
    """The point's design with the model's own Jacobian, which the search may have done without."""
    is_own = point.witness.evaluation.key == point.key and not point.is_interpolated
    return point.witness if is_own else sampler.differentiate(point.sample)


def _as_judged(point: Point) -> Sample:
    is_own = point.witness.evaluation.key == point.key
    return point.witness if is_own else replace(point.sample, jacobian=point.jacobian)


def tie_sites(anchors: Sequence[Point]) -> list[Site]:
    return [Site(point, None, True, seeks_saddle=False) for point in dict.fromkeys(anchors)]


class Inspection:
    """A few points are examined. Once one of them has proved wrong, all are."""

    def __init__(self, search: Search, measure: SpacingMeasure) -> None:
        self.search, self._measure = search, measure
        self.findings: dict[Site, Finding] = {}  # of the last sites examined
        self.slopes: WrongSlopes | None = None
        self.hidden: dict[Point, float] = {}  # the distance from the front that errors in slopes may hide
        self.distrusts = False
        self._blind: list[Array] = []  # directions in which a point proved to be a saddle

    @property
    def _wanted(self) -> float:
        """The least gain that counts against a point."""
        return PRECISION + min(self.search.noise, self.search.value_noise + PRECISION)

    def examine(self, sites: Sequence[Site]) -> Iterator[tuple[Site, Finding]]:
        """One at a time, so that a repair of one can inform the next."""
        scheduler, self.findings = self.search.scheduler, {}
        for k, site in enumerate(sites):
            if not self.search.current(site.point):
                continue
            for turn, coming in enumerate(sites[k : k + scheduler.width], k):
                if scheduler.idle and self.search.current(coming.point):
                    self.search.start_probe(*self._probe(coming, turn), coming.point.choice)
            better, figures = self.search.probe(*self._probe(site, k), site.point.choice)
            self.findings[site] = Finding(
                float(figures[0]), bool(figures[1]), better, self._question(site).pull
            )
            yield site, self.findings[site]
        scheduler.forget_early()

    def is_confirmed(self, site: Site, repair: Repair) -> bool:
        """Whether a repair bore a finding out. The finding is then what the repair gained."""
        finding = self.findings[site]
        if not repair.point:
            self.findings[site] = replace(finding, is_blocked=repair.is_blocked)
            return False
        self.findings[site] = replace(finding, gain=repair.gain, better=None)
        if is_wrong := repair.gain > self._wanted:
            self.search.scheduler.forget_early()  # they did not look in this direction
            self._blind.append(repair.point.sample.x - site.point.sample.x)
        return is_wrong

    def sites(self, draft: Draft) -> list[Site]:
        search, points, size = self.search, draft.points, self.search.form.size
        sites = [Site(point, i, is_outer=True) for i, point in enumerate(draft.anchors)]
        sites += tie_sites(draft.anchors)
        if size == 2 and len(search.points) > 1:
            sites += self._gap_ends()
        inner = [point for point in points if point not in draft.anchors]
        if not self.distrusts and len(inner) > 1:
            # The most doubted of the confirmed points have Jacobians of their own, and stand for the rest.
            inner = [point for point in inner if not point.is_interpolated] or inner
            middle = inner[len(inner) // 2]
            worst = max(
                inner[:: len(inner) // MOST_RANKED + 1], key=lambda point: self._suspicion(Site(point))
            )
            # Each choice is a model of its own.
            own = [
                [point for point in inner if point.choice == k]
                for k in sorted({point.choice for point in inner} - {middle.choice, worst.choice})
            ]
            sites += [Site(worst, seeks_saddle=False)] * (worst is not middle)
            return sites + [Site(point) for point in (middle, *(some[len(some) // 2] for some in own))]
        return sites + [Site(point) for point in inner]

    def _gap_ends(self) -> list[Site]:
        """The ends of pieces, but for those that another piece's shadow cuts off."""
        curve, sites = Curve(self.search, self._measure), []
        for k in np.flatnonzero(curve.judged & ~curve.crossings):
            width = np.abs(curve.places[k + 1] - curve.places[k])
            sites += [
                Site(curve.points[k + side], 1 - side, across=curve.points[k + 1 - side])
                for side in (0, 1)
                if width[side] > NEARBY
            ]
        return sites

    def _question(self, site: Site) -> Question:
        search, size = self.search, self.search.form.size
        if site.criterion is not None:
            return is_least(site.criterion, size)
        if site.is_outer or (normal := search.normal(site.point)).min() < EDGE_WEIGHT / 2:
            return is_strict(size)
        # Where a limit holds one criterion, they cannot all fall together, however poor the design.
        stationarity = Limits(
            search.snapshot(site.point.choice), site.point.witness, is_pareto(normal)
        ).stationarity()
        is_held = (stationarity.multipliers[:size] * search.scale.span).min() < EDGE_WEIGHT / 2
        return is_strict(size) if is_held else is_pareto(normal)

    def _suspicion(self, site: Site) -> float:
        """A point that was judged by another design's Jacobian has removed most of that design's residual."""
        point = site.point
        limits = Limits(self.search.snapshot(point.choice), _as_judged(point), self._question(site))
        is_own = point.witness.evaluation.key == point.key
        return first_order_gain(limits.stationarity()) * (1.0 if is_own else SHORT_STEP)

    def _probe(self, site: Site, turn: int) -> tuple[Key, Probe]:
        """Each site has its own random direction, or one poor draw would blind them all."""
        search, point = self.search, site.point
        is_alone = len(search.points) <= search.form.size

        # A Jacobian from a tiny step away will do if it leaves the point all but stationary.
        will_do = not point.is_interpolated and self._suspicion(site) <= LONG_PROBE * self._wanted

        def probe(sampler: Sampler, snapshot: Snapshot) -> tuple[Sample | None, Array]:
            base = (None if will_do else own_witness(sampler, point)) or _as_judged(point)
            examiner = Examiner(sampler, snapshot, base, self._question(site), self._wanted)
            blind = [*self._blind[-1:], *site.doubted]
            if site.criterion is not None and not site.is_outer:
                # A concave piece may go on past a place where it is level, which no descent leaves.
                blind.append(base.gradients[1 - site.criterion])
            rng = np.random.default_rng([search.settings.seed, turn]) if site.seeks_saddle else None
            found = examiner.run(blind, rng)
            if (
                site.is_outer and site.criterion is not None and is_alone
            ):  # so far a design may be slow, or fail
                examiner.try_leaving_idle_bounds()
            # In a curved valley no straight step bears a gain out, so a descent decides.
            is_open = found.promise > MOST_ERROR and not site.is_outer
            better = found.better or (base if is_open else None)
            if site.criterion is None and is_open:  # the promise stands until that descent has converged
                return better, np.array([max(found.gain, found.promise), False])
            return better, np.array([found.gain, found.is_blocked])

        # A finding is a share of the ranges, and is taken again if they change much.
        ranges = np.round(np.log(search.scale.span) / np.log(3)).astype(int) * (
            np.ptp(search.f, axis=0) > VARYING * search.scale.span
        )
        # So is one from before another point showed a way down, in which it did not look.
        name = f"{point.witness.evaluation.key.hex()} {site.criterion} {ranges}"
        return Key(Purpose.AUDIT, name + ", again" * bool(self._blind)), probe

    def is_walled(self, site: Site, anchors: Anchors | None) -> bool:
        """Whether it is failed analyses that end the front at a site."""
        outcome = (
            anchors.outcomes[site.criterion]
            if anchors and site.is_outer and site.criterion is not None
            else None
        )
        finding = self.findings[site]
        # Failures in the anchor's search do not excuse a gain that the audit met no failure in following up.
        return finding.is_blocked or bool(outcome and outcome.status == tasks.FAILED and not finding.better)

    def check_slopes(self, points: Sequence[Point], suspect: Sample | None = None) -> WrongSlopes:
        self.slopes = wrong_slopes(self.search, points, suspect)
        return self.slopes or WrongSlopes()
