"""A discrete choice in one run: an OpenAeroStruct wing, sized over three materials for its spar."""

from typing import Any

import openmdao.api as om
from wing_model import ALUMINIUM_SPAR, GEOMETRY_TO_CRUISE, wing_analysis

from openmdao_pp import Front, PPParetoDriver

# Round figures: density in kg/m³, modulus in Pa, yield stress in Pa.
MATERIALS = {
    "aluminium": (2800.0, 70e9, 500e6),
    "titanium": (4430.0, 114e9, 880e6),
    "composite": (1600.0, 55e9, 270e6),
}


class Material(om.ExplicitComponent):
    """OpenAeroStruct fixes its material in setup(), so this gives the factors that turn it into another."""

    def setup(self) -> None:
        self.add_discrete_input("material", "aluminium")
        self.add_output("heavier")
        self.add_output("stiffer")
        self.add_output("allowable", units="Pa")

    def compute(self, inputs: Any, outputs: Any, discrete_inputs: Any, discrete_outputs: Any) -> None:
        density, modulus, strength = MATERIALS[discrete_inputs["material"]]
        outputs["heavier"], outputs["stiffer"] = (
            density / ALUMINIUM_SPAR["mrho"],
            modulus / ALUMINIUM_SPAR["E"],
        )
        outputs["allowable"] = strength / ALUMINIUM_SPAR["safety_factor"]


def material_wing(panels: int = 3, twist_points: int = 5, thickness_points: int = 3) -> om.Group:
    """The shear modulus is taken to go with Young's."""
    model = wing_analysis(
        panels, twist_points, thickness_points, unconnected=("local_stiff_transformed", "structural_mass")
    )
    stiffness, stress = {"shape": (panels, 12, 12)}, {"shape": (panels, 2), "units": "Pa"}
    spar = om.ExecComp(
        ["stiffness = stiffer * base_stiffness", "mass = heavier * base_mass"],
        stiffness=stiffness,
        base_stiffness=stiffness,
        mass={"units": "kg"},
        base_mass={"units": "kg"},
    )
    strength = om.ExecComp(
        "stress_share = stiffer * base_stress / allowable",
        stress_share={"shape": (panels, 2)},
        base_stress=stress,
        allowable={"units": "Pa"},
    )
    model.add_subsystem("properties", Material(), promotes=["*"])
    model.add_subsystem("spar", spar, promotes=["*"])
    model.add_subsystem("strength", strength, promotes=["*"])
    model.set_order(["conditions", "properties", "wing", "spar", "cruise", "strength"])
    for name, own in (("local_stiff_transformed", "stiffness"), ("structural_mass", "mass")):
        model.connect(f"wing.{name}", f"base_{own}")
        model.connect(own, [f"cruise.{target}" for target in GEOMETRY_TO_CRUISE[name]])
    model.connect("cruise.wing_perf.vonmises", "base_stress")

    model.add_design_var("wing.twist_cp", lower=-10.0, upper=15.0)
    model.add_design_var("wing.thickness_cp", lower=0.01, upper=0.5, scaler=1e2)
    model.add_design_var("alpha", lower=-10.0, upper=10.0)
    model.add_constraint("stress_share", upper=1.0)
    model.add_constraint("cruise.wing_perf.thickness_intersects", upper=0.0)
    model.add_constraint("cruise.L_equals_W", equals=0.0)
    model.add_objective("fuelburn", scaler=1e-5)
    model.add_objective("mass", scaler=1e-4)
    return model


def main(num_points: int = 21, **wing_size: int) -> Front:
    driver = PPParetoDriver(num_points=num_points)
    driver.set_choices("material", list(MATERIALS))
    prob = om.Problem(material_wing(**wing_size), driver=driver)
    prob.setup()
    prob.set_solver_print(-1)
    prob.run_driver()

    front = driver.front
    front.plot().figure.savefig("wing_materials.png")
    front.report("wing_materials.html")
    print("Wrote wing_materials.png and wing_materials.html in the current folder.")
    return front


if __name__ == "__main__":
    main()
