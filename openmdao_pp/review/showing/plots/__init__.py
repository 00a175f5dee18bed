"""matplotlib plots of a front."""

from collections.abc import Sequence
from typing import Any

from openmdao_pp.front_data import FrontData
from openmdao_pp.review.columns import checked_row, name_list
from openmdao_pp.review.merging import shares, shares_by_choice
from openmdao_pp.review.showing.plots.along import plot_design, plot_margins
from openmdao_pp.review.showing.plots.canvas import Layer
from openmdao_pp.review.showing.plots.parallel import plot_parallel
from openmdao_pp.review.showing.plots.profile import plot_profiles
from openmdao_pp.review.showing.plots.scatter import plot_matrix, plot_points

_OF_OBJECTIVES = {"front": plot_points, "matrix": plot_matrix, "parallel": plot_parallel}
_ALONG = {"design": plot_design, "margins": plot_margins, "profile": plot_profiles}


def plot_front(
    front: FrontData,
    ax: Any,
    kind: str | None,
    names: Sequence[str] | None,
    against: str | None,
    label: str | None,
    mark: int | None,
) -> Any:
    mark = None if mark is None else checked_row(front, mark)
    if label is None and (front.sources or (front.choices and len(front))):
        for source, share, rows in shares(front) if front.sources else shares_by_choice(front):
            ax = plot_front(
                share, ax, kind, names, against, source, rows.index(mark) if mark in rows else None
            )
        return ax
    layer = Layer(front, label, mark)
    chosen = None if names is None else name_list(names)
    if kind in _ALONG:
        return _ALONG[kind](layer, ax, chosen, against)
    if kind is not None and kind not in _OF_OBJECTIVES:
        raise ValueError(
            f"kind must be one of {', '.join(map(repr, [*_OF_OBJECTIVES, *_ALONG]))}. Got {kind!r}."
        )
    if against is not None:
        raise ValueError(
            "'against' is for the kinds 'design', 'margins' and 'profile'. Choose these axes by their names."
        )
    columns = layer.columns(ax, chosen)
    if len(columns) < 2:
        raise ValueError(f"This plot needs two or more variables. Got {[column.name for column in columns]}.")
    return _OF_OBJECTIVES[kind or ("front" if len(columns) <= 3 else "parallel")](layer, ax, columns)
