"""Where the search begins: a design that can be analysed, one that is feasible, and spread-out others."""

import numpy as np
from scipy.optimize import least_squares

from openmdao_pp.method import tasks
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.model import EvaluationFailed
from openmdao_pp.method.search import Search
from openmdao_pp.method.space import Sample, Space
from openmdao_pp.method.tasks import Outcome

FALLBACK_STARTS = 20
RESTORATION_ANALYSES = 40
NUDGE = 0.02  # in x
OPEN_RANGE = 2.0  # how far starts spread in a variable without bounds, in units of its scale


class NoUsableStart(Exception):
    """No design that was tried could be analysed and differentiated."""


def spread_starts(space: Space, count: int, seed: int) -> list[Array]:
    """A seeded Latin hypercube over the bounds."""
    from scipy.stats import qmc

    start = space.position(space.declared.start)
    lower, upper = np.maximum(space.lower, start - OPEN_RANGE), np.minimum(space.upper, start + OPEN_RANGE)
    return list(lower + (upper - lower) * qmc.LatinHypercube(start.size, rng=seed).random(count))


def first_sample(search: Search) -> Outcome:
    """The user's start with its Jacobian or, if that fails, the nearest of others that works."""
    space, model = search.space, search.context.model
    design, reasons = space.declared.start, []
    others: list[Array] = []
    for attempt in range(FALLBACK_STARTS + 1):
        try:
            sample = space.sample(model.differentiate(model.analyse(design)))
        except EvaluationFailed as failure:
            reasons.append(str(failure))
        else:
            seen, detail = [sample, *_off_ridges(search, sample)], reasons[0] if reasons else ""
            return Outcome("start", "start", tasks.SOLVED, seen[-1], seen=seen, detail=detail)
        others = others or spread_starts(space, FALLBACK_STARTS + 1, search.settings.seed)
        start = space.position(space.declared.start)
        design = space.design(start + min(1.0, 0.02 * 2**attempt) * (others[attempt] - start))
    return Outcome("start", "", tasks.FAILED, detail=reasons[0])


def _off_ridges(search: Search, start: Sample) -> list[Sample]:
    """No descent leaves a start on a ridge, as on a line of symmetry. Gives a start beside any ridge."""
    space, model, count = search.space, search.context.model, search.space.free_count
    slopes = np.abs(space.slopes(start.evaluation))[:, :count]
    level = slopes <= 1e-9 * np.abs(start.evaluation.values)[:, None]
    stalled = level[: space.size].all(axis=1)
    suspect = np.pad(level.all(axis=0) | stalled.any(), (0, len(space.two_sided)))
    if not suspect.any():
        return []
    nudge = NUDGE * np.random.default_rng(search.settings.seed).uniform(0.5, 1.0, suspect.size) * suspect
    nudge[start.x + nudge > space.upper] *= -1
    try:
        beside = space.sample(model.differentiate(model.analyse(space.design(start.x + nudge))))
        falls = (np.asarray(beside.jacobian)[: space.size, :count] * nudge[:count] < 0) & level[: space.size]
        ridges = np.pad(falls[stalled | ~stalled.any()].any(axis=0), (0, len(space.two_sided)))
        if not ridges.any():
            return []
        return [space.sample(model.differentiate(model.analyse(space.design(start.x + nudge * ridges))))]
    except EvaluationFailed:
        return []


def restore_feasibility(search: Search, start: Array) -> Outcome:
    """Minimise the squared violations, each scaled by its slope, until a design is feasible."""
    space, model = search.space, search.context.model
    outcome = Outcome("feasibility", "", tasks.INFEASIBLE)

    class Feasible(Exception):
        pass

    def sample_at(x: Array, differentiate: bool) -> Sample:
        evaluation = model.analyse(space.design(x))
        sample = space.sample(model.differentiate(evaluation) if differentiate else evaluation)
        outcome.seen.append(sample)
        if space.is_feasible(sample):
            outcome.status, outcome.sample = tasks.SOLVED, sample
            raise Feasible
        return sample

    def broken(sample: Sample) -> Array:
        holds = sample.responses < -space.tolerance.max()
        holds[space.equalities] = False
        return np.where(holds, 0.0, 1 / slopes)[space.size :]

    def violations(x: Array) -> Array:
        try:
            sample = sample_at(x, False)
        except EvaluationFailed:
            return np.full(space.tolerance.size, np.inf)
        return broken(sample) * sample.responses[space.size :]

    def jacobian(x: Array) -> Array:
        sample = sample_at(x, True)
        assert sample.jacobian is not None
        return broken(sample)[:, None] * sample.jacobian[space.size :]

    try:
        slopes = np.linalg.norm(np.asarray(sample_at(start, True).jacobian), axis=1)
        slopes[slopes == 0] = 1.0
        # A little off the start, which may be a stationary point of the violation.
        aside = spread_starts(space, 1, search.settings.seed)[0]
        x = np.clip(start + NUDGE * (aside - start), space.lower, space.upper)
        if np.isfinite(violations(x)).all():
            least_squares(
                violations,
                x,
                jacobian,
                (space.lower, space.upper),
                max_nfev=RESTORATION_ANALYSES,
                ftol=1e-6,
                gtol=None,
            )
    except (Feasible, EvaluationFailed):
        pass
    return outcome
