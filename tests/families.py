"""Models with a discrete choice, each value of which has a front that is known in closed form."""

import numpy as np
import openmdao.api as om
from problems import quiet_driver
from shapes import undominated

T = np.linspace(0, 1, 4001)


class Family(om.ExplicitComponent):
    """`formulas[kind](x)` gives the objectives, and then the limits if there are any."""

    def __init__(self, formulas, start, size):
        super().__init__()
        self.formulas, self.start, self.count = formulas, np.array(start, float), size
        self.calls = []

    def setup(self):
        self.add_input("x", self.start)
        self.add_discrete_input("kind", next(iter(self.formulas)))
        self.add_output("f", np.zeros(self.count))
        self.add_output("g", -1.0)
        self.declare_partials("*", "x")

    def _values(self, kind, x):
        values = np.array(self.formulas[kind](x))
        return values if values.size > self.count else np.append(values, -1.0)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        self.calls.append(kind := discrete_inputs["kind"])
        *outputs["f"], outputs["g"] = self._values(kind, inputs["x"])

    def compute_partials(self, inputs, partials, discrete_inputs):
        self.calls.append(kind := discrete_inputs["kind"])
        steps = inputs["x"] + 1e-30j * np.eye(self.start.size)
        slopes = np.column_stack([self._values(kind, x).imag / 1e-30 for x in steps])
        partials["f", "x"], partials["g", "x"] = slopes[:-1], slopes[-1]


def family(formulas, start=(0.4, 0.3), lower=(0, -1), upper=1.0, size=2, comm=None, **options):
    """A Problem that is not yet set up, with every formula as a choice."""
    problem = om.Problem(comm=comm, driver=quiet_driver(**{"num_points": 21, **options}))
    model = problem.model
    model.add_subsystem("family", Family(formulas, start, size), promotes=["*"])
    model.add_design_var("x", lower=np.array(lower, float), upper=upper)
    for i in range(size):
        model.add_objective("f", index=i, alias=f"f{i + 1}")
    model.add_constraint("g", upper=0.0)
    problem.driver.set_choices("kind", list(formulas))
    return problem


def ellipse(left, bottom, width, height):
    """The quarter that faces the origin, for x[0] from 0 to 1 and x[1] = 0.2."""

    def formula(x):
        angle, rest = x[0] * np.pi / 2, (x[1] - 0.2) ** 2
        return [left + width * (1 - np.cos(angle)) + rest, bottom + height * (1 - np.sin(angle)) + rest]

    return formula


ELLIPSES = {
    "oak": ellipse(0.3, 0.3, 0.7, 0.7),
    "ash": ellipse(0.0, 0.45, 0.5, 0.55),
    "elm": ellipse(0.1, 0.6, 0.6, 0.5),
    "fir": ellipse(0.12, 0.12, 0.62, 0.62),
    "yew": ellipse(0.5, 0.1, 0.6, 0.6),
    "bay": ellipse(0.45, 0.0, 0.55, 0.5),
    "box": ellipse(0.2, 0.2, 0.9, 0.9),
    "fig": ellipse(0.6, 0.6, 0.3, 0.3),
}


def envelope(formulas):
    curves = np.vstack([np.column_stack(formula([T, 0.2 + 0 * T])[:2]) for formula in formulas.values()])
    return undominated(curves[np.lexsort(curves.T[::-1])])
