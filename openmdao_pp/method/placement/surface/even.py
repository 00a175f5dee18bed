"""Placing the points of a front in three or more objectives: lay them out on its survey, then solve them."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Pinned
from openmdao_pp.method.placement.surface.exploration import Explorer
from openmdao_pp.method.placement.surface.layout import Layout, nearest, neighbour_distances
from openmdao_pp.method.placement.surface.pieces import Parts
from openmdao_pp.method.problem.tuning import (
    BEYOND,
    DEAR,
    DEEPEST_HOLE,
    DISTINCT,
    DOUBTFUL_HOLE,
    END_ACCURACY,
    EVEN_ENOUGH,
    FINEST_EXPLORING,
    LEAST_WEIGHT,
    LONGEST_STEP,
    MANY,
    MISS,
    MOST_TRIES,
    PRICE,
    ROUNDS,
)
from openmdao_pp.method.search.anchors import lexicographic_best
from openmdao_pp.method.search.continuation.events import Event
from openmdao_pp.method.search.continuation.surface import approach
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose


class EvenSurface:
    """Implements Placement. A solved point stays, and the vacant places are laid out around it."""

    def __init__(self, search: Search, measure: SpacingMeasure, explorer: Explorer) -> None:
        self._search, self._measure, self._scale, self._explorer = search, measure, search.scale, explorer
        self._surveyed: list[Point] = []  # the points that were known at the last survey
        self._members: list[Point] = []
        self._resolution = LONGEST_STEP  # the farthest that the predicted front lies from a known point

    @property
    def has_begun(self) -> bool:
        return bool(self._members)

    def resume(self, pinned: Pinned) -> list[Point]:
        """The layout of an earlier run, if it is whole. A new plan might change it, for little gain."""
        if not self._members:
            self._members, count = self._earlier_layout(), self._search.settings.num_points
            if len(self._members) == count and pinned() in (None, *self._members):
                self._search.placed = count
                return self._members
        return []

    def place(self, pinned: Pinned) -> list[Point]:
        count = self._search.settings.num_points
        spare = max(len(self._alive(self._search.points)) - count, 0)
        self._fill(pinned, PRICE, spare)
        # A prediction errs by the square of the spacing, so a hole among many points is less in doubt.
        doubt = (DEEPEST_HOLE - DOUBTFUL_HOLE) * min(1.0, np.sqrt(MANY / count))
        for limit in (DEEPEST_HOLE - doubt, DEEPEST_HOLE):
            if not self._has_hole(limit):  # which matters more than the cost of moving points
                break
            self._explorer.survey.forget_doubts()
            self._fill(pinned, PRICE / 4, spare)
        members = self._alive(self._members)
        self._search.keep_figures(self._key, np.ravel([point.f for point in members]))
        return members

    @property
    def _key(self) -> Key:
        measure = self._measure
        window = measure.lower.tolist(), measure.upper.tolist()
        return Key(Purpose.LAYOUT, f"layout {measure.settings.num_points} {measure.by_class} {window}")

    def _earlier_layout(self) -> list[Point]:
        """What is left of the layout of an earlier run, or of an earlier scaling."""
        search, scaled = self._search, self._scale.scaled
        if not len(f := search.kept_figures(self._key).reshape(-1, search.form.size)):
            return []
        apart, rows = nearest(scaled(f), scaled(search.f))
        return [search.points[k] for k in np.unique(rows[apart < DISTINCT])]

    def _fill(self, pinned: Pinned, least_price: float, spare: int) -> None:
        """Plan and solve in rounds. So many known points were `spare` before, and count as no waste."""
        search, count = self._search, self._search.settings.num_points
        width, vacant = search.scheduler.width, np.empty((0, search.form.size))
        stride = width * -(-count // (ROUNDS * width))
        for _ in range(2 * count // stride + MOST_TRIES):
            if not search.points or self._explorer.dimension == 1 or not len(cloud := self._survey()):
                return
            cloud, shaded = self._clear_of_shadows(cloud)
            layout = self._layout(cloud, count)
            fixed, crowded = self._fixed(pinned(), layout.spacing)
            if crowded:
                layout = self._layout(cloud, count - len(crowded))
            members = self._alive([*fixed, *(self._members or search.points[::-1])])
            barred = {*crowded, *shaded} - {*fixed}
            members = [point for point in members if point not in barred]
            known = [point for point in self._alive([*members, *search.points]) if point not in barred]
            # Each subproblem beyond one for each member makes the next dearer, so the rounds come to an end.
            wasted = max(len(known) - len(members) - spare, 0)
            price = least_price * (1 + 5 * wasted / count)
            price *= float(np.clip(self._explorer.usual_cost / DEAR, 0.4, 1.0))
            hints = self._measure.coordinates(vacant)
            plan = layout.plan(self._measured(known), len(fixed), len(members), hints, price)
            self._members, vacant = (
                [*(known[k] for k in plan.kept), *crowded],
                self._measure.criteria(plan.vacant),
            )
            search.placed = len(self._members)
            # Places in the shadow of another piece are lost again and again, until the pieces are known.
            if (not len(vacant) or wasted > count) and self._settle_pieces():
                continue
            if not len(vacant):
                return
            # Once predictions hold all over the front, a new survey tells little.
            if self._resolution < FINEST_EXPLORING / 2 and len(vacant) > stride:
                stride *= 2
            vacant = self._solve_some(vacant, stride, self._spacing(vacant))

    def _has_hole(self, limit: float) -> bool:
        members = self._alive(self._members)
        is_laid_out = len(members) > 1 and self._explorer.dimension != 1
        return is_laid_out and (self.arrange(members).hole or 0.0) > limit

    def _survey(self) -> Array:
        """The criteria at many places on the predicted front."""
        survey, scale, self._surveyed = self._explorer.survey, self._scale, list(self._search.points)
        for _ in range(3):
            survey.update(self._resolution, self._explorer.dimension)
            if not len(cloud := survey.cloud(self._explorer.dimension)):
                break
            before = self._resolution
            self._resolution = float(nearest(scale.scaled(cloud), scale.scaled(self._search.f))[0].max())
            if 0.5 * before <= self._resolution <= 1.5 * before:
                break
        return cloud

    def _layout(self, cloud: Array, count: int) -> Layout:
        ends = self._measured(self._alive(lexicographic_best(self._search, self._search.points)))
        edge_band = self._measure.coordinates(self._explorer.survey.edge_band())
        # The dearer a point, the less is it worth solving again for evenness alone.
        even_enough = EVEN_ENOUGH * float(np.clip(self._explorer.usual_cost / DEAR, 1.0, 1.7))
        return Layout(
            self._measure.coordinates(cloud), edge_band, ends, self._explorer.dimension, count, even_enough
        )

    def _solve_some(self, vacant: Array, count: int, spacing: float) -> Array:
        """Solve the places farthest from all points, which are the least certain. Returns the rest."""
        explorer, held = self._explorer, len(self._search.f)
        places = self._scale.scaled(np.vstack([self._search.f, vacant]))
        apart = nearest(places[held:], places[:held])[0] if held else np.ones(len(vacant))
        # Points on the edge settle the front's extent, so they come early and the rest make room for them.
        worth = np.ones(len(vacant))
        if len(edge_band := self._scale.scaled(explorer.survey.edge_band())):
            worth += nearest(places[held:], edge_band)[0] < 0.7 * spacing
        chosen: list[int] = []
        for _ in range(min(count, len(vacant))):
            chosen.append(int(np.where(np.isin(range(len(vacant)), chosen), -1, worth * apart).argmax()))
            apart = np.minimum(apart, np.linalg.norm(places[held:] - places[held + chosen[-1]], axis=1))
        batch = [explorer.placing_task(target, spacing) for target in vacant[chosen]]
        self._members += explorer.reach(batch, spacing)
        return np.delete(vacant, chosen, axis=0)

    def _spacing(self, vacant: Array) -> float:
        """The usual scaled distance between neighbours in the layout."""
        places = self._scale.scaled(np.vstack([*(point.f for point in self._members), vacant]))
        return float(min(np.median(neighbour_distances(places)), LONGEST_STEP))

    def _settle_pieces(self) -> bool:
        """Continue across a break in the cloud from both its sides. Returns whether there was one."""
        search, spacing = self._search, self._spacing(np.empty((0, self._scale.span.size)))
        for separation in self._parts().separations():
            if separation.is_gap is None:
                left, right = separation.sides
                stop = approach(search, left, right.f, spacing / 2, MISS * spacing, LEAST_WEIGHT)
                if stop.is_end:
                    back = approach(search, right, stop.point.f, spacing / 2, MISS * spacing, LEAST_WEIGHT)
                    stop = stop if stop.event is Event.DOUBT and back.is_end else back
                search.record(left, right, is_gap=stop.is_end and stop.event is not Event.DOUBT)
                self._explorer.take_stock()
                return True
        return False

    def _clear_of_shadows(self, cloud: Array) -> tuple[Array, list[Point]]:
        """The part of the cloud that lies in no other piece's shadow, and the points that may."""
        search = self._search
        if len(self._members) < 2 or not any(verdict.is_gap for verdict in search.verdicts):
            return cloud, []
        is_shaded = self._parts().is_shaded(self._scale.scaled(np.vstack([search.f, cloud])))
        return cloud[~is_shaded[len(search.f) :]], list(compress(search.points, is_shaded))

    def _parts(self) -> Parts:
        cloud = self._explorer.survey.cloud(self._explorer.dimension, proved=True, webs=False)
        return Parts(self._search, self._scale.scaled(cloud), self._spacing(cloud[:0]))

    def _alive(self, points: Sequence[Point]) -> list[Point]:
        search, known = self._search, set(self._search.points)
        found = (point if point in known else search.current(point) for point in points)
        current = dict.fromkeys(filter(None, found))
        inside = self._measure.contains(
            np.reshape([point.f for point in current], (-1, self._scale.span.size))
        )
        return [point for point, is_inside in zip(current, inside) if is_inside]

    def _fixed(self, pinned: Point | None, spacing: float) -> tuple[list[Point], list[Point]]:
        """The preferred design, the anchors and the nadir's points, but for any that crowds one before it.

        Next come the anchors that crowd one and yet are better: they are members outside the layout.
        """
        search = self._search
        ends = self._alive([*([pinned] if pinned else []), *lexicographic_best(search, search.points)])
        wanted = [(point, 0.4) for point in ends]
        if ends and (known := self._alive(search.points)):
            places = self._measured(known)
            beyond = places.max(axis=0) > self._measured(ends).max(axis=0) + BEYOND
            wanted += [(known[k], 0.8) for k in places.argmax(axis=0)[beyond]]
        fixed: list[Point] = []
        for point, room in wanted:
            if (
                np.linalg.norm(self._measured(fixed) - self._measured([point]), axis=1) > room * spacing
            ).all():
                fixed.append(point)
        count, best = search.settings.num_points, self._measured(fixed).min(axis=0, initial=np.inf)
        crowded = [point for point in ends if (self._measured([point]) < best - END_ACCURACY / 2).any()]
        return fixed[:count], crowded[: max(count - len(fixed), 0)]

    def _measured(self, points: Sequence[Point]) -> Array:
        return self._measure.coordinates(
            np.reshape([point.f for point in points], (-1, self._scale.span.size))
        )

    def arrange(self, members: list[Point]) -> Arrangement:
        """The members in the order of their pieces, and the largest hole among them."""
        explorer, scale = self._explorer, self._scale
        self._members = members
        if self._surveyed != self._search.points:  # else a new draw could show a hole that no layout will see
            explorer.survey.update(self._resolution, explorer.dimension)
        cloud = self._clear_of_shadows(explorer.survey.cloud(explorer.dimension, proved=True))[0]
        layout = self._layout(np.vstack([cloud, *(point.f for point in members)]), len(members))
        places = scale.scaled(np.array([point.f for point in members]))
        labels = np.zeros(len(members), int)
        if any(verdict.is_gap for verdict in self._search.verdicts):
            labels = self._parts().piece_of(places)
        _, first, pieces = np.unique(labels, return_index=True, return_inverse=True)
        order = np.argsort(first[pieces], kind="stable")
        return Arrangement(
            [members[k] for k in order],
            first[pieces][order].tolist(),
            explorer.dimension,
            hole=layout.hole(self._measured(members)),
        )
