"""Merging: one model and front for each material of a tubular spar, to show where each wins."""

import openmdao.api as om

from openmdao_pp import Front, PPParetoDriver, merge_fronts

# Round figures: density in kg/m³, modulus in Pa, allowable stress in MPa, thinnest wall in m.
MATERIALS = {
    "aluminium": (2700.0, 70e9, 300.0, 0.001),
    "composite": (1600.0, 90e9, 200.0, 0.0025),
    "steel": (7850.0, 210e9, 600.0, 0.001),
}
LENGTH, LOAD = 2.0, 1000.0  # of the cantilever, in m and N


def spar_model(density: float, modulus: float, allowable: float, thinnest: float) -> om.Group:
    spar = om.ExecComp(
        [
            f"mass = {density * LENGTH} * pi * diameter * wall",
            f"deflection = {1e3 * 8 * LOAD * LENGTH**3 / (3 * modulus)} / (pi * diameter**3 * wall)",
            f"stress = {1e-6 * 4 * LOAD * LENGTH} / (pi * diameter**2 * wall)",
        ],
        diameter={"val": 0.08, "units": "m"},
        wall={"val": 0.003, "units": "m"},
        mass={"units": "kg"},
        deflection={"units": "mm"},
        stress={"units": "MPa"},
        do_coloring=False,
    )
    model = om.Group()
    model.add_subsystem("spar", spar, promotes=["*"])
    model.add_design_var("diameter", lower=0.04, upper=0.1)
    model.add_design_var("wall", lower=thinnest, upper=0.004)
    model.add_constraint("stress", upper=allowable)
    model.add_objective("mass")
    model.add_objective("deflection")
    return model


def main(num_points: int = 15) -> Front:
    fronts = {}
    for material, properties in MATERIALS.items():
        prob = om.Problem(spar_model(*properties), driver=PPParetoDriver(num_points=num_points, disp=False))
        prob.setup()
        prob.run_driver()
        fronts[material] = prob.driver.front

    front = merge_fronts(fronts)
    print(front.message)
    front.plot().figure.savefig("materials.png")
    front.report("materials.html")
    print("Wrote materials.png and materials.html in the current folder.")
    return front


if __name__ == "__main__":
    main()
