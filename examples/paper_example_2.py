"""The paper's Example 2 (figure 11): least x and greatest y on a circle, through their class functions."""

import matplotlib.pyplot as plt
import numpy as np
import openmdao.api as om
from paper_model import sphere_problem

from openmdao_pp import ClassFunctionComp, Front, LargerIsBetter, SmallerIsBetter

PREFERENCES = {
    "x": SmallerIsBetter([-1, -0.75, -0.5, -0.25, 0]),
    "y": LargerIsBetter([1, 0.75, 0.5, 0.25, 0]),
}
PANELS = {
    "even in the objectives": {},
    "11: the lattice in class values": {"spacing": "lattice", "spacing_in": "class_functions"},
}


def class_values(front: Front) -> np.ndarray:
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("classes", ClassFunctionComp(preferences=PREFERENCES), promotes=["*"])
    prob.setup()
    rows = []
    for x, y in front.objective_values:
        prob["x"], prob["y"] = x, y
        prob.run_model()
        rows.append(prob["class_values"].copy())
    return np.array(rows)


def main(num_points: int = 21) -> dict[str, Front]:
    figure, axes = plt.subplots(1, 3, figsize=(13.5, 4.7), layout="constrained")
    fronts = {}
    for ax, (title, options) in zip(axes, PANELS.items()):
        prob = sphere_problem({"x": (-1, 0), "y": (0, 1)}, inside=True, num_points=num_points, **options)
        for name, preference in PREFERENCES.items():
            prob.driver.set_preference(name, preference)
        prob.run_driver()
        fronts[title] = prob.driver.front
        prob.driver.front.plot(ax).set(title=title)
    axes[2].plot(*class_values(prob.driver.front).T, "o-", markersize=4)
    axes[2].set(
        title="that lattice, seen in class values", xlabel="class value of x", ylabel="class value of y"
    )
    figure.savefig("paper_example_2.png")
    print("Wrote paper_example_2.png in the current folder.")
    return fronts


if __name__ == "__main__":
    main()
