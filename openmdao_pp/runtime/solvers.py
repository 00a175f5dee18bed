"""The one place where the solver of the subproblems is chosen."""

from typing import Any

from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.problem.tuning_large import LARGE
from openmdao_pp.method.subproblem.delegating_solver import DelegatingSolver
from openmdao_pp.method.subproblem.newton_solver import NewtonSolver
from openmdao_pp.method.subproblem.sparse_solver import SparseSolver
from openmdao_pp.method.subproblem.tasks import SubproblemSolver
from openmdao_pp.runtime.nested import PYOPTSPARSE, NestedOptimizer
from openmdao_pp.runtime.nested_pyoptsparse import PyOptSparse, require


def subproblem_solver(options: Any, declared: Declaration, model: Model) -> SubproblemSolver:
    name, maxiter, plain = options["optimizer"], int(options["maxiter"]), options["solver"] == "plain"
    wishes = options["tol"], maxiter, {**options["opt_settings"]}
    if name not in PYOPTSPARSE:
        return _own_solver(declared, model, NestedOptimizer(name, *wishes), maxiter, plain)
    require(name, declared)
    finisher = _own_solver(declared, model, NestedOptimizer("SLSQP", None, maxiter, {}), maxiter, plain)
    return DelegatingSolver(model, PyOptSparse(name, *wishes), finisher)


def _own_solver(
    declared: Declaration, model: Model, optimizer: NestedOptimizer, maxiter: int, plain: bool
) -> SubproblemSolver:
    is_large = bool((declared.lower < declared.upper).sum() > LARGE)
    if is_large and optimizer.takes_newton_steps and not plain:
        return SparseSolver(model, maxiter)
    return NewtonSolver(model, optimizer, maxiter, is_large or plain)
