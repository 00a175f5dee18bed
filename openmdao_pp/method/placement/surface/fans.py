"""Predicted steps from a known point along the front, which cost no evaluation."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, farthest_first, unit
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.tuning import (
    BEYOND,
    DISTINCT,
    EDGE_WEIGHT,
    RANK_POINTS,
    RANK_REACH,
    REDUCIBLE,
    THIN,
    VARYING,
)
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.certificate import Point, certify
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.predictor import (
    Prediction,
    Surrogate,
    interpolation_weights,
    landing_step,
    well_apart,
)


@dataclass
class Fan:
    """Steps from a known point to places on the front."""

    source: Point
    directions: Array
    f: Array  # where each step ends
    cut: Array  # scaled: what the best value of a criterion cut off each step

    def scatter(self, count: int, dimension: int, scale: CriteriaScale, rng: np.random.Generator) -> Array:
        """The criteria at random places between the source and the ends of neighbouring steps."""
        aims = rng.normal(size=(count, self.source.f.size)) @ self.directions.T
        weights = (np.maximum(aims, 0) ** 2) ** 2 + TINY
        # Steps are mixed whole and cut afterwards, or nearly every mixture would stop short of such an edge.
        whole = (self.f - self.source.f) / scale.span + self.cut
        steps = weights / weights.sum(axis=1, keepdims=True) @ whole
        # A third of them are on the outline, where the deepest holes are.
        shares = np.minimum(1.5 * rng.random((count, 1)), 1.0) ** (1 / dimension)
        normal = scale.normal(self.source.multipliers)
        # The front leaves its tangent plane along a parabola.
        steps = shares * (steps - (1 - shares) * np.outer(steps @ normal, normal))
        return np.maximum(self.source.f + steps * scale.span, scale.origin)


@dataclass
class Shot(Fan):
    """A predicted step that meets the front's edge ends on it, so these outline the front."""

    reach: float
    landings: list[Prediction]
    normals: Array
    shortfalls: Array  # scaled, from where the edge stopped a step toward its target; zero if none did
    known: int  # how many points there were to predict it from


def varying(known: ParetoSet) -> Array:
    """Which criteria differ among the known points."""
    return np.ptp(known.f, axis=0) > VARYING * known.scale.span


def _spread(free: Array) -> Array:
    """Evenly spread unit vectors among the `free` axes, square to their diagonal."""
    diagonal, axes = unit(1.0 * free), np.eye(free.size)[free]
    axes = unit(axes - np.outer(axes @ diagonal, diagonal))
    return np.vstack([axes, -axes])


def shoot(known: ParetoSet, point: Point, reach: float, dimension: float = np.inf) -> Shot:
    """Step in evenly spread directions along a front of this dimension, in the criteria that vary."""
    free = varying(known)
    if 1 < dimension < free.sum() - 1:
        spread = _spread(np.ones(int(dimension) + 1, bool))
        directions = (
            spread @ np.linalg.svd(spread)[2][:-1].T @ _tangent_space(known, point)[1][: int(dimension)]
        )
    else:
        mirror = unit(unit(1.0 * free) + unit(known.normal(point) * free))
        directions = _spread(free) @ (np.eye(free.size) - 2 * np.outer(mirror, mirror))
    stepper = _Stepper(known, point, reach)
    targets = point.f + reach * directions * known.scale.span
    landings = [stepper.land(target) for target in targets]
    f, scale = np.array([landing.f for landing in landings]), known.scale
    normals, left = (
        np.array([scale.normal(landing.multipliers) for landing in landings]),
        (targets - f) / scale.span,
    )
    shortfalls = left - (left * normals).sum(axis=1, keepdims=True) * normals
    # An edge at which a criterion has its best value is beyond doubt.
    cut = shortfalls * ((scale.scaled(f) < DISTINCT) & (shortfalls < -reach / 8))
    shortfalls[cut.any(axis=1)] = 0.0
    shortfalls[np.linalg.norm(shortfalls, axis=1) < reach / 4] = 0.0
    return Shot(point, directions, f, cut, reach, landings, normals, shortfalls, len(known.points))


class _Stepper:
    """Solves subproblems near one point on a Surrogate, with the curvature at that point."""

    def __init__(self, known: ParetoSet, point: Point, reach: float) -> None:
        self._known, self._point, self._reach, self._normal = known, point, reach, known.normal(point)
        snapshot = known.snapshot(point.choice)
        near = snapshot.neighbours(point.sample.x, 100)
        apart = np.array([sample.x for sample in near]) - point.sample.x
        self._surrogate = Surrogate(snapshot, [near[k] for k in well_apart(apart, 2 * point.f.size + 6)])
        self._home = self._surrogate(point.sample.x)
        witness = point.witness
        self._local = local = LocalModel(
            snapshot, witness.x, witness.responses, witness.jacobian, point.multipliers
        )
        # The farther from any sample, the less the surrogate's slopes are worth following.
        stiffness = local.curvature.diagonal + 0.3 * local.curvature.unit
        self._hessian = local.hessian_on_front(damping=0.05 * reach * stiffness)

    def land(self, target: Array) -> Prediction:
        """The place on the front that is abreast of `target`, or else the nearest on its edge."""
        form, span, point = self._known.form, self._known.scale.span, self._point
        aim = Aim(target, self._normal, 0.0, self._reach / 4, None, EDGE_WEIGHT)
        x, multipliers = np.clip(self._start(target), form.lower, form.upper), point.multipliers
        responses, jacobian, unspanned = self._surrogate(x) if (x != point.sample.x).any() else self._home
        for _ in range(3):
            local = self._local.moved(x, responses, jacobian, multipliers)
            if not (
                found := landing_step(local, self._hessian, aim, self._normal, self._hessian @ unspanned)
            ):
                break
            step, weights = found
            multipliers = np.concatenate([weights / span, step.multipliers]) / np.linalg.norm(weights)
            there = self._surrogate(np.clip(x + step.move, form.lower, form.upper))
            change = jacobian @ step.move
            share = self._best_share(aim, multipliers, responses, change, there[0] - responses - change)
            x = np.clip(x + share * step.move, form.lower, form.upper)
            responses, jacobian, unspanned = there if share == 1 else self._surrogate(x)
            if np.abs(share * change[: form.size] / span).max() < self._reach / 5:
                break
        x, f = form.tightened(x, responses)
        if np.linalg.norm((f - point.f) / span) > 1.5 * self._reach:  # the surrogate does not hold out there
            return Prediction(point.sample.x, point.f, point.multipliers, point.choice)
        return Prediction(x, np.maximum(f, self._known.scale.origin), multipliers, point.choice)

    def _best_share(
        self, aim: Aim, multipliers: Array, responses: Array, change: Array, bend: Array
    ) -> float:
        """A criterion with little weight has its curvature left out, so a step may overshoot."""
        size, shares = aim.target.size, 0.7 ** np.arange(8)[:, None]
        along = responses + shares * change + shares**2 * bend
        apart = (along[:, :size] - aim.target) / self._known.scale.span
        depth = apart @ aim.normal
        excess = np.maximum(apart + np.outer(aim.width - depth, aim.normal), 0)
        merit = depth + (excess**2).sum(axis=1) / (2 * aim.width) + aim.edge_weight * apart.sum(axis=1)
        return float(shares[(merit + along[:, size:] @ multipliers[size:]).argmin(), 0])

    def _start(self, target: Array) -> Array:
        """No descent leaves the flat edge of a concave front, so there the other points lead the way."""
        known, normal = self._known, self._normal
        if normal[varying(known)].min() > 10 * EDGE_WEIGHT:
            return self._point.sample.x
        offsets = (known.f - target) / known.scale.span
        order = np.argsort(np.linalg.norm(offsets, axis=1))
        alike = (k for k in order if known.points[k].choice == self._point.choice)
        near = np.fromiter(islice(alike, 3 * target.size), int)
        near = near[well_apart(offsets[near], near.size)]
        weights = np.maximum(
            interpolation_weights(offsets[near] - np.outer(offsets[near] @ normal, normal)), 0
        )
        return weights / weights.sum() @ np.array([known.points[k].sample.x for k in near])


def _tangent_space(known: ParetoSet, point: Point) -> tuple[Array, Array]:
    """How far short steps get along each of some orthonormal directions, and those directions.

    A tangent is the Jacobian times a predicted step, so a sharp bend does not pass for a second direction.
    """
    moves = np.array([landing.x for landing in shoot(known, point, RANK_REACH).landings]) - point.sample.x
    _, extents, axes = np.linalg.svd(moves @ point.witness.gradients.T / known.scale.span)
    return extents, axes


def dimension_of(known: ParetoSet) -> tuple[int, Point | None]:
    """The highest rank of the front's tangents at a few points far apart, and the point that has it."""
    most, places = int(varying(known).sum()) - 1, known.scale.scaled(known.f)
    # Where a criterion is near its best lies an edge, which may be too flat for a step to find the way in.
    inner = np.flatnonzero((places[:, varying(known)] > BEYOND).all(axis=1))
    if most <= 1 or not inner.size:
        return max(most, 1), None
    rank, widest, knee = 1, None, int(places[inner].sum(axis=1).argmin())
    for k in inner[farthest_first(places[inner], RANK_POINTS, [knee])]:
        point = known.points[k]
        if certify(known.local(point), point.multipliers).gain > REDUCIBLE:
            continue  # the way down to the front would pass for a tangent
        extents = _tangent_space(known, point)[0]
        if (own := min(int((extents > THIN * RANK_REACH).sum()), most)) > rank:
            rank, widest = own, point
        if rank == most:
            break
    return rank, widest
