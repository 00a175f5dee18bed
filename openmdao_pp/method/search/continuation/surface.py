"""Continuation over a surface, toward a place."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.tuning import (
    EDGE_SETBACKS,
    MOST_TRIES,
    SHORT_STEP,
)
from openmdao_pp.method.search.continuation.events import Event, Stop, distance, kept, solved
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.tasks import Task


def approach(
    search: Search,
    point: Point,
    target: Array,
    step: float,
    finest: float,
    least: float,
    has_missed: bool = False,
) -> Stop:
    """Go over a surface toward the criteria `target`, sliding along the edge where a weight is `least`.

    If a predicted start `has_missed` the target and ended at `point`, only a descent from there is new.
    """
    span, is_predicted, longest = search.scale.span, False, step
    for _ in range(MOST_TRIES):
        if (left := remoteness(search, point, target)) <= finest:
            return Stop(point, Event.ARRIVED)
        normal, way = search.normal(point), (target - point.f) / span
        way -= (way @ normal) * normal
        step = min(step, float(np.linalg.norm(way)))
        aim = Aim(
            point.f + step * unit(way) * span,
            normal,
            finest / 5,
            max(step / 5, finest / 2),
            search.settings.cone_angle,
            least,
        )
        task = Task("end of piece", aim, guides=[point], radius=SHORT_STEP)
        if not is_predicted:
            task = replace(
                task, start=point.sample, multipliers=point.multipliers, most_setbacks=EDGE_SETBACKS
            )
        outcome = solved(search, task)
        landed = kept(search, outcome)
        if landed and distance(search, point, landed) > 1.5 * step + finest:
            landed = None  # it has leapt to another piece
        gain = left - remoteness(search, landed, target) if landed else 0.0
        point = landed if landed and gain > 0 else point
        if gain > max(step, finest) / 3:
            step, has_missed = min(2 * step, longest), False
        elif (is_predicted and step <= 2 * finest) or ((is_predicted or has_missed) and outcome.point):
            return Stop(
                point,
                Event.FAILURE if outcome.failures else Event.BOUNDARY if outcome.converged else Event.DOUBT,
            )
        else:  # no descent leaves the flat edge of a concave front, but a predicted start does
            step, is_predicted = step / 2, True
    return Stop(point, Event.DOUBT)


def remoteness(search: Search, point: Point, target: Array) -> float:
    """From a place that may be only predicted, so that its depth counts by half."""
    way, normal = (target - point.f) / search.scale.span, search.normal(point)
    return float(np.linalg.norm(way - (way @ normal) * normal / 2))
