"""The descent that ends where the trade-off reaches its limit, and what lies past that limit."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DEEPEST_KNEE,
    DISTINCT,
    EDGE_WEIGHT,
    FAINTEST,
    INNER_WEIGHT,
    LEAST_WEIGHT,
    ROUNDING,
    SAME,
    SHORT_STEP,
)
from openmdao_pp.method.search.continuation.events import Event, Stop, distance, kept, solved
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.zoom import zoom_for, zoomed
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose, digest
from openmdao_pp.method.sqp.subproblem import Subproblem
from openmdao_pp.method.sqp.tasks import Task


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
        clearance = min(ACCURACY * own[k], (other.f[k] - point.f[k]) / 2)  # from the shadow
        caps[k] = np.clip(other.f[k] - clearance, point.f[k] + SAME * own[k], caps[k])
        radius = max(float(np.abs(other.sample.x - point.sample.x).max()) / 8, 1e-4)  # to stay on its branch
    if start is not None:
        move = start - point.sample.x
        start = point.sample.x + move * radius / max(float(np.abs(move).max()), radius)
    goal = to_limit(search, _falling(heading), LEAST_WEIGHT, zoom, caps)
    task = Task(
        "end of piece",
        goal,
        point.sample if start is None else start,
        radius=radius,
        zoom=zoom,
        choice=point.choice,
    )
    if start is not None:  # the audit's, which a resumed run need not solve again
        task = replace(task, key=Key(Purpose.REPAIR, digest(point.key + start.tobytes())))
    outcome = solved(search, task)
    if not (outcome.converged and outcome.sample):
        return Stop(point, Event.FAILURE if outcome.status == tasks.FAILED else Event.DOUBT)
    if search.scale.apart(outcome.sample.f, point.f) < DISTINCT / 2:
        return Stop(search.current(point) or point, Event.BOUNDARY)
    if other and search.scale.apart(outcome.sample.f, other.f) < max(
        DISTINCT, 0.02 * distance(search, point, other)
    ):
        return Stop(point, Event.JOINED)
    if landed := kept(search, outcome):
        return Stop(landed, Event.BOUNDARY)
    return Stop(point, Event.BEATEN if outcome.point else Event.DOUBT)


def _falling(heading: Array) -> Array:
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
    return _predicted(search, end, to_limit(search, np.eye(end.f.size)[criterion], limit, zoom), limit, zoom)


def margin(search: Search, point: Point) -> Array:
    """The same past the edge of a surface, if it was the limit that stopped a point there."""
    normal = search.normal(point)
    is_light = (normal > EDGE_WEIGHT / 2) & (normal < 2 * EDGE_WEIGHT)
    if is_light.sum() != 1 or normal.min() <= EDGE_WEIGHT / 2:
        return 0 * point.f
    caps = np.where(is_light, np.inf, point.f + SAME * search.scale.span)
    return _predicted(
        search, point, to_limit(search, normal * ~is_light, LEAST_WEIGHT, None, caps), LEAST_WEIGHT, None
    )


def _predicted(search: Search, point: Point, goal: Minimise, limit: float, zoom: Array | None) -> Array:
    goal = replace(goal, softness=goal.softness * min(1.0, limit / FAINTEST))
    task, snapshot = zoomed(Task("anchor", goal, guides=[point], zoom=zoom), search.snapshot(point.choice))
    step = Subproblem(snapshot, task).step(task.guides[0].local(snapshot), SHORT_STEP)
    return step.change * snapshot.scale.span / search.scale.span if step else 0 * point.f
