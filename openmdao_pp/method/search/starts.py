"""Where the search begins: a design that can be analysed, one that is feasible, and spread-out others."""

import numpy as np
from scipy.optimize import least_squares

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, row_lengths, scaled_rows
from openmdao_pp.method.problem.model import EvaluationFailed, Model
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import FALLBACK_STARTS, MOST_TRIES, NUDGE, OPEN_RANGE
from openmdao_pp.method.subproblem import tasks
from openmdao_pp.method.subproblem.tasks import Outcome


class NoUsableStart(Exception):
    """No design that was tried could be analysed and differentiated."""


def spread_starts(form: StandardForm, count: int, seed: int) -> list[Array]:
    """A seeded Latin hypercube over the bounds."""
    from scipy.stats import qmc

    start = form.position(form.declared.start)
    lower, upper = np.maximum(form.lower, start - OPEN_RANGE), np.minimum(form.upper, start + OPEN_RANGE)
    return list(lower + (upper - lower) * qmc.LatinHypercube(start.size, rng=seed).random(count))


def first_sample(model: Model, form: StandardForm, seed: int) -> Outcome:
    """The user's start with its Jacobian or, if that fails, the nearest of others that works."""
    design, reasons = form.declared.start, []
    others: list[Array] = []
    for attempt in range(FALLBACK_STARTS + 1):
        try:
            sample = form.sample(model.differentiate(model.analyse(design)))
        except EvaluationFailed as failure:
            reasons.append(str(failure))
        else:
            return Outcome("start", "start", tasks.SOLVED, sample, seen=[sample], detail="".join(reasons[:1]))
        others = others or spread_starts(form, FALLBACK_STARTS + 1, seed)
        start = form.position(form.declared.start)
        design = form.design(start + min(1.0, 0.02 * 2**attempt) * (others[attempt] - start))
    return Outcome("start", "", tasks.FAILED, detail=reasons[0])


def restore_feasibility(model: Model, form: StandardForm, start: Array, seed: int) -> Outcome:
    """Minimise the squared violations, each scaled by its slope, until a design is feasible."""
    outcome = Outcome("feasibility", "", tasks.INFEASIBLE)

    class Feasible(Exception):
        pass

    def sample_at(x: Array, differentiate: bool) -> Sample:
        evaluation = model.analyse(form.design(x))
        sample = form.sample(model.differentiate(evaluation) if differentiate else evaluation)
        outcome.seen.append(sample)
        if form.is_feasible(sample):
            outcome.status, outcome.sample = tasks.SOLVED, sample
            raise Feasible
        return sample

    def broken(sample: Sample) -> Array:
        holds = sample.responses < -form.tolerance.max()
        holds[form.equalities] = False
        return np.where(holds, 0.0, 1 / slopes)[form.size :]

    def violations(x: Array) -> Array:
        try:
            sample = sample_at(x, False)
        except EvaluationFailed:
            return np.full(form.tolerance.size, np.inf)
        return broken(sample) * sample.responses[form.size :]

    def jacobian(x: Array) -> Matrix:
        sample = sample_at(x, True)
        return scaled_rows(sample.jacobian[form.size :], broken(sample))

    try:
        slopes = row_lengths(sample_at(start, True).jacobian)
        slopes[slopes == 0] = 1.0
        # A little off the start, which may be a stationary point of the violation.
        aside = spread_starts(form, 1, seed)[0]
        x = np.clip(start + NUDGE * (aside - start), form.lower, form.upper)
        if np.isfinite(violations(x)).all():
            least_squares(
                violations,
                x,
                jacobian,
                (form.lower, form.upper),
                max_nfev=MOST_TRIES,
                ftol=1e-6,
                gtol=None,
            )
    except (Feasible, EvaluationFailed):
        pass
    return outcome
