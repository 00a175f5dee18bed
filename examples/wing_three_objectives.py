"""Fuel burn, structural mass and range of the wing: a front that is a surface. Needs OpenAeroStruct."""

import openmdao.api as om
from wing_model import wing_model

from openmdao_pp import Front, PPParetoDriver


def main(num_points: int = 60, **wing_size: int) -> Front:
    model = wing_model(**wing_size)
    model.add_design_var("R", lower=9500.0, upper=12500.0, units="km")
    model.add_objective("R", alias="range", units="km", scaler=-1e-4)  # a negative scaler maximises

    prob = om.Problem(model, group_by_pre_opt_post=False)
    prob.driver = PPParetoDriver(num_points=num_points)
    prob.driver.add_recorder(om.SqliteRecorder("./wing_three_objectives.sql"))
    prob.setup()
    prob.set_solver_print(-1)
    prob.run_driver()
    prob.cleanup()

    front = prob.driver.front
    front.plot().figure.savefig("wing_three_objectives.png")
    print("Wrote wing_three_objectives.sql and wing_three_objectives.png in the current folder.")
    return front


if __name__ == "__main__":
    main()
