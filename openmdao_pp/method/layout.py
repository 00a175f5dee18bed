"""Spreading points evenly over a surface that is known only as a dense cloud of places on it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array

SWEEPS = 120
PULLS = np.array([1.0, 0.4, 0.1])  # how far toward a place of the cloud a point may move


def farthest_first(places: Array, count: int, chosen: Sequence[int], least: float = 0.0) -> list[int]:
    """Extend `chosen` to `count` rows, each the farthest from those before it, while that is over `least`."""
    picks = list(chosen)[:count] or [0]
    distance = KDTree(places[picks]).query(places)[0]
    while len(picks) < count and distance.max() > least:
        picks.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(places - places[picks[-1]], axis=1))
    return picks


def neighbour_distances(places: Array) -> Array:
    return KDTree(places).query(places, 2)[0][:, 1]


def relax(
    points: Array, free: Array, cloud: Array, dimension: int, rng: np.random.Generator, sweeps: int = SWEEPS
) -> Array:
    """Lower the Riesz energy Σ distance^-s by moving the `free` points toward nearby places of the cloud.

    Such moves cannot leave the surface, and they do reach its edges.
    """
    points, tree, power = points.copy(), KDTree(cloud), 2 * dimension + 4
    movable, others = np.flatnonzero(free), min(len(points) - 1, 4 * dimension + 4)
    if not movable.size or not others:
        return points
    spacing = float(np.median(neighbour_distances(points))) or 1.0

    def energy(places: Array, neighbours: Array) -> Array:
        squares = ((places[..., None, :] - neighbours) ** 2).sum(axis=-1) / spacing**2
        return (np.maximum(squares, 1e-6) ** (-power / 2)).sum(axis=-1)

    reach = min(len(cloud), 48)
    for sweep in range(sweeps):
        moving = rng.permutation(movable)[: max(1, len(movable) // 3)]
        here, swarm = points[moving], KDTree(points)
        near = cloud[tree.query(here, range(1, reach + 1), eps=0.5)[1][:, rng.permutation(reach)[:16]]]
        options = (here[:, None, None] + PULLS[:, None] * (near - here[:, None])[:, :, None]).reshape(
            len(here), -1, here.shape[1]
        )
        options = np.concatenate([here[:, None], options], axis=1)
        energies = energy(options, points[swarm.query(here, range(2, others + 2))[1]][:, None])
        points[moving] = options[np.arange(len(here)), energies.argmin(axis=1)]
        if sweep < 0.6 * sweeps:
            # The most crowded point jumps to the emptiest place, which may be on another piece.
            probes = cloud[rng.integers(len(cloud), size=500)]
            room = energy(probes, points[swarm.query(probes, range(1, others + 1))[1]])
            if room.min() < 2 * energies.min(axis=1).max() and room.min() < 2 * energies[:, 0].max():
                points[moving[energies.min(axis=1).argmax()]] = probes[room.argmin()]
    return points


def along_curves(cloud: Array, count: int, link: float) -> Array:
    """`count` places at equal arc length on a cloud that traces one or more curves."""
    beads = cloud[farthest_first(cloud, 40 * count, [], least=link / 8)]
    tree = KDTree(beads)
    graph = csr_matrix(tree.sparse_distance_matrix(tree, link))
    labels, lines = connected_components(graph)[1], []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        end = members[dijkstra(graph, indices=members[0])[members].argmax()]
        lengths, before = dijkstra(graph, indices=end, return_predecessors=True)
        path = [members[lengths[members].argmax()]]
        while path[-1] != end:
            path.append(before[path[-1]])
        lines.append((lengths[path[::-1]], beads[path[::-1]]))
    lines = sorted(lines, key=lambda line: -line[0][-1])[:count]
    intervals = np.zeros(len(lines), int)
    for _ in range(count - len(lines)):
        intervals[(np.array([arcs[-1] for arcs, _ in lines]) / (intervals + 0.5)).argmax()] += 1
    return np.vstack(
        [
            np.column_stack(
                [np.interp(np.linspace(0, arcs[-1], number + 1), arcs, column) for column in line.T]
            )
            for (arcs, line), number in zip(lines, intervals)
        ]
    )
