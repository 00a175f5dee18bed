"""Holding the model's slopes against its values, once for the whole front, and finding which are wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import column_peaks, dense
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import HARMLESS, LONG_PROBE, MISMATCH, NEAR_DESIGN
from openmdao_pp.method.search.search import Probe, Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.error_check import (
    Measurement,
    difference_table,
    inward_direction,
    measure,
    surprise,
)
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot


@dataclass(frozen=True)
class WrongSlopes:
    share: float = 0.0  # the largest error in a slope, as a share of its size
    rows: Sequence[int] = ()  # of the standard form, the worst first
    variable: str = ""  # one in which the first is wrong, unless it is so only by chance
    is_missing: bool = False  # the model gives that slope as exactly zero
    is_made: bool = True  # False where the model failed all around the design


def wrong_slopes(search: Search, points: Sequence[Point], suspect: Sample | None) -> WrongSlopes | None:
    """At the `suspect` design, or else at an ordinary one. None if no design has a Jacobian yet."""
    if not (check := _check(search, points, suspect)):
        return None
    figures = search.probe(*check)[1]
    if not figures.size:
        return WrongSlopes(is_made=False)
    (column, is_missing), shares, form = figures[:2], figures[2:], search.form
    return WrongSlopes(
        float(shares.max()),
        [row for row in np.argsort(-shares).tolist() if shares[row] > min(MISMATCH, shares.max() / 2)],
        str(np.array(form.declared.design_labels)[form.free][int(column)]) if column >= 0 else "",
        bool(is_missing),
    )


def check_slopes_ahead(search: Search) -> None:
    """Have an idle process begin the check, if there is already a point between the anchors."""
    is_ready = search.scheduler.idle > 1 and len(search.points) > search.form.size
    if is_ready and (check := _check(search, search.points, None)):
        search.start_probe(*check)


def _check(search: Search, points: Sequence[Point], suspect: Sample | None) -> tuple[Key, Probe, int] | None:
    solved = [point.witness for point in points if not point.is_interpolated]
    if not (samples := [suspect] if suspect else solved or search.differentiated()):
        return None
    base = _most_ordinary(search.form, samples)
    key = Key(Purpose.SLOPES, f"shares {suspect.evaluation.key.hex() if suspect else ''}")
    return key, lambda sampler, snapshot: (None, _checked(sampler, snapshot, base)), base.choice


def _checked(sampler: Sampler, snapshot: Snapshot, base: Sample) -> Array:
    """The variable at fault or -1, whether its slope is missing, and each response's share."""
    form = snapshot.form
    if not (found := measure(sampler, snapshot, base)):
        return np.zeros(0)
    # An error that could not move a response by a share of its size is harmless.
    least = HARMLESS * snapshot.sizes
    if (found.shares * (found.errors.of_slopes > least)).max() <= MISMATCH:
        found = _silent_change(sampler, form, found.base) or found
    shares = found.shares * (found.errors.of_slopes > least)
    row = int(shares.argmax())
    if shares[row] <= HARMLESS or not found.errors.bias[row]:
        return np.concatenate([[-1, False], shares])
    column = _culprit(sampler, form, found, row)
    return np.concatenate([[column, dense(found.base.jacobian[[row]])[0, column] == 0], shares])


def _silent_change(sampler: Sampler, form: StandardForm, base: Sample) -> Measurement | None:
    """Differences of a rounded output have no slope anywhere, yet a long step changes it."""
    direction = inward_direction(form, base.x) * (silent := column_peaks(base.jacobian) == 0)
    far = sampler.analyse(base.x + LONG_PROBE * direction) if silent.any() else None
    if (
        not far
        or not (change := np.abs(surprise(base, far))).any()
        or not (far := sampler.differentiate(far))
    ):
        return None
    if not (change := change * (abs(far.jacobian) @ silent == 0)).any():
        return None
    table, errors = difference_table(sampler, base, direction), Errors.none(change.size)
    sampler.account(errors := replace(errors, noise=table.noise) if table else errors)
    return Measurement(replace(errors, bias=change / LONG_PROBE), np.sign(change), base, LONG_PROBE)


def _culprit(sampler: Sampler, form: StandardForm, found: Measurement, row: int) -> int:
    """A variable in which the slope of a response is wrong, found by halving the suspects."""
    base, move = found.base, found.step * inward_direction(form, found.base.x)

    def missed(suspects: Array) -> float:
        moved = sampler.analyse(base.x + move * np.isin(np.arange(move.size), suspects))
        return abs(surprise(base, moved)[row]) if moved else 0.0

    suspects = np.flatnonzero(move)
    while suspects.size > 1:
        suspects = max(np.array_split(suspects, 2), key=missed)
    return int(suspects[0])


def _most_ordinary(form: StandardForm, samples: Sequence[Sample]) -> Sample:
    """On a bound a slope may be singular, and at an anchor some vanish and hide their errors."""
    middle = np.mean([sample.x for sample in samples], axis=0)

    def oddness(sample: Sample) -> tuple[int, float]:
        bounded = np.minimum(sample.x - form.lower, form.upper - sample.x) < NEAR_DESIGN / 5
        return int(bounded.sum()), float(np.linalg.norm(sample.x - middle))

    return min(samples, key=oddness)
