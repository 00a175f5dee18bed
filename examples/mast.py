"""The preferred design of a tubular steel mast for a small wind turbine, from six metrics of all classes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om

from openmdao_pp import Front, LargerIsBetter, PPParetoDriver, RangeIsBetter, SmallerIsBetter, ValueIsBetter

PREFERENCES = {
    "mass": SmallerIsBetter([2.0, 3.0, 4.0, 5.0, 6.0], units="t"),
    "deflection": SmallerIsBetter([100, 150, 200, 250, 300], units="mm"),
    "height": LargerIsBetter([26, 24, 22, 20, 18]),
    "safety_factor": LargerIsBetter([6.0, 5.0, 4.0, 3.0, 2.0]),
    # Between the rotor's and the blades' passing frequencies.
    "frequency": RangeIsBetter(below=[1.2, 1.1, 1.0, 0.9, 0.8], above=[1.5, 1.7, 1.9, 2.1, 2.3]),
    # The size of the stock flange.
    "diameter": ValueIsBetter(0.8, below=[0.7, 0.6, 0.5, 0.4], above=[0.85, 0.9, 0.95, 1.0]),
}
MODULUS, DENSITY, STRENGTH = 210e9, 7850.0, 355e6  # of the steel, in SI units
THRUST, TOP_MASS = 15e3, 1200.0  # of the turbine
DESIGN = {"diameter": (0.5, 0.3, 1.5), "wall": (0.02, 0.004, 0.03), "height": (30.0, 15.0, 35.0)}


class Mast(om.ExplicitComponent):
    """A thin-walled cantilever with a load and a mass at its tip."""

    def setup(self) -> None:
        for name, (start, _, _) in DESIGN.items():
            self.add_input(name, start, units="m")
        for name, units in (("mass", "kg"), ("deflection", "m"), ("frequency", "Hz")):
            self.add_output(name, units=units)
        self.add_output("safety_factor")
        self.add_output("slenderness")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs: Any, outputs: Any) -> None:
        diameter, wall, height = (inputs[name] for name in DESIGN)
        inertia = np.pi * diameter**3 * wall / 8
        stiffness = 3 * MODULUS * inertia / height**3
        outputs["mass"] = mass = DENSITY * np.pi * diameter * wall * height
        outputs["deflection"] = THRUST / stiffness
        outputs["frequency"] = np.sqrt(stiffness / (TOP_MASS + 0.236 * mass)) / (2 * np.pi)  # Rayleigh
        outputs["safety_factor"] = STRENGTH * 2 * inertia / (THRUST * height * diameter)
        outputs["slenderness"] = diameter / wall


def mast_model() -> om.Group:
    """It starts from an unacceptable design: too heavy and too soft."""
    model = om.Group()
    model.add_subsystem("mast", Mast(), promotes=["*"])
    for name, (_, lower, upper) in DESIGN.items():
        model.add_design_var(name, lower=lower, upper=upper)
    for name in PREFERENCES:
        model.add_objective(name)
    model.add_constraint("slenderness", upper=110.0)  # a hard class, 1H: the wall must not buckle
    return model


def main() -> Front:
    prob = om.Problem(mast_model(), driver=PPParetoDriver(num_points=1))
    for name, preference in PREFERENCES.items():
        prob.driver.set_preference(name, preference)
    prob.setup()
    prob.run_driver()

    front = prob.driver.front
    figure, axes = plt.subplots(2, 3, figsize=(10, 5.6), layout="constrained")
    for ax, objective in zip(axes.flat, front.objectives):
        name, value = objective.name, front[objective.name][0]
        objective.preference.plot(ax).get_legend().remove()
        ax.axvline(value, color="C0")
        ax.set(title=front.ranges[0][name], xlabel=f"{name} = {value:.4g} {objective.units or ''}", yticks=[])
    figure.savefig("mast.png")
    print("Wrote mast.png in the current folder.")
    return front


if __name__ == "__main__":
    main()
