"""The model of the paper's three examples: the coordinates of a point, inside or outside the unit sphere."""

from typing import Any

import openmdao.api as om

from openmdao_pp import PPParetoDriver


def sphere_problem(bounds: dict[str, tuple[float, float]], inside: bool, **options: Any) -> om.Problem:
    """Each name in `bounds` is a design variable and an objective. `options` are the driver's."""
    prob = om.Problem(driver=PPParetoDriver(disp=False, checkpoint=False, **options), reports=False)
    model = prob.model
    squares = " + ".join(f"{name}**2" for name in bounds)
    model.add_subsystem("sphere", om.ExecComp(f"radius_squared = {squares}"), promotes=["*"])
    model.add_constraint("radius_squared", **{"upper" if inside else "lower": 1.0})
    for name, (lower, upper) in bounds.items():
        model.set_input_defaults(name, (lower + upper) / 2)
        model.add_design_var(name, lower=lower, upper=upper)
        model.add_objective(name)
    return prob.setup()
