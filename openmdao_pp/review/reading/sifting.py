"""The front among another driver's cases: those that are feasible and not dominated."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData, Origin, owner_of
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Failure, Objective, Point, Run, Variable, suggestion
from openmdao_pp.review.bounds import bounds_of, margins
from openmdao_pp.review.reading.case_file import NO_BOUND, Case, CaseFile, CaseFileError

OLDEST = (3, 38)  # the first OpenMDAO whose way of scaling bounds is known here
FAILURES_KEPT = 100
NEARLY_FEASIBLE = (
    1e-4  # in the driver's scaling: an optimiser may end this far outside, and still give a start
)
ROLES = {"obj": "objective", "con": "constraint", None: "design variable"}


def sift(
    file: CaseFile, name: str, cases: Sequence[Case], senses: Mapping[str, str] | None, tolerance: float
) -> FrontData:
    variables = variables_of(file, cases[0])
    goals = _named_goals(file, variables, senses) if senses else _declared_goals(file, variables)
    needed = {variable.source for variable in variables} | {variable.source for variable, _, _ in goals}
    rows = [{source: value for source, value in case.values().items() if source in needed} for case in cases]

    objectives = tuple(
        Objective(variable.label(index), variable.units, sense) for variable, index, sense in goals
    )
    if len(objectives) < 2:
        raise CaseFileError(
            file.path,
            f"gives {len(objectives)} objective{'s' * (not objectives)}, and a front "
            "needs two. Name them: objectives={'mass': 'min', 'range': 'max'}, or "
            "--min mass --max range on the command line.",
        )
    values = np.column_stack([_numbers(file, variable, rows)[:, index] for variable, index, _ in goals])
    sound = np.array([bool(case.success) for case in cases]) & np.isfinite(values).all(axis=1)
    labels, slack = _slack(file, variables, rows)
    sound &= ~np.isnan(slack).any(axis=1)
    feasible = np.flatnonzero(sound & (slack >= -tolerance).all(axis=1))

    costs = values * [-1.0 if objective.sense == "max" else 1.0 for objective in objectives]
    kept = feasible[non_dominated(costs[feasible])]
    points = [
        Point(tuple(values[row].tolist()), active=tuple(dict.fromkeys(labels[slack[row] <= tolerance])))
        for row in kept
    ]
    failed = np.flatnonzero(~sound)
    message = (
        f"Of {len(cases)} recorded cases, {failed.size} failed, {feasible.size} are feasible and "
        f"{kept.size} of those are not dominated."
    )
    if not kept.size:
        message += " Sample more designs, or read the file with a larger tolerance."
    run = Run(
        objectives,
        tuple(variables),
        name,
        message,
        success=bool(kept.size),
        analyses=len(cases),
        failures=tuple(_failure(file, variables, cases[row], rows[row]) for row in failed[:FAILURES_KEPT]),
        failure_count=failed.size,
    )
    return FrontData(
        run,
        points,
        file.columns(variables, [cases[row] for row in kept]),
        Origin(file.path.resolve(), file.units(), sampled=True),
    )


def variables_of(file: CaseFile, case: Case) -> list[Variable]:
    variables = [_declared(file, key) for key in file.settings]
    return variables + _undeclared_design(file, variables, case.values())


def best_cases(file: CaseFile, variables: list[Variable], cases: Sequence[Case]) -> list[dict[str, Any]]:
    """The values of the feasible cases that no other beats, or else of the least infeasible.

    They are judged by whatever was recorded, in any number of objectives.
    """
    needed = {variable.source for variable in variables}
    rows = [{key: value for key, value in case.values().items() if key in needed} for case in cases]
    if not (rows := [row for row, case in zip(rows, cases) if case.success]):
        return []
    known = [item for item in variables if all(item.source in row for row in rows)]
    violation = np.nan_to_num(-_slack(file, known, rows)[1], nan=np.inf).max(axis=1, initial=NEARLY_FEASIBLE)
    goals = _declared_goals(file, known)
    costs = np.zeros((len(rows), len(goals)))
    for column, (variable, index, sense) in enumerate(goals):
        costs[:, column] = _numbers(file, variable, rows)[:, index] * (-1 if sense == "max" else 1)
    violation[~np.isfinite(costs).all(axis=1)] = np.inf
    feasible = np.flatnonzero(violation == violation.min())
    return [rows[row] for row in (feasible[non_dominated(costs[feasible])] if goals else feasible)]


def non_dominated(costs: Array) -> Array:
    """The rows that no other dominates or repeats, sorted by cost."""
    # In sorted order only an earlier row can dominate, so each is compared with those kept so far.
    kept: list[int] = []
    kept_costs = np.empty(costs.shape[::-1])
    for row in np.lexsort(costs.T[::-1]):
        if not (kept_costs[:, : len(kept)] <= costs[row, :, None]).all(axis=0).any():
            kept_costs[:, len(kept)] = costs[row]
            kept.append(row)
    return np.array(kept, int)


def _declared(file: CaseFile, name: str) -> Variable:
    setting = file.settings[name]
    source = file.metadata[setting["source"]]
    size = setting.get("global_size") or setting.get("size") or 1
    indices = None
    if setting.get("indices") is not None:
        positions = np.arange(source["global_size"])
        # The indices are flat unless they pick whole rows, and then there are fewer of them than elements.
        if np.size(setting["indices"]) != size:
            positions = positions.reshape(source["global_shape"])
        indices = tuple(np.ravel(positions[setting["indices"]]).tolist())
    equals = setting.get("equals")
    lower, upper = (
        _bound(setting.get(side) if equals is None else equals, size) for side in ("lower", "upper")
    )
    return Variable(
        name,
        ROLES[setting.get("type")],
        size,
        setting.get("units") or source.get("units"),
        setting["source"],
        indices,
        lower,
        upper,
    )


def _bound(value: Any, size: int) -> tuple[float | None, ...] | None:
    if value is None:
        return None
    largest = NO_BOUND * (1 - 1e-12)  # scaling and unscaling may have rounded it
    return tuple(bound if abs(bound) < largest else None for bound in _spread(value, size).tolist())


def _spread(value: Any, size: int) -> Array:
    return np.broadcast_to(np.ravel(np.array(value, float)), size)


def _whole(file: CaseFile, name: str, source: str, role: str) -> Variable:
    metadata = file.metadata[source]
    return Variable(name, role, metadata.get("global_size", 1), metadata.get("units"), source)


def _undeclared_design(file: CaseFile, variables: list[Variable], recorded: dict[str, Any]) -> list[Variable]:
    """Design variables that the file's settings leave out.

    A response of the same name takes a design variable's place there, and an AnalysisDriver's samples
    need not be declared at all. Such a variable is taken whole, in the model's units.
    """
    listed = {variable.source for variable in variables if variable.role == "design variable"}
    sources = [source for source, metadata in file.metadata.items() if "desvar" in metadata["type"]] or [
        source for source in recorded if "openmdao:indep_var" in file.metadata.get(source, {}).get("tags", ())
    ]
    return [
        _whole(file, file.promoted[source], source, "design variable")
        for source in sources
        if source not in listed
    ]


def _scaler(file: CaseFile, variable: Variable) -> Array:
    scaler = file.settings.get(variable.name, {}).get("total_scaler")
    return _spread(1.0 if scaler is None else scaler, variable.size)


def _declared_goals(file: CaseFile, variables: list[Variable]) -> list[tuple[Variable, int, str]]:
    """Each scalar objective as its variable, element and sense."""
    return [
        (variable, index, "max" if scaler < 0 else "min")
        for variable in variables
        if variable.role == "objective"
        for index, scaler in enumerate(_scaler(file, variable))
    ]


def _named_goals(
    file: CaseFile, variables: list[Variable], senses: Mapping[str, str]
) -> list[tuple[Variable, int, str]]:
    declared = {variable.name: owner_of(variable.name, variables) for variable in variables}
    declared.update({variable.name: variable for variable in variables if variable.role == "objective"})
    goals = []
    for name, sense in senses.items():
        element = None if name in declared else re.fullmatch(r"(.+)\[([0-9]+)\]", name)
        whole = element[1] if element else name
        source = file.source_of(whole)
        variable = declared.get(whole) or (_whole(file, whole, source, "objective") if source else None)
        if variable is None or (element and int(element[2]) >= variable.size):
            raise CaseFileError(
                file.path,
                f"has no variable {name!r}. {suggestion(name, dict.fromkeys([*declared, *file.units()]))}",
            )
        goals += [
            (variable, index, sense) for index in ([int(element[2])] if element else range(variable.size))
        ]
    return goals


def _numbers(file: CaseFile, variable: Variable, rows: list[dict[str, Any]]) -> Array:
    values = file.declared_values(variable, rows)
    if values is None or values.dtype == object:
        raise CaseFileError(
            file.path,
            f"has no recorded numbers for the {variable.role} {variable.name!r}, so "
            "its cases cannot be judged. Record it with recording_options.",
        )
    return values


def _slack(file: CaseFile, variables: list[Variable], rows: list[dict[str, Any]]) -> tuple[Array, Array]:
    """The label of every bounded element, and its margin in each case, in the driver's scaling."""
    labels, slack = [], [np.empty((len(rows), 0))]
    for variable in variables:
        unrecorded_design = variable.role == "design variable" and variable.source not in rows[0]
        if unrecorded_design or np.isinf(bounds_of(variable)).all():
            continue
        _require_physical_bounds(file, variable)
        labels += [variable.label(index) for index in range(variable.size)]
        with np.errstate(invalid="ignore"):
            margin = margins(bounds_of(variable), _numbers(file, variable, rows))
        slack.append(margin * np.abs(_scaler(file, variable)))
    return np.array(labels, object), np.hstack(slack)


def _require_physical_bounds(file: CaseFile, variable: Variable) -> None:
    scaled = (_scaler(file, variable) != 1).any() or np.any(file.settings[variable.name].get("total_adder"))
    if scaled and file.version < OLDEST:
        raise CaseFileError(
            file.path,
            f"was recorded by OpenMDAO {'.'.join(map(str, file.version))}, which may have stored "
            f"the bounds of {variable.name!r} scaled. Record it again with 3.38 or later.",
        )


def _failure(file: CaseFile, variables: list[Variable], case: Case, row: dict[str, Any]) -> Failure:
    design = {
        variable.name: values[0].tolist()
        for variable in variables
        if variable.role == "design variable"
        and (values := file.declared_values(variable, [row])) is not None
    }
    reason = (case.msg or "").strip().rpartition("\n")[2]
    return Failure(
        reason or ("A response is not finite." if case.success else "The analysis failed."), design
    )
