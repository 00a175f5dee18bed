"""A connected front of two objectives by SLSQP at a tight tolerance, with nothing of openmdao_pp."""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from benchmark.functions import Functions

END_TOLERANCE = 1e-12  # an end is flat, so its place is only as good as the root of this
TOLERANCE = 1e-8
TIE = 1e-8  # of an objective's range
RESTARTS = 4
FIRST_KNOTS = 17
ACCURACY = 2e-4


def sweep(functions: Functions) -> np.ndarray:
    """Each knot minimises the sum of the scaled objectives at a given difference between them.

    Knots are added until the spline through the others passes within `ACCURACY` of every one.
    """
    ends = [_minimum(functions, own, functions.start, END_TOLERANCE) for own in np.eye(2)]
    span = np.ptp([functions.values(x)[:2] for x in ends], axis=0)
    designs = {place: _break_tie(functions, ends[place], own, span) for place, own in enumerate(np.eye(2))}
    corners = np.array([functions.values(x)[:2] for x in designs.values()])
    sums, differences = np.array([[1, 1], [1, -1]]) / np.ptp(corners, axis=0)
    # Closer together at the ends, where a front turns fastest.
    wanted = (1 - np.cos(np.linspace(0, np.pi, FIRST_KNOTS)[1:-1])) / 2
    while wanted.size:
        for place in wanted:
            start = PchipInterpolator(*zip(*sorted(designs.items())))(place)
            level = _limit(functions, "eq", differences, np.interp(place, [0, 1], corners @ differences))
            designs[place] = _minimum(functions, sums, start, TOLERANCE, level)
        places = np.array(sorted(designs))
        knots = np.array([functions.physical_objectives(designs[place]) for place in places])
        loose = misses(knots) > ACCURACY
        wanted = ((places[:-1] + places[1:]) / 2)[loose[:-1] | loose[1:]]
        if wanted.size and np.diff(places).min() < ACCURACY / 10:
            raise RuntimeError("The sweep found a jump: the front has a gap, or the model has local optima.")
    return knots


def spline(knots: np.ndarray) -> CubicSpline:
    """The curve from the first knot at 0 to the last at 1."""
    return CubicSpline(_places(knots), knots)


def misses(knots: np.ndarray) -> np.ndarray:
    """How far each knot lies from the spline through the others, in scaled objectives; 0 for the ends."""
    places = _places(knots)
    errors = [spline(np.delete(knots, i, axis=0))(places[i]) - knots[i] for i in range(1, len(knots) - 1)]
    return np.pad(np.linalg.norm(errors / np.ptp(knots, axis=0), axis=1), 1)


def _places(knots: np.ndarray) -> np.ndarray:
    return ((knots - knots[0]) / (knots[-1] - knots[0])).mean(axis=1)


def _break_tie(functions: Functions, best: np.ndarray, own: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Of the designs as good as `best` in its `own` objective, the best in the other."""
    level = own / span @ functions.values(best)[:2] + TIE
    tied = _limit(functions, "ineq", own / span, level)
    design = functions.minimize((1 - own) / span, best, TOLERANCE, tied, iterations=40).x
    return design if functions.is_feasible(design) and tied["fun"](design) > -10 * TIE else best


def _limit(functions: Functions, kind: str, weights: np.ndarray, level: float) -> dict[str, Any]:
    return {
        "type": kind,
        "fun": lambda x: level - weights @ functions.values(x)[:2],
        "jac": lambda x: -weights @ functions.jacobian(x)[:2],
    }


def _minimum(
    functions: Functions, weights: np.ndarray, start: np.ndarray, tolerance: float, *extra: dict[str, Any]
) -> np.ndarray:
    """A solve that breaks down has converged all the same if a restart cannot move it."""
    for _ in range(RESTARTS):
        result = functions.minimize(weights, start, tolerance, *extra)
        design = result.x
        still = abs(weights @ (functions.values(design) - functions.values(start))[:2]) < TOLERANCE
        if (result.success or still) and functions.is_feasible(design):
            return design
        start = design
    raise RuntimeError(f"The sweep did not converge near objectives {functions.physical_objectives(start)}.")
