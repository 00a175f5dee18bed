"""The wing with the designer's preferences, and a second look at the best part. Needs OpenAeroStruct."""

import openmdao.api as om
from wing_model import wing_model

from openmdao_pp import Front, PPParetoDriver, SmallerIsBetter

FUEL = SmallerIsBetter([94, 98, 102, 106, 110], units="t")
STRUCTURE = SmallerIsBetter([16, 18.5, 21, 23.5, 26], units="t")


def main(num_points: int = 15, **wing_size: int) -> tuple[Front, Front]:
    prob = om.Problem(wing_model(**wing_size), group_by_pre_opt_post=False)
    prob.driver = PPParetoDriver(num_points=num_points)
    prob.driver.set_preference("fuelburn", FUEL)
    prob.driver.set_preference("wing.structural_mass", STRUCTURE)
    prob.driver.add_recorder(om.SqliteRecorder("./wing_preferences.sql"))
    prob.setup()
    prob.set_solver_print(-1)
    prob.run_driver()
    front = prob.driver.front
    print("The preferred design is", front.ranges[front.preferred])

    tolerable = {"fuelburn": (None, 102e3), "wing.structural_mass": (None, 21e3)}
    closer = prob.driver.refine(num_points // 2, between=tolerable)
    prob.cleanup()

    ax = front.plot(label="acceptable")
    closer.plot(ax, label="second look")
    ax.figure.savefig("wing_preferences.png")
    print("Wrote wing_preferences.sql and wing_preferences.png in the current folder.")
    return front, closer


if __name__ == "__main__":
    main()
