"""Measuring a model's errors along one line. Noise, scatter and bias each leave their own mark there."""

from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import row_lengths, scaled_columns
from openmdao_pp.method.problem.differences import slope_and_bend
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    CERTAIN,
    HARMLESS,
    LONG_PROBE,
    MISMATCH,
    NUDGE,
    ROUNDING,
    SIGMAS,
    TABLE_REACHES,
)
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot

# Evenly spaced designs could fall in step with the rounding of a printed number.
TABLE = np.array([0.1, 0.27, 0.38, 0.56, 0.69, 0.87, 1.0])


@dataclass(frozen=True)
class Measurement:
    errors: Errors
    shares: Array  # the error in each response's slope, as a share of that slope's size
    base: Sample  # where it was made
    step: float = 0.0  # at which a bias stands out from the noise


def inward_direction(form: StandardForm, x: Array) -> Array:
    """A direction in which every design variable moves, each away from its nearer bound."""
    direction = np.random.default_rng(0).uniform(0.5, 1.0, x.size)
    direction[form.free_count :] = 0.0
    return np.where(form.upper - x < x - form.lower, -direction, direction)


def surprise(base: Sample, sample: Sample) -> Array:
    """The part of each response's change that the slopes at `base` do not predict."""
    missed = sample.responses - base.responses - base.jacobian @ (sample.x - base.x)
    return missed * (np.abs(missed) > ROUNDING * np.abs(base.responses))


def is_borne_out(sampler: Sampler, base: Sample, direction: Array) -> bool:
    """Whether an analysis a tiny step away is as the slopes predict, or a second shows curvature to blame."""
    steps, missed = TABLE[:2] * TABLE_REACHES[0], []
    for step in steps:
        if not (sample := sampler.analyse(base.x + step * direction)):
            return False
        missed.append(surprise(base, sample))
        error = slope_and_bend(steps[: len(missed)], np.array(missed))[0]
        if (np.abs(error) <= HARMLESS * _sizes(base, direction)).all():
            return True
    return False


def measure(sampler: Sampler, snapshot: Snapshot, base: Sample) -> Measurement | None:
    """One analysis, and a dozen more only if it is not as predicted. None if the model fails all around.

    What is found goes into the account, but for slopes so wrong that no tolerance may allow for them.
    """
    direction, count = inward_direction(snapshot.form, base.x), base.responses.size
    found: Measurement | None = Measurement(Errors.none(count), np.zeros(count), base)
    if not is_borne_out(sampler, base, direction):
        # The design may be special: on a bound where a slope is singular, on a kink, or beside a failure.
        if not (inside := sampler.start(base.x + NUDGE * direction)):
            found = None
        elif not is_borne_out(sampler, inside, direction):
            found = _diagnosed(sampler, snapshot, inside, direction)
    if not found:
        sampler.account(Errors.none(count))
        return None
    errors = found.errors
    sampler.account(Errors(errors.noise, errors.scatter, errors.bias * (found.shares <= MISMATCH)))
    return found


@dataclass(frozen=True)
class Table:
    """A difference table, after Moré and Wild: what a parabola leaves of some close values is noise."""

    noise: Array
    slopes: Array
    slope_errors: Array  # their standard deviations
    samples: list[Sample]
    reach: float


def difference_table(sampler: Sampler, base: Sample, direction: Array) -> Table | None:
    """It is made again with a longer reach while a criterion is rounded too coarsely to change within it."""
    basis = np.vander(np.append(0.0, TABLE), 3, increasing=True)
    fit = np.linalg.pinv(basis)
    for reach in TABLE_REACHES:
        samples = []
        for place in TABLE:
            if not (sample := sampler.analyse(base.x + place * reach * direction)):
                return None
            samples.append(sample)
        values = np.array([item.responses - base.responses for item in (base, *samples)])
        if (np.count_nonzero(np.diff(values, axis=0), axis=0)[: base.f.size] > 1).all():
            break
    noise = np.linalg.norm(values - basis @ fit @ values, axis=0) / np.sqrt(TABLE.size - 2)
    noise *= noise > ROUNDING * (np.abs(base.responses) + np.abs(values[-1]) / reach)
    return Table(noise, fit[1] @ values / reach, noise * np.linalg.norm(fit[1]) / reach, samples, reach)


def _sizes(base: Sample, direction: Array) -> Array:
    return row_lengths(scaled_columns(base.jacobian, direction))


def _diagnosed(sampler: Sampler, snapshot: Snapshot, base: Sample, direction: Array) -> Measurement | None:
    """A slope is biased if short and long steps agree against it, and against the Jacobian next door too."""
    size, claimed = _sizes(base, direction), base.jacobian @ direction
    if not (table := difference_table(sampler, base, direction)):
        return None
    size = np.maximum(size, np.abs(table.slopes) - SIGMAS * table.slope_errors)
    size = np.where(size > 0, size, np.inf)
    # This step balances the noise against a third derivative as large as the first.
    step = float(np.clip(np.cbrt((table.noise / size).max()), 3 * table.reach, LONG_PROBE))
    places = step * np.array([1 / 3, 1, 2, 3])
    far = [sample for place in places if (sample := sampler.analyse(base.x + place * direction))]
    if len(far) < places.size or not (beside := sampler.differentiate(table.samples[0])):
        return None
    changes = np.array([item.responses for item in far]) - base.responses
    (nearer, _), (slopes, bends), (farther, _) = (
        slope_and_bend(places[k:][:2], changes[k:][:2]) for k in range(3)
    )
    truncation = np.maximum(np.abs(nearer - slopes), np.abs(farther - slopes) / 2)
    scatter = row_lengths(beside.jacobian - base.jacobian) / np.sqrt(2)
    if not snapshot.differences:  # an exact slope changes by about its curvature times the way
        scatter *= scatter > 10 * TABLE[0] * table.reach * (np.abs(bends) + size)
    short, long = np.abs(table.slopes - claimed), np.abs(slopes - claimed)
    error = np.min(
        [long, np.abs(slopes - beside.jacobian @ direction), short + CERTAIN * table.slope_errors], 0
    )
    doubt = CERTAIN * 2.5 * table.noise / step + SIGMAS * scatter + SIGMAS * truncation
    bias = error * (error > doubt) / np.sqrt(np.mean(direction**2))
    # What only the short steps show is a ripple, or the stair of a solver's tolerance.
    ripple = table.reach * np.maximum(short - long - CERTAIN * table.slope_errors - doubt, 0.0)
    errors = Errors(np.maximum(table.noise, ripple), scatter, bias)
    # Scatter does not shrink with the slope, so near a minimum it is held against the response's range.
    shares = np.maximum(error * (error > doubt) / size, scatter / np.maximum(size, snapshot.sizes))
    return Measurement(errors, shares, base, step)
