"""Reaching a feasible and acceptable design (eq. 6, 7), or finding out why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.physical.scalarisation import box_through
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import DISTINCT
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.preferred import preferred_task
from openmdao_pp.method.search.recall import recall, save
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import restore_feasibility, spread_starts
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.tasks import Task


@dataclass
class NoFeasibleDesign(Exception):
    closest: Sample
    search: Search


@dataclass
class NothingAcceptable(Exception):
    """The objectives that miss their limits, with their values: each at its own best, or `jointly`."""

    values: dict[int, float]
    jointly: bool


def find_feasible(search: Search, start: Sample, without_limits: Callable[[], Search]) -> Sample:
    """A start from which the subproblems reach feasible designs: the user's own, if that is one."""
    if found := _reach_feasible(search, start):
        return found
    assert search.archive.closest
    if not any(criterion.function for criterion in search.form.criteria):
        raise NoFeasibleDesign(search.archive.closest, search)
    relaxed = without_limits()
    relaxed.scale.origin, relaxed.scale.span = search.scale.origin, search.scale.span
    start = relaxed.form.sample(start.evaluation)
    recall(relaxed, save(search))
    relaxed.scheduler.hints = {}
    if not (found := _reach_feasible(relaxed, start)):
        raise NoFeasibleDesign(relaxed.archive.closest or start, relaxed)
    return _acceptable_design(search, relaxed, found)


def _reach_feasible(search: Search, start: Sample) -> Sample | None:
    """The first subproblems of the search come first, as they are needed anyway and mostly succeed."""
    archive, count = search.archive, search.settings.num_starts
    if search.settings.num_points == 1 and not archive.samples:
        search.solve([preferred_task(search, start, "start 0")])
    elif not archive.samples:
        anchors, turns = Anchors(search, start), range(min(search.scheduler.width, search.form.size))
        first = [anchors.task(i, start, "start 0", turn=i) for i in turns]
        while search.solve(first)[0].status == tasks.STOPPED and not archive.samples:
            first = [replace(task, deadline=task.deadline + first[0].deadline) for task in first]
    if not archive.samples:
        search.scheduler.spare = None
        search.scheduler.finish()
    if archive.samples:
        return start
    others = spread_starts(search.form, count - 1, search.settings.seed) if count > 1 else []
    others += search.guesses.apart
    for x in [(archive.closest or start).x, *others]:
        if found := search.scheduler.run_once(
            "", partial(restore_feasibility, search.model, search.form, x, search.settings.seed)
        ).sample:
            return found
    return None


def _acceptable_design(search: Search, relaxed: Search, start: Sample) -> Sample:
    """Look for one with the `relaxed` search, which has no limits, or raise NothingAcceptable."""
    limits = np.array([item.near.knots[-1] if item.near else np.inf for item in search.form.criteria])
    archive, stated = relaxed.archive, np.flatnonzero(np.isfinite(limits)).tolist()
    anchors = Anchors(relaxed, start)
    unmet = [i for i in stated if archive.f[:, i].min() > limits[i]]
    relaxed.solve([anchors.task(i, archive.samples[archive.f[:, i].argmin()], "no limits") for i in unmet])
    alone = [i for i in unmet if archive.f[:, i].min() > limits[i]]
    if len(stated) > 1 and not alone:
        _approach_corner(relaxed, limits)
    best = archive.samples[((archive.f - limits) / relaxed.scale.span).max(axis=1).argmin()]
    search.archive.offer([found := search.form.sample(best.evaluation)])
    if search.archive.samples:
        return found
    if alone:
        own_best = {i: archive.samples[archive.f[:, i].argmin()].evaluation.values[i] for i in alone}
        raise NothingAcceptable(own_best, jointly=False)
    raise NothingAcceptable({i: best.evaluation.values[i] for i in stated if best.f[i] > limits[i]}, True)


def _approach_corner(search: Search, limits: Array) -> None:
    """Minimise the worst excess over the `limits`, by boxes on the diagonal through their corner."""
    scale, archive, size = search.scale, search.archive, limits.size
    behind = archive.f.max(axis=0) + scale.span / DISTINCT
    corner, diagonal = scale.scaled(np.minimum(limits, behind)), np.full(size, size**-0.5)
    for width in (1.0, 0.1, 0.01):  # the narrower the box, the nearer its minimum to that of the worst excess
        excess = (scale.scaled(archive.f) - corner).max(axis=1)
        if excess.min() <= 0:
            return
        box = box_through(scale.origin, scale.span, corner + excess.min(), diagonal, None, width)
        goal = Minimise(box, DISTINCT, pareto=False)
        search.solve([Task("nearest to acceptable", goal, archive.samples[excess.argmin()])])
