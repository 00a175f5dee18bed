"""What each active bound costs in an objective."""

import numpy as np

from openmdao_pp.front_data import FrontData, Key, owner_of
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import suggestion


def shadow_prices(front: FrontData, objective: str) -> dict[Key, Array]:
    weights = weights_of(front, objective)
    if len(front) and all(point.prices is None for point in front._points):
        raise ValueError(
            "This front holds no shadow prices: other drivers' cases and files of format 1 have none. "
            "Run PPParetoDriver again to get them."
        )
    limited = [variable for variable in front.variables if variable.role != "objective"]
    rates = {variable.key: np.zeros((len(front), variable.size)) for variable in limited}
    for row, point in enumerate(front._points):
        for price in point.prices or ():
            rates[price.role, price.name][row, price.index] += np.nan if price.rate is None else price.rate
    unknown = np.array([point.prices is None for point in front._points], bool)

    found: dict[Key, Array] = {}
    for variable in limited:
        rates[variable.key][unknown] = np.nan
        key = variable.name if owner_of(variable.name, limited) is variable else variable.key
        found[key] = per_weight(rates[variable.key], weights)
    return found


def per_weight(rates: Array, weights: Array) -> Array:
    """From (points, size) rates of Σ normal[i]·(objective i) to those of one objective."""
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.where(rates == 0, 0.0, rates / weights[:, None])
    return slopes[:, 0] if slopes.shape[1] == 1 else slopes


def weights_of(front: FrontData, objective: str) -> Array:
    """One entry of each normal. A zero takes the sign that it has nearby, so that an infinity has its own."""
    if objective not in front._names:
        raise ValueError(
            f"{objective!r} is not a scalar objective. {suggestion(str(objective), front._names)}"
        )
    normals, worse, column = front._normals(), front._worse(), front._names.index(objective)
    facing = np.sign((normals * worse).sum(axis=1))
    return np.where(normals[:, column] == 0, 0.0 * facing * worse[:, column], normals[:, column])
