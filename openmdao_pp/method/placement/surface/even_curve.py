"""Placing the points of a front that is only a curve, in three or more objectives."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import farthest_first
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.curve.even import match
from openmdao_pp.method.placement.curve.gaps import aim_along
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Pinned
from openmdao_pp.method.placement.surface.exploration import Explorer, outcome_is_proof
from openmdao_pp.method.placement.surface.space_curves import SpaceCurve
from openmdao_pp.method.problem.tuning import ACCURACY, BRIDGES, FINEST, LEAST_WEIGHT, MOST_TRIES, SLACK
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.tasks import Outcome, Task


class EvenSpaceCurve:
    """Implements Placement, at equal chords as for two objectives."""

    def __init__(self, search: Search, measure: SpacingMeasure, explorer: Explorer) -> None:
        self._search, self._measure, self._explorer = search, measure, explorer

    def place(self, pinned: Pinned) -> list[Point]:
        search, count = self._search, self._search.settings.num_points
        members: list[Point] = []
        tidying = 0
        for _ in range(MOST_TRIES):
            if len(search.points) < 2:
                return list(search.points)
            curve = SpaceCurve(search, self._measure)
            slack = SLACK * max(1.0, tidying / 2) + np.sqrt(search.noise) / 3
            members, vacancies, spacing = match(curve, count, pinned(), slack, self._measure)
            search.placed = len(members)
            if not vacancies:
                break
            tidying += max(len(vacancy.arcs) for vacancy in vacancies) == 1
            arcs = np.concatenate([curve.arcs, *(vacancy.arcs for vacancy in vacancies)])
            known = len(curve.arcs)
            chosen = farthest_first(
                arcs[:, None], known + max(known // 2, search.scheduler.width), range(known)
            )
            arcs = arcs[chosen[known:]]
            outcomes = self._explorer.solve([self._task(curve, arc, spacing, slack / 2) for arc in arcs])
            for arc, outcome in zip(arcs, outcomes):
                if not self._divides(curve, arc, outcome) and not self._bridge(curve, arc, spacing):
                    return members
            if not arcs.size or (search.points and self._explorer.dimension > 1):
                break
        return members

    def _task(self, curve: SpaceCurve, arc: float, spacing: float, tolerance: float) -> Task:
        """Every place beside a curve is past its edge, so the aim may move onto it."""
        task = aim_along(self._search, curve, arc, spacing, tolerance)
        assert isinstance(task.goal, Aim)
        return replace(task, goal=replace(task.goal, edge_weight=LEAST_WEIGHT))

    def _divides(self, curve: SpaceCurve, arc: float, outcome: Outcome) -> bool:
        """Whether a subproblem gave a point nearer to its place than those that were known."""
        point, place = self._search.current(outcome.point), curve.place_at(arc)
        if not point:
            return False
        found = self._search.scale.scaled(point.f)
        if outcome.hit:
            return bool(np.linalg.norm(curve.places - found, axis=1).min() > ACCURACY)
        before = np.linalg.norm(curve.places - place, axis=1).min()
        return bool(np.linalg.norm(found - place) < (1 - FINEST) * before)

    def _bridge(self, curve: SpaceCurve, arc: float, spacing: float) -> bool:
        """Approach a missed place from each side. Returns whether that found a point or a gap.

        A gap takes a subproblem from each side that ends on the edge, or finds no design that will do.
        """
        search, k, barred = self._search, curve.interval_at(arc), []
        if not all(map(search.current, curve.points[k : k + 2])):
            return True
        for point, start in zip(curve.points[k : k + 2], curve.arcs[k : k + 2]):
            for share in 0.5 ** np.arange(BRIDGES):
                task = self._task(curve, step := start + share * (arc - start), spacing, SLACK)
                task = replace(task, start=point.sample, multipliers=point.multipliers)
                if self._divides(curve, step, outcome := self._explorer.solve([task])[0]):
                    return True
                if outcome.converged:
                    break
            barred.append(outcome_is_proof(outcome))
        if all(barred):
            search.record(curve.points[k], curve.points[k + 1], is_gap=True)
        return all(barred)

    def arrange(self, members: list[Point]) -> Arrangement:
        curve = SpaceCurve(self._search, self._measure)
        scaled = self._search.scale.scaled
        rank = [int(np.linalg.norm(curve.places - scaled(point.f), axis=1).argmin()) for point in members]
        order = np.argsort(rank)
        pieces = curve.pieces()[rank][order].tolist()
        return Arrangement([members[k] for k in order], pieces, 1, hole=curve.hole(curve.arcs[rank]))
