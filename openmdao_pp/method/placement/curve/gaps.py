"""Where a curve may break or go on unseen. Each such place is settled by continuation."""

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.curve.fit import Curve, is_jump
from openmdao_pp.method.placement.curve.underway import aim_along, was_reached
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.tuning import (
    DISTINCT,
    END_ACCURACY,
    FINEST,
    LEAP,
    MOST_TRIES,
    NEARBY,
    SHORT_STEP,
    WIGGLE,
    WORST_ACCURACY,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.continuation.curve import bracket, follow
from openmdao_pp.method.search.continuation.events import Event
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.tasks import Outcome, Task


class Gaps:
    def __init__(self, search: Search, measure: SpacingMeasure) -> None:
        self._search, self._measure, self._scale = search, measure, search.scale
        self._challenged: set[bytes] = set()
        self._followed: list[Array] = []  # ends from which a second continuation would only repeat the first

    def resolve(self, target: Array, spacing: float, miss: Outcome) -> None:
        """Find out why no point was found at `target`: a gap, another branch, or a poor start."""
        # A descent finds an end at once. Steps find a place at which the model fails, or pass a poor start.
        for is_stepping in (False, True)[miss.failures > 0 or target.size > 2 :]:
            if len(self._search.points) < 2:
                return
            curve = Curve(self._search, self._measure)
            k = curve.interval_at(arc := curve.arc_at(target))
            if curve.gaps[k] or np.abs(curve.arcs - arc).min() < 0.002 * spacing:
                return
            ends = curve.points[k : k + 2]
            if target.size > 2:  # a point that is off to one side, in a light criterion, misleads the fit
                self._search.descend_from([point.sample for point in ends])
            if not all(map(self._search.current, ends)):
                return
            if self._bracket(curve, k, spacing, arc if is_stepping else None) is not False:
                return

    def _bracket(self, curve: Curve, k: int, spacing: float, arc: float | None) -> bool | None:
        """Both ends of interval k step toward `arc`, or without one go on until they stop."""
        search = self._search
        if is_gap := bracket(search, curve.points[k : k + 2], curve.courses(k, arc, FINEST * spacing)):
            # A piece may hide in the gap, behind a local optimum.
            ends = np.array([search.verdicts[-1].left, search.verdicts[-1].right])
            width = float(np.linalg.norm(np.diff(self._scale.scaled(ends), axis=0)))
            aim = Aim(ends.mean(axis=0), unit(np.ones(search.form.size)), width / 4, width / 4, None)
            search.solve([Task("probe", aim, start, corner=ends.max(axis=0)) for start in search.starts])
            search.settle()
        return is_gap

    def inspect(self, curve: Curve, spacing: float) -> bool:
        """Look into short intervals that do not look like one smooth arc. Returns whether any was found."""
        search, chords = self._search, np.diff(curve.places, axis=0)
        lengths, arcs = np.linalg.norm(chords, axis=1), np.diff(curve.arcs)
        seen = self._measure.contains(np.array([point.f for point in curve.points]))
        open_ = ~curve.gaps & (arcs < 2.5 * spacing) & (lengths > 10 * DISTINCT) & (seen[1:] | seen[:-1])
        for verdict in search.verdicts:
            low, high = np.sort([curve.arc_at(verdict.left), curve.arc_at(verdict.right)])
            is_within = (curve.arcs[:-1] > low - DISTINCT) & (curve.arcs[1:] < high + DISTINCT)
            open_ &= ~(is_within & (arcs > 0.7 * (high - low)))
        # A smooth arc's chord lies in the fan between the tangents at its ends.
        leaving, arriving, along = curve.tangents[:-1], curve.tangents[1:], unit(chords)
        wiggle = (_angles(leaving, along) + _angles(along, arriving) - _angles(leaving, arriving)) / 2
        allowance = np.sqrt(search.noise) + search.noise / lengths
        leaps = _leaps(curve) & (not search.noise)
        for k in np.flatnonzero(open_).tolist():
            (left, right), middle = curve.points[k : k + 2], float(curve.arcs[k : k + 2].mean())
            if wiggle[k] > WIGGLE + allowance[k] and arcs[k] > 2 * FINEST * spacing:
                task = aim_along(search, curve, middle, spacing, 0.05)
                if not was_reached(search, task, outcome := search.solve([task])[0]):
                    self.resolve(self._scale.unscaled(curve.place_at(middle)), spacing, outcome)
            elif (
                left.choice == right.choice
                and arcs[k] < 1.5 * spacing
                and (leaps[k] or is_jump(left, right, self._scale, allowance[k]))
            ):
                self._bracket(curve, k, spacing, None)
            else:
                continue
            search.record(left, right, is_gap=False)
            return True
        return False

    @staticmethod
    def corners(curve: Curve) -> list[Array]:
        """For each gap, the criteria that only a design inside it is under."""
        ends = [np.array([point.f for point in curve.points[k : k + 2]]) for k in np.flatnonzero(curve.gaps)]
        return [pair.max(axis=0) - WORST_ACCURACY * np.ptp(pair, axis=0) for pair in ends]

    def challenge(self, curve: Curve) -> bool:
        """Descend from a design that was analysed inside each gap. Returns whether there was any."""
        archive, rivals = self._search.archive, []
        places = self._scale.scaled(archive.f)
        for k in np.flatnonzero(curve.gaps):
            ends = curve.places[k : k + 2]
            is_apart = (
                np.abs(places[:, None] - ends).max(axis=2).min(axis=1) > NEARBY
            )  # else it is the audit's
            rows = np.flatnonzero(is_apart & (places < ends.max(axis=0) - DISTINCT).all(axis=1))
            rivals += [archive.samples[rows[len(rows) // 2]]] if rows.size else []
        rivals = [rival for rival in rivals if rival.evaluation.key not in self._challenged]
        if len(self._challenged) >= MOST_TRIES // 2:
            return False
        self._challenged.update(rival.evaluation.key for rival in rivals)
        return bool(self._search.descend_from(rivals))

    def extend(self, curve: Curve, anchors: Anchors) -> bool:
        """Follow the curve on from an end at which a criterion may still fall. Returns whether it did.

        The verdict on an end has the same point on both its sides.
        """
        search, unfinished = self._search, anchors.unfinished
        if any(anchors.outcomes[i].status == tasks.STOPPED for i in unfinished):
            return False
        if anchors.follow_to_limit():
            return True
        marks = [item.left for item in search.verdicts if np.array_equal(item.left, item.right)]
        marks += search.open_ends + self._followed
        least_rise = WIGGLE * (search.form.size > 2)  # a tangent in space is only fitted
        for side, k in enumerate((0, len(curve.points) - 1)):
            is_least = curve.places[k] < curve.places.min(axis=0) + END_ACCURACY
            is_open = (side in unfinished if search.form.size == 2 else is_least[unfinished].any()) or (
                ~is_least & ((2 * side - 1) * curve.tangents[k] < least_rise)
            ).any()
            if is_open and not any(search.scale.apart(f, curve.points[k].f) < NEARBY for f in marks):
                self._followed.append(curve.points[k].f)
                course = curve.onward(k, 2 * side - 1, SHORT_STEP, FINEST / search.settings.num_points)
                stop = follow(search, curve.points[k], course)
                if stop.event is Event.DOUBT:
                    search.open_ends.append(stop.point.f)
                else:
                    search.record(stop.point, stop.point, is_gap=False)
                return True
        return False


def _leaps(curve: Curve) -> Array:
    """The intervals over which the design moves much faster than over those beside them."""
    moves = np.linalg.norm(np.diff([point.sample.x for point in curve.points], axis=0), axis=1)
    rates = np.pad(moves / (np.diff(curve.arcs) + DISTINCT), 1)
    beside = np.maximum(rates[:-2], rates[2:])
    # Toward an end, the design may well run on for little gain.
    beside[[0, -1]] *= LEAP
    return (rates[1:-1] > LEAP * beside) & (moves > SHORT_STEP) & (beside > 0)


def _angles(one: Array, other: Array) -> Array:
    return np.arccos(np.clip((one * other).sum(axis=1), -1.0, 1.0))
