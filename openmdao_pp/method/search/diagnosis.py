"""Noticing derivatives that do not belong to the values."""

from itertools import combinations

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import EvaluationFailed, Model
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import MISMATCH, ROUNDING
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.tasks import Outcome

STEPS = (1e-3, 1e-4)  # in x; a wrong slope is wrong at both, while noise and curvature favour one
PAIRS = 30


def looks_inconsistent(search: Search) -> bool:
    """Whether some response mostly changed between neighbouring designs by other than its slopes say."""
    samples = search.history.samples()[-PAIRS:]
    votes = []
    for sample in samples if len(samples) > 1 else []:
        other = search.history.nearest(sample.x, 2)[1]
        assert sample.jacobian is not None and other.jacobian is not None
        move, change = other.x - sample.x, other.responses - sample.responses
        here, there = sample.jacobian @ move, other.jacobian @ move
        room = np.abs(here - there) + MISMATCH * np.abs(change) + 1e-9 * np.abs(sample.responses)
        votes.append(
            np.abs(change - (here + there) / 2)
            > room + 1e-3 * np.abs(sample.jacobian) @ np.abs(move) + ROUNDING
        )
    return bool(votes) and bool(np.mean(votes, axis=0).max() > 0.5)


def check_derivatives(search: Search, model: Model) -> Outcome:
    """Compare a Jacobian with differences along one direction. The detail names the wrong responses."""
    form = search.form
    samples = search.history.samples()
    middle = np.mean([sample.x for sample in samples], axis=0)

    def bounded(sample: Sample) -> Array:
        return np.asarray(np.minimum(sample.x - form.lower, form.upper - sample.x) < min(STEPS))

    def oddness(sample: Sample) -> tuple[int, float]:
        """On a bound a slope may be singular, and at an anchor some vanish and hide their errors."""
        return int(bounded(sample).sum()), float(np.linalg.norm(sample.x - middle))

    base = min(samples, key=oddness)
    assert base.evaluation.jacobian is not None
    direction = np.random.default_rng(search.settings.seed).uniform(0.5, 1.0, base.x.size)
    direction *= np.where(base.x + 2 * max(STEPS) > form.upper, -1.0, 1.0)
    direction *= ~bounded(base) | bounded(base).all()
    rates, outcome = [], Outcome("check", "", tasks.SOLVED)
    for step in STEPS:
        try:
            evaluation = model.analyse(form.design(base.x + step * direction))
        except EvaluationFailed:
            return outcome
        outcome.seen.append(form.sample(evaluation))
        rates.append((evaluation.values - base.evaluation.values) / step)
    move = (evaluation.x - base.evaluation.x) / STEPS[-1]
    claimed, size = base.evaluation.jacobian @ move, np.abs(base.evaluation.jacobian) @ np.abs(move)
    doubt = sum(np.abs(one - other) for one, other in combinations(rates, 2))
    allowed = 3 * doubt + MISMATCH * np.maximum(np.abs(rates[-1]), size / 2) + 1e-9
    wrong = np.abs(rates[-1] - claimed) > allowed
    outcome.detail = ", ".join(repr(form.declared.response_labels[k]) for k in np.flatnonzero(wrong)[:4])
    return outcome
