"""Continuation along a curve: from one point to its end, and from two into the stretch between them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.problem.tuning import (
    DISTINCT,
    LONGEST_STEP,
    MOST_TRIES,
    NEARBY,
)
from openmdao_pp.method.search.continuation.events import Event, Stop, distance
from openmdao_pp.method.search.continuation.limit import descend
from openmdao_pp.method.search.continuation.steps import Trial, first_step, secant_step
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.zoom import zoom_for
from openmdao_pp.method.sqp.certificate import Point


@dataclass(frozen=True)
class Course:
    """Directions and lengths are in scaled criteria."""

    heading: Array
    step: float  # the first; with none, a descent goes first
    finest: float  # how nearly a place is found at which the model or the solver fails
    reach: float = np.inf
    other: Point | None = None  # the known point that lies ahead
    behind: Point | None = None  # the one before, on the same curve


def follow(search: Search, point: Point, course: Course) -> Stop:
    """Steps grow while they land. After one that falls short, a descent locates the event.

    Every point on the way is added to the search.
    """
    heading, step, reach, behind = unit(course.heading), course.step, course.reach, course.behind
    behind = behind if behind and behind.choice == point.choice else None
    finest, growth, event = course.finest, 2, None  # that of the last descent
    trial = Trial(point)
    for _ in range(MOST_TRIES):
        had_failed = trial.has_failed
        half = distance(search, point, course.other) / 2 if course.other else np.inf
        step, trial = min(step, max(min(reach, half), finest)), Trial(point)
        if step and half > finest / 2 and behind:
            step = min(step, 2 * distance(search, point, behind))
            trial = secant_step(search, behind, point, step)
        elif step and half > finest / 2:
            trial = first_step(search, point, heading, step)
        reached, is_short = trial.point, trial.share < 0.5
        if is_short and not (event or trial.has_failed):
            descent = descend(search, reached, heading, trial.shadow or course.other, 2 * step or np.inf)
            if not step and descent.event not in (Event.FAILURE, Event.DOUBT):
                return descent
            event, step = descent.event, step or 2 * half
            if event is Event.BOUNDARY:
                reached = reached if behind and _is_back(behind, point, descent.point) else descent.point
                # It may only have come to where a criterion turns, which one short step shows.
                step = min(step, max(distance(search, point, reached), 2 * finest))
        if is_short and behind is course.behind:  # which may be far off, or on another branch
            behind = None
        if (moved := distance(search, point, reached)) > DISTINCT:
            behind, heading = point, unit((reached.f - point.f) / search.scale.span)
        point, reach = reached, reach - moved
        if not is_short or moved > 2 * finest:
            if reach <= step / 2:
                return Stop(point, Event.ARRIVED)
            event = event if event is Event.JOINED else None
            step, growth = min(growth * step, max(step, LONGEST_STEP / 2)), 2
        # A model may fail now and then, so it takes two failures in a row to show a wall.
        elif step <= finest / (4 if trial.has_failed and not had_failed else 1) or half <= finest / 2:
            return Stop(point, Event.FAILURE if trial.has_failed else event or Event.DOUBT)
        else:
            step, growth = step / 2, 1
    return Stop(point, Event.DOUBT)


def _is_back(behind: Point, point: Point, end: Point) -> bool:
    return bool((end.sample.x - point.sample.x) @ (point.sample.x - behind.sample.x) < 0)


def bracket(search: Search, given: list[Point], courses: list[Course]) -> bool | None:
    """Continue from each of two points toward the other. Returns whether the front breaks between them.

    Each goes as far as its reach or, if the other has come to an end, to its own. None means that the points
    in between have changed, and it is not yet known.
    """
    ends, stops = list(given), dict[int, Stop]()
    for side in (0, 1, 0):
        if not all(map(search.current, ends)):
            return None
        course, must_end = courses[side], 1 - side in stops and stops[1 - side].is_end
        if side in stops:
            if not (must_end and stops[side].event is Event.ARRIVED):
                break
            course = replace(course, behind=None if ends[side] is given[0] else given[0])
        course = replace(course, other=ends[1 - side], reach=np.inf if must_end else course.reach)
        stops[side] = follow(search, ends[side], course)
        ends[side] = stops[side].point
        if stops[side].event is Event.JOINED:
            return False
    if any(stop.event is Event.DOUBT for stop in stops.values()) and search.form.size > 2:
        return None  # the audit examines the ends of pieces only among two criteria
    if all(stop.event is Event.BEATEN for stop in stops.values()):
        return False
    if not (all(stop.is_end for stop in stops.values()) and all(map(search.current, ends))):
        return None
    chord = np.abs(ends[1].f - ends[0].f) / search.scale.span
    is_limited = all(stop.event is Event.BOUNDARY for stop in stops.values()) and zoom_for(chord) is not None
    if is_limited and max(map(partial(distance, search), given, ends)) > DISTINCT:
        # Against the way that is left between them, the trade-off may not have reached its limit.
        return bracket(search, ends, [replace(course, step=0.0) for course in courses])
    search.record(ends[0], ends[1], is_gap := bool(chord.max() > NEARBY))
    return is_gap
