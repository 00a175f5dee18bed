"""Keeping a sparsity pattern that was found under one choice from serving another."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import openmdao.api as om

from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.variables import Variables


def is_coloured(owner: Any) -> bool:
    """Whether a driver or a system has a colouring, or will find one. An ExecComp does so unasked."""
    declared = internals.coloring_of(owner)
    return bool(declared.dynamic or declared.static is not None or declared.coloring is not None)


@contextmanager
def coloured_for_each_choice(driver: Any) -> Iterator[None]:
    """Meanwhile totals are coloured anew for each choice, and the partials that a choice feeds not at all."""
    model, sources = internals.problem_of(driver).model, Variables(driver).choices.sources.values()
    parts = list(_systems_fed_by(sources, model)) if sources else []
    for path, system in parts:
        if _has_declared_its_sparsity(system):
            raise ValueError(
                f"PPParetoDriver: a choice feeds {path!r}, whose colouring fixed its sparsity under the "
                "present value in setup(). Turn that colouring off, or give its rows and cols yourself."
            )
    with ExitStack() as stack:
        for owner in [driver, model, *(system for _, system in parts)] if sources else []:
            if is_coloured(owner):
                stack.enter_context(internals.recoloured(owner, owner is driver or owner is model))
        yield


def _systems_fed_by(sources: Iterable[str], model: Any) -> Iterator[tuple[str, Any]]:
    """Each subsystem that these outputs reach, with its path or that of the SubmodelComp that holds it."""
    flow: defaultdict[str, set[str]] = defaultdict(set)  # from components to outputs, and on to components
    for target, source in internals.sources(model).items():
        flow[_parent(source)].add(source)
        flow[source].add(_parent(target))
    fed: set[str] = set()
    newest = set(sources)
    while newest := {name for node in newest for name in flow[node]} - fed:
        fed |= newest
    paths = {name[:end] for name in fed for end, mark in enumerate(f"{name}.") if mark == "."}
    for system in model.system_iter():
        if system.pathname in paths:
            yield from ((system.pathname, item) for item in (system, *internals.inner_systems(system)))


def _parent(name: str) -> str:
    return name.rpartition(".")[0]


def _has_declared_its_sparsity(system: Any) -> bool:
    if isinstance(system, om.SubmodelComp):
        return bool(system.options["do_coloring"])
    return system.options["derivs_method"] == "jax" and is_coloured(system)
