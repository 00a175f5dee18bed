"""What each active bound costs in an objective."""

import numpy as np

from openmdao_pp.front_data import FrontData, Key, owner_of
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import suggestion


def shadow_prices(front: FrontData, objective: str) -> dict[Key, Array]:
    if objective not in front._names:
        raise ValueError(
            f"{objective!r} is not a scalar objective. {suggestion(str(objective), front._names)}"
        )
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
    weights = _weights(front, front._names.index(objective))[:, None]
    unknown = np.array([point.prices is None for point in front._points], bool)

    found: dict[Key, Array] = {}
    for variable in limited:
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.where(rates[variable.key] == 0, 0.0, rates[variable.key] / weights)
        slopes[unknown] = np.nan
        key = variable.name if owner_of(variable.name, limited) is variable else variable.key
        found[key] = slopes[:, 0] if variable.size == 1 else slopes
    return found


def _weights(front: FrontData, column: int) -> Array:
    """One entry of each normal. A zero takes the sign that it has nearby, so that an infinity has its own."""
    normals, worse = front._normals(), front._worse()
    facing = np.sign((normals * worse).sum(axis=1))
    return np.where(normals[:, column] == 0, 0.0 * facing * worse[:, column], normals[:, column])
