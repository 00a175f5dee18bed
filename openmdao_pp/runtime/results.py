"""From the method's points to the user's Front."""

from collections.abc import Mapping, Sequence

import numpy as np

from openmdao_pp import records
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.preferences import LargerIsBetter, Preference, SmallerIsBetter, in_units
from openmdao_pp.records import Objective, suggestion
from openmdao_pp.runtime.lagrangian import Lagrangian
from openmdao_pp.runtime.model.variables import Variables, split

Limits = Mapping[str, tuple[float | None, float | None]]
LONGEST_ERROR = 2000  # characters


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


def describe_point(variables: Variables, point: Point, lagrangian: Lagrangian, piece: int) -> records.Point:
    size, prices, active = len(variables.objective_labels), [], []
    for group, limits in ((variables.responses, lagrangian.responses), (variables.design, lagrangian.design)):
        elements = [(item, index) for item in group for index in range(item.size)]
        for limit in sorted(limits, key=lambda limit: limit.place):
            item, index = elements[limit.place]
            if item.role == "objective":  # the limit of a preference
                active.append(item.label(index))
                continue
            prices.append(records.Price(item.role, item.name, index, limit.side, limit.rate, limit.is_steady))
            if item.role == "constraint" or limit.side != "equals":
                active.append(item.label(index))
    return records.Point(
        tuple(point.sample.evaluation.values[:size].tolist()),
        piece,
        tuple(lagrangian.weights[:size].tolist()),
        tuple(dict.fromkeys(active)),
        float(point.accuracy),
        tuple(prices),
        variables.choices.indices(point.choice) if variables.choices.count else (),
    )


def describe_failure(variables: Variables, x: Array, reason: str) -> records.Failure:
    if variables.choices.count:
        reason = f"{reason.rstrip('.')}, with {variables.choices.labels()[int(x[-1])]}"
    return records.Failure(reason, {name: part.tolist() for name, part in split(variables.design, x).items()})


def describe_error(error: Exception) -> str:
    """On one line, as a front's message has a line for each cause."""
    text = " ".join(str(error).split())
    if len(text) > LONGEST_ERROR:  # OpenMDAO puts the place first, and a traceback the cause last
        text = f"{text[: LONGEST_ERROR // 2]} ... {text[-LONGEST_ERROR // 2 :]}"
    return type(error).__name__ + f": {text}" * bool(text)


def columns(variables: Variables, points: Sequence[Point]) -> dict[tuple[str, str], Array]:
    """By role and name, as a design variable may also be a response, in other units or elements."""
    found: dict[tuple[str, str], Array] = {}
    for group, field in ((variables.responses, "values"), (variables.design, "x")):
        width = sum(item.size for item in group)
        rows = np.reshape([getattr(point.sample.evaluation, field)[:width] for point in points], (-1, width))
        found.update(zip((item.key for item in group), split(group, rows).values()))
    return found
