"""The paper's own placement: an even lattice on the anchors' simplex, with cones turned out at its edges."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from openmdao_pp.method.arrays import Array, farthest_first, unit
from openmdao_pp.method.physical.cones import cone_basis
from openmdao_pp.method.physical.goals import Aim, Minimise
from openmdao_pp.method.physical.scalarisation import box_at
from openmdao_pp.method.placement.curve.even import arrange_curve
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Pinned, least_apart
from openmdao_pp.method.placement.surface.exploration import Explorer
from openmdao_pp.method.problem.tuning import DISTINCT, FLAT, LEAST_DEPTH, PASSES, SHORT_STEP
from openmdao_pp.method.search.anchors import Anchors, lexicographic_best
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.predictor import Prediction, Predictor
from openmdao_pp.method.sqp.tasks import Task


def simplex_lattice(vertices: int, most: int) -> tuple[Array, int]:
    """The rows α of eq. 25 on the finest even lattice of at most `most` points, and its divisions."""
    divisions = 1
    while vertices > 1 and comb(divisions + vertices, vertices - 1) <= most:
        divisions += 1
    slots = divisions + vertices - 1
    bars = np.array([(-1, *cuts, slots) for cuts in combinations(range(slots), vertices - 1)])
    return (np.diff(bars, axis=1) - 1) / divisions, divisions


def outward_normals(vertices: Array) -> Array:
    """Row i, in the simplex's plane, is the outward unit normal of the facet opposite vertex i (eq. 43)."""
    return -unit(np.linalg.pinv(vertices - vertices.mean(axis=0), rcond=1e-9).T)


@dataclass
class Lattice:
    """Implements Placement."""

    search: Search
    measure: SpacingMeasure
    anchors: Anchors

    def place(self, pinned: Pinned) -> list[Point]:
        search, measure = self.search, self.measure
        if search.form.size > 2:
            explorer = Explorer(search, measure, self.anchors)
            explorer.find_corners()
            explorer.explore()  # a tie-break may have stopped short of a corner, on which the lattice depends
        return _spread(search, measure, pinned())

    def arrange(self, members: list[Point]) -> Arrangement:
        if self.search.form.size == 2:
            return arrange_curve(self.search, self.measure, members)
        return Arrangement(members, [0] * len(members))


def _spread(search: Search, measure: SpacingMeasure, pinned: Point | None) -> list[Point]:
    anchors = _independent(search, measure, lexicographic_best(search, search.points))
    vertices = measure.coordinates(np.array([anchor.f for anchor in anchors]))
    alphas, divisions = simplex_lattice(len(anchors), search.settings.num_points)
    corners = np.flatnonzero(alphas.max(axis=1) == 1).tolist()
    alphas = alphas[farthest_first(alphas, len(alphas), corners)[len(corners) :]]
    apexes = search.scale.scaled(measure.criteria(alphas @ vertices))  # M of eq. 24, 26
    plane = search.scale.scaled(np.array([anchor.f for anchor in anchors]))
    edges = plane[1:] - plane[0]
    axis = unit(np.ones(plane.shape[1]) - np.linalg.pinv(edges) @ edges.sum(axis=1))
    if search.settings.cone_angle is None or axis.min() < 0 or measure.by_class:
        axis = unit(np.ones(plane.shape[1]))
    if measure.by_class:
        found = [_follow_class_ray(search, measure, alpha @ vertices, 1 / divisions) for alpha in alphas]
    else:
        found = _solve_rays(search, [(apex, axis) for apex in apexes])
    if search.settings.rotate_edges and search.settings.cone_angle is not None and len(anchors) > 2:
        spacing = float(np.linalg.norm(edges, axis=1).mean()) / divisions
        outward = unit((alphas == 0) @ outward_normals(plane))
        found += _solve_rays(
            search,
            [
                ray
                for apex, point, direction in zip(apexes, found, outward)
                if point and direction.any()
                for ray in _rotated(search, apex, axis, point, direction, spacing)
            ],
        )
    search.settle()
    members = [
        point
        for point in map(search.current, [pinned, *anchors, *found])
        if point and measure.contains(point.f)
    ]
    places = measure.coordinates(np.reshape([point.f for point in members], (-1, plane.shape[1])))
    return (
        [members[k] for k in farthest_first(places, len(members), [], least=least_apart(len(members)))]
        if members
        else []
    )


def _independent(search: Search, measure: SpacingMeasure, anchors: list[Point]) -> list[Point]:
    kept = anchors[:1]
    for anchor in anchors[1:]:
        edges = measure.coordinates(
            np.array([point.f for point in [*kept[1:], anchor]])
        ) - measure.coordinates(kept[0].f)
        if np.linalg.svd(edges, compute_uv=False)[-1] > FLAT:
            kept.append(anchor)
    return kept


def _follow_class_ray(search: Search, measure: SpacingMeasure, apex: Array, spacing: float) -> Point | None:
    """The point on the diagonal through `apex` in class values (eq. 50), which is a curve in criteria.

    Each cone is aimed where that curve meets the tangent planes of the nearest points.
    """
    scale, heights = search.scale, np.linspace(-1.5, 1.5, 601)
    ray = scale.scaled(measure.criteria(apex + heights[:, None]))
    for attempt in range(PASSES + 1):
        apart = measure.coordinates(search.f) - apex
        misses = np.linalg.norm(apart - apart.mean(axis=1, keepdims=True), axis=1)
        if not search.points or misses.min() < 0.02 * spacing or attempt == PASSES:
            break
        near = np.argsort(misses)[: apex.size]
        guides = [search.points[k] for k in near]
        normals = np.array([search.normal(guide) for guide in guides]) / misses[near, None] ** 2
        level, normal = (normals * scale.scaled(search.f[near])).sum(), normals.sum(axis=0)
        target = np.array([np.interp(level, ray @ normal, column) for column in ray.T])
        reach = np.linalg.norm(target - scale.scaled(guides[0].f))
        aim = Aim(scale.unscaled(target), unit(normal), reach / 100, reach / 30, search.settings.cone_angle)
        search.solve([Task("point", aim, guides=guides, radius=SHORT_STEP)])
    return search.points[int(misses.argmin())] if misses.min(initial=np.inf) < 0.25 * spacing else None


def _predict(search: Search, apex: Array, axis: Array) -> Prediction:
    scale = search.scale
    apart = scale.scaled(search.f) - apex
    near = np.argsort(np.linalg.norm(apart - np.outer(apart @ axis, axis), axis=1))[: apex.size + 2]
    target, guides = scale.unscaled(apex), [search.points[k] for k in near]
    guides = search.of_one_choice(guides, target)
    normal = unit(sum(search.normal(guide) for guide in guides[:2]) + np.zeros(apex.size))
    return Predictor(search.snapshot(guides[0].choice), guides, target, axis).land(
        target, normal, 0.01, axis, iterations=5
    )


def _solve_rays(search: Search, rays: list[tuple[Array, Array]]) -> list[Point | None]:
    """Each cone first searches the side of the utopia plane that its neighbours suggest, then the other."""
    found: list[Point | None] = []
    for start in range(0, len(rays), search.scheduler.width):
        now = rays[start : start + search.scheduler.width]
        attempts = [_attempts(search, apex, axis) for apex, axis in now]
        points: list[Point | None] = [None] * len(now)
        for _ in range(2):
            empty = [k for k, point in enumerate(points) if point is None]
            for k, outcome in zip(empty, search.solve([next(attempts[k]) for k in empty])):
                points[k] = outcome.point
        found += points
        search.placed += sum(point is not None for point in points)
    return found


def lattice_box(apex: Array, axis: Array, angle: float | None, height: float) -> tuple[Array, Array, float]:
    """The worst corner, basis and size of a box that holds a front `height` beyond `apex` along `axis`."""
    basis, depth = cone_basis(axis, angle), max(2.5 * abs(height), LEAST_DEPTH)
    # Reversed, the box is moved along its axis until all of it lies beyond the utopia plane.
    return apex + (height > -0.01) * depth * axis, basis, depth / float(basis.sum(axis=0) @ axis)


def _attempts(search: Search, apex: Array, axis: Array) -> Iterator[Task]:
    scale, angle = search.scale, search.settings.cone_angle
    landing = _predict(search, apex, axis)
    predicted = float((scale.scaled(landing.f) - apex) @ axis)
    for height in (predicted, max(2 * abs(predicted), 0.4)):
        box = box_at(scale.origin, scale.span, *lattice_box(apex, axis, angle, height))
        yield Task(
            "point",
            Minimise(box, DISTINCT),
            landing.x,
            multipliers=landing.multipliers,
            radius=SHORT_STEP,
            choice=landing.choice,
        )


def _rotated(
    search: Search, apex: Array, axis: Array, point: Point, outward: Array, spacing: float
) -> list[tuple[Array, Array]]:
    """The turned axes of eq. 44 at a lattice point on an edge, out to the front's predicted boundary.

    Their number follows the width of the strip that is left uncovered, in place of eq. 45.
    """
    scale = search.scale
    edge, normal = point.f, search.normal(point)
    for _ in range(12):
        step = spacing / 2 * unit(outward - (outward @ normal) * normal)
        landing = Predictor(search.snapshot(point.choice), [point], point.f, normal).land(
            edge + step * scale.span, normal, spacing / 8
        )
        advance = ((landing.f - edge) / scale.span) @ step / (step @ step)
        edge = landing.f
        if advance < 0.5:
            break
    inner, outer = scale.scaled(point.f) - apex, scale.scaled(edge) - apex
    count = int(np.linalg.norm(outer - inner) / spacing + 0.75)
    rays = []
    for k in range(1, count + 1):
        ray = inner + (outer - inner) * k / count
        height, aside = ray @ axis, ray @ outward
        # Beyond the plane, outward is along the axis; before it, against. A front that lies in the
        # plane cannot be reached by turning, so past 45° the apex moves out as well.
        turn = np.clip(np.arctan2(aside, abs(height)), 0.0, np.pi / 4) * np.sign(height)
        turned = np.cos(turn) * axis + np.sin(turn) * outward
        rays.append((apex + ray - turned * height / np.cos(turn), turned))
    return rays
