"""How the design variables and the constraints' margins change along the front: a panel for each."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from openmdao_pp.drawing.axes import dress, grid, literal
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import suggestion
from openmdao_pp.review.bounds import bounds_at, bounds_of, held, margins
from openmdao_pp.review.columns import Column, declared_columns, numeric, recorded, scalar
from openmdao_pp.review.showing.plots.canvas import (
    PREFERRED_COLOUR,
    Layer,
    legend,
    note_state,
)
from openmdao_pp.wording import titled

MOST_PANELS = 30
MOST_IN_LEGEND = 6  # a longer vector's elements are told apart by a colour bar
ALWAYS = "always active: "


@dataclass(frozen=True)
class _Panel:
    name: str
    columns: list[Column]
    limits: Array  # drawn as dotted lines
    always_active: bool = False


def plot_design(layer: Layer, ax: Any, names: list[str] | None, against: str | None) -> Any:
    front = layer.front
    declared = {variable.name: variable for variable in recorded(front, "design variable")}
    if names is None:
        names = [name for name in declared if front[name].dtype != object]
    panels = [
        _Panel(name, declared_columns(front, declared[name]), np.unique(bounds_of(declared[name])))
        if name in declared and front[name].dtype != object
        else _Panel(name, numeric(front, name), np.zeros(0))
        for name in names
    ]
    return _plot_panels(layer, ax, panels, against, "design variables")


def plot_margins(layer: Layer, ax: Any, names: list[str] | None, against: str | None) -> Any:
    front = layer.front
    declared = {variable.name: variable for variable in recorded(front, "constraint")}
    panels, active = [], held(front)
    for name in declared if names is None else names:
        if name not in declared:
            raise KeyError(
                f"The front has no recorded constraint {name!r}. "
                + (suggestion(name, declared) if declared else "Plot another kind.")
            )
        variable = declared[name]
        values = margins(bounds_at(front, variable), front[variable.key].reshape(len(front), variable.size))
        columns = [
            Column(variable.label(index), variable.units, margin) for index, margin in enumerate(values.T)
        ]
        # Such a panel shows only the optimiser's tolerance, which must not be read as a trend.
        counts = {sum(item.variable is variable for item in here) for here in active}
        panels.append(_Panel(f"margin of {name}", columns, np.zeros(1), counts == {variable.size}))
    return _plot_panels(layer, ax, panels, against, "constraints")


def panel_axes(ax: Any, count: int, height: float) -> Array:
    """An Axes for each of `count` panels. A new figure gives each `height` inches."""
    if count > MOST_PANELS:
        raise ValueError(f"A figure takes up to {MOST_PANELS} panels, not {count}. Choose them by name.")
    wide = 1 if count <= 3 else 2 if count <= 8 else 3
    tall = ceil(count / wide)
    return grid(ax, tall, wide, (1.4 + 4.2 * wide, 1.0 + height * tall), count)[:count]


def _plot_panels(layer: Layer, ax: Any, panels: list[_Panel], against: str | None, subject: str) -> Any:
    if not panels:
        raise ValueError(f"The front has no recorded {subject} to plot. Plot another kind.")
    across = scalar(layer.front, against or layer.front.objectives[0].name)
    axes = panel_axes(ax, len(panels), 2.0)
    for position, (panel, panel_ax) in enumerate(zip(panels, axes)):
        _draw_panel(layer, panel_ax, panel, across, is_first=position == 0)
    note_state(axes[0], layer.front)
    return axes[0] if len(panels) == 1 else axes


def _draw_panel(layer: Layer, ax: Any, panel: _Panel, across: Column, is_first: bool) -> None:
    (across, *columns), order = layer.join(ax, [across, *panel.columns])
    count = len(columns)
    scale = ScalarMappable(Normalize(0, max(count - 1, 1)), colormaps["viridis"])
    for index, column in enumerate(columns):
        style, label = layer.style(order, 3.5), None
        if count > 1:
            style["color"] = f"C{index}" if count <= MOST_IN_LEGEND else scale.to_rgba(np.array(index))
            label = f"[{index}]" if count <= MOST_IN_LEGEND and order == 0 else None
        elif layer.label and is_first:
            label = literal(layer.label)
        ax.plot(layer.broken(across.values), layer.broken(column.values), label=label, **style)
    if count > 1 and layer.label and is_first:
        ax.plot([], [], label=literal(layer.label), **{**layer.style(order, 3.5), "color": "0.3"})
    if count > MOST_IN_LEGEND and order == 0:
        ax.figure.colorbar(scale, ax=ax, label="element", ticks=MaxNLocator(5, integer=True), pad=0.02)

    for name, row, colour in (
        ("preferred", layer.front.preferred, PREFERRED_COLOUR),
        ("chosen", layer.mark, "0.2"),
    ):
        if row is not None:
            ax.axvline(
                across.values[row], color=colour, linewidth=1.2, zorder=1, label=name if is_first else None
            )
    if order == 0:
        _draw_limits(ax, panel.limits[np.isfinite(panel.limits)])
    always = panel.always_active and (order == 0 or ax.get_title("left").startswith(ALWAYS))
    title = ALWAYS * always + titled(panel.name, columns[0].units)
    ax.set_title(literal(title), loc="left", fontsize="medium")
    ax.set_xlabel(literal(across.title))
    dress(ax)
    ax.locator_params(nbins=5)
    legend(ax, loc="center left", bbox_to_anchor=(1.0 + 0.25 * (count > MOST_IN_LEGEND), 0.5), frameon=False)


def _draw_limits(ax: Any, limits: Array) -> None:
    """Only the bounds near the values are drawn, as a far one would flatten the curves. Zero always is."""
    low, high = ax.get_ylim()
    for limit in limits:
        if low - (high - low) / 4 <= limit <= high + (high - low) / 4 or limits.tolist() == [0]:
            ax.axhline(limit, color="0.35", linestyle=":", linewidth=1, zorder=1)
