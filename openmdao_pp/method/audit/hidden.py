"""How far from the front a point may lie whose slopes, which are inexact, say that it is on it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.audit.examination import Examiner
from openmdao_pp.method.audit.inspection import own_witness
from openmdao_pp.method.audit.stationarity import Question, is_pareto
from openmdao_pp.method.problem.tuning import BIAS_DOUBT, EDGE_WEIGHT, MOST_ERROR, PRECISION, SIGMAS
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot


def hidden_distances(search: Search, points: Sequence[Point]) -> dict[Point, float]:
    """A bound from the fitted curvature. Where that would fail the front, analyses settle the matter.

    A few points are measured, and the others taken to be twice as far off. If that too fails, all are.
    """
    errors = search.form.errors
    if not errors.of_slopes.any():
        return {}
    worst = replace(errors, scatter=SIGMAS * errors.scatter, bias=BIAS_DOUBT * errors.bias)
    bounds = {
        point: search.local(point).hidden_by(worst.priced(point.multipliers).of_slopes) for point in points
    }
    doubted = [point for point in points if bounds[point] > MOST_ERROR]
    spread = [doubted[len(doubted) * k // 6] for k in (3, 1, 5) if doubted]
    measured: dict[Point, float] = {}
    for point in dict.fromkeys([*spread, *doubted]):
        most = max(measured.values(), default=0.0)
        if most > MOST_ERROR or (point not in spread and 2 * most <= MOST_ERROR):
            break
        measured[point] = _measured(search, point, bounds[point])
    most = max(measured.values(), default=0.0)
    bounds |= {point: measured.get(point, min(2 * most, bounds[point])) for point in doubted}
    # At a kink the curvature seems without bound, and yet a bias may lead past it.
    return {point: max(bound, min(point.doubt, MOST_ERROR)) for point, bound in bounds.items()}


def _measured(search: Search, point: Point, bound: float) -> float:
    """What an examination by the values gains, or the `bound` if none can be made."""

    normal = search.normal(point)
    question = is_pareto(normal) if normal.min() > EDGE_WEIGHT / 2 else Question(normal, np.inf + normal)

    def probe(sampler: Sampler, snapshot: Snapshot) -> tuple[None, Array]:
        if not (base := own_witness(sampler, point)):
            return None, np.zeros(0)
        examiner = Examiner(sampler, snapshot, base, question, PRECISION + search.value_noise)
        found = examiner.run() if examiner.take_slope_from_values() else None
        sampler.seen.clear()  # no descent on these slopes could follow up a design that is better
        return None, np.array([found.gain] if found and not found.is_blocked else [])

    figures = search.probe(
        Key(Purpose.AUDIT, f"by values {point.witness.evaluation.key.hex()}"), probe, point.choice
    )[1]
    return float(figures[0]) if figures.size else bound
