"""Reaching an acceptable design, or finding out why there is none; and the preferred design (eq. 5-7)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method import tasks
from openmdao_pp.method.anchors import Anchors, Unbounded
from openmdao_pp.method.memory import Point
from openmdao_pp.method.model import Stopped
from openmdao_pp.method.scalarisation import Scalarisation, box_through
from openmdao_pp.method.search import Search
from openmdao_pp.method.space import Sample
from openmdao_pp.method.starts import restore_feasibility, spread_starts
from openmdao_pp.method.tasks import Minimise, Task

PREFERRED_PRECISION = 2e-5


@dataclass
class NoFeasibleDesign(Exception):
    closest: Sample
    search: Search


@dataclass
class NothingAcceptable(Exception):
    """The values of the objectives that miss their limits: each at its own best, or `jointly` in one design."""

    values: dict[int, float]
    jointly: bool


def find_feasible(search: Search, start: Sample, without_limits: Callable[[], Search]) -> Sample:
    """A start from which the subproblems reach feasible designs: the user's own, if that is one."""
    if found := _reach_feasible(search, start):
        return found
    assert search.archive.closest
    if not any(criterion.function for criterion in search.space.criteria):
        raise NoFeasibleDesign(search.archive.closest, search)
    relaxed = without_limits()
    relaxed.context.origin, relaxed.context.span = search.context.origin, search.context.span
    relaxed.recall(search.knowledge())
    relaxed.hints = {}
    start = relaxed.space.sample(start.evaluation)
    assert start.jacobian is not None
    relaxed.space.calibrate([start.jacobian])
    if not (found := _reach_feasible(relaxed, start)):
        raise NoFeasibleDesign(relaxed.archive.closest or start, relaxed)
    acceptable = search.space.sample(_nearest_to_acceptable(relaxed, found).evaluation)
    search.archive.offer([acceptable])
    return acceptable


def _reach_feasible(search: Search, start: Sample) -> Sample | None:
    """The first subproblems of the search come first, as they are needed anyway and mostly succeed."""
    archive, count = search.archive, search.settings.num_starts
    if search.settings.num_points == 1 and not archive.samples:
        search.solve([_preferred_task(search, start, "start 0")])
    elif not archive.samples:
        anchors = Anchors(search, start)
        first = [anchors.task(i, start, "start 0") for i in range(min(search.team.width, search.space.size))]
        outcomes = search.solve(first)
        while not archive.samples and outcomes[0].status == tasks.STOPPED:
            outcomes = search.solve(first)
    if archive.samples:
        return start
    others = spread_starts(search.space, count - 1, search.settings.seed) if count > 1 else []
    for x in [(archive.closest or start).x, *others]:
        if found := search.run_once("", lambda x=x: restore_feasibility(search, x)).sample:  # type: ignore[misc]
            return found
    return None


def _nearest_to_acceptable(search: Search, start: Sample) -> Sample:
    """An acceptable design of a search that has no limits, or NothingAcceptable."""
    context, size = search.context, search.space.size
    limits = np.array([item.near.knots[-1] if item.near else np.inf for item in search.space.criteria])
    anchors, stated = Anchors(search, start), np.flatnonzero(np.isfinite(limits))
    search.solve([anchors.task(int(i), start, "without limits") for i in stated])
    if len(stated) > 1 and (search.archive.f.min(axis=0) <= limits).all():
        # Through the corner of the limits, with the objectives that have none left far behind.
        corner = context.scaled(np.where(np.isfinite(limits), limits, search.archive.f.max(axis=0) + 1e3 * context.span))
        for width in (1.0, 0.1, 0.01):
            best = search.archive.samples[int((context.scaled(search.archive.f) - corner).max(axis=1).argmin())]
            depth = (context.scaled(best.f) - corner).max()
            box = box_through(context.origin, context.span, corner + depth, np.full(size, size**-0.5), None, width)
            search.solve([Task("nearest to acceptable", Minimise(box, 1e-3, pareto=False), best)])
    archive = search.archive
    excess = (archive.f - limits) / context.span
    best = archive.samples[int(excess.max(axis=1).argmin())]
    if excess.max(axis=1).min() <= 1e-6:
        return best
    if alone := [int(i) for i in stated if excess[:, i].min() > 0]:
        raise NothingAcceptable({i: archive.samples[int(excess[:, i].argmin())].evaluation.values[i] for i in alone}, False)
    raise NothingAcceptable({int(i): best.evaluation.values[i] for i in stated if best.f[i] > limits[i]}, True)


def _aggregate(search: Search) -> Scalarisation:
    size = search.space.size
    zeros, classes = np.zeros(size), [item.near for item in search.space.criteria if item.near]
    return Scalarisation(zeros, zeros + 1, zeros, np.eye(size), zeros + np.inf, zeros, classes)


def _preferred_task(search: Search, start: Sample, label: str) -> Task:
    goal = Minimise(_aggregate(search), PREFERRED_PRECISION, softness=0.01)
    return Task("preferred", goal, start, label=label and f"preferred, {label}")


def preferred_design(search: Search, start: Sample | None) -> Point | None:
    """The minimum of the aggregate: from `start` and the extra starts, or else from the best known point."""
    value = _aggregate(search).value
    if start is None:
        batch = [_preferred_task(search, min(search.points, key=lambda point: value(point.f)).sample, "")]
    else:
        count = search.settings.num_starts
        others = spread_starts(search.space, count - 1, search.settings.seed) if count > 1 else []
        batch = [_preferred_task(search, x, f"start {k}") for k, x in enumerate([start, *others])]  # type: ignore[arg-type]
    outcomes = search.solve(batch)
    best = min(search.archive.samples, key=lambda sample: value(sample.f))
    if not any(outcome.hit and outcome.sample and value(outcome.sample.f) < value(best.f) + 1e-6 for outcome in outcomes):
        again = search.solve([_preferred_task(search, best, "")])[0]
        if not again.point and again.sample and search.space.is_feasible(again.sample):
            search.descend_from([again.sample])
    search.settle()
    return min(search.points, key=lambda point: value(point.f), default=None)
