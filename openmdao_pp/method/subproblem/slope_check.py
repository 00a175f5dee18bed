"""Whether the values bear out the slopes. Noise, wrong derivatives and kinks each leave their own mark."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import DISTINCT, LONG_STEP, NUDGE, ROUNDING, SLOPE_STEPS, VALLEY
from openmdao_pp.method.subproblem.sampler import Sampler


@dataclass(frozen=True)
class SlopeCheck:
    """For each response of the standard form."""

    error: Array  # in its slope along the direction tried
    share: Array  # the same, as a share of that slope's size
    noise: Array  # in its values
    is_made: bool = True  # False where the model failed around the design

    def accuracy(self, multipliers: Array) -> float:
        """The distance from the front that these faults hide, as a share of the range."""
        noise, error = (float(np.linalg.norm(multipliers * part)) for part in (self.noise, self.error))
        # Along a flat valley, a wrong slope leads a long way.
        return noise + error * min(LONG_STEP, error / (2 * VALLEY))


def inward_direction(form: StandardForm, x: Array) -> Array:
    """A direction in which every design variable moves, each away from its nearer bound."""
    direction = np.random.default_rng(0).uniform(0.5, 1.0, x.size)
    direction[form.free_count :] = 0.0
    return np.where(form.upper - x < x - form.lower, -direction, direction)


def check_slopes(sampler: Sampler, form: StandardForm, base: Sample) -> SlopeCheck:
    """One analysis, and a few more only if it is not as predicted."""
    direction, nothing = inward_direction(form, base.x), np.zeros(base.responses.size)
    if first := sampler.analyse(base.x + SLOPE_STEPS[0] * direction):
        size = np.linalg.norm(base.slopes * direction, axis=1)
        if (np.abs(_surprise(base, first)) <= DISTINCT * SLOPE_STEPS[0] * size).all():
            return SlopeCheck(nothing, nothing, nothing)
    # On a bound a slope may be singular, and so right only there. Beside a failure, another place may serve.
    bounded = np.minimum(base.x - form.lower, form.upper - base.x) < DISTINCT
    inside = (
        sampler.start(base.x + NUDGE * direction * (bounded | (not first)))
        if bounded.any() or not first
        else base
    )
    return (inside and _diagnosed(sampler, inside, direction)) or SlopeCheck(nothing, nothing, nothing, False)


def _surprise(base: Sample, sample: Sample) -> Array:
    surprise = sample.responses - base.responses - base.slopes @ (sample.x - base.x)
    return surprise * (np.abs(surprise) > ROUNDING * np.abs(base.responses))


def _diagnosed(sampler: Sampler, base: Sample, direction: Array) -> SlopeCheck | None:
    """A slope is wrong if short and long steps agree with each other against it.

    At a kink they agree with the slope just beyond, and in noise they agree with nothing.
    """
    steps, surprises, beyond = np.array(SLOPE_STEPS)[:, None], [], None
    size = np.linalg.norm(base.slopes * direction, axis=1)
    for k, step in enumerate(SLOPE_STEPS):
        if not (sample := sampler.analyse(base.x + step * direction)):
            return None
        surprises.append(_surprise(base, sample))
        beyond = sampler.differentiate(sample) if k == 1 else beyond
    if not beyond:
        return None
    rates = np.array(surprises) / steps
    # The two longest steps give a rate that is free of curvature.
    rates[2] = (rates[2] * steps[3] - rates[3] * steps[2]) / (steps[3] - steps[2])
    jump = (beyond.slopes - base.slopes) @ (beyond.x - base.x) / steps[1]
    error = np.minimum(np.abs(rates[:3]), np.abs(rates[:3] - jump)).min(axis=0)
    is_steady = np.abs(rates[1] - rates[2]) <= error / 2
    scatter = np.minimum(np.abs(rates[0]), np.abs(rates[0] - rates[2])) * steps[0]
    size = np.maximum(size, np.abs(rates[2] + base.slopes @ direction))
    share = error * is_steady / np.where(size > 0, size, 1.0)
    return SlopeCheck(error * is_steady, share, np.maximum(scatter, error * steps[2] * ~is_steady))
