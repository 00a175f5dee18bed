"""A front that is a curve in three or more objectives, fitted through its known points."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from openmdao_pp.method.arrays import Array, farthest_first, unit
from openmdao_pp.method.placement.curve.fit import Curve, Stretch
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.polylines import arc_lengths, interpolate_rows
from openmdao_pp.method.problem.tuning import LEAST_WEIGHT, MINOR, NEARBY
from openmdao_pp.method.search.pareto_set import ParetoSet


class SpaceCurve(Curve):
    """No objective need be monotone along it, so its points are put in order by their distances."""

    def __init__(self, search: ParetoSet, measure: SpacingMeasure) -> None:
        self._measure, self._scale = measure, search.scale
        places = search.scale.scaled(search.f)
        order = path_through(places)
        self.points, self.places = [search.points[k] for k in order], places[order]
        self.normals = np.array([search.normal(point) for point in self.points])
        self.gaps = np.zeros(len(order) - 1, bool)
        for verdict in search.verdicts:
            apart = cdist(search.scale.scaled(np.array([verdict.left, verdict.right])), self.places)
            first, second = np.sort(apart.argmin(axis=1))
            if verdict.is_gap and second == first + 1:
                self.gaps[first] = True
        self._steps = max(8, 1000 // len(order))
        self._line = self._polyline()
        self._measured = measure.coordinates(search.scale.unscaled(self._line))
        self._arc = arc_lengths(self._measured)
        self.arcs = self._arc[:: self._steps]

    def _polyline(self) -> Array:
        if len(self.points) < 2:
            return self.places
        knots, pieces = arc_lengths(self.places), self.pieces()
        tangents = np.zeros_like(self.places)
        for piece in np.flatnonzero(np.bincount(pieces) > 1):
            own = pieces == piece
            tangents[own] = _tangents(self.places[own], self.normals[own])
        at = np.interp(np.arange((len(knots) - 1) * self._steps + 1) / self._steps, range(len(knots)), knots)
        line = CubicHermiteSpline(knots, self.places, tangents)(at)
        return np.maximum(line, self.places.min(axis=0))  # no place is better than an anchor

    def normal_at(self, arc: float) -> Array:
        """The blend of the neighbours' normals that is square to the curve."""
        k = int(np.clip(np.searchsorted(self._arc, arc), 1, len(self._arc) - 1))
        tangent = unit(self._line[k] - self._line[k - 1])
        normal = np.maximum(interpolate_rows(arc, self.arcs, self.normals), LEAST_WEIGHT)
        # Rising and falling criteria must balance, and no weight may turn negative.
        rise, fall = normal @ np.maximum(tangent, 0), normal @ np.maximum(-tangent, 0)
        if min(rise, fall) > 0:
            normal *= np.sqrt(fall / rise) ** np.sign(tangent) * np.where(np.abs(tangent) > MINOR, 1, 0)
        return unit(np.maximum(unit(normal), LEAST_WEIGHT))

    def hole(self, arcs: Array) -> float | None:
        """The longest way along the curve to one of `arcs`, over that of as many even places."""
        stretches = self.stretches(len(arcs), None)
        if len(arcs) < 2 or not any(stretch.length for stretch in stretches):
            return None
        even = np.concatenate([self.grid(stretch) for stretch in stretches])
        dense = np.concatenate([np.linspace(part.start, part.end, 20 * len(arcs)) for part in stretches])
        found, least = (KDTree(part[:, None]).query(dense[:, None])[0].max() for part in (arcs, even))
        return float(found / least)

    def _visible_pieces(self, count: int) -> list[Stretch]:
        inside = self._measure.contains(self._scale.unscaled(self._line))
        for k in np.flatnonzero(self.gaps):
            inside[k * self._steps + 1 : (k + 1) * self._steps] = False
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        edges[:, 1] -= 1
        # An end that the window cuts leaves room for a point's error.
        room = 0.02 * np.diff(self._arc[edges]).sum() / count * (edges % self._steps > 0) * [1, -1]
        return [Stretch(start, max(start, end)) for start, end in self._arc[edges] + room]


def path_through(places: Array) -> list[int]:
    """An order of the rows that makes a short path, from the end that is lower in the first columns."""
    start = int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmax())
    first, *others = farthest_first(places, len(places), [start])
    path = [first]
    for k in others:
        apart = np.linalg.norm(places[path] - places[k], axis=1)
        detours = apart[:-1] + apart[1:] - np.diff(arc_lengths(places[path]))
        path.insert(int(np.argmin([apart[0], *detours, apart[-1]])), k)
    ends = np.round(places[[path[0], path[-1]]], 3).tolist()
    return path if ends[0] <= ends[1] else path[::-1]


def _tangents(places: Array, normals: Array) -> Array:
    """A spline's unit tangents, turned square to the normals within the space that the curve spans."""
    knots = arc_lengths(places)
    sound = np.diff(knots, prepend=-np.inf) > min(NEARBY, knots[-1] / (2 * len(knots)))
    tangents = unit(CubicSpline(knots[sound], places[sound])(knots, 1))
    _, extents, axes = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
    axes = axes[extents > MINOR * extents[0]]
    if len(axes) < 2:
        return tangents
    normals = unit(normals @ axes.T @ axes)
    return unit(tangents - (tangents * normals).sum(axis=1, keepdims=True) * normals)
