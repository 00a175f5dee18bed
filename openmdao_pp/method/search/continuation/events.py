"""Where and why a continuation stopped."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from openmdao_pp.method.arrays import dominates
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DISTINCT,
)
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.tasks import Outcome, Task


class Event(Enum):
    """Why a continuation stopped."""

    ARRIVED = auto()  # it went as far as it was asked to
    JOINED = auto()  # it met the point that it was heading for
    BEATEN = auto()  # its branch goes on, but behind the front
    BOUNDARY = auto()
    FAILURE = auto()  # the model fails beyond
    DOUBT = auto()  # the solver gave up


@dataclass(frozen=True)
class Stop:
    point: Point  # the last one on the way
    event: Event

    @property
    def is_end(self) -> bool:
        return self.event in (Event.BOUNDARY, Event.FAILURE, Event.DOUBT, Event.BEATEN)


def solved(search: Search, task: Task) -> Outcome:
    outcome = search.solve([task])[0]
    search.settle()
    return outcome


def kept(search: Search, outcome: Outcome) -> Point | None:
    """The outcome's point, unless another beats it by a real margin."""
    if not (point := outcome.point):
        return None
    is_twin = search.scale.apart(search.f, point.f)[:, None] < DISTINCT
    if dominates(search.f + ACCURACY * search.scale.span * is_twin, point.f).any():
        return None
    return search.current(point)


def distance(search: Search, one: Point, other: Point) -> float:
    return float(np.linalg.norm((other.f - one.f) / search.scale.span))
