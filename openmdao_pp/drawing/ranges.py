"""Preference ranges as shading, and the class function of one preference (the paper's figure 1)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Rectangle

from openmdao_pp.drawing.axes import dress, literal, one_axes
from openmdao_pp.method.physical.class_functions import Ranges, class_functions
from openmdao_pp.wording import RANGE_NAMES, titled

# From blue to red, which readers with any common colour blindness can tell apart.
RANGE_COLOURS = ("#c3dcef", "#e1eef7", "#fdfbe6", "#fde8c8", "#f8cdb0", "#dfb9bb")
FAR = 100  # an open range is drawn this many widths of the view beyond it


def extent(ranges: Ranges | None, level: int, view: Sequence[float]) -> tuple[float, float]:
    """The interval of values that are in the range `level` or a better one."""
    low, high = sorted(view)
    low, high = low - FAR * (high - low), high + FAR * (high - low)
    if ranges is None or level == len(RANGE_NAMES) - 1:
        return low, high
    return (
        float(np.clip(ranges.below[level], low, high)) if ranges.below else low,
        float(np.clip(ranges.above[level], low, high)) if ranges.above else high,
    )


def shade(ax: Any, across: Ranges | None, upward: Ranges | None) -> None:
    """Colour each place by the worse of its two ranges: nested rectangles, with the best on top."""
    if across is None and upward is None:
        return
    views = np.sort([ax.get_xlim(), ax.get_ylim()])
    inner_area = 0.0
    for level, (name, colour) in enumerate(zip(RANGE_NAMES, RANGE_COLOURS)):
        box = np.array([extent(across, level, views[0]), extent(upward, level, views[1])])
        area = np.diff(np.clip(box, views[:, :1], views[:, 1:])).prod()
        # add_artist leaves the view's limits to the data.
        ax.add_artist(
            Rectangle(
                tuple(box[:, 0]),
                *np.diff(box)[:, 0],
                facecolor=colour,
                linewidth=0,
                gid="range",
                zorder=0.4 - level / 100,
                in_layout=False,
                label=name if area > inner_area else None,
            )
        )
        inner_area = area


def plot_class_function(ranges: Ranges, title: str, units: str | None, ax: Any) -> Any:
    function = class_functions([ranges])[0]
    knots = np.unique(ranges.below + ranges.above)
    span = knots[-1] - knots[0]
    edges = np.array(
        [
            knots[0] - span * (0.08 if ranges.below else 0.25),
            *knots,
            knots[-1] + span * (0.08 if ranges.above else 0.25),
        ]
    )
    metric = np.unique(np.linspace(edges[:-1], edges[1:], 60))
    levels = function(knots)[0]

    ax = one_axes(ax, (6.4, 3.6))
    ax.plot(metric, function(metric)[0], color="black", linewidth=1.4)
    ax.plot(knots, levels, "o", color="black", markersize=4)
    ax.set(
        xlim=edges[[0, -1]],
        ylim=(0, 1.2 * levels.max()),
        ylabel="class function",
        xlabel=literal(titled("metric", units)),
    )
    shade(ax, ranges, None)
    dress(ax)
    ax.legend(
        title=title,
        fontsize="small",
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    return ax
