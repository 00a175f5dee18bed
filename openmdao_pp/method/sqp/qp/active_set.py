"""The sparse method: exchanges from a guess at the active set, or else an interior-point method."""

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.problem.tuning_large import INTERIOR_STEPS, ROW_TOLERANCE, SOFTNESS, SWAPS
from openmdao_pp.method.sqp.qp.kkt import Kkt, System
from openmdao_pp.method.sqp.qp.metric import SparseMetric
from openmdao_pp.method.sqp.qp.rows import UnitRows

Solution = tuple[Array, Array]  # z, and the multiplier of each row


def minimise_sparse(
    metric: SparseMetric, rows: UnitRows, own: Array, gradient: Array, room: Array, give: Array, likely: Array
) -> Solution | None:
    """As `dense.minimise_dense`. `likely` guesses the active rows."""
    # The caller's unknowns are given the mean curvature, and its rows a length of one.
    stretch = np.where(np.arange(gradient.size) < metric.size, 1.0, np.sqrt(metric.mean))
    lengths = np.append(np.linalg.norm(own * stretch, axis=1), np.ones(room.size - len(own)))
    lengths[lengths == 0] = 1.0
    system = System(metric, rows, own * stretch / lengths[: len(own), None])
    system.give = give * metric.mean / lengths**2
    found = minimise(system, gradient * stretch / metric.mean, room / lengths, likely)
    return found and (found[0] * stretch, found[1] * metric.mean / lengths)


def minimise(system: System, gradient: Array, room: Array, likely: Array) -> Solution | None:
    """Minimise gradient·z + zᵀ·H·z/2 within the rows; None if they contradict each other."""
    usable = system.movable
    found, touched = _exchange(system, gradient, room, likely, SWAPS)
    # Dense rows are costly and most are far from active, so they are let in as they are broken.
    shown = usable & (touched | ~system.wide)
    while found is None:
        if (inside := _interior(system, gradient, room, shown)) is None:
            return None
        broken = usable & ~shown & (system.along(inside[0]) > room)
        if not broken.any():
            return _exchange(system, gradient, room, inside[1] > 0, 2)[0] or inside
        shown |= broken
    return found


def _exchange(
    system: System, gradient: Array, room: Array, likely: Array, swaps: int
) -> tuple[Solution | None, Array]:
    """The primal-dual active-set method, which may cycle. Also returns every row that it tried."""
    usable = system.movable
    equal, tried = system.equal & usable, set[bytes]()
    touched = held = equal | (likely & usable)
    while len(tried) < swaps and held.tobytes() not in tried:
        tried.add(held.tobytes())
        try:
            z, duals = Kkt(system, held, system.give).solve(-gradient, room)
        except RuntimeError:
            break
        excess = np.where(usable, system.along(z) - system.give * duals - room, 0.0)
        tolerance = ROW_TOLERANCE * (1 + np.abs(z[: system.size]).max())
        broken = np.where(equal, np.abs(excess), excess) > tolerance
        idle = held & ~equal & ((duals < 0) | (excess < -tolerance))
        if not (broken.any() or idle.any()):
            return ((z, duals) if np.isfinite(z).all() else None), touched
        fresh = np.flatnonzero(broken & ~held)
        held = held & ~idle
        spare = fresh.size if system.give.any() else max(z.size - held.sum(), 1)
        # More rows than there are unknowns left would only contradict each other.
        held[fresh[np.argsort(-excess[fresh], kind="stable")[:spare]]] = True
        touched = touched | held
    return None, touched


def _interior(system: System, gradient: Array, room: Array, shown: Array) -> Solution | None:
    """Mehrotra's predictor and corrector. The multipliers of rows that end slack are set to zero."""
    signed = shown & ~system.equal
    pull = max(float(np.abs(gradient).max()), float(np.abs(room[shown & (room < 0)]).max(initial=0.0)), 1e-6)
    # Rows that face each other, as a cap and the bound that it lies on, need an interior between them.
    margin = ROW_TOLERANCE + min(10 * SOFTNESS * pull, 1e-5)
    room = np.where(shown, room + margin * signed, 0.0)
    z, slack = np.zeros(gradient.size), np.clip(room[signed], 0.1, None)
    duals, give, best = np.zeros(room.size), np.zeros(room.size), None
    duals[signed] = 0.1 * pull / slack
    for _ in range(INTERIOR_STEPS):
        bend, pressure = system.curvature(z), duals[signed]
        force, lack = (
            -gradient - bend - system.force(duals),
            (room - system.along(z) + system.give * duals) * shown,
        )
        lack[signed] -= slack
        gap, size = float(slack @ pressure), float(z @ bend)
        if np.abs(lack).max() <= 10 * margin * (1 + np.abs(z[: system.size]).max()):
            if abs(force @ z) + gap <= 1e-3 * size + 1e-10 * pull:
                best = z, _without_slack_rows(duals, signed, slack - 2 * margin, z)
            if abs(force @ z) + gap <= 1e-8 * size + 1e-14 * pull:
                break
        if not np.abs(duals).max() < 1e12 * pull:  # they grow without end where there is no solution
            break
        give[signed] = slack / pressure
        try:
            kkt = Kkt(system, shown, give + system.give)
        except RuntimeError:
            break
        wanted = np.zeros(slack.size)  # the products of slack and pressure
        for is_predictor in (True, False):
            target = lack.copy()
            target[signed] += slack - wanted / pressure
            move, change = kkt.solve(force, target)
            opening = wanted / pressure - slack - give[signed] * change[signed]
            fastest = max(
                np.max(-opening / slack, initial=0.0), np.max(-change[signed] / pressure, initial=0.0)
            )
            share = 1 / max(fastest / 0.995, 1.0)
            if is_predictor and slack.size:
                left = (slack + share * opening) @ (pressure + share * change[signed])
                wanted = (left / gap) ** 3 * gap / slack.size - share * opening * change[signed]
        if share < 1e-8:
            break
        z, duals, slack = z + share * move, duals + share * change, slack + share * opening
    return best


def _without_slack_rows(duals: Array, signed: Array, slack: Array, z: Array) -> Array:
    """A row is slack if its room is a larger share of the move than its multiplier is of the usual one."""
    pressure, length = duals[signed], max(float(np.abs(z).max()), TINY)
    duals = duals.copy()
    duals[signed] = np.where(slack < np.minimum(pressure, 1e-3 * length), pressure, 0.0)
    return duals
