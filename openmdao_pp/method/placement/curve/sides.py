"""Both sides of a two-sided target. A descent never crosses it, so the other side is tried on purpose."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ACCURACY, FINEST, MOST_TRIES, NEARBY
from openmdao_pp.method.search.challenge import challenge, decide
from openmdao_pp.method.search.continuation.curve import bracket
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point


def try_across(
    search: Search, measure: SpacingMeasure, members: Sequence[Point], rivals: Sequence[Sample]
) -> bool:
    """Try each member from the `rivals` that lie across a target from it. Returns whether one was beaten."""
    if not rivals:
        return False
    f = search.scale.scaled(np.array([rival.f for rival in rivals]))
    theirs = _sides(measure, rivals)
    # Sides that end in the same place mirror each other, and either serves.
    twins = np.abs(f[:, None] - f).max(axis=2) < 3 * ACCURACY
    mirrored = (twins & (theirs[:, None] * theirs < 0).any(axis=2)).any(axis=1)
    across = (_sides(measure, [point.sample for point in members])[:, None] * theirs < 0).any(
        axis=2
    ) & ~mirrored
    for point, row in zip(members, across):
        starts = list(compress(rivals, row)) if search.current(point) else []
        batch = [
            challenge(point.f, search.normal(point), start, str(k), start.choice)
            for k, start in enumerate(starts)
        ]
        for outcome in search.solve(batch):
            decide(search, point, outcome)
    return not all(map(search.current, members))


def locate_crossings(search: Search, measure: SpacingMeasure) -> bool:
    """Close in on each place where a two-objective front changes side. Returns whether points changed."""
    if search.form.size != 2 or not search.form.two_sided:
        return False
    finest, before = FINEST / search.settings.num_points, list(search.points)
    for _ in range(MOST_TRIES):
        _drop_outflanked(search, measure)
        if len(search.points) < 2:
            break
        curve = Curve(search, measure)
        lengths = np.linalg.norm(np.diff(curve.places, axis=0), axis=1) * (curve.crossings & ~curve.judged)
        k = int(lengths.argmax())
        if lengths[k] <= finest:
            break
        left, right = curve.points[k : k + 2]
        for arc in (float(curve.arcs[k : k + 2].mean()), None):
            bracket(search, [left, right], curve.courses(k, arc, finest))
            inside = (search.f < [right.f[0], left.f[1]] - finest / 10 * search.scale.span).all(axis=1)
            if inside.any() or not (search.current(left) and search.current(right)):
                break
        else:
            search.record(left, right, is_gap=True)
    return search.points != before


def _sides(measure: SpacingMeasure, samples: Sequence[Sample]) -> Array:
    return measure.sides(np.array([sample.evaluation.values for sample in samples], ndmin=2))


def _drop_outflanked(search: Search, measure: SpacingMeasure) -> None:
    """Of two points abreast on opposite sides, drop the one behind or, in a tie, the newer."""
    if not search.points:
        return
    places, sides = (
        search.scale.scaled(search.f),
        _sides(measure, [point.sample for point in search.points]),
    )
    abreast = np.linalg.norm(places[:, None] - places, axis=2) < min(
        NEARBY, 0.05 / search.settings.num_points
    )
    kept = np.ones(len(places), bool)
    for old, new in zip(*np.nonzero(np.triu(abreast & (sides[:, None] * sides < 0).any(axis=2)))):
        normal = unit(search.normal(search.points[old]) + search.normal(search.points[new]))
        if kept[old] and kept[new]:
            kept[old if (places[old] - places[new]) @ normal > ACCURACY else new] = False
    search.keep(kept)
