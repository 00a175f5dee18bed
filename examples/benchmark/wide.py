"""A cheap model with as many constraints as design variables, and its subproblems in bare SLSQP."""

import time
from typing import Any

import numpy as np
import openmdao.api as om
from scipy.optimize import minimize

from benchmark.starts import moved
from openmdao_pp.method.physical.scalarisation import Scalarisation, box_through, weighted_sum

BOUNDS = -2.0, 2.0


class Ring(om.ExplicitComponent):
    """The mean square distances to two shapes, with a limit on each pair of neighbours in a ring."""

    def __init__(self, size: int) -> None:
        super().__init__()
        phase = np.linspace(0, 2 * np.pi, size, endpoint=False)
        self.start = np.zeros(size)
        self._shapes = np.array([np.sin(phase), 0.3 + np.cos(2 * phase)])
        self._weights = (2 + np.sin(3 * phase)) / size

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.r_[(x - self._shapes) ** 2 @ self._weights, x**2 + np.roll(x, -1) ** 2 - 1]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        own = np.diag(2 * x)
        return np.vstack([2 * (x - self._shapes) * self._weights, own + np.roll(own, -1, axis=0)])

    def setup(self) -> None:
        self.add_input("x", self.start)
        self.add_output("f", shape=2)
        self.add_output("g", shape=self.start.size)
        self.declare_partials("*", "x")
        self.add_design_var("x", lower=BOUNDS[0], upper=BOUNDS[1])
        self.add_objective("f")
        self.add_constraint("g", upper=0.0)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["f"], outputs["g"] = np.split(self.values(inputs["x"]), [2])

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["f", "x"], partials["g", "x"] = np.split(self.jacobian(inputs["x"]), [2])


def ring_group(size: int) -> om.Group:
    group = om.Group()
    group.add_subsystem("formula", Ring(size), promotes=["*"])
    return group


def bare_slsqp(
    size: int, objectives: list, cone_angle: float, tolerance: float, seed: int
) -> dict[str, float]:
    """Solve the anchors, then a cone aimed at each inner point of `objectives`, each from the one before."""
    front = np.array(objectives)
    ring, origin, span = Ring(size), front.min(axis=0), np.ptp(front, axis=0)
    places = (front[front[:, 0].argsort()] - origin) / span
    normals = (places[2:] - places[:-2]) @ [[0, 1], [-1, 0]]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    width = float(np.linalg.norm(places[1] - places[0]))
    start = moved(ring.start, *BOUNDS, np.random.default_rng(seed))
    began = time.process_time()
    goals = [weighted_sum(origin, span, weights, np.full(2, np.inf)) for weights in np.eye(2)]
    first, last = (_solve(ring, goal, start, tolerance) for goal in goals)
    results = [first]
    for place, normal in zip(places[1:-1], normals):
        cone = box_through(origin, span, place, normal, np.radians(cone_angle), width)
        results.append(_solve(ring, cone, results[-1].x, tolerance))
    results.append(last)
    seconds = time.process_time() - began
    reached = (np.array([ring.values(result.x)[:2] for result in results]) - origin) / span
    # Across the front only: the normals are estimates, which moves even an exact solution along it.
    offsets = ((reached - places) * np.vstack([[1, 0], normals, [0, 1]])).sum(axis=1)
    return {
        "own_cpu_seconds": seconds,
        "analyses": sum(result.nfev for result in results),
        "gradients": sum(result.njev for result in results),
        "distance": float(abs(offsets).max()),
    }


def _solve(ring: Ring, goal: Scalarisation, start: np.ndarray, tolerance: float) -> Any:
    limited = np.isfinite(goal.limits)

    def room(x: np.ndarray) -> np.ndarray:
        values = ring.values(x)
        return np.r_[-values[2:], (goal.limits - goal.coordinates(values[:2]))[limited]]

    def room_slopes(x: np.ndarray) -> np.ndarray:
        jacobian = ring.jacobian(x)
        return -np.vstack([jacobian[2:], goal.slopes[limited] @ jacobian[:2]])

    # A mean over many variables is nearly flat in each, and SLSQP starts from unit curvature.
    gain = start.size / 4 / np.linalg.norm(goal.derivatives(ring.values(start)[:2])[0])
    return minimize(
        lambda x: gain * goal.value(ring.values(x)[:2]),
        start,
        jac=lambda x: gain * goal.derivatives(ring.values(x)[:2])[0] @ ring.jacobian(x)[:2],
        method="SLSQP",
        bounds=[BOUNDS] * start.size,
        constraints={"type": "ineq", "fun": room, "jac": room_slopes},
        options={"ftol": tolerance * gain, "maxiter": 200},
    )
