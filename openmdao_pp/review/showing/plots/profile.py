"""How arrays change along the front: a panel for each, with a line for each point."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from openmdao_pp.drawing.axes import dress, literal
from openmdao_pp.review.columns import Column, objective_columns, scalar
from openmdao_pp.review.profiles import design_arrays, mismatch, profile
from openmdao_pp.review.showing.plots.along import panel_axes
from openmdao_pp.review.showing.plots.canvas import (
    MARKERS,
    PREFERRED_COLOUR,
    Layer,
    colour_scale,
    drawn_on,
    legend,
    note_state,
)

DASHES = ("-", "--", ":", "-.")  # colour is taken, so these tell fronts apart
CHOSEN_COLOUR = "#d1410c"  # as in the report, and far from any on the scale
MOST_DOTTED = 15  # elements; more dots would hide the lines
LONGEST_LABEL = 30  # letters that fit beside a panel


def plot_profiles(layer: Layer, ax: Any, names: list[str] | None, against: str | None) -> Any:
    front = layer.front
    if names is None:
        names = [name for name in design_arrays(front) if name != against]
    if not names:
        raise ValueError("There is no array to draw as a profile. Name one, or plot the kind 'design'.")
    profiles = [profile(front, name) for name in names]
    across = None if against is None else profile(front, against)
    for column in profiles:
        if across and across.values.shape != column.values.shape:
            raise mismatch(across, column.name, column.values.shape[1])
    axes = panel_axes(ax, len(profiles), 2.7)
    colour = _colour(layer, axes)
    for position, (column, panel) in enumerate(zip(profiles, axes)):
        index = Column("index", None, np.indices(column.values.shape)[1])
        _draw_panel(layer, panel, [across or index, column, colour], is_first=position == 0)
        if against is None:
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    # A further front can widen the scale, so all the lines are coloured afresh.
    scale = colour_scale(axes, drawn_on(axes).layers[-1][1][2], aspect=20 * min(len(axes), 2))
    for panel in axes:
        for line, value in drawn_on(panel).lines:
            line.set_color(scale.to_rgba(np.array(value)))
    legend(axes[0])
    note_state(axes[0], front)
    return axes[0] if len(axes) == 1 else axes


def _colour(layer: Layer, axes: Any) -> Column:
    """The first objective orders a curve. Of three or more, colour is the third, as in the other plots."""
    shown = drawn_on(axes).axes[2:]
    if shown and shown[0][0] in layer.front:
        return scalar(layer.front, shown[0][0])
    objectives = objective_columns(layer.front)
    return objectives[2 if len(objectives) > 2 else 0]


def _draw_panel(layer: Layer, ax: Any, columns: list[Column], is_first: bool) -> None:
    (across, upward, colour), order = layer.join(ax, columns)
    style = {
        "linestyle": DASHES[order % len(DASHES)],
        "linewidth": float(np.clip(8 / np.sqrt(len(layer.front) or 1), 0.5, 1.3)),
        "marker": MARKERS[order % len(MARKERS)] if upward.values.shape[1] <= MOST_DOTTED else "",
        "markersize": 3.5,
        "markeredgewidth": 0,
    }
    marks = {
        layer.front.preferred: ("preferred", PREFERRED_COLOUR, "black"),
        layer.mark: ("chosen", CHOSEN_COLOUR, "white"),
    }
    for row, value in enumerate(colour.values):
        (line,) = ax.plot(across.values[row], upward.values[row], **style)
        if row in marks:
            label, own, edge = marks[row]
            rim = [withStroke(linewidth=4, foreground=edge)]
            line.set(label=label, color=own, linewidth=2.4, zorder=3, path_effects=rim)
        else:
            drawn_on(ax).lines.append((line, value))
    if layer.label and is_first:
        ax.plot([], [], label=literal(layer.label), color="0.3", **style)
    ax.set_xlabel(literal(across.title))
    ax.set_ylabel(literal(_folded(upward.title)))
    dress(ax)


def _folded(title: str) -> str:
    """A long name goes on two lines, broken at the dot or space nearest to its middle."""
    breaks = [place + 1 for place, letter in enumerate(title) if letter in ". "]
    if len(title) <= LONGEST_LABEL or not breaks:
        return title
    place = min(breaks, key=lambda place: abs(2 * place - len(title)))
    return f"{title[:place]}\n{title[place:]}"
