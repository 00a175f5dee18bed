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
        form = search.form.with_scales(declared_scales(declared)).for_choice(start.choice)
        sampler = Sampler(search.model, Snapshot(form, search.scale, JacobianHistory()))
        kept = Outcome("steps", DIFFERENCES, tasks.SOLVED)
        if not (chosen := _chosen(sampler, form, form.sample(start.evaluation), search.model.slope_sources)):
            return kept
        search.model.forget_slopes(start.evaluation)
        sampler = Sampler(
            search.model, replace(search.scheduler.own_snapshot(start.choice), differences=chosen)
        )
        again = sampler.differentiate(start.without_state(jacobian=False))
        return replace(kept, sample=again, figures=chosen.figures, seen=sampler.seen) if again else kept

    outcome = search.scheduler.run_once(DIFFERENCES, job)
    if not outcome.sample:
        return start
    search.differences = Differences.from_figures(declared, outcome.figures)
    search.histories[start.choice].add(outcome.sample)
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
    direction = inward_direction(form, start.x)
    if is_borne_out(sampler, start, direction) and start.gradients.any(axis=1).all():
        return None
    if not (table := difference_table(sampler, start, direction)) or not table.noise.any():
        return None
    # A first guess has only one slope to go by, which by chance may be slight.
    sizes = _or_infinite(np.maximum(np.abs(table.slopes), SIGMAS * table.slope_errors))
    if not sources.is_total:
        # The model's own derivatives are far cheaper, so they give way only if noise has ruined them.
        rates = Axes(form.scales, form.free).rates(start.evaluation.x[form.free])
        missed = np.abs(table.slopes - start.jacobian @ direction)
        is_by_noise = missed < OVERRULED * table.noise * np.linalg.norm(rates) / DEFAULT_STEP
        if not (is_by_noise & (missed > MISMATCH * sizes)).any():
            return None
    reach = float(np.clip(np.median((table.noise / sizes)[table.noise > 0]) ** 0.25, table.reach, LONG_PROBE))
    slopes, bends = _slopes_and_bends(sampler, form, start, reach)
    # A slope that vanishes here has the size that its curvature gives it nearby.
    sizes = _or_infinite(np.linalg.norm(slopes, axis=0) + LONG_PROBE * np.linalg.norm(bends, axis=0))
    missed = np.linalg.norm(slopes.T - start.slopes[:, : form.free_count], axis=1) / sizes
    if missed.max() <= HARMLESS or not (noise := float((table.noise / sizes).max())):
        return None
    bends = np.maximum(np.abs(bends) - SIGMAS * 6**0.5 * table.noise / reach**2, 0.0)
    return Differences(form.declared, *best_steps(noise, (bends / sizes).max(axis=1)))


def _slopes_and_bends(
    sampler: Sampler, form: StandardForm, start: Sample, reach: float
) -> tuple[Array, Array]:
    """Of each response in each variable, by differences of second order. Zero where the model fails."""
    design, count = start.evaluation.x, form.free_count
    stencil = Differences(form.declared, np.full(count, reach), np.ones(count, bool)).stencil(design)
    places = np.array([form.position(design + offsets) for offsets in stencil])
    slopes, bends = np.zeros((2, count, start.responses.size))
    for j in range(count):
        is_moved = np.arange(start.x.size) == j
        one, other = (sampler.analyse(np.where(is_moved, place, start.x)) for place in places)
        if one and other:
            changes = np.array([one.responses, other.responses]) - start.responses
            slopes[j], bends[j] = slope_and_bend(places[:, j] - start.x[j], changes)
    return slopes, bends


def _or_infinite(sizes: Array) -> Array:
    """No error counts in a response that does not change."""
    return np.where(sizes > 0, sizes, np.inf)
