"""Known designs seed the anchors, the points, and pieces that one start would miss."""

import numpy as np
import pytest
from shapes import cost, error, front_of, study, undominated

LOADS = np.linspace(1, 3, 8)


def beam(load):
    """Mass against deflection, under a stress limit. The sizes grow in turn, by long and uneven steps."""
    return study(
        lambda x: [x.sum(), (load * LOADS**3 / np.cumsum(x) ** 3).sum()],
        np.full(8, 3.0),
        0.5,
        4.0,
        lambda x: [np.sum((load * LOADS / x**2) ** 4) - 1],
    )


def test_the_last_front_gives_the_same_front_for_less():
    last, cold = (front_of(beam(load), num_points=15) for load in (1.0, 1.04))
    warm = front_of(beam(1.04), num_points=15, starts=last)
    spans = np.ptp(cold.objective_values, axis=0)
    np.testing.assert_allclose(warm.objective_values / spans, cold.objective_values / spans, atol=5e-3)
    assert cost(warm) < cost(cold)


def two_valleys(x):
    """The valley at x[1] = -1 is better for x[0] > 0.5, and no descent leads there from the other."""
    loss = (x[1] ** 2 - 1) ** 2 + 0.1 * (x[0] - 0.5) * (3 * x[1] - x[1] ** 3) / 2
    return [x[0] ** 2 + loss, (x[0] - 1) ** 2 + loss]


VALLEYS = study(two_valleys, (0.3, 0.9), (0, -1.5), (1, 1.5))
ALONG = np.linspace(0, 1, 20_001)
BOTH = np.vstack([np.column_stack(two_valleys([ALONG, side])) for side in (1.0, -1.0)])
TRUTH = undominated(BOTH[np.argsort(BOTH[:, 0])])


def test_one_start_misses_a_valley():
    assert error(front_of(VALLEYS), TRUTH) > 0.02


@pytest.mark.parametrize(
    "starts",
    [
        [{"x": [0.5, -0.6]}],
        [{"x": x} for x in np.random.default_rng(0).uniform((0, -1.5), (1, 1.5), (300, 2))],
    ],
    ids=["a poor guess", "a sample"],
)
def test_guesses_lead_to_it(starts):
    front = front_of(VALLEYS, starts=starts)
    assert error(front, TRUTH) < 1e-3
    assert set(np.round(front["x"][:, 1])) == {-1, 1}
    assert front.analyses < 200


def test_the_front_of_a_very_different_model_does_no_harm():
    unlike = front_of(
        study(lambda x: [x[1] + x[0] ** 2, (x[0] - 1) ** 2 - x[1]], (0.3, 0.9), (0, 0.6), (1, 1.4))
    )
    front, cold = front_of(VALLEYS, starts=unlike), front_of(VALLEYS)
    np.testing.assert_allclose(front.objective_values, cold.objective_values, atol=5e-3)
