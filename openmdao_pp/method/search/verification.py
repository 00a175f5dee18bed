"""The paper's test for global optimality: can any start find a design in the A = I box at a point?"""

import hashlib
from collections.abc import Sequence

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import END_ACCURACY, LEAST_STARTS
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import spread_starts
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.tasks import Task


def verify(search: Search, members: Sequence[Point], start: Sample, rivals: Sequence[Sample]) -> bool:
    """Test every member, and return whether any was beaten. Without `verify`, only `rivals` are tried.

    The box slides along its diagonal to hold each iterate, so the subproblem is never infeasible, and a
    design inside the box at the point has a lower aggregate than the point.
    """
    starts: list[Sample | Array] = [*rivals]
    if search.settings.verify:
        starts += [
            start,
            *(
                search.starts
                if len(search.starts) >= LEAST_STARTS
                else spread_starts(search.form, LEAST_STARTS, search.settings.seed)
            ),
        ]
    beaten = False
    for point in members if starts else []:
        if point not in search.points:
            beaten = True
            continue
        farthest = max(members, key=lambda other: float(np.linalg.norm(other.sample.x - point.sample.x)))
        aim = Aim(point.f, unit(np.maximum(search.normal(point), 0.05)), END_ACCURACY, END_ACCURACY, None)
        name = hashlib.sha256(point.key).hexdigest()[:16]
        outcomes = search.solve(
            [
                Task("verify", aim, other, key=Key(Purpose.VERIFY, f"{name}, {k}"), corner=point.f)
                for k, other in enumerate([*starts, farthest.sample] if search.settings.verify else starts)
            ]
        )
        search.verified.append((point.f, 2 * sum(outcome.converged for outcome in outcomes) > len(outcomes)))
        search.settle()
    return beaten or any(
        np.abs((search.f - point.f) / search.scale.span).max(axis=1).min(initial=1.0) > END_ACCURACY
        for point in members
    )
