"""Going along the front from a known point until it stops: the one rule for ends, edges and gaps.

Predictor-corrector steps go on for as long as they land on the front. A descent then locates the event that
stopped them: the trade-off has passed its limit, a constraint bars the way, or another point's shadow begins.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.optimize import brentq

from openmdao_pp.method.arrays import TINY, Array, dominates, unit
from openmdao_pp.method.physical.goals import Aim, Minimise
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DEEPEST_KNEE,
    DISTINCT,
    EDGE_WEIGHT,
    FAINTEST,
    INNER_WEIGHT,
    LEAST_WEIGHT,
    LONGEST_STEP,
    MOST_TRIES,
    ROUNDING,
    SAME,
    SHORT_STEP,
)
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.zoom import zoom_for, zoomed
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.subproblem import Subproblem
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
    """Every point on the way is added to the search."""
    heading, step, reach, other, behind = (
        unit(course.heading),
        course.step,
        course.reach,
        course.other,
        course.behind,
    )
    growth, event = 2, None  # that of the last descent
    for _ in range(MOST_TRIES):
        half = _distance(search, point, other) / 2 if other else np.inf
        step = min(
            step,
            max(min(reach, half), course.finest),
            2 * _distance(search, point, behind) if behind else step,
        )
        trial = _Trial(point)
        if step and half > course.finest / 2:
            trial = (
                _secant_step(search, behind, point, step)
                if behind
                else _first_step(search, point, heading, step)
            )
        reached, is_short = trial.point, trial.share < 0.5
        if is_short and not (event or trial.has_failed):
            descent = descend(search, reached, heading, trial.shadow or other, 2 * step or np.inf)
            if not step and descent.event not in (Event.FAILURE, Event.DOUBT):
                return descent
            event, step = descent.event, step or 2 * half
            if event is Event.BOUNDARY:
                is_back = (
                    behind
                    and (descent.point.sample.x - point.sample.x) @ (point.sample.x - behind.sample.x) < 0
                )
                reached = reached if is_back else descent.point
                # It may only have come to where a criterion turns, which one short step shows.
                step = min(step, max(_distance(search, point, reached), 2 * course.finest))
        if (moved := _distance(search, point, reached)) > DISTINCT:
            behind, heading = point, unit((reached.f - point.f) / search.scale.span)
        point, reach = reached, reach - moved
        if not is_short or moved > 2 * course.finest:
            if reach <= step / 2:
                return Stop(point, Event.ARRIVED)
            event = event if event is Event.JOINED else None
            step, growth = min(growth * step, max(step, LONGEST_STEP / 2)), 2
        elif step <= course.finest or half <= course.finest / 2:
            return Stop(point, Event.FAILURE if trial.has_failed else event or Event.DOUBT)
        else:
            step, growth = step / 2, 1
    return Stop(point, Event.DOUBT)


@dataclass(frozen=True)
class _Trial:
    """What came of a step."""

    point: Point  # where it landed, or else where it began
    share: float = 0.0  # of its way
    shadow: Point | None = None  # which dominates where it landed
    has_failed: bool = False


def _first_step(search: Search, point: Point, heading: Array, length: float) -> _Trial:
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


def _secant_step(search: Search, behind: Point, point: Point, length: float) -> _Trial:
    """On along the line through the last two designs, which leads through a hairpin of the criteria."""
    span, share = search.scale.span, length / _distance(search, behind, point)
    move = share * (point.sample.x - behind.sample.x)
    slope = point.witness.gradients @ move
    bend = share * (slope - share * (point.f - behind.f))
    normal, tangent = across_and_along(search.normal(point), (slope + 2 * bend) / span)
    aim = Aim(
        point.f + slope + bend, normal, length / 3, length / 3, search.settings.cone_angle, tangent=tangent
    )
    task = Task("end of piece", aim, point.sample.x + move, multipliers=point.multipliers, radius=SHORT_STEP)
    return _tried(
        search, task, point, lambda end: (end.sample.x - point.sample.x) @ move / (move @ move + TINY)
    )


def _tried(search: Search, task: Task, point: Point, share_of: Callable[[Point], float]) -> _Trial:
    assert isinstance(task.goal, Aim)
    outcome = _solved(search, replace(task, zoom=zoom_for(task.goal.normal)))
    # One that lands much farther off has leapt to another piece.
    if (landed := kept(search, outcome)) and 0 < share_of(landed) < 1.5:
        return _Trial(landed, share_of(landed))
    return _Trial(
        point, 0.0, _dominator(search, outcome.sample) if outcome.sample else None, outcome.failures > 0
    )


def approach(search: Search, point: Point, target: Array, step: float, finest: float) -> Stop:
    """Go over a surface toward the criteria `target`. Each step slides along any edge that it meets."""
    span, is_predicted = search.scale.span, False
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
            EDGE_WEIGHT,
        )
        task = Task("end of piece", aim, guides=[point], radius=SHORT_STEP)
        outcome = _solved(
            search, task if is_predicted else replace(task, start=point.sample, multipliers=point.multipliers)
        )
        landed = kept(search, outcome)
        gain = left - remoteness(search, landed, target) if landed else 0.0
        point = landed if landed and gain > 0 else point
        if gain > max(step, finest) / 3:
            step *= 2
        elif is_predicted and (step <= 2 * finest or outcome.point):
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


def descend(
    search: Search,
    point: Point,
    heading: Array,
    other: Point | None,
    length: float,
    start: Array | None = None,
) -> Stop:
    """Lower the criteria that fall along `heading`, as far as the limit or the shadow of `other`.

    None rises by more than `length`.
    """
    span, caps, radius = search.scale.span, point.f + length * search.scale.span, SHORT_STEP
    # The limit on the trade-off is measured against the way between the two points.
    zoom = zoom_for(np.abs((other.f - point.f) / span)[::-1]) if other else None
    if other:
        k, own = int(((other.f - point.f) / span).argmax()), span * (1.0 if zoom is None else zoom)
        caps[k] = np.clip(other.f[k] - ACCURACY * own[k], point.f[k] + SAME * own[k], caps[k])
        radius = max(float(np.abs(other.sample.x - point.sample.x).max()) / 8, 1e-4)  # to stay on its branch
    if start is not None:
        move = start - point.sample.x
        start = point.sample.x + move * radius / max(float(np.abs(move).max()), radius)
    goal = to_limit(search, falling(heading), LEAST_WEIGHT, zoom, caps)
    task = Task("end of piece", goal, point.sample if start is None else start, radius=radius, zoom=zoom)
    if start is not None:  # the audit's, which a resumed run need not solve again
        task = replace(
            task, key=Key(Purpose.REPAIR, hashlib.sha256(point.key + start.tobytes()).hexdigest()[:16])
        )
    outcome = _solved(search, task)
    if not (outcome.converged and outcome.sample):
        return Stop(point, Event.FAILURE if outcome.status == tasks.FAILED else Event.DOUBT)
    if search.scale.apart(outcome.sample.f, point.f) < DISTINCT / 2:
        return Stop(search.current(point) or point, Event.BOUNDARY)
    if other and search.scale.apart(outcome.sample.f, other.f) < max(
        DISTINCT, 0.02 * _distance(search, point, other)
    ):
        return Stop(point, Event.JOINED)
    if landed := kept(search, outcome):
        return Stop(landed, Event.BOUNDARY)
    return Stop(point, Event.BEATEN if outcome.point else Event.DOUBT)


def falling(heading: Array) -> Array:
    """The weights of the criteria that improve along a heading. The largest is one."""
    fall = np.maximum(-heading, 0.0)
    return fall / fall.max() if fall.any() else 1.0 * (heading == heading.min())


def to_limit(
    search: Search, weights: Array, limit: float, zoom: Array | None, caps: Array | float = np.inf
) -> Minimise:
    """The sum whose minimum is where the trade-off against the criteria without weight reaches 1/`limit`."""
    goal = search.weighted(np.maximum(weights, limit), caps + 0 * weights)
    factors = 1.0 if zoom is None else 1 / zoom
    return replace(
        goal, scalarisation=replace(goal.scalarisation, weights=goal.scalarisation.weights * factors)
    )


def knee_zoom(search: Search, criterion: int) -> Array | None:
    """The limit at an end is measured against what its criterion does from the front's knee on.

    Against its whole range, a pole at the other end would make most of the front a flat tail.
    """
    places = search.scale.scaled(search.f)
    share = max(places[places.sum(axis=1).argmin(), criterion] - places[:, criterion].min(), DEEPEST_KNEE)
    is_sharp = search.form.size == 2 and places.sum(axis=1).min() < 2 * INNER_WEIGHT
    return np.where(np.arange(2) == criterion, share, 1.0) if is_sharp else None


def tail(search: Search, end: Point, criterion: int, limit: float = ROUNDING) -> Array:
    """The change in the scaled criteria on one more predicted step toward the least of `criterion`."""
    zoom = knee_zoom(search, criterion)
    goal = to_limit(search, np.eye(search.form.size)[criterion], limit, zoom)
    goal = replace(goal, softness=goal.softness * min(1.0, limit / FAINTEST))
    task, snapshot = zoomed(Task("anchor", goal, guides=[end], zoom=zoom), search.snapshot())
    step = Subproblem(snapshot, task).step(task.guides[0].local(snapshot), SHORT_STEP)
    return step.change * snapshot.scale.span / search.scale.span if step else 0 * end.f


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


def _solved(search: Search, task: Task) -> Outcome:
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


def _dominator(search: Search, sample: Sample) -> Point | None:
    """The known point in whose shadow a design lies deepest."""
    depths = ((sample.f - search.f) / search.scale.span).min(axis=1)
    return search.points[int(depths.argmax())] if depths.max(initial=0.0) > 0 else None


def _distance(search: Search, one: Point, other: Point) -> float:
    return float(np.linalg.norm((other.f - one.f) / search.scale.span))


def bracket(search: Search, ends: list[Point], courses: list[Course]) -> bool | None:
    """Continue from each of two points toward the other. Returns whether the front breaks between them.

    Each goes as far as its reach or, if the other has come to an end, to its own. None means that the points
    in between have changed, and it is not yet known.
    """
    first, ends, stops = ends[0], list(ends), dict[int, Stop]()
    for side in (0, 1, 0):
        if not all(map(search.current, ends)):
            return None
        course, must_end = courses[side], 1 - side in stops and stops[1 - side].is_end
        if side in stops:
            if not (must_end and stops[side].event is Event.ARRIVED):
                break
            course = replace(course, behind=None if ends[side] is first else first)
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
    search.record(ends[0], ends[1], is_gap=True)
    return True
