"""The sparse method: exchanges from a guess at the active set, or else an interior-point method."""

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.problem.tuning_large import INTERIOR_STEPS, ROW_TOLERANCE, SOFTNESS, SWAPS
from openmdao_pp.method.sqp.qp.hessian import SparseHessian
from openmdao_pp.method.sqp.qp.kkt import Kkt, System
from openmdao_pp.method.sqp.qp.rows import UnitRows

Solution = tuple[Array, Array]  # z, and the multiplier of each row


def minimise_sparse(
    hessian: SparseHessian,
    rows: UnitRows,
    own: Array,
    gradient: Array,
    slack: Array,
    give: Array,
    likely: Array,
) -> Solution | None:
    """As `dense.minimise_dense`. `likely` guesses the active rows."""
    # The caller's unknowns are given the mean curvature, and its rows a length of one.
    stretch = np.where(np.arange(gradient.size) < hessian.size, 1.0, np.sqrt(hessian.mean))
    lengths = np.append(np.linalg.norm(own * stretch, axis=1), np.ones(slack.size - len(own)))
    lengths[lengths == 0] = 1.0
    system = System(hessian, rows, own * stretch / lengths[: len(own), None])
    system.give = give * hessian.mean / lengths**2
    found = minimise(system, gradient * stretch / hessian.mean, slack / lengths, likely)
    return found and (found[0] * stretch, found[1] * hessian.mean / lengths)


def minimise(system: System, gradient: Array, slack: Array, likely: Array) -> Solution | None:
    """Minimise gradient·z + zᵀ·H·z/2 within the rows; None if they contradict each other."""
    usable = system.movable
    found, touched = _exchange(system, gradient, slack, likely, SWAPS)
    # Dense rows are costly and most are far from active, so they are let in as they are broken.
    shown = usable & (touched | ~system.wide)
    while found is None:
        if (inside := _interior(system, gradient, slack, shown)) is None:
            return None
        broken = usable & ~shown & (system.along(inside[0]) > slack)
        if not broken.any():
            return _exchange(system, gradient, slack, inside[1] > 0, 2)[0] or inside
        shown |= broken
    return found


def _exchange(
    system: System, gradient: Array, slack: Array, likely: Array, swaps: int
) -> tuple[Solution | None, Array]:
    """The primal-dual active-set method, which may cycle. Also returns every row that it tried."""
    usable = system.movable
    equal, tried = system.equal & usable, set[bytes]()
    touched = held = equal | (likely & usable)
    while len(tried) < swaps and held.tobytes() not in tried:
        tried.add(held.tobytes())
        try:
            z, duals = Kkt(system, held, system.give).solve(-gradient, slack)
        except RuntimeError:
            break
        excess = np.where(usable, system.along(z) - system.give * duals - slack, 0.0)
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


def _interior(system: System, gradient: Array, slack: Array, shown: Array) -> Solution | None:
    """Mehrotra's predictor and corrector. The multipliers of rows that end slack are set to zero."""
    signed = shown & ~system.equal
    scale = max(
        float(np.abs(gradient).max()), float(np.abs(slack[shown & (slack < 0)]).max(initial=0.0)), 1e-6
    )
    # Rows that face each other, as a cap and the bound that it lies on, need an interior between them.
    margin = ROW_TOLERANCE + min(10 * SOFTNESS * scale, 1e-5)
    slack = np.where(shown, slack + margin * signed, 0.0)
    z, gaps = np.zeros(gradient.size), np.clip(slack[signed], 0.1, None)
    duals, give, best = np.zeros(slack.size), np.zeros(slack.size), None
    duals[signed] = 0.1 * scale / gaps
    for _ in range(INTERIOR_STEPS):
        bend, signed_duals = system.curvature(z), duals[signed]
        force, lack = (
            -gradient - bend - system.force(duals),
            (slack - system.along(z) + system.give * duals) * shown,
        )
        lack[signed] -= gaps
        gap, size = float(gaps @ signed_duals), float(z @ bend)
        if np.abs(lack).max() <= 10 * margin * (1 + np.abs(z[: system.size]).max()):
            if abs(force @ z) + gap <= 1e-3 * size + 1e-10 * scale:
                best = z, _without_slack_rows(duals, signed, gaps - 2 * margin, z)
            if abs(force @ z) + gap <= 1e-8 * size + 1e-14 * scale:
                break
        if not np.abs(duals).max() < 1e12 * scale:  # they grow without end where there is no solution
            break
        give[signed] = gaps / signed_duals
        try:
            kkt = Kkt(system, shown, give + system.give)
        except RuntimeError:
            break
        wanted = np.zeros(gaps.size)  # the products of the gaps and their duals
        for is_predictor in (True, False):
            target = lack.copy()
            target[signed] += gaps - wanted / signed_duals
            move, change = kkt.solve(force, target)
            opening = wanted / signed_duals - gaps - give[signed] * change[signed]
            fastest = max(
                np.max(-opening / gaps, initial=0.0), np.max(-change[signed] / signed_duals, initial=0.0)
            )
            share = 1 / max(fastest / 0.995, 1.0)
            if is_predictor and gaps.size:
                left = (gaps + share * opening) @ (signed_duals + share * change[signed])
                wanted = (left / gap) ** 3 * gap / gaps.size - share * opening * change[signed]
        if share < 1e-8:
            break
        z, duals, gaps = z + share * move, duals + share * change, gaps + share * opening
    return best


def _without_slack_rows(duals: Array, signed: Array, gaps: Array, z: Array) -> Array:
    """A row is inactive if its gap is a larger share of the move than its multiplier is of the usual one."""
    signed_duals, length = duals[signed], max(float(np.abs(z).max()), TINY)
    duals = duals.copy()
    duals[signed] = np.where(gaps < np.minimum(signed_duals, 1e-3 * length), signed_duals, 0.0)
    return duals
