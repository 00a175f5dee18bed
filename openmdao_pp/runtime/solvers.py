"""The one place where the solver of the subproblems is chosen, and a model too large for it refused."""

from typing import Any

from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.problem.tuning_large import (
    MOST_DENSE,
    MOST_ENTRIES,
    MOST_FOR_FALLBACK,
    MOST_VARIABLES,
)
from openmdao_pp.method.subproblem.delegating_solver import DelegatingSolver
from openmdao_pp.method.subproblem.newton_solver import NewtonSolver
from openmdao_pp.method.subproblem.plain_solver import PlainSolver
from openmdao_pp.method.subproblem.relay import Relay
from openmdao_pp.method.subproblem.sparse_solver import SparseSolver
from openmdao_pp.method.subproblem.tasks import SubproblemSolver
from openmdao_pp.runtime.nested import PYOPTSPARSE, NestedOptimizer
from openmdao_pp.runtime.nested_pyoptsparse import PyOptSparse, require


def subproblem_solver(options: Any, declared: Declaration, model: Model) -> SubproblemSolver:
    name, maxiter, plain = options["optimizer"], int(options["maxiter"]), options["solver"] == "plain"
    wishes = options["tol"], maxiter, {**options["opt_settings"]}
    if name in PYOPTSPARSE:
        require(name, declared)
        slsqp = NestedOptimizer("SLSQP", None, maxiter, {})
        finisher = _own_solver(declared, model, slsqp, maxiter, plain and _fits(declared, MOST_FOR_FALLBACK))
        return DelegatingSolver(model, PyOptSparse(name, *wishes), finisher)
    optimizer = NestedOptimizer(name, *wishes)
    plain = plain or (declared.is_large and not optimizer.takes_newton_steps)
    if plain and declared.is_large and not _fits(declared, MOST_DENSE):
        choice = "solver='plain'" if optimizer.takes_newton_steps else f"optimizer={name!r}"
        raise ValueError(
            f"PPParetoDriver: {choice} works on dense matrices, and takes at most {MOST_DENSE[0]:,} design "
            f"variables and {MOST_DENSE[1]:,} constraints. The model has {_size(declared)[0]:,} and "
            f"{_size(declared)[1]:,}. Leave solver and optimizer at their defaults, or choose "
            "optimizer='IPOPT'."
        )
    return _own_solver(declared, model, optimizer, maxiter, plain)


def check_size(declared: Declaration) -> None:
    """OpenMDAO holds the total Jacobian as a dense array, however sparse it is."""
    variables, responses = declared.start.size, len(declared.response_labels)
    if variables > MOST_VARIABLES or variables * responses > MOST_ENTRIES:
        raise ValueError(
            f"PPParetoDriver: the model has {variables:,} design variables and {responses:,} objectives and "
            f"constraints. The most is {MOST_VARIABLES:,} variables, and {MOST_ENTRIES:,} for the product of "
            "the two counts. Use a coarser grid, or aggregate constraints with om.KSComp."
        )


def _own_solver(
    declared: Declaration, model: Model, optimizer: NestedOptimizer, maxiter: int, plain: bool
) -> SubproblemSolver:
    fallback = PlainSolver(model, optimizer)
    if plain:
        return fallback
    if not declared.is_large:
        return Relay(model, NewtonSolver(model, optimizer, maxiter), fallback)
    return Relay(
        model, SparseSolver(model, maxiter), fallback if _fits(declared, MOST_FOR_FALLBACK) else None
    )


def _size(declared: Declaration) -> tuple[int, int]:
    return int((declared.lower < declared.upper).sum()), declared.constraint_lower.size


def _fits(declared: Declaration, most: tuple[int, int]) -> bool:
    return all(count <= limit for count, limit in zip(_size(declared), most))
