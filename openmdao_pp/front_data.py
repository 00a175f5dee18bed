"""What a front holds. The public Front adds the ways to choose, draw and write it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.class_functions import class_functions
from openmdao_pp.preferences import ranges_of
from openmdao_pp.records import (
    Check,
    Choice,
    Failure,
    Objective,
    Point,
    Run,
    Subproblem,
    Variable,
    suggestion,
)

Key = str | tuple[str, str]  # a name, or (role, name)
ROLES = ("design variable", "objective", "constraint")  # the first to use a name is the one that it gives


@dataclass(frozen=True, eq=False)
class Deferred:
    """A (points, size) column that stays in its case file until it is asked for."""

    shape: tuple[int, ...]
    load: Callable[[], Array]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.load(), dtype)

    def __getitem__(self, rows: Any) -> Deferred:
        count = len(np.arange(self.shape[0])[rows])
        return Deferred((count, *self.shape[1:]), lambda: self.load()[rows])

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled or copied front does not depend on the file."""
        return np.asarray, (self.load(),)


def derived(function: Callable[..., Array], *columns: Any) -> Any:
    """`function` of columns of one width, with as many rows as they have together; deferred if any is."""
    if not any(isinstance(column, Deferred) for column in columns):
        return function(*columns)
    shape = sum(column.shape[0] for column in columns), columns[0].shape[1]
    return Deferred(shape, lambda: function(*map(np.asarray, columns)))


@dataclass(frozen=True)
class Part:
    """One of the fronts that were merged."""

    label: Any
    given: FrontData
    matched: FrontData  # the same points, in the merged front's variables and units


@dataclass(frozen=True)
class Origin:
    """What a file, a merger or the user adds to a front."""

    path: Path | None = None
    units: Mapping[str, str | None] = field(default_factory=dict)  # of every recorded variable
    sampled: bool = False  # sifted from another driver's cases, so its gaps are unknown
    # By (role, name), the (2, points, size) lower and upper bounds, which may differ between merged fronts.
    bounds: Mapping[tuple[str, str], Array] = field(default_factory=dict)
    parts: tuple[Part, ...] = ()
    picks: tuple[tuple[int, int], ...] = ()  # for each point of a merged front, its part and its row there
    added: tuple[str, ...] = ()  # the names of the user's own columns


class FrontData:
    """Pareto points in order along the front. All values are physical, in their declared units."""

    def __init__(
        self, run: Run, points: Sequence[Point], columns: Mapping[Any, Any], origin: Origin | None = None
    ) -> None:
        """`columns` holds a (points, size) array for each variable, by name or by (role, name)."""
        self._run, self._points = run, tuple(points)
        self._columns = _by_both_keys(run.variables, columns)
        for k, choice in enumerate(run.choices):
            self._columns[choice.name] = _column_of(choice, [point.choice[k] for point in self._points])
        self._origin = origin or Origin()

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        pieces = len(set(self.pieces.tolist()))
        message = "\n  ".join(self.message.splitlines())
        return (
            f"<Front of {len(self)} point{'s' * (len(self) != 1)}{f' in {pieces} pieces' * (pieces > 1)}"
            f" over {', '.join(self._names)}{', unfinished' * (not self.finished)}"
            f"{': ' * bool(message)}{message}>"
        )

    def __contains__(self, name: object) -> bool:
        return name in self._columns or name in self._names or self._element(name) is not None

    def __getitem__(self, name: Key) -> Array:
        """A row a point: shape (points,) for a scalar or an element like `x[2]`, else (points, size).

        A name that a design variable shares with a response gives the first; `("constraint", name)` or
        `("objective", name)` gives the other.
        """
        if not (isinstance(name, str) or (isinstance(name, tuple) and len(name) == 2 and name[0] in ROLES)):
            raise TypeError(
                f"A front is indexed by a variable's name, not by {name!r}. For one point, "
                f"write front[{self._names[0]!r}][row]."
            )
        if name in self._columns:
            column = np.array(self._columns[name])
            column = deepcopy(column) if column.dtype == object else column  # its cells may be lists
            return column[:, 0] if column.shape[1:] == (1,) else column
        if isinstance(name, tuple):
            if any(variable.key == name for variable in self.variables):
                raise KeyError(_unrecorded(name[1]))
            raise KeyError(f"The front has no {name[0]} {name[1]!r}. See front.variables.")
        if name in self._names:
            return self.objective_values[:, self._names.index(name)]
        if element := self._element(name):
            return np.array(np.asarray(self._columns[element[0]])[:, element[1]])
        raise KeyError(self._absence(name))

    # Only names index a front, so Python must not fall back on front[0], front[1], ...
    __iter__ = None

    @property
    def message(self) -> str:
        """How the run ended, and what to try if it fell short."""
        return self._run.message

    @property
    def success(self) -> bool:
        return self._run.success

    @property
    def finished(self) -> bool:
        """False for the points so far of a run that is still going, or that was cut short or killed."""
        return self._run.finished

    @property
    def checks(self) -> tuple[Check, ...]:
        """What the audit found. Empty for other drivers' cases and for files of format 1."""
        return self._run.checks

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """The scalar objectives, in the order of every per-objective axis here."""
        return self._run.objectives

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The objectives, design variables and constraints as they were declared."""
        return self._run.variables

    @property
    def choices(self) -> tuple[Choice, ...]:
        """The inputs that took one of a list of values. `front[name]` gives each point's."""
        return self._run.choices

    @property
    def objective_values(self) -> Array:
        """Shape (points, objectives)."""
        values = np.array([point.objectives for point in self._points], float)
        return values.reshape(-1, len(self.objectives))

    @property
    def anchors(self) -> Array:
        """The trade-off matrix (eq. 22): row i is the design that is best in objective i."""
        return np.array(self._run.anchors, float).reshape(-1, len(self.objectives))

    @property
    def utopia(self) -> Array:
        """The best value of each objective over the points and anchors; NaN if there are none."""
        return self._extreme(1.0)

    @property
    def nadir(self) -> Array:
        """The worst value of each objective over the points and anchors; NaN if there are none."""
        return self._extreme(-1.0)

    @property
    def active(self) -> tuple[tuple[str, ...], ...]:
        """For each point, the constraints and design variables that are on a bound, by element."""
        return tuple(point.active for point in self._points)

    @property
    def pieces(self) -> Array:
        """The connected piece of the front that each point is on."""
        return np.array([point.piece for point in self._points], int)

    @property
    def sources(self) -> tuple[Any, ...] | None:
        """For each point of a merged front, the label of the front that it came from; otherwise None."""
        parts = self._origin.parts
        return tuple(parts[position].label for position, _ in self._origin.picks) if parts else None

    @property
    def ranges(self) -> tuple[dict[str, str], ...]:
        """For each point, the range that each objective with a preference falls in."""
        return tuple(
            {
                objective.name: objective.preference.range_of(value)
                for objective, value in zip(self.objectives, point.objectives)
                if objective.preference
            }
            for point in self._points
        )

    @property
    def preferred(self) -> int | None:
        """The row of the preferred design, if the run had a preference on every objective."""
        return self._run.preferred

    @property
    def accuracy(self) -> Array:
        """Each point's estimated distance from the true front, as a share of its range; NaN if unknown."""
        return np.array([point.accuracy for point in self._points], float)

    @property
    def dimension(self) -> int | None:
        """0 for a point, 1 for a curve, 2 for a surface, and so on; None if unknown."""
        return self._run.dimension

    @property
    def analyses(self) -> int:
        """How many times the model was run."""
        return self._run.analyses

    @property
    def gradients(self) -> int:
        """How many times the model's total derivatives were computed."""
        return self._run.gradients

    @property
    def subproblems(self) -> tuple[Subproblem, ...]:
        """What became of every optimisation, in the order they ended."""
        return self._run.subproblems

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The first hundred analyses or gradients that failed."""
        return self._run.failures

    @property
    def _names(self) -> list[str]:
        return [objective.name for objective in self.objectives]

    @property
    def _knows_its_gaps(self) -> bool:
        """Between another driver's samples, or the points so far, there may be a gap that no one has seen."""
        return self.finished and not self._origin.sampled

    def _element(self, name: object) -> tuple[str, int] | None:
        match = re.fullmatch(r"(.+)\[([0-9]+)\]", name, re.DOTALL) if isinstance(name, str) else None
        if match and match[1] in self._columns and int(match[2]) < self._columns[match[1]].shape[1]:
            return match[1], int(match[2])
        return None

    def _absence(self, name: str) -> str:
        whole = name.rpartition("[")[0]
        if whole in self._columns:
            last = self._columns[whole].shape[1] - 1
            return f"The front has no {name!r}: the elements of {whole!r} run from 0 to {last}."
        declared = {variable.name for variable in self.variables}
        if declared & {name, whole} or name in self._origin.units:
            return _unrecorded(name)
        known = dict.fromkeys([*self._names, *(key for key in self._columns if isinstance(key, str))])
        return f"The front has no variable {name!r}. {suggestion(name, known)}"

    def _costs(self, values: Array) -> Array:
        """Objective values turned so that less is better: a target's by its class function."""
        costs = values * [-1.0 if objective.sense == "max" else 1.0 for objective in self.objectives]
        stated = {
            column: ranges_of(objective.preference)
            for column, objective in enumerate(self.objectives)
            if objective.preference
        }
        for column, function in zip(stated, class_functions(list(stated.values()))):
            if self.objectives[column].sense == "target":
                costs[:, column] = function.log(values[:, column])[0]
        return costs

    def _normals(self) -> Array:
        """Shape (points, objectives); NaN where unknown."""
        count = len(self.objectives)
        normals = np.array([point.normal or [np.nan] * count for point in self._points], float)
        return normals.reshape(-1, count)

    def _worse(self) -> Array:
        """For each point and objective, the sign of a change for the worse."""
        values = self.objective_values
        signs = np.ones_like(values)
        for column, objective in enumerate(self.objectives):
            if objective.sense == "max":
                signs[:, column] = -1.0
            elif objective.sense == "target" and objective.preference:
                signs[values[:, column] < ranges_of(objective.preference).centre, column] = -1.0
        return signs

    def _extreme(self, sign: float) -> Array:
        values = np.vstack([self.objective_values, self.anchors])
        if not len(values):
            return np.full(len(self.objectives), np.nan)
        return values[(sign * self._costs(values)).argmin(axis=0), range(values.shape[1])]


def _column_of(choice: Choice, indices: list[int]) -> Array:
    """Numbers if all the values are, and else the values themselves. A point that has none gets NaN."""
    values = [*choice.values, np.nan] if -1 in indices else choice.values
    if all(type(value) in (int, float) for value in values) or all(type(value) is bool for value in values):
        return np.array(values)[indices, None]
    return np.fromiter(values, object, len(values))[indices, None]


def _unrecorded(name: str) -> str:
    return (
        f"{name!r} was not recorded. Record it with the driver's recording_options, for example "
        f"recording_options['includes'] = ['*'], and run again."
    )


def owner_of(name: str, variables: Sequence[Variable]) -> Variable:
    """The declared variable that a bare name stands for."""
    return min((item for item in variables if item.name == name), key=lambda item: ROLES.index(item.role))


def shortest_key(variable: Variable, variables: Sequence[Variable]) -> Key:
    """The name, unless that gives other numbers than this variable's."""
    owner = owner_of(variable.name, variables)
    alike = (owner.size, owner.indices, owner.units) == (variable.size, variable.indices, variable.units)
    return variable.name if alike else variable.key


def _by_both_keys(variables: Sequence[Variable], given: Mapping[Any, Array]) -> dict[Any, Array]:
    columns = dict(given)
    for variable in variables:
        if variable.key in given and owner_of(variable.name, variables) is variable:
            columns[variable.name] = given[variable.key]
    for variable in variables:
        if variable.name in columns and shortest_key(variable, variables) == variable.name:
            columns.setdefault(variable.key, columns[variable.name])
    return columns
