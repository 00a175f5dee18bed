"""The class functions have the paper's properties, however uneven the boundaries."""

import numpy as np
import pytest
from preference_support import CLASSES, UNIT_INTERVAL, functions_of, random_preference

from openmdao_pp import LargerIsBetter, RangeIsBetter, SmallerIsBetter, ValueIsBetter
from openmdao_pp.method.physical.class_functions import aggregate
from openmdao_pp.preferences import RANGE_NAMES


@pytest.fixture(scope="module", params=[0, 1, 3, 8], ids="{} decades".format)
def studies(request):
    """Lists of one to six class functions that share a β."""
    rng = np.random.default_rng(request.param)
    return [
        functions_of(
            [
                random_preference(rng, CLASSES[kind], request.param, 10 ** rng.uniform(-6, 6))
                for kind in rng.integers(4, size=rng.integers(1, 7))
            ]
        )
        for _ in range(25)
    ]


def each(studies):
    return [function for functions in studies for function in functions]


def sides(function):
    return [np.array(side) for side in (function.ranges.below, function.ranges.above) if side]


def edges(function):
    """The boundaries and any centre, with one more stretch beyond each end."""
    ranges = function.ranges
    knots = np.unique([*ranges.below, *ranges.above, *[ranges.centre] * (ranges.centre is not None)])
    return np.concatenate([[knots[0] - np.ptp(knots)], knots, [knots[-1] + np.ptp(knots)]])


def interior(function):
    ends = edges(function)
    return np.linspace(ends[:-1], ends[1:], 9, axis=1)[:, 1:-1]


def test_every_metric_has_the_same_values_at_its_boundaries(studies):
    for functions in studies:
        levels = np.array([function(side)[0] for function in functions for side in sides(function)])
        np.testing.assert_allclose(levels / levels[0], 1, rtol=1e-9)
        np.testing.assert_allclose(levels[:, 0], 1, rtol=1e-9)


def test_one_range_outweighs_the_better_one_in_all_metrics_together(studies):
    """Condition (4)."""
    for functions in studies:
        for side in sides(functions[0]):
            rises = np.diff(functions[0](side)[0], prepend=0.0)
            assert (rises[1:] > len(functions) * rises[:-1]).all()


def test_positive_and_strictly_convex(studies):
    for function in each(studies):
        values, slopes, bends = function(interior(function).ravel())
        assert (values > 0).all() and (bends > 0).all() and (np.diff(slopes) > 0).all()
        assert (function(edges(function))[0] > 0).all()


def test_value_and_slope_are_continuous_at_the_boundaries(studies):
    for function in each(studies):
        knots = edges(function)[1:-1]
        step = 8 * np.spacing(np.abs(knots)) + 1e-14 * np.diff(knots).min()
        before, after = np.array(function(knots - step)), np.array(function(knots + step))
        allowed = 4 * step * np.maximum(abs(before), abs(after))[1:] + 1e-9 * abs(after[:2])
        assert (abs(after - before)[:2] <= allowed).all()


def test_derivatives_match_differences(studies):
    for function in each(studies):
        metric, step = interior(function), 1e-5 * np.diff(edges(function))[:, None]
        low, high = metric - step, metric + step
        before, after = np.array(function(low))[:2], np.array(function(high))[:2]
        exact = np.array(function(metric))[1:] * (high - low)
        assert (abs(after - before - exact) <= 1e-5 * abs(exact) + 1e-13 * abs(after)).all()


def test_the_slope_points_away_from_the_best_value(studies):
    for function in each(studies):
        ranges, metric = function.ranges, interior(function)
        best = ranges.centre if ranges.centre is not None else -np.inf if ranges.above else np.inf
        assert (np.sign(function(metric)[1]) == np.sign(metric - best)).all()


def test_inverse_and_logarithm_agree_with_the_value(studies):
    for function in each(studies):
        metric = interior(function).ravel()
        values, slopes, _ = function(metric)
        logs, rates, _ = function.log(metric)
        np.testing.assert_allclose([np.exp(logs), rates * values], [values, slopes], rtol=1e-9)
        for branch in filter(None, (function.below, function.above)):
            np.testing.assert_allclose(branch(branch.inverse(values))[0], values, rtol=1e-5)


def test_the_first_range_is_the_papers_exponential():
    """Eq. 16 and 18."""
    metric = np.array([-3.0, -0.5, 0.0])
    np.testing.assert_allclose(
        functions_of([SmallerIsBetter([0, 1, 2, 3, 4])])[0](metric)[0], np.exp(metric / 4)
    )


@pytest.mark.parametrize("boundaries, least", [([0, 1, 2, 3, 4], 4.42), ([0, 1, 3, 10, 100], 42)])
def test_beta_is_raised_little_further_than_convexity_needs(boundaries, least):
    growth = functions_of([SmallerIsBetter(boundaries)])[0](boundaries[1])[0] - 1
    assert least < growth < 1.5 * least


def test_larger_is_better_mirrors_smaller_is_better():
    rising, falling = functions_of([SmallerIsBetter([1, 2, 4, 5, 9]), LargerIsBetter([-1, -2, -4, -5, -9])])
    metric = np.linspace(-5, 15, 41)
    np.testing.assert_allclose(rising(metric)[0], falling(-metric)[0])


def test_far_outside_the_boundaries_the_aggregate_keeps_its_slope():
    logs, rates, _ = functions_of([UNIT_INTERVAL])[0].log([-1e30, -1e6, 1e6, 1e30])
    assert (np.diff(logs) > 0).all() and (rates > 0).all() and np.isfinite([logs, rates]).all()
    value, gradient = aggregate(np.array([-1e6, -1e6]))
    assert value == pytest.approx((np.log(2) - 1e6) / np.log(10) / 2, rel=1e-12)
    assert gradient == pytest.approx([0.25 / np.log(10)] * 2)


@pytest.mark.parametrize(
    "preference, values",
    [
        (SmallerIsBetter([1, 2, 3, 4, 5]), [0, 1.5, 3, 3.5, 5 + 1e-9, 5.01]),
        (LargerIsBetter([5, 4, 3, 2, 1]), [5, 4.5, 3.5, 2, 1.5, 0]),
        (ValueIsBetter(0, [-1, -2, -3, -4], [10, 20, 30, 40]), [0, 5, -1.5, 25, -4, 41]),
        (RangeIsBetter([0, -1, -2, -3, -4], [9, 10, 20, 30, 40]), [5, -0.5, 15, -2.5, 35, -5]),
    ],
)
def test_a_value_is_named_by_its_range(preference, values):
    assert tuple(map(preference.range_of, values)) == RANGE_NAMES


def test_a_preference_plots_its_class_function_over_its_ranges():
    preference = RangeIsBetter([0, -1, -2, -3, -4], [1, 3, 5, 7, 9])
    ax = preference.plot()
    metric, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, functions_of([preference])[0](metric)[0])
    assert tuple(text.get_text() for text in ax.get_legend().get_texts()) == RANGE_NAMES
