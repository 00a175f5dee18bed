"""A dymos trajectory: a crane moves a hanging load by 10 m, from rest to rest. Time against effort."""

from typing import Any

import dymos as dm
import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om

from openmdao_pp import Front, PPParetoDriver

GRAVITY, ROPE, DISTANCE = 9.81, 4.0, 10.0  # in SI units
SERIES = "traj.move.timeseries"


class Crane(om.ExplicitComponent):
    """A pendulum under a trolley whose acceleration is the control."""

    def initialize(self) -> None:
        self.options.declare("num_nodes", types=int)

    def setup(self) -> None:
        nodes = np.arange(self.options["num_nodes"])
        self.add_input("push", np.zeros(nodes.size), units="m/s**2")
        self.add_input("swing", np.zeros(nodes.size), units="rad")
        self.add_output("swing_acceleration", np.zeros(nodes.size), units="rad/s**2")
        self.add_output("power", np.zeros(nodes.size), units="m**2/s**4")
        self.declare_partials("swing_acceleration", "*", rows=nodes, cols=nodes)
        self.declare_partials("power", "push", rows=nodes, cols=nodes)

    def compute(self, inputs: Any, outputs: Any) -> None:
        push, swing = inputs["push"], inputs["swing"]
        outputs["swing_acceleration"] = -(GRAVITY * np.sin(swing) + push * np.cos(swing)) / ROPE
        outputs["power"] = push**2

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        push, swing = inputs["push"], inputs["swing"]
        partials["swing_acceleration", "swing"] = (push * np.sin(swing) - GRAVITY * np.cos(swing)) / ROPE
        partials["swing_acceleration", "push"] = -np.cos(swing) / ROPE
        partials["power", "push"] = 2 * push


def crane_problem(num_points: int, segments: int) -> om.Problem:
    prob = om.Problem(driver=PPParetoDriver(num_points=num_points))
    prob.driver.declare_coloring(show_summary=False)
    prob.driver.add_recorder(om.SqliteRecorder("./crane.sql"))
    prob.driver.recording_options["includes"] = [f"{SERIES}.*"]

    phase = dm.Phase(ode_class=Crane, transcription=dm.Radau(num_segments=segments))
    prob.model.add_subsystem("traj", dm.Trajectory()).add_phase("move", phase)
    phase.set_time_options(fix_initial=True, duration_bounds=(3.0, 10.0), units="s")
    at_rest = {"fix_initial": True, "fix_final": True, "shape": (1,)}
    phase.add_state("position", rate_source="speed", units="m", **at_rest)
    phase.add_state("speed", rate_source="push", units="m/s", **at_rest)
    phase.add_state("swing", rate_source="swing_rate", units="rad", **at_rest)
    phase.add_state("swing_rate", rate_source="swing_acceleration", units="rad/s", **at_rest)
    phase.add_state("effort", rate_source="power", units="m**2/s**3", fix_initial=True)
    phase.add_control("push", units="m/s**2", lower=-2.0, upper=2.0, rate_continuity=False)
    phase.add_objective("time", loc="final")
    phase.add_objective("effort", loc="final")

    prob.setup()
    phase.set_time_val(initial=0.0, duration=8.0)
    for name, end in {"position": DISTANCE, "speed": 0, "swing": 0, "swing_rate": 0, "effort": 3}.items():
        phase.set_state_val(name, [0, end])
    phase.set_control_val("push", [1, -1])
    return prob


def main(num_points: int = 9, segments: int = 20) -> Front:
    prob = crane_problem(num_points, segments)
    dm.run_problem(prob, run_driver=True)
    front = prob.driver.front

    figure, axes = plt.subplots(2, 2, figsize=(10, 6.4), layout="constrained")
    trade, *histories = axes.flat
    colours = plt.get_cmap("viridis")(np.linspace(0, 0.9, len(front)))
    trade.scatter(*front.objective_values.T, c=colours)
    trade.set(xlabel="duration (s)", ylabel="effort, ∫ push² dt (m²/s³)", title="The front")
    for ax, name, units in zip(histories, ("push", "speed", "swing"), ("m/s**2", "m/s", "deg")):
        for case, colour in zip(om.CaseReader("crane.sql").get_cases("driver"), colours):
            ax.plot(case[f"{SERIES}.time"], case.get_val(f"{SERIES}.{name}", units), color=colour)
        ax.set(xlabel="time (s)", ylabel=f"{name} ({units.replace('**2', '²')})")
    figure.savefig("crane.png")
    print("Wrote crane.png and crane.sql in the current folder.")
    return front


if __name__ == "__main__":
    main()
