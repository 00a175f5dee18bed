"""Minimising one criterion within limits, from the designs of a search that had none."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.limits import Limits
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DISTINCT,
    LEAST_WEIGHT,
    MOST_BASINS,
    NUDGE,
    PREFERRED_PRECISION,
    ROUNDING,
    SHORT_STEP,
    START_SETBACKS,
    TIE,
)
from openmdao_pp.method.search.anchors import Anchors, Unbounded, lexicographic_best
from openmdao_pp.method.search.contest import Rival
from openmdao_pp.method.search.footholds import footholds
from openmdao_pp.method.search.nearest import Miss, approach
from openmdao_pp.method.search.rescaling import measured_sizes
from openmdao_pp.method.search.resuming import recheck
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import spread_starts
from openmdao_pp.method.search.stretches import Stretches
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.tasks import Outcome, Task
from openmdao_pp.method.sqp.termination import borrowed


@dataclass
class LimitsUnmet(Exception):
    nearest: Sample | None  # None if no design meets even the model's own constraints
    is_converged: bool = False


class LimitedSearch(Search):
    def snapshot(self, choice: int | None) -> Snapshot:
        """With a centre, multipliers would be taken a hair toward it, and not at the limit."""
        return replace(super().snapshot(choice), centre=None)


class _Nearest(NamedTuple):
    sample: Sample
    miss: float
    outcome: Outcome


class WithinLimits:
    """`search` has the limits as bounds and constraints, so its Pareto points are those within them."""

    def __init__(
        self,
        whole: Search,
        points: Sequence[Sample],
        criterion: int,
        limits: Limits,
        new_search: Callable[[StandardForm], LimitedSearch],
    ) -> None:
        """`whole` is the search without limits, and `points` are the designs of its front."""
        self._whole, self._criterion, self._choices = whole, criterion, limits.choices
        self.miss, self._tried = Miss.of(limits, whole), set[bytes]()
        self.undecided: list[int] = []  # the choices whose searches gave up, if only on one stretch
        self._points = [point for point in points if point.choice in limits.choices]
        self._stretches = Stretches(self._points, whole.scale.span)
        seen = [*points, *whole.differentiated(), *whole.archive.samples]
        self._known = [sample for sample in seen if sample.choice in limits.choices]
        declared = limits.imposed_on(whole.form.declared)
        self._is_contradicted = bool((declared.lower > declared.upper).any())
        if self._is_contradicted:
            declared = whole.form.declared
        form = StandardForm(declared, whole.form.criteria, whole.form.scales)
        self._is_contradicted |= bool(np.greater(*form.value_bounds).any())
        self.search = search = new_search(form)
        search.scale.origin, search.scale.span = whole.scale.origin, whole.scale.span
        search.differences, search.scheduler.accuracy = whole.differences, ACCURACY / 10
        form.allow_for(_errors_in(form, whole.form))
        if not self._is_contradicted:
            self._learn(self._known)

    @property
    def best(self) -> Point | None:
        points = self.search.points
        return lexicographic_best(self.search, points)[self._criterion] if points else None

    def find(self) -> None:
        """From the best known design within the limits, and then from wherever a better one may be."""
        search = self.search
        is_pinned = bool(search.archive.samples) and self._take_best_of_front()
        if search.archive.samples and not is_pinned:
            self._improve(self._lead())
        elif not (is_pinned or self._is_contradicted):
            for start in self._nearest_of_stretches(self._points)[:1]:
                self._descend(start, may_fail=True)
        if not search.archive.samples:
            self._reach_limits()
        self.follow_lead()
        stretches = [start.choice for start in ([] if is_pinned else self._rivals()) if not self._try(start)]
        # The leader goes last, as it needs a search of its own only if another has beaten it by then.
        order = sorted(self._choices, key=lambda choice: bool(self.best and self.best.choice == choice))
        choices = [choice for choice in order if not self._try_choice(choice)]
        if (count := search.settings.num_starts - 1) and (best := self.best):
            others = spread_starts(search.form, count, search.settings.seed)
            search.solve([self._task(x, best.choice) for x in others])
        self.follow_lead()
        # The audit judges the winner's own search.
        self.undecided = sorted({*stretches, *(k for k in choices if not self.best or k != self.best.choice)})

    def follow_lead(self) -> bool:
        """Descend from the best design that was analysed, if it beats every point. Returns whether it did."""
        search, i, best = self.search, self._criterion, self.best
        if not search.archive.samples:
            return False
        lead, room = self._lead(), (TIE + 2 * search.noise) * search.scale.span[i]
        if (best and best.f[i] <= lead.f[i] + room) or lead.evaluation.key in self._tried:
            return False
        self._improve(lead)
        return True

    def ways_on(self, point: Point) -> list[Array]:
        """Directions in which a level point may be a saddle: off its bounds, and toward better points.

        The run's designs lie all around it, so the audit would take every direction for explored.
        """
        form, x, i = self.search.form, point.sample.x, self._criterion
        inward = 1.0 * (x < form.lower + NUDGE) - (x > form.upper - NUDGE)
        better = [item for item in self._points if item.choice == point.choice and item.f[i] < point.f[i]]
        toward = sum((unit(form.sample(item.evaluation).x - x) for item in better), 0 * x)
        return [way for way in (inward, toward) if way.any()]

    def tighten(self, point: Point) -> None:
        """Take the constraints' tolerances from their sizes at a point, and drop what then breaks one."""
        search, form = self.search, self.search.form
        form.calibrate(np.minimum(form.scales.sizes, measured_sizes(form, [point.witness], [point])))
        search.archive.review()
        search.keep(np.array([form.is_feasible(item.sample) for item in search.points]))
        if point not in search.points:
            self._descend(point.sample)

    def _take_best_of_front(self) -> bool:
        """It stands if no descent beats it, as at a flat end. Returns whether a limit leaves it no room.

        That is so at an end whose own objective is limited to its least, where a descent would only creep.
        """
        whole, form = self._whole, self.search.form
        allowed = [
            point
            for point in whole.points
            if point.choice in self._choices
            and not self._outside(point.sample.evaluation.x).any()
            and form.is_feasible(form.sample(point.sample.evaluation))
        ]
        if not allowed:
            return False
        point = lexicographic_best(whole, allowed)[self._criterion]
        sample, witness = (form.sample(item.evaluation) for item in (point.sample, point.witness))
        recheck(self.search, [replace(point, sample=sample, witness=witness)])
        room = (self._caps() - whole.f.min(axis=0)) / whole.scale.span
        least = ROUNDING + 2 * borrowed(whole.form, point.sample, point.multipliers).sum()
        return bool(self.search.points) and bool(room.min() <= least)

    def _improve(self, lead: Sample) -> None:
        search = self.search
        if not self._descend(lead).point:
            # The light weights that break ties allow only tiny steps along a curved one.
            self._solve(Anchors(search, lead).task(self._criterion, self._lead(), str(len(self._tried))))
            search.descend_from([self._lead()])
        search.settle()

    def _lead(self) -> Sample:
        archive = self.search.archive
        return archive.samples[int(archive.f[:, self._criterion].argmin())]

    def _learn(self, samples: Iterable[Sample]) -> None:
        """Designs past a limit still show the curvature, unless they differ in a variable that it fixes."""
        search, form = self.search, self.search.form
        for evaluation in (sample.evaluation for sample in samples):
            sample, outside = form.sample(evaluation), self._outside(evaluation.x)
            if sample.jacobian is not None and not outside[~form.free].any():
                search.histories[sample.choice].add(sample, keep=True)
            if not outside.any():
                search.archive.offer([sample])

    def _outside(self, design: Array) -> Array:
        declared = self.search.form.declared
        outside = (design < declared.lower) | (design > declared.upper)
        outside[-1] &= not declared.choices
        return outside

    def _task(self, start: Sample | Array, choice: int, setbacks: float = START_SETBACKS) -> Task:
        """The other criteria have the least weight, which breaks ties and keeps the design Pareto optimal."""
        size = self.search.form.size
        weights = np.where(np.arange(size) == self._criterion, 1.0, LEAST_WEIGHT)
        goal = replace(self.search.weighted(weights, np.full(size, np.inf)), precision=PREFERRED_PRECISION)
        return Task("limit", goal, start, radius=SHORT_STEP, most_setbacks=setbacks, choice=choice)

    def _descend(self, known: Sample, may_fail: bool = False) -> Outcome:
        """One that `may_fail` gives up early, and is not handed to the nested optimiser."""
        self._tried.add(known.evaluation.key)
        sample = self.search.form.sample(known.evaluation)
        start = sample.x if self._outside(known.evaluation.x).any() else sample
        return self._solve(self._task(start, sample.choice, START_SETBACKS if may_fail else np.inf))

    def _solve(self, task: Task) -> Outcome:
        outcome = self.search.solve([task])[0]
        if outcome.status == tasks.UNBOUNDED and outcome.sample:
            raise Unbounded(self._criterion, outcome.sample)
        return outcome

    def _nearest_of_stretches(self, points: Sequence[Sample]) -> list[Sample]:
        """Those that miss the limits by less than their neighbours do, with the least miss first."""
        # All may miss alike, as they do a limit on a constraint that is active at each.
        ranked = sorted(points, key=lambda item: (round(self.miss(item) / DISTINCT), item.f[self._criterion]))
        return self._stretches.leaders(ranked, MOST_BASINS)

    def _rivals(self) -> list[Sample]:
        """Points on other stretches of the front than the best design's, that may lead to a better one.

        They are the better ones past a limit, and the best within the limits, which may gain on the way out.
        """
        if not (best := self.best):
            return self._nearest_of_stretches(self._points)
        i, scale, here = self._criterion, self.search.scale, self._whole.form.sample(best.sample.evaluation)
        better = [point for point in self._points if point.f[i] < best.f[i] - TIE * scale.span[i]]
        # No descent leaves the level end of a concave front, so one that stayed says nothing of its stretch.
        has_moved = all(scale.apart(point.f, best.f) > DISTINCT for point in self._points)
        within = sorted(
            (point for point in self._points if self.miss(point) < DISTINCT), key=lambda p: p.f[i]
        )
        beside = [point for point in within[:1] if not self._stretches.joins(point, here)]
        return [
            start
            for start in self._nearest_of_stretches(better) + beside
            if start.evaluation.key not in self._tried
            and not (has_moved and self._stretches.joins(start, here))
        ]

    def _try_choice(self, choice: int) -> bool:
        """One that is nowhere on the front may be best within limits. Returns False if its search gave up."""
        i, best = self._criterion, self.best
        if not best or choice == best.choice:
            return True
        rival = Rival(choice, self._whole.tangents[choice])
        if best.f[i] + DISTINCT * self.search.scale.span[i] < rival.least(i) < np.inf:
            return True  # it is beaten even without limits
        if own := self._feasible_of(choice):
            outcome = self._from_outside(min(own, key=lambda sample: (self.miss(sample), sample.f[i])))
        else:
            outcome = self._solve(self._task(best.sample.x, choice))
        if outcome.converged:
            return True
        again = self._from_foothold(choice) or outcome
        if again.converged or not any(map(self._leaves_doubt, (outcome, again))):
            return True
        # A better design would lie under this corner, which the tangents of its front may rule out.
        corner = np.where(np.arange(best.f.size) == i, best.f, self._caps())
        return bool(np.isfinite(corner).all() and rival.margins(self._whole, corner[None])[0] > 0)

    def _caps(self) -> Array:
        """The most that the limits allow of each criterion."""
        form = self.search.form
        lower, upper = (side[: form.size] for side in form.value_bounds)
        return np.where([item.sign > 0 for item in form.criteria], upper, -lower)

    def _try(self, start: Sample) -> bool:
        """Follow another stretch of the front to the limits. Returns False if its search gave up."""
        return not self._leaves_doubt(self._from_outside(start))

    def _from_outside(self, start: Sample) -> Outcome:
        """A descent within the limits or, if they cannot be reached from `start`, the approach to them."""
        if (outcome := self._descend(start, may_fail=True)).converged:
            return outcome
        end = self._approach(start)
        return self._descend(end.sample) if end.miss < DISTINCT else end.outcome

    def _from_foothold(self, choice: int) -> Outcome | None:
        """A descent from the choice's best design across the front and the bounds, if it works at any."""
        starts = footholds(self.search, choice, self._points)
        return self._descend(min(starts, key=lambda start: start.f[self._criterion])) if starts else None

    def _leaves_doubt(self, outcome: Outcome) -> bool:
        """Whether a search stalled, or was stopped by failures once it was within the limits."""
        if outcome.status != tasks.FAILED or not outcome.sample:
            return outcome.status == tasks.UNCONVERGED
        return self.miss(outcome.sample) < DISTINCT and self._whole.form.is_feasible(
            self._whole.form.sample(outcome.sample.evaluation)
        )

    def _feasible_of(self, choice: int) -> list[Sample]:
        """The known designs that meet the model's own constraints."""
        return [item for item in self._known if item.choice == choice and self._whole.form.is_feasible(item)]

    def _approach(self, start: Sample) -> _Nearest:
        """Limits on the design are held if they can be, as it says more what the responses then come to."""
        whole, limits, limited = self._whole, self.miss.limits, self.search.form
        wide = np.array([whole.form.declared.lower, whole.form.declared.upper])
        narrow = np.where(limited.free, [limited.declared.lower, limited.declared.upper], wide)
        limits_responses = np.isfinite([limits.lower, limits.upper])[:, : -limited.free.size].any()
        end, scheduler = start, whole.scheduler
        for box in [narrow, wide] if limits_responses and (narrow != wide).any() else [wide]:
            snapshot = scheduler.own_snapshot(start.choice)
            outcome = scheduler.run_once(
                None, partial(approach, scheduler.solver, snapshot, self.miss, start, box)
            )
            if outcome.sample and whole.form.is_feasible(outcome.sample):
                end = outcome.sample
                break
        if not self._is_contradicted:
            self._learn([end])
        return _Nearest(end, self.miss(end), outcome)

    def _reach_limits(self) -> None:
        """Find a design within the limits, or raise LimitsUnmet with the nearest."""
        whole, ends = self._whole, []
        starts = [min(own, key=self.miss) for own in map(self._feasible_of, self._choices) if own]
        starts += self._nearest_of_stretches(self._points)
        for start in {start.evaluation.key: start for start in starts}.values():
            ends.append(end := self._approach(start))
            if end.miss < DISTINCT and not (self._is_contradicted or self.search.archive.samples):
                self._descend(end.sample)  # an equality is met only by a descent that has it as a row
            if self.search.archive.samples:
                return
        walled = {end.sample.choice for end in ends if not end.outcome.converged}
        for choice in self._choices if whole.form.choices > 1 and not self._is_contradicted else ():
            if not self.search.archive.samples and (choice in walled or not self._feasible_of(choice)):
                self._from_foothold(choice)
        if self.search.archive.samples:
            return
        if (count := whole.settings.num_starts - 1) and not self._is_contradicted:
            others = spread_starts(self.search.form, count, whole.settings.seed)
            self.search.solve([self._task(x, choice) for x in others for choice in self._choices])
        if not self.search.archive.samples:
            if not ends:
                raise LimitsUnmet(None)
            nearest = min(ends, key=lambda end: end.miss)
            raise LimitsUnmet(nearest.sample, nearest.outcome.converged)


def same_rows(form: StandardForm, other: StandardForm) -> Array:
    """For each row of `form`, one of `other` that holds the same response, or -1 if there is none."""
    last = np.full(len(form.declared.response_labels), -1)
    last[other.source] = np.arange(other.source.size)
    rows = last[form.source]
    rows[: form.first_declared_row] = np.arange(form.first_declared_row)
    return rows


def _errors_in(form: StandardForm, other: StandardForm) -> Errors:
    rows, errors = same_rows(form, other), other.errors
    noise, scatter, bias = (part[rows] * (rows >= 0) for part in errors.figures.reshape(3, -1))
    return Errors(noise, scatter, bias, errors.is_measured and bool((rows >= 0).all()))
