"""Finding the extent of a front in three or more objectives, with as few subproblems as will do."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array, farthest_first, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.surface.corners import narrow_criteria, seek_corner
from openmdao_pp.method.placement.surface.fans import dimension_of, varying
from openmdao_pp.method.placement.surface.survey import Survey, Void
from openmdao_pp.method.problem.tuning import (
    BEYOND,
    DEAR,
    EDGE_WEIGHT,
    FINEST_EXPLORING,
    LONGEST_STEP,
    MISS,
    ROUNDING,
    SERVED,
    SHORT_STEP,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.continuation.events import Event, Stop
from openmdao_pp.method.search.continuation.surface import approach, remoteness
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.predictor import Prediction
from openmdao_pp.method.sqp.tasks import Outcome, Task


class Explorer:
    """Solves subproblems on the front, and keeps its survey and dimension up to date."""

    def __init__(self, search: Search, measure: SpacingMeasure, anchors: Anchors) -> None:
        self._search, self._anchors, self._scale = search, anchors, search.scale
        self.survey = Survey(search, measure)
        self._dimension, self._measured_at = search.form.size - 1, 0
        self._widest: Point | None = None
        self._costs: list[int] = []

    @property
    def usual_cost(self) -> float:
        """The evaluations of a subproblem, lately."""
        return float(np.median(self._costs[-15:] or [DEAR]))

    @property
    def dimension(self) -> int:
        """It is measured again at each of the first points, and then whenever they have grown by half."""
        count = len(self._search.points)
        if count > self._measured_at * (1.5 if count > 2 * self._search.form.size else 1):
            (self._dimension, self._widest), self._measured_at = dimension_of(self._search), count
        return self._dimension

    def is_curve(self) -> bool:
        """A point off to one side of a curve seems to have a second tangent, so it is solved again."""
        search = self._search
        while self.dimension > 1 and (point := self._widest) and search.descend_from([point.sample]):
            self.take_stock()
            if search.current(point) or not search.points:
                break
            self._measured_at = 0
        return self._dimension == 1

    def solve(self, batch: Sequence[Task]) -> list[Outcome]:
        outcomes = self._search.solve(batch)
        self._costs += [outcome.analyses + outcome.gradients for outcome in outcomes]
        self.take_stock()
        return outcomes

    def take_stock(self) -> None:
        self._search.settle()
        self._anchors.correct()

    def find_corners(self) -> None:
        """Find where the criteria in which the anchors nearly tie do rise."""
        tried = set[bytes]()
        while self._search.points and (narrow := narrow_criteria(self._search)).any():
            if narrow.tobytes() in tried:
                return
            tried.add(narrow.tobytes())
            seek_corner(self._search, narrow, self._anchors.start)
            self.take_stock()

    def probe(self) -> None:
        """Descend from each extra start, as steps along the front never cross to another piece."""
        search, size = self._search, self._search.form.size
        goal = search.weighted(np.ones(size), np.full(size, np.inf))
        self.solve(
            [
                Task("probe", goal, start, key=Key(Purpose.PIECE, str(k)))
                for k, start in enumerate(search.starts)
            ]
        )

    def explore(self) -> None:
        """Solve the landing that is farthest from every point, again and again, and those at the nadir."""
        search, count, size = self._search, self._search.settings.num_points, self._search.form.size
        allowance, resolution, tried = max(count // 4, 2 * size), LONGEST_STEP, np.empty((0, size))
        nadirs = 2 * size
        if len(search.points) >= max(count, size + allowance):
            return
        while len(tried) < 2 * allowance and len(search.points) > 1 and self.dimension > 1:
            self.survey.update(resolution, self.dimension)
            landings, visited = self.survey.landings(), len(search.points) + len(tried)
            places = self._scale.scaled(np.vstack([search.f, tried, *(landing.f for landing in landings)]))
            resolution = float(KDTree(places[:visited]).query(places)[0].max())
            # A frontier that still yields full steps is followed past the allowance.
            spent = len(search.points) >= size + allowance and resolution < 0.7 * LONGEST_STEP
            least = np.inf if spent else max(FINEST_EXPLORING, 1.5 * count ** (-1 / self.dimension))
            chosen = farthest_first(places, visited + search.scheduler.width, range(visited), least)[visited:]
            beyond = places.max(axis=0) - places[:visited].max(axis=0)
            if beyond.max() > (0.7 * resolution if chosen else BEYOND / 3) and (
                chosen or (nadirs := nadirs - 1) >= 0
            ):
                chosen = list(dict.fromkeys([int(places[:, beyond.argmax()].argmax()), *chosen[1:]]))
            if not chosen:
                return
            targets = [landings[k - visited] for k in chosen]
            tried = np.vstack([tried, *(landing.f for landing in targets)])
            self.solve([self._exploring_task(landing, resolution) for landing in targets])

    def _exploring_task(self, landing: Prediction, stride: float) -> Task:
        normal, angle = self._scale.normal(landing.multipliers), self._search.settings.cone_angle
        aim = Aim(landing.f, normal, stride / 3, stride / 3, angle, EDGE_WEIGHT)
        return Task(
            "scout", aim, landing.x, multipliers=landing.multipliers, radius=SHORT_STEP, choice=landing.choice
        )

    def placing_task(self, target: Array, spacing: float) -> Task:
        """The subproblem for a place on the predicted front, which starts from the points around it."""
        search = self._search
        apart = np.linalg.norm((search.f - target) / self._scale.span, axis=1)
        near = np.argsort(apart)[: 2 * target.size + 4]
        near = near[apart[near] <= max(1.5 * self.survey.reach, apart.min())]
        guides = [search.points[k] for k in near]
        normal = unit(1 / (apart[near] ** 2 + ROUNDING) @ [search.normal(guide) for guide in guides])
        aim = Aim(target, normal, 0.05 * spacing, 0.1 * spacing, search.settings.cone_angle, EDGE_WEIGHT)
        return Task("point", aim, guides=guides, radius=SHORT_STEP)

    def reach(self, batch: Sequence[Task], spacing: float) -> list[Point]:
        """Solve aimed subproblems. A missed target is a void, so that it is not aimed at again."""
        search, found = self._search, list[Point]()
        known = {point.key for point in search.points}
        for task, outcome in zip(batch, self.solve(batch)):
            assert isinstance(task.goal, Aim)
            target, point = task.goal.target, search.current(outcome.point)
            missed = remoteness(search, point, target) if point else np.inf
            if point and point.key in known and missed <= MISS * spacing:
                stop = Stop(point, Event.DOUBT)  # the layout has had this point already, and could not use it
            elif point and missed <= MISS * spacing:
                stop = Stop(point, Event.ARRIVED)
            elif point and missed < spacing and self._is_on_edge(point):
                stop = Stop(point, Event.BOUNDARY)
            elif not search.points:
                break
            else:
                stop = self._approached(target, point, spacing)
            if stop.event is not Event.ARRIVED:
                self.survey.refute(Void(target, 0.6 * spacing, stop.event is not Event.DOUBT))
            found += filter(None, [search.current(stop.point)])
        return found

    def _approached(self, target: Array, landed: Point | None, spacing: float) -> Stop:
        """Continue toward a missed target, unless it would leave no hole even if it were on the front."""
        search = self._search
        start = min(search.points, key=lambda known: remoteness(search, known, target))
        if remoteness(search, start, target) < SERVED * spacing:
            return Stop(start, Event.DOUBT)
        stop = approach(search, start, target, spacing, MISS * spacing, EDGE_WEIGHT, start is landed)
        self.take_stock()
        return stop

    def _is_on_edge(self, point: Point) -> bool:
        return bool(self._search.normal(point)[varying(self._search)].min() < 2 * EDGE_WEIGHT)
