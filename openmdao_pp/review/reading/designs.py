"""The designs that a front or any driver's case file offers as starts."""

from os import PathLike
from pathlib import Path

import numpy as np

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.case_file import open_case_file
from openmdao_pp.review.reading.fronts import as_damage, read_cases, recorded_runs
from openmdao_pp.review.reading.sifting import best_cases, variables_of
from openmdao_pp.review.reading.so_far import checkpoint_format

Designs = dict[Variable, Array]
"""The (designs, size) values of each design variable that was recorded, and of a front's objectives."""


def designs_of(front: FrontData) -> Designs:
    """With their objectives, which tell where on a front each belongs."""
    kept = [item for item in front.variables if item.role in ("design variable", "objective")]
    return _numeric({item: front._columns.get(item.key) for item in kept})


def read_designs(path: str | PathLike[str]) -> Designs:
    """The points of the last run, if it is a front. Otherwise the best of each run, as of a sweep."""
    with as_damage(path := Path(path)):
        if checkpoint_format(path) or (runs := recorded_runs(file := open_case_file(path)))[-1].messages:
            return designs_of(read_cases(path, None, None, 0.0))
        variables = variables_of(file, runs[-1].cases[0])
        rows = [row for run in runs if not run.messages for row in best_cases(file, variables, run.cases)]
        design = [item for item in variables if item.role == "design variable"]
        return _numeric({item: file.declared_values(item, rows) for item in design})


def _numeric(columns: dict[Variable, Array | None]) -> Designs:
    return {
        item: np.array(values, float)
        for item, values in columns.items()
        if values is not None and values.dtype != object
    }
