"""Where a surface breaks into pieces."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.placement.surface.layout import thinned
from openmdao_pp.method.placement.surface.survey import shaded
from openmdao_pp.method.problem.tuning import SHADE
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.certificate import Point


@dataclass
class Separation:
    """The narrowest crossing between two parts of a cloud."""

    parts: tuple[int, int]
    sides: list[Point]  # the known points nearest to it
    is_gap: bool | None  # None until continuation has been tried across it


class Parts:
    """The connected parts of the predicted front. Only a proved gap makes them pieces."""

    def __init__(self, known: ParetoSet, cloud: Array, spacing: float) -> None:
        self._known = known
        self.places = thinned(cloud, spacing / 4)
        self._tree = KDTree(self.places)
        apart, near = self._tree.query(self.places, range(1, 25), distance_upper_bound=0.8 * spacing)
        rows = np.nonzero(np.isfinite(apart))[0]
        graph = coo_matrix((np.ones(rows.size), (rows, near[np.isfinite(apart)])), shape=(len(near),) * 2)
        self._labels = connected_components(graph, directed=False)[1]

    def part_of(self, places: Array) -> Array:
        return self._labels[self._tree.query(places)[1]]

    def separations(self) -> Iterator[Separation]:
        """The shortest crossings that join all the parts that hold a known point."""
        scale = self._known.scale
        verdicts = {
            frozenset(self.part_of(scale.scaled(np.array([verdict.left, verdict.right])))): verdict.is_gap
            for verdict in self._known.verdicts
        }
        owners = self.part_of(known := scale.scaled(self._known.f))
        first, *waiting = np.unique(owners)
        joined = self._labels == first
        while waiting:
            here, there = np.flatnonzero(joined), np.flatnonzero(np.isin(self._labels, waiting))
            apart, rows = KDTree(self.places[here]).query(self.places[there])
            ends = [here[rows[apart.argmin()]], there[apart.argmin()]]
            old, new = self._labels[ends]
            sides = [
                self._known.points[
                    int(np.where(owners == part, np.linalg.norm(known - end, axis=1), np.inf).argmin())
                ]
                for part, end in zip((old, new), self.places[ends])
            ]
            yield Separation((old, new), sides, verdicts.get(frozenset((old, new))))
            waiting.remove(new)
            joined |= self._labels == new

    def is_shaded(self, places: Array) -> Array:
        """Which places another piece all but dominates. It is only predicted, so its shadow is longer."""
        own, theirs, result = self.piece_of(places), self.piece_of(self.places), np.zeros(len(places), bool)
        for piece in np.unique(own):
            result[own == piece] = shaded(places[own == piece] + SHADE, self.places[theirs != piece], 0.0)
        return result

    def piece_of(self, places: Array) -> Array:
        pieces = np.arange(self._labels.max() + 1)
        for separation in self.separations():
            if not separation.is_gap:
                pieces[separation.parts[1]] = pieces[separation.parts[0]]
        return pieces[self.part_of(places)]
