"""A dymos model: a bead slides 10 m across from rest, and trades its time against the height that it loses.

The quickest path to any depth is a cycloid, so the front is known in closed form.
"""

from typing import Any

import numpy as np
import openmdao.api as om
from scipy.optimize import brentq

GRAVITY = 9.80665  # m/s²
DISTANCE = 10.0  # m
LEAST_DEPTH = 1.0  # m
SEGMENTS = 8
ODE = "slide.rhs_disc"


class Bead(om.ExplicitComponent):
    """`angle` is that of the wire from straight down."""

    def initialize(self) -> None:
        self.options.declare("num_nodes", types=int)

    def setup(self) -> None:
        nodes = np.arange(self.options["num_nodes"])
        self.add_input("speed", shape=nodes.size, units="m/s")
        self.add_input("angle", shape=nodes.size, units="rad")
        for name, units in {"across_rate": "m/s", "depth_rate": "m/s", "speed_rate": "m/s**2"}.items():
            self.add_output(name, shape=nodes.size, units=units)
        self.declare_partials("*", "angle", rows=nodes, cols=nodes)
        self.declare_partials(["across_rate", "depth_rate"], "speed", rows=nodes, cols=nodes)

    def compute(self, inputs: Any, outputs: Any) -> None:
        speed, sine, cosine = inputs["speed"], np.sin(inputs["angle"]), np.cos(inputs["angle"])
        outputs["across_rate"], outputs["depth_rate"] = speed * sine, speed * cosine
        outputs["speed_rate"] = GRAVITY * cosine

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        speed, sine, cosine = inputs["speed"], np.sin(inputs["angle"]), np.cos(inputs["angle"])
        partials["across_rate", "speed"], partials["across_rate", "angle"] = sine, speed * cosine
        partials["depth_rate", "speed"], partials["depth_rate", "angle"] = cosine, -speed * sine
        partials["speed_rate", "angle"] = -GRAVITY * sine


def group() -> om.Group:
    import dymos as dm  # only this model needs it

    model, grid = om.Group(), dm.GaussLobatto(num_segments=SEGMENTS, compressed=True)
    phase = model.add_subsystem("slide", dm.Phase(ode_class=Bead, transcription=grid))
    phase.set_time_options(fix_initial=True, duration_bounds=(0.5, 5.0), units="s")
    scaled = {"fix_initial": True, "ref": 10.0, "defect_ref": 10.0}
    phase.add_state("across", rate_source="across_rate", units="m", fix_final=True, **scaled)
    phase.add_state("depth", rate_source="depth_rate", units="m", **scaled)
    phase.add_state("speed", rate_source="speed_rate", units="m/s", **scaled)
    phase.add_control("angle", units="rad", lower=0.0, upper=np.pi, rate_continuity=False)
    phase.add_boundary_constraint("depth", loc="final", lower=LEAST_DEPTH)
    phase.add_objective("time", loc="final")
    phase.add_objective("depth", loc="final", ref=10.0)
    model.linear_solver = om.DirectSolver()
    return model


def guess(problem: om.Problem) -> None:
    """Straight lines, as a dymos user would start from."""
    phase = problem.model.slide
    phase.set_time_val(initial=0.0, duration=2.0)
    for name, end in {"across": DISTANCE, "depth": 4.0, "speed": 9.0}.items():
        phase.set_state_val(name, [0, end])
    phase.set_control_val("angle", [0.1, 1.8])


def true_front(along: np.ndarray) -> np.ndarray:
    """Time and depth, from the quickest cycloid at 0, which ends level, to the shallowest at 1."""
    last = brentq(lambda turn: _cycloid(turn)[1] - LEAST_DEPTH, np.pi, 2 * np.pi)
    return np.column_stack(_cycloid(np.pi + (last - np.pi) * along))


def _cycloid(turn: Any) -> tuple[Any, Any]:
    radius = DISTANCE / (turn - np.sin(turn))
    return turn * np.sqrt(radius / GRAVITY), radius * (1 - np.cos(turn))
