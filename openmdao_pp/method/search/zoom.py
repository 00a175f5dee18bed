"""Solving a steep stretch of a curve in a scale of its own.

Beside a pole, one criterion's range dwarfs what it does anywhere else. Every tolerance and the limit on the
trade-off are shares of the ranges, so there they are taken as shares of the stretch instead.
"""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.tuning import INNER_WEIGHT, ROUNDING, STEEP
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.tasks import Outcome, Task


def zoom_for(normal: Array) -> Array | None:
    """The factors on the two ranges that make a stretch with this normal no steeper than is usual."""
    if normal.size > 2 or normal.min() >= STEEP * normal.max():
        return None
    return np.where(normal == normal.max(), max(normal.min() / normal.max(), ROUNDING) / INNER_WEIGHT, 1.0)


def zoomed(task: Task, snapshot: Snapshot) -> tuple[Task, Snapshot]:
    """A sum's weights and caps hold in any scale. Its precision and an aim's lengths now hold in the new.

    An aim keeps its axis: the error of the target in the enlarged criterion must not move it along the front.
    """
    if task.zoom is None:
        return task, snapshot
    scale, goal = CriteriaScale(snapshot.scale.origin, snapshot.scale.span * task.zoom), task.goal
    task = replace(
        task,
        goal=replace(goal, tangent=None) if isinstance(goal, Aim) else goal,
        guides=[_in_scale(guide, scale) for guide in task.guides],
        multipliers=None if task.multipliers is None else _normalised(task.multipliers, scale),
    )
    return task, replace(snapshot, scale=scale, centre=None)


def unzoomed(outcome: Outcome, scale: CriteriaScale) -> Outcome:
    point = outcome.point and _in_scale(outcome.point, scale)
    return replace(outcome, point=point, multipliers=_normalised(outcome.multipliers, scale))


def _in_scale(point: Point, scale: CriteriaScale) -> Point:
    """Errors are priced by the multipliers, and change with them."""
    length = float(np.linalg.norm(point.multipliers[: scale.span.size] * scale.span)) or 1.0
    return replace(
        point,
        multipliers=point.multipliers / length,
        accuracy=point.accuracy / length,
        doubt=point.doubt / length,
    )


def _normalised(multipliers: Array, scale: CriteriaScale) -> Array:
    of_criteria = multipliers[: scale.span.size]
    return multipliers / (np.linalg.norm(of_criteria * scale.span[: of_criteria.size]) or 1.0)
