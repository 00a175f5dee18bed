"""Whether the values bear out the slopes. Noise, wrong derivatives and kinks each leave their own mark."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import column_peaks, row_lengths, scaled_columns
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    HARMLESS,
    LONG_PROBE,
    LONG_STEP,
    MISMATCH,
    NUDGE,
    ROUNDING,
    SLOPE_STEPS,
    VALLEY,
)
from openmdao_pp.method.sqp.sampler import Sampler


@dataclass(frozen=True)
class SlopeCheck:
    """For each response of the standard form."""

    error: Array  # in its slope along the direction tried
    share: Array  # the same, as a share of that slope's size
    noise: Array  # in its values
    base: Sample | None = None  # where any errors were found
    step: float = SLOPE_STEPS[2]  # at which the errors show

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


def check_slopes(sampler: Sampler, form: StandardForm, base: Sample) -> SlopeCheck | None:
    """One analysis, and a few more only if it is not as predicted. None if the model fails all around."""
    direction, nothing = inward_direction(form, base.x), np.zeros(base.responses.size)
    if first := sampler.analyse(base.x + SLOPE_STEPS[0] * direction):
        size = row_lengths(scaled_columns(base.jacobian, direction))
        if (np.abs(_surprise(base, first)) <= HARMLESS * SLOPE_STEPS[0] * size).all():
            return _silent_change(sampler, base, direction) or SlopeCheck(nothing, nothing, nothing)
    # The design may be special: on a bound where a slope is singular, on a kink, or beside a failure.
    inside = sampler.start(base.x + NUDGE * direction)
    return _diagnosed(sampler, inside, direction) if inside else None


def _silent_change(sampler: Sampler, base: Sample, direction: Array) -> SlopeCheck | None:
    """Differences of a rounded output have no slope anywhere, yet a long step changes it."""
    silent = column_peaks(base.jacobian) == 0
    far = sampler.analyse(base.x + LONG_PROBE * direction * silent) if silent.any() else None
    if (
        not far
        or not (change := np.abs(_surprise(base, far))).any()
        or not (far := sampler.differentiate(far))
    ):
        return None
    change = change * (abs(far.jacobian) @ silent == 0)
    return SlopeCheck(change / LONG_PROBE, np.sign(change), 0 * change, base, LONG_PROBE)


def _surprise(base: Sample, sample: Sample) -> Array:
    surprise = sample.responses - base.responses - base.jacobian @ (sample.x - base.x)
    return surprise * (np.abs(surprise) > ROUNDING * np.abs(base.responses))


def _diagnosed(sampler: Sampler, base: Sample, direction: Array) -> SlopeCheck | None:
    """A slope is wrong if short and long steps agree against it. In noise they do not agree."""
    steps, samples = np.array(SLOPE_STEPS)[:, None], []
    size = row_lengths(scaled_columns(base.jacobian, direction))
    for step in SLOPE_STEPS:
        if not (sample := sampler.analyse(base.x + step * direction)):
            return None
        samples.append(sample)
    rates = np.array([_surprise(base, sample) for sample in samples]) / steps
    # The two longest steps measure the curvature, which is no error.
    rates = rates - steps * (rates[3] - rates[2]) / (steps[3] - steps[2])
    error = np.abs(rates[:3]).min(axis=0)
    is_steady = np.abs(rates[1] - rates[2]) <= error / 2
    scatter = np.minimum(np.abs(rates[0]), np.abs(rates[0] - rates[2])) * steps[0]
    size = np.maximum(size, np.abs(rates[2] + base.jacobian @ direction))
    share = error * is_steady / (size := np.where(size > 0, size, 1.0))
    # Differences of noisy values give a slope that is off by chance, so it must be so again next door.
    for sample in samples[:2]:
        if share.max() > MISMATCH and (again := sampler.differentiate(sample)):
            share = np.minimum(share, np.abs(rates[2] - (again.jacobian - base.jacobian) @ direction) / size)
    return SlopeCheck(error * is_steady, share, np.maximum(scatter, error * steps[2] * ~is_steady), base)


def culprit(sampler: Sampler, form: StandardForm, base: Sample, row: int, step: float) -> int:
    """A variable in which the slope of a response is wrong, found by halving the suspects."""
    direction = inward_direction(form, base.x)

    def surprise(suspects: Array) -> float:
        moved = sampler.analyse(base.x + step * direction * np.isin(np.arange(base.x.size), suspects))
        return abs(_surprise(base, moved)[row]) if moved else 0.0

    suspects = np.flatnonzero(direction)
    while suspects.size > 1:
        suspects = max(np.array_split(suspects, 2), key=surprise)
    return int(suspects[0])
