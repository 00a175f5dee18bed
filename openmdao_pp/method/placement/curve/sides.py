"""Both sides of a two-sided target. A descent never crosses it, so the other side is tried on purpose."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.history import Point
from openmdao_pp.method.local.quadratic_model import LEAST_WEIGHT
from openmdao_pp.method.local.snapshot import ACCURACY
from openmdao_pp.method.placement.curve.fit import SHADOW_MARGIN, Curve
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.verification import verify
from openmdao_pp.method.subproblem.tasks import Aim, Task

FINEST = 0.1  # of the spacing: how nearly a change of side is located
ABREAST = 5e-3  # in scaled criteria: points this near are compared by their tangents
MOST_STEPS = 40


def verify_across(
    search: Search, measure: SpacingMeasure, members: Sequence[Point], start: Sample, rivals: Sequence[Sample]
) -> bool:
    """As `verify`, trying for each member only the `rivals` that lie across a target from it."""
    if not rivals:
        return verify(search, members, start, [])
    f = search.context.scaled(np.array([rival.f for rival in rivals]))
    theirs = _sides(measure, rivals)
    # Sides that end in the same place mirror each other, and either serves.
    twins = np.abs(f[:, None] - f).max(axis=2) < 3 * ACCURACY
    mirrored = (twins & (theirs[:, None] * theirs < 0).any(axis=2)).any(axis=1)
    across = (_sides(measure, [point.sample for point in members])[:, None] * theirs < 0).any(
        axis=2
    ) & ~mirrored
    beaten = False
    for chosen in np.unique(across, axis=0):
        group = [point for point, row in zip(members, across) if (row == chosen).all()]
        beaten |= verify(search, group, start, list(compress(rivals, chosen)))
    return beaten


def locate_crossings(search: Search, measure: SpacingMeasure) -> bool:
    """Close in on each place where a two-objective front changes side. Returns whether points changed."""
    if search.form.size != 2 or not search.form.two_sided:
        return False
    finest, before = FINEST / search.settings.num_points, list(search.points)
    for _ in range(MOST_STEPS):
        _drop_outflanked(search, measure)
        if len(search.points) < 2:
            break
        curve = Curve(search, measure)
        lengths = np.linalg.norm(np.diff(curve.places, axis=0), axis=1) * (curve.crossings & ~curve.judged)
        k = int(lengths.argmax())
        if lengths[k] <= finest:
            break
        left, right = curve.points[k : k + 2]
        for step in (_bisect, _slide):
            search.solve(step(search, left, right))
            search.settle()
            inside = (search.f < [right.f[0], left.f[1]] - finest / 10 * search.context.span).all(axis=1)
            if inside.any() or not (search.current(left) and search.current(right)):
                break
        else:
            search.record(left, right, is_gap=True)
    return search.points != before


def _sides(measure: SpacingMeasure, samples: Sequence[Sample]) -> Array:
    return measure.sides(np.array([sample.evaluation.values for sample in samples], ndmin=2))


def _bisect(search: Search, left: Point, right: Point) -> list[Task]:
    """Send both sides to the same place, where the better dominates the other."""
    chord = (right.f - left.f) / search.context.span
    length = float(np.linalg.norm(chord))
    aim = Aim((left.f + right.f) / 2, unit(np.abs(chord[::-1])), length / 100, length / 30, None)
    return [Task("end of piece", aim, guides=[point], radius=0.1) for point in (left, right)]


def _slide(search: Search, left: Point, right: Point) -> list[Task]:
    """Where the sides do not meet, follow each until it ends or enters the other's shadow."""
    batch = []
    for i, (point, other) in enumerate([(left, right), (right, left)]):
        own = np.arange(2) == i
        caps = np.where(own, other.f - SHADOW_MARGIN * search.context.span, np.inf)
        goal = search.weighted(np.where(own, LEAST_WEIGHT, 1.0), caps)
        batch.append(Task("end of piece", goal, point.sample, radius=0.05))
    return batch


def _drop_outflanked(search: Search, measure: SpacingMeasure) -> None:
    """Of two points abreast on opposite sides, drop the one behind or, in a tie, the newer."""
    if not search.points:
        return
    places, sides = (
        search.context.scaled(search.f),
        _sides(measure, [point.sample for point in search.points]),
    )
    abreast = np.linalg.norm(places[:, None] - places, axis=2) < min(
        ABREAST, 0.05 / search.settings.num_points
    )
    kept = np.ones(len(places), bool)
    for old, new in zip(*np.nonzero(np.triu(abreast & (sides[:, None] * sides < 0).any(axis=2)))):
        normal = unit(search.normal(search.points[old]) + search.normal(search.points[new]))
        if kept[old] and kept[new]:
            kept[old if (places[old] - places[new]) @ normal > ACCURACY else new] = False
    search.keep(kept)
