"""Placing the points of a front in three or more objectives: scout it, lay them out, solve them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method import tasks
from openmdao_pp.method.anchors import Anchors, lexicographic_best
from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.atlas import EDGE_WEIGHT, Atlas, Cloud, shaded
from openmdao_pp.method.frame import Frame
from openmdao_pp.method.layout import along_curves, farthest_first, neighbour_distances, relax
from openmdao_pp.method.memory import Point
from openmdao_pp.method.optimality import LEAST_WEIGHT
from openmdao_pp.method.prediction import Prediction, normal_of
from openmdao_pp.method.search import Search
from openmdao_pp.method.tasks import Aim, Outcome, Task

FINEST_SCOUTING = 0.12  # of the range
LONGEST_STEP = 0.5
SURVEYORS = 150  # the most points that landings are predicted from at once
REUSE = 0.2  # of the spacing: a known point this near a wanted place takes it
MISS = 0.25  # of the spacing
EVEN_ENOUGH = 0.07  # standard deviation over mean of the distances to the nearest point
LARGEST_HOLE = 1.1  # of the spacing
LAYOUTS = 5  # after these, points stay where they are and only missing ones are added
ROUNDS = 20


class Surface:
    def __init__(self, search: Search, frame: Frame, anchors: Anchors) -> None:
        self._search, self._frame, self._anchors, self._context = search, frame, anchors, search.context
        self._atlas = Atlas(search, frame)
        self._resolution, self._dimension = 0.0, search.space.size - 1
        self._members: list[Point] = []
        self._cloud: Cloud | None = None
        self._challenged: set[bytes] = set()

    def spread(self, pinned: Callable[[], Point | None]) -> list[Point]:
        search, count = self._search, self._search.settings.num_points
        if not self._resolution:
            self._find_corners()
            self._scout()
        for turn in range(ROUNDS):
            if not search.points:
                break
            cloud = self._survey()
            members = self._members = self._alive(self._members)
            if not len(cloud) or (
                len(members) == count and (turn >= LAYOUTS or self._is_even(members, cloud))
            ):
                break
            fixed = self._fixed(pinned())
            kept = members if turn >= LAYOUTS else fixed
            self._members, targets = self._lay_out(
                cloud, kept, [point for point in members if point not in kept]
            )
            if not len(targets) and turn >= LAYOUTS:
                break
            self._place(targets)
        return self._alive(self._members)

    def _find_corners(self) -> None:
        """Anchors that span no simplex say little of the extent, so leave out each objective in turn."""
        search, size = self._search, self._search.space.size
        places = self._context.scaled(
            np.array([point.f for point in lexicographic_best(search, search.points)])
        )
        if (
            np.linalg.svd(places[1:] - places[0], compute_uv=False)[-1] > 0.3
            and np.ptp(places, axis=0).min() > 0.5
        ):
            return
        batch = [
            Task(
                "corner",
                search.weighted(np.where(row, LEAST_WEIGHT, 1.0), np.full(size, np.inf)),
                self._anchors.start,
                label=f"corner {i}",
            )
            for i, row in enumerate(np.eye(size))
        ]
        self._tidy(search.solve(batch))

    def _scout(self) -> None:
        """Solve, again and again, the predicted landing that is farthest from everything tried."""
        search, context, size = self._search, self._context, self._search.space.size
        allowance = max(search.settings.num_points // 3, 3 * size)
        landings: list[Prediction] = []
        shot: set[bytes] = set()
        tried = np.empty((0, size))
        self._resolution = LONGEST_STEP
        while search.points:
            places = context.scaled(search.f)
            for k in farthest_first(
                places,
                SURVEYORS,
                [k for k, point in enumerate(search.points) if point.key in shot],
                least=FINEST_SCOUTING / 2,
            ):
                if (point := search.points[k]).key not in shot:
                    shot.add(point.key)
                    reach = min(1.5 * self._resolution, LONGEST_STEP)
                    landings += self._atlas.shoot(point, np.full(2 * size, reach))
            candidates = context.scaled(np.array([landing.f for landing in landings]))
            visited = np.vstack([places, context.scaled(tried)])
            distances = KDTree(visited).query(candidates)[0] * ~shaded(candidates, places, self._resolution)
            self._resolution = float(np.clip(distances.max(), FINEST_SCOUTING, LONGEST_STEP))
            # A frontier that still yields full steps is followed past the allowance.
            spent = len(visited) >= size + allowance * (1 if self._resolution < 0.7 * LONGEST_STEP else 2)
            if distances.max() <= FINEST_SCOUTING or spent:
                break
            order = [
                k - len(visited)
                for k in farthest_first(
                    np.vstack([visited, candidates[distances > 0]]),
                    len(visited) + search.team.width,
                    range(len(visited)),
                    least=FINEST_SCOUTING,
                )[len(visited) :]
            ]
            chosen = [landings[k] for k in np.flatnonzero(distances > 0)[order]]
            tried = np.vstack([tried, *(landing.f for landing in chosen)])
            outcomes = search.solve([self._scouting_task(landing) for landing in chosen])
            self._tidy(outcomes)
            self._note_misses(np.array([landing.f for landing in chosen]), self._resolution)
        if search.points:
            self._dimension = self._atlas.dimension()

    def _scouting_task(self, landing: Prediction) -> Task:
        reach = self._resolution
        aim = Aim(
            landing.f,
            normal_of(self._context, landing.multipliers),
            reach / 3,
            reach / 3,
            self._search.settings.cone_angle,
            EDGE_WEIGHT,
        )
        return Task("scout", aim, landing.x, multipliers=landing.multipliers, radius=0.1, share=0.2)

    def _tidy(self, outcomes: Sequence[Outcome]) -> None:
        """A cone aimed past an edge ends on a dominated design, from which a descent finds that edge."""
        search = self._search
        search.descend_from(
            [outcome.sample for outcome in outcomes if outcome.status == tasks.DOMINATED and outcome.sample]
        )
        search.settle()
        self._anchors.correct()

    def _note_misses(self, targets: Array, spacing: float) -> None:
        if self._search.points:
            distances = KDTree(self._context.scaled(self._search.f)).query(self._context.scaled(targets))[0]
            for target, distance in zip(targets, distances):
                if distance > MISS * spacing:
                    self._atlas.add_void(target, min(distance, 0.6 * spacing))

    def _survey(self) -> Array:
        """The predicted front within the frame, in the frame's measure."""
        search, context, size = self._search, self._context, self._search.space.size
        places, reach = context.scaled(search.f), self._resolution
        reaches = np.concatenate(
            [np.full(2 * size, reach), reach * self._atlas.rng.uniform(0.4, 1.0, 2 * size)]
        )
        surveyors = farthest_first(
            places, SURVEYORS, [int(k) for k in set(places.argmin(axis=0))], least=0.7 * reach
        )
        landings = [landing.f for k in surveyors for landing in self._atlas.shoot(search.points[k], reaches)]
        count = int(np.clip(100 * search.settings.num_points, 5000, 40000))
        self._cloud = self._atlas.cloud(landings, 1.2 * reach, count)
        self._challenge(self._cloud)
        f = context.unscaled(self._cloud.places)
        return self._frame.measure(f[self._frame.contains(f)])

    def _challenge(self, cloud: Cloud) -> None:
        """Where another part of the predicted front dominates a point, look there for such a design."""
        search, context = self._search, self._context
        places, far, batch = context.scaled(search.f), 1.2 * self._resolution, []
        for k in np.flatnonzero(shaded(places, cloud.places, far)):
            if (point := search.points[k]).key not in self._challenged:
                self._challenged.add(point.key)
                better = cloud.places[(cloud.places <= places[k]).all(axis=1)]
                source = search.points[KDTree(places).query(better[better.sum(axis=1).argmin()])[1]]
                batch.append(
                    Task(
                        "repair", search.weighted(np.ones(point.f.size), point.f), source.sample, radius=0.05
                    )
                )
        before = list(search.points)
        self._tidy(search.solve(batch))
        for point in before:
            if batch and point not in search.points:
                self._atlas.add_void(point.f, far / 4)

    def _alive(self, points: Sequence[Point]) -> list[Point]:
        current = (self._search.current(point) for point in points)
        return list(
            {id(point): point for point in current if point and self._frame.contains(point.f)}.values()
        )

    def _fixed(self, pinned: Point | None) -> list[Point]:
        """The preferred design and the anchors, but for any that all but coincides with one before it."""
        search, count = self._search, self._search.settings.num_points
        wanted = self._alive([*([pinned] if pinned else []), *lexicographic_best(search, search.points)])
        crowded = 0.5 * count ** (-1 / self._dimension)
        fixed: list[Point] = []
        for point in wanted:
            if all(
                np.linalg.norm(np.diff(self._measured([point, other]), axis=0)) > crowded for other in fixed
            ):
                fixed.append(point)
        return fixed[:count]

    def _measured(self, points: Sequence[Point]) -> Array:
        return self._frame.measure(np.reshape([point.f for point in points], (-1, self._search.space.size)))

    def _is_even(self, members: list[Point], cloud: Array) -> bool:
        places = self._measured(members)
        gaps = neighbour_distances(places)
        hole = KDTree(places).query(cloud)[0].max()
        return bool(gaps.std() <= EVEN_ENOUGH * gaps.mean() and hole <= LARGEST_HOLE * gaps.mean())

    def _lay_out(self, cloud: Array, fixed: list[Point], movable: list[Point]) -> tuple[list[Point], Array]:
        """The known points that fit an even layout, and the places that are still to be solved."""
        search, count, rng = self._search, self._search.settings.num_points, self._atlas.rng
        seeds = self._measured([*fixed, *movable])
        if self._dimension == 1 and len(fixed) <= search.space.size + 1:
            places = along_curves(cloud, count, self._resolution / 2)
            for place in self._measured(fixed):
                places = np.delete(places, np.linalg.norm(places - place, axis=1).argmin(), axis=0)
            places = np.vstack([self._measured(fixed), places])
        else:
            pool = np.vstack([seeds, cloud])
            places = pool[farthest_first(pool, count, range(len(seeds)), least=1e-4)]
        owners: dict[int, Point] = dict(enumerate(fixed))
        candidates = [
            point for point in search.points if self._frame.contains(point.f) and point not in fixed
        ]
        reuse = REUSE if self._dimension > 1 else REUSE / 8
        for tolerance in (reuse, reuse / 2):
            places = relax(
                places, ~np.isin(np.arange(len(places)), list(owners)), cloud, self._dimension, rng
            )
            if candidates and len(places) > 1:
                distances, nearest = KDTree(self._measured(candidates)).query(places)
                for k in np.flatnonzero(distances < tolerance * neighbour_distances(places)):
                    if k not in owners:
                        owners[int(k)], places[k] = (
                            candidates[nearest[k]],
                            self._measured([candidates[nearest[k]]])[0],
                        )
        order = farthest_first(places, len(places), list(owners))
        return list(owners.values()), self._frame.criteria(places[[k for k in order if k not in owners]])

    def _place(self, targets: Array) -> None:
        """Solve the targets in the order given, which spreads them, so that any stop leaves a whole front."""
        search, context = self._search, self._context
        everything = context.scaled(np.vstack([*(point.f for point in self._members), targets]))
        spacings = np.minimum(neighbour_distances(everything)[len(self._members) :], LONGEST_STEP)
        stride = search.team.width * max(1, len(targets) // (8 * search.team.width))
        for start in range(0, len(targets), stride):
            if not search.points:
                return
            tree = KDTree(context.scaled(search.f))
            now = slice(start, start + stride)
            outcomes = search.solve(
                [self._placing_task(tree, *item) for item in zip(targets[now], spacings[now])]
            )
            self._tidy(outcomes)
            for target, spacing in zip(targets[now], spacings[now]):
                distances = np.linalg.norm((search.f - target) / context.span, axis=1)
                if distances.size and distances.min() < 2 * MISS * spacing:
                    self._members.append(search.points[int(distances.argmin())])
                self._note_misses(target[None], spacing)
            search.placed = len(self._members)

    def _placing_task(self, tree: KDTree, target: Array, spacing: float) -> Task:
        search = self._search
        distances, near = tree.query(
            self._context.scaled(target), range(1, min(tree.n, 2 * target.size + 4) + 1)
        )
        guides = [search.points[k] for k in near[distances <= max(2 * self._resolution, distances[0])]]
        normal = unit(
            1 / (distances[: len(guides)] ** 2 + 1e-12) @ [search.normal(guide) for guide in guides]
        )
        aim = Aim(
            target,
            normal,
            (0.05 if self._dimension > 1 else 0.01) * spacing,
            0.1 * spacing,
            search.settings.cone_angle,
            EDGE_WEIGHT,
        )
        return Task("point", aim, guides=guides, radius=0.1)

    def arrange(self, members: list[Point]) -> tuple[list[Point], list[int], int]:
        """The members by piece and, on a curve, along it; the piece of each; and the front's dimension."""
        places, pieces = (
            self._context.scaled(np.array([point.f for point in members])),
            np.zeros(len(members), int),
        )
        if self._cloud:
            labels = self._cloud.pieces[KDTree(self._cloud.places).query(places)[1]]
            _, first, pieces = np.unique(labels, return_index=True, return_inverse=True)
            pieces = first[pieces]
        rank = np.arange(len(members))
        if self._dimension == 1 and self._cloud:
            line = along_curves(self._cloud.places, 50 * len(members), self._resolution / 2)
            rank = KDTree(line).query(places)[1]
            rank = rank if rank[0] < rank[-1] else -rank
        order = np.lexsort((rank, pieces))
        return [members[k] for k in order], pieces[order].tolist(), self._dimension
