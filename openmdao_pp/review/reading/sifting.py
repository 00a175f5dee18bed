"""The front among another driver's cases: those that are feasible and not dominated."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from openmdao_pp.front_data import FrontData, Origin, owner_of
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Failure, Objective, Point, Run, Variable, suggestion
from openmdao_pp.review.bounds import bounds_of, margins
from openmdao_pp.review.reading.case_file import NO_BOUND, OLDEST, CaseFile, CaseFileError, parsed
from openmdao_pp.review.reading.database import Case
from openmdao_pp.review.reading.grids import recorded_grids
from openmdao_pp.review.reading.stale import Trail
from openmdao_pp.review.reading.values import columns_of

CHUNK = 2_000_000  # characters of recorded values that are judged together
FAILURES_KEPT = 100
NEARLY_FEASIBLE = (
    1e-4  # in the driver's scaling: an optimiser may end this far outside, and still give a start
)
ROLES = {"obj": "objective", "con": "constraint", None: "design variable"}
Goal = tuple[Variable, int, str]  # a scalar objective as its variable, element and sense


class Verdicts(NamedTuple):
    """A row a case."""

    values: Array  # of the objectives
    violation: Array  # the worst, in the driver's scaling
    failed: dict[int, str]  # with the reason
    doubted: dict[int, str] | None  # with the response that kept its value; None if the driver marks failures


def sift(
    file: CaseFile, name: str, cases: Sequence[Case], senses: Mapping[str, str] | None, tolerance: float
) -> FrontData:
    variables = variables_of(file, cases[0])
    goals = _named_goals(file, variables, senses) if senses else _declared_goals(file, variables)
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
    values, violation, failed, doubted = _judge(file, variables, goals, cases)
    feasible = np.flatnonzero(violation <= tolerance)
    feasible = feasible[~np.isin(feasible, list(failed))]
    kept = feasible[non_dominated((values * _signs(goals))[feasible])]
    sources = {variable.source for variable in variables}
    points = []
    for row in kept:
        labels, slack = _slack(file, variables, [parsed(file.fields(cases[row]), sources)])
        points.append(
            Point(tuple(values[row].tolist()), active=tuple(dict.fromkeys(labels[slack[0] <= tolerance])))
        )
    count = f"{len(failed)} failed" if failed or doubted is None else "none is seen to have failed"
    message = (
        f"Of {len(cases)} recorded cases, {count}, {feasible.size} are feasible and "
        f"{kept.size} of those are not dominated."
    )
    if not kept.size:
        message += " Sample more designs, or read the file with a larger tolerance."
    design = [variable for variable in variables if variable.role == "design variable"]
    run = Run(
        objectives,
        tuple(variables),
        name,
        "\n".join([message, *([] if doubted is None else _caveats(doubted, kept))]),
        success=bool(kept.size),
        analyses=len(cases),
        failures=tuple(
            _failure(file, variables, cases[row], failed[row]) for row in sorted(failed)[:FAILURES_KEPT]
        ),
        failure_count=len(failed),
        nodes=recorded_grids(file, file.fields(cases[kept[0] if kept.size else 0]), design),
    )
    return FrontData(
        run,
        points,
        columns_of(file, variables, [cases[row] for row in kept]),
        Origin(file.path.resolve(), file.units(), sampled=True),
    )


def _caveats(doubted: dict[int, str], kept: Array) -> list[str]:
    lines = [
        "This driver does not record which analyses failed, so they are told by responses that kept an "
        "earlier value. To be sure, sample with om.AnalysisDriver, which does."
    ]
    points: dict[str, list[str]] = {}
    for point, row in enumerate(kept):
        if row in doubted:
            points.setdefault(doubted[row], []).append(f"{point} (case {row})")
    return lines + [
        f"{name!r} kept its earlier value at point{'s' * (len(own) > 1)} {', '.join(own)}. The analysis may "
        "have failed there, and then hides sound cases. Check with front.load."
        for name, own in points.items()
    ]


def variables_of(file: CaseFile, case: Case) -> list[Variable]:
    variables = [_declared(file, key) for key in file.settings]
    return variables + _undeclared_design(file, variables, list(file.fields(case)))


def best_cases(file: CaseFile, variables: list[Variable], cases: Sequence[Case]) -> list[Case]:
    """The feasible cases that no other beats, or else the least infeasible.

    They are judged by whatever was recorded, in any number of objectives.
    """
    recorded = file.fields(cases[0])
    known = [item for item in variables if item.source in recorded]
    goals = _declared_goals(file, known)
    values, violation, failed, _ = _judge(file, known, goals, cases)
    sound = np.setdiff1d(np.arange(len(cases)), list(failed)).astype(int)
    best = sound[violation[sound] <= max(violation[sound].min(initial=np.inf), NEARLY_FEASIBLE)]
    return [cases[row] for row in (best[non_dominated((values * _signs(goals))[best])] if goals else best)]


def _signs(goals: list[Goal]) -> list[float]:
    return [-1.0 if sense == "max" else 1.0 for _, _, sense in goals]


def _judge(file: CaseFile, variables: list[Variable], goals: list[Goal], cases: Sequence[Case]) -> Verdicts:
    objectives = {variable.source for variable, _, _ in goals}
    needed = objectives | {variable.source for variable in variables}
    marks_failures = "AnalysisDriver" in cases[0].coordinate.rpartition(":")[2] or not all(
        case.success for case in cases
    )
    trail = None if marks_failures else Trail(file, variables, objectives)
    # A run begins with the outputs that the one before it left.
    before = [case for case in file.cases if case.id == cases[0].id - 1]
    if trail and before:
        fields = file.fields(before[0])
        trail.add(fields, parsed(fields, needed))

    values, violation = np.empty((len(cases), len(goals))), np.empty(len(cases))
    rows, length = [], 0
    for end, case in enumerate(cases, 1):
        fields = file.fields(case)
        rows.append(parsed(fields, needed))
        length += sum(len(fields.get(name, "")) + 20 for name in needed)
        if trail:
            trail.add(fields, rows[-1])
        if length > CHUNK or end == len(cases):
            part = slice(end - len(rows), end)
            for column, (variable, index, _) in enumerate(goals):
                values[part, column] = _numbers(file, variable, rows)[:, index]
            violation[part] = (-_slack(file, variables, rows)[1]).max(axis=1, initial=-np.inf)
            rows, length = [], 0

    unsound = np.flatnonzero(np.isnan(violation) | ~np.isfinite(values).all(axis=1))
    failed = dict.fromkeys(unsound.tolist(), "A response is not finite.")
    for row, case in enumerate(cases):
        if not case.success:
            failed[row] = (case.msg or "").strip().rpartition("\n")[2] or "The analysis failed."
    if not trail:
        return Verdicts(values, violation, failed, None)
    stale, doubted = (
        {row - len(before): file.promoted[name] for row, name in rows.items() if row >= len(before)}
        for rows in trail.findings()
    )
    for row, name in stale.items():
        failed.setdefault(row, f"{name!r} kept its earlier value, so the analysis is taken to have failed.")
    return Verdicts(values, violation, failed, doubted)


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


def _undeclared_design(file: CaseFile, variables: list[Variable], recorded: list[str]) -> list[Variable]:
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


def _declared_goals(file: CaseFile, variables: list[Variable]) -> list[Goal]:
    return [
        (variable, index, "max" if scaler < 0 else "min")
        for variable in variables
        if variable.role == "objective"
        for index, scaler in enumerate(_scaler(file, variable))
    ]


def _named_goals(file: CaseFile, variables: list[Variable], senses: Mapping[str, str]) -> list[Goal]:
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


def _failure(file: CaseFile, variables: list[Variable], case: Case, reason: str) -> Failure:
    row = parsed(file.fields(case), [item.source for item in variables if item.role == "design variable"])
    design = {
        variable.name: values[0].tolist()
        for variable in variables
        if variable.role == "design variable"
        and (values := file.declared_values(variable, [row])) is not None
    }
    return Failure(reason, design)
