"""OpenMDAO's private API is used in one module, which says so when it has changed."""

import ast
from pathlib import Path

import pytest
from openmdao.core import total_jac
from openmdao.core.driver import Driver
from openmdao.solvers.solver import NonlinearSolver
from problems import CIRCLE, build

import openmdao_pp

PACKAGE = Path(openmdao_pp.__file__).parent
MODULES = [PACKAGE / "driver.py", PACKAGE / "components.py", *sorted(PACKAGE.glob("runtime/**/*.py"))]
OWN = {"_form", "_choices", "_exit"}  # of a Preference, of the driver, and of os


def private_names(source, inherited=()):
    """Those taken from any object but `self`, or from `self` if they are among the `inherited`."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Attribute):
            is_own = ast.unparse(node.value) == "self" and node.attr not in inherited
            names = [] if is_own else [node.attr]
        elif isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names]
        yield from (name for name in names if name.startswith("_") and not name.endswith("__"))


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.name)
def test_only_one_module_uses_private_names(path):
    inherited = dir(Driver()) if path.name == "driver.py" else ()
    found = set(private_names(path.read_text(encoding="utf-8"), inherited)) - OWN
    assert bool(found) == (path.name == "internals.py"), found


@pytest.mark.parametrize(
    "owner, name",
    [(total_jac, "_TotalJacInfo"), (NonlinearSolver, "_solve_with_cache_check"), (Driver, "_setup_comm")],
)
def test_a_changed_openmdao_gets_a_clear_error(owner, name, monkeypatch):
    monkeypatch.delattr(owner, name)
    with pytest.raises(RuntimeError, match=f"OpenMDAO .* has changed.*{name}.*install an OpenMDAO from 3.38"):
        build(CIRCLE).run_driver()
