"""Where the model's derivatives come from, which decides the remedy when they are poor."""

from typing import Any

from openmdao_pp.method.problem.model import THE_DRIVER, SlopeSources
from openmdao_pp.method.problem.tuning import DEFAULT_STEP
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.lockstep import Lockstep


def slope_sources(driver: Any, lockstep: Lockstep, is_gradient_free: bool) -> SlopeSources:
    """Under a gradient-free optimiser, the driver takes all the differences itself."""
    if is_gradient_free:
        return SlopeSources(is_total=True, has_default_step=True)
    model, differenced, coloured = internals.problem_of(driver).model, {}, []
    for system in model.system_iter(include_self=True):
        if found := internals.difference_options(system):
            differenced[system.pathname] = any(map(_is_default, found))
        coloured += [repr(system.pathname or "model")] * internals.coloring_of(system).dynamic
    coloured += [THE_DRIVER] * internals.coloring_of(driver).dynamic
    # Under MPI each process holds only some of the systems, and all must take the same path.
    gathered = lockstep.gather((differenced, coloured))
    differenced = {path: is_default for own, _ in gathered for path, is_default in own.items()}
    coloured = list(dict.fromkeys(name for _, own in gathered for name in own))
    if (totals := internals.approximation(model)) is not None:
        is_total = "" in differenced
        return SlopeSources(is_total, is_total and "step" not in totals, (), tuple(coloured))
    parts = sorted(differenced, key=lambda path: not differenced[path])
    return SlopeSources(False, any(differenced.values()), tuple(parts), tuple(coloured))


def _is_default(options: dict[str, Any]) -> bool:
    return bool(
        options.get("step", DEFAULT_STEP) == DEFAULT_STEP and options.get("step_calc", "abs") == "abs"
    )
