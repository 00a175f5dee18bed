"""What a user would run instead. Each takes a model and one setting, and gives its designs with its meter."""

import contextlib
import logging
from itertools import product
from typing import Any

import numpy as np
import openmdao.api as om
from scipy.optimize import minimize

from benchmark.functions import Functions
from benchmark.measure import analysed_afresh, stopwatch
from benchmark.models import MODELS, Meter, Model
from benchmark.store import Figures

MOST_ITERATIONS = 300
TIE_BREAK = 1e-3  # the weight of the other objectives, which steers clear of weakly dominated designs
CAP_SLACK = 1e-2

Designs = tuple[list[np.ndarray], Meter]


def run(model: str, method: str, setting: float) -> Figures:
    solve = {"epsilon_constraint": epsilon_constraint, "mnbi": mnbi, "nsga2": nsga2}[method]
    with stopwatch() as figures:
        designs, meter = solve(MODELS[model], setting)
    return {**figures, **meter.counts, "setting": setting, "objectives": analysed_afresh(model, designs)}


def epsilon_constraint(model: Model, tolerance: float) -> Designs:
    """Minimise the first objective under a grid of caps on the others, from the nearest solved node."""
    problem, meter = model.set_up()
    functions = Functions(problem)
    rows = functions.objectives
    weights = np.maximum(np.eye(rows.size), TIE_BREAK)
    anchors = [_solve(functions, row, functions.start, tolerance, []) for row in weights]
    table = np.array([functions.values(x)[rows] for x in anchors])
    low, span = table.min(axis=0), np.maximum(np.ptp(table, axis=0), 1e-9)
    levels = np.linspace(1, 0, round(model.points ** (1 / (rows.size - 1))))
    nodes = np.array(list(product(levels, repeat=rows.size - 1)))  # the loosest caps first
    solved, empty = {0: anchors[0]}, []
    for index in range(1, len(nodes) - (rows.size == 2)):  # the last node of a curve is its other anchor
        node = nodes[index]
        if any((node <= looser).all() for looser in empty):
            continue
        caps = {
            "type": "ineq",
            "fun": lambda x, node=node: node - ((functions.values(x)[rows] - low) / span)[1:],
            "jac": lambda x: -(functions.jacobian(x)[rows] / span[:, None])[1:],
        }
        nearest = min(solved, key=lambda other, node=node: np.linalg.norm(nodes[other] - node))
        design = _solve(functions, weights[0] / span, solved[nearest], tolerance, [caps])
        if functions.is_feasible(design) and caps["fun"](design).min() > -CAP_SLACK:
            solved[index] = design
        elif rows.size > 2:  # on a curve, every cap can be met
            empty.append(node)
    return [*solved.values(), *anchors[1:]], meter


def _solve(
    functions: Functions, weights: np.ndarray, start: np.ndarray, tolerance: float, caps: list[dict[str, Any]]
) -> np.ndarray:
    return minimize(
        lambda x: weights @ functions.values(x)[functions.objectives],
        start,
        jac=lambda x: weights @ functions.jacobian(x)[functions.objectives],
        method="SLSQP",
        bounds=np.c_[functions.lower, functions.upper],
        constraints=[*functions.constraints(), *caps],
        options={"ftol": tolerance, "maxiter": MOST_ITERATIONS},
    ).x


def mnbi(model: Model, tolerance: float) -> Designs:
    """GEMSEO's modified Normal Boundary Intersection over SLSQP, with its defaults but for the tolerance."""
    from gemseo.algos.design_space import DesignSpace
    from gemseo.algos.opt.mnbi.mnbi import MNBI
    from gemseo.algos.optimization_problem import OptimizationProblem
    from gemseo.core.mdo_functions.mdo_function import MDOFunction

    logging.disable(logging.CRITICAL)
    problem, meter = model.set_up()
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
    algorithm, feasibility = MNBI(), {"eq_tolerance": 1e-6, "ineq_tolerance": 1e-6}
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
    return algorithm._debug_results.get_x_vect_history(), meter


def nsga2(model: Model, analyses: float) -> Designs:
    """OpenMDAO's pymooDriver, with a population of as many designs as points are wanted."""
    driver = om.pymooDriver(optimizer="NSGA2", disp=False)
    driver.alg_settings["pop_size"] = model.points
    driver.run_settings.update(seed=1, termination=("n_eval", int(analyses)))
    problem, meter = model.set_up(driver)
    with contextlib.suppress(om.AnalysisError):  # the driver finishes its search before it raises this
        problem.run_driver()
    designs = driver.pareto["X_raw"]
    return [] if designs is None else list(np.atleast_2d(designs)), meter
