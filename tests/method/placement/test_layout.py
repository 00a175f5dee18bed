"""Spreading points over a cloud."""

import numpy as np
from shapes import octant

from openmdao_pp.method.placement.surface.layout import Layout, unevenness
from openmdao_pp.method.placement.surface.space_curves import along_curves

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
