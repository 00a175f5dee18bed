"""Run under mpiexec on two processes: distributed responses whose indices go back and forth between them."""

import sys

import numpy as np
import openmdao.api as om
from problems import quiet_driver

from openmdao_pp import read_front

GAINS = np.array([1.0, 2.0, 3.0, 4.0, 5.0])
PICKED = [4, 0, -2, 1]


class Spread(om.ExplicitComponent):
    """g = gains · (x[0] + shift), and f holds one of the parabolas on each process, in reverse."""

    def setup(self):
        self.gains = np.split(GAINS, [2])[self.comm.rank]
        self.add_input("x", np.array([0.3, 0.6]))
        self.add_input("shift", 0.0)
        self.add_output("g", np.zeros(self.gains.size), distributed=True)
        self.add_output("f", np.zeros(1), distributed=True)

    def compute(self, inputs, outputs):
        outputs["g"] = self.gains * (inputs["x"][0] + inputs["shift"])
        outputs["f"] = np.sum((inputs["x"] - [1 - self.comm.rank, 0]) ** 2)

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        slopes = {
            ("g", "x"): np.outer(self.gains, [1, 0]),
            ("g", "shift"): self.gains[:, None],
            ("f", "x"): 2 * (inputs["x"] - [1 - self.comm.rank, 0])[None],
        }
        for (of, wrt), slope in slopes.items():
            if wrt in d_inputs and mode == "fwd":
                d_outputs[of] += slope @ d_inputs[wrt]
            elif wrt in d_inputs:
                d_inputs[wrt] += self.comm.allreduce(d_outputs[of] @ slope)


def check(way):
    problem = om.Problem(name=way, driver=quiet_driver(num_points=5))
    model, driver = problem.model, problem.driver
    model.add_subsystem("spread", Spread(), promotes=["*"])
    model.add_design_var("x", lower=-2.0, upper=2.0)
    model.add_objective("f", index=1, alias="f1")
    model.add_objective("f", index=0, alias="f2")
    # Only the first binds, at x[0] = 0.8.
    model.add_constraint("g", indices=PICKED, upper=np.array([4.0, 0.9, 3.9, 1.9]), linear=way == "linear")
    if way == "approximated":
        model.approx_totals(form="central")
    if way == "coloured":
        driver.declare_coloring(show_summary=False, min_improve_pct=0.0)
    driver.add_recorder(om.SqliteRecorder(f"{way}.sql"))
    problem.setup(mode=way if way in ("fwd", "rev") else "auto")
    problem.run_driver()
    front = driver.front
    assert front.success, front.message
    x = front["x"][:, 0]
    np.testing.assert_allclose([x.min(), x.max()], [0.0, 0.8], atol=1e-2)
    np.testing.assert_allclose(front["g"], np.outer(x, GAINS[PICKED]), atol=1e-9)
    assert list(front.active[int(x.argmax())]) == ["g[0]"]
    if way in ("fwd", "rev"):
        assert np.isfinite(driver.sensitivities("f2", "shift")["shift"][1:-1]).all()
    problem.cleanup()
    problem.comm.barrier()
    if problem.comm.rank == 0:
        np.testing.assert_allclose(read_front(problem.get_outputs_dir() / f"{way}.sql")["g"], front["g"])
        print(way, "passed")


for name in sys.argv[1:]:
    check(name)
