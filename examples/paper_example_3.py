"""The paper's Example 3 (figures 12 and 13): a sphere whose front overhangs the anchors' triangle."""

import matplotlib.pyplot as plt
import numpy as np
from paper_model import sphere_problem

from openmdao_pp import Front

PANELS: dict[str, dict[str, object]] = {
    "lattice": {"spacing": "lattice", "rotate_edges": False},
    "lattice with rotation": {"spacing": "lattice"},
    "even spacing": {},
}
ONTO_UTOPIA_PLANE = np.array([[-1, 1, 0] / np.sqrt(2), [-1, -1, 2] / np.sqrt(6)]).T


def true_boundary() -> np.ndarray:
    angle = np.linspace(0, np.pi / 2, 30)
    arc = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    return np.vstack([np.roll(arc, turn, axis=1) for turn in range(3)])


def main(num_points: int = 45) -> dict[str, Front]:
    figure = plt.figure(figsize=(11, 7.4), layout="constrained")
    fronts = {}
    for column, (title, options) in enumerate(PANELS.items(), start=1):
        prob = sphere_problem(dict.fromkeys("xyz", (0, 2)), inside=False, num_points=num_points, **options)
        prob.run_driver()
        front = fronts[title] = prob.driver.front

        plane = figure.add_subplot(2, 3, column, title=f"{title}: {len(front)} points", aspect="equal")
        plane.fill(*(front.anchors @ ONTO_UTOPIA_PLANE).T, color="0.9")
        plane.plot(*(true_boundary() @ ONTO_UTOPIA_PLANE).T, color="0.4", linewidth=0.8)
        plane.plot(*(front.objective_values @ ONTO_UTOPIA_PLANE).T, "o", markersize=4)
        plane.set_axis_off()

        space = figure.add_subplot(2, 3, 3 + column, projection="3d", elev=25, azim=35)
        front.plot(space, label=title)
        space.set_box_aspect((1, 1, 1), zoom=0.85)
        space.plot(*true_boundary().T, color="0.4", linewidth=0.8)
    figure.savefig("paper_example_3.png")
    print("Wrote paper_example_3.png in the current folder.")
    return fronts


if __name__ == "__main__":
    main()
