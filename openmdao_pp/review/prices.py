"""What each active bound costs in an objective."""

import numpy as np

from openmdao_pp.front_data import FrontData, Key, owner_of
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import suggestion
from openmdao_pp.review.rates import defined_normals, footing

FAINT = 0.01  # of the largest rate along the front


def shadow_prices(front: FrontData, objective: str) -> dict[Key, Array]:
    weights = weights_of(front, objective)
    if len(front) and all(point.prices is None for point in front._points):
        raise ValueError(
            "This front holds no shadow prices: other drivers' cases and files of format 1 have none. "
            "Run PPParetoDriver again to get them."
        )
    limited = [variable for variable in front.variables if variable.role != "objective"]
    rates = {variable.key: np.zeros((len(front), variable.size)) for variable in limited}
    steady = {key: np.zeros_like(values) for key, values in rates.items()}
    cornered, cornering = footing(front).cornered, weights_of(front, objective, steady=True)
    for row, point in enumerate(front._points):
        for price in point.prices or ():
            # Past a corner, only easing keeps the others within reach, and an equality has no easy side.
            is_known = price.rate is not None and not (cornered[row] and price.side == "equals")
            rates[price.role, price.name][row, price.index] += price.rate if is_known else np.nan
            if price.is_steady and price.rate and np.isnan(weights[row]):
                steady[price.role, price.name][row, price.index] = price.rate
    unknown = np.array([point.prices is None for point in front._points], bool)

    found: dict[Key, Array] = {}
    for variable in limited:
        rates[variable.key][unknown] = np.nan
        key = variable.name if owner_of(variable.name, limited) is variable else variable.key
        found[key] = with_steady(
            per_weight(rates[variable.key], weights), per_weight(steady[variable.key], cornering)
        )
    return found


def with_steady(slopes: Array, steady: Array) -> Array:
    """Fill in the rates that a corner has in spite of its two sides. `steady` is 0 where it has none."""
    return np.where(np.isnan(slopes) & (steady != 0), steady, slopes)


def per_weight(rates: Array, weights: Array) -> Array:
    """From (points, size) rates of Σ normal[i]·(objective i) to those of one objective."""
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.where(rates == 0, 0.0, rates / weights[:, None])
    # A rate that fades together with the weight has some finite limit, which the two no longer show.
    is_faint = np.abs(rates) < FAINT * np.nan_to_num(np.abs(rates)).max(axis=0, initial=0.0)
    slopes[np.isinf(slopes) & is_faint] = np.nan
    return slopes[:, 0] if slopes.shape[1] == 1 else slopes


def weights_of(front: FrontData, objective: str, steady: bool = False) -> Array:
    """One entry of each normal, or NaN where that objective has no rates, or not even `steady` ones.

    A zero takes the sign that it has nearby, so that an infinity has its own.
    """
    if objective not in front._names:
        raise ValueError(
            f"{objective!r} is not a scalar objective. {suggestion(str(objective), front._names)}"
        )
    stance, worse, column = footing(front), front._worse(), front._names.index(objective)
    weights = defined_normals(front, stance)[:, column]
    facing = np.sign((stance.normals * worse).sum(axis=1))
    weights = np.where(weights == 0, 0.0 * facing * worse[:, column], weights)
    # At its own corner an objective has one rate as the corner moves in, and another as it moves out.
    return np.where(stance.cornered & (stance.to_best[:, column] == 0) & (not steady), np.nan, weights)
