"""The interactive report: one HTML file, with its data, style and scripts inside it."""

import json
import time
from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from string import Template
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData
from openmdao_pp.method.arrays import Array
from openmdao_pp.preferences import RANGE_NAMES, to_json
from openmdao_pp.records import Subproblem, plain
from openmdao_pp.review.bounds import active_words, bounds_at, held
from openmdao_pp.review.choosing import knee
from openmdao_pp.review.columns import choice_groups, declared_columns, objective_columns, recorded
from openmdao_pp.review.output import checked_output, write_whole
from openmdao_pp.review.profiles import page_data
from openmdao_pp.review.quality import is_curve, largest_gap, spacing
from openmdao_pp.review.rates import footing

SCRIPTS = (
    "common.js",
    "keeping.js",
    "selection.js",
    "words.js",
    "rates.js",
    "ranges.js",
    "charts.js",
    "panels.js",
    "limits.js",
    "table.js",
    "detail.js",
    "profiles.js",
    "live.js",
    "main.js",
)


def write_report(
    front: FrontData,
    path: str | PathLike[str],
    live: bool = False,
    names: Sequence[str] = (),
    against: str | None = None,
) -> None:
    """A `live` page refreshes itself, until one that is not takes its place."""
    target = checked_output(front, path)
    page = files(__package__) / "page"
    template, style, *scripts = (
        (page / name).read_text("utf-8") for name in ("page.html", "page.css", *SCRIPTS)
    )
    content = {**_data(front), **page_data(front, names, against), "written": time.time() if live else None}
    # With no "<" in the data, no name can end its element. The scripts only ever set names as text.
    data = json.dumps(plain(content), separators=(",", ":")).replace("<", "\\u003c")
    write_whole(
        target, Template(template).substitute(style=style, data=data, script="\n".join(scripts)).encode()
    )


def _data(front: FrontData) -> dict[str, Any]:
    run, source, parts = front._run, front._origin.path, front._origin.parts
    everywhere, active = active_words(front)
    labels = [str(part.label) for part in parts]
    return {
        "title": " · ".join(filter(None, [source.name if source else "", run.name, *labels])),
        "message": run.message,
        "success": run.success,
        "finished": run.finished,
        "checks": [{**vars(check), "outcome": check.outcome} for check in run.checks],
        "count": len(front),
        "dimension": run.dimension,
        "joined": is_curve(front) and front._knows_its_gaps,
        "sampled": front._origin.sampled,
        "objectives": [
            {
                **vars(column),
                "sense": objective.sense,
                "preference": objective.preference and to_json(objective.preference),
            }
            for objective, column in zip(front.objectives, objective_columns(front))
        ],
        "design": _variables(front, "design variable"),
        "constraints": _variables(front, "constraint"),
        "pieces": front.pieces,
        "active": front.active,
        "activeEverywhere": everywhere,
        "alsoActive": active,
        **_colours(front),
        "held": [
            [[*item.variable.key, item.element, item.side, item.rate] for item in here]
            for here in held(front)
        ],
        "priced": [point.prices is not None for point in front._points],
        "accuracy": front.accuracy,
        **_rates(front),
        "worse": front._worse().astype(int),
        "rangeNames": RANGE_NAMES,
        "ranges": [[ranges.get(name) for name in front._names] for ranges in front.ranges],
        "preferred": run.preferred,
        "knee": knee(front) if len(front) else None,
        "spacing": spacing(front),
        "largestGap": largest_gap(front),
        "analyses": run.analyses,
        "gradients": run.gradients,
        "seconds": run.seconds,
        "subproblems": [{**vars(item), "kind": _purpose(front, item)} for item in run.subproblems],
        "failures": [vars(failure) for failure in run.failures],
        "failureCount": run.failure_count,
    }


def _rates(front: FrontData) -> dict[str, Any]:
    stance = footing(front)
    return {
        "normals": stance.normals,
        "toBest": stance.to_best,
        "toWorst": stance.to_worst,
        "cornered": stance.cornered,
        "tied": stance.tied,
        "constant": front._run.constant,
        "best": [_best_in(front, column) for column in range(len(front.objectives))],
    }


def _best_in(front: FrontData, column: int) -> dict[str, Any]:
    """An anchor in plain words, such as "least fuel", and the point that is best in that objective."""
    row = int(front._costs(front.objective_values)[:, column].argmin()) if len(front) > 1 else None
    return {"words": _best_words(front, column), "row": None if column in front._run.constant else row}


def _best_words(front: FrontData, column: int) -> str:
    objective = front.objectives[column]
    form = {"min": "least {}", "max": "most {}", "target": "{} nearest its target"}[objective.sense]
    return form.format(objective.name)


def _purpose(front: FrontData, subproblem: Subproblem) -> str:
    """The search for an anchor is named after the one that it ended nearest."""
    source, colon, kind = subproblem.kind.rpartition(": ")
    anchors = front.anchors
    if kind != "anchor" or not subproblem.objectives or len(anchors) != len(front.objectives):
        return subproblem.kind
    spans = np.ptp(anchors, axis=0)
    misses = np.abs(np.array(subproblem.objectives, float) - anchors.diagonal()) / np.where(spans, spans, 1.0)
    return source + colon + _best_words(front, int(misses.argmin()))


def _colours(front: FrontData) -> dict[str, Any]:
    """What colour tells apart: the fronts that were merged, or else the combinations of choices."""
    if parts := front._origin.parts:
        sources = [_source(front, position) for position in range(len(parts))]
        return {
            "sourceWord": "source",
            "sources": sources,
            "sourceOf": [position for position, _ in front._origin.picks],
        }
    groups = choice_groups(front)
    owners = {row: position for position, rows in enumerate(groups.values()) for row in rows}
    return {
        "sourceWord": "choice",
        "sources": [
            {"label": label, "joined": False, "values": [], "pieces": [], "beaten": []} for label in groups
        ],
        "sourceOf": [owners[row] for row in sorted(owners)],
    }


def _source(front: FrontData, position: int) -> dict[str, Any]:
    """One of the fronts that were merged, whole: its beaten points show by how much it loses."""
    part = front._origin.parts[position]
    kept = {row for own, row in front._origin.picks if own == position}
    return {
        "label": str(part.label),
        "joined": is_curve(part.matched) and part.matched._knows_its_gaps,
        "values": part.matched.objective_values,
        "pieces": part.matched.pieces,
        "beaten": [row for row in range(len(part.matched)) if row not in kept],
    }


def _variables(front: FrontData, role: str) -> list[dict[str, Any]]:
    return [
        {
            "name": variable.name,
            "units": variable.units,
            "role": role,
            "columns": [
                {**vars(column), "lower": _brief(lower), "upper": _brief(upper)}
                for column, lower, upper in zip(
                    declared_columns(front, variable), *(side.T for side in bounds_at(front, variable))
                )
            ],
        }
        for variable in recorded(front, role)
    ]


def _brief(bounds: Array) -> Array:
    """One entry where all the points share it."""
    return bounds[:1] if np.all(bounds == bounds[:1]) else bounds
