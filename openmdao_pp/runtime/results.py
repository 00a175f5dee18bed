"""From the method's points to the user's Front."""

from collections.abc import Mapping, Sequence

import numpy as np

from openmdao_pp import records
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.local.certificate import Point
from openmdao_pp.method.search.search import Search
from openmdao_pp.preferences import LargerIsBetter, Preference, SmallerIsBetter, in_units
from openmdao_pp.records import Objective, suggestion
from openmdao_pp.runtime.variables import Variables, split

ACTIVE = 100  # tolerances: a constraint this near its bound is active
LEAST_PULL = 1e-3  # of the range, for a unit step in x
NO_WEIGHT = 1e-9
Limits = Mapping[str, tuple[float | None, float | None]]


def objective_index(name: str, variables: Variables) -> int:
    """Where the objective, or element of one, called `name` stands."""
    labels = variables.objective_labels
    if name not in labels and name.endswith("[0]") and name[:-3] in labels:
        name = name[:-3]
    if name in labels:
        return labels.index(name)
    if f"{name}[0]" in labels:
        raise ValueError(
            f"PPParetoDriver: {name!r} is a vector objective. Name one element, as in '{name}[0]'."
        )
    raise ValueError(f"PPParetoDriver: {name!r} is not a declared objective. {suggestion(name, labels)}")


def window(between: Limits, variables: Variables) -> tuple[Array, Array]:
    """The lower and upper limits of every objective."""
    ends = np.tile([-np.inf, np.inf], (len(variables.objective_labels), 1))
    for name, limits in between.items():
        i = objective_index(name, variables)
        try:
            lower, upper = limits
            ends[i] = -np.inf if lower is None else lower, np.inf if upper is None else upper
        except (TypeError, ValueError):
            ends[i] = np.nan
        if not ends[i, 0] < ends[i, 1]:
            raise ValueError(
                f"PPParetoDriver: the limits on {name!r} must be (lower, upper), with lower under "
                f"upper and None for no limit. Got {limits!r}."
            )
    return ends[:, 0], ends[:, 1]


def describe_objectives(
    variables: Variables, signs: Array, preferences: Mapping[str, Preference]
) -> tuple[Objective, ...]:
    units = [item.units for item in variables.objectives for _ in range(item.size)]
    stated = {objective_index(name, variables): preference for name, preference in preferences.items()}
    objectives = []
    for i, name in enumerate(variables.objective_labels):
        preference = in_units(stated[i], name, units[i]) if i in stated else None
        if signs[i] < 0 and preference and not isinstance(preference, LargerIsBetter):
            raise ValueError(
                f"PPParetoDriver: the negative scaler or ref of {name!r} maximises it, which its "
                f"{type(preference).__name__} preference contradicts. Make the scaler positive, or write, "
                f"for example, {LargerIsBetter._form}."
            )
        sense = "target"
        if preference is None or isinstance(preference, (SmallerIsBetter, LargerIsBetter)):
            sense = "max" if signs[i] < 0 or isinstance(preference, LargerIsBetter) else "min"
        objectives.append(Objective(name, units[i], sense, preference))
    return tuple(objectives)


def describe_point(search: Search, point: Point, piece: int) -> records.Point:
    form, evaluation = search.form, point.sample.evaluation
    weights, declared = point.multipliers[: form.size], form.declared
    weights = np.where(weights * search.scale.span > NO_WEIGHT, weights, 0.0)
    slopes = [criterion.slope(value) for criterion, value in zip(form.criteria, evaluation.values)]
    rows = np.arange(form.first_declared_row, form.source.size)
    # A point may stand a hair inside a constraint that holds it, which the multiplier then shows.
    near = point.sample.responses[rows] >= -ACTIVE * form.tolerance[rows - form.size]
    pull = np.abs(point.multipliers[rows]) * np.linalg.norm(point.jacobian[rows], axis=1)
    held = rows[near | (pull > LEAST_PULL)]
    count = form.free_count
    room = np.minimum(point.sample.x - form.lower, form.upper - point.sample.x)[:count]
    bounded = np.flatnonzero(declared.lower < declared.upper)[room < 1e-6]
    active = [declared.response_labels[k] for k in np.unique(form.source[held])]
    active += [declared.design_labels[j] for j in bounded]
    return records.Point(
        tuple(evaluation.values[: form.size].tolist()),
        piece,
        tuple((weights * slopes).tolist()),
        tuple(dict.fromkeys(active)),
        float(point.accuracy),
    )


def describe_failure(variables: Variables, x: Array, reason: str) -> records.Failure:
    return records.Failure(reason, {name: part.tolist() for name, part in split(variables.design, x).items()})


def columns(variables: Variables, points: Sequence[Point]) -> dict[tuple[str, str], Array]:
    """By role and name, as a design variable may also be a response, in other units or elements."""
    found: dict[tuple[str, str], Array] = {}
    for group, field in ((variables.responses, "values"), (variables.design, "x")):
        width = sum(item.size for item in group)
        rows = np.reshape([getattr(point.sample.evaluation, field) for point in points], (-1, width))
        found.update(zip((item.key for item in group), split(group, rows).values()))
    return found
