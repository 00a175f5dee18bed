"""A point's multipliers in the user's terms, and the bounds that hold it.

By the envelope theorem, whatever changes the problem moves the front by
Σ normal[i]·d(objective i) = ∂L, where L = weights · responses − Σ weight · bound is the Lagrangian.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import row_lengths, scaled_rows, stacked, unit_rows
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import HELD, RATE_ERROR
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.certificate import Point, balanced
from openmdao_pp.method.sqp.qp.projection import gram_solver

ACTIVE = 100  # tolerances: a constraint this near its bound is active
ON_BOUND = 1e-6  # of a variable's scale
LEAST_PULL = 1e-3  # of the range, for a unit step in x
NO_WEIGHT = 1e-9
DEPENDENT = 1e-6  # the singular value under which unit gradients count as dependent


@dataclass(frozen=True)
class Limit:
    """An active bound."""

    place: int  # among the flat responses, or the flat design
    side: str
    rate: float | None  # ∂L/∂bound, or None where easing and tightening the bound give different rates
    is_steady: bool = False  # see records.Price


@dataclass(frozen=True)
class Lagrangian:
    weights: Array  # of each declared response. Those of the objectives are the front's normal.
    play: Array  # a change in `weights` that would do as well, where active bounds repeat one another
    responses: list[Limit]
    design: list[Limit]
    alone: Array | None = None  # at an end of a curve: `weights` for its best objective, with the other free


def lagrangians_of(
    points: Sequence[Point], pieces: Sequence[int], known: ParetoSet, is_late: bool
) -> list[Lagrangian]:
    """Those of a finished front, each with multipliers that balance its own Jacobian.

    That takes a quadratic program for each point, so a run that `is_late` keeps those of the search.
    """
    if is_late:
        return [lagrangian_at(point, known.form, known.scale.span) for point in points]

    def at(point: Point, weights: Array | None = None) -> Lagrangian:
        own = balanced(point, known.snapshot(point.choice), weights)
        return lagrangian_at(own, known.form, known.scale.span)

    found = [*map(at, points)]
    for piece in set(pieces) if known.form.size == 2 else ():
        rows = [row for row, own in enumerate(pieces) if own == piece]
        for i, weights in enumerate(np.eye(2)):
            end = rows[int(np.argmin([points[row].f[i] for row in rows]))]
            found[end] = _with_steady_rates(found[end], at(points[end], weights), i)
    return found


def _with_steady_rates(held: Lagrangian, free: Lagrangian, objective: int) -> Lagrangian:
    """At a corner, tightening a limit has the rate of one of these, and easing it that of the other."""
    if not free.weights[objective]:
        return held
    factor = held.weights[objective] / free.weights[objective]

    def marked(limits: list[Limit], others: list[Limit]) -> list[Limit]:
        rates = {(other.place, other.side): other.rate or 0.0 for other in others}
        return [
            replace(
                limit,
                is_steady=bool(agree(limit.rate or 0.0, factor * rates.get((limit.place, limit.side), 0.0))),
            )
            for limit in limits
        ]

    responses, design = marked(held.responses, free.responses), marked(held.design, free.design)
    return replace(held, responses=responses, design=design, alone=factor * free.weights)


def agree(rate: Array | float, other: Array | float) -> Array:
    return np.abs(np.subtract(rate, other)) < RATE_ERROR * np.abs(rate)


def lagrangian_at(point: Point, form: StandardForm, span: Array) -> Lagrangian:
    declared, witness = form.declared, point.witness.evaluation
    assert witness.jacobian is not None
    rows, columns = _active_rows(point, form), _bounded_columns(point, form)
    signs, sources = form.sign[rows], form.source[rows]
    weights = np.zeros(witness.values.size)
    weights[: form.size] = _objective_weights(point, form)
    np.add.at(weights, sources, signs * point.multipliers[rows])
    normal = weights[: form.size]
    normal[np.abs(normal) * span <= NO_WEIGHT] = 0.0
    slopes = weights @ witness.jacobian
    slopes[form.free] = form.declared_slopes(point.multipliers @ point.jacobian, point.witness.x)

    free = np.flatnonzero(declared.lower < declared.upper)
    at_lower = (point.sample.x - form.lower < form.upper - point.sample.x)[columns]
    inward = np.where(at_lower, 1.0, -1.0)
    # A bound that pulls the wrong way only shows how nearly the point is converged.
    rates = inward * np.maximum(inward * slopes[free[columns]], 0.0)
    limiting = sources >= form.size  # the others are the limits of preferences, and part of the normal
    wished = [Limit(int(place), "", None) for place in sources[~limiting]]
    rows, signs, sources = rows[limiting], signs[limiting], sources[limiting]
    play = _play(point, rows, columns)
    shifts = np.zeros_like(weights)
    np.add.at(shifts, sources, signs * play[: rows.size])

    sides = np.select([rows >= form.equalities.start, signs > 0], ["equals", "upper"], "lower")
    limits = [
        Limit(int(place), str(side), None if loose else float(rate) + 0.0)
        for place, side, rate, loose in zip(
            [*sources, *free[columns]],
            [*sides, *np.where(at_lower, "lower", "upper")],
            [*-signs * point.multipliers[rows], *rates],
            play,
        )
    ]
    fixed = np.flatnonzero((declared.lower == declared.upper) & (slopes != 0))
    design = limits[rows.size :] + [Limit(int(j), "equals", float(slopes[j])) for j in fixed]
    return Lagrangian(weights, shifts, wished + limits[: rows.size], design)


def _objective_weights(point: Point, form: StandardForm) -> Array:
    """On its target, a two-sided criterion has a kink, and shares its weight between its two sides."""
    values = point.sample.evaluation.values
    weights = np.maximum(point.multipliers[: form.size], 0.0)
    slopes = np.array([criterion.slope(value) for criterion, value in zip(form.criteria, values)])
    for k, i in enumerate(form.two_sided):
        near, far = point.multipliers[form.size + 2 * k : form.size + 2 * k + 2]
        if min(near, far) > 0:
            criterion = form.criteria[i]
            slopes[i] = (near * criterion.sign + far * criterion.mirrored(values[i])[1]) / (near + far)
    return weights * slopes


def _active_rows(point: Point, form: StandardForm) -> Array:
    rows = np.arange(form.first_declared_row, form.source.size)
    slack = -point.sample.responses[rows]
    # A point may stand a hair inside a constraint that holds it, which the multiplier then shows.
    is_held = (point.multipliers[rows] > 0) & (slack < HELD * row_lengths(point.jacobian)[rows])
    return rows[
        is_held | (slack <= ACTIVE * form.tolerance[rows - form.size]) | (rows >= form.equalities.start)
    ]


def _bounded_columns(point: Point, form: StandardForm) -> Array:
    below, above = point.sample.x - form.lower, form.upper - point.sample.x
    room = np.minimum(below, above)
    # A point that was predicted may stand a hair inside a bound that holds it, too.
    pull = np.where(below < above, 1.0, -1.0) * (point.multipliers @ point.jacobian)
    is_held = (room < ON_BOUND) | ((room < HELD) & (pull > LEAST_PULL))
    return np.flatnonzero(is_held[: form.free_count])


def _play(point: Point, rows: Array, columns: Array) -> Array:
    """A change in the multipliers of the rows, then the bounds, that keeps the Lagrangian's gradient.

    It is zero but among dependent gradients that bear some of the load.
    """
    if not rows.size:
        return np.zeros(columns.size)
    lengths = row_lengths(point.jacobian)[rows]
    pulls = np.append(point.multipliers[rows] * lengths, (point.multipliers @ point.jacobian)[columns])
    lengths = np.append(np.where(lengths > 0, lengths, 1.0), np.ones(columns.size))
    bounds = unit_rows(columns, like=point.jacobian)
    matrix = scaled_rows(stacked([point.jacobian[rows], bounds]), 1 / lengths)
    solve = gram_solver(matrix, DEPENDENT**2)
    # Inverse iteration leaves the part in the null space. Uneven loads keep that part from cancelling.
    play = np.abs(pulls) * np.random.default_rng(0).uniform(1, 2, pulls.size)
    for _ in range(3):
        play = DEPENDENT**2 * solve(play)
    return np.where(np.abs(play) > DEPENDENT, play, 0.0) / lengths
