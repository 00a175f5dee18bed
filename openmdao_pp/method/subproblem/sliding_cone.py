"""A subproblem's goal as it stands during a descent: its function, its Newton step, and when it is met."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.certificate import Certificate
from openmdao_pp.method.local.newton import NewtonStep, newton_step
from openmdao_pp.method.local.predictor import landing_step
from openmdao_pp.method.local.quadratic_model import QuadraticModel
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.physical.goals import Aim, Minimise
from openmdao_pp.method.physical.scalarisation import Scalarisation, box_through
from openmdao_pp.method.problem.tuning import CAUTION, EDGE_MOVES, FINEST_SCOUTING, LEAST_WEIGHT
from openmdao_pp.method.subproblem.tasks import Task


class SlidingCone:
    """An aimed box slides along its axis to the depth of each iterate, and narrows as they near that axis."""

    def __init__(self, snapshot: Snapshot, task: Task) -> None:
        self._scale, self._noise = snapshot.scale, snapshot.noise
        self._wish, self._resolution = task.goal, task.resolution
        self.goal, self._accuracy = task.goal, task.accuracy
        self._moves = 0  # of the aim, onto an edge
        self._width = task.goal.width if isinstance(task.goal, Aim) else 0.0

    @property
    def is_aimed(self) -> bool:
        return isinstance(self.goal, Aim)

    @property
    def is_rough(self) -> bool:
        return isinstance(self.goal, Minimise) and self.goal.rough

    @property
    def wants_pareto(self) -> bool:
        return isinstance(self.goal, Aim) or self.goal.pareto

    @property
    def precision(self) -> float:
        goal = self.goal
        asked = goal.tolerance / 4 if isinstance(goal, Aim) else goal.precision
        return asked + float(np.sqrt(self._noise))

    @property
    def softness(self) -> float:
        return 1.0 if isinstance(self.goal, Aim) else self.goal.softness

    @property
    def least_fall(self) -> float:
        """The smallest gain that counts as progress."""
        return float(self._accuracy / 100 * np.sqrt(self.softness) + self._noise)

    def offset(self, f: Array) -> float:
        """The scaled distance from an aim's axis."""
        return float(np.linalg.norm(self._sideways(f)))

    def is_on_target(self, f: Array) -> bool:
        return isinstance(self.goal, Aim) and self.offset(f) <= self.goal.tolerance

    def _sideways(self, f: Array) -> Array:
        assert isinstance(self.goal, Aim)
        apart, normal = (f - self.goal.target) / self._scale.span, self.goal.normal
        return apart - (apart @ normal) * normal

    def scalarise(self, f: Array | None = None) -> Scalarisation:
        """The function to minimise from a design with the criteria `f`, or from the target."""
        goal, scale = self.goal, self._scale
        if not isinstance(goal, Aim):
            return goal.scalarisation
        f = goal.target if f is None else f
        place = scale.scaled(f) - self._sideways(f)
        return box_through(scale.origin, scale.span, place, goal.normal, goal.angle, self._width)

    def widen_to(self, f: Array, narrowing: float = 1.0) -> None:
        if isinstance(self.goal, Aim):
            self._width = max(self.goal.width / narrowing, self.offset(f))

    def step(
        self,
        local: QuadraticModel,
        radius: float = np.inf,
        boldness: float = 1.0,
    ) -> NewtonStep | None:
        f = local.f
        if isinstance(self.goal, Aim):
            on_axis = f - self._sideways(f) * self._scale.span
            return newton_step(local, self.scalarise(f), radius, 1.0, on_axis, boldness)
        return newton_step(local, self.goal.scalarisation, radius, self.goal.softness, None, boldness)

    def sharpen(self, local: QuadraticModel, newton: NewtonStep, radius: float) -> NewtonStep:
        """Adjust an aimed box to what `newton` shows of the front, and return the step in the new box."""
        if not isinstance(self.goal, Aim):
            return newton
        if self._move_within_edge(local, newton):
            newton = self.step(local, radius) or newton
        # Where the front is tilted against the cone, only a smaller box lands on the axis.
        span = self._scale.span
        for _ in range(3):
            missed = self.offset(local.f + newton.change * span)
            if missed <= max(self.goal.tolerance / 2, self.offset(local.f) / 20):
                break
            wide, self._width = self._width, self._width / 5
            narrow = self.step(local, radius)
            if not narrow or self.offset(local.f + narrow.change * span) > missed / 2:
                self._width = wide
                break
            newton = narrow
        return newton

    def _move_within_edge(self, local: QuadraticModel, newton: NewtonStep) -> bool:
        """A cone aimed past an edge would end on a dominated design, so it is aimed at the edge instead."""
        wish = self._wish
        assert isinstance(wish, Aim)
        if not wish.edge_weight or self.offset(local.f) > 5 * wish.width:
            return False
        weights = unit(newton.multipliers[: local.size] * local.span)
        is_roving = 0 < self._moves < EDGE_MOVES
        if not is_roving and weights.min() > (wish.edge_weight - LEAST_WEIGHT) / 2:
            return False
        # An edge that moves with every iterate is never reached, so the aim backs away from it and stays.
        self._moves += 1
        least = min(wish.edge_weight * 2 ** max(self._moves - EDGE_MOVES + 1, 0), 20 * wish.edge_weight)
        found = landing_step(local, local.basis(), replace(wish, edge_weight=least), wish.normal)
        if found:
            step, weights = found
            change = local.objectives @ step.move
            # On a flat part the edge is predicted far off, where the prediction does not hold.
            target = local.f + change / max(1.0, np.linalg.norm(change / local.span) / FINEST_SCOUTING)
            # Where the wish is far past the edge, one place on the edge is as good as the next.
            moved = float(np.linalg.norm((target - wish.target) / local.span))
            tolerance = max(wish.tolerance, moved / 2 - wish.width)
            self.goal = replace(wish, target=target, normal=unit(weights), tolerance=tolerance)
            self.widen_to(local.f)
        return bool(found)

    def is_settled(self, local: QuadraticModel, if_feasible: bool = False) -> bool:
        """Whether even a wary estimate of the curvature leaves no step worth taking."""
        if if_feasible:
            local = local.moved(local.x, local.form.settled(local.responses))
        wary, noise, precision = self.step(local, boldness=CAUTION), self._noise, self.precision
        if not wary:
            return False
        if self.is_rough:
            return wary.decrement <= self._accuracy + noise
        return bool(
            np.abs(wary.change).max() <= precision
            and wary.decrement <= precision / 30 + noise
            and (wary.residual <= 2 * precision or wary.decrement < 1e-11)
        )

    def is_within_edges(self, multipliers: Array, least: float = 10 * LEAST_WEIGHT) -> bool:
        """Whether a cone's axis meets the front where every criterion has a weight."""
        span = self._scale.span
        return self.is_aimed and bool((multipliers[: span.size] * span).min() > least)

    def accepts(self, certificate: Certificate, multipliers: Array) -> bool:
        resolution = self._resolution
        if self.is_within_edges(multipliers, 0.01):
            resolution *= 10  # the distance along the axis is then the true one
        return bool(
            certificate.distance <= self._accuracy + self._noise
            and certificate.gain <= resolution + np.sqrt(self._noise)
        )
