"""Predicting a Pareto point from the values and Jacobians of its neighbours, at no cost in evaluations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import BETWEEN, CONTRACTION, LEAST_WEIGHT, ROUNDING
from openmdao_pp.method.sqp.bundle import KnownKinks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.curvature.stack import stack_of
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.qp.hessian import Hessian
from openmdao_pp.method.sqp.qp.program import Solution
from openmdao_pp.method.sqp.snapshot import Snapshot


@dataclass
class Prediction:
    x: Array
    f: Array
    multipliers: Array
    choice: int


def interpolation_weights(offsets: Array) -> Array:
    """Weights of sum one for data at `offsets` from a place, which cancel the Taylor terms in order.

    Unlike a polynomial fit, this needs no particular number or arrangement of data.
    """
    distances = np.linalg.norm(offsets, axis=1)
    if distances.min() < ROUNDING:
        return np.eye(len(offsets))[distances.argmin()]
    overlap = offsets @ offsets.T / (4 * np.sort(distances)[min(2, len(offsets) - 1)]) ** 2
    error = 10 * overlap + overlap**2 + overlap**3 + np.diag(np.diag(overlap) ** 4)
    scale = 1 / np.sqrt(np.diag(error))
    weights = scale * np.linalg.solve(error * np.outer(scale, scale) + 1e-10 * np.eye(scale.size), scale)
    return weights / weights.sum()


def well_apart(offsets: Array, most: int) -> list[int]:
    """The nearest rows, leaving out any that adds little to one already taken but its noise."""
    distances = np.linalg.norm(offsets, axis=1)
    chosen: list[int] = []
    for k in np.argsort(distances, kind="stable"):
        if (
            len(chosen) < most
            and (np.linalg.norm(offsets[chosen] - offsets[k], axis=1) > 0.2 * distances[k]).all()
        ):
            chosen.append(int(k))
    return chosen


class Surrogate:
    """All responses near some samples. It is exact for quadratics wherever the samples span the offset."""

    def __init__(self, snapshot: Snapshot, samples: Sequence[Sample]) -> None:
        self._x = np.array([sample.x for sample in samples])
        self._responses = np.array([sample.responses for sample in samples])
        self._jacobians = stack_of([sample.jacobian for sample in samples])

    def __call__(self, x: Array) -> tuple[Array, Matrix, Array]:
        """The responses, their Jacobian, and the part of `x` that the samples do not span."""
        weights = interpolation_weights(self._x - x)
        spanned = weights @ self._x
        jacobians, offsets = self._jacobians, spanned - self._x
        # Half of each Taylor step cancels the quadratic error of plain interpolation.
        values = weights @ self._responses + jacobians.summed_changes(weights[:, None] * offsets) / 2
        jacobian = jacobians.mixed(weights)
        return values + jacobian @ (x - spanned), jacobian, x - spanned


class Predictor:
    """Solves subproblems on a Surrogate, starting from the design that `guides` give for a place."""

    def __init__(
        self, snapshot: Snapshot, guides: Sequence[Point], target: Array, normal: Array, reach: float = 0.0
    ) -> None:
        form = snapshot.form
        offsets = (np.array([guide.f for guide in guides]) - target) / snapshot.scale.span
        offsets -= np.outer(offsets @ normal, normal)
        chosen = well_apart(offsets, len(guides))
        guides, weights = [guides[k] for k in chosen], interpolation_weights(offsets[chosen])
        self._x = np.clip(weights @ np.array([guide.sample.x for guide in guides]), form.lower, form.upper)
        shares = np.maximum(weights, 0.0) / np.maximum(weights, 0.0).sum()
        self._multipliers = shares @ np.array([guide.multipliers for guide in guides])
        near = snapshot.neighbours(self._x, 100)
        apart = np.array([sample.x for sample in near]) - self._x
        self._interpolates = len(guides) > 1
        if self._interpolates:
            self._surrogate = Surrogate(snapshot, [guide.witness for guide in guides])
        else:
            self._surrogate = Surrogate(snapshot, [near[k] for k in well_apart(apart, 2 * form.size + 8)])
        responses, jacobian, _ = self._surrogate(self._x)
        self._local = LocalModel(snapshot, self._x, responses, jacobian, self._multipliers)
        # The farther from any sample, the less the surrogate's slopes are worth following.
        doubt = max(float(np.linalg.norm(apart[0])), reach) * self._local.curvature.variation
        doubt *= BETWEEN if self._interpolates else 1.0
        curvature = self._local.curvature
        self._hessian = self._local.hessian_on_front(
            damping=doubt * (curvature.diagonal + 0.3 * curvature.unit)
        )
        # A blend of slopes from the sides of a kink would lead off it, while a blend of designs stays near.
        self._is_on_kink = self._interpolates and self._multipliers[KnownKinks(snapshot, self._x).rows].any()

    def land(
        self,
        target: Array,
        normal: Array,
        width: float,
        axis: Array | None = None,
        iterations: int = 3,
        edge_weight: float = 0.0,
    ) -> Prediction:
        """Where the front meets the line through `target` along `axis`, or its edge if the line misses it."""
        form, span = self._local.form, self._local.span
        aim, axis = Aim(target, normal, 0.0, width, None, edge_weight), normal if axis is None else axis
        before = latest = Prediction(self._x, target, self._multipliers, form.choice)
        stride = np.inf
        for iteration in range(0 if self._is_on_kink else iterations):
            responses, jacobian, unspanned = self._surrogate(latest.x)
            local = self._local.moved(latest.x, responses, jacobian, latest.multipliers)
            # At a flat end of a concave front, moving on gains nothing to first order, so push.
            found = landing_step(
                local, self._hessian, aim, axis, self._hessian @ unspanned, push=iteration == 0
            )
            if found is None:
                break
            step, weights = found
            if self._interpolates and np.linalg.norm(step.move) > CONTRACTION * stride:
                return before
            multipliers = np.concatenate([np.maximum(weights, 0.0) / span, step.multipliers])
            before, stride = latest, float(np.linalg.norm(step.move))
            x, f = form.tightened(local.x + step.move, local.responses + local.jacobian @ step.move)
            latest = Prediction(
                np.clip(x, form.lower, form.upper),
                f,
                multipliers / np.linalg.norm(weights) if weights.max() > 0 else latest.multipliers,
                form.choice,
            )
            if np.abs(step.move).max() < 1e-4 and weights.min() > -1e-3:
                break
        return latest


def landing_step(
    local: LocalModel, hessian: Hessian, aim: Aim, axis: Array, drift: Array | float = 0.0, push: bool = False
) -> tuple[Solution, Array] | None:
    """The step to where the front meets the line through the target along `axis`, or else to its edge.

    With v ≥ f - target - t·axis + width·normal, minimise t + |v|²/(2·width). The multipliers v/width,
    which are returned too, are never negative, so the step ends Pareto optimal. A `push` makes that an
    equality. `drift` is an extra gradient in x.
    """
    size, span = local.size, local.span
    slopes = local.slopes
    rows = np.column_stack([slopes, -np.sqrt(aim.width) * np.eye(size), -axis])
    slack = (aim.target - local.responses[:size]) / span - aim.width * aim.normal
    if push:
        rows, slack = np.vstack([rows, -rows]), np.concatenate([slack, ROUNDING - slack])
    least = aim.edge_weight or LEAST_WEIGHT
    gradient = np.concatenate([least * slopes.sum(axis=0) + drift, np.zeros(size), [aim.normal @ axis]])
    # Where the constraints and the push cannot all be met in one step, it only keeps them from getting worse.
    step = local.program(hessian).solve(gradient, rows, slack)
    step = step or local.program(hessian, settled=True).solve(gradient, rows, np.maximum(slack, 0.0))
    if step is None:
        return None
    return step, least + step.extra[:size] - (step.extra[size:] if push else 0.0)
