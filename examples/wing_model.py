"""A transport wing for the examples: OpenAeroStruct's CRM planform with a tube spar, in cruise.

A vortex lattice and a beam model are converged together at every analysis.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import openmdao.api as om
from openaerostruct.integration.aerostruct_groups import AerostructGeometry, AerostructPoint
from openaerostruct.meshing.mesh_generator import generate_mesh

CRUISE = {
    "v": (248.136, "m/s"),
    "Mach_number": (0.84, None),
    "speed_of_sound": (295.4, "m/s"),
    "rho": (0.38, "kg/m**3"),
    "re": (1e6, "1/m"),
    "alpha": (5.0, "deg"),
    "load_factor": (1.0, None),
    "CT": (9.80665 * 17e-6, "1/s"),  # thrust-specific fuel consumption
    "R": (11.165e6, "m"),  # range
    "W0": (120e3, "kg"),  # the aircraft without wing and fuel
    "empty_cg": (np.zeros(3), "m"),
}
AERODYNAMICS = {
    "S_ref_type": "wetted",
    "CL0": 0.0,
    "CD0": 0.015,
    "with_viscous": True,
    "with_wave": False,
    "k_lam": 0.05,
    "t_over_c_cp": np.array([0.15]),
    "c_max_t": 0.303,
}
ALUMINIUM_SPAR = {
    "fem_model_type": "tube",
    "fem_origin": 0.35,
    "E": 70e9,
    "G": 30e9,
    "mrho": 3e3,
    "yield": 500e6,
    "safety_factor": 2.5,
    "wing_weight_ratio": 2.0,
    "struct_weight_relief": False,
    "distributed_fuel_weight": False,
    "exact_failure_constraint": False,
}
GEOMETRY_TO_CRUISE = {
    "mesh": ["coupled.wing.mesh"],
    "local_stiff_transformed": ["coupled.wing.local_stiff_transformed"],
    "nodes": ["coupled.wing.nodes", "wing_perf.nodes"],
    "radius": ["wing_perf.radius"],
    "thickness": ["wing_perf.thickness"],
    "t_over_c": ["wing_perf.t_over_c"],
    "cg_location": ["total_perf.wing_cg_location"],
    "structural_mass": ["total_perf.wing_structural_mass"],
}


def wing_model(panels: int = 3, twist_points: int = 5, thickness_points: int = 3) -> om.Group:
    """Fuel burn against structural mass, with `panels` on each half of the span."""
    model = constrained_wing(panels, twist_points, thickness_points)
    model.add_objective("fuelburn", scaler=1e-5)
    model.add_objective("wing.structural_mass", scaler=1e-4)
    return model


def constrained_wing(panels: int, twist_points: int, thickness_points: int) -> om.Group:
    """The wing with its design variables and constraints, and no objective yet."""
    model = wing_analysis(panels, twist_points, thickness_points)
    model.add_design_var("wing.twist_cp", lower=-10.0, upper=15.0)
    model.add_design_var("wing.thickness_cp", lower=0.01, upper=0.5, scaler=1e2)
    model.add_design_var("alpha", lower=-10.0, upper=10.0)
    model.add_constraint("cruise.wing_perf.failure", upper=0.0)
    model.add_constraint("cruise.wing_perf.thickness_intersects", upper=0.0)
    model.add_constraint("cruise.L_equals_W", equals=0.0)
    return model


def _surface(panels: int, twist_points: int, thickness_points: int) -> dict[str, Any]:
    planform = {"wing_type": "CRM", "symmetry": True, "num_x": 2, "num_y": 2 * panels + 1}
    mesh, twist = generate_mesh({**planform, "num_twist_cp": twist_points})
    shape = {"mesh": mesh, "twist_cp": twist, "thickness_cp": np.linspace(0.1, 0.3, thickness_points)}
    return {"name": "wing", "symmetry": True, **shape, **AERODYNAMICS, **ALUMINIUM_SPAR}


def wing_analysis(
    panels: int, twist_points: int, thickness_points: int, unconnected: Collection[str] = ()
) -> om.Group:
    """With nothing declared. The caller connects those outputs of the geometry that are `unconnected`."""
    surface = _surface(panels, twist_points, thickness_points)
    model, conditions = om.Group(), om.IndepVarComp()
    for name, (value, units) in CRUISE.items():
        conditions.add_output(name, value, units=units)
    model.add_subsystem("conditions", conditions, promotes=["*"])
    model.add_subsystem("wing", AerostructGeometry(surface=surface))
    cruise = AerostructPoint(surfaces=[surface])
    model.add_subsystem("cruise", cruise, promotes_inputs=list(CRUISE), promotes_outputs=["fuelburn"])
    for source, targets in GEOMETRY_TO_CRUISE.items():
        if source not in unconnected:
            model.connect(f"wing.{source}", [f"cruise.{target}" for target in targets])
    return model
