"""The designs that a front or any case file offers as starts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.case_file import CaseFile, open_case_file, parsed
from openmdao_pp.review.reading.database import Case
from openmdao_pp.review.reading.exported import is_exported
from openmdao_pp.review.reading.fronts import as_damage, read_cases, recorded_runs
from openmdao_pp.review.reading.grids import lobatto_nodes, recorded_nodes
from openmdao_pp.review.reading.sifting import best_cases, variables_of
from openmdao_pp.review.reading.so_far import checkpoint_format


class Designs(NamedTuple):
    """Designs of one model."""

    values: dict[Variable, Array]  # (designs, size), of each design variable and of a front's objectives
    nodes: Mapping[str, Sequence[float]]  # as in Run.nodes


def designs_of(front: FrontData) -> list[Designs]:
    """With their objectives, which tell where on a front each belongs."""
    values = _numeric(
        {item: front._columns.get(item.key) for item in front.variables if item.role != "constraint"}
    )
    if not front._origin.picks:
        return [Designs(values, front._run.nodes)]
    # A merged point is a design of its own model, on its own grid.
    parts = [
        [_one(group, row) for group in designs_of(part.given) for row in range(count_of(group))]
        for part in front._origin.parts
    ]
    found = []
    for row, (position, own_row) in enumerate(front._origin.picks):
        if parts[position]:
            own = parts[position][own_row]
            design = {item: value for item, value in own.values.items() if item.role != "objective"}
            objectives = {item: value[[row]] for item, value in values.items() if item.role == "objective"}
            found.append(Designs(design | objectives, own.nodes))
    return found or [Designs({}, {})]


def count_of(designs: Designs) -> int:
    return len(next(iter(designs.values.values()), ()))


def read_designs(
    path: str | PathLike[str], names: Collection[str], polynomials: Mapping[str, int]
) -> list[Designs]:
    """The points of the last run, if it is a front. Otherwise each Problem case and the best of each run.

    `names` are the design variables wanted, and `polynomials` the number of nodes of each polynomial control.
    """
    with as_damage(path := Path(path)):
        if checkpoint_format(path) or is_exported(path):
            return designs_of(read_cases(path, None, None, 0.0))
        with open_case_file(path, problem_cases_serve=True) as file:
            runs = recorded_runs(file)
            if runs and runs[-1].messages:
                return designs_of(read_cases(path, None, None, 0.0))
            variables = variables_of(file, (file.problem_cases or runs[-1].cases)[0])
            design = [item for item in variables if item.role == "design variable"]
            # A Problem's case is the whole model's state, whatever was varied then.
            state = [item for item in design if item.name in names] + [
                Variable(name, "design variable", 0, file.metadata[source].get("units"), source)
                for name in names
                if all(item.name != name for item in design) and (source := file.source_of(name))
            ]
            found = [_of_case(file, state, case, polynomials, whole=True) for case in file.problem_cases]
            for run in runs:
                if not run.messages and not (found and _was_resized(file, run.cases[0])):
                    best = best_cases(file, variables, run.cases)
                    found += [_of_case(file, design, case, polynomials, whole=False) for case in best]
            return found


def _was_resized(file: CaseFile, case: Case) -> bool:
    """As by grid refinement, after which the recorded declarations no longer hold."""
    return any(
        isinstance(value, np.ndarray) and value.size != file.metadata[name].get("global_size", value.size)
        for name, value in parsed(file.fields(case), file.metadata).items()
    )


def _of_case(
    file: CaseFile, design: list[Variable], case: Case, polynomials: Mapping[str, int], whole: bool
) -> Designs:
    fields = file.fields(case)
    row = parsed(fields, [item.source for item in design])
    values, grids = {}, {}
    for item in design:
        if not isinstance(value := row.get(item.source), np.ndarray):
            continue
        count = len(np.atleast_1d(value))
        nodes = recorded_nodes(file, fields, item.name, item.source, count)
        if nodes is not None:
            grids[item.name] = (
                lobatto_nodes(count) if polynomials.get(item.name) == count else nodes
            ).tolist()
        if whole or nodes is not None:  # a trajectory is interpolated from its fixed ends too
            item = replace(item, size=value.size, indices=None)
        values[item] = file.declared_values(item, [row])
    return Designs(_numeric(values), grids)


def _one(designs: Designs, row: int) -> Designs:
    return Designs({item: values[[row]] for item, values in designs.values.items()}, designs.nodes)


def _numeric(columns: Mapping[Variable, object]) -> dict[Variable, Array]:
    return {
        item: np.array(values, float)
        for item, values in columns.items()
        if isinstance(values, np.ndarray) and values.dtype != object
    }
