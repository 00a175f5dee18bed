"""One predictor-corrector step along a curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ROUNDING,
    SHORT_STEP,
)
from openmdao_pp.method.search.continuation.events import distance, kept, solved
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.zoom import zoom_for
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.tasks import Task


@dataclass(frozen=True)
class Trial:
    """What came of a step."""

    point: Point  # where it landed, or else where it began
    share: float = 0.0  # of its way
    shadow: Point | None = None  # which dominates where it landed
    has_failed: bool = False


def first_step(search: Search, point: Point, heading: Array, length: float) -> Trial:
    """Along the tangent plane, from the design that the local model predicts."""
    normal, span = search.normal(point), search.scale.span
    tangent = unit(heading - (heading @ normal) * normal)
    normal = across_and_along(normal, tangent)[0]
    aim = Aim(
        point.f + length * tangent * span,
        normal,
        length / 10,
        length / 10,
        search.settings.cone_angle,
        tangent=tangent,
    )
    task = Task("end of piece", aim, guides=[point], radius=SHORT_STEP)
    return _tried(search, task, point, lambda end: (end.f - point.f) / span @ tangent / length)


def secant_step(search: Search, behind: Point, point: Point, length: float) -> Trial:
    """On along the line through the last two designs, which leads through a hairpin of the criteria."""
    span, share = search.scale.span, length / distance(search, behind, point)
    move = share * (point.sample.x - behind.sample.x)
    slope = point.witness.gradients @ move
    bend = share * (slope - share * (point.f - behind.f))
    normal, tangent = across_and_along(search.normal(point), (slope + 2 * bend) / span)
    aim = Aim(
        point.f + slope + bend, normal, length / 3, length / 3, search.settings.cone_angle, tangent=tangent
    )
    task = Task(
        "end of piece",
        aim,
        point.sample.x + move,
        multipliers=point.multipliers,
        radius=SHORT_STEP,
        choice=point.choice,
    )
    return _tried(
        search, task, point, lambda end: (end.sample.x - point.sample.x) @ move / (move @ move + TINY)
    )


def _tried(search: Search, task: Task, point: Point, share_of: Callable[[Point], float]) -> Trial:
    assert isinstance(task.goal, Aim)
    outcome = solved(search, replace(task, zoom=zoom_for(task.goal.normal)))
    # One that lands much farther off has leapt to another piece.
    if (landed := kept(search, outcome)) and 0 < share_of(landed) < 1.5:
        return Trial(landed, share_of(landed))
    return Trial(
        point, 0.0, _dominator(search, outcome.sample) if outcome.sample else None, outcome.failures > 0
    )


def _dominator(search: Search, sample: Sample) -> Point | None:
    """The known point in whose shadow a design lies deepest."""
    depths = ((sample.f - search.f) / search.scale.span).min(axis=1)
    return search.points[int(depths.argmax())] if depths.max(initial=0.0) > 0 else None


def across_and_along(normal: Array, tangent: Array) -> tuple[Array, Array]:
    """A curve's unit normal and tangent. In space it has many normals, of which this is the analytic centre.

    Its weights are far from zero, as an error in a light criterion would go unseen. Where no criterion is
    traded for another along `tangent`, the given `normal` stays.
    """
    tangent = unit(tangent)
    if min(tangent.max(), -tangent.min()) > 100 * ROUNDING:
        ends = (1 - ROUNDING) / np.array([tangent.min(), tangent.max()])
        normal = unit(1 / (1 - brentq(lambda s: tangent @ (1 / (1 - s * tangent)), *ends) * tangent))
    return normal, unit(tangent - (tangent @ normal) * normal)
