"""Kinks, as of `max`, `abs` and linear tables: the cutting planes that model them.

Where the Jacobians of nearby designs disagree across a kink, a response is modelled by the highest of its
tangent planes, as in a bundle method. The other Jacobians give the curvature.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import dense
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    KINK_REACH,
    LOCALITY,
    MOST_CUTS,
    SHORT_STEP,
)
from openmdao_pp.method.sqp.snapshot import Snapshot


@dataclass(frozen=True)
class Bundle:
    """Over a move d, response `rows[k]` leaves its own tangent by at least `slopes[k]`·d - `errors[k]`.

    It does so upward or, where its sign is negative, downward.
    """

    smooth: Sequence[Sample]  # the neighbours that lie across no kink
    rows: Array = field(default_factory=lambda: np.zeros(0, int))
    signs: Array = field(default_factory=lambda: np.zeros(0))
    slopes: Array = field(default_factory=lambda: np.zeros((0, 0)))
    errors: Array = field(default_factory=lambda: np.zeros(0))


def known_jumps(snapshot: Snapshot, x: Array) -> Array:
    """For each response, the smallest jump in its slope that was seen near `x`, or zero."""
    least = np.zeros(snapshot.form.source.size)
    for kink in snapshot.history.kinks:
        if np.abs(kink.x - x).max() < KINK_REACH:
            old = least[kink.rows]
            least[kink.rows] = np.where((old == 0) | (np.abs(kink.jumps) < np.abs(old)), kink.jumps, old)
    return least


def bundle_at(snapshot: Snapshot, base: Sample, multipliers: Array) -> Bundle:
    form, jumps = snapshot.form, known_jumps(snapshot, base.x)
    if not (rows := np.flatnonzero(jumps)).size:
        return Bundle(snapshot.neighbours(base.x))
    own, signs = dense(base.jacobian[rows]), np.sign(jumps[rows])
    # Only a kink that bends toward the side on which a response is dear can hold a design.
    is_dear = signs == np.where(rows >= form.equalities.start, np.sign(multipliers[rows]), 1.0)
    slack = np.where(rows < form.size, 0.0, -base.responses[rows])
    is_dear &= slack <= SHORT_STEP * np.linalg.norm(own, axis=1)
    smooth, cuts = [], []
    for other in snapshot.history.nearest(base.x, MOST_CUTS):
        step, theirs = other.x - base.x, dense(other.jacobian[rows])
        length, sizes = float(np.linalg.norm(step)), np.linalg.norm(theirs - own, axis=1)
        is_across = sizes > np.abs(jumps[rows]) / 2
        if not (is_across & (multipliers[rows] != 0)).any():
            smooth.append(other)
        # Kiwiel's locality measure: a plane from afar is lowered, as a response need not be convex.
        errors = signs * (base.responses[rows] - other.responses[rows] + theirs @ step)
        is_under = errors > LOCALITY * sizes * length**2
        errors = np.maximum(np.abs(errors), LOCALITY * sizes * length**2)
        cuts += [
            (rows[k], signs[k], signs[k] * (theirs - own)[k], errors[k])
            for k in np.flatnonzero(is_dear & (is_across | is_under))
        ]
    near = snapshot.neighbours(base.x, MOST_CUTS)
    smooth = [other for other in near if other in smooth][: snapshot.usual_count]
    return Bundle(smooth, *map(np.array, zip(*cuts[:MOST_CUTS])))
