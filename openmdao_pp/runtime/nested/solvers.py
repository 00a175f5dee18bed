"""The one place where the nested optimiser is chosen, and a model too large for it refused."""

from typing import Any

from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.method.problem.tuning_large import (
    MOST_DENSE,
    MOST_ENTRIES,
    MOST_FOR_SLSQP,
    MOST_VARIABLES,
)
from openmdao_pp.method.sqp.nested import Optimizer
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.nested.problem import PYOPTSPARSE, NestedComponents, NestedOptimizer
from openmdao_pp.runtime.nested.pyoptsparse_checks import require, require_installed
from openmdao_pp.runtime.nested.pyoptsparse_log import Log
from openmdao_pp.runtime.nested.pyoptsparse_options import for_scipy
from openmdao_pp.runtime.nested.sparse_problem import PyOptSparse


def subproblem_solver(options: Any, declared: Declaration, model: Evaluator) -> Solver:
    name, maxiter = options["optimizer"], int(options["maxiter"])
    always_leads = options["solver"] == "plain" or name != "SLSQP"
    tol, settings = options["tol"], {**options["opt_settings"]}
    optimizer: Optimizer | None = None
    if name in PYOPTSPARSE:
        require(name, settings, declared)
        optimizer = PyOptSparse(name, tol, maxiter, settings, Log(options, model.live.model))
    elif _fits(declared, MOST_DENSE if always_leads else MOST_FOR_SLSQP):
        optimizer = NestedOptimizer(name, tol, maxiter, for_scipy(name, settings))
    elif always_leads:
        choice = "solver='plain'" if name == "SLSQP" else f"optimizer={name!r}"
        raise ValueError(
            f"PPParetoDriver: {choice} works on dense matrices, and takes at most {MOST_DENSE[0]:,} design "
            f"variables and {MOST_DENSE[1]:,} constraints. The model has {_size(declared)[0]:,} and "
            f"{_size(declared)[1]:,}. Leave solver and optimizer at their defaults, or choose "
            "optimizer='IPOPT'."
        )
    return Solver(model, NestedComponents(declared.signs.size), optimizer, always_leads, maxiter)


def has_untried_ipopt(options: Any) -> bool:
    try:
        require_installed("IPOPT")
    except ImportError:
        return False
    return bool(options["optimizer"] != "IPOPT")


def check_size(declared: Declaration) -> None:
    """OpenMDAO holds the total Jacobian as a dense array, however sparse it is."""
    variables, responses = declared.start.size, len(declared.response_labels)
    if variables > MOST_VARIABLES or variables * responses > MOST_ENTRIES:
        raise ValueError(
            f"PPParetoDriver: the model has {variables:,} design variables and {responses:,} objectives and "
            f"constraints. The most is {MOST_VARIABLES:,} variables, and {MOST_ENTRIES:,} for the product of "
            "the two counts. Use a coarser grid, or aggregate constraints with om.KSComp."
        )


def _size(declared: Declaration) -> tuple[int, int]:
    return int((declared.lower < declared.upper).sum()), declared.constraint_lower.size


def _fits(declared: Declaration, most: tuple[int, int]) -> bool:
    return all(count <= limit for count, limit in zip(_size(declared), most))
