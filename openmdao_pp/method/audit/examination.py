"""Measuring what a design could still gain, by analysing the model around it.

It owes nothing to the curvature fit that takes the steps. Each probe follows the slope that the earlier
ones leave unexplained, so the probes span a Krylov space, on which the curvature is then known.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.audit.stationarity import Limits, Question, Stationarity
from openmdao_pp.method.audit.true_slope import slope_error
from openmdao_pp.method.matrices import stacked
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    BLIND_PROBES,
    KINK,
    LEAST_CURVATURE,
    LONG_PROBE,
    LONG_STEP,
    MINOR,
    MOST_PROBES,
    NEAR_DESIGN,
    NEIGHBOURS,
    NUDGE,
    OFF_EDGE,
    SAME_DESIGN,
    WIDEST_USEFUL_BOUNDS,
)
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot


@dataclass(frozen=True)
class Examination:
    gain: float  # as a share of the range
    multipliers: Array
    better: Sample | None  # a design that bears out a gain of more than was wanted; it may be infeasible
    is_blocked: bool  # the model failed where the gain lies
    promise: float  # the gain that the probes predicted, whether or not it was borne out


class Examiner:
    """Examines one design, which has a Jacobian. A gain under `wanted` is not looked into."""

    def __init__(
        self, sampler: Sampler, snapshot: Snapshot, base: Sample, question: Question, wanted: float
    ) -> None:
        self._sampler, self._snapshot, self._base, self._wanted = sampler, snapshot, base, wanted
        self._limits = Limits(snapshot, base, question)
        near = snapshot.history.nearest(base.x, NEIGHBOURS)
        self._near = [item for item in near if np.abs(item.x - base.x).max() < LONG_STEP]
        moves = [item.x - base.x for item in self._near]
        _, self._extents, self._axes = np.linalg.svd(np.vstack([0 * base.x, *moves]), full_matrices=False)
        self._sides = [item for item in near if 0 < np.abs(item.x - base.x).max() <= NEAR_DESIGN]
        self._smooth: list[Sample] = []  # the probes that met no kink
        self._error = 0 * base.x  # what the values add to the Lagrangian's slope
        self._find_multipliers(None)
        self._errors = snapshot.form.errors.priced(self.stationarity.multipliers)

    def take_slope_from_values(self) -> bool:
        """Whether that could be done. The Jacobians still give the curvature, in which a bias cancels."""
        error = slope_error(self._sampler, self._snapshot.form, self._base, self._limits, self.stationarity)
        self._error = self._error if error is None else error
        return error is not None

    @property
    def _residual(self) -> Array:
        return self.stationarity.residual + self._error

    def run(self, blind: Sequence[Array] = (), rng: np.random.Generator | None = None) -> Examination:
        """Probe along the slope for as long as that shows more to gain, and then along `blind` directions.

        With `rng`, the last of those is one in which the search has hardly moved.
        """
        failures, wanted, gain = self._sampler.failures, self._wanted, 0.0
        scatter = float(self._errors.scatter)  # which hides the curvature over a short way
        for _ in range(MOST_PROBES):
            slope, count = float(np.linalg.norm(self._residual)), len(self._smooth)
            # If nothing is gained this far along the slope, too little is gained anywhere on the way.
            length = float(np.clip(4 * wanted / max(slope, TINY), 1e-6 + 10 * scatter, LONG_PROBE))
            if slope <= wanted + scatter * (not self._error.any()) or not self._probe(
                -self._unexplained(), length
            ):
                break
            before, gain = gain, self._model()[0]
            if gain > wanted or (len(self._smooth) > count and gain - before < wanted / 30):
                break
        for direction in [*self._downhill(), *blind, *([self._unexplored(rng)] if rng else [])]:
            for _ in range(BLIND_PROBES):
                if self._model()[0] > wanted or not self._probe(direction, NUDGE, is_blind=True):
                    break
                direction = self._toward_least_curvature()
        return self._concluded(failures)

    def try_leaving_idle_bounds(self) -> None:
        """Analyse one design far from the bounds that hold nothing, where a plateau, as of -x⁴, may end."""
        form, x = self._snapshot.form, self._base.x
        away = 1.0 * (x < form.lower + NUDGE) - (x > form.upper - NUDGE)
        away *= np.abs(self.stationarity.multipliers @ self._base.jacobian) < self._wanted
        if away.any():
            widths = np.where(form.upper - form.lower < WIDEST_USEFUL_BOUNDS, form.upper - form.lower, 1.0)
            self._sampler.analyse(x + OFF_EDGE * widths * unit(away))

    def _downhill(self) -> list[Array]:
        """The way to a nearby design that is better, though the slopes here say otherwise."""
        for sample in sorted(self._near, key=self._fall, reverse=True)[:BLIND_PROBES]:
            move = sample.x - self._base.x
            is_level = np.linalg.norm(
                self._limits.along(self.stationarity.held, move)
            ) > 0.9 * np.linalg.norm(move)
            if is_level and self._fall(sample) > max(-2 * self._residual @ move, 0.0) + self._wanted / 10:
                return [move]
        return []

    def _toward_least_curvature(self) -> Array:
        """Lanczos's next direction, or none once the least curvature is clearly positive."""
        if not self._smooth:
            return 0 * self._base.x
        directions, products = self._secants()
        bends, axes = np.linalg.eigh(directions @ products.T + products @ directions.T)
        rest = self._limits.along(stacked([self._firm, directions]), -axes[:, 0] @ products)
        # A random direction may hold only a few thousandths of the one that leads down a saddle.
        return rest * (np.linalg.norm(rest) > max(bends[0] / 1000, LEAST_CURVATURE))

    def _unexplored(self, rng: np.random.Generator) -> Array:
        """A random direction that leans toward those in which the nearby designs differ least."""
        form, x, held = self._snapshot.form, self._base.x, self._firm
        direction = rng.uniform(0.5, 1.0, x.size) * rng.choice([-1, 1], x.size)
        direction = np.where(
            x - form.lower < NEAR_DESIGN, 1, np.where(form.upper - x < NEAR_DESIGN, -1, direction)
        )
        for least in (SAME_DESIGN, NEAR_DESIGN / 5, NUDGE):
            explored = self._axes[self._extents > least]
            if (found := self._limits.along(stacked([held, explored]), direction)).any():
                return found
        # Together the rows may span a direction that each of them barely touches.
        rest = direction - explored @ direction @ explored
        found = self._limits.along(held, rest)
        return found * (np.linalg.norm(found) > max(0.9 * np.linalg.norm(rest), SAME_DESIGN))

    def _find_multipliers(self, multipliers: Array | None) -> None:
        """A smooth neighbour's slope helps to balance ours, but must not bar the way to a saddle."""
        self.stationarity = stationarity = self._limits.stationarity(multipliers, self._sides)
        jumps = [stationarity.multipliers @ (side.jacobian - self._base.jacobian) for side in self._sides]
        kinks = [side for side, jump in zip(self._sides, jumps) if np.linalg.norm(jump) > KINK]
        is_same = len(kinks) == len(self._sides)
        self._firm = (
            stationarity if is_same else self._limits.stationarity(stationarity.multipliers, kinks)
        ).held

    def _probe(self, direction: Array, length: float, is_blind: bool = False) -> Sample | None:
        base, whole = self._base, np.linalg.norm(direction)
        steps = np.reshape([probe.x - base.x for probe in self._smooth], (-1, base.x.size))
        direction = direction - direction @ np.linalg.pinv(steps) @ steps
        held, signs = (self._firm, (1, -1)) if is_blind else (self.stationarity.held, (1,))
        options = [self._limits.along(held, sign * direction) for sign in signs]
        options.sort(key=lambda option: -round(float(np.linalg.norm(option) / (whole or 1)), 3))
        ways = [unit(option) for option in options if np.linalg.norm(option) > MINOR * whole]
        # A tiny part is dropped, or a probe might beat its base by rounding alone.
        ways = [way * (np.abs(way) >= MINOR**2) for way in ways]
        # Where the model fails, the other way or a shorter step may still show the curvature.
        for share, way in product((1.0, 0.25), ways):
            if probe := self._sampler.differentiate(self._sampler.analyse(base.x + share * length * way)):
                break
        else:
            return None
        if (probe.x == base.x).all():
            return None
        move, multipliers = probe.x - base.x, self.stationarity.multipliers
        here, there = ((multipliers @ item.jacobian + self._error) @ move for item in (base, probe))
        # A parabola rises by the mean of its slopes at the two ends.
        unsure = self._errors.of_change(share * length)
        if (
            there > here + self._wanted
            and abs(self._fall(probe) + (here + there) / 2) > (there - here) / 4 + unsure
        ):
            self._sides.append(probe)
            self._find_multipliers(multipliers)
        else:
            self._smooth.append(probe)
        return probe

    def _fall(self, sample: Sample) -> float:
        """In the Lagrangian, which counts a small violation at what it will cost to remove."""
        return float(self.stationarity.multipliers @ (self._base.responses - sample.responses))

    def _secants(self) -> tuple[Array, Array]:
        """Orthonormal directions that span the smooth probes, and the Hessian's product with each."""
        base, stationarity = self._base, self.stationarity
        steps = np.array([probe.x - base.x for probe in self._smooth])
        changes = np.array(
            [stationarity.multipliers @ (probe.jacobian - base.jacobian) for probe in self._smooth]
        )
        mix, strength, directions = np.linalg.svd(steps, full_matrices=False)
        kept = strength > MINOR * strength[0]
        return directions[kept], (mix[:, kept] / strength[kept]).T @ changes

    def _model(self) -> tuple[float, Array]:
        """The gain that the probes predict within their span, and the move to it."""
        if not self._smooth:
            return 0.0, 0 * self._base.x
        directions, products = self._secants()
        hessian = directions @ products.T
        bends, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        axes = axes.T @ directions
        slopes = axes @ self._residual
        steps = -slopes / np.maximum(bends, np.abs(slopes) / LONG_STEP + TINY)
        # Down a saddle either way serves, so it is the way that the limits leave open.
        inward = np.sign(axes @ sum(probe.x - self._base.x for probe in self._smooth))
        steps = np.where(bends < -2 * np.abs(slopes) / LONG_STEP, LONG_STEP * inward, steps)
        steps *= self._limits.share_allowed(steps @ axes)
        return float(-steps @ (slopes + bends * steps / 2)), steps @ axes

    def _unexplained(self) -> Array:
        """The slope that is left at the minimum of the probes' model."""
        if not self._smooth:
            return self._residual
        directions, products = self._secants()
        return self._residual + directions @ self._model()[1] @ products

    def _concluded(self, failures: int) -> Examination:
        """A predicted gain counts only as far as an analysis bears it out, but stands if none can be made."""
        base, wanted, (gain, move) = self._base, self._wanted, self._model()
        better, promise = None, gain
        if gain > wanted:
            for share in (share for share in (1.0, 1 / 3, 1 / 9) if share * promise > wanted / 2):
                trial = self._sampler.analyse(base.x + share * move)
                gain = wanted if trial else promise
                if (
                    trial
                    and self._limits.is_within_reach(trial)
                    and (fall := self._fall(trial) - self._limits.repayment(self.stationarity, trial))
                    > wanted
                ):
                    better, gain = trial, fall
                    break
        # A design that bears a gain out is followed up, whatever failed beside it.
        is_blocked = better is None and self._sampler.failures > failures
        if better is None and gain + self.stationarity.slack > 2 * wanted:
            better = base
        if is_blocked and not self._smooth:
            gain = float(np.linalg.norm(self.stationarity.residual)) * LONG_PROBE
        return Examination(
            gain + self.stationarity.slack, self.stationarity.multipliers, better, is_blocked, promise
        )


def first_order_gain(stationarity: Stationarity) -> float:
    """What a short step could gain, by which designs can be ranked at no cost."""
    return stationarity.slack + LONG_PROBE * float(np.linalg.norm(stationarity.residual))
