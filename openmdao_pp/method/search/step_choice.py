"""Choosing the steps of finite differences from the noise and the curvature, as Moré and Wild do."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.axes import Axes
from openmdao_pp.method.problem.differences import Differences, slope_and_bend
from openmdao_pp.method.problem.model import SlopeSources
from openmdao_pp.method.problem.scales import declared_scales
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    DEFAULT_STEP,
    FORWARD_ERROR,
    HARMLESS,
    LONG_PROBE,
    MISMATCH,
    OVERRULED,
    SIGMAS,
)
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.error_check import difference_table, inward_direction, is_borne_out
from openmdao_pp.method.sqp.history import JacobianHistory
from openmdao_pp.method.sqp.keys import DIFFERENCES
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.tasks import Outcome


def with_chosen_steps(search: Search, start: Sample) -> Sample:
    """Set the search's differences, if the model's own will not do. Returns the start with sound slopes."""
    declared = search.form.declared

    def job() -> Outcome:
        form = search.form.with_scales(declared_scales(declared))
        sampler = Sampler(search.model, Snapshot(form, search.scale, JacobianHistory()))
        chosen, again = (
            _chosen(sampler, form, form.sample(start.evaluation), search.model.slope_sources),
            None,
        )
        if chosen:
            sampler = Sampler(search.model, replace(search.scheduler.own_snapshot(), differences=chosen))
            search.model.forget_slopes(start.evaluation)
            again = sampler.differentiate(start.without_state(jacobian=False))
        figures = chosen.figures if chosen and again else np.zeros(0)
        return Outcome(
            "steps", DIFFERENCES, tasks.SOLVED, again, figures=figures, seen=sampler.seen * bool(again)
        )

    outcome = search.scheduler.run_once(DIFFERENCES, job)
    if not outcome.sample:
        return start
    search.differences = Differences.from_figures(declared, outcome.figures)
    search.history.add(outcome.sample)
    return outcome.sample


def best_steps(noise: float, bends: Array) -> tuple[Array, Array]:
    """The steps in x, and which are central. `noise` and `bends` are over the size of the slopes.

    A forward difference is off by √(2σ²/h² + μ²h²/4), and a central one by √(σ²/2h² + τ²h⁴/36). The third
    derivative τ is taken to grow from the second as that does from the first.
    """
    bends = np.maximum(bends, 1.0)  # a variable that is linear here may bend on the front
    is_central = 2**0.25 * np.sqrt(noise * bends) > FORWARD_ERROR
    steps = np.where(is_central, np.cbrt(3 * noise / bends**2), 8**0.25 * np.sqrt(noise / bends))
    return np.minimum(steps, LONG_PROBE), is_central


def _chosen(sampler: Sampler, form: StandardForm, start: Sample, sources: SlopeSources) -> Differences | None:
    """One analysis if the slopes are sound; else a difference table, and two analyses for each variable."""
    direction, count = inward_direction(form, start.x), form.free_count
    if is_borne_out(sampler, start, direction) and start.gradients.any(axis=1).all():
        return None
    if not (table := difference_table(sampler, start, direction)) or not table.noise.any():
        return None
    # The first guess has only one slope to go by, which by chance may be slight.
    sizes = np.maximum(np.abs(table.slopes), SIGMAS * table.slope_errors)
    guess = np.median((table.noise / np.where(sizes > 0, sizes, 1.0))[table.noise > 0])
    reach = np.full(count, np.clip(guess**0.25, table.reach, LONG_PROBE))
    slopes, bends = np.zeros((2, count, start.responses.size))
    stencil = Differences(form.declared, reach, reach > 0).stencil(start.evaluation.x)
    for j, offsets in enumerate(
        np.array([form.position(start.evaluation.x + row) for row in stencil]).T[:count]
    ):
        one, other = (
            sampler.analyse(np.where(np.arange(start.x.size) == j, end, start.x)) for end in offsets
        )
        if one and other:
            changes = np.array([one.responses, other.responses]) - start.responses
            slopes[j], bends[j] = slope_and_bend(offsets - start.x[j], changes)
    # A slope that vanishes here has the size that its curvature gives it nearby.
    sizes = np.linalg.norm(slopes, axis=0) + LONG_PROBE * np.linalg.norm(bends, axis=0)
    sizes = np.where(sizes > 0, sizes, np.inf)
    noise = float((table.noise / sizes).max())
    missed = np.linalg.norm(slopes.T - start.slopes[:, :count], axis=1) / sizes
    if sources.is_total:
        is_worth_it = missed.max() > HARMLESS
    else:  # the model's own derivatives are far cheaper, so they give way only if noise has ruined them
        rates = Axes(form.scales, form.free).rates(start.evaluation.x[form.free])
        is_worth_it = MISMATCH < missed.max() < OVERRULED * noise * np.linalg.norm(rates) / DEFAULT_STEP
    if not (is_worth_it and noise):
        return None
    bends = np.maximum(np.abs(bends) - SIGMAS * 6**0.5 * table.noise / reach[:, None] ** 2, 0.0)
    return Differences(form.declared, *best_steps(noise, (bends / sizes).max(axis=1)))
