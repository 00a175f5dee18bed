"""Finding the extent of a front in three or more objectives, with as few subproblems as will do."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array, farthest_first
from openmdao_pp.method.local.certificate import front_multipliers
from openmdao_pp.method.local.predictor import Prediction, Predictor
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.surface.cloud import Cloud, CloudBuilder, shaded, varying
from openmdao_pp.method.problem.tuning import (
    CORNER_WEIGHT,
    EDGE_WEIGHT,
    FALSE_ALARMS,
    FINEST_SCOUTING,
    LONGEST_STEP,
    MISS,
    SHORT_STEP,
    SURVEYORS,
    WORST_ACCURACY,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.tasks import Outcome, Task


class Scout:
    """`resolution` is the farthest that any part of the front is thought to lie from a known point."""

    def __init__(self, search: Search, measure: SpacingMeasure, anchors: Anchors) -> None:
        self._search, self._measure, self._anchors, self._scale = search, measure, anchors, search.scale
        self._builder = CloudBuilder(search, measure, search.settings.seed)
        self.rng = self._builder.rng
        self.resolution, self.dimension = 0.0, search.form.size - 1
        self.cloud: Cloud | None = None
        self._challenged: set[bytes] = set()
        self._false_alarms = 0
        self._levelled: set[bytes] = set()

    def measure_dimension(self) -> None:
        if self._search.points:
            self.dimension = self._builder.dimension()

    def explore(self) -> None:
        if not self.resolution:
            search, size = self._search, self._search.form.size
            remembered = len(search.points) >= max(search.settings.num_points, 3 * size)
            self.find_corners()
            self._probe()
            self._scout(0 if remembered else max(search.settings.num_points // 3, 3 * size))

    def solve(self, batch: Sequence[Task]) -> list[Outcome]:
        """A cone aimed past an edge ends on a dominated design, from which a descent finds that edge."""
        search = self._search
        outcomes = search.solve(batch)
        search.descend_from(
            [outcome.sample for outcome in outcomes if outcome.status == tasks.DOMINATED and outcome.sample]
        )
        search.settle()
        self._anchors.correct()
        self._level_normals()
        return outcomes

    def _level_normals(self) -> None:
        """Any weight on a constant criterion passes the checks, but only none shows where the front goes."""
        search = self._search
        if len(search.points) < 2 or (free := varying(search)).all():
            return
        for point in search.points:
            if point.key not in self._levelled and (search.normal(point)[~free] > 10 * EDGE_WEIGHT).any():
                self._levelled.add(point.key)
                inward = (search.f.mean(axis=0) - point.f) / self._scale.span + ~free
                local = point.local(search.snapshot())
                point.multipliers = front_multipliers(local, inward, point.multipliers)

    def find_corners(self) -> None:
        """Criteria in which all anchors tie may rise elsewhere, which a sum that slights them shows."""
        search, tried = self._search, set[str]()
        while search.points and (tied := ~varying(search)).any():
            if (label := f"corner {' '.join(map(str, np.flatnonzero(tied)))}") in tried:
                break
            tried.add(label)
            goal = search.weighted(np.where(tied, CORNER_WEIGHT, 1.0), np.full(tied.size, np.inf))
            self.solve([Task("corner", goal, self._anchors.start, label=label)])

    def _probe(self) -> None:
        """Descend from each extra start, as steps along the front never cross to another piece."""
        search, size = self._search, self._search.form.size
        goal = search.weighted(np.ones(size), np.full(size, np.inf))
        batch = [Task("probe", goal, start, label=f"probe {k}") for k, start in enumerate(search.starts)]
        self.solve(batch)

    def _scout(self, allowance: int) -> None:
        """Solve, again and again, the predicted landing that is farthest from everything tried."""
        search, scale, size = self._search, self._scale, self._search.form.size
        landings: list[Prediction] = []
        shot: set[bytes] = set()
        tried = np.empty((0, size))
        self.resolution = LONGEST_STEP
        while search.points and varying(search).sum() > 2:
            places = scale.scaled(search.f)
            for k in farthest_first(
                places,
                SURVEYORS,
                [k for k, point in enumerate(search.points) if point.key in shot],
                least=FINEST_SCOUTING / 2,
            ):
                if (point := search.points[k]).key not in shot:
                    shot.add(point.key)
                    reach = min(1.5 * self.resolution, LONGEST_STEP)
                    landings += self._builder.shoot(point, np.full(2 * size, reach))
            candidates = scale.scaled(np.array([landing.f for landing in landings]))
            visited = np.vstack([places, scale.scaled(tried)])
            distances = KDTree(visited).query(candidates)[0] * ~shaded(candidates, places, self.resolution)
            self.resolution = float(np.clip(distances.max(), FINEST_SCOUTING, LONGEST_STEP))
            # A frontier that still yields full steps is followed past the allowance.
            spent = len(visited) >= size + allowance * (1 if self.resolution < 0.7 * LONGEST_STEP else 2)
            if distances.max() <= FINEST_SCOUTING or spent:
                break
            order = [
                k - len(visited)
                for k in farthest_first(
                    np.vstack([visited, candidates[distances > 0]]),
                    len(visited) + search.scheduler.width,
                    range(len(visited)),
                    least=FINEST_SCOUTING,
                )[len(visited) :]
            ]
            chosen = [landings[k] for k in np.flatnonzero(distances > 0)[order]]
            tried = np.vstack([tried, *(landing.f for landing in chosen)])
            self.solve([self._scouting_task(landing) for landing in chosen])
        self.measure_dimension()

    def _scouting_task(self, landing: Prediction) -> Task:
        reach = self.resolution
        aim = Aim(
            landing.f,
            self._scale.normal(landing.multipliers),
            reach / 3,
            reach / 3,
            self._search.settings.cone_angle,
            EDGE_WEIGHT,
        )
        return Task("scout", aim, landing.x, multipliers=landing.multipliers, radius=SHORT_STEP)

    def note_misses(self, targets: Array, spacing: float) -> None:
        if self._search.points:
            distances = KDTree(self._scale.scaled(self._search.f)).query(self._scale.scaled(targets))[0]
            for target, distance in zip(targets, distances):
                if distance > MISS * spacing:
                    self._builder.add_void(target, min(distance, 0.6 * spacing))

    def survey(self) -> Array:
        """The predicted front within the frame, in the frame's measure."""
        search, scale, size = self._search, self._scale, self._search.form.size
        places = scale.scaled(search.f)
        if self.cloud:
            hole = KDTree(places).query(self.cloud.places)[0].max()
            self.resolution = float(np.clip(1.2 * hole, FINEST_SCOUTING, self.resolution))
        landings: list[Array] = []
        reach = self.resolution
        reaches = reach * np.concatenate([np.ones(2 * size), self.rng.uniform(0.4, 1.0, 2 * size)])
        ends = [int(k) for k in set(places.argmin(axis=0))]
        for k in farthest_first(places, SURVEYORS, ends, least=0.7 * reach):
            landings += [landing.f for landing in self._builder.shoot(search.points[k], reaches)]
        count = int(np.clip(100 * search.settings.num_points, 5000, 40000))
        self.cloud = self._builder.cloud(landings, 1.2 * reach, count)
        self._challenge(self.cloud)
        f = scale.unscaled(self.cloud.places)
        return self._measure.coordinates(f[self._measure.contains(f)])

    def _challenge(self, cloud: Cloud) -> None:
        """Where another part of the predicted front dominates a point, look there for such a design."""
        search, scale, far = self._search, self._scale, 1.2 * self.resolution
        places, points = scale.scaled(search.f), list(search.points)
        for k in np.flatnonzero(shaded(places - WORST_ACCURACY, cloud.places, far)):
            point = points[k]
            if self._false_alarms >= FALSE_ALARMS or point.key in self._challenged:
                continue
            self._challenged.add(point.key)
            if search.current(point):
                better = cloud.places[(cloud.places <= places[k]).all(axis=1)]
                target = better[(places[k] - better).min(axis=1).argmax()]
                source = points[KDTree(places).query(target)[1]]
                # The cloud cuts across a concave front, so a step along the front must bear it out.
                target, normal = scale.unscaled(target), search.normal(source)
                predictor = Predictor(search.snapshot(), [source], source.f, normal)
                landing = predictor.land(target, normal, far / 4, edge_weight=EDGE_WEIGHT)
                if (scale.scaled(landing.f) > places[k] - WORST_ACCURACY).any():
                    continue
                goal = search.weighted(np.ones(point.f.size), point.f)
                self.solve([Task("repair", goal, source.sample, radius=0.05)])
                self._false_alarms = self._false_alarms + 1 if search.current(point) else 0
            if not search.current(point):
                self._builder.add_void(point.f, far / 4)


def outcome_is_proof(outcome: Outcome) -> bool:
    """Whether a miss shows that there is no front at the target, and not just that the solver gave up."""
    return outcome.converged or outcome.status in (tasks.FAILED, tasks.INFEASIBLE)
