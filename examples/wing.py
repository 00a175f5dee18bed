"""Fuel burn against structural mass on a coupled aero-structural wing. Needs OpenAeroStruct."""

import openmdao.api as om
from wing_model import wing_model

from openmdao_pp import Front, PPParetoDriver


def main(num_points: int = 21, **wing_size: int) -> Front:
    # Every part of the wing feeds an objective, so there is none to set aside before or after the search.
    prob = om.Problem(wing_model(**wing_size), group_by_pre_opt_post=False)
    prob.driver = PPParetoDriver(num_points=num_points)
    prob.driver.add_recorder(om.SqliteRecorder("./wing.sql"))
    prob.setup()
    prob.set_solver_print(-1)
    prob.run_driver()
    prob.cleanup()

    front = prob.driver.front
    front.plot().figure.savefig("wing.png")
    print("Wrote wing.sql and wing.png in the current folder.")
    return front


if __name__ == "__main__":
    main()
