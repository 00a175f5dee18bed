"""Imports run one way: between the layers, and between any two modules."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import openmdao_pp

PACKAGE = Path(openmdao_pp.__file__).parent
LAYERS = (
    "arrays",
    "matrices",
    "physical",
    "problem",
    "sqp",
    "search",
    "placement",
    "audit",
    "run",
    "at_limit",
)


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}


def imports_of(source):
    """Every module that a source imports, inside functions and under TYPE_CHECKING too."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found.update(name if name in SOURCES else node.module for name in names)
    return found


IMPORTS = {name: imports_of(source) for name, source in SOURCES.items()}


def within(name, *places):
    return any(f"{name}.".startswith(f"{place}.") for place in places)


def crossings(importers, forbidden):
    return [
        (name, other)
        for name, others in IMPORTS.items()
        for other in others
        if within(name, importers) and within(other, *forbidden)
    ]


def test_no_module_leads_back_to_itself():
    TopologicalSorter(IMPORTS).prepare()


def test_a_late_import_would_be_noticed():
    late = imports_of("def late():\n    from openmdao_pp.method import run")
    with pytest.raises(CycleError):
        TopologicalSorter({**IMPORTS, "openmdao_pp.method.arrays": late}).prepare()


@pytest.mark.parametrize("rank", range(len(LAYERS) - 1), ids=LAYERS[:-1])
def test_a_layer_of_the_method_imports_none_after_it(rank):
    own, *later = (f"openmdao_pp.method.{layer}" for layer in LAYERS[rank:])
    assert not crossings(own, later)


def test_every_module_of_the_method_is_in_a_layer():
    assert {name.split(".")[2] for name in SOURCES if name.startswith("openmdao_pp.method.")} == set(LAYERS)


def test_the_method_knows_only_arrays():
    outside = [name for name in SOURCES if name.count(".") == 1 and name != "openmdao_pp.method"]
    assert not crossings("openmdao_pp.method", ["openmdao", "matplotlib", *outside])


def test_reviewing_needs_no_search_and_no_live_problem():
    search = [f"openmdao_pp.method.{layer}" for layer in LAYERS[LAYERS.index("problem") :]]
    assert not crossings("openmdao_pp.review", ["openmdao_pp.runtime", "openmdao_pp.driver", *search])
