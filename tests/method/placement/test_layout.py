"""Spreading points over a cloud."""

import numpy as np
from shapes import octant

from openmdao_pp.method.placement.surface.layout import Layout, unevenness

NO_HINTS = np.empty((0, 3))


def test_an_even_layout_is_kept_whole():
    layout = Layout(octant(3, 5000), 2, np.random.default_rng(0))
    places, owners = layout.plan(40, np.eye(3), 3, 3, NO_HINTS)
    assert owners == {0: 0, 1: 1, 2: 2}
    assert unevenness(places) < 0.06
    assert len(layout.plan(40, places, 3, 40, NO_HINTS)[1]) == 40


def test_one_crowded_point_is_mended_without_moving_the_rest():
    layout = Layout(octant(3, 5000), 2, np.random.default_rng(0))
    places = layout.plan(40, np.eye(3), 3, 3, NO_HINTS)[0]
    places[-1] = places[-2] + 0.01
    mended, owners = layout.plan(40, places, 3, 40, NO_HINTS)
    assert unevenness(mended) < 0.06
    assert 24 <= len(owners) < 40
