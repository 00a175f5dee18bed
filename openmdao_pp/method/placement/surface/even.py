"""Placing the points of a front in three or more objectives: lay them out on its survey, then solve them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array, farthest_first, unit
from openmdao_pp.method.local.certificate import Point
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Pinned
from openmdao_pp.method.placement.surface.even_curve import EvenSpaceCurve
from openmdao_pp.method.placement.surface.layout import Layout, neighbour_distances
from openmdao_pp.method.placement.surface.scouting import Scout
from openmdao_pp.method.problem.tuning import (
    BEYOND,
    EDGE_WEIGHT,
    FIRST_SHARE,
    LONGEST_STEP,
    MISS,
    PASSES,
    ROUNDING,
    ROUNDS,
    SHORT_STEP,
)
from openmdao_pp.method.search.anchors import Anchors, lexicographic_best
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.subproblem.tasks import Task


class EvenSurface:
    """Implements Placement."""

    def __init__(self, search: Search, measure: SpacingMeasure, anchors: Anchors) -> None:
        self._search, self._measure, self._scale = search, measure, search.scale
        self._scout = Scout(search, measure, anchors)
        self._curve = EvenSpaceCurve(search, measure, self._scout)
        self._members: list[Point] = []

    def place(self, pinned: Pinned) -> list[Point]:
        search, scout, count = self._search, self._scout, self._search.settings.num_points
        scout.explore()
        if scout.dimension == 1:
            on_curve = self._curve.place(pinned)
            scout.measure_dimension()
            if scout.dimension == 1:
                return on_curve
        postponed = np.empty((0, search.form.size))
        for turn in range(ROUNDS):
            if not search.points or not len(cloud := scout.survey()):
                break
            if turn < 2:
                self._reach_nadir(cloud)
            members = self._members = self._alive(self._members)
            layout, fixed = (
                Layout(cloud, scout.dimension, scout.rng),
                self._fixed(pinned()),
            )
            if turn >= PASSES and len(members) == count:
                known = self._known([*fixed, *members])
                self._members = [known[k] for k in layout.choose(self._measured(known), len(fixed), count)]
                break
            fixed = members if turn >= PASSES else fixed
            self._members, targets = self._lay_out(layout, fixed, members, postponed)
            if not len(targets) and (len(self._members) == count or turn >= PASSES):
                break
            now = len(targets) if turn or count < 12 else int(FIRST_SHARE * len(targets))
            self._solve_targets(targets, now)
            postponed = targets[now:]
        return self._alive(self._members)

    def _reach_nadir(self, cloud: Array) -> None:
        """Solve the places that are worst in an objective, where they lie beyond every known point."""
        known = self._measured(self._known([]))
        beyond = cloud.max(axis=0) > known.max(axis=0, initial=-np.inf) + BEYOND / 3
        targets = self._measure.criteria(cloud[np.unique(cloud.argmax(axis=0)[beyond])])
        tree, count = KDTree(self._scale.scaled(self._search.f)), self._search.settings.num_points
        spacing = min(count ** (-1 / self._scout.dimension), LONGEST_STEP)
        self._scout.solve([self._placing_task(tree, target, spacing) for target in targets])

    def _lay_out(
        self, layout: Layout, fixed: list[Point], members: list[Point], postponed: Array
    ) -> tuple[list[Point], Array]:
        """The known points that fit an even layout, and the places that are still to be solved."""
        known, taken = self._known([*fixed, *members]), len({*fixed, *members})
        count, hints = self._search.settings.num_points, self._measure.coordinates(postponed)
        places, owners = layout.plan(count, self._measured(known), len(fixed), taken, hints)
        order = farthest_first(places, len(places), list(owners))
        vacant = places[[k for k in order if k not in owners]]
        return [known[k] for k in owners.values()], self._measure.criteria(vacant)

    def _known(self, first: list[Point]) -> list[Point]:
        """Every point within the frame, beginning with `first`."""
        inside = (point for point in self._search.points if self._measure.contains(point.f))
        return list(dict.fromkeys([*first, *inside]))

    def _alive(self, points: Sequence[Point]) -> list[Point]:
        current = (self._search.current(point) for point in points)
        return list(
            {id(point): point for point in current if point and self._measure.contains(point.f)}.values()
        )

    def _fixed(self, pinned: Point | None) -> list[Point]:
        """The preferred design, the anchors and the nadir's points, but for any that crowds one before it."""
        search, count = self._search, self._search.settings.num_points
        wanted = self._alive([*([pinned] if pinned else []), *lexicographic_best(search, search.points)])
        if wanted and (known := self._known([])):
            places = self._measured(known)
            beyond = places.max(axis=0) > self._measured(wanted).max(axis=0) + BEYOND
            wanted += [known[k] for k in places.argmax(axis=0)[beyond]]
        crowded = 0.5 * count ** (-1 / self._scout.dimension)
        fixed: list[Point] = []
        for point in wanted:
            if all(
                np.linalg.norm(np.diff(self._measured([point, other]), axis=0)) > crowded for other in fixed
            ):
                fixed.append(point)
        return fixed[:count]

    def _measured(self, points: Sequence[Point]) -> Array:
        return self._measure.coordinates(
            np.reshape([point.f for point in points], (-1, self._search.form.size))
        )

    def _solve_targets(self, targets: Array, count: int) -> None:
        """Solve the first `count` targets. Their order spreads them, so any stop leaves a whole front."""
        search, scale = self._search, self._scale
        everything = scale.scaled(np.vstack([*(point.f for point in self._members), targets]))
        spacings = np.minimum(neighbour_distances(everything)[len(self._members) :], LONGEST_STEP)
        stride = search.scheduler.width * max(1, count // (8 * search.scheduler.width))
        for start in range(0, count, stride):
            if not search.points:
                return
            tree = KDTree(scale.scaled(search.f))
            now = slice(start, min(start + stride, count))
            self._scout.solve([self._placing_task(tree, *item) for item in zip(targets[now], spacings[now])])
            for target, spacing in zip(targets[now], spacings[now]):
                distances = np.linalg.norm((search.f - target) / scale.span, axis=1)
                if distances.size and distances.min() < 2 * MISS * spacing:
                    self._members.append(search.points[int(distances.argmin())])
                self._scout.note_misses(target[None], spacing)
            search.placed = len(self._members)

    def _placing_task(self, tree: KDTree, target: Array, spacing: float) -> Task:
        search = self._search
        distances, near = tree.query(
            self._scale.scaled(target), range(1, min(tree.n, 2 * target.size + 4) + 1)
        )
        guides = [search.points[k] for k in near[distances <= max(2 * self._scout.resolution, distances[0])]]
        normal = unit(
            1 / (distances[: len(guides)] ** 2 + ROUNDING) @ [search.normal(guide) for guide in guides]
        )
        aim = Aim(
            target,
            normal,
            0.05 * spacing,
            0.1 * spacing,
            search.settings.cone_angle,
            EDGE_WEIGHT,
        )
        return Task("point", aim, guides=guides, radius=SHORT_STEP)

    def arrange(self, members: list[Point]) -> Arrangement:
        """The members by piece and, on a curve, along it; the piece of each; and the front's dimension."""
        if self._scout.dimension == 1:
            return self._curve.arrange(members)
        places, pieces = (
            self._scale.scaled(np.array([point.f for point in members])),
            np.zeros(len(members), int),
        )
        if self._scout.cloud:
            labels = self._scout.cloud.pieces[KDTree(self._scout.cloud.places).query(places)[1]]
            _, first, pieces = np.unique(labels, return_index=True, return_inverse=True)
            pieces = first[pieces]
        order = np.argsort(pieces, kind="stable")
        return Arrangement([members[k] for k in order], pieces[order].tolist(), self._scout.dimension)
