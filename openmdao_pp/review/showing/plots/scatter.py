"""The front in two or three dimensions, and as a matrix of pairs."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from openmdao_pp.drawing.axes import dress, grid, literal, one_axes
from openmdao_pp.drawing.ranges import shade
from openmdao_pp.review.columns import Column
from openmdao_pp.review.showing.plots.canvas import (
    Layer,
    colour_scale,
    drawn_on,
    drop_colour_scale,
    legend,
    note_state,
    ranges_for,
)

MOST_IN_MATRIX = 12
BY_HEIGHT = "by height"


def plot_points(layer: Layer, ax: Any, columns: list[Column]) -> Any:
    if len(columns) > 3:
        raise ValueError(
            f"The kind 'front' shows two or three variables, not {len(columns)}. Choose them by "
            "name, or use the kind 'parallel' or 'matrix'."
        )
    in_space = len(columns) == 3
    is_new = ax is None
    ax = one_axes(ax, (6.2, 4.9) if in_space else (5.6, 4.0), "3d" if in_space else None)
    if ax.name == "3d" and not in_space:
        raise ValueError(
            "A three-dimensional Axes needs three variables. Give a plain Axes, or a third name."
        )
    columns, order = layer.join(ax, columns)
    if ax.name == "3d":
        _in_space(layer, ax, columns, order, is_new)
    elif in_space:
        _in_colour(layer, ax, columns, order)
    else:
        _in_plane(layer, ax, columns[0], columns[1], order)
    ax.set(xlabel=literal(columns[0].title), ylabel=literal(columns[1].title))
    dress(ax)
    legend(ax)
    note_state(ax, layer.front)
    return ax


def _in_plane(layer: Layer, ax: Any, across: Column, upward: Column, order: int, size: float = 4.5) -> None:
    layer.draw(ax, [across.values, upward.values], order, size)
    if len(layer.front) and not any(patch.get_gid() == "range" for patch in ax.patches):
        shade(ax, ranges_for(layer.front, across), ranges_for(layer.front, upward))


def _in_colour(layer: Layer, ax: Any, columns: list[Column], order: int) -> None:
    """Three variables on a plain Axes: the third is the colour, on one scale for all the fronts."""
    across, upward, third = (column.values for column in columns)
    scale = colour_scale(ax, columns[2])
    style = layer.style(order, 6)
    if layer.is_joined:
        ax.plot(layer.broken(across), layer.broken(upward), color="0.6", linewidth=1, zorder=0.9)
    ax.scatter(
        across,
        upward,
        style["markersize"] ** 2,
        third,
        marker=style["marker"],
        cmap="viridis",
        norm=scale.norm,
        label=literal(layer.label) if layer.label else None,
    )
    layer.draw_marks(ax, [across, upward])


def _in_space(layer: Layer, ax: Any, columns: list[Column], order: int, is_new: bool) -> None:
    coordinates = [column.values for column in columns]
    if order or layer.label or layer.is_joined:
        if drawn_on(ax).colours is not None:  # from here on, colour tells the fronts apart
            drop_colour_scale(ax)
            for dots in (item for item in ax.collections if item.get_gid() == BY_HEIGHT):
                dots.set_array(None)
                dots.set_facecolor("C0")
        layer.draw(ax, coordinates, order)
    else:  # colour by height is the only cue to depth that a still picture has
        ax.scatter(
            *coordinates,
            s=layer.style(order, 5.5)["markersize"] ** 2,
            c=coordinates[2],
            cmap="viridis",
            norm=colour_scale(ax, columns[2], shrink=0.55, pad=0.06).norm,
            depthshade=False,
            edgecolors="0.25",
            linewidths=0.3,
            gid=BY_HEIGHT,
        )
        layer.draw_marks(ax, coordinates)
    ax.set_zlabel(literal(columns[2].title))
    if is_new:
        ax.computed_zorder = False
        # From the side where everything is worst, a front is seen face on.
        senses = {objective.name: objective.sense for objective in layer.front.objectives}
        x, y, z = (-1 if senses.get(column.name) == "max" else 1 for column in columns)
        ax.view_init(elev=24, azim=np.degrees(np.arctan2(y * z, x * z)) - 8)
        ax.set_box_aspect((1, 1, 0.9), zoom=0.85)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_pane_color((0.98, 0.98, 0.98))
            axis.labelpad = 8
        ax.tick_params(labelsize="small")


def plot_matrix(layer: Layer, ax: Any, columns: list[Column]) -> Any:
    """Every pair once, in the lower triangle."""
    if len(columns) > MOST_IN_MATRIX:
        raise ValueError(
            f"A matrix shows up to {MOST_IN_MATRIX} variables, not {len(columns)}. Choose by name."
        )
    side = len(columns) - 1
    inches = max(4.5, 1.9 * side)
    axes = grid(ax, side, side, (inches + 0.4, inches), side**2)[: side**2].reshape(side, side)
    columns, order = layer.join(axes, columns)
    for (row, position), panel in np.ndenumerate(axes):
        if position > row:
            panel.set_axis_off()
            continue
        across, upward = columns[position], columns[row + 1]
        _in_plane(layer, panel, across, upward, order, 3.5)
        dress(panel)
        panel.locator_params(nbins=3)
        panel.tick_params(labelbottom=row == side - 1, labelleft=position == 0, labelsize="small")
        panel.set(
            xlabel=literal(across.title) * (row == side - 1), ylabel=literal(upward.title) * (position == 0)
        )
    legend(axes[0, -1], axes[np.tril_indices(side)], loc="upper right")
    note_state(axes[0, 0], layer.front)
    return axes
