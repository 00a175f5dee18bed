"""Solving again from a design that seems to beat a point."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY, DISTINCT, LEAST_WEIGHT, SAME, SHORT_STEP
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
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
    name = f"{hashlib.sha256(point.key).hexdigest()[:16]} {criterion}"
    goal, key = search.weighted(weights, caps), Key(Purpose.REPAIR, name)
    task = Task("repair", goal, better, radius=SHORT_STEP, key=key, accuracy=ACCURACY / 10)
    nearer = replace(
        task, start=(3 * point.sample.x + better.x) / 4, key=replace(key, detail=f"{name}, nearer")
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
    span, i = search.scale.span, int((end.f - across.f).argmax())
    move, stride = better.x - end.sample.x, float(np.abs(across.sample.x - end.sample.x).max()) / 8
    start = end.sample.x + move * min(1.0, stride / max(float(np.abs(move).max()), TINY))
    goal = search.weighted(np.maximum(np.eye(2)[i], LEAST_WEIGHT), np.full(2, np.inf))
    key = Key(Purpose.REPAIR, f"{hashlib.sha256(end.key).hexdigest()[:16]} {i}")
    outcome = search.solve([Task("repair", goal, start, radius=stride, key=key, accuracy=ACCURACY / 10)])[0]
    search.settle()
    if not (outcome.point and outcome.converged):
        return Repair(is_blocked=outcome.status == tasks.FAILED)
    f = search.archive.f[search.archive.f[:, 1 - i] < (across.f - DISTINCT * span)[1 - i]]
    return Repair(outcome.point, float((end.f[i] - f[:, i]).max(initial=0.0) / span[i]))
