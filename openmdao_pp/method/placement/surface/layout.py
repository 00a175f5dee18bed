"""Spreading points evenly over a surface that is known only as a dense cloud of places on it."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from openmdao_pp.method.arrays import Array, farthest_first, unit
from openmdao_pp.method.problem.tuning import CROWDING, EVEN_ENOUGH, HOLE_SLACK, SNAPS, SWEEPS

Plan = tuple[Array, dict[int, int]]  # places, and the known point that takes each of some


def neighbour_distances(places: Array) -> Array:
    return KDTree(places).query(places, 2)[0][:, 1]


def unevenness(places: Array) -> float:
    """Standard deviation over mean of the distances to the nearest point."""
    gaps = neighbour_distances(places)
    return float(gaps.std() / gaps.mean()) if len(places) > 2 else 0.0


class Layout:
    """Points move only toward nearby places of the cloud. They cannot leave it, and do reach its edges."""

    def __init__(self, cloud: Array, dimension: int, rng: np.random.Generator) -> None:
        self._cloud, self._dimension, self._rng = cloud, dimension, rng
        self._tree = KDTree(cloud)

    def plan(self, count: int, known: Array, fixed: int, members: int, hints: Array) -> Plan:
        """Even places, of which as many are taken by rows of `known` as evenness allows.

        The first `fixed` rows must stay. The first `members`, with `hints`, are the layout so far.
        """
        kept = {k: k for k in range(fixed)}
        pool = np.vstack([known[:members], hints, self._cloud])
        start = pool[farthest_first(pool, count, range(members + len(hints)), least=1e-4)]
        tries = 1 if members > fixed else int(np.clip(300 // count, 1, 3))
        ideal = min((self._spread(start, kept, SWEEPS) for _ in range(tries)), key=self._hole)
        if len(ideal) < 2 or len(known) == fixed:
            return ideal, kept
        allowed = max(EVEN_ENOUGH, unevenness(ideal) + 0.01)
        deepest = self._hole(ideal) * (HOLE_SLACK if members > fixed else 1 + (HOLE_SLACK - 1) / 3)
        if members > fixed:  # no hole is worth a subproblem that is as shallow as on a square mesh
            shallow = np.sqrt(self._dimension / (self._dimension + 2)) * neighbour_distances(ideal).mean()
            deepest = max(deepest, shallow)
        mended = self._mended(start, fixed, min(members, count), deepest) if members > fixed else ()
        for places, owners in chain(mended, self._snapped(ideal, known, fixed)):
            places = self._spread(places, owners, SWEEPS // 3)
            if unevenness(places) <= allowed and self._hole(places) <= deepest:
                break
        return places, owners

    def _mended(self, places: Array, fixed: int, members: int, deepest: float) -> Iterator[Plan]:
        """The layout as it is, then with ever more members set free around its holes and crowded pairs."""
        yield places, {k: k for k in range(members)}
        tree, gaps = KDTree(places), neighbour_distances(places)
        holes = self._cloud[tree.query(self._cloud)[0] > deepest]
        faults = np.vstack([holes, places[np.abs(gaps / np.median(gaps) - 1) > 2.5 * EVEN_ENOUGH]])
        for around in (1, self._dimension + 1, 3 * self._dimension + 1) if len(faults) else ():
            freed = set(np.ravel(tree.query(faults, min(around, len(places)))[1]))
            yield places, {k: k for k in range(members) if k < fixed or k not in freed}

    def _snapped(self, ideal: Array, known: Array, fixed: int) -> Iterator[Plan]:
        """The ideal layout with known points in the places that they are near, by ever stricter measures."""
        apart, nearest = KDTree(known[fixed:]).query(ideal)
        for reach in SNAPS:
            taken = np.flatnonzero(apart < reach * neighbour_distances(ideal))
            owners = {int(k): fixed + int(nearest[k]) for k in taken} | {k: k for k in range(fixed)}
            places = ideal.copy()
            places[list(owners)] = known[list(owners.values())]
            yield places, owners

    def choose(self, known: Array, fixed: int, count: int) -> list[int]:
        """The first `count` rows of `known`, with those past `fixed` swapped for others that fit better."""
        chosen, power = np.arange(count), 2 * self._dimension + 4
        scale = np.median(neighbour_distances(known[:count]))
        energies = np.maximum(cdist(known, known[:count]) / scale, 1e-3) ** -power
        for _ in range(3):
            for slot in range(fixed, count):
                energies[:, slot] = 0.0
                chosen[slot] = energies.sum(axis=1).argmin()
                apart = np.linalg.norm(known - known[chosen[slot]], axis=1)
                energies[:, slot] = np.maximum(apart / scale, 1e-3) ** -power
        better = unevenness(known[chosen]) < unevenness(known[:count]) - 0.01
        if better and self._hole(known[chosen]) <= HOLE_SLACK * self._hole(known[:count]):
            return list(chosen)
        return list(range(count))

    def _hole(self, places: Array) -> float:
        return float(KDTree(places).query(self._cloud)[0].max())

    def _spread(self, points: Array, owners: dict[int, int], sweeps: int) -> Array:
        movable = np.setdiff1d(np.arange(len(points)), list(owners))
        if not movable.size or len(points) < 2:
            return points
        return self._close_holes(self._relax(points.copy(), movable, sweeps), movable)

    def _relax(self, points: Array, movable: Array, sweeps: int) -> Array:
        """Lower the Riesz energy Σ distance^-s."""
        cloud, rng, power = self._cloud, self._rng, 2 * self._dimension + 4
        others, reach = min(len(points) - 1, 4 * self._dimension + 4), min(len(cloud), 48)
        spacing = float(np.median(neighbour_distances(points))) or 1.0

        def energy(places: Array, neighbours: Array) -> Array:
            squares = ((places[..., None, :] - neighbours) ** 2).sum(axis=-1) / spacing**2
            return (np.maximum(squares, 1e-6) ** (-power / 2)).sum(axis=-1)

        for sweep in range(sweeps):
            moving = rng.permutation(movable)[: max(1, len(movable) // 3)]
            here, swarm = points[moving], KDTree(points)
            near = self._tree.query(here, range(1, reach + 1), eps=0.5)[1][:, rng.permutation(reach)[:16]]
            moves = np.array([[1.0], [0.4], [0.1]]) * (cloud[near] - here[:, None])[:, :, None]
            options = here[:, None] + np.insert(moves.reshape(len(here), -1, here.shape[1]), 0, 0.0, axis=1)
            energies = energy(options, points[swarm.query(here, range(2, others + 2))[1]][:, None])
            points[moving] = options[np.arange(len(here)), energies.argmin(axis=1)]
            if sweep < 0.6 * sweeps:
                # The most crowded point jumps to the emptiest place, which may be on another piece.
                probes = cloud[rng.integers(len(cloud), size=500)]
                room = energy(probes, points[swarm.query(probes, range(1, others + 1))[1]])
                if room.min() < 2 * energies.min(axis=1).max():
                    points[moving[energies.min(axis=1).argmax()]] = probes[room.argmin()]
        return points

    def _close_holes(self, points: Array, movable: Array) -> Array:
        """Draw points toward the places that are farthest from any, for as long as none gets crowded."""
        gaps = neighbour_distances(points)
        spacing, is_free = float(gaps.mean()), np.isin(np.arange(len(points)), movable)
        least = np.minimum(gaps, CROWDING * spacing)
        depths = KDTree(points).query(self._cloud)[0]
        watched = self._cloud[np.argsort(-depths)[: len(depths) // 3]]
        best, shallowest = points.copy(), float(depths.max())
        for _ in range(SWEEPS // 4):
            swarm = KDTree(points)
            depths, owners = swarm.query(watched)
            if depths.max() < shallowest:
                best, shallowest = points.copy(), float(depths.max())
            deep = np.flatnonzero(depths > 0.95 * depths.max())
            deep = deep[np.argsort(-depths[deep])]
            deep = deep[np.unique(owners[deep], return_index=True)[1]]
            around = swarm.query(watched[deep], range(1, min(self._dimension + 1, len(points)) + 1))[1]
            for place, k in zip(np.repeat(watched[deep], around.shape[1], axis=0), around.ravel()):
                moved = points[k] + 0.015 * spacing * unit(place - points[k])
                room = np.linalg.norm(points - moved, axis=1) - np.maximum(least, least[k])
                room[k] = 0.0
                if is_free[k] and room.min() >= 0:
                    points[k] = moved
        return best
