"""The one place where the solver of the subproblems is chosen."""

from typing import Any

from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.problem.tuning_large import LARGE
from openmdao_pp.method.subproblem.newton_solver import NewtonSolver
from openmdao_pp.method.subproblem.sparse_solver import SparseSolver
from openmdao_pp.method.subproblem.tasks import SubproblemSolver
from openmdao_pp.runtime.nested import NestedOptimizer


def subproblem_solver(options: Any, declared: Declaration, model: Model) -> SubproblemSolver:
    is_large = (declared.lower < declared.upper).sum() > LARGE
    if is_large and options["optimizer"] == "SLSQP" and options["solver"] == "auto":
        return SparseSolver(model, int(options["maxiter"]))
    optimizer = NestedOptimizer(
        options["optimizer"], options["tol"], options["maxiter"], {**options["opt_settings"]}
    )
    return NewtonSolver(model, optimizer, int(options["maxiter"]), is_large or options["solver"] == "plain")
