"""Leaving an edge of a surface, when all the anchors lie on it."""

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.placement.surface.fans import varying
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    CORNER_WEIGHT,
    NARROW,
    NUDGE,
    OFF_EDGE,
    ON_BOUND,
    SAME,
    VARYING,
)
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.tasks import Task


def narrow_criteria(search: Search) -> Array:
    """Those whose range takes a far shorter step, at their steepest slope, than the others' do."""
    slopes = np.max([np.linalg.norm(point.witness.gradients, axis=1) for point in search.points], axis=0)
    lengths = np.ptp(search.f, axis=0) * varying(search) / (slopes + TINY)
    # A step longer than the points are apart only means that a criterion is level at each.
    extent = np.linalg.norm(np.ptp([point.sample.x for point in search.points], axis=0))
    return lengths <= NARROW * min(lengths.max(), extent)


def seek_corner(search: Search, narrow: Array, start: Sample) -> None:
    """Minimise a sum that all but leaves out the `narrow` criteria.

    The edge of a concave front is a local minimum of any such sum, so the descent starts well off it. On the
    edge a criterion may have neither range nor slope, so it is scaled by its rise at that start.
    """
    scale, key = search.scale, Key(Purpose.CORNER, " ".join(map(str, np.flatnonzero(narrow))))
    pull, origin, has_range = narrow / scale.span, scale.origin, varying(search)
    ends = [search.points[k].witness for k in np.unique(search.f.argmin(axis=0))]

    def climb(sampler: Sampler, _: Snapshot) -> tuple[Sample | None, Array]:
        places = [*(_uphill(search.form, end, pull) for end in ends), _off_bounds(search.form, ends)]
        samples = (sampler.analyse(x) for x in places if x is not None)
        found = [item for item in samples if item and pull @ (item.f - origin) > SAME]
        return max(found, key=lambda item: pull @ item.f, default=None), np.zeros(0)

    if highest := search.probe(key, climb, ends[0].choice)[0]:
        scale.span = np.maximum(scale.span, narrow * (highest.f - origin))
    goal = search.weighted(np.where(narrow, CORNER_WEIGHT, 1.0), np.full(narrow.size, np.inf))
    search.solve([Task("corner", goal, highest or start, key=key)])
    ranges = np.ptp(search.f, axis=0)
    scale.span = np.where(has_range & (ranges > 0), ranges, scale.span)
    # What the solver's tolerance leaves in a constant criterion must not pass for its range.
    search.negligible = np.maximum(search.negligible, ~has_range * VARYING * scale.span)


def _off_bounds(form: StandardForm, ends: list[Sample]) -> Array | None:
    """A long step away from the bounds that all the `ends` lie near, where the slopes may vanish."""
    x = np.array([end.x for end in ends])
    away = 1.0 * (x < form.lower + NUDGE).all(axis=0) - (x > form.upper - NUDGE).all(axis=0)
    return np.clip(x.mean(axis=0) + OFF_EDGE * unit(away), form.lower, form.upper) if away.any() else None


def _uphill(form: StandardForm, sample: Sample, pull: Array) -> Array | None:
    """A long step up a sum of the criteria, however faint its slope."""
    x, slope = sample.x, pull @ sample.gradients
    slope = slope * np.where(slope > 0, x < form.upper - ON_BOUND, x > form.lower + ON_BOUND)
    if not slope.any():
        return None
    return np.clip(x + OFF_EDGE * unit(slope / np.abs(slope).max()), form.lower, form.upper)
