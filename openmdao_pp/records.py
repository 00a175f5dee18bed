"""The plain records that a Front is made of, and their JSON form in a case's `msg`."""

from __future__ import annotations

import difflib
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from openmdao_pp.preferences import Preference, from_json, to_json

# Of case files, exports and checkpoints. 2 adds checks, prices, finished and units, 3 the choices, and 4 the
# types of their values. The defaults of these stand for earlier formats.
FORMAT = 4
PRODUCER = "openmdao_pp"


@dataclass(frozen=True)
class Variable:
    """An objective, design variable or constraint as it was declared, flattened."""

    name: str
    role: str  # "objective", "design variable" or "constraint"
    size: int
    units: str | None
    source: str  # the absolute name of the output that holds it
    indices: tuple[int, ...] | None = None  # into the flattened source
    lower: tuple[float | None, ...] | None = None  # equal to `upper` for an equality
    upper: tuple[float | None, ...] | None = None

    @property
    def key(self) -> tuple[str, str]:
        """A name alone may stand for a design variable and for a response, in other units or elements."""
        return self.role, self.name

    def label(self, index: int) -> str:
        """The name of one element."""
        return self.name if self.size == 1 else f"{self.name}[{index}]"


@dataclass(frozen=True, eq=False)
class Choice:
    """An input that takes one of a list of values."""

    name: str
    values: tuple[Any, ...]
    units: str | None = None

    def __post_init__(self) -> None:
        """The values become copies, in the types that a file gives back."""
        object.__setattr__(self, "values", tuple(_untagged(tagged(value)) for value in self.values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and tagged(vars(self)) == tagged(vars(other))

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        """Checkpoints hold a digest of this text, so it cannot change."""
        return f"Choice(name={self.name!r}, values={frozen(plain(self.values))!r}, units={self.units!r})"


def tagged(value: Any) -> Any:
    """A choice's value in JSON's types, with the names of those that JSON lacks."""
    if isinstance(value, np.ndarray):
        items = tagged(value.ravel().tolist())
        return {"array": items, "dtype": dtype_to_descr(value.dtype), "shape": list(value.shape)}
    if isinstance(value, dict):
        return {"dict": {str(key): tagged(item) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"tuple": list(map(tagged, value))}
    return list(map(tagged, value)) if isinstance(value, list) else plain(value)


def _untagged(data: Any) -> Any:
    if not isinstance(data, dict):
        return list(map(_untagged, data)) if isinstance(data, list) else data
    if "array" in data:
        return np.fromiter(_untagged(data["array"]), descr_to_dtype(data["dtype"])).reshape(data["shape"])
    if "tuple" in data:
        return tuple(_untagged(data["tuple"]))
    return {key: _untagged(item) for key, item in data["dict"].items()}


def choice_label(choices: Sequence[Choice], indices: Sequence[int]) -> str:
    """The name of one combination. A lone choice of text needs no more than that text."""
    values = [plain(choice.values[index]) for choice, index in zip(choices, indices)]
    if len(values) == 1 and isinstance(values[0], str) and values[0].strip():
        return values[0]
    return ", ".join(
        f"{choice.name}={value}{f' {choice.units}' * bool(choice.units)}"
        for choice, value in zip(choices, values)
    )


@dataclass(frozen=True)
class Objective:
    """One scalar objective. An element of a vector objective is named like `f[1]`."""

    name: str
    units: str | None
    sense: str  # "min", "max", or "target" under a two-sided preference
    preference: Preference | None = None  # in `units`


@dataclass(frozen=True)
class Price:
    """What one active bound is worth: Σ normal[i]·d(objective i) = Σ rate·d(bound), in declared units."""

    role: str  # "constraint" or "design variable"
    name: str
    index: int  # among the variable's declared elements
    side: str  # "lower", "upper" or "equals"
    rate: float | None  # None where easing and tightening the bound give different rates
    is_steady: bool = False  # at a corner: its best objective has this rate whichever way the bound moves


@dataclass(frozen=True)
class Point:
    """What is known of one point of the front."""

    objectives: tuple[float, ...]
    piece: int = 0
    normal: tuple[float, ...] | None = None  # along the front, Σ normal[i]·d(objective i) = 0
    active: tuple[str, ...] = ()  # the constraints and bounds that hold it, by element
    accuracy: float | None = None  # its estimated distance from the front, as a share of the range
    prices: tuple[Price, ...] | None = None  # of the active bounds; None if they are not known
    choice: tuple[int, ...] = ()  # its place in the list of each of the run's choices; -1 if it has none


@dataclass(frozen=True)
class Subproblem:
    """What became of one optimisation."""

    kind: str
    status: str
    analyses: int
    gradients: int
    objectives: tuple[float, ...] | None = None  # where it ended
    point: int | None = None  # the row of the front that it gave
    detail: str = ""


@dataclass(frozen=True)
class Failure:
    """An analysis or gradient that failed."""

    reason: str
    design: dict[str, list[float]]


@dataclass(frozen=True)
class Check:
    """One finding of the audit that decides `success`."""

    name: str
    value: float | None
    limit: float | None
    passed: bool
    detail: str = ""

    @property
    def outcome(self) -> str:
        """One of "passed", "failed", and "not run", where nothing was measured against the limit."""
        if self.value is None and self.limit is not None:
            return "not run"
        return "passed" if self.passed else "failed"


@dataclass(frozen=True)
class Run:
    """What is known of a run as a whole."""

    objectives: tuple[Objective, ...]
    variables: tuple[Variable, ...]
    name: str = ""  # the case_prefix
    message: str = ""  # the verdict, then a line for each cause of trouble
    success: bool = True
    anchors: tuple[tuple[float, ...], ...] = ()
    preferred: int | None = None
    dimension: int | None = None
    constant: tuple[int, ...] = ()  # the objectives that differ along the front only by the search's error
    analyses: int = 0
    gradients: int = 0
    seconds: float = 0.0
    subproblems: tuple[Subproblem, ...] = field(default=(), repr=False)
    failures: tuple[Failure, ...] = field(default=(), repr=False)  # the first hundred
    failure_count: int = 0
    checks: tuple[Check, ...] = ()
    finished: bool = True  # false while the run is going, and if it was cut short
    # Of the model's variables, by absolute name. A recorder's own table keeps those of the first setup().
    units: dict[str, str | None] = field(default_factory=dict, repr=False)
    choices: tuple[Choice, ...] = ()
    # Of each dymos state or control that is varied: where its source's rows stand in the phase, from -1 to 1.
    nodes: dict[str, tuple[float, ...]] = field(default_factory=dict, repr=False)
    solved_for: str = ""  # the objective, if this is the one design of `solve_for` and no whole front


def encode_messages(run: Run, points: Sequence[Point]) -> list[str]:
    """One `msg` a point. The first of a run also holds the Run."""
    messages = []
    for index, point in enumerate(points):
        ranges = {
            objective.name: objective.preference.range_of(value)
            for objective, value in zip(run.objectives, point.objectives)
            if objective.preference
        }
        message = {
            "producer": PRODUCER,
            "format": FORMAT,
            "index": index,
            "count": len(points),
            **encode_point(point),
            "ranges": ranges,
            "preferred": bool(index == run.preferred),
        }
        if index == 0:
            message["run"] = encode_run(run)
        messages.append(json.dumps(message))
    return messages


def encode_point(point: Point) -> dict[str, Any]:
    prices = None if point.prices is None else [vars(price) for price in point.prices]
    return plain({**vars(point), "prices": prices})


def encode_run(run: Run) -> dict[str, Any]:
    objectives = [
        {**vars(objective), "preference": objective.preference and to_json(objective.preference)}
        for objective in run.objectives
    ]
    choices = [{**vars(choice), "tagged": list(map(tagged, choice.values))} for choice in run.choices]
    return plain(
        {**asdict(replace(run, objectives=(), choices=())), "objectives": objectives, "choices": choices}
    )


def decode_point(message: dict[str, Any]) -> Point:
    """The Point of a parsed `msg`."""
    prices = message.get("prices")
    return replace(
        _build(Point, message),
        prices=None if prices is None else tuple(_build(Price, item) for item in prices),
    )


def decode_run(message: dict[str, Any]) -> Run:
    """The Run of the parsed `msg` whose index is 0."""
    data = message["run"]
    return replace(
        _build(Run, data),
        objectives=tuple(
            _build(Objective, {**item, "preference": item["preference"] and from_json(item["preference"])})
            for item in data["objectives"]
        ),
        variables=tuple(_build(Variable, item) for item in data["variables"]),
        subproblems=tuple(_build(Subproblem, item) for item in data["subproblems"]),
        failures=tuple(_build(Failure, item) for item in data["failures"]),
        checks=tuple(_build(Check, item) for item in data.get("checks", ())),
        choices=tuple(
            Choice(
                item["name"], _untagged(item["tagged"]) if "tagged" in item else item["values"], item["units"]
            )
            for item in data.get("choices", ())
        ),
        nodes={name: tuple(nodes) for name, nodes in data.get("nodes", {}).items()},
    )


def plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so they become None."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _build(record: Any, data: dict[str, Any]) -> Any:
    return record(**{key: frozen(data[key]) for key in record.__dataclass_fields__ if key in data})


def frozen(value: Any) -> Any:
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the first few."""
    names = list(known)
    near = [other for other in names if other.endswith(f".{name}")] or difflib.get_close_matches(
        name, names, 1
    )
    if near:
        return f"Did you mean {near[0]!r}?"
    return f"Choose from {', '.join(map(repr, names[:8]))}{', ...' * (len(names) > 8)}."
