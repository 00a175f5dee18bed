"""The designs that a front or any case file offers as starts."""

from collections.abc import Collection
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.columns import as_design_variable
from openmdao_pp.review.reading.case_file import CaseFile, open_case_file, parsed
from openmdao_pp.review.reading.database import Case
from openmdao_pp.review.reading.exported import is_exported
from openmdao_pp.review.reading.fronts import as_damage, read_cases, recorded_runs
from openmdao_pp.review.reading.grids import Trajectories, recorded_grids
from openmdao_pp.review.reading.sifting import best_cases, variables_of
from openmdao_pp.review.reading.so_far import checkpoint_format


class Designs(NamedTuple):
    """Designs of one model."""

    values: dict[Variable, Array]  # (designs, size), of each design variable and of a front's objectives
    trajectories: Trajectories


def designs_of(front: FrontData, choices: Collection[str]) -> list[Designs]:
    """With their objectives, which tell where on a front each belongs.

    A front's choices count as design variables, as do any of the `choices` wanted that it has recorded.
    """
    values = {
        item: np.array(front._columns[item.key])
        for item in front.variables
        if item.role != "constraint" and item.key in front
    }
    if not front._origin.picks:
        declared = {item.name for item in values if item.role == "design variable"}
        names = dict.fromkeys([*(choice.name for choice in front.choices), *choices])
        values.update(
            as_design_variable(front, name) for name in names if name in front and name not in declared
        )
        return [Designs(values, Trajectories(front._run.nodes, front._origin.sampled))]
    # A merged point is a design of its own model, on its own grid.
    parts = [
        [_one(group, row) for group in designs_of(part.given, choices) for row in range(count_of(group))]
        for part in front._origin.parts
    ]
    found = []
    for row, (position, own_row) in enumerate(front._origin.picks):
        if parts[position]:
            own = parts[position][own_row]
            design = {item: value for item, value in own.values.items() if item.role != "objective"}
            objectives = {item: value[[row]] for item, value in values.items() if item.role == "objective"}
            found.append(Designs(design | objectives, own.trajectories))
    return found or [Designs({}, Trajectories({}, False))]


def count_of(designs: Designs) -> int:
    return len(next(iter(designs.values.values()), ()))


def read_designs(
    path: str | PathLike[str], names: Collection[str], choices: Collection[str]
) -> list[Designs]:
    """The points of the last run, if it is a front. Otherwise each Problem case and the best of each run.

    `names` are the design variables wanted, and `choices` the choices.
    """
    with as_damage(path := Path(path)):
        if checkpoint_format(path) or is_exported(path):
            return designs_of(read_cases(path, None, None, 0.0), choices)
        with open_case_file(path, problem_cases_serve=True) as file:
            runs = recorded_runs(file)
            if runs and runs[-1].messages:
                return designs_of(read_cases(path, None, None, 0.0), choices)
            variables = variables_of(file, (file.problem_cases or runs[-1].cases)[0])
            design = [item for item in variables if item.role == "design variable"]

            def undeclared(wanted: Collection[str]) -> list[Variable]:
                return [
                    Variable(name, "design variable", 0, file.metadata[source].get("units"), source)
                    for name in wanted
                    if all(item.name != name for item in design) and (source := file.source_of(name))
                ]

            design += undeclared(choices)
            # A Problem's case is the whole model's state, whatever was varied then.
            state = [item for item in design if item.name in (*names, *choices)] + undeclared(names)
            found = [_of_case(file, state, case, whole=True) for case in file.problem_cases]
            for run in runs:
                if not run.messages and not (found and _was_resized(file, run.cases[0])):
                    best = best_cases(file, variables, run.cases)
                    found += [_of_case(file, design, case, whole=False) for case in best]
            return found


def _was_resized(file: CaseFile, case: Case) -> bool:
    """As by grid refinement, after which the recorded declarations no longer hold."""
    return any(
        isinstance(value, np.ndarray) and value.size != file.metadata[name].get("global_size", value.size)
        for name, value in parsed(file.fields(case), file.metadata).items()
    )


def _of_case(file: CaseFile, design: list[Variable], case: Case, whole: bool) -> Designs:
    fields = file.fields(case)
    row = parsed(fields, [item.source for item in design])
    values, grids = {}, recorded_grids(file, fields, design)
    for item in design:
        # A trajectory is interpolated from its fixed ends too.
        item = replace(item, indices=None) if whole or item.name in grids else item
        if (own := file.declared_values(item, [row])) is not None:
            values[replace(item, size=own.shape[1])] = own
    return Designs(values, Trajectories(grids, True))


def _one(designs: Designs, row: int) -> Designs:
    return Designs({item: values[[row]] for item, values in designs.values.items()}, designs.trajectories)
