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
    DISTINCT_JUMP,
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


class KnownKinks:
    """Those near `x`. The responses `rows` have some, and `jumps` has the smallest of each."""

    def __init__(self, snapshot: Snapshot, x: Array) -> None:
        near = [kink for kink in snapshot.history.kinks if np.abs(kink.x - x).max() < KINK_REACH]
        self.rows = np.unique([row for kink in near for row in kink.rows]).astype(int)
        self.jumps, self._spaces = np.zeros(self.rows.size), []
        for k, row in enumerate(self.rows):
            self.jumps[k] = min((jump for kink in near for jump in kink.jumps[kink.rows == row]), key=abs)
            directions = np.vstack([kink.directions[kink.rows == row] for kink in near])
            _, strength, axes = np.linalg.svd(directions, full_matrices=False)
            self._spaces.append(axes[strength > DISTINCT_JUMP])

    def explain(self, changes: Array) -> Array:
        """Whether a change in each row's slope is mostly a sum of its jumps.

        A response may have a kink and be stiff too, as a KS sum of stresses that hold an `abs`.
        """
        along = np.array([np.linalg.norm(space @ change) for space, change in zip(self._spaces, changes)])
        return (along > np.abs(self.jumps) / 2) & (2 * along**2 > (changes**2).sum(axis=1))


def bundle_at(snapshot: Snapshot, base: Sample, multipliers: Array) -> Bundle:
    form, kinks = snapshot.form, KnownKinks(snapshot, base.x)
    if not (rows := kinks.rows).size:
        return Bundle(snapshot.neighbours(base.x))
    own, signs = dense(base.jacobian[rows]), np.sign(kinks.jumps)
    # Only a kink that bends toward the side on which a response is dear can hold a design.
    is_dear = signs == np.where(rows >= form.equalities.start, np.sign(multipliers[rows]), 1.0)
    distance = np.where(rows < form.size, 0.0, -base.responses[rows])
    is_dear &= distance <= SHORT_STEP * np.linalg.norm(own, axis=1)
    smooth, cuts = [], []
    for other in snapshot.history.nearest(base.x, MOST_CUTS):
        step, theirs = other.x - base.x, dense(other.jacobian[rows])
        length, sizes = float(np.linalg.norm(step)), np.linalg.norm(theirs - own, axis=1)
        is_across = sizes > np.abs(kinks.jumps) / 2
        if not (kinks.explain(theirs - own) & (multipliers[rows] != 0)).any():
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
