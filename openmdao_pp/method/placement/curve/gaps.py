"""Finding where a two-objective front breaks, and where each of its pieces ends."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, dominates, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DISTINCT,
    FINEST,
    LEAST_WEIGHT,
    MOST_TRIES,
    REDUCIBLE,
    SAME,
    SHORT_STEP,
    UNEXPLAINED,
    WIGGLE,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.tasks import Outcome, Task


def aim_along(search: Search, curve: Curve, arc: float, step: float, tolerance: float) -> Task:
    """The subproblem for the place at `arc`, to within `tolerance` times the spacing `step`."""
    place = curve.place_at(arc)
    spacing = (
        float(np.linalg.norm(np.diff(curve.place_at(arc + step * np.array([-0.5, 0.5])), axis=0))) or step
    )
    reach = float(np.linalg.norm(curve.places - place, axis=1).min())
    # Far from every known point the fit is too rough to be worth hitting exactly.
    within = max(tolerance * spacing, 0.05 * reach * (reach > 0.3 and reach > 1.5 * spacing))
    aim = Aim(
        search.scale.unscaled(place),
        curve.normal_at(arc),
        within,
        0.03 * max(spacing, reach),
        search.settings.cone_angle,
    )
    return Task(
        "point", aim, guides=curve.guides(arc), radius=SHORT_STEP, resolution=min(REDUCIBLE, spacing / 10)
    )


def was_reached(search: Search, outcome: Outcome) -> bool:
    """Whether a subproblem hit its target with a point that no other point beats by a real margin."""
    if not outcome.hit or outcome.point is None:
        return False
    is_twin = search.scale.apart(search.f, outcome.point.f)[:, None] < DISTINCT
    return not dominates(search.f + ACCURACY * search.scale.span * is_twin, outcome.point.f).any()


def slides(search: Search, left: Point, right: Point) -> list[Task]:
    """The subproblems that follow each point's branch until it ends, or enters the other's shadow."""
    span, batch = search.scale.span, []
    radius = max(float(np.abs(right.sample.x - left.sample.x).max()) / 8, 1e-4)
    for i, (point, other) in enumerate([(left, right), (right, left)]):
        own = np.arange(2) == i
        caps = np.where(own, np.maximum(other.f - ACCURACY * span, point.f + SAME * span), np.inf)
        goal = search.weighted(np.where(own, LEAST_WEIGHT, 1.0), caps)
        batch.append(Task("end of piece", goal, point.sample, radius=radius))
    return batch


class Gaps:
    def __init__(self, search: Search, measure: SpacingMeasure) -> None:
        self._search, self._measure, self._scale = search, measure, search.scale
        self._extended: set[bytes] = set()

    def resolve(self, target: Array, step: float, miss: Outcome) -> None:
        """Find out why no point was found at `target`: a gap, another branch, or a poor start."""
        for _ in range(4):
            curve, arc = self._locate(target)
            if len(curve.points) < 2 or curve.gaps[k := curve.interval_at(arc)]:
                return
            if np.abs(curve.arcs - arc).min() < 0.002 * step:
                return
            if miss.failures or not self._slide(*curve.points[k : k + 2]):
                break
        self._march(target, step, predict=miss.failures > 0)

    def _locate(self, target: Array) -> tuple[Curve, float]:
        curve = Curve(self._search, self._measure)
        return curve, curve.arc_at(float(self._scale.scaled(target) @ [1, -1]))

    def _slide(self, left: Point, right: Point) -> bool:
        """Follow each point's branch toward the other to its end. Returns whether that told anything.

        If neither can move, the front breaks between them.
        """
        search = self._search
        outcomes = search.solve(slides(search, left, right))
        search.settle()
        if all(
            outcome.converged and outcome.sample and self._near(outcome.sample.f, point.f, DISTINCT / 2)
            for outcome, point in zip(outcomes, (left, right))
        ):
            search.record(left, right, is_gap=True)
            self._probe(left, right)
            return True
        near = max(DISTINCT / 2, 0.02 * float(self._scale.apart(right.f, left.f)))
        return any(
            point
            and self._is_kept(point)
            and not self._near(point.f, own.f, DISTINCT / 2)
            and not self._near(point.f, other.f, near)
            for point, own, other in zip((o.point for o in outcomes), (left, right), (right, left))
        )

    def _near(self, one: Array, other: Array, distance: float) -> bool:
        return bool(self._scale.apart(one, other) < distance)

    def _is_kept(self, point: Point) -> bool:
        return bool((self._scale.apart(self._search.f, point.f) < ACCURACY).any())

    def _probe(self, left: Point, right: Point) -> None:
        """Aim the other starts into a gap, where a piece may hide behind a local optimum."""
        width = float(np.linalg.norm((right.f - left.f) / self._scale.span))
        aim = Aim((left.f + right.f) / 2, unit(np.ones(2)), width / 4, width / 4, None)
        corner = np.maximum(left.f, right.f)
        self._search.solve([Task("probe", aim, start, corner=corner) for start in self._search.starts])
        self._search.settle()

    def _march(self, target: Array, step: float, predict: bool) -> None:
        """Approach `target` from each side by bisection. What neither side reaches is a gap."""
        search = self._search
        for side in (0, 1):
            limit, share = target, 1.0
            for _ in range(30):
                curve, arc = self._locate(limit)
                if len(curve.points) < 2:
                    return
                k = curve.interval_at(arc) + side
                if abs(arc - curve.arcs[k]) < FINEST * step and share < 1 and limit is not target:
                    break
                if abs(arc - curve.arcs[k]) < FINEST * step:
                    share = 1.0
                arc = curve.arcs[k] + share * (arc - curve.arcs[k])
                task = replace(aim_along(search, curve, arc, step, 0.004), guides=[curve.points[k]])
                if share == 1 or not predict:
                    task = replace(
                        task, start=curve.points[k].sample, multipliers=curve.points[k].multipliers
                    )
                outcome = search.solve([task])[0]
                search.settle()
                if not was_reached(search, outcome):
                    limit = self._scale.unscaled(curve.place_at(arc))
                elif share == 1:
                    return
                share = 0.5
        curve, arc = self._locate(target)
        k = curve.interval_at(arc)
        # A piece may go on past the target, which a slide from this near does find.
        if not predict and self._slide(curve.points[k], curve.points[k + 1]):
            return
        search.record(curve.points[k], curve.points[k + 1], is_gap=True)

    def inspect(self, curve: Curve, spacing: float) -> bool:
        """Look into short intervals that do not look like one smooth arc. Returns whether any was found."""
        search = self._search
        chords = np.diff(curve.places, axis=0)
        lengths, arcs = np.linalg.norm(chords, axis=1), np.diff(curve.arcs)
        seen = self._measure.contains(np.array([point.f for point in curve.points]))
        open_ = ~curve.gaps & (arcs < 2.5 * spacing) & (lengths > 10 * DISTINCT) & (seen[1:] | seen[:-1])
        for verdict in search.verdicts:
            left, right = (self._scale.scaled(f)[0] for f in (verdict.left, verdict.right))
            width = np.linalg.norm((verdict.right - verdict.left) / self._scale.span)
            open_ &= ~(
                (curve.places[:-1, 0] > left - DISTINCT)
                & (curve.places[1:, 0] < right + DISTINCT)
                & (lengths > 0.7 * width)
            )
        tilt, slopes = np.arctan2(*curve.normals.T), np.arctan2(-chords[:, 1], chords[:, 0])
        wiggle = np.maximum(
            np.minimum(tilt[:-1], tilt[1:]) - slopes, slopes - np.maximum(tilt[:-1], tilt[1:])
        )
        allowance = np.sqrt(self._search.noise) + self._search.noise / lengths
        for k in np.flatnonzero(open_):
            left, right = curve.points[k : k + 2]
            if wiggle[k] > WIGGLE + allowance[k] and arcs[k] > 2 * FINEST * spacing:
                middle = float(curve.arcs[k : k + 2].mean())
                outcome = search.solve([aim_along(search, curve, middle, spacing, 0.05)])[0]
                search.record(left, right, is_gap=False)
                if not was_reached(search, outcome):
                    self.resolve(self._scale.unscaled(curve.place_at(middle)), spacing, outcome)
                return True
            if (
                arcs[k] < 1.5 * spacing
                and self._unexplained(left, right) > (UNEXPLAINED + allowance[k]) * lengths[k]
            ):
                self._slide(left, right)
                search.record(left, right, is_gap=False)
                return True
        return False

    def _unexplained(self, left: Point, right: Point) -> float:
        """How far the change in a criterion lies outside what the slopes at both ends predict.

        On one smooth branch it lies between them, so this is the sign of a jump to another.
        """
        move = right.sample.x - left.sample.x
        predicted = np.array([point.witness.gradients @ move for point in (left, right)])
        change = right.f - left.f
        outside = np.maximum(predicted.min(axis=0) - change, change - predicted.max(axis=0))
        return float((outside / self._scale.span).max())

    def explore(self, anchors: Anchors) -> bool:
        """Follow up designs inside a gap, and ends that are not true anchors. Returns whether it did."""
        search, archive = self._search, self._search.archive
        curve, places = Curve(search, self._measure), self._scale.scaled(archive.f)
        inside = [
            np.flatnonzero(
                (places < [curve.places[k + 1, 0] - DISTINCT, curve.places[k, 1] - DISTINCT]).all(axis=1)
            )
            for k in np.flatnonzero(curve.gaps)
        ]
        rivals = [archive.samples[rows[len(rows) // 2]] for rows in inside if rows.size]
        if len(self._extended) < 20 and (
            rivals := [r for r in rivals if r.evaluation.key not in self._extended]
        ):
            self._extended.update(rival.evaluation.key for rival in rivals)
            return bool(search.descend_from(rivals))
        blocked = [
            i
            for i in anchors.unfinished
            if anchors.outcomes[i].status != tasks.STOPPED and bytes([i]) not in self._extended
        ]
        for i in blocked:
            self._extended.add(bytes([i]))
            self._extend(i)
        return bool(blocked)

    def _extend(self, i: int) -> None:
        """Walk out along the front toward an anchor that could not be reached."""
        search, step = self._search, 0.1
        for _ in range(MOST_TRIES):
            if not search.points or step < FINEST / search.settings.num_points:
                return
            end = search.points[int(search.f[:, i].argmin())]
            normal = search.normal(end)
            target = end.f + step * normal[::-1] * np.where(np.arange(2) == i, -1, 1) * self._scale.span
            aim = Aim(target, normal, step / 4, step / 10, search.settings.cone_angle)
            reached = was_reached(
                search, search.solve([Task("end of piece", aim, guides=[end], radius=SHORT_STEP)])[0]
            )
            # A miss may be due to the length of the step alone, so the steps grow again after it.
            step *= 1.5 if reached else 0.25
