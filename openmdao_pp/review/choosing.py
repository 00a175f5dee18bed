"""Ways to choose one point of a front. Each returns its row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import logsumexp

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.class_functions import class_functions
from openmdao_pp.preferences import RANGE_NAMES, Preference, in_units, ranges_of
from openmdao_pp.review.columns import Column, numeric, scalar
from openmdao_pp.review.quality import normalised

LEAST_BULGE = 1e-3  # of the front's range: less is the optimiser's noise on a flat front
CORNER = 0.9  # a point this near the worst of an objective is a corner of a concave surface, not a knee
ROUNDING = 1e-9  # a point on a limit is within it


def knee(front: FrontData) -> int:
    _require_points(front)
    costs = normalised(front, front._costs(front.objective_values))
    totals = costs.sum(axis=1)
    row = int(totals.argmin())
    if totals[row] < totals[costs.argmin(axis=0)].min() - LEAST_BULGE and costs[row].max() < CORNER:
        return row
    return int(np.lexsort((totals, costs.max(axis=1)))[0])


def best(front: FrontData, name: str, limits: Mapping[str, Any], sense: str | None) -> int:
    _require_points(front)
    costs = _costs_in(front, name, sense)
    if not isinstance(limits, Mapping):
        raise TypeError(
            f"limits maps names to (lower, upper), as in {{'mass': (None, 2500)}}. Got {limits!r}."
        )
    met = {limited: _within(front, limited, pair) for limited, pair in limits.items()}
    rows = np.flatnonzero(np.all([np.isfinite(costs), *met.values()], axis=0))
    if not rows.size:
        facts = [
            f"{limited!r} {_extent(numeric(front, limited))} and is within {tuple(limits[limited])} "
            f"at {within.sum()} of {len(front)} points"
            for limited, within in met.items()
        ]
        raise ValueError(
            f"No point with a finite {name!r} meets all the limits"
            f"{': ' * bool(facts)}{'; '.join(facts)}. Relax a limit, or choose by another name."
        )
    return int(rows[costs[rows].argmin()])


def best_for(front: FrontData, preferences: Mapping[str, Preference]) -> int:
    _require_points(front)
    if not isinstance(preferences, Mapping) or not preferences:
        raise ValueError(
            "Give at least one preference by name, as in "
            f"{{'mass': SmallerIsBetter([2000, 2500, 2600, 2700, 2800])}}. Got {preferences!r}."
        )
    columns = [scalar(front, name) for name in preferences]
    stated = [in_units(preferences[column.name], column.name, column.units) for column in columns]
    acceptable = np.array(
        [
            [np.isfinite(value) and preference.range_of(value) != RANGE_NAMES[-1] for value in column.values]
            for column, preference in zip(columns, stated)
        ]
    )
    rows = np.flatnonzero(acceptable.all(axis=0))
    if not rows.size:
        facts = [
            f"{column.name!r} {_extent([column])} and is acceptable at {count} of {len(front)} points"
            for column, count in zip(columns, acceptable.sum(axis=1))
        ]
        raise ValueError(
            f"No point is acceptable under all the preferences: {'; '.join(facts)}. "
            "Move a last boundary outwards."
        )
    functions = class_functions([ranges_of(preference) for preference in stated])
    logs = [function.log(column.values[rows])[0] for function, column in zip(functions, columns)]
    return int(rows[logsumexp(logs, axis=0).argmin()])  # eq. 5 rises with this sum


def _require_points(front: FrontData) -> None:
    if not len(front):
        raise ValueError(f"The front is empty, so there is no point to choose. {front.message}".strip())


def _costs_in(front: FrontData, name: str, sense: str | None) -> Array:
    values = scalar(front, name).values
    if sense in ("min", "max"):
        return values if sense == "min" else -values
    if sense is not None:
        raise ValueError(f"sense must be 'min' or 'max'. Got {sense!r}.")
    if name not in front._names:
        raise ValueError(f"{name!r} is not an objective, so say which way is better: sense='min' or 'max'.")
    return front._costs(front.objective_values)[:, front._names.index(name)]


def limit_pair(name: Any, pair: Any) -> tuple[float, float]:
    """(lower, upper) as numbers, infinite on an open side."""
    try:
        lower, upper = (
            absent if limit is None else float(limit)
            for limit, absent in zip(pair, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not lower <= upper:
        raise ValueError(
            f"The limits on {name!r} must be (lower, upper) in rising order, with None for an "
            f"open side, such as (None, 2500). Got {pair!r}."
        )
    return lower, upper


def _within(front: FrontData, name: str, pair: Any) -> Array:
    """Whether every element of a variable is within the limits, for each point."""
    values = np.array([column.values for column in numeric(front, name)])
    lower, upper = limit_pair(name, pair)
    slack = ROUNDING * np.abs(values[np.isfinite(values)]).max(initial=0.0)
    return np.asarray(((values >= lower - slack) & (values <= upper + slack)).all(axis=0))


def _extent(columns: list[Column]) -> str:
    values = np.array([column.values for column in columns])
    return f"runs from {values.min():.6g} to {values.max():.6g} {columns[0].units or ''}".strip()
