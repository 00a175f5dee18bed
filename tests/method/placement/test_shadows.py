"""Which places of a predicted front the known points dominate."""

import numpy as np
import pytest

from openmdao_pp.method.placement.surface.survey import BATCH, shaded


@pytest.mark.parametrize(("count", "known"), [(0, 5), (5, 0), (1, 5), (3 * BATCH + 7, 30)])
def test_batches_find_the_same_shadows_as_all_pairs(count, known):
    rng = np.random.default_rng(0)
    places, others = rng.random((count, 3)), rng.random((known, 3))
    offsets = places[:, None] - others
    apart = np.linalg.norm(offsets, axis=-1)
    expected = ((offsets >= 0).all(axis=-1) & (apart > 0.1) & (apart < 0.4)).any(axis=1)
    assert np.array_equal(shaded(places, others, 0.1, 0.4), expected)
