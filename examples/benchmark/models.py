"""The benchmark's models as OpenMDAO Problems, each with a meter that counts inside the model."""

import multiprocessing
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import openmdao.api as om

from benchmark import aircraft, brachistochrone, formulas
from benchmark.functions import FEASIBILITY
from benchmark.starts import move_start

Formula = Callable[[np.ndarray], formulas.Responses]
COMPLEX_STEP = 1e-8  # exact to rounding, yet large enough to keep the slope of √x finite at 0


class Meter:
    """Counts the runs and linearisations of one component that every analysis passes through once.

    The counts are in shared memory, so they include those of workers.
    """

    def __init__(self, component: om.ExplicitComponent, delay: float) -> None:
        self._counts = {kind: multiprocessing.Value("i") for kind in ("analyses", "gradients")}
        self._delay = delay
        component.compute = partial(self._count, "analyses", component.compute)
        component.compute_partials = partial(self._count, "gradients", component.compute_partials)

    @property
    def counts(self) -> dict[str, int]:
        return {kind: count.value for kind, count in self._counts.items()}

    def _count(self, kind: str, method: Callable[..., None], *vectors: Any) -> None:
        with self._counts[kind].get_lock():
            self._counts[kind].value += 1
        if self._delay:
            time.sleep(self._delay)
        method(*vectors)


@dataclass(frozen=True)
class Model:
    group: Callable[[], om.Group]
    metered: str = "formula"
    objectives: int = 2
    points: int = 21
    num_starts: int = 1  # the driver's option
    loosest: float = 0.1  # the first tolerance at which the ε-constraint loop is tried
    tied_end: bool = False  # many designs share the last objective's best, so the loop solves that cap too
    guess: Callable[[om.Problem], None] | None = None  # sets a start that can only be given after setup

    def set_up(
        self, driver: Any = None, delay: float = 0.0, comm: Any = None, seed: int | None = None
    ) -> tuple[om.Problem, Meter]:
        """`delay` is the seconds that each analysis and gradient sleeps. A `seed` moves the start."""
        problem = om.Problem(self.group(), driver, comm, reports=False)
        problem.setup()
        problem.set_solver_print(-1)
        meter = Meter(attrgetter(self.metered)(problem.model), delay)
        if self.guess:
            self.guess(problem)
        if seed is not None:
            move_start(problem, seed)
        return problem, meter


class FormulaComp(om.ExplicitComponent):
    def __init__(self, formula: Formula, start: np.ndarray) -> None:
        super().__init__()
        self._formula, self._start = formula, start
        objectives, constraints = formula(start)
        self.rows: dict[str, Any] = {f"f{i}": i for i in range(len(objectives))}
        self._constraint_count = len(constraints)
        if constraints:
            self.rows["g"] = slice(len(objectives), None)

    def setup(self) -> None:
        self.add_input("x", self._start)
        for name in self.rows:
            self.add_output(name, shape=self._constraint_count if name == "g" else 1)
        self.declare_partials("*", "x")

    def compute(self, inputs: Any, outputs: Any) -> None:
        values = np.concatenate(self._formula(inputs["x"]))
        for name, rows in self.rows.items():
            outputs[name] = values[rows]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        probes = inputs["x"] + 1j * COMPLEX_STEP * np.eye(self._start.size)
        jacobian = np.column_stack([np.concatenate(self._formula(x)).imag for x in probes]) / COMPLEX_STEP
        for name, rows in self.rows.items():
            partials[name, "x"] = jacobian[rows]


def formula_group(formula: Formula, lower: Sequence[float], upper: Sequence[float]) -> om.Group:
    """The start is near the middle of the bounds, and off any plane of symmetry."""
    start = lower + np.subtract(upper, lower) * np.linspace(0.4, 0.55, len(lower))
    group, component = om.Group(), FormulaComp(formula, start)
    group.add_subsystem("formula", component, promotes=["*"])
    group.add_design_var("x", lower=np.array(lower, float), upper=np.array(upper, float))
    for name in component.rows:
        if name == "g":
            group.add_constraint(name, upper=0.0)
        else:
            group.add_objective(name)
    return group


def algebraic(formula: Formula, lower: Sequence[float], upper: Sequence[float], **sizes: int) -> Model:
    return Model(partial(formula_group, formula, lower, upper), "formula", **sizes)


def sphere(objectives: int, points: int) -> Model:
    bounds = [0] * objectives, [2] * objectives
    return algebraic(formulas.outside_sphere, *bounds, objectives=objectives, points=points)


def wing(**sizes: int) -> Model:
    def group() -> om.Group:
        from wing_model import wing_model  # only the wings need OpenAeroStruct

        return wing_model(**sizes)

    # The loop meets constraints only to its tolerance, so looser runs of a costly model would be wasted.
    return Model(group, "cruise.total_perf.fuelburn", loosest=FEASIBILITY)


MODELS = {
    "wing": wing(),
    "wing30": wing(panels=14, twist_points=15, thickness_points=14),
    "brachistochrone": Model(
        brachistochrone.group, brachistochrone.ODE, tied_end=True, guess=brachistochrone.guess
    ),
    "two_bar_truss": algebraic(formulas.two_bar_truss, [1, 1, 1, 0.01], [100, 100, 3, 1]),
    "welded_beam": algebraic(formulas.welded_beam, [0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5]),
    "speed_reducer": algebraic(
        formulas.speed_reducer, [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5], [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]
    ),
    "stepped_beam": algebraic(formulas.stepped_beam, [1] * 10 + [10] * 10, [6] * 10 + [80] * 10),
    "convex_circle": algebraic(formulas.inside_circle, [-1, -1], [1, 1]),
    "concave_circle": sphere(2, 21),
    "bnh": algebraic(formulas.bnh, [0, 0], [5, 3]),
    "zdt1": algebraic(formulas.zdt1, [0] * 30, [1] * 30),
    "zdt2": algebraic(formulas.zdt2, [0] * 30, [1] * 30),
    "zdt3": algebraic(formulas.zdt3, [0] * 30, [1] * 30, num_starts=10),
    "tnk": algebraic(formulas.tnk, [1e-3, 1e-3], [np.pi, np.pi]),
    "sphere3": sphere(3, 66),
    "dtlz2": algebraic(formulas.dtlz2, [0] * 12, [1] * 12, objectives=3, points=66),
    "sphere5": sphere(5, 126),
}
# These have no true front, so each method is judged by what it returns.
HARD_WINGS = {
    "wingbox": Model(aircraft.wingbox, "cruise.total_perf.fuelburn", points=15),
    "wing_and_range": Model(aircraft.wing_and_range, "cruise.total_perf.fuelburn", objectives=3, points=28),
}
