"""The fronts side by side: a row for each model and a column for each method."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D

from benchmark.comparison import TITLES
from benchmark.models import MODELS
from benchmark.references import reference_front
from benchmark.trials import Series, Trial

PANEL_INCHES = 2.6
WIDEST_HEADING = 28  # the characters that fit a panel at the usual size
VIEW = (-0.06, 1.15)
AXIS_NAMES = {
    "wing": ("fuel burn", "structural mass"),
    "wing30": ("fuel burn", "structural mass"),
    "brachistochrone": ("time", "depth"),
}


def draw(series: Mapping[str, Mapping[str, Series]], path: Path) -> None:
    """The median run of each of `series`, which is by model, then by method, in scaled objectives."""
    methods = [method for method in TITLES if any(method in row for row in series.values())]
    figure = Figure((PANEL_INCHES * len(methods), 1.1 * PANEL_INCHES * len(series)), layout="constrained")
    grid = figure.add_gridspec(len(series), len(methods))
    for row, (model, found) in enumerate(series.items()):
        projection = "3d" if MODELS[model].objectives == 3 else None
        for method, runs in found.items():
            ax = figure.add_subplot(grid[row, methods.index(method)], projection=projection)
            _panel(ax, model, method, runs.typical)
    figure.savefig(path, dpi=100)


def _panel(ax: Axes, model: str, method: str, trial: Trial) -> None:
    reference = reference_front(model)
    low, span = reference.min(axis=0), np.ptp(reference, axis=0)
    points = (np.reshape(trial.figures["objectives"], (-1, low.size)) - low) / span
    shown, colour = points[(points < VIEW[1]).all(axis=1)], "C0" if method == "driver" else "C1"
    if low.size > 3:  # parallel coordinates
        ax.plot(np.arange(1, low.size + 1), shown.T, color=colour, linewidth=0.5, alpha=0.5)
        ax.set(ylim=VIEW, yticks=[0, 1], xticks=np.arange(1, low.size + 1), xlabel="objective")
    else:
        ax.plot(*((reference[::10] - low) / span).T, ".", color="0.8", markersize=1.5)
        ax.plot(*shown.T, "o", color=colour, markersize=3.5)
        ax.set(xlim=VIEW, ylim=VIEW, xticks=[0, 1], yticks=[0, 1])
    if isinstance(ax, Axes3D):
        ax.set(zlim=VIEW, zticks=[0, 1])
        ax.view_init(35, 45)
    if model in AXIS_NAMES:
        ax.set_xlabel(AXIS_NAMES[model][0], labelpad=-8)
        ax.set_ylabel(AXIS_NAMES[model][1], labelpad=-6)
    hidden = f", {len(points) - len(shown)} out of view" * (len(shown) < len(points))
    outcome = f"{trial.quality.on_front} on the front{hidden}" if len(points) else "no feasible design"
    heading = f"{model}: {TITLES[method]}"
    size = "medium" if len(heading) <= WIDEST_HEADING else "small"
    ax.set_title(f"{heading}\n{trial.evaluations:,} evaluations\n{outcome}", fontsize=size)
