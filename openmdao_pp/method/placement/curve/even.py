"""Placing the points of a curve at equal distances, coarsely and then ever more finely."""

from bisect import insort
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.curve.gaps import Gaps
from openmdao_pp.method.placement.curve.stretches import stretches_of
from openmdao_pp.method.placement.curve.underway import Underway, aim_along, claimed_arcs
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Pinned
from openmdao_pp.method.problem.tuning import MOST_TRIES, ROUNDING, SLACK
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point


@dataclass
class Vacancy:
    """A run of `count` places with no point yet, between two arc lengths."""

    arcs: Array
    spacing: float


@dataclass
class EvenCurve:
    """Implements Placement."""

    search: Search
    measure: SpacingMeasure
    anchors: Anchors
    is_curve: Callable[[], bool] = lambda: True  # as far as the points show

    def place(self, pinned: Pinned) -> list[Point]:
        """Every point found stays a member for as long as it fits the spacing."""
        search, measure, anchors = self.search, self.measure, self.anchors
        gaps, count = Gaps(search, measure), search.settings.num_points
        members: list[Point] = []
        levels, tidying = int(np.log2(count)) + 1, 0
        underway = Underway(search)
        while underway.rounds < 4 * levels + MOST_TRIES:
            for target, step, outcome in underway.misses():
                gaps.resolve(target, step, outcome)
            is_new_round = underway.begin_round()
            search.settle()
            anchors.correct()
            if not (search.points and self.is_curve()):
                break
            curve = Curve(search, measure)
            if gaps.challenge(curve) or gaps.extend(curve, anchors):
                continue
            if len(curve.points) == 1:
                members = curve.points
                break
            slack = SLACK * max(1.0, tidying / 4) + np.sqrt(search.noise) / 3
            claimed = claimed_arcs(curve, search)
            members, vacancies, spacing = match(curve, count, pinned(), slack, measure, claimed)
            search.placed = len(members)
            if gaps.inspect(curve, spacing):
                continue
            if not vacancies and not claimed:
                break
            tidying += is_new_round and max((len(vacancy.arcs) for vacancy in vacancies), default=0) == 1
            batch = next_batch(vacancies, search.scheduler.idle)
            underway.send([(aim_along(search, curve, arc, step, slack / 2), step) for arc, step in batch])
        return members

    def arrange(self, members: list[Point]) -> Arrangement:
        return arrange_curve(self.search, self.measure, members)


def arrange_curve(known: ParetoSet, measure: SpacingMeasure, members: list[Point]) -> Arrangement:
    if len(known.points) < 2:
        return Arrangement(members, [0] * len(members))
    curve = Curve(known, measure)
    rows = sorted(map({point: k for k, point in enumerate(curve.points)}.__getitem__, members))
    return Arrangement([curve.points[k] for k in rows], curve.pieces()[rows].tolist(), 1)


def match(
    curve: Curve,
    count: int,
    pinned: Point | None,
    slack: float,
    measure: SpacingMeasure,
    claimed: Sequence[float] = (),
) -> tuple[list[Point], list[Vacancy], float]:
    """The known points that fit an even layout, the places that lack one, and the spacing.

    The points that are on their way to the arc lengths `claimed` have their places kept.
    """
    members, vacancies = [], []
    stretches = stretches_of(curve, count, pinned)
    spacing = sum(stretch.length for stretch in stretches) / max(
        sum(stretch.intervals for stretch in stretches), 1
    )
    allowed = measure.contains(np.array([point.f for point in curve.points]))
    arcs = np.concatenate([np.where(allowed, curve.arcs, -1e9), claimed])
    order = np.argsort(arcs, kind="stable")
    for stretch in stretches:
        grid = stretch.grid(curve)
        last = grid.size - 1
        step = stretch.length / last if last else spacing
        ends = {}
        for index in {0, last} - ({0} if stretch.joined else set()):
            nearest = int(np.abs(arcs - grid[index]).argmin())
            if abs(arcs[nearest] - grid[index]) <= (slack * step if last else stretch.length / 2 + ROUNDING):
                ends[index] = nearest
            else:
                vacancies.append(Vacancy(grid[[index]], step))
        inside = order[((arcs > grid[0]) & (arcs < grid[-1]))[order]]
        positions = np.interp(arcs[inside], grid, np.arange(grid.size))
        chain = _longest_even_chain(positions, last, slack)
        found = {**{round(positions[k]): int(inside[k]) for k in chain}, **ends}
        members += [curve.points[found[index]] for index in sorted(found) if found[index] < allowed.size]
        fixed = [0.0, *positions[chain], last]
        for before, after in zip(fixed, fixed[1:]):
            between = np.linspace(before, after, round(after) - round(before) + 1)[1:-1]
            # A place that has a point nearby waits until the others, by when the fit will be better.
            served = np.flatnonzero(np.abs(between[:, None] - positions).min(axis=1, initial=1.0) < 0.3)
            for run in np.split(between, np.union1d(served, served + 1)):
                if run.size:
                    vacancies.append(Vacancy(np.interp(run, np.arange(grid.size), grid), step))
    return members, vacancies, spacing


def _longest_even_chain(positions: Array, last: int, slack: float) -> list[int]:
    """The most points, at rising `positions` in units of the spacing, that leave room for an even layout."""
    positions = np.concatenate([[0.0], positions, [last]])
    slots = np.round(positions)
    errors = positions - slots
    score, before = np.full(positions.size, -np.inf), np.zeros(positions.size, int)
    score[0] = 0.0
    for k in range(1, positions.size):
        apart = slots[k] - slots[:k]
        strain = np.abs(errors[k] - errors[:k]) / (slack * (apart + 1))
        options = np.where((apart > 0) & (strain <= 1), score[:k] + 1 - strain**2 / positions.size, -np.inf)
        before[k] = options.argmax()
        score[k] = options[before[k]] if abs(errors[k]) < 0.3 else -np.inf
    chain, k = [], before[-1]
    while k > 0:
        chain.append(int(k) - 1)
        k = before[k]
    return chain[::-1]


def next_batch(vacancies: list[Vacancy], idle: int) -> list[tuple[float, float]]:
    """The middles of the longest vacancies, and those of their halves if processes would otherwise wait."""
    waiting = sorted(vacancies, key=lambda vacancy: -len(vacancy.arcs))
    batch: list[tuple[float, float]] = []
    longest = len(waiting[0].arcs) if waiting else 0
    while waiting and (len(waiting[0].arcs) > longest / 2 or len(batch) < idle):
        vacancy = waiting.pop(0)
        arcs, spacing = vacancy.arcs, vacancy.spacing
        middle = round((len(arcs) + 1) / 2) - 1
        batch.append((float(arcs[middle]), spacing))
        for half in filter(len, (arcs[:middle], arcs[middle + 1 :])):
            insort(waiting, Vacancy(half, spacing), key=lambda vacancy: -len(vacancy.arcs))
    return batch
