"""Spreading points evenly over a surface that is known only as a dense cloud of places on it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import TINY, Array, farthest_first, unit
from openmdao_pp.method.problem.tuning import (
    DENSITY,
    EVEN_ENOUGH,
    GOOD,
    LEAST_CLOUD,
    LEAST_GAIN,
    MANY,
    PULL,
    PUSH,
    ROOM,
    SHALLOW,
    STRETCH,
    SWEEPS,
)


@dataclass
class Plan:
    kept: list[int]  # the known points that are members
    vacant: Array  # the places that are still to be solved


def nearest(places: Array, points: Array) -> tuple[Array, Array]:
    """The distance from each place to the nearest of `points`, and which that is."""
    if len(points) > 200:
        return KDTree(points, leafsize=32).query(places)
    centre = points.mean(axis=0)
    around = (points - centre).astype(np.float32)
    squares = (places - centre).astype(np.float32) @ (-2 * around.T)
    squares += (around**2).sum(axis=1)
    owners = squares.argmin(axis=1)
    offsets = places - points.take(owners, axis=0)
    return np.sqrt(np.einsum("ij,ij->i", offsets, offsets)), owners


def neighbour_distances(places: Array) -> Array:
    return KDTree(places).query(places, 2)[0][:, 1]


def unevenness(places: Array) -> float:
    """Standard deviation over mean of the distances to the nearest point."""
    gaps = neighbour_distances(places)
    return float(gaps.std() / gaps.mean()) if len(places) > 2 else 0.0


def density(count: int) -> int:
    """Places of the predicted front for each point. Random places leave holes of their own."""
    return max(DENSITY, LEAST_CLOUD // max(count, 20))


def thinned(cloud: Array, grain: float) -> Array:
    """One place in each cell of a grid, so that no part weighs more for having been drawn more often."""
    cells = np.round(cloud / grain) @ np.random.default_rng(0).random(cloud.shape[1])
    return cloud[np.sort(np.unique(cells, return_index=True)[1])]


def _farthest_first_hole(cloud: Array, ends: Array, dimension: int, count: int) -> float:
    """It falls by fits and starts as points are added, so it is averaged over layouts of about `count`."""
    centre = cloud.mean(axis=0)  # from which single precision will do, and is much quicker
    cloud, ends = (np.asfortranarray(places - centre, np.float32) for places in (cloud, ends))
    squares, lengths, holes = np.full(len(cloud), np.inf, np.float32), (cloud**2).sum(axis=1), []
    for number in range(int(1.15 * count)):
        latest = ends[number] if number < len(ends) else cloud[squares.argmax()]
        squares = np.minimum(squares, lengths + latest @ latest - cloud @ (2 * latest))
        holes.append(np.sqrt(max(squares.max(), 0.0)) * ((number + 1) / count) ** (1 / dimension))
    return float(np.mean(holes[int(0.85 * count) :]))


class _Held:
    """The first `count` points of a layout, which stay. They are measured once for all trials of the rest."""

    def __init__(self, served: Array, points: Array) -> None:
        self.count, self._served = len(points), served
        self.depths, self._owners = np.full(len(served), np.inf), np.zeros(len(served), int)
        if self.count:
            self.depths, self._owners = nearest(served, points)

    def nearest(self, layout: Array, least: float) -> tuple[Array, Array]:
        """As `nearest` from the served places to a whole `layout`, wherever that is over `least` away."""
        depths, owners = self.depths.copy(), self._owners.copy()
        if len(layout) > self.count:
            rows = np.flatnonzero(depths > least)
            apart, free = nearest(self._served[rows], layout[self.count :])
            nearer = apart < depths[rows]
            depths[rows[nearer]], owners[rows[nearer]] = apart[nearer], self.count + free[nearer]
        return depths, owners


class Layout:
    """`spacing` is the largest hole of a farthest-first layout, and so its least distance between points."""

    def __init__(
        self,
        cloud: Array,
        edge_band: Array,
        ends: Array,
        dimension: int,
        count: int,
        even_enough: float = EVEN_ENOUGH,
    ) -> None:
        """The `edge_band` is served, but takes no point. A farthest-first layout begins at the `ends`."""
        self._dimension, self._count, self._even_enough = dimension, count, even_enough
        self.spacing = max(_farthest_first_hole(cloud, ends, dimension, count), 1e-6)
        self._grain = self.spacing * density(count) ** (-1 / dimension)
        self.cloud = thinned(cloud, self._grain)
        self._tree = KDTree(self.cloud)
        # One place that no point can serve would outweigh every real fault.
        is_near = self._tree.query(edge_band)[0] < 1.2 * self.spacing
        self._served = np.vstack([self.cloud, edge_band[is_near]])

    def hole(self, places: Array) -> float:
        """The largest distance from the cloud to `places`, over that of a farthest-first layout."""
        return float(nearest(self.cloud, places)[0].max()) / self.spacing

    def plan(self, known: Array, fixed: int, members: int, hints: Array, price: float) -> Plan:
        """An even layout that keeps the first `fixed` rows of `known`, and as many more as is worth `price`.

        The first `members` rows and the `hints` are the layout so far. Other rows take places that they fit.
        """
        kept = self._uncrowded(known[:members], fixed)
        held = len(kept)
        layout, least = self._best(self._completed(np.vstack([known[kept], hints])[: self._count]), held)
        best = Plan(kept, layout[held:])
        price *= 3 - 2 * held / self._count  # the more are vacant, the likelier that a later plan mends it
        if least > GOOD + max(price / self._count, LEAST_GAIN) and held > fixed:
            # The first to be let go would move farthest if all were free, or border the deepest hole.
            ideal = self._best(layout, fixed)[0]
            deepest = self._served[nearest(self._served, layout)[0].argmax()]
            urges = np.linalg.norm(ideal - layout, axis=1) / self.spacing
            if self.hole(layout) > SHALLOW:
                urges += np.maximum(0.6 - 0.3 * np.linalg.norm(layout - deepest, axis=1) / self.spacing, 0)
            order = fixed + np.argsort(-urges[fixed:held], kind="stable")
            for number in np.unique(np.geomspace(1, order.size, 7).round().astype(int)):
                if GOOD + (cost := max(price * number / self._count, LEAST_GAIN)) >= least:
                    break
                stay = np.setdiff1d(range(held), order[:number])
                trial, fault = self._best(
                    np.vstack([layout[stay], ideal[order[:number]], ideal[held:]]), stay.size, 1
                )
                if max(fault, GOOD) + cost < least:
                    best, least = Plan([kept[k] for k in stay], trial[stay.size :]), max(fault, GOOD) + cost
        if not len(known) or not len(best.vacant):
            return best
        # A point that is to move only a little might land where it is, since the cloud is no more exact.
        apart, rows = nearest(best.vacant, known)
        fits = np.flatnonzero((apart < ROOM * self.spacing) & ~np.isin(rows, best.kept))
        rows, first = np.unique(rows[fits], return_index=True)
        return Plan([*best.kept, *rows.tolist()], np.delete(best.vacant, fits[first], axis=0))

    def _best(self, start: Array, first: int, jumps: int = 3) -> tuple[Array, float]:
        """Relax the points from `first` on, and try the most crowded of them in the deepest hole instead."""
        held = _Held(self._served, start[:first])
        layout = self._relaxed(start, held)
        least = self._fault(layout, held)
        free = len(layout) - first
        for turn in range(min(jumps, free) if free <= MANY else 0):  # among more, one jump changes little
            if least <= GOOD:
                break
            crowded = first + np.argsort(neighbour_distances(layout)[first:], kind="stable")[turn]
            trial = layout.copy()
            trial[crowded] = self.cloud[held.nearest(layout, self.spacing / 2)[0][: len(self.cloud)].argmax()]
            if (fault := self._fault(trial := self._relaxed(trial, held), held)) < least:
                layout, least = trial, fault
        if least > GOOD and unevenness(layout) > self._even_enough:
            trial = self._relaxed(layout, held, PULL / 4)
            return min((layout, least), (trial, self._fault(trial, held)), key=lambda pair: pair[1])
        return layout, least

    def _fault(self, places: Array, held: _Held) -> float:
        """1 for a layout that is good enough, and about 2 if a quarter less even or with a hole 5% deeper."""
        # In many dimensions, the best layout gains less over a farthest-first one.
        shallow = 1 - (1 - SHALLOW) * min(2 / max(self._dimension - 1, 1), 1.0)
        depths, owners = held.nearest(places, shallow * self.spacing)
        deep, excesses = depths > shallow * self.spacing, np.zeros(len(places))
        np.maximum.at(excesses, owners[deep], depths[deep] / self.spacing - shallow)
        # Not the deepest alone, or closing one of two holes would gain nothing.
        excess = float(np.linalg.norm(excesses, 4)) * min(1.0, MANY / len(places))
        return max(1.0, unevenness(places) / self._even_enough) ** 3 + (1 + 8 * excess) ** 2 - 1

    def _uncrowded(self, known: Array, fixed: int) -> list[int]:
        kept: list[int] = []
        is_crowded = np.zeros(len(known), bool)
        for k, near in enumerate(KDTree(known).query_ball_point(known, 0.8 * self.spacing)):
            if len(kept) < self._count and (k < fixed or not is_crowded[k]):
                kept.append(k)
                is_crowded[near] = True
        return kept

    def _completed(self, places: Array) -> Array:
        pool = np.vstack([places, self.cloud])
        return pool[farthest_first(pool, self._count, range(len(places)))]

    def _relaxed(self, points: Array, staying: _Held, drawn: float = PULL) -> Array:
        """Draw each free point toward the depths of its cell, and to one distance from the rest."""
        points, held, count = points.copy(), staying.count, len(points) - staying.count
        if not count or len(points) < 2:
            return points
        free, others = points[held:], range(2, min(len(points), 2 * self._dimension + 3) + 1)
        is_deep = staying.depths > 0.5 * self.spacing
        deep, served = self._served[is_deep], staying.depths[is_deep]
        for sweep in range(SWEEPS):
            if sweep % 5 == 0:  # only the deeper places near a free point have any pull
                depths, owners = nearest(deep, free)
                watched = (depths < served + 0.2 * self.spacing) & (depths > 0.5 * self.spacing)
                cloud, limits, depths, owners = (part[watched] for part in (deep, served, depths, owners))
            else:
                depths, owners = nearest(cloud, free)
            weights = (depths < limits) * (depths / self.spacing) ** 6
            pull = np.column_stack([np.bincount(owners, weights * axis, count) for axis in cloud.T])
            mass = np.bincount(owners, weights, count)[:, None]
            move = drawn * (pull - mass * free) / (mass + 0.5 * mass.mean() + TINY)
            tree = KDTree(points)
            apart, near = tree.query(free, others)
            gaps, closest = tree.query(points[:held], [2])
            gaps, closest = np.append(gaps, apart[:, 0]), np.append(closest, near[:, 0])
            strain = STRETCH * gaps.mean() - apart
            strain[:, 1:] = np.maximum(strain[:, 1:], 0)
            move += PUSH * np.einsum("pk,pkm->pm", strain, unit(free[:, None] - points[near]))
            # A point that is far from its nearest neighbour draws that one in, as it may not move itself.
            lonely = np.flatnonzero((closest >= held) & (gaps > gaps.mean()))
            towards = points[lonely] - points[closest[lonely]]
            np.add.at(move, closest[lonely] - held, PUSH * towards * (1 - gaps.mean() / gaps[lonely, None]))
            off, rows = self._tree.query(free + move)
            move += (self.cloud[rows] - free - move) * np.maximum(1 - self._grain / (off + TINY), 0)[:, None]
            free += move
            if np.abs(move).max() < 0.01 * self.spacing:
                break
        return points
