"""Placing a curve's points while its anchors are still being finished."""

import copy
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, dominates
from openmdao_pp.method.placement.curve.even import match, next_batch
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.curve.underway import aim_along, claimed_arcs
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.tuning import END_DOUBT, NEARBY, SAME, SLACK
from openmdao_pp.method.search.lookahead import Lookahead
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point, front_multipliers


class Ahead:
    """Lays the points out between the rough anchors. They stay members if those then move only a little."""

    def __init__(self, search: Search, measure: SpacingMeasure, lookahead: Lookahead) -> None:
        self._search, self._measure, self._lookahead = search, measure, lookahead
        self._jobs: list[Job] = []

    def start_job(self) -> bool:
        """Returns whether there was one to start. A miss may mean a gap, which would move every place."""
        if any(job.outcome and not job.outcome.hit for job in self._jobs) or not (draft := self._draft()):
            return False
        measure = replace(self._measure, known=draft)
        curve = Curve(draft, measure)
        vacancies = match(curve, draft.settings.num_points, None, SLACK, measure, claimed_arcs(curve, draft))[
            1
        ]
        if not vacancies:
            return False
        arc, step = next_batch(vacancies, draft.scheduler.idle)[0]
        task = aim_along(draft, curve, arc, step, SLACK / 2)
        self._jobs.append(draft.scheduler.submit(task, draft.snapshot(None)))
        return True

    def _draft(self) -> Search | None:
        """The search as it would be if the anchors stayed where they are, if that is likely."""
        if not (ends := self._lookahead.ends()):
            return None
        f = np.array([end.f for end in ends])
        span = np.array([f[1, 0] - f[0, 0], f[0, 1] - f[1, 1]])
        if (span <= NEARBY * self._search.scale.span).any():
            return None
        draft = copy.copy(self._search)
        draft.scale = CriteriaScale(f.min(axis=0), span)
        doubt = END_DOUBT / draft.settings.num_points
        draft.points = [_facing_inward(draft, end, f.mean(axis=0)) for end in ends]
        others = [*self._search.points, *self._lookahead.points()]
        if any(dominates(point.f + NEARBY * span, f).any() for point in others):
            return None
        for point in others:
            known = np.array([item.f for item in draft.points])
            apart = draft.scale.apart(known, point.f)
            if apart[:2].min() > doubt and apart.min() > SAME and not _conflicts(known, point.f):
                draft.points.append(point)
        draft.f = np.array([point.f for point in draft.points])
        return draft


def _conflicts(known: Array, f: Array) -> bool:
    return bool((dominates(known, f) | dominates(f, known)).any())


def _facing_inward(draft: Search, end: Point, centre: Array) -> Point:
    local, inward = draft.local(end), (centre - end.f) / draft.scale.span
    return replace(end, multipliers=front_multipliers(local, inward, end.multipliers))
