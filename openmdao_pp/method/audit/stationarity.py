"""How nearly a design meets the first-order KKT conditions, which need no curvature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.matrices import Matrix, first_rows, row_lengths, scaled_rows, stacked
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    BENT,
    LEAST_WEIGHT,
    MOST_ERROR,
    NEAR_DESIGN,
    SHORT_STEP,
    TIE,
)
from openmdao_pp.method.sqp.qp.projection import projection
from openmdao_pp.method.sqp.snapshot import Snapshot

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
    return Question(unit(np.ones(size)), np.zeros(size))


def is_least(criterion: int, size: int) -> Question:
    return Question(np.eye(size)[criterion], np.full(size, np.inf))


@dataclass(frozen=True)
class Stationarity:
    """To first order a move d gains at most `slack` + |`residual`| · |d|, in shares of the range."""

    multipliers: Array  # of f, g and h
    residual: Array  # the Lagrangian's gradient
    slack: float
    held: Matrix  # rows, in x, of the limits and kinks that carry a load
    walls: Matrix  # the same, without the caps on criteria
    loaded: Array  # the inequalities, among the responses, that are the first of the walls


class Limits:
    """The equalities at a design, and the inequalities, bounds and caps that lie within a hair of it."""

    def __init__(self, snapshot: Snapshot, sample: Sample, question: Question) -> None:
        form, span = snapshot.form, snapshot.scale.span
        self._form, self._span, self._sample, self._question = form, span, sample, question
        size, x, count = form.size, sample.x, form.equalities.start
        self._lengths = np.maximum(row_lengths(sample.jacobian), TINY)
        redundant = form.size + snapshot.redundant(snapshot.neighbours(x))
        self._equal = scaled_rows(
            sample.jacobian[form.equalities], ~np.isin(np.r_[form.equalities], redundant)
        )
        self._equalities = projection(self._equal)
        room = np.concatenate([question.room * span, -sample.responses[form.inequalities]])
        room[size:] -= form.tolerance[: count - size]
        self._room = np.maximum(room, 0.0)
        self._near = np.flatnonzero(self._room <= NEAR_DESIGN * self._lengths[:count])
        self._factors = 1 / np.concatenate([span, self._lengths[size:count]])[self._near]
        to_bound = np.maximum(np.concatenate([form.upper - x, x - form.lower]), 0.0)
        bounds = np.flatnonzero(to_bound <= NEAR_DESIGN)
        sides = np.where(bounds < x.size, 1.0, -1.0)
        walls = sparse.csr_array((sides, bounds % x.size, np.arange(bounds.size + 1)), (bounds.size, x.size))
        rows = scaled_rows(sample.jacobian[self._near], self._factors)
        self._rows = stacked([rows, walls if sparse.issparse(rows) else walls.toarray()])
        self._distances = np.concatenate([self._room[self._near] * self._factors, to_bound[bounds]])

    def stationarity(self, multipliers: Array | None = None, others: Sequence[Sample] = ()) -> Stationarity:
        """The multipliers that leave the least residual.

        At a kink the slopes from its other sides count too. They are taken from `others`, weighed at first
        by the given `multipliers`.
        """
        if multipliers is None or not others:
            found = self._least_residual(np.zeros((0, self._sample.x.size)), np.zeros(0))
            multipliers = found.multipliers
        for _ in range(3 if others else 0):
            found = self._least_residual(*self._cuts(multipliers, others))
            multipliers = found.multipliers
        return found

    def _cuts(self, multipliers: Array, others: Sequence[Sample]) -> tuple[Array, Array]:
        """The change in the Lagrangian's slope at each of `others`, and its tangent's error here."""
        base = self._sample
        moves = np.array([other.x - base.x for other in others])
        slopes = np.array([multipliers @ other.jacobian for other in others])
        rises = np.array([other.responses - base.responses for other in others]) @ multipliers
        changes, errors = slopes - multipliers @ base.jacobian, np.abs((slopes * moves).sum(axis=1) - rises)
        # Across a ridge the slopes cancel too, yet either side leads down.
        usable = ((changes * moves).sum(axis=1) > 0) & (errors <= MOST_ERROR)
        return changes[usable], errors[usable]

    def _least_residual(self, cuts: Array, errors: Array) -> Stationarity:
        form, question, sample = self._form, self._question, self._sample
        size, count, pull = form.size, self._rows.shape[0], question.pull * (not question.jointly)
        gradient, columns = pull / self._span @ sample.gradients, stacked([self._rows, cuts])
        costs = np.concatenate([self._distances, errors])
        # The unknowns are the loads on the rows, the shares of the cuts, and the share of our own slope.
        terms = np.zeros((costs.size + 1, 3))
        terms[:-1, 0], terms[count:, 1] = costs / SHORT_STEP, STIFF
        if question.jointly:
            terms[:size, 2] = STIFF * question.pull
        goal, likely = STIFF * np.array([0.0, 1.0, question.jointly]), np.append(costs <= TIE, True)
        found = self._equalities.inequality_multipliers(
            stacked([columns, 0 * gradient[None]]), gradient, terms, goal, likely
        )
        loads = np.zeros(costs.size) if found is None else found[:-1]
        gradient = gradient + loads @ columns
        multipliers = np.pad(pull / self._span, (0, sample.responses.size - size))
        multipliers[self._near] += loads[: self._near.size] * self._factors
        multipliers[form.equalities] = self._equalities.multipliers(gradient)
        norm = float(np.linalg.norm(multipliers[:size] * self._span)) or 1.0
        carried = loads * row_lengths(columns) > 1e-6 * norm
        residual = self._equalities.free_part(gradient) / norm
        held, caps = columns[carried], int((self._near < size).sum())
        walls = columns[caps:][carried[caps:]]
        loaded = self._near[caps:][carried[caps : self._near.size]]
        if question.jointly:  # the criteria may all fall, in the shares of the pull
            count = int(carried[:size].sum())
            rates = first_rows(held, count) / question.pull[carried[:size], None]
            held = stacked([np.diff(rates, axis=0), held[count:]])
        return Stationarity(multipliers / norm, residual, float(loads @ costs) / norm, held, walls, loaded)

    def along(self, held: Matrix, direction: Array) -> Array:
        """The part of a direction that keeps the `held` rows as they are, and breaks none of the others."""
        most, whole = held.shape[0] + self._rows.shape[0], np.linalg.norm(direction)
        while True:
            direction = self._equalities.free_part(direction, held)
            if (length := np.linalg.norm(direction)) <= 1e-6 * whole:
                return 0 * direction
            broken = self._rows @ direction > 1e-4 * length * row_lengths(self._rows)
            broken[: (self._near < self._form.size).sum()] = False  # `repayment` answers for the caps
            if not broken.any() or held.shape[0] > most:
                return direction
            held = stacked([held, self._rows[broken]])

    def repayment(self, stationarity: Stationarity, sample: Sample) -> float:
        """What it would cost, beyond the multipliers, to bring a design back under the caps.

        A criterion at its own minimum has no slope to speak of, so any rise in it is dear. It is the rise
        on returning to the curved walls that counts.
        """
        question, size, base, equal = self._question, self._form.size, self._sample, self._form.equalities
        changes = sample.responses - base.responses
        rises = changes[:size] / self._span - question.room
        if question.jointly or np.isinf(question.room).all():
            return 0.0
        space = projection(stacked([self._equal, stationarity.walls]))
        slopes = base.gradients / self._span[:, None]
        shifts = np.append(changes[equal], (changes / self._lengths)[stationarity.loaded])
        returns = np.array([space.multipliers(slope)[: shifts.size] @ shifts for slope in slopes])
        rises = np.maximum(rises + returns, 0.0)
        lengths = np.array([np.linalg.norm(self.along(stationarity.walls, -slope)) for slope in slopes])
        prices = np.minimum(question.pull @ lengths / np.maximum(lengths, TINY), 1 / LEAST_WEIGHT)
        return float(np.maximum(prices - 2 * stationarity.multipliers[:size] * self._span, 0.0) @ rises)

    def is_within_reach(self, sample: Sample) -> bool:
        """Whether a design's violations are of second order, so that the multipliers price them."""
        form = self._form
        violations = (form.excess(sample.responses) - 1) * form.tolerance
        return bool(
            (
                violations <= BENT * np.linalg.norm(sample.x - self._sample.x) * self._lengths[form.size :]
            ).all()
        )

    def share_allowed(self, move: Array) -> float:
        """How much of a move the farther inequalities and caps allow, to first order."""
        rises = (self._sample.jacobian @ move)[: self._room.size]
        rises[self._near] = 0.0
        return float(np.min(self._room[rises > 0] / rises[rises > 0], initial=1.0))
