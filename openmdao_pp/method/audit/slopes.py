"""Holding the model's slopes against its values, once for the whole front."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    FEASIBILITY,
    HARMLESS,
    MISMATCH,
    MOST_ERROR,
    NEAR_DESIGN,
)
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.slope_check import SlopeCheck, check_slopes, culprit
from openmdao_pp.method.sqp.snapshot import Snapshot


@dataclass(frozen=True)
class WrongSlopes:
    share: float = 0.0  # the largest error in a slope, as a share of its size
    accuracy: float = 0.0  # the distance from the front that the errors and any noise hide
    responses: Sequence[str] = ()  # the worst first
    variable: str = ""  # one in which the first is wrong
    is_made: bool = True  # False where the model failed all around the design


def wrong_slopes(search: Search, points: Sequence[Point], suspect: Sample | None) -> WrongSlopes | None:
    """At the `suspect` design, or else at an ordinary one. None if no design has a Jacobian yet."""
    form, span = search.form, search.scale.span
    samples = [suspect] if suspect else [point.witness for point in points] or search.history.samples()
    if not samples:
        return None
    base = _most_ordinary(form, samples)
    weights = np.pad(unit(np.ones(form.size)) / span, (0, base.responses.size - form.size))
    weights = next((point.multipliers for point in points if point.witness is base), weights)
    # An error that could not move a response by a share of its size is harmless.
    least = HARMLESS * np.concatenate([span, form.tolerance / FEASIBILITY])

    def probe(sampler: Sampler, _: Snapshot) -> tuple[None, Array]:
        if not (check := check_slopes(sampler, form, base)):
            return None, np.zeros(0)
        shares, column = check.share * (check.error > least), -1
        if (
            check.base
            and shares.any()
            and max(shares.max() / MISMATCH, check.accuracy(weights) / MOST_ERROR) > 1
        ):
            column = culprit(sampler, form, check.base, int(shares.argmax()), check.step)
        return None, np.concatenate([[column], check.error, check.share, check.noise])

    figures = search.probe(Key(Purpose.SLOPES, suspect.evaluation.key.hex() if suspect else ""), probe)[1]
    if not figures.size:
        return WrongSlopes(is_made=False)
    error, share, noise = figures[1:].reshape(3, -1)
    share, labels = share * (error > least), form.declared.response_labels
    worst = [row for row in np.argsort(-share) if share[row] > MISMATCH or share[row] == share.max() > 0]
    return WrongSlopes(
        float(share.max()),
        SlopeCheck(error, share, noise).accuracy(weights),
        list(dict.fromkeys(labels[form.source[row]] for row in worst)),
        str(np.array(form.declared.design_labels)[form.free][int(figures[0])]) if figures[0] >= 0 else "",
    )


def _most_ordinary(form: StandardForm, samples: Sequence[Sample]) -> Sample:
    """On a bound a slope may be singular, and at an anchor some vanish and hide their errors."""
    middle = np.mean([sample.x for sample in samples], axis=0)

    def oddness(sample: Sample) -> tuple[int, float]:
        bounded = np.minimum(sample.x - form.lower, form.upper - sample.x) < NEAR_DESIGN / 5
        return int(bounded.sum()), float(np.linalg.norm(sample.x - middle))

    return min(samples, key=oddness)
