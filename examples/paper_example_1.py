"""The paper's Example 1 (figures 8a, 8b, 9 and 10): the lattice on two circles, with boxes and with cones."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from paper_model import sphere_problem

from openmdao_pp import Front
from openmdao_pp.method.physical.scalarisation import box_at
from openmdao_pp.method.placement.lattice import lattice_box

FIGURES = {  # whether the front is convex, and the cone's half-angle
    "8a: convex, box": (True, None),
    "8b: convex, cone": (True, 10.0),
    "9: concave, box": (False, None),
    "10: concave, cone": (False, 10.0),
}
DIAGONAL = np.full(2, 0.5**0.5)


def draw_search_domain(ax: Axes, apex: np.ndarray, convex: bool, angle: float | None) -> None:
    """The box of one lattice point and, in a cone, the contours of its aggregate."""
    along = apex @ DIAGONAL
    height = (-1 if convex else 1) * np.sqrt(1 - apex @ apex + along**2) - along  # to the circle
    corner, basis, size = lattice_box(apex, DIAGONAL, angle and np.radians(angle), height)
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 15)] * 2), axis=-1)
    grid = corner - size * shares @ basis
    ax.fill(*grid[[0, 0, -1, -1], [0, -1, -1, 0]].T, fill=False, edgecolor="0.6", linewidth=0.6)
    if angle:
        aggregate = box_at(np.zeros(2), np.ones(2), corner, basis, size).value
        ax.contour(*grid.T, np.apply_along_axis(aggregate, -1, grid).T, levels=6, linewidths=0.5)


def main(num_points: int = 11) -> dict[str, Front]:
    figure, axes = plt.subplots(2, 2, figsize=(8, 8), layout="constrained")
    fronts = {}
    for ax, (title, (convex, angle)) in zip(axes.flat, FIGURES.items()):
        bounds = dict.fromkeys("xy", (-1.0, 1.0) if convex else (0.0, 2.0))
        prob = sphere_problem(bounds, convex, num_points=num_points, spacing="lattice", cone_angle=angle)
        prob.run_driver()
        front = fronts[title] = prob.driver.front

        lattice = np.linspace(front.anchors[0], front.anchors[1], num_points)
        for apex in lattice[1:-1]:
            draw_search_domain(ax, apex, convex, angle)
        ax.plot(*lattice.T, "--.", color="0.3", linewidth=0.8, label="utopia line")
        front.plot(ax)
        ax.set(title=f"{title}; spacing CV {front.spacing:.2f}", aspect="equal")
    figure.savefig("paper_example_1.png")
    print("Wrote paper_example_1.png in the current folder.")
    return fronts


if __name__ == "__main__":
    main()
