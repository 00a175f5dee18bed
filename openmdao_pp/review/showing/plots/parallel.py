"""Parallel coordinates: a line for each point, across an axis for each variable."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from openmdao_pp.drawing.axes import literal, one_axes
from openmdao_pp.drawing.ranges import RANGE_COLOURS, extent
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.class_functions import Ranges
from openmdao_pp.preferences import RANGE_NAMES
from openmdao_pp.review.columns import Column
from openmdao_pp.review.showing.plots.canvas import (
    PREFERRED_COLOUR,
    Layer,
    colour_scale,
    drawn_on,
    drop_colour_scale,
    legend,
    note_state,
    ranges_for,
)

GID = "parallel"
BAND = 0.07  # the width of an axis's strip of ranges


def plot_parallel(layer: Layer, ax: Any, columns: list[Column]) -> Any:
    ax = one_axes(ax, (max(5.6, 1.45 * len(columns)), 4.0))
    columns, _ = layer.join(ax, columns)
    # A further front can widen the scales, so all the fronts are drawn afresh.
    for artist in ax.get_children():
        if artist.get_gid() == GID:
            artist.remove()
    layers = drawn_on(ax).layers
    tables = [np.column_stack([column.values for column in shown]) for _, shown in layers]
    scales = np.array([_scale(values) for values in np.vstack(tables).T])
    is_ramp = len(layers) == 1 and not layer.label and len(columns) > 2
    if not is_ramp:
        drop_colour_scale(ax)
    for order, ((drawn, _), table) in enumerate(zip(layers, tables)):
        colour = colour_scale(ax, columns[2], pad=0.0).to_rgba(table[:, 2]) if is_ramp else f"C{order}"
        _draw_lines(ax, drawn, (table - scales[:, 0]) / np.diff(scales)[:, 0], colour)
    for position, (column, scale) in enumerate(zip(columns, scales)):
        _draw_axis(ax, position, scale, ranges_for(layers[0][0].front, column))

    ax.set(xlim=(-0.35, len(columns) - 0.8), ylim=(-0.03, 1.03), yticks=[])
    titles = [literal(column.name + (f"\n({column.units})" if column.units else "")) for column in columns]
    crowded = max(len(column.name) for column in columns) > 16
    ax.set_xticks(range(len(columns)), titles, **({"rotation": 20, "ha": "right"} if crowded else {}))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4, frameon=False)
    note_state(ax, layer.front)
    return ax


def _scale(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = MaxNLocator().nonsingular(finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    return low, high


def _draw_lines(ax: Any, layer: Layer, heights: Array, colour: str | Array) -> None:
    positions = np.arange(heights.shape[1])
    opacity = float(np.clip(6 / np.sqrt(max(len(heights), 1)), 0.08, 0.85))
    ax.add_collection(
        LineCollection(
            [np.column_stack([positions, row]) for row in heights],
            linewidths=0.9,
            colors=colour,
            alpha=opacity,
            gid=GID,
        )
    )
    if layer.label:
        ax.plot([], [], color=colour, label=literal(layer.label), gid=GID)
    for name, row, shade in (
        ("preferred", layer.front.preferred, PREFERRED_COLOUR),
        ("chosen", layer.mark, "white"),
    ):
        if row is not None:
            ax.plot(
                positions,
                heights[row],
                color=shade,
                linewidth=1.8,
                label=name,
                gid=GID,
                zorder=3,
                path_effects=[withStroke(linewidth=3.8, foreground="black")],
            )


def _draw_axis(ax: Any, position: int, scale: Array, ranges: Ranges | None) -> None:
    low, span = scale[0], scale[1] - scale[0]
    ax.plot([position] * 2, [0, 1], color="0.15", linewidth=0.9, gid=GID, zorder=2.5)
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(*scale))
    digits = max(6, int(np.log10(np.abs(scale).max() / span)) + 3)
    for tick in ticks[np.abs((ticks - low) / span - 0.5) <= 0.51]:
        height = (tick - low) / span
        ax.plot([position - 0.025, position], [height] * 2, color="0.15", linewidth=0.9, gid=GID, zorder=2.5)
        ax.text(
            position - 0.05,
            height,
            f"{tick + 0.0:.{digits}g}",
            ha="right",
            va="center",
            fontsize="small",
            gid=GID,
            zorder=4,
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        )
    inner = 0.0
    for level, (name, colour) in enumerate(zip(RANGE_NAMES, RANGE_COLOURS) if ranges else ()):
        bottom, top = np.clip((np.array(extent(ranges, level, scale.tolist())) - low) / span, 0, 1)
        if top - bottom > inner:
            ax.add_patch(
                Rectangle(
                    (position, bottom),
                    BAND,
                    top - bottom,
                    facecolor=colour,
                    linewidth=0,
                    zorder=2.4 - level / 100,
                    label=name,
                    gid=GID,
                )
            )
        inner = top - bottom
