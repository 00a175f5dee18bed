"""What a user would run instead. Each gives its designs, in physical units, with the model's meter."""

import contextlib
import logging
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import openmdao.api as om

from benchmark.functions import MOST_ITERATIONS, Functions
from benchmark.measure import Judge, stopwatch
from benchmark.models import HARD_WINGS, MODELS, Meter, Model, sphere
from benchmark.store import Figures

TIE_BREAK = 1e-3  # the weight of the other objectives, which steers clear of weakly dominated designs
CAP_SLACK = 1e-2
# A tiny run beforehand keeps the loading of a peer's library out of its time.
WARM_UP: dict[str, dict[str, Any]] = {
    "epsilon_constraint": {"tolerance": 0.1},
    "mnbi": {"tolerance": 0.1},
    "nsga2": {"analyses": 6},
}

Designs = tuple[list[np.ndarray], Meter]


def run(model: str, method: str, seed: int, **setting: Any) -> Figures:
    solve, judge = PEERS[method], Judge(model)
    solve(sphere(2, 3), seed, **WARM_UP[method])
    with stopwatch() as figures:
        designs, meter = solve((MODELS | HARD_WINGS)[model], seed, **setting)
    return {**figures, **meter.counts, "objectives": judge.feasible_objectives(designs)}


def epsilon_constraint(model: Model, seed: int, tolerance: float, equal_widths: bool = False) -> Designs:
    """Minimise the first objective under a grid of caps on the others, from the nearest solved node."""
    problem, meter = model.set_up(seed=seed)
    functions = Functions(problem, equal_widths)
    rows = functions.objectives
    # Each anchor breaks ties in a different order, so that they are different corners of a surface.
    weights = [np.roll(np.r_[1, TIE_BREAK / 10.0 ** rows[:-1]], row) for row in rows]
    anchors = [functions.minimize(row, functions.start, tolerance).x for row in weights]
    table = np.array([functions.values(x)[rows] for x in anchors])
    low, span = table.min(axis=0), np.maximum(np.ptp(table, axis=0), 1e-9)
    levels = np.linspace(1, 0, round(model.points ** (1 / (rows.size - 1))))
    nodes = np.array(list(product(levels, repeat=rows.size - 1)))  # the loosest caps first
    solved = {0: anchors[0]}
    empty: list[np.ndarray] = []
    ends_at_anchor = rows.size == 2 and not model.tied_end  # which then stands for the last node
    for index in range(1, len(nodes) - ends_at_anchor):
        node = nodes[index]
        if any((node <= looser).all() for looser in empty):
            continue
        caps: dict[str, Any] = {
            "type": "ineq",
            "fun": lambda x, node=node: node - ((functions.values(x)[rows] - low) / span)[1:],
            "jac": lambda x: -(functions.jacobian(x)[rows] / span[:, None])[1:],
        }
        nearest = list(solved)[np.linalg.norm(nodes[list(solved)] - node, axis=1).argmin()]
        for start in (solved[nearest], functions.start):  # SLSQP cannot leave the flat end of a concave front
            design = functions.minimize(weights[0] / span, start, tolerance, caps).x
            if functions.is_feasible(design) and caps["fun"](design).min() > -CAP_SLACK:
                solved[index] = design
                break
        if index not in solved and rows.size > 2:  # on a curve, every cap can be met
            empty.append(node)
    others = [] if model.tied_end else anchors[1:]
    return [functions.physical_design(x) for x in (*solved.values(), *others)], meter


def mnbi(model: Model, seed: int, tolerance: float, violation: float = 1e-6) -> Designs:
    """GEMSEO's modified Normal Boundary Intersection over SLSQP, with its defaults but for the tolerances."""
    from gemseo.algos.design_space import DesignSpace
    from gemseo.algos.opt.mnbi.mnbi import MNBI
    from gemseo.algos.optimization_problem import OptimizationProblem
    from gemseo.core.mdo_functions.mdo_function import MDOFunction

    logging.disable(logging.CRITICAL)
    problem, meter = model.set_up(seed=seed)
    functions, space = Functions(problem), DesignSpace()
    bounds = {"lower_bound": functions.lower, "upper_bound": functions.upper}
    space.add_variable("x", functions.start.size, value=functions.start, **bounds)

    def function(name: str, rows: np.ndarray) -> MDOFunction:
        return MDOFunction(
            lambda x: functions.values(x)[rows],
            name,
            jac=lambda x: functions.jacobian(x)[rows],
            dim=rows.size,
        )

    task = OptimizationProblem(space)
    task.objective = function("objectives", functions.objectives)
    for kind, rows in (("eq", functions.equalities), ("ineq", functions.inequalities)):
        if rows.size:
            task.add_constraint(function(kind, rows), constraint_type=kind)
    algorithm, feasibility = MNBI(), {"eq_tolerance": violation, "ineq_tolerance": violation}
    optima = algorithm._debug_results  # shared by every instance
    optima.clear()
    # It raises where it finds no feasible anchor, and is then judged by the designs that it has.
    with contextlib.suppress(RuntimeError):
        algorithm.execute(
            task,
            n_sub_optim=model.points,
            sub_optim_algo="SLSQP",
            sub_optim_max_iter=MOST_ITERATIONS,
            sub_optim_algo_settings={"ftol_abs": tolerance, "ftol_rel": tolerance, **feasibility},
            max_iter=10**6,
            enable_progress_bar=False,
            debug=True,  # its result mixes in passing iterates; only this keeps the subproblems' optima apart
            **feasibility,
        )
    return [functions.physical_design(x) for x in optima.get_x_vect_history()], meter


def nsga2(model: Model, seed: int, analyses: int) -> Designs:
    """OpenMDAO's pymooDriver, with a population of as many designs as points are wanted.

    It takes no start, so the seed is that of its random numbers.
    """
    driver = om.pymooDriver(optimizer="NSGA2", disp=False)
    driver.alg_settings["pop_size"] = model.points
    driver.run_settings.update(seed=seed + 1, termination=("n_eval", analyses))
    problem, meter = model.set_up(driver)
    with contextlib.suppress(om.AnalysisError):  # the driver finishes its search before it raises this
        problem.run_driver()
    designs = driver.pareto["X"]
    return list(np.hstack(list(designs.values()))) if designs else [], meter


PEERS: dict[str, Callable[..., Designs]] = {peer.__name__: peer for peer in (epsilon_constraint, mnbi, nsga2)}
