"""A change of start, units, offsets or the width of the bounds does not move the front."""

import numpy as np
import pytest
from problems import build, solve
from shapes import study

T = np.linspace(0, 1, 20_001)
# Along the front y = (t, t / 2, 0.3), where the last is held by the constraint.
TRUTH = np.column_stack([T**2, (1 - T) ** 2]) + 0.04


@pytest.mark.parametrize("seed", range(12))
def test_the_statement_of_a_problem_does_not_move_its_front(seed):
    rng = np.random.default_rng(seed)
    units, row_units = 10 ** rng.uniform(-4, 4, 3), 10 ** rng.uniform(-4, 4, 3)
    origin, offsets = rng.choice([0, 0, 30], 3), rng.choice([0, 100], 2)
    widths = rng.choice([3, 1e2, 1e6, np.inf], (2, 3))

    def objectives(x):
        y = x / units - origin
        across = 2 * (y[1] - y[0] / 2) ** 2 + (y[2] - 0.5) ** 2
        return list((np.array([y[0] ** 2, (y[0] - 1) ** 2]) + across + offsets) * row_units[:2])

    def limit(x):
        return [(np.exp((x / units - origin)[2] - 0.3) - 1) * row_units[2]]

    start, lower, upper = ((origin + y) * units for y in (rng.uniform(-2, 2, 3), -widths[0], widths[1]))
    with np.errstate(over="ignore"):
        front = solve(build(study(objectives, start, lower, upper, limit), num_points=5))
    assert front.success, front.message
    places = front.objective_values / row_units[:2] - offsets
    assert np.linalg.norm(places[:, None] - TRUTH, axis=2).min(axis=1).max() < 1e-3
    np.testing.assert_allclose(places.min(axis=0), 0.04, atol=2e-3)
    assert front["g"].max() / row_units[2] < 1e-4
