"""A front from the JSON that `export` writes. What an earlier release left out takes its default."""

import codecs
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData, Origin, Part, shortest_key
from openmdao_pp.method.arrays import Array
from openmdao_pp.records import FORMAT, PRODUCER, Run, decode_point, decode_run
from openmdao_pp.review.columns import label_of
from openmdao_pp.review.matching import bounds_of_picks, matched
from openmdao_pp.review.reading.case_file import DAMAGED, CaseFileError, check_units, stacked

FOREIGN = "is not the JSON of a front. Give a file that front.export or `openmdao-pp export` wrote."


def is_exported(path: Path) -> bool:
    """By its content, as a file may be renamed on its way."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(64).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{")


def read_exported(path: Path) -> FrontData:
    document = json.loads(path.read_text("utf-8-sig"))
    if document.get("producer") != PRODUCER:
        raise CaseFileError(path, FOREIGN)
    if document["format"] > FORMAT:
        raise CaseFileError(
            path,
            f"was written by a newer openmdao_pp, in format {document['format']}; this "
            f"release reads up to format {FORMAT}. Upgrade openmdao_pp.",
        )
    return _front(document, path)


def _front(document: dict[str, Any], path: Path) -> FrontData:
    run, entries = _run(document, path), document["points"]
    points = list(map(decode_point, entries))
    columns: dict[Any, Array] = {}
    units = dict(document["units"])
    for variable in run.variables:
        if (label := label_of(shortest_key(variable, run.variables))) in document["units"]:
            columns[variable.key] = _column(entries, label, variable.size)
            units.pop(label, None)
            if not _has_size(columns[variable.key], variable.size):
                raise CaseFileError(path, DAMAGED)
    declared = FrontData(run, points, columns)
    units = {name: own for name, own in units.items() if name not in declared}
    columns |= {name: _column(entries, name, 1) for name in units}
    added = tuple(document.get("added", ()))
    if not set(added) <= set(units) or any(len(point.objectives) != len(run.objectives) for point in points):
        raise CaseFileError(path, DAMAGED)

    # Earlier releases did not say so, but only another driver's cases have neither rates nor a dimension.
    seems_sampled = run.finished and run.dimension is None and not any(point.normal for point in points)
    origin = Origin(path.resolve(), units, document.get("sampled", seems_sampled), added=added)
    front = FrontData(run, points, columns, origin)
    if document.get("sources"):
        origin = _with_sources(origin, document, path)
        # Before format 4, only the sources held the choices.
        alike = [part.matched for part in origin.parts]
        run = replace(run, choices=alike[0].choices)
        points = [
            replace(point, choice=alike[position]._points[row].choice)
            for point, (position, row) in zip(points, origin.picks)
        ]
    elif labels := [entry["source"] for entry in entries if entry.get("source") is not None]:
        origin = _with_shares(front, labels)
    return FrontData(run, points, columns, origin)


def _run(document: dict[str, Any], path: Path) -> Run:
    fields = {"subproblems": [], "failures": [], **document, "name": document["run"], "units": {}}
    run = decode_run({"run": fields})
    preferences = [item.preference for item in run.objectives if item.preference]
    measured: list[Any] = [*run.objectives, *run.variables, *run.choices, *preferences]
    for units in [*document["units"].values(), *(item.units for item in measured)]:
        check_units(path, units)
    texts = [
        run.name,
        run.message,
        *(item.name for item in run.objectives),
        *(item.name for item in run.variables),
    ]
    if not all(isinstance(text, str) for text in texts) or run.preferred not in (
        None,
        *range(len(document["points"])),
    ):
        raise CaseFileError(path, DAMAGED)
    return run


def _column(entries: list[dict[str, Any]], name: str, size: int) -> Array:
    """JSON has no NaN, so null stands for it among numbers."""

    def restored(value: Any) -> Any:
        return list(map(restored, value)) if isinstance(value, list) else np.nan if value is None else value

    values = [entry["values"][name] for entry in entries]
    if not values:
        return np.empty((0, size))
    numbers = stacked(restored(values))
    return stacked(values) if numbers.dtype == object else numbers


def _has_size(column: Array, size: int) -> bool:
    """A discrete variable may hold anything, but numbers come in rows of the declared size."""
    if column.dtype != object:
        return bool(column.shape[1] == size)
    rows = [cell for cell in column.flat if isinstance(cell, list)]
    return all(len(row) == size for row in rows if all(isinstance(item, float) for item in row))


def _with_sources(origin: Origin, document: dict[str, Any], path: Path) -> Origin:
    given = {source["label"]: _front(source["front"], path) for source in document["sources"]}
    alike, labels = matched(given), list(given)
    picks = tuple((labels.index(entry["source"]), entry["source_row"]) for entry in document["points"])
    if not all(row in range(len(alike[position])) for position, row in picks):
        raise CaseFileError(path, DAMAGED)
    parts = tuple(map(Part, labels, given.values(), alike))
    return replace(origin, bounds=bounds_of_picks(alike, picks), parts=parts, picks=picks)


def _with_shares(front: FrontData, labels: list[str]) -> Origin:
    """Earlier releases kept only each point's label, so a source is made of the points that it won."""
    rows = {label: [row for row, own in enumerate(labels) if own == label] for label in labels}
    parts = []
    for label, own in rows.items():
        columns = {key: values[own] for key, values in front._columns.items()}
        run, origin = replace(front._run, preferred=None), replace(front._origin, path=None)
        share = FrontData(run, [front._points[row] for row in own], columns, origin)
        parts.append(Part(label, _own_design(share), share))
    picks = tuple((list(rows).index(label), rows[label].index(row)) for row, label in enumerate(labels))
    return replace(front._origin, parts=tuple(parts), picks=picks)


def _own_design(share: FrontData) -> FrontData:
    """Only the elements that a source's model has, so that `load` never sets the others' NaN."""
    variables, columns = [], {}
    for variable in share.variables:
        if variable.role != "design variable" or variable.key not in share:
            continue
        values = share._columns[variable.key]
        if values.dtype != object and not (known := np.isfinite(values).all(axis=0)).all():
            indices = tuple(np.array(variable.indices or range(variable.size))[known].tolist())
            variable = replace(variable, size=len(indices), indices=indices, lower=None, upper=None)
            values = values[:, known]
        if variable.size:
            variables.append(variable)
            columns[variable.key] = values
    points = [replace(point, active=(), prices=None) for point in share._points]
    return FrontData(replace(share._run, variables=tuple(variables)), points, columns)
