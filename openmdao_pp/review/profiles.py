"""A front's arrays as profiles, with a line for each point: what the plot and the report draw."""

from collections.abc import Sequence
from typing import Any

from openmdao_pp.front_data import FrontData
from openmdao_pp.review.columns import Column, elements, name_list, recorded, units_of


def size_of(front: FrontData, name: str) -> int:
    values = front[name]
    return values.shape[1] if values.ndim > 1 else 1


def design_arrays(front: FrontData) -> list[str]:
    return [item.name for item in recorded(front, "design variable") if size_of(front, item.name) > 1]


def profile(front: FrontData, name: str) -> Column:
    """With (points, size) values."""
    if size_of(front, name) == 1:
        raise ValueError(
            f"{name!r} has one value at each point, but a profile needs an array on each axis. "
            "Name an array, or plot a scalar with the kind 'design'."
        )
    return Column(name, units_of(front, name), front[name])


def mismatch(across: Column, name: str, size: int) -> ValueError:
    return ValueError(
        f"{name!r} has {size} elements, so it cannot be drawn against {across.name!r}, which has "
        f"{across.values.shape[1]}. Name arrays of one size, such as two of a dymos phase's timeseries, "
        "or leave 'against' out to draw against the index."
    )


def page_data(front: FrontData, names: Sequence[str], against: str | None) -> dict[str, Any]:
    """The report's `profiles`, and its `extras`: the user's columns and the named scalars."""
    # Colour tells the choices apart, unless it is taken by the sources of a merged front.
    choices = [choice.name for choice in front.choices if front.sources]
    named = list(dict.fromkeys([*choices, *name_list(names), *front._origin.added]))
    design, sizes = design_arrays(front), {name: size_of(front, name) for name in named}
    drawn = [name for name in dict.fromkeys([*named, *design]) if sizes.get(name) != 1 and name != against]
    if against is not None:
        across = profile(front, against)
        if not drawn:
            raise ValueError(f"The report has no array to draw against {against!r}. Name one.")
        if all(size_of(front, name) != across.values.shape[1] for name in drawn):
            raise mismatch(across, drawn[0], size_of(front, drawn[0]))
    # The page has the design variables already, and they can be most of its size.
    arrays = [
        {"name": name} if name in design else vars(profile(front, name))
        for name in [*drawn, *([] if against is None else [against])]
    ]
    shown = {*front._names, *(item.name for item in front.variables)}
    extras = [
        {
            "name": name,
            "units": units_of(front, name),
            "role": "extra",
            "columns": [
                {**vars(column), "lower": [None], "upper": [None]} for column in elements(front, name)
            ],
        }
        for name in named
        if name in front._origin.added
        or (sizes[name] == 1 and name not in shown and name.rpartition("[")[0] not in shown)
    ]
    return {"profiles": {"arrays": arrays, "drawn": len(drawn), "against": against}, "extras": extras}
