"""Solving again from a design that seems to beat a point."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY, DISTINCT, LEAST_WEIGHT, SAME, SHORT_STEP
from openmdao_pp.method.search.continuation.events import Event
from openmdao_pp.method.search.continuation.limit import descend
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose, digest
from openmdao_pp.method.sqp.tasks import Task


@dataclass(frozen=True)
class Repair:
    """What came of a descent. Without a `point` it settled nothing."""

    point: Point | None = None
    gain: float = 0.0  # as a share of the range
    is_blocked: bool = False  # the model failed on the way


def repair(search: Search, point: Point, better: Sample, weights: Array, criterion: int | None) -> Repair:
    """Minimise the `criterion` that is meant to be least at the point, or else a sum with none made worse."""
    span = search.scale.span
    caps = point.f + SAME * span if criterion is None else np.full(span.size, np.inf)
    weights = weights if criterion is None else np.maximum(weights, LEAST_WEIGHT)
    name = f"{digest(point.key)} {criterion}"
    goal, key = search.weighted(weights, caps), Key(Purpose.REPAIR, name)
    task = Task("repair", goal, better, radius=SHORT_STEP, key=key, accuracy=ACCURACY / 10)
    nearer = replace(
        task,
        start=(3 * point.sample.x + better.x) / 4,
        key=replace(key, detail=f"{name}, nearer"),
        choice=point.choice,
    )
    for attempt in (task, nearer):
        outcome = search.solve([attempt])[0]
        search.settle()
        if not (outcome.point and outcome.converged):
            return Repair(is_blocked=outcome.status == tasks.FAILED)
        if (outcome.point.f < caps + DISTINCT * span).all():
            gains = (point.f - outcome.point.f) / span
            # At a minimum, the slight rise that a cap lets pass buys a fall in the others that is no fault.
            gains = np.where((gains < 0) & np.isfinite(caps), gains / LEAST_WEIGHT, gains)
            return Repair(outcome.point, max(float(unit(weights) @ gains), 0.0))
    return Repair()  # a descent that ends past the caps says nothing of what lies under them


def repair_end_of_piece(search: Search, end: Point, better: Sample, across: Point) -> Repair:
    """Follow a curve's piece toward the next. Only a design in the gap shows that it goes on.

    A descent may also get there over a hill, through designs that the next piece dominates.
    """
    heading = (across.f - end.f) / search.scale.span
    stop = descend(search, end, heading, across, np.inf, better.x)
    if stop.event in (Event.FAILURE, Event.DOUBT):
        return Repair(is_blocked=stop.event is Event.FAILURE)
    f = search.archive.f[
        (search.archive.f < np.maximum(end.f, across.f) - DISTINCT * search.scale.span).all(axis=1)
    ]
    return Repair(stop.point, float(((end.f - f) / search.scale.span)[:, heading.argmin()].max(initial=0.0)))
