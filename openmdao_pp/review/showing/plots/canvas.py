"""What all the plots share: axes, safe text, one front's marks, and what an Axes already shows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from openmdao_pp.drawing.axes import literal
from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.class_functions import Ranges
from openmdao_pp.preferences import RANGE_NAMES, ranges_of
from openmdao_pp.review.columns import Column, numeric, objective_columns
from openmdao_pp.review.quality import is_curve

MARKERS = "os^Dv<>"  # so that fronts differ in black and white too
PREFERRED_COLOUR = "#f5b800"
WARNING_COLOUR = "#b3380b"


@dataclass
class Drawn:
    """What is on an Axes so far, so that a further front can be drawn to match."""

    axes: list[tuple[str, str | None]] = field(default_factory=list)  # names and units
    layers: list[tuple["Layer", list[Column]]] = field(default_factory=list)
    colours: Any = None  # the scale of the third variable
    lines: list[tuple[Any, float]] = field(default_factory=list)  # of profiles, each with its place on it


def drawn_on(ax: Any) -> Drawn:
    # The note lives on an artist, so that it goes when the Axes is cleared.
    first = np.ravel(ax)[0]
    if not isinstance(first, Axes):
        raise TypeError(f"ax must be a matplotlib Axes, or an array of them. Got {ax!r}.")
    for text in first.texts:
        if hasattr(text, "drawn"):
            return text.drawn
    note: Any = Axes.text(first, 0, 0, "", visible=False)
    note.drawn = Drawn()
    return note.drawn


@dataclass(frozen=True)
class Layer:
    """One front in a plot."""

    front: FrontData
    label: str | None
    mark: int | None

    def columns(self, ax: Any, names: Sequence[str] | None) -> list[Column]:
        """The named variables; else those that `ax` already shows; else the objectives."""
        shown = [] if ax is None else [name for name, _ in drawn_on(ax).axes]
        if names is None and shown and all(name in self.front for name in shown):
            names = shown
        if names is None:
            return objective_columns(self.front)
        return [column for name in names for column in numeric(self.front, name)]

    def join(self, ax: Any, columns: list[Column]) -> tuple[list[Column], int]:
        """Note this front on `ax`. Returns its columns in the units shown there, and its turn."""
        drawn = drawn_on(ax)
        if not drawn.layers:
            drawn.axes = [(column.name, column.units) for column in columns]
        if len(columns) != len(drawn.axes):
            raise ValueError(
                f"The plot shows {[name for name, _ in drawn.axes]}, so it cannot take "
                f"{[column.name for column in columns]}. Choose the same variables by name."
            )
        columns = [_converted(column, *shown) for column, shown in zip(columns, drawn.axes)]
        drawn.layers.append((self, columns))
        return columns, len(drawn.layers) - 1

    @property
    def is_joined(self) -> bool:
        """Whether a line may join neighbours."""
        return is_curve(self.front) and self.front._knows_its_gaps

    def broken(self, values: Array) -> Array:
        """With a NaN between pieces, where matplotlib lifts the pen."""
        return np.insert(values.astype(float), np.flatnonzero(np.diff(self.front.pieces)) + 1, np.nan, axis=0)

    def style(self, order: int, size: float = 4.5) -> dict[str, Any]:
        crowding = np.clip(np.sqrt(100 / max(len(self.front), 1)), 0.35, 1.0)
        return {
            "color": f"C{order}",
            "marker": MARKERS[order % len(MARKERS)],
            "markersize": size * crowding,
            "markeredgewidth": 0,
            "linestyle": "-" if self.is_joined else "none",
            "linewidth": 1.1,
        }

    def draw(
        self, ax: Any, coordinates: Sequence[Array], order: int, size: float = 4.5, **style: Any
    ) -> None:
        ax.plot(
            *map(self.broken, coordinates),
            **{**self.style(order, size), **style},
            label=literal(self.label) if self.label else None,
        )
        self.draw_marks(ax, coordinates)

    def draw_marks(self, ax: Any, coordinates: Sequence[Array]) -> None:
        marks = [
            ("preferred", self.front.preferred, "*", 14, PREFERRED_COLOUR),
            ("chosen", self.mark, "o", 12, "none"),
        ]
        for name, row, marker, size, fill in marks:
            if row is not None:
                ax.plot(
                    *([values[row]] for values in coordinates),
                    linestyle="none",
                    marker=marker,
                    zorder=5,
                    markersize=size,
                    markerfacecolor=fill,
                    color="black",
                    markeredgewidth=0.8,
                    label=name,
                )


def _converted(column: Column, name: str, units: str | None) -> Column:
    if not units or not column.units or units == column.units:
        return replace(column, name=name, units=units)
    from openmdao.utils.units import convert_units

    try:
        return Column(name, units, convert_units(column.values, column.units, units))
    except (TypeError, ValueError):
        raise ValueError(
            f"{column.title} cannot share an axis with {name} ({units}). Choose variables of the "
            "same kind by name."
        ) from None


def colour_scale(ax: Any, third: Column, **placement: Any) -> ScalarMappable:
    """Where colour does not tell fronts apart it is the third variable, on one scale with one bar."""
    drawn, values = drawn_on(ax), third.values[np.isfinite(third.values)]
    if drawn.colours is None:
        drawn.colours = ScalarMappable(Normalize(), "viridis")
        drawn.colours.norm.autoscale(values if len(values) else [0, 1])
        np.ravel(ax)[0].figure.colorbar(drawn.colours, ax=ax, label=literal(third.title), **placement)
    elif len(values):
        drawn.colours.norm.autoscale([*drawn.colours.get_clim(), values.min(), values.max()])
    return drawn.colours


def drop_colour_scale(ax: Any) -> None:
    drawn = drawn_on(ax)
    if drawn.colours is not None:
        drawn.colours.axes = ax  # which gets its room back
        drawn.colours.colorbar.remove()
        drawn.colours = None


def ranges_for(front: FrontData, column: Column) -> Ranges | None:
    for objective in front.objectives:
        if objective.preference and (objective.name, objective.units) == (column.name, column.units):
            return ranges_of(objective.preference)
    return None


def legend(ax: Any, sources: Any = None, **placement: Any) -> None:
    """Of what is labelled on `sources`, or on `ax` itself: the fronts, then their marks, then the ranges."""
    handles = {
        label: handle
        for source in ([ax] if sources is None else sources)
        for handle, label in zip(*source.get_legend_handles_labels())
    }
    last = ["preferred", "chosen", *RANGE_NAMES]
    labels = sorted(handles, key=lambda label: last.index(label) if label in last else -1)
    if labels:
        ax.legend(
            [handles[label] for label in labels],
            labels,
            **{"fontsize": "small", "framealpha": 0.9, "edgecolor": "0.85", **placement},
        )


def note_state(ax: Any, front: FrontData) -> None:
    """Say so if the front is empty or unfinished."""
    unfinished = [layer.label for layer, _ in drawn_on(ax).layers if not layer.front.finished]
    if unfinished:
        labels = ", ".join(dict.fromkeys(filter(None, unfinished)))
        words = literal(f"unfinished{': ' * bool(labels)}{labels}")
        ax.set_title(words, loc="right", fontsize="medium", color=WARNING_COLOUR)
    if not len(front) and len(drawn_on(ax).layers) <= 1:
        Axes.text(ax, 0.5, 0.5, "no points", transform=ax.transAxes, ha="center", color="0.4")
