"""Telling a kink from a stiff but smooth response."""

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.matrices import dense, row_lengths
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    CERTAIN,
    ROUNDING,
    SHARP,
)
from openmdao_pp.method.sqp.bundle import KnownKinks
from openmdao_pp.method.sqp.error_check import measure
from openmdao_pp.method.sqp.history import Kink
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot


def look_for_kink(sampler: Sampler, snapshot: Snapshot, one: Sample, other: Sample) -> bool:
    """Whether a kink lies between two designs with Jacobians. A new one takes an analysis, and is noted.

    A smooth response follows the cubic through the two values and slopes, however stiff it is.
    """
    step, rise = other.x - one.x, other.responses - one.responses
    jumps = row_lengths(changes := other.jacobian - one.jacobian)
    sizes = np.max([row_lengths(one.jacobian), row_lengths(other.jacobian), snapshot.sizes], axis=0)
    known, is_known = KnownKinks(snapshot, one.x), np.zeros(jumps.size, bool)
    is_known[known.rows] = known.explain(dense(changes[known.rows]))
    # How far each end lies above the tangent at the other. For a parabola the two are equal.
    ahead, behind = rise - one.jacobian @ step, other.jacobian @ step - rise
    turn = ahead + behind
    lopsidedness = np.abs(ahead - behind) / np.maximum(np.abs(turn), TINY)
    is_suspect = (
        (jumps > SHARP * np.linalg.norm(step) * sizes)
        & ~is_known
        & (lopsidedness > 0.1)
        & (lopsidedness < 1.5)
    )
    is_suspect &= np.abs(turn) > 100 * ROUNDING * np.abs(one.responses)
    if is_suspect.any() and not snapshot.form.errors.is_measured:  # which can fake a kink
        measure(sampler, snapshot, one)
    is_suspect &= np.abs(turn) > CERTAIN * snapshot.form.errors.of_change(float(np.linalg.norm(step)))
    if not (rows := np.flatnonzero(is_suspect)).size:
        return bool(is_known.any())

    def sags(t: Array | float) -> tuple[Array, Array]:
        """Under the chord, as a share of the turn: of the cubic, and of the two tangents."""
        first, last = ahead[rows] / turn[rows], behind[rows] / turn[rows]
        return t * (1 - t) * ((1 - t) * first + t * last), np.minimum(t * first, (1 - t) * last)

    places = np.linspace(0.1, 0.9, 9)
    place = float(places[np.abs(np.subtract(*sags(places[:, None]))).sum(axis=1).argmax()])
    if not (between := sampler.analyse(one.x + place * step)):
        return bool(is_known.any())
    cubic, tangents = sags(place)
    sag = (one.responses + place * rise - between.responses)[rows] / turn[rows]
    rows = rows[np.abs(sag - tangents) < np.abs(sag - cubic)]
    if rows.size:
        sampler.note(Kink(between.x, rows, (np.sign(turn) * jumps)[rows], unit(dense(changes[rows]))))
    return bool(rows.size or is_known.any())
