"""How nearly the slopes at a design balance each other: the first-order conditions, with no curvature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth, qr, solve_triangular
from scipy.optimize import nnls

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import DISTINCT, LEAST_WEIGHT, NEARBY, SHORT_STEP, TIE

STIFF = 1e3  # the weight that makes a row of a least-squares problem an equation


@dataclass(frozen=True)
class Question:
    """Can `pull` · (scaled f) fall, with each scaled criterion rising by at most its `room`?

    With `jointly`, the question is whether all the criteria can fall together, in the shares of `pull`.
    """

    pull: Array
    room: Array
    jointly: bool = False


def is_pareto(normal: Array) -> Question:
    return Question(unit(np.maximum(normal, SHORT_STEP)), np.zeros(normal.size), jointly=True)


def is_strict(size: int) -> Question:
    """At an edge of the front, one criterion may be free to fall while the others only tie."""
    return Question(unit(np.ones(size)), np.full(size, TIE))


def is_least(criterion: int, size: int) -> Question:
    return Question(np.eye(size)[criterion], np.full(size, np.inf))


@dataclass(frozen=True)
class Balance:
    """To first order a move d gains at most `slack` + |`residual`| · |d|, in shares of the range."""

    multipliers: Array  # of f, g and h
    residual: Array  # the Lagrangian's gradient
    slack: float
    held: Array  # rows, in x, of the limits and kinks that carry a load
    walls: Array  # the same, without the caps on criteria


class Limits:
    """The equalities at a design, and the inequalities, bounds and caps that lie within a hair of it."""

    def __init__(self, form: StandardForm, span: Array, sample: Sample, question: Question) -> None:
        self._form, self._span, self._sample, self._question = form, span, sample, question
        size, x, count = form.size, sample.x, form.equalities.start
        equal = sample.slopes[form.equalities]
        self._lengths = np.maximum(np.linalg.norm(sample.slopes, axis=1), TINY)
        self._axes, triangle, order = qr(unit(equal).T, mode="economic", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > 1e-7).sum())
        self._axes, self._triangle, self._order = self._axes[:, :rank], triangle[:rank, :rank], order[:rank]
        room = np.concatenate([question.room * span, -sample.responses[form.inequalities]])
        room[size:] -= form.tolerance[: count - size]
        self._room = np.maximum(room, 0.0)
        self._near = np.flatnonzero(self._room <= NEARBY * self._lengths[:count])
        self._factors = 1 / np.concatenate([span, self._lengths[size:count]])[self._near]
        to_bound = np.maximum(np.concatenate([form.upper - x, x - form.lower]), 0.0)
        bounds = np.flatnonzero(to_bound <= NEARBY)
        walls = np.zeros((bounds.size, x.size))
        walls[np.arange(bounds.size), bounds % x.size] = np.where(bounds < x.size, 1.0, -1.0)
        self._rows = np.vstack([sample.slopes[self._near] * self._factors[:, None], walls])
        self._distances = np.concatenate([self._room[self._near] * self._factors, to_bound[bounds]])

    def balance(self, multipliers: Array | None = None, others: Sequence[Sample] = ()) -> Balance:
        """The multipliers that leave the least residual.

        At a kink the slopes from its other sides count too. They are taken from `others`, weighed at first
        by the given `multipliers`.
        """
        if multipliers is None or not others:
            found = self._balance(np.zeros((0, self._sample.x.size)), np.zeros(0))
            multipliers = found.multipliers
        for _ in range(3 if others else 0):
            found = self._balance(*self._cuts(multipliers, others))
            multipliers = found.multipliers
        return found

    def _cuts(self, multipliers: Array, others: Sequence[Sample]) -> tuple[Array, Array]:
        """The change in the Lagrangian's slope at each of `others`, and its tangent's error here."""
        base = self._sample
        moves = np.array([other.x - base.x for other in others])
        slopes = np.array([multipliers @ other.slopes for other in others])
        rises = np.array([other.responses - base.responses for other in others]) @ multipliers
        changes, errors = slopes - multipliers @ base.slopes, np.abs((slopes * moves).sum(axis=1) - rises)
        # Across a ridge the slopes cancel too, yet either side leads down.
        usable = ((changes * moves).sum(axis=1) > 0) & (errors <= DISTINCT)
        return changes[usable], errors[usable]

    def _balance(self, cuts: Array, errors: Array) -> Balance:
        form, question, slopes = self._form, self._question, self._sample.slopes
        size, count, pull = form.size, len(self._rows), question.pull * (not question.jointly)
        gradient, columns = pull / self._span @ slopes[:size], np.vstack([self._rows, cuts])
        costs = np.concatenate([self._distances, errors])
        # The unknowns are the loads on the rows, the shares of the cuts, and the share of our own slope.
        system = np.zeros((gradient.size + 3, len(columns) + 1))
        system[:-3, :-1], system[-3, :-1] = self._on_equalities(columns).T, costs / SHORT_STEP
        system[-2, count:] = STIFF
        if question.jointly:
            system[-1, :size] = STIFF * question.pull
        goal = np.concatenate([-self._on_equalities(gradient), [0.0, STIFF, STIFF * question.jointly]])
        try:
            loads = nnls(system, goal, maxiter=10 * sum(system.shape))[0][:-1]
        except RuntimeError:
            loads = np.zeros(len(columns))
        gradient = gradient + loads @ columns
        multipliers = np.pad(pull / self._span, (0, len(slopes) - size))
        multipliers[self._near] += loads[: self._near.size] * self._factors
        if self._order.size:
            equal = form.equalities.start + self._order
            multipliers[equal] = (
                -solve_triangular(self._triangle, gradient @ self._axes) / self._lengths[equal]
            )
        norm = float(np.linalg.norm(multipliers[:size] * self._span)) or 1.0
        carried = loads * np.linalg.norm(columns, axis=1) > 1e-6 * norm
        residual = self._on_equalities(gradient) / norm
        held, caps = columns[carried], int((self._near < size).sum())
        walls = columns[caps:][carried[caps:]]
        if question.jointly:  # the criteria may all fall, in the shares of the pull
            count = int(carried[:size].sum())
            rates = held[:count] / question.pull[carried[:size], None]
            held = np.vstack([np.diff(rates, axis=0), held[count:]])
        return Balance(multipliers / norm, residual, float(loads @ costs) / norm, held, walls)

    def _on_equalities(self, vectors: Array) -> Array:
        return vectors - (vectors @ self._axes) @ self._axes.T

    def along(self, held: Array, direction: Array) -> Array:
        """The part of a direction that keeps the `held` rows as they are, and breaks none of the others."""
        most, whole = len(held) + len(self._rows), np.linalg.norm(direction)
        while True:
            direction = self._off(held, direction)
            if (length := np.linalg.norm(direction)) <= 1e-6 * whole:
                return 0 * direction
            broken = unit(self._rows) @ direction > 1e-4 * length
            broken[: (self._near < self._form.size).sum()] = False  # `repayment` answers for the caps
            if not broken.any() or len(held) > most:
                return direction
            held = np.vstack([held, self._rows[broken]])

    def repayment(self, balance: Balance, sample: Sample) -> float:
        """What it would cost, beyond the multipliers, to bring a design back under the caps.

        A criterion at its own minimum has no slope to speak of, so any rise in it is dear.
        """
        question, size = self._question, self._form.size
        rises = np.maximum((sample.f - self._sample.f) / self._span - question.room, 0.0)
        if question.jointly or not rises.any():
            return 0.0
        slopes = self._off(balance.walls, self._sample.slopes[:size] / self._span[:, None])
        lengths = np.linalg.norm(slopes, axis=1)
        prices = np.minimum(question.pull @ lengths / np.maximum(lengths, TINY), 1 / LEAST_WEIGHT)
        return float(np.maximum(prices - 2 * balance.multipliers[:size] * self._span, 0.0) @ rises)

    def _off(self, rows: Array, vectors: Array) -> Array:
        """The part of `vectors` that changes neither `rows` nor the equalities."""
        vectors = self._on_equalities(vectors)
        if not len(rows):
            return vectors
        axes = orth(self._on_equalities(unit(rows)).T, 1e-7)
        return vectors - (vectors @ axes) @ axes.T

    def share_allowed(self, move: Array) -> float:
        """How much of a move the farther inequalities and caps allow, to first order."""
        rises = self._sample.slopes[: self._room.size] @ move
        rises[self._near] = 0.0
        return float(np.min(self._room[rises > 0] / rises[rises > 0], initial=1.0))
