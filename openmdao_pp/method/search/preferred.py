"""The single preferred design: the classic problem of physical programming (eq. 5-7)."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.physical.scalarisation import Scalarisation, pseudo_class
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY, LEAST_WEIGHT, PREFERRED_PRECISION, SAME
from openmdao_pp.method.search.footholds import footholds
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import spread_starts
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.tasks import Outcome, Task

OUT_OF_SIGHT = 700.0  # so far down the tail of a class function that its value underflows


def preferred_task(search: Search, start: Sample | Array, name: str = "") -> Task:
    return _task(_aggregate(search), start, Key(Purpose.PREFERRED, name) if name else None)


def preferred_design(search: Search, start: Sample | None) -> Point | None:
    """The minimum of the aggregate: from `start` and the extra starts, or else from the best known point."""
    value = _aggregate(search).value
    if start is None:
        batch = [preferred_task(search, min(search.points, key=lambda point: value(point.f)).sample)]
    else:
        count = search.settings.num_starts
        others = spread_starts(search.form, count - 1, search.settings.seed) if count > 1 else []
        acceptable = [start] * search.form.is_feasible(start) + search.archive.samples
        starts: list[Sample | Array] = [
            min(acceptable, key=lambda sample: value(sample.f)),
            *others,
            *search.guesses.apart,
        ]
        batch = [preferred_task(search, x, f"start {k}") for k, x in enumerate(starts)]
    lead = min(search.archive.samples, key=lambda sample: value(sample.f))
    batch += [
        replace(preferred_task(search, lead.x, f"choice {k}"), choice=k)
        for k in range(search.form.choices)
        if k != batch[0].own_choice and (start or search.tangents[k])
    ]
    ends = search.solve(batch)
    for k in range(search.form.choices if search.form.choices > 1 else 0):
        if not any(end.converged and end.sample and end.sample.choice == k for end in ends):
            own = footholds(search, k, [lead]) if start else [item.sample for item in search.tangents[k]]
            own.sort(key=lambda sample: value(sample.f))
            ends += search.solve([preferred_task(search, x, f"choice {k}, own start") for x in own[:1]])
    reached = [value(end.sample.f) for end in ends if end.hit and end.sample]
    best = min(search.archive.samples, key=lambda sample: value(sample.f))
    if min(reached, default=np.inf) > value(best.f) + ACCURACY / 100:
        ends.append(again := search.solve([preferred_task(search, best)])[0])
        if not again.point and again.sample and search.form.is_feasible(again.sample):
            search.descend_from([again.sample])
    _note_stalls(search, ends)
    search.settle()
    point = min(search.points, key=lambda point: value(point.f), default=None)
    return point and _settle_drowned_metrics(search, point)


def _note_stalls(search: Search, ends: list[Outcome]) -> None:
    """A choice is settled by the search that got lowest, unless that one stalled."""
    value, ranked = _aggregate(search).value, []
    for end in ends:
        if end.sample and search.form.is_feasible(end.sample):
            has_stalled = end.status == tasks.UNCONVERGED
            ranked.append((value(end.sample.f) + ACCURACY * has_stalled, has_stalled, end.sample.choice))
    for _, has_stalled, choice in sorted(ranked, reverse=True):
        search.unsettled = search.unsettled | {choice} if has_stalled else search.unsettled - {choice}


def _settle_drowned_metrics(search: Search, point: Point) -> Point:
    """Hold the metrics that rule the aggregate, and minimise it over the rest.

    Uneven boundaries need a large β, and a metric in a bad range then outweighs those in good ones by
    more than any optimiser can resolve. The minimum is the same; only the rounding is gone.
    """
    goal, held = _aggregate(search), np.zeros(search.form.size, bool)
    while True:
        weights = goal.derivatives(point.f)[0] * search.scale.span
        held |= ~(weights < LEAST_WEIGHT * weights[~held].max())
        if held.all():
            return point
        goal = _aggregate_of_the_rest(search, held, point.f)
        outcome = search.solve([_task(goal, point.sample)])[0]
        search.settle()
        point = search.current(outcome.point) or search.current(point) or point


def _task(goal: Scalarisation, start: Sample | Array, key: Key | None = None) -> Task:
    return Task("preferred", Minimise(goal, PREFERRED_PRECISION, softness=0.01), start, key=key)


def _aggregate(search: Search) -> Scalarisation:
    size = search.form.size
    zeros, classes = np.zeros(size), [item.near for item in search.form.criteria if item.near]
    return Scalarisation(zeros, zeros + 1, zeros, np.eye(size), zeros + np.inf, zeros, classes)


def _aggregate_of_the_rest(search: Search, held: Array, f: Array) -> Scalarisation:
    """The aggregate without the criteria that are `held`, which may be no worse than in `f`."""
    whole, muted = _aggregate(search), pseudo_class(held.size)
    return replace(
        whole,
        origin=np.where(held, f, 0.0),
        span=np.where(held, search.scale.span, 1.0),
        apex=held * OUT_OF_SIGHT,
        limits=np.where(held, SAME - OUT_OF_SIGHT, np.inf),
        classes=[muted if is_held else own for is_held, own in zip(held, whole.classes)],
    )
