"""Spreading points over a cloud."""

import numpy as np
from shapes import octant

from openmdao_pp.method.placement.surface.layout import Layout, unevenness
from openmdao_pp.method.problem.tuning import DEEPEST_HOLE, PRICE

NOTHING, CORNERS = np.empty((0, 3)), np.eye(3)
LAYOUT = Layout(octant(3, 5000), NOTHING, CORNERS, 2, 40)


def planned(known, layout=LAYOUT):
    """The places of a layout, and how many of them are known."""
    plan = layout.plan(known, 3, len(known), NOTHING, PRICE)
    return np.vstack([known[plan.kept], plan.vacant]), len(plan.kept)


def test_an_even_layout_is_kept_whole():
    places, kept = planned(CORNERS)
    assert kept == 3
    assert unevenness(places) < 0.06
    assert LAYOUT.hole(places) < 1
    assert planned(places)[1] == 40


def test_one_crowded_point_is_mended_without_moving_the_rest():
    places = planned(CORNERS)[0]
    places[-1] = places[-2] + 0.01
    mended, kept = planned(places)
    assert unevenness(mended) < 0.06
    assert 36 <= kept < 40


def test_points_that_leave_out_a_part_have_too_deep_a_hole():
    cloud = octant(3, 5000)
    partial = Layout(cloud[np.linalg.norm(cloud - 3**-0.5, axis=1) > 0.2], NOTHING, CORNERS, 2, 40)
    assert LAYOUT.hole(planned(CORNERS, partial)[0]) > DEEPEST_HOLE


def test_a_spare_point_takes_a_vacant_place_that_it_nearly_fits():
    places = planned(CORNERS)[0]
    plan = LAYOUT.plan(places, 3, 39, places[39:] + 0.04 * LAYOUT.spacing, PRICE)
    assert sorted(plan.kept) == list(range(40))
    assert not len(plan.vacant)
