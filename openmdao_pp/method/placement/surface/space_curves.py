"""Even places on a front that is a curve in three or more objectives."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array, farthest_first
from openmdao_pp.method.placement.polylines import (
    arc_lengths,
    equal_chords,
    interpolate_rows,
    share_intervals,
)


def along_curves(cloud: Array, known: Array, count: int, link: float) -> Array:
    """`count` places at equal distances on the curves that a cloud traces, through its `known` points."""
    lines = _traced(cloud, link)
    homes = np.array([KDTree(line).query(known)[0] for line in lines]).argmin(axis=0)
    lines = [_through(line, known[homes == k], link) for k, line in enumerate(lines)]
    lines = sorted(lines, key=lambda line: -arc_lengths(line)[-1])[:count]
    intervals = share_intervals(
        [arc_lengths(line)[-1] for line in lines], [0] * len(lines), count - len(lines)
    )
    return np.vstack([_divided(line, number) for line, number in zip(lines, intervals)])


def _traced(cloud: Array, link: float) -> list[Array]:
    """The longest of the shortest paths through each connected part of the cloud."""
    beads = cloud[farthest_first(cloud, 2000, [], least=link / 8)]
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
        lines.append(beads[path])
    return lines


def _through(line: Array, known: Array, link: float) -> Array:
    """The curve through the `known` points in the order of a rough `line`, and any end that they miss."""
    if len(line) < 2 or not len(known):
        return line
    # The line is drawn on past its ends, so that points there have an order too.
    longer = np.vstack([2 * line[0] - line[1], line, 2 * line[-1] - line[-2]])
    fine = _at(longer, np.linspace(0, arc_lengths(longer)[-1], 5000))
    posts = np.vstack([known, line[[0, -1]][KDTree(known).query(line[[0, -1]])[0] > link / 4]])
    posts = posts[np.argsort(KDTree(fine).query(posts)[1], kind="stable")]
    posts = posts[np.diff(arc_lengths(posts), prepend=-1.0) > 1e-4]
    if len(posts) < 2:
        return posts
    arcs = arc_lengths(posts)
    return PchipInterpolator(arcs, posts)(np.union1d(arcs, np.linspace(0, arcs[-1], 1000)))


def _divided(line: Array, intervals: int) -> Array:
    grid = np.linspace(0, arc_lengths(line)[-1], intervals + 1)
    return _at(line, equal_chords(grid, lambda arcs: _at(line, arcs)) if intervals else grid)


def _at(line: Array, arcs: Array) -> Array:
    return interpolate_rows(arcs, arc_lengths(line), line)
