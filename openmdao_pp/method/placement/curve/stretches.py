"""Sharing a curve's points among its pieces, and among the stretches between the points that must stay."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.polylines import equal_chords, share_intervals
from openmdao_pp.method.problem.tuning import ACCURACY, DISTINCT, END_ACCURACY, FINEST, NEARBY, STUB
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

    def grid(self, curve: Curve) -> Array:
        """The arc lengths of points at equal distances, which on a smooth front are equal arcs too."""
        if self.intervals == 0:
            ends = [arc for arc in (self.start, self.end) if arc in (curve.arcs[0], curve.arcs[-1])]
            return np.array(ends[:1] or [(self.start + self.end) / 2])
        return equal_chords(np.linspace(self.start, self.end, self.intervals + 1), curve.measured_at)


def stretches_of(curve: Curve, count: int, preferred: Point | None) -> list[Stretch]:
    """The `preferred` design ends a stretch. So does an anchor, if no even place would do in its stead."""
    pins = [arc for point, arc in zip(curve.points, curve.arcs) if point is preferred]
    pieces = _visible_pieces(curve, count)
    spacing = sum(piece.length for piece in pieces) / count
    while True:
        stretches = _shared(pieces, count, pins, STUB * spacing * (curve.places.shape[1] > 2))
        if curve.places.shape[1] == 2 or not stretches:  # with two criteria, the anchors are the ends
            return stretches
        places = curve.place_at(np.concatenate([stretch.grid(curve) for stretch in stretches]))
        anchors, short = (
            curve.arcs[curve.places.argmin(axis=0)],
            places.min(axis=0) - curve.places.min(axis=0),
        )
        short[np.isin(anchors, pins)] = 0.0
        if short.max() <= END_ACCURACY / 2:
            return stretches
        pins.append(anchors[short.argmax()])


def _shared(pieces: list[Stretch], count: int, pins: Sequence[float], stub: float) -> list[Stretch]:
    """If the points are too few, the pins come first, then the outer pieces, then the long ones.

    An end that is less than `stub` past a pin gets no point of its own.
    """
    inside = [[pin for pin in pins if piece.start <= pin <= piece.end] for piece in pieces]
    by_need = sorted(
        range(len(pieces)), key=lambda k: (not inside[k], 0 < k < len(pieces) - 1, -pieces[k].length)
    )
    stretches, spare = [], max(count - len(pieces), 0)
    for k in sorted(by_need[:count]):
        piece, knots = pieces[k], inside[k][:1]
        for knot in [
            *inside[k][1:],
            *sorted((piece.start, piece.end), key=lambda arc: -abs(arc - sum(knots))),
        ]:
            least = DISTINCT if knot in pins else max(DISTINCT, stub)
            if knots and spare and min(abs(knot - other) for other in knots) > least:
                knots, spare = sorted([*knots, knot]), spare - 1
        parts = [Stretch(start, end, start > knots[0], 1) for start, end in zip(knots, knots[1:])]
        stretches += parts or [Stretch(knots[0], knots[0]) if knots else Stretch(piece.start, piece.end)]
    lengths = [stretch.length for stretch in stretches]
    shared = share_intervals(lengths, [stretch.intervals for stretch in stretches], spare * any(lengths))
    for stretch, intervals in zip(stretches, shared):
        stretch.intervals = intervals
    return stretches


def _visible_pieces(curve: Curve, count: int) -> list[Stretch]:
    """An end at a shadow or at the window's limit is set back, to leave room for a point's error."""
    ends, windows = curve.piece_ends(), curve.windows()
    arcs = curve.arcs[ends]
    setback = min(NEARBY, 0.1 * np.diff(arcs).sum() / count)
    visible = np.diff(np.clip(windows[:, None], arcs[:, :1], arcs[:, 1:])).sum()
    pieces = []
    for (first, last), (start, end) in zip(ends, arcs):
        if end - start > 4 * setback and len(ends) > 1:
            start += setback * curve.is_shaded(first, 3 * ACCURACY) * (first > 0)
            end -= setback * curve.is_shaded(last, 3 * ACCURACY) * (last < len(curve.gaps))
        parts = np.clip(windows + 0.005 * visible / count * np.array([1, -1]), start, end)
        is_seen = (windows[:, 0] <= end) & (windows[:, 1] >= start) & (parts[:, 0] <= parts[:, 1])
        # The edge of a shadow may fray.
        is_seen &= np.diff(parts)[:, 0] >= min(
            FINEST * visible / count, np.diff(parts)[is_seen].max(initial=0.0)
        )
        pieces += [Stretch(*part) for part in parts[is_seen]]
    return pieces
