"""The Lagrangian's slope by the values alone, for a design whose derivatives are inexact."""

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.audit.stationarity import Limits, Stationarity
from openmdao_pp.method.matrices import stacked
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import DEFAULT_STEP, LONG_PROBE, MOST_DIFFERENCES
from openmdao_pp.method.sqp.error_check import surprise
from openmdao_pp.method.sqp.sampler import Sampler


def slope_error(
    sampler: Sampler, form: StandardForm, base: Sample, limits: Limits, stationarity: Stationarity
) -> Array | None:
    """What the values add to the residual. None if that takes too many analyses, or the model fails.

    Only the directions that the limits leave free matter: an error in any other merely changes a multiplier.
    """
    rng, free = np.random.default_rng(0), np.zeros((0, base.x.size))
    while (found := limits.along(stacked([stationarity.held, free]), rng.normal(size=base.x.size))).any():
        if len(free := np.vstack([free, unit(found)])) > MOST_DIFFERENCES:
            return None
    noise, moves, errors = form.errors.priced(stationarity.multipliers).noise, [], []
    step = float(np.clip(np.cbrt(noise), DEFAULT_STEP, LONG_PROBE))
    for direction in free:
        ahead = sampler.analyse(base.x + step * direction)
        behind = sampler.analyse(base.x - step * direction) if noise else base
        if not (ahead and behind):
            return None
        moves.append(ahead.x - behind.x)
        errors.append(stationarity.multipliers @ (surprise(base, ahead) - surprise(base, behind)))
    return np.linalg.lstsq(np.array(moves), np.array(errors), rcond=None)[0] if moves else 0 * base.x
