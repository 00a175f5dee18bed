"""Spreading points over a cloud, and the coordinates of the design variables."""

import numpy as np
from shapes import octant

from openmdao_pp.method.placement.surface.layout import Layout, unevenness
from openmdao_pp.method.placement.surface.space_curves import along_curves
from openmdao_pp.method.problem.axes import Axes
from openmdao_pp.method.problem.model import Declaration

NO_HINTS = np.empty((0, 3))


def test_an_even_layout_is_kept_whole():
    layout = Layout(octant(3, 5000), 2, np.random.default_rng(0), 0.1)
    places, owners = layout.plan(40, np.eye(3), 3, 3, NO_HINTS)
    assert owners == {0: 0, 1: 1, 2: 2}
    assert unevenness(places) < 0.06
    assert len(layout.plan(40, places, 3, 40, NO_HINTS)[1]) == 40


def test_one_crowded_point_is_mended_without_moving_the_rest():
    layout = Layout(octant(3, 5000), 2, np.random.default_rng(0), 0.1)
    places = layout.plan(40, np.eye(3), 3, 3, NO_HINTS)[0]
    places[-1] = places[-2] + 0.01
    mended, owners = layout.plan(40, places, 3, 40, NO_HINTS)
    assert unevenness(mended) < 0.06
    assert 24 <= len(owners) < 40


def test_curves_share_points_by_their_lengths():
    along = np.r_[np.linspace(0, 0.3, 3000), np.linspace(0.4, 1, 6000)]
    places = np.sort(along_curves(np.outer(along, [1, 0, 0]), np.eye(3)[:1], 11, 0.03)[:, 0])
    np.testing.assert_allclose(places, np.linspace(0, 1, 11), atol=5e-3)


def test_axes_invert_each_other_and_have_the_stated_rates():
    lower, upper = np.array([0.01, 0.0, 1e-9, -np.inf, 2.0]), np.array([0.5, 3.0, 1.0, np.inf, 3.0])
    design, none = np.array([0.05, 1.0, 0.5, -40.0, 2.5]), np.zeros(0)
    axes = Axes(Declaration(design, lower, upper, np.abs(design), none, none, none, (), ()), lower < upper)
    x = axes.position(design)
    np.testing.assert_allclose(axes.design(x), design)
    np.testing.assert_allclose(
        (axes.design(x + 1e-6) - axes.design(x - 1e-6)) / 2e-6, axes.rates(design), rtol=1e-6
    )
    np.testing.assert_allclose(axes.rates(design), [0.05 * np.log(50), 3, 1, 40, 1])
