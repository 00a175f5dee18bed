"""A task's goal as it stands during a descent: its objective, its step, and its tolerances."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.physical.goals import Aim, Minimise
from openmdao_pp.method.physical.scalarisation import Scalarisation, Terms, box_through
from openmdao_pp.method.problem.tuning import (
    EDGE_MOVES,
    FINEST_EXPLORING,
    LEAST_WEIGHT,
    NOISY_WEIGHT,
    ROUNDING,
    SIGMAS,
)
from openmdao_pp.method.sqp.local_model import LocalModel
from openmdao_pp.method.sqp.predictor import landing_step
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.step import Objective, Step, sqp_step
from openmdao_pp.method.sqp.tasks import Task

Components = Callable[[Scalarisation, Array], Terms]
"""What the cone transform, class functions and aggregate compute from the criteria."""


class Subproblem:
    """An aimed box slides along its axis to the depth of each iterate, and narrows as they near that axis."""

    def __init__(self, snapshot: Snapshot, task: Task, components: Components = Scalarisation.terms) -> None:
        self._scale, self._components = snapshot.scale, components
        self.task, self.goal = task, task.goal
        self._moves = 0  # of the aim, onto an edge
        self._width = task.goal.width if isinstance(task.goal, Aim) else 0.0
        self._latest: tuple[object, Objective] | None = None  # and what it was made from

    @property
    def is_aimed(self) -> bool:
        return isinstance(self.goal, Aim)

    @property
    def is_rough(self) -> bool:
        return isinstance(self.goal, Minimise) and self.goal.rough

    @property
    def wants_pareto(self) -> bool:
        return isinstance(self.goal, Aim) or self.goal.pareto

    def precision(self, noise: float) -> float:
        """Near a minimum, an error ε in its value is one of √ε in its place."""
        goal = self.goal
        return (goal.tolerance / 4 if isinstance(goal, Aim) else goal.precision) + float(np.sqrt(noise))

    @property
    def softness(self) -> float:
        return 1.0 if isinstance(self.goal, Aim) else self.goal.softness

    @property
    def least_fall(self) -> float:
        """The smallest gain that counts as progress."""
        return float(self.task.accuracy / 100 * np.sqrt(self.softness))

    def offset(self, f: Array) -> float:
        """The scaled distance from an aim's axis."""
        return float(np.linalg.norm(self._sideways(f)))

    def is_on_target(self, f: Array) -> bool:
        return isinstance(self.goal, Aim) and self.offset(f) <= self.goal.tolerance

    def is_within_edges(self, multipliers: Array, least: float = 10 * LEAST_WEIGHT) -> bool:
        """Whether a cone's axis meets the front where every criterion has a weight."""
        span = self._scale.span
        return self.is_aimed and bool((multipliers[: span.size] * span).min() > least)

    def _sideways(self, f: Array) -> Array:
        assert isinstance(self.goal, Aim)
        apart, normal = (f - self.goal.target) / self._scale.span, self.goal.normal
        apart = apart - (apart @ normal) * normal
        return apart if self.goal.tangent is None else (apart @ self.goal.tangent) * self.goal.tangent

    def scalarisation(self, f: Array) -> Scalarisation:
        """The function to minimise from a design with the criteria `f`."""
        goal, scale = self.goal, self._scale
        if not isinstance(goal, Aim):
            return goal.scalarisation
        place = scale.scaled(f) - self._sideways(f)
        return box_through(scale.origin, scale.span, place, goal.normal, goal.angle, self._width)

    def widen_to(self, f: Array) -> None:
        if isinstance(self.goal, Aim):
            self._width = max(self.goal.width, self.offset(f))

    def objective(self, f: Array) -> Objective:
        source = f.tobytes(), self._width, self._moves
        if not self._latest or self._latest[0] != source:
            self._latest = source, self._objective(f)
        return self._latest[1]

    def _objective(self, f: Array) -> Objective:
        """The components give the values and slopes. They have no second derivatives."""
        span, function = self._scale.span, self.scalarisation(f)
        terms = self._components(function, f)
        norm = float(np.linalg.norm(terms.gradient * span)) or 1.0
        weights, bend = terms.gradient * span / norm, None
        if self.is_aimed:
            bend = _secant_bend(function, f, self._sideways(f), weights)
            if isinstance(self.goal, Aim) and (tangent := self.goal.tangent) is not None:
                bend = (tangent @ bend @ tangent) * np.outer(tangent, tangent)  # the cone opens to a wedge
        elif function.classes:
            bend = function.derivatives(f)[1] * np.outer(span, span) / norm
        return Objective(weights, bend, terms.limit_slopes * span, terms.room, self.softness)

    def step(self, local: LocalModel, radius: float = np.inf, guess_weight: float = 1.0) -> Step | None:
        objective = self.objective(local.f)
        if not self.is_aimed and local.form.errors.figures.any():
            objective = _within_errors(objective, local)
        return sqp_step(local, objective, radius, guess_weight)

    def sharpen(self, local: LocalModel, step: Step, radius: float) -> Step:
        """Adjust an aimed box to what `step` shows of the front, and return the step in the new box."""
        if not isinstance(self.goal, Aim):
            return step
        if self._move_within_edge(local, step):
            step = self.step(local, radius) or step
        # Where the front is tilted against the cone, only a smaller box lands on the axis.
        span = self._scale.span
        for _ in range(3):
            missed = self.offset(local.f + step.change * span)
            if missed <= max(self.goal.tolerance / 2, self.offset(local.f) / 20):
                break
            wide, self._width = self._width, self._width / 5
            narrow = self.step(local, radius)
            if not narrow or self.offset(local.f + narrow.change * span) > missed / 2:
                self._width = wide
                break
            step = narrow
        return step

    def _move_within_edge(self, local: LocalModel, step: Step) -> bool:
        """A cone aimed past an edge would end on a dominated design, so it is aimed at the edge instead."""
        wish = self.task.goal
        assert isinstance(wish, Aim)
        if not wish.edge_weight or self.offset(local.f) > 5 * wish.width:
            return False
        weights = unit(step.multipliers[: local.size] * local.span)
        is_roving = 0 < self._moves < EDGE_MOVES
        if not is_roving and weights.min() > (wish.edge_weight - LEAST_WEIGHT) / 2:
            return False
        # An edge that moves with every iterate is never reached, so the aim backs away from it and stays.
        self._moves += 1
        least = min(wish.edge_weight * 2 ** max(self._moves - EDGE_MOVES + 1, 0), 20 * wish.edge_weight)
        found = landing_step(local, local.hessian_on_front(), replace(wish, edge_weight=least), wish.normal)
        if found:
            landing, weights = found
            change = local.gradients @ landing.move
            # On a flat part the edge is predicted far off, where the prediction does not hold.
            target = local.f + change / max(1.0, np.linalg.norm(change / local.span) / FINEST_EXPLORING)
            # Where the wish is far past the edge, one place on the edge is as good as the next.
            moved = float(np.linalg.norm((target - wish.target) / local.span))
            tolerance = max(wish.tolerance, moved / 2 - wish.width)
            self.goal = replace(wish, target=target, normal=unit(weights), tolerance=tolerance)
            self.widen_to(local.f)
        return bool(found)


def _within_errors(objective: Objective, local: LocalModel) -> Objective:
    """No cap is kept more finely than the errors allow, and no weight is lighter than they are.

    An end then falls short of its minimum, and stays on the front, where it might have passed it.
    """
    slack = local.doubt + local.noise + 2 * np.abs(local.multipliers) @ local.form.back_off
    least = SIGMAS * local.errors.of_slopes / np.maximum(np.linalg.norm(local.slopes, axis=1), TINY)
    is_raised = (objective.weights > 0) & (objective.bend is None)
    return replace(
        objective,
        weights=np.where(
            is_raised, np.maximum(objective.weights, np.minimum(least, NOISY_WEIGHT)), objective.weights
        ),
        slack=objective.slack + slack * np.linalg.norm(objective.limits, axis=1),
    )


def _secant_bend(box: Scalarisation, f: Array, offset: Array, weights: Array) -> Array:
    """The aggregate's curvature over the scaled `offset` from its axis, which holds outside the cone too."""
    gradient, bend = box.derivatives(f - offset * box.span)
    norm = float(np.linalg.norm(gradient * box.span)) or 1.0
    on_axis = gradient * box.span / norm
    share = weights @ on_axis
    bend, tilt = share * bend * np.outer(box.span, box.span) / norm, weights - share * on_axis
    if tilt @ offset > ROUNDING and (turned := bend @ offset) @ offset > 0:
        return bend - np.outer(turned, turned) / (turned @ offset) + np.outer(tilt, tilt) / (tilt @ offset)
    return bend
