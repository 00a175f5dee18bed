"""The one place where the solver of the subproblems is chosen."""

from typing import Any

from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.subproblem.newton_solver import NewtonSolver
from openmdao_pp.method.subproblem.tasks import SubproblemSolver
from openmdao_pp.runtime.nested import NestedOptimizer


def subproblem_solver(options: Any, declared: Declaration, model: Model) -> SubproblemSolver:
    optimizer = NestedOptimizer(
        options["optimizer"], options["tol"], options["maxiter"], {**options["opt_settings"]}
    )
    return NewtonSolver(model, optimizer, int(options["maxiter"]), options["solver"] == "plain")
