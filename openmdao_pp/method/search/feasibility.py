"""Reaching a feasible and acceptable design (eq. 6, 7), or finding out why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.physical.scalarisation import box_through
from openmdao_pp.method.problem.model import Model, Stopped
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import DISTINCT, LONG_STEP, MOST_TRIES, NEAR_DESIGN, NUDGE, PASSES
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.footholds import footholds
from openmdao_pp.method.search.preferred import preferred_task
from openmdao_pp.method.search.resuming import resume, save
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import resized_starts, spread_starts
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.restoration import restoring
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.tasks import Outcome, Task


@dataclass
class NoFeasibleDesign(Exception):
    closest: Sample
    search: Search


@dataclass
class BesidePole(Exception):
    """The way to the feasible designs leads near a pole, which calls for other axes."""

    sample: Sample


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
    resume(relaxed, save(search))
    relaxed.scheduler.hints = {}
    if not (found := _reach_feasible(relaxed, start)):
        raise NoFeasibleDesign(relaxed.archive.closest or start, relaxed)
    return _acceptable_design(search, relaxed, found)


def _reach_feasible(search: Search, start: Sample) -> Sample | None:
    """The first subproblems of the search come first, as they are needed anyway and mostly succeed."""
    archive = search.archive
    if search.settings.num_points == 1 and not archive.samples:
        search.solve([preferred_task(search, start, "start 0")])
    elif not archive.samples:
        anchors, turns = Anchors(search, start), range(min(search.scheduler.width, search.form.size))
        heeds_poles = search.form.scales.revision < PASSES
        first = [replace(anchors.first_task(i, start), heeds_poles=heeds_poles) for i in turns]
        while (found := search.solve(first))[0].status == tasks.STOPPED and not archive.samples:
            first = [replace(task, deadline=task.deadline + first[0].deadline) for task in first]
        for outcome in found:
            if outcome.status == tasks.BESIDE_POLE and outcome.sample:
                raise BesidePole(outcome.sample)
    if not archive.samples:
        search.scheduler.spare = None
        search.scheduler.finish()
    if archive.samples:
        return start
    for choice in range(search.form.choices):
        if choice != start.choice and not archive.samples:
            search.solve([Anchors(search, start).rival_task(0, start.x, choice)])
    if archive.samples or _restore(search, start):
        return archive.samples[0]
    for choice in range(search.form.choices if search.form.choices > 1 else 0):
        for sample in [] if archive.samples else footholds(search, choice, [])[:1]:
            search.solve([Anchors(search, start).rival_task(0, sample.x, choice, " anywhere")])
    return next(iter(archive.samples), None)


def _restore(search: Search, start: Sample) -> Sample | None:
    """Restoration from several starts, and then the nested optimiser in the user's own scaling."""
    archive, scheduler, form, settings = search.archive, search.scheduler, search.form, search.settings

    def restored(x: Sample | Array) -> Sample | None:
        x, choice = (x.x, x.choice) if isinstance(x, Sample) else (x, (archive.closest or start).choice)
        job = partial(_restored, search.model, scheduler.own_snapshot(choice), x, settings.seed)
        return None if archive.samples else scheduler.run_once(None, job).sample

    others = spread_starts(form, settings.num_starts - 1, settings.seed) if settings.num_starts > 1 else []
    first, *_ = [restored(x) for x in ((archive.closest or start).x, *others, *search.guesses.apart)]
    for x in resized_starts(form, settings.seed):
        end = restored(x)
        if archive.samples or (end and first and np.abs(end.x - first.x).max() < NEAR_DESIGN):
            break  # two starts that end alike show a minimum of the violation that draws from afar
    if not archive.samples:
        least = form.violation((archive.closest or start).responses)
        end = scheduler.run_once(
            None, partial(scheduler.solver.seek_as_declared, scheduler.own_snapshot(start.choice), start)
        ).sample
        if end and form.violation(end.responses) < least / 2:
            restored(end.x)
    return next(iter(archive.samples), None)


def _restored(model: Model, snapshot: Snapshot, start: Array, seed: int) -> Outcome:
    """Restoration from a little off the start, which may be a stationary point of the violation."""
    sampler, outcome = Sampler(model, snapshot), Outcome("feasibility", None, tasks.INFEASIBLE)
    try:
        if first := sampler.start(start + NUDGE * (spread_starts(snapshot.form, 1, seed)[0] - start)):
            *_, outcome.sample = first, *islice(restoring(sampler, snapshot, first, LONG_STEP), MOST_TRIES)
    except Stopped as stop:
        outcome.status, outcome.stop = tasks.STOPPED, str(stop)
    if outcome.sample and snapshot.form.is_feasible(outcome.sample):
        outcome.status = tasks.SOLVED
    return sampler.reported(outcome)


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
    behind = archive.f.max(axis=0) + 1e3 * scale.span
    corner, diagonal = scale.scaled(np.minimum(limits, behind)), np.full(size, size**-0.5)
    for width in (1.0, 0.1, 0.01):  # the narrower the box, the nearer its minimum to that of the worst excess
        excess = (scale.scaled(archive.f) - corner).max(axis=1)
        if excess.min() <= 0:
            return
        box = box_through(scale.origin, scale.span, corner + excess.min(), diagonal, None, width)
        goal = Minimise(box, DISTINCT, pareto=False)
        search.solve([Task("nearest to acceptable", goal, archive.samples[excess.argmin()])])
