"""Requests that are refused before any analysis is spent on them."""

import math
from typing import Any

import numpy as np

from openmdao_pp.method.matrices import Matrix, dense
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.variables import declarations

MOST_POINTS = 5000
MOST_OBJECTIVES = 12  # for a front; a preferred design may have any number
# The optimizers of ScipyOptimizeDriver and pyOptSparseDriver that cannot solve a subproblem.
UNCONSTRAINED = ("Nelder-Mead", "Powell", "CG", "BFGS", "Newton-CG", "L-BFGS-B", "TNC")
GLOBAL = ("basinhopping", "differential_evolution", "dual_annealing", "shgo", "ALPSO", "NSGA2")
NOT_ADAPTED = ("Uno", "FSQP", "NLPY_AUGLAG", "NOMAD")


class NoFrontYet(RuntimeError, AttributeError):
    """Also an AttributeError, so that `hasattr` and inspection work before a run."""


def check_num_points(name: str, value: int) -> None:
    if isinstance(value, bool) or not 1 <= value <= MOST_POINTS:
        raise ValueError(
            f"PPParetoDriver: {name} must be a whole number from 1 to {MOST_POINTS}; got {value!r}. For "
            "more detail in one part of a front, use driver.refine(between=...)."
        )


def check_cone_angle(name: str, value: float | None) -> None:
    if value is not None and not 1 <= value <= 80:
        raise ValueError(
            f"PPParetoDriver: {name} must be from 1 to 80 degrees, or None for the unshrunk box; "
            f"got {value!r}."
        )


def check_positive(name: str, value: float | None) -> None:
    if value is not None and (isinstance(value, bool) or not 0 < value < math.inf):
        raise ValueError(f"PPParetoDriver: {name} must be a positive number, or None; got {value!r}.")


def check_tol(name: str, value: float | None) -> None:
    if value != 0:  # which ScipyOptimizeDriver allows
        check_positive(name, value)


def check_maxiter(name: str, value: float) -> None:
    if not 1 <= value < math.inf:
        raise ValueError(f"PPParetoDriver: {name} must be 1 or more, for each subproblem; got {value!r}.")


def check_optimizer(name: str, value: str) -> None:
    if value in UNCONSTRAINED:
        raise ValueError(
            f"PPParetoDriver: {name}={value!r} takes no constraints, and a front's subproblems have some. "
            "Leave the option out, or choose 'COBYLA' for a model without derivatives."
        )
    if value in GLOBAL:
        raise ValueError(
            f"PPParetoDriver: {name}={value!r} would search the whole design space again for every point. "
            "Leave the option out, and set num_starts or verify=True to look beyond a local optimum."
        )
    if value in NOT_ADAPTED:
        raise ValueError(
            f"PPParetoDriver: {name}={value!r} is not among the optimizers that this driver can nest. "
            "Leave the option out, or choose 'IPOPT' or 'SNOPT'."
        )


def check_no_discrete(model: Any) -> None:
    discrete = internals.discrete_outputs(model)
    if names := [name for name, meta in declarations(model)[1].items() if meta["source"] in discrete]:
        raise RuntimeError(
            f"PPParetoDriver: {', '.join(map(repr, names))} is discrete, and this driver follows gradients. "
            "Declare only continuous objectives and constraints."
        )


def check_request(options: Any, model: Any, preferences: int, has_run: bool) -> None:
    design, responses = declarations(model)
    objectives = sum(meta["global_size"] for meta in responses.values() if meta["type"] == "obj")
    if objectives < 2:
        raise RuntimeError(
            f"PPParetoDriver: a Pareto front needs at least two objectives, and the model has {objectives}. "
            "Add another with add_objective, or use om.ScipyOptimizeDriver for a single one."
        )
    if not design:
        raise RuntimeError(
            "PPParetoDriver: the model has no design variables. Declare them with add_design_var."
        )
    if options["num_points"] == 1 and preferences < objectives:
        raise ValueError(
            "PPParetoDriver: num_points=1 solves for the preferred design, which needs a preference on every "
            "objective. Call set_preference for each, or ask for at least 2 points."
        )
    if options["num_points"] > 1 and objectives > MOST_OBJECTIVES:
        raise ValueError(
            f"PPParetoDriver: a front is limited to {MOST_OBJECTIVES} objectives, and the model has "
            f"{objectives}. Turn some into constraints, or give each a preference and set num_points=1."
        )
    if options["spacing_in"] == "class_functions" and not preferences:
        raise ValueError(
            "PPParetoDriver: spacing_in='class_functions' needs preferences. Call set_preference first."
        )
    if options["resume"] and not options["checkpoint"] and not has_run:
        raise ValueError(
            "PPParetoDriver: resume=True needs a checkpoint, but it is turned off. Give checkpoint= a path."
        )
    if options["optimizer"] not in ("COBYLA", "COBYQA") and not internals.has_derivatives(model):
        raise RuntimeError(
            "PPParetoDriver: derivatives are turned off. Call setup() without derivatives=False, or "
            "choose optimizer='COBYLA' or 'COBYQA'."
        )


def check_first_slopes(options: Any, declared: Declaration, jacobian: Matrix) -> None:
    """A zero slope at the start does the search no harm, so it matters only where an error is asked for."""
    if options["singular_jac_behavior"] != "error":
        return
    felt = (
        np.abs(dense(jacobian))[:, : declared.start.size - bool(declared.choices)]
        > options["singular_jac_tol"]
    )
    for labels, axis, fault in (
        (declared.response_labels, 1, "no design variable affects"),
        (declared.design_labels, 0, "no objective or constraint depends on"),
    ):
        if idle := [label for label, acts in zip(labels, felt.any(axis=axis)) if not acts]:
            raise RuntimeError(
                f"PPParetoDriver: at the start, {fault} {', '.join(map(repr, idle))}. Check the model's "
                "connections and partials, or set singular_jac_behavior='warn'."
            )


def check_declaration(declared: Declaration) -> None:
    if unset := [label for label, x in zip(declared.design_labels, declared.start) if not math.isfinite(x)]:
        raise ValueError(
            f"PPParetoDriver: the design variable {unset[0]} starts at NaN or infinity. Give it a finite "
            "value with prob.set_val."
        )
    if (declared.lower == declared.upper).all():
        raise ValueError(
            "PPParetoDriver: every design variable is fixed by equal bounds. Widen at least one."
        )
    labels = (*declared.design_labels, *declared.response_labels[declared.signs.size :])
    lower, upper = (
        [*declared.lower, *declared.constraint_lower],
        [*declared.upper, *declared.constraint_upper],
    )
    if crossed := [label for label, low, high in zip(labels, lower, upper) if low > high]:
        raise ValueError(
            f"PPParetoDriver: no design is feasible, as the lower bound of {crossed[0]!r} is above its "
            "upper bound. Swap or correct them."
        )
