"""The quick forms of plain operations on arrays."""

import numpy as np
import pytest

from openmdao_pp.method.arrays import no_worse, quantile
from openmdao_pp.method.matrices import compressed, dense, unit_rows


@pytest.mark.parametrize("size", [1, 2, 6, 17])
@pytest.mark.parametrize("share", [0.0, 0.3, 0.8, 1.0])
def test_a_quantile_is_that_of_numpy(size, share):
    values = np.random.default_rng(size).normal(size=size)
    assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-14)


def test_a_tie_is_no_worse():
    some, others = np.random.default_rng(0).integers(3, size=(2, 20, 3))
    assert np.array_equal(no_worse(some, others[:7]), (some[:, None] <= others[:7]).all(axis=-1))


@pytest.mark.parametrize("stored", [dense, compressed])
def test_unit_rows_are_stored_like_their_pattern(stored):
    like = stored(np.ones((2, 4)))
    rows = unit_rows(np.array([3, 0]), like)
    assert type(rows) is type(like)
    assert np.array_equal(dense(rows), np.eye(4)[[3, 0]])
