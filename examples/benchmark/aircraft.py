"""Harder wings, whose true fronts are not known: a wingbox in two load cases, and three objectives."""

from typing import Any

import numpy as np
import openmdao.api as om

# Each flight point's Mach number, speed of sound (m/s), density (kg/m³), viscosity (Pa s) and load factor.
FLIGHTS = {"cruise": (0.85, 295.07, 0.348, 1.43e-5, 1.0), "pull_up": (0.64, 340.29, 1.225, 1.81e-5, 2.5)}
MISSION = {
    "CT": (0.53 / 3600, "1/s"),
    "R": (14.307e6, "m"),
    "W0": (163e3, "kg"),
    "empty_cg": (np.zeros(3), "m"),
}
BOX_SECTION = ("Qz", "J", "A_enc", "htop", "hbottom", "hfront", "hrear", "spar_thickness")
CONTROL_POINTS = 4


def wing_and_range() -> om.Group:
    """Fuel burn, structural mass and range."""
    from wing_model import wing_model

    model = wing_model()
    model.add_design_var("R", lower=9500.0, upper=12500.0, units="km")
    model.add_objective("R", alias="range", units="km", scaler=-1e-4)
    return model


def wingbox() -> om.Group:
    """Fuel burn in cruise against structural mass, sized by a 2.5 g pull-up."""
    from openaerostruct.integration.aerostruct_groups import AerostructGeometry

    model, surface, given = om.Group(), _box_surface(), om.IndepVarComp()
    model.add_subsystem("given", given, promotes=["*"])
    for name, (value, units) in MISSION.items():
        given.add_output(name, value, units=units)
    model.add_subsystem("wing", AerostructGeometry(surface=surface))
    for name in FLIGHTS:
        _add_flight(model, given, surface, name)
    for sheet in ("spar", "skin"):
        model.add_design_var(f"wing.{sheet}_thickness_cp", lower=0.003, upper=0.1, ref=0.01)
    model.add_design_var("wing.twist_cp", lower=-15.0, upper=15.0)
    model.add_design_var("wing.geometry.t_over_c_cp", lower=0.07, upper=0.2)
    model.add_design_var("pull_up_alpha", lower=-15.0, upper=15.0)
    model.add_constraint("cruise.L_equals_W", equals=0.0)
    model.add_constraint("pull_up.L_equals_W", equals=0.0)
    model.add_constraint("pull_up.wing_perf.failure", upper=0.0)
    model.add_objective("cruise.fuelburn", ref=1e5)
    model.add_objective("wing.structural_mass", ref=1e4)
    return model


def _box_surface() -> dict[str, Any]:
    from openaerostruct.meshing.mesh_generator import generate_mesh
    from wing_model import AERODYNAMICS, ALUMINIUM_SPAR

    planform = {"wing_type": "uCRM_based", "symmetry": True, "num_x": 2, "num_y": 7}
    mesh, _ = generate_mesh({**planform, "num_twist_cp": CONTROL_POINTS})
    chord = np.linspace(0.1, 0.6, 11).astype(complex)
    height = 0.06 * np.sqrt(1 - ((chord - 0.35) / 0.4) ** 2)  # an elliptic section, 12% thick
    outline = {"data_x_upper": chord, "data_x_lower": chord, "data_y_upper": height, "data_y_lower": -height}
    starts = {
        "twist_cp": (4, 9),
        "spar_thickness_cp": (0.004, 0.01),
        "skin_thickness_cp": (0.005, 0.025),
        "t_over_c_cp": (0.09, 0.09),
    }
    material = {key: value for key, value in ALUMINIUM_SPAR.items() if key != "fem_origin"}
    return {
        **AERODYNAMICS,
        **material,
        **outline,
        **{name: np.linspace(*ends, CONTROL_POINTS) for name, ends in starts.items()},
        "name": "wing",
        "symmetry": True,
        "mesh": mesh,
        "fem_model_type": "wingbox",
        "S_ref_type": "projected",
        "CD0": 0.0078,
        "with_wave": True,
        "safety_factor": 1.5,
        "wing_weight_ratio": 1.25,
        "original_wingbox_airfoil_t_over_c": 0.12,
        "strength_factor_for_upper_skin": 1.0,
    }


def _add_flight(model: om.Group, given: om.IndepVarComp, surface: dict[str, Any], name: str) -> None:
    from openaerostruct.integration.aerostruct_groups import AerostructPoint
    from wing_model import GEOMETRY_TO_CRUISE

    mach, sound, density, viscosity, load = FLIGHTS[name]
    air = {
        "Mach_number": (mach, None),
        "speed_of_sound": (sound, "m/s"),
        "v": (mach * sound, "m/s"),
        "rho": (density, "kg/m**3"),
        "re": (density * mach * sound / viscosity, "1/m"),
        "load_factor": (load, None),
        "alpha": (0.0, "deg"),
    }
    for key, (value, units) in air.items():
        given.add_output(f"{name}_{key}", value, units=units)
    point = AerostructPoint(surfaces=[surface], internally_connect_fuelburn=False)
    model.add_subsystem(name, point, promotes_inputs=[*MISSION, *((key, f"{name}_{key}") for key in air)])
    links = {
        key: targets for key, targets in GEOMETRY_TO_CRUISE.items() if key not in ("radius", "thickness")
    }
    for source, targets in (links | {key: [f"wing_perf.{key}"] for key in BOX_SECTION}).items():
        model.connect(f"wing.{source}", [f"{name}.{target}" for target in targets])
    model.connect("cruise.fuelburn", [f"{name}.total_perf.{part}.fuelburn" for part in ("L_equals_W", "CG")])
