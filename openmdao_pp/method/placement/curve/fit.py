"""A curve in any number of objectives, fitted through its known points."""

import numpy as np
from scipy.interpolate import CubicSpline

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.placement.curve.order import order_along
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.polylines import arc_lengths, interpolate_rows, within_box
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DISTINCT,
    MINOR,
    MOST_ERROR,
    NEARBY,
    ROUNDING,
    SHORT_STEP,
    UNEXPLAINED,
    VARYING,
    WIGGLE,
)
from openmdao_pp.method.search.continuation.curve import Course
from openmdao_pp.method.search.continuation.steps import across_and_along
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.certificate import Point


class Curve:
    """Cubic arcs between neighbouring points, tangent to the front at each. Interval k follows point k.

    Arc lengths are those of the spacing measure.
    """

    def __init__(self, known: ParetoSet, measure: SpacingMeasure) -> None:
        self._measure, self._scale = measure, known.scale
        self.points = [known.points[k] for k in order_along(known)]
        self.places = known.scale.scaled(np.array([point.f for point in self.points]))
        self.normals = np.array([known.normal(point) for point in self.points])
        self.judged = np.zeros(len(self.points) - 1, bool)
        wide = np.abs(np.diff(self.places, axis=0)).max(axis=1, initial=0.0) > DISTINCT / 2
        for verdict in known.verdicts:
            left, right = self.is_at(verdict.left), self.is_at(verdict.right)
            self.judged |= verdict.is_gap & (left[:-1] & right[1:] | right[:-1] & left[1:]) & wide
        # Among two criteria, a change from one side of a target to the other is a jump in the objective.
        sides = measure.sides(np.array([point.sample.evaluation.values for point in self.points]))
        self.crossings = (sides[:-1] * sides[1:] < 0).any(axis=1) & (known.form.size == 2)
        self.gaps = self.judged | self.crossings
        parts = np.split(np.arange(len(self.points)), np.flatnonzero(self.gaps) + 1)
        self.tangents = np.vstack([_tangents(self.places[own], self.normals[own]) for own in parts])
        self._steps = max(8, 400 // len(self.points))
        self.line = self._polyline()
        self._measured = measure.coordinates(known.scale.unscaled(self.line))
        self.line_arcs = arc_lengths(self._measured)
        self.arcs = self.line_arcs[:: self._steps]

    def is_at(self, f: Array) -> Array:
        """Which points have the criteria `f`."""
        return np.abs(self.places - self._scale.scaled(f)).max(axis=1) < DISTINCT

    def _polyline(self) -> Array:
        first, last = self.places[:-1, None], self.places[1:, None]
        leaving, arriving = self.tangents[:-1, None], self.tangents[1:, None]
        turn = np.arccos(np.clip((leaving * arriving).sum(axis=2, keepdims=True), -1, 1))
        # The handles are as on a circle.
        handle = np.linalg.norm(last - first, axis=2, keepdims=True) / (3 * np.cos(turn / 4) ** 2)
        handle = handle * ~self.gaps[:, None, None]
        # Control points inside the box of the ends keep a criterion monotone, unless it turns on the way.
        turns = np.minimum(leaving * (last - first), arriving * (last - first)) < -ROUNDING
        low = np.where(turns, -np.inf, np.minimum(first, last))
        high = np.where(turns, np.inf, np.maximum(first, last))
        second = np.clip(first + handle * leaving, low, high)
        third = np.clip(last - handle * arriving, low, high)
        t = (np.arange(self._steps) / self._steps)[:, None]
        arcs = (1 - t) ** 3 * first + 3 * t * (1 - t) * ((1 - t) * second + t * third) + t**3 * last
        line = np.vstack([arcs.reshape(-1, self.places.shape[1]), self.places[-1]])
        return np.maximum(line, self.places.min(axis=0))  # no place is better than an anchor

    def place_at(self, arc: Array | float) -> Array:
        return interpolate_rows(arc, self.line_arcs, self.line)

    def measured_at(self, arc: Array | float) -> Array:
        return interpolate_rows(arc, self.line_arcs, self._measured)

    def frame_at(self, arc: float) -> tuple[Array, Array]:
        """The normal and tangent. They turn smoothly, or rounding would choose which way a cone is tilted."""
        middles = (self.line_arcs[:-1] + self.line_arcs[1:]) / 2
        tangent = interpolate_rows(arc, middles, unit(np.diff(self.line, axis=0)))
        return across_and_along(unit(interpolate_rows(arc, self.arcs, self.normals)), tangent)

    def arc_at(self, f: Array) -> float:
        """The arc length of the place that is nearest to the criteria `f`."""
        offsets, links = self._scale.scaled(f) - self.line[:-1], np.diff(self.line, axis=0)
        shares = np.clip((offsets * links).sum(axis=1) / ((links**2).sum(axis=1) + TINY), 0.0, 1.0)
        k = int(np.linalg.norm(offsets - shares[:, None] * links, axis=1).argmin())
        return float(np.interp(shares[k], [0, 1], self.line_arcs[k : k + 2]))

    def interval_at(self, arc: float) -> int:
        return int(np.clip(np.searchsorted(self.arcs, arc) - 1, 0, len(self.points) - 2))

    def pieces(self) -> Array:
        """The piece of each point."""
        return np.concatenate([[0], np.cumsum(self.gaps)])

    def piece_ends(self) -> Array:
        """The first and the last point of each piece."""
        breaks = np.flatnonzero(self.gaps)
        return np.column_stack([[0, *(breaks + 1)], [*breaks, len(self.points) - 1]])

    def is_shaded(self, k: int, within: float) -> bool:
        """Whether a point of another piece all but dominates point k."""
        pieces = self.pieces()
        return bool(((self.places - self.places[k]).max(axis=1) < within)[pieces != pieces[k]].any())

    def onward(self, k: int, way: int, step: float, finest: float, reach: float = np.inf) -> Course:
        """On from point k, up or down the order. In space that need not be toward the next point."""
        pieces, apart = self.pieces(), np.linalg.norm(self.places - self.places[k], axis=1)
        before = np.flatnonzero(
            (pieces == pieces[k]) & (apart > NEARBY) & (way * (np.arange(apart.size) - k) < 0)
        )
        if self.places.shape[1] == 2:
            return Course(way * np.array([1.0, -1.0]), step, finest, reach)
        if not before.size:
            ahead = np.clip(k + way, 0, apart.size - 1)
            heading = self.places[ahead] - self.places[k if ahead != k else k - way]
            return Course(heading, step, finest, reach)
        j = before[-1 if way > 0 else 0]
        return Course(self.places[k] - self.places[j], step, finest, reach, behind=self.points[j])

    def courses(self, k: int, arc: float | None, finest: float) -> list[Course]:
        """Into interval k from its two ends, as far as `arc`, or without one to where they stop."""
        if arc is None:  # with two criteria neither can turn, so one descent goes all the way
            step = SHORT_STEP * (self.places.shape[1] > 2)
            return [self.onward(k, 1, step, finest), self.onward(k + 1, -1, step, finest)]
        left, right = np.linalg.norm(self.places[k : k + 2] - self.place_at(arc), axis=1)
        return [self.onward(k, 1, left, finest, left), self.onward(k + 1, -1, right, finest, right)]

    def guides(self, arc: float) -> list[Point]:
        """The nearest points on the same piece."""
        k, pieces = self.interval_at(arc), self.pieces()
        near = range(max(k - 1, 0), min(k + 3, len(self.points)))
        return [self.points[j] for j in near if pieces[j] in (pieces[k], pieces[k + 1])]

    def windows(self) -> Array:
        """Rows of the arc lengths between which the curve is wanted, and no other part of it is better."""
        measure = self._measure
        line = measure.unfolded(self._scale.unscaled(self.line)) if measure.has_window else self.line
        ends = within_box(
            np.column_stack([line, self._shade()]),
            np.append(measure.lower, -np.inf),
            np.append(measure.upper, ACCURACY),
        )
        arcs = np.interp(ends, np.arange(len(line)), self.line_arcs)
        return np.where(np.isin(ends, [0, len(line) - 1]), [-np.inf, np.inf], arcs)

    def _shade(self) -> Array:
        """By how much another place dominates each of the line's. Among two criteria, none does."""
        if self.places.shape[1] == 2:
            return np.zeros(len(self.line))
        line, steps = self.line[:, np.ptp(self.line, axis=0) > VARYING], self._steps
        rows, pieces = np.arange(len(line)), np.repeat(self.pieces(), steps)[: len(line)]
        others = rows[np.repeat(np.append(~self.gaps, True), steps)[rows] | (rows % steps == 0)][
            :: len(line) // 1000 + 1
        ]
        depths = np.min([column[:, None] - column[others] for column in line.T], axis=0)
        # Another piece is only fitted, so its shadow is taken to be a little longer.
        return (depths + MOST_ERROR * (pieces[:, None] != pieces[others])).max(axis=1)


def is_jump(left: Point, right: Point, scale: CriteriaScale, allowance: float = 0.0) -> bool:
    """Whether the change in a criterion lies outside what the slopes at both points predict.

    On one smooth branch it lies between them.
    """
    move, change = right.sample.x - left.sample.x, right.f - left.f
    predicted = np.array([point.witness.gradients @ move for point in (left, right)])
    outside = np.maximum(predicted.min(axis=0) - change, change - predicted.max(axis=0)) / scale.span
    return bool(outside.max() > (UNEXPLAINED + allowance) * np.linalg.norm(change / scale.span))


def _tangents(places: Array, normals: Array) -> Array:
    """Of one piece, square to the normals. In a plane that settles them, and in space a spline helps."""
    if places.shape[1] == 2:
        return normals[:, ::-1] * [1, -1]
    knots = arc_lengths(places)
    if not knots[-1]:
        return 0 * places
    sound = np.diff(knots, prepend=-np.inf) > min(NEARBY, knots[-1] / (2 * len(knots)))
    tangents = unit(CubicSpline(knots[sound], places[sound])(knots, 1))
    # A normal may have any part outside the space that the curve spans, and is of use only if it has more.
    _, extents, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    axes = axes[extents > MINOR * extents[0]]
    if len(places) == 2:
        axes = np.eye(places.shape[1])[np.ptp(places, axis=0) > VARYING]
    normals = normals @ axes.T @ axes
    normals = unit(normals) * (np.linalg.norm(normals, axis=1, keepdims=True) > WIGGLE) * (len(axes) > 1)
    return unit(tangents - (tangents * normals).sum(axis=1, keepdims=True) * normals)
