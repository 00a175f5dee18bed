"""Sending another choice or branch to a place on the front, and seeing which of the two is behind."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY, NEARBY, PRECISION, SHORT_STEP, WORST_ACCURACY
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose, digest
from openmdao_pp.method.sqp.tasks import Outcome, Task

Start = Sample | Array | list[Point]
"""A design, or the points that predict one."""


def challenge(f: Array, normal: Array, start: Start, name: str, choice: int) -> Task:
    """The paper's test for global optimality: the box with A = I slides along its axis through `f`.

    It holds each iterate, so the subproblem is never infeasible. It ends early once it cannot win.
    """
    aim = Aim(f, unit(np.maximum(normal, 0.05)), WORST_ACCURACY, 2 * WORST_ACCURACY, None)
    key = Key(Purpose.VERIFY, f"{digest(f.tobytes())}, {name}")
    task = Task("verify", aim, key=key, choice=choice, corner=f)
    return (
        replace(task, guides=start, radius=SHORT_STEP)
        if isinstance(start, list)
        else replace(task, start=start)
    )


def decide(search: Search, member: Point, outcome: Outcome) -> bool:
    """Of two points abreast, drop the one behind. Returns whether that was the `member`."""
    if outcome.converged and outcome.sample and not outcome.point:
        _try_beside(search, member, outcome.sample, outcome.multipliers)
    search.settle()
    if (found := outcome.point) and abreast(
        way := (found.f - member.f) / search.scale.span
    ) < 3 * WORST_ACCURACY:
        # Either tangent plane would be off by the bend between the two, so both must agree.
        depths = [search.normal(point) @ way for point in (member, found)]
        least = PRECISION + member.doubt + found.doubt + max(member.accuracy, found.accuracy)
        loser = member if max(depths) < -least else found if min(depths) > ACCURACY else None
        search.keep(np.array([not loser or point.key != loser.key for point in search.points], bool))
    return not search.current(member)


def _try_beside(search: Search, member: Point, rim: Sample, multipliers: Array) -> None:
    """An axis may pass beside a surface whose rim dominates the member. The rim's tangent plane tells."""
    way = (rim.f - member.f) / search.scale.span
    if way.size > 2 and search.scale.normal(multipliers) @ way < -NEARBY and search.current(member):
        key = Key(Purpose.VERIFY, digest(member.key + rim.evaluation.key))
        search.solve([Task("verify", search.weighted(np.ones(way.size), member.f), rim, key=key)])


def abreast(offsets: Array) -> Array:
    """Lengths across the diagonal, which a front crosses only once."""
    return np.linalg.norm(offsets - offsets.mean(axis=-1, keepdims=True), axis=-1)
