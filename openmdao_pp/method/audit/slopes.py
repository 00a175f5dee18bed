"""Holding the model's slopes against its values, once for each choice, and finding which are wrong."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import column_peaks, dense
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import HARMLESS, LONG_PROBE, MISMATCH, NEAR_DESIGN, PASSES
from openmdao_pp.method.search.footholds import farthest_first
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
    is_made: bool = True  # False if the model failed beside every design that was tried


def wrong_slopes(search: Search, points: Sequence[Point], suspect: Sample | None) -> WrongSlopes | None:
    """At the `suspect` design, or else at an ordinary one of each choice. None if none has a Jacobian yet.

    A choice that wins no point is checked too if it can be, as wrong slopes may be why it loses.
    """
    winners = {point.choice for point in points}
    feasible = {sample.choice for sample in search.differentiated() if search.form.is_feasible(sample)}
    choices = {suspect.choice} if suspect else winners | feasible or set(search.histories)
    found = {
        choice: _first_made(search, checks)
        for choice in sorted(choices)
        if (checks := list(_checks(search, points, choice, suspect)))
    }
    if not found:
        return None
    worst = max(found.values(), key=lambda slopes: slopes.share)
    return replace(worst, is_made=all(own.is_made for k, own in found.items() if k in (winners or found)))


def _first_made(search: Search, checks: Sequence[tuple[Key, Probe, int]]) -> WrongSlopes:
    attempts = (search.probe(*check)[1] for check in checks)
    if (figures := next((found for found in attempts if found.size), None)) is None:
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
    if is_ready and (check := next(_checks(search, search.points, search.points[0].choice, None), None)):
        search.start_probe(*check)


def _checks(
    search: Search, points: Sequence[Point], choice: int, suspect: Sample | None
) -> Iterator[tuple[Key, Probe, int]]:
    """One at the best design for it, and others far from that, for when the model fails there."""
    solved = [point.witness for point in points if point.choice == choice and not point.is_interpolated]
    known = list(search.histories[choice].samples())
    if not (samples := [suspect] if suspect else solved or known):
        return
    bases = [_most_ordinary(search.form, samples), *solved, *known]
    name = f"shares {suspect.evaluation.key.hex() if suspect else ''}" + f", choice {choice}" * bool(choice)
    for turn, row in enumerate(farthest_first(np.array([base.x for base in bases]), PASSES)):
        key = Key(Purpose.SLOPES, name + f", try {turn}" * bool(turn))
        yield key, partial(_checked, bases[row]), choice


def _checked(base: Sample, sampler: Sampler, snapshot: Snapshot) -> tuple[None, Array]:
    """The variable at fault or -1, whether its slope is missing, and each response's share.

    There are no figures if the model fails where it is needed.
    """
    form = snapshot.form
    if not (found := measure(sampler, snapshot, base)):
        return None, np.zeros(0)
    # An error that could not move a response by a share of its size is harmless.
    least = HARMLESS * snapshot.sizes
    is_wrong = (found.shares * (found.errors.of_slopes > least)).max() > MISMATCH
    if not (found := found if is_wrong else _with_silent_change(sampler, form, found)):
        return None, np.zeros(0)
    shares = found.shares * (found.errors.of_slopes > least)
    row = int(shares.argmax())
    if shares[row] <= HARMLESS or not found.errors.bias[row]:
        return None, np.concatenate([[-1, False], shares])
    column = _culprit(sampler, form, found, row)
    return None, np.concatenate([[column, dense(found.base.jacobian[[row]])[0, column] == 0], shares])


def _with_silent_change(sampler: Sampler, form: StandardForm, found: Measurement) -> Measurement | None:
    """Differences of a rounded output have no slope anywhere, yet a long step changes it.

    None if the model fails at such a step either way.
    """
    base = found.base
    direction = inward_direction(form, base.x) * (silent := column_peaks(base.jacobian) == 0)
    if not silent.any():
        return found
    step = LONG_PROBE * direction
    far = sampler.analyse(base.x + step) or sampler.analyse(base.x - step)
    if not far or (far.x == base.x).all():
        return None
    if not (change := np.abs(surprise(base, far))).any():
        return found
    if not (far := sampler.differentiate(far)):
        return None
    if not (change := change * (abs(far.jacobian) @ silent == 0)).any():
        return found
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
