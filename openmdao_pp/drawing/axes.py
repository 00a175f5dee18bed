"""Making and dressing Axes, and text that is safe on them."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.ticker import ScalarFormatter

from openmdao_pp.method.arrays import Array


def literal(text: str) -> str:
    """Text that matplotlib shows as it is: `$` would start mathematics, and `_` hide a legend's entry."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def one_axes(ax: Any, size: tuple[float, float], projection: str | None = None) -> Any:
    if ax is None:
        return pyplot.figure(figsize=size, layout="constrained").add_subplot(projection=projection)
    if np.size(ax) != 1:
        raise ValueError(f"This plot takes one Axes. Got {np.size(ax)}.")
    return np.ravel(ax)[0]


def grid(ax: Any, rows: int, columns: int, size: tuple[float, float], needed: int) -> Array:
    """A flat array of at least `needed` Axes: new, as given, or made by dividing the one given."""
    if ax is None:
        figure = pyplot.figure(figsize=size, layout="constrained")
        cells = figure.add_gridspec(rows, columns)
    elif np.size(ax) >= needed:
        return np.ravel(ax)
    elif np.size(ax) == 1 and (whole := np.ravel(ax)[0]).get_subplotspec() and not whole.has_data():
        figure, cells = whole.figure, whole.get_subplotspec().subgridspec(rows, columns)
        whole.remove()
    else:
        raise ValueError(
            f"This plot has {needed} panels. Give as many Axes, one empty subplot to divide, or none."
        )
    return np.array([figure.add_subplot(cells[cell]) for cell in range(needed)], object)


def dress(ax: Any) -> None:
    """Physical values on the ticks, with no offset to add in the head, and a light frame."""
    for axis in (ax.xaxis, ax.yaxis, *([ax.zaxis] if ax.name == "3d" else [])):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_powerlimits((-4, 7))
    if ax.name != "3d":
        ax.spines[["top", "right"]].set_visible(False)
