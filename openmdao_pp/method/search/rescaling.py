"""Measuring the scales again, from designs that the search has reached."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.matrices import column_peaks, row_lengths, scaled_rows
from openmdao_pp.method.problem.scales import Scales, constraint_sizes, stated
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    ALL_BUT_FEASIBLE,
    FEASIBILITY,
    MOST_VIOLATION,
    ON_BOUND,
    OVERRULED,
    ROUNDING,
    SHORT_STEP,
    SIZE_RATIOS,
    VARYING,
    WORST_ACCURACY,
)
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.error_check import inward_direction
from openmdao_pp.method.sqp.keys import Key, Purpose


def measured_sizes(form: StandardForm, samples: Sequence[Sample], points: Sequence[Point] = ()) -> Array:
    """The size of each constraint, from its slope where it is nearest to its bound."""
    changes = np.array([row_lengths(form.slopes(sample.evaluation)) for sample in samples])
    distances = np.full(changes.shape, np.inf)
    for row, sample in zip(distances, samples):
        np.minimum.at(row, form.source[form.size :], np.abs(sample.responses[form.size :]))
    nearest = distances <= distances.min(axis=0) + ALL_BUT_FEASIBLE * FEASIBILITY * changes.min(axis=0)
    sizes = constraint_sizes(form.declared, np.nanmedian(np.where(nearest, changes, np.nan), axis=0))
    if not points:
        return sizes
    # A limit that is worth many ranges of the front is smaller than the length of the axes makes it look.
    loads, prices = np.median(np.abs([point.multipliers for point in points]), axis=0), np.zeros(sizes.size)
    np.maximum.at(prices, form.source[form.size :], loads[form.size :])
    prices[np.isfinite(stated(form.declared.response_reference))] = 0.0
    return sizes / np.clip(prices * sizes, 1.0, OVERRULED**2)


def scales_at_solutions(search: Search, solutions: Sequence[Sample]) -> Scales | None:
    """New scales, if the `solutions` plainly contradict those in use. They have Jacobians."""
    form, scales, count = search.form, search.form.scales, search.form.free_count
    places = np.array([sample.x[:count] for sample in solutions])
    extent, effect = np.ptp(places, axis=0), _effects(search, solutions)
    is_pinned = (np.minimum(places - form.lower[:count], form.upper[:count] - places) < ON_BOUND).all(axis=0)
    factors = np.where(is_pinned, 1.0, np.minimum(np.maximum(extent, 1 / np.maximum(effect, TINY)), 1.0))
    factors = np.where(extent > 1, extent, factors)
    if factors.min() * OVERRULED > 1:  # beside an axis that is too long, every other looks faint
        factors = factors * _stretches(search, solutions, effect)
    free, designs = form.free, np.array([sample.evaluation.x for sample in solutions])
    wrong = np.zeros(free.size, bool)
    wrong[free] = (np.maximum(factors, 1 / factors) > OVERRULED) & np.isnan(scales.poles[free])
    low, high = designs.min(axis=0), designs.max(axis=0)
    is_near_pole = _near_poles(search, solutions, low)
    wrong |= is_near_pole
    sizes = measured_sizes(form, solutions, search.points)
    violations = [form.audited_violations(point.sample, sizes) for point in search.points]
    if not wrong.any() and np.max(violations, initial=0.0) <= MOST_VIOLATION:
        return None
    lengths, poles, declared = scales.lengths.copy(), scales.poles.copy(), form.declared
    lengths[wrong] = np.minimum(
        lengths[wrong] * factors[wrong[free]], (declared.upper - declared.lower)[wrong]
    )
    # A variable that has turned out to be a size gets a logarithmic axis, which is straight below its range.
    is_size = wrong & (declared.lower >= 0) & (low > declared.lower) & (high >= SIZE_RATIOS[0] * low)
    poles[is_size], lengths[is_size] = (
        (declared.lower - low / 10)[is_size],
        np.log(high[is_size] / low[is_size]),
    )
    poles[is_near_pole] = -(low * (declared.lower == 0))[is_near_pole] / 10
    lengths[is_near_pole] = np.log(np.maximum(high[is_near_pole] / low[is_near_pole], OVERRULED))
    scales = Scales(lengths, poles, sizes, scales.revision + 1)
    return replace(scales, sizes=measured_sizes(form.with_scales(scales), solutions, search.points))


def _near_poles(search: Search, solutions: Sequence[Sample], low: Array) -> Array:
    """The sizes that a solution has so near zero that their straight axes would squeeze part of the front.

    That shows where a share of one such variable changes a criterion by as large a share of its range.
    """
    form, scales = search.form, search.form.scales
    is_small = form.free & np.isnan(scales.poles) & (form.declared.lower >= 0)
    is_small &= (low > 0) & (low * SIZE_RATIOS[1] < scales.lengths)
    changes = np.zeros(low.size)
    for sample in solutions:
        slopes = np.abs(sample.gradients / search.scale.span[:, None]).max(axis=0)[: form.free_count]
        is_low = (sample.evaluation.x <= 2 * low)[form.free]
        changes[form.free] += is_low * slopes * low[form.free] / scales.lengths[form.free]
    is_pole = is_small & (changes > SHORT_STEP)
    return is_pole | (is_pole.any() & is_small & (low > form.declared.lower + ON_BOUND * scales.lengths))


def _effects(search: Search, solutions: Sequence[Sample]) -> Array:
    """The steepest slope of a scaled criterion in each variable, among designs near the front."""
    history = search.differentiated()
    near = [item for item in history if np.abs(search.scale.scaled(item.f) - 0.5).max() <= 1.5]
    # Beside criteria that vary, the scale of one that does not says nothing.
    span = search.scale.span
    varies = np.ptp([item.f for item in solutions], axis=0) > VARYING * span
    counted = varies if varies.sum() > 1 else np.ones_like(varies)
    slopes = [np.abs(item.gradients / span[:, None])[counted].max(axis=0) for item in [*solutions, *near]]
    return np.max(slopes, axis=0)[: search.form.free_count]


def _stretches(search: Search, solutions: Sequence[Sample], effect: Array) -> Array:
    """How much longer each axis should be, along which the slopes are faint and the bounds leave room.

    Such a variable may be at its best already, or may have far to go. One move tells which.
    """
    form, span, base = search.form, search.scale.span, solutions[0]
    count, size = form.free_count, form.size
    loads = np.max(
        [np.abs(point.multipliers) @ abs(point.jacobian) for point in search.points],
        axis=0,
        initial=0,
    )
    faint = (np.maximum(effect, loads[:count] if search.points else 0) < WORST_ACCURACY) & (
        (form.upper - form.lower)[:count] > OVERRULED
    )
    faint &= np.any([column_peaks(item.jacobian)[:count] > 0 for item in solutions], axis=0)
    if not faint.any():
        return np.ones(count)
    move = SHORT_STEP * inward_direction(form, base.x) * np.pad(faint, (0, base.x.size - count))
    key = Key(Purpose.SCALE, f"faint {np.flatnonzero(faint).tolist()} {form.scales.revision}")
    beside = search.probe(key, lambda sampler, _: (sampler.start(base.x + move), np.zeros(0)), base.choice)[0]
    if beside is None or beside.jacobian is None:
        return np.ones(count)
    # A row that is steep in other variables has a range to match.
    ranges = np.concatenate([span, np.maximum(row_lengths(base.jacobian)[size:], TINY)])
    peaks = [column_peaks(scaled_rows(item.jacobian, 1 / ranges)) for item in (*solutions, beside)]
    slope = np.max(peaks, axis=0)[:count]
    bend = column_peaks(scaled_rows(beside.jacobian - base.jacobian, 1 / ranges))[:count] / SHORT_STEP
    return np.where(faint, np.maximum(1 / np.maximum(np.maximum(slope, np.sqrt(bend)), ROUNDING), 1.0), 1.0)
