"""A two-objective front fitted through its known points, and the places on it that are evenly spaced."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.polylines import (
    arc_lengths,
    equal_chords,
    interpolate_rows,
    share_intervals,
)
from openmdao_pp.method.problem.tuning import ACCURACY, DISTINCT, NEARBY
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.certificate import Point


@dataclass
class Stretch:
    """A part of a piece over which points are evenly spaced, by its arc lengths."""

    start: float
    end: float
    joined: bool = False  # it starts at the last point of the stretch before
    intervals: int = 0

    @property
    def length(self) -> float:
        return self.end - self.start


class Curve:
    """Cubic arcs between neighbouring points, tangent to the front at each. Interval k follows point k."""

    def __init__(self, search: ParetoSet, measure: SpacingMeasure) -> None:
        self._measure, self._scale = measure, search.scale
        self.points = sorted(search.points, key=lambda point: point.f[0])
        self.places = search.scale.scaled(np.array([point.f for point in self.points]))
        self.normals = np.array([search.normal(point) for point in self.points])
        self.judged = np.zeros(len(self.points) - 1, bool)
        for verdict in search.verdicts:
            left, right = (
                np.abs(self.places - search.scale.scaled(f)).max(axis=1) < DISTINCT
                for f in (verdict.left, verdict.right)
            )
            wide = np.abs(np.diff(self.places, axis=0)).max(axis=1, initial=0.0) > DISTINCT / 2
            self.judged |= verdict.is_gap & left[:-1] & right[1:] & wide
        # A change from one side of a target to the other is a jump in the objective.
        sides = measure.sides(np.array([point.sample.evaluation.values for point in self.points]))
        self.crossings = (sides[:-1] * sides[1:] < 0).any(axis=1)
        self.gaps = self.judged | self.crossings
        self._steps = max(8, 400 // len(self.points))
        self._line = self._polyline()
        self._measured = measure.coordinates(search.scale.unscaled(self._line))
        self._arc = arc_lengths(self._measured)
        self.arcs = self._arc[:: self._steps]

    def _polyline(self) -> Array:
        first, last = self.places[:-1, None], self.places[1:, None]
        tangents = (self.normals[:, ::-1] * [1, -1])[:, None]
        turn = np.arccos(np.clip((tangents[:-1] * tangents[1:]).sum(axis=2, keepdims=True), -1, 1))
        handle = np.linalg.norm(last - first, axis=2, keepdims=True) / (
            3 * np.cos(turn / 4) ** 2
        )  # as on a circle
        # Control points inside the box of the ends keep the arc monotone, as a front is.
        low, high = np.minimum(first, last), np.maximum(first, last)
        second = np.clip(first + handle * tangents[:-1], low, high)
        third = np.clip(last - handle * tangents[1:], low, high)
        t = (np.arange(self._steps) / self._steps)[:, None]
        arcs = (1 - t) ** 3 * first + 3 * t * (1 - t) * ((1 - t) * second + t * third) + t**3 * last
        return np.vstack([arcs.reshape(-1, 2), self.places[-1]])

    def place_at(self, arc: Array | float) -> Array:
        return interpolate_rows(arc, self._arc, self._line)

    def normal_at(self, arc: float) -> Array:
        """It turns smoothly between the segments, or rounding would choose which way a cone is tilted."""
        normals = unit(np.abs(np.diff(self._line, axis=0))[:, ::-1])
        return unit(interpolate_rows(arc, (self._arc[:-1] + self._arc[1:]) / 2, normals))

    def arc_at(self, position: float) -> float:
        """The arc length at which the difference of the scaled criteria is `position`."""
        return float(np.interp(position, self._line @ [1, -1], self._arc))

    def interval_at(self, arc: float) -> int:
        return int(np.clip(np.searchsorted(self.arcs, arc) - 1, 0, len(self.points) - 2))

    def pieces(self) -> Array:
        """The piece of each point."""
        return np.concatenate([[0], np.cumsum(self.gaps)])

    def guides(self, arc: float) -> list[Point]:
        """The nearest points on the same piece."""
        k, pieces = self.interval_at(arc), self.pieces()
        near = range(max(k - 1, 0), min(k + 3, len(self.points)))
        return [self.points[j] for j in near if pieces[j] in (pieces[k], pieces[k + 1])]

    def stretches(self, count: int, pinned: Point | None) -> list[Stretch]:
        """Share `count` points among the pieces by their length. `pinned` ends a stretch."""
        stretches = self._visible_pieces(count)
        at = next((arc for point, arc in zip(self.points, self.arcs) if point is pinned), -1.0)
        by_need = sorted(
            range(len(stretches)),
            key=lambda k: (
                not stretches[k].start <= at <= stretches[k].end,
                0 < k < len(stretches) - 1,
                -stretches[k].length,
            ),
        )
        stretches = [stretches[k] for k in sorted(by_need[:count])]
        spare = count - len(stretches)
        for k, stretch in enumerate(stretches):
            if stretch.start <= at <= stretch.end:
                parts = [Stretch(stretch.start, at, intervals=1), Stretch(at, stretch.end, intervals=1)]
                parts = [
                    part
                    for part in sorted(parts, key=lambda part: -part.length)[:spare]
                    if part.length > DISTINCT
                ]
                spare -= len(parts)
                parts.sort(key=lambda part: part.start)
                stretches[k : k + 1] = parts or [Stretch(at, at)]
                if len(parts) == 2:
                    parts[1].joined = True
                break
        lengths = [stretch.length for stretch in stretches]
        shared = share_intervals(lengths, [stretch.intervals for stretch in stretches], spare * any(lengths))
        for stretch, intervals in zip(stretches, shared):
            stretch.intervals = intervals
        return stretches

    def _visible_pieces(self, count: int) -> list[Stretch]:
        breaks = np.flatnonzero(self.gaps)
        firsts, lasts = [0, *(breaks + 1)], [*breaks, len(self.points) - 1]
        setback = min(NEARBY, 0.1 * (self.arcs[lasts] - self.arcs[firsts]).sum() / count)
        windows = np.array([self._window(first, last) for first, last in zip(firsts, lasts)])
        visible = np.diff(np.clip(windows, self.arcs[firsts, None], self.arcs[lasts, None])).clip(0).sum()
        windows += 0.005 * visible / count * np.array([1, -1])  # room for a point's error
        pieces = []
        for first, last, (low, high) in zip(firsts, lasts, windows):
            start, end = self.arcs[first], self.arcs[last]
            if end - start > 4 * setback:
                shaded = 3 * ACCURACY
                start += setback * (first > 0 and self.places[first - 1, 1] - self.places[first, 1] < shaded)
                end -= setback * (
                    last < len(self.gaps) and self.places[last + 1, 0] - self.places[last, 0] < shaded
                )
            if max(start, low) <= min(end, high):
                pieces.append(Stretch(max(start, low), min(end, high)))
        return pieces

    def _window(self, first: int, last: int) -> tuple[float, float]:
        """The arc lengths between which a piece is within the frame's limits."""
        piece = slice(first * self._steps, last * self._steps + 1)
        line, ends = self._measure.unfolded(self._scale.unscaled(self._line[piece])), []
        for values, *limits in zip(line.T, self._measure.lower, self._measure.upper):
            sign = 1 if values[-1] >= values[0] else -1
            rising = np.sort(np.multiply(sign, limits))
            ends.append(np.interp(rising, sign * values, self._arc[piece], -np.inf, np.inf))
        return max(low for low, _ in ends), min(high for _, high in ends)

    def grid(self, stretch: Stretch) -> Array:
        """The arc lengths of points at equal distances, which on a smooth front are equal arcs too."""
        if stretch.intervals == 0:
            ends = [arc for arc in (stretch.start, stretch.end) if arc in (self.arcs[0], self.arcs[-1])]
            return np.array(ends[:1] or [(stretch.start + stretch.end) / 2])
        grid = np.linspace(stretch.start, stretch.end, stretch.intervals + 1)
        return equal_chords(grid, lambda arcs: interpolate_rows(arcs, self._arc, self._measured))
