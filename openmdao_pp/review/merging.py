"""Several fronts as one: the points that no other beats."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData, Origin, Part, derived
from openmdao_pp.method.arrays import Array
from openmdao_pp.preferences import RANGE_NAMES
from openmdao_pp.records import Run
from openmdao_pp.review.choosing import best_for
from openmdao_pp.review.columns import choice_groups
from openmdao_pp.review.matching import bounds_of_picks, matched
from openmdao_pp.review.quality import is_curve
from openmdao_pp.review.reading.sifting import FAILURES_KEPT, non_dominated

MOST_STRETCHES = 3  # that a message lists for one front
Pick = tuple[int, int]  # a part, and one of its rows


def merge(fronts: Mapping[Any, FrontData]) -> FrontData:
    _check_argument(fronts)
    parts = tuple(map(Part, fronts, fronts.values(), matched(fronts)))
    alike = [part.matched for part in parts]
    first = alike[0]
    every = [(position, row) for position, front in enumerate(alike) for row in range(len(front))]
    kept = non_dominated(first._costs(np.vstack([front.objective_values for front in alike])))
    # Two objectives have one order; with more, each front keeps its own.
    rows = kept if len(first.objectives) == 2 else np.sort(kept)
    picks = [every[row] for row in rows]

    points = [
        replace(alike[position]._points[row], piece=piece)
        for (position, row), piece in zip(picks, _pieces(alike, picks))
    ]
    columns = {
        key: derived(lambda *own: np.vstack(own), *(front._columns[key] for front in alike))[rows]
        for key in first._columns
    }
    bounds = bounds_of_picks(alike, picks)
    sampled = any(front._origin.sampled for front in alike)
    origin = Origin(None, first._origin.units, sampled, bounds, parts, tuple(picks), first._origin.added)
    run = _run(parts, picks)
    preferred = _preferred(FrontData(run, points, columns), alike)
    return FrontData(replace(run, preferred=preferred), points, columns, origin)


def shares(front: FrontData) -> list[tuple[str, FrontData, list[int]]]:
    """For each source that has points on a merged front, or may yet: its label, points and their rows."""
    found = []
    for position, part in enumerate(front._origin.parts):
        rows = [row for row, pick in enumerate(front._origin.picks) if pick[0] == position]
        if rows or not part.given.finished:
            preferred = rows.index(front.preferred) if front.preferred in rows else None
            bounds = {key: sides[:, rows] for key, sides in front._origin.bounds.items()}
            share = FrontData(
                replace(
                    front._run,
                    preferred=preferred,
                    dimension=part.given.dimension,
                    finished=part.given.finished,
                ),
                [front._points[row] for row in rows],
                {key: values[rows] for key, values in front._columns.items()},
                Origin(None, front._origin.units, part.given._origin.sampled, bounds),
            )
            found.append((str(part.label), share, rows))
    return sorted(found, key=lambda item: not item[2])


def shares_by_choice(front: FrontData) -> list[tuple[str, FrontData, list[int]]]:
    """As `shares`, for the combinations of choices. A piece ends where another takes over."""
    found = []
    for label, rows in choice_groups(front).items():
        breaks = np.cumsum([0, *(np.diff(rows) > 1)]) * is_curve(front)
        points = [
            replace(front._points[row], piece=front._points[row].piece + int(more))
            for row, more in zip(rows, breaks)
        ]
        run = replace(front._run, preferred=rows.index(front.preferred) if front.preferred in rows else None)
        columns = {key: values[rows] for key, values in front._columns.items()}
        found.append((label, FrontData(run, points, columns, Origin(None, front._origin.units)), rows))
    return found


def _check_argument(fronts: Any) -> None:
    form = "as in merge_fronts({'aluminium': a, 'composite': b})"
    if not isinstance(fronts, Mapping):
        raise TypeError(f"Give a dict from labels to fronts, {form}. Got a {type(fronts).__name__}.")
    if not fronts:
        raise ValueError(f"Give at least one front, {form}.")
    for label, front in fronts.items():
        if not isinstance(front, FrontData):
            raise TypeError(
                f"{label!r} is a {type(front).__name__}, not a Front. Give driver.front after a run, "
                "or read_front(path)."
            )
    if len(set(map(str, fronts))) < len(fronts):
        raise ValueError(f"The labels {list(fronts)} do not all read differently. Rename one.")


def _pieces(fronts: Sequence[FrontData], picks: Sequence[Pick]) -> list[int]:
    """A piece is of one source, and along a curve it also ends where a point was beaten."""
    numbers: dict[tuple[int, int, int], int] = {}
    pieces, breaks = [], 0
    for before, (position, row) in zip([None, *picks], picks):
        breaks += before not in ((position, row - 1), (position, row + 1))
        front = fronts[position]
        key = (
            position,
            front._points[row].piece,
            breaks if is_curve(front) and not front._origin.sampled else 0,
        )
        pieces.append(numbers.setdefault(key, len(numbers)))
    return pieces


def _run(parts: Sequence[Part], picks: Sequence[Pick]) -> Run:
    runs = [part.matched._run for part in parts]
    rows: dict[tuple[int, int | None], int] = {pick: row for row, pick in enumerate(picks)}
    dimensions = [runs[position].dimension for position in {position for position, _ in picks}]
    return Run(
        runs[0].objectives,
        runs[0].variables,
        message=_message(parts, picks),
        choices=runs[0].choices,
        success=all(run.success for run in runs),
        finished=all(run.finished for run in runs),
        anchors=_anchors([part.matched for part in parts if len(part.matched)]),
        dimension=None if None in dimensions else max((count or 0 for count in dimensions), default=None),
        analyses=sum(run.analyses for run in runs),
        gradients=sum(run.gradients for run in runs),
        seconds=sum(run.seconds for run in runs),
        subproblems=tuple(
            replace(item, kind=f"{part.label}: {item.kind}", point=rows.get((position, item.point)))
            for position, (part, run) in enumerate(zip(parts, runs))
            for item in run.subproblems
        ),
        failures=tuple(
            replace(item, reason=f"{part.label}: {item.reason}")
            for part, run in zip(parts, runs)
            for item in run.failures
        )[:FAILURES_KEPT],
        failure_count=sum(run.failure_count for run in runs),
        checks=tuple(
            replace(item, name=f"{part.label}: {item.name}")
            for part, run in zip(parts, runs)
            for item in run.checks
        ),
    )


def _anchors(fronts: Sequence[FrontData]) -> tuple[tuple[float, ...], ...]:
    """The best of each objective's anchors, if every front has them all."""
    if not fronts or any(len(front.anchors) != len(front.objectives) for front in fronts):
        return ()
    anchors = []
    for column, rivals in enumerate(np.stack([front.anchors for front in fronts], axis=1)):
        costs = fronts[0]._costs(rivals)
        anchors.append(tuple(rivals[np.lexsort((*costs.T, costs[:, column]))[0]].tolist()))
    return tuple(anchors)


def _preferred(front: FrontData, sources: Sequence[FrontData]) -> int | None:
    stated = {item.name: item.preference for item in front.objectives if item.preference}
    if len(stated) < len(front.objectives) or all(source.preferred is None for source in sources):
        return None
    if all(RANGE_NAMES[-1] in ranges.values() for ranges in front.ranges):
        return None
    return best_for(front, stated)


def _message(parts: Sequence[Part], picks: Sequence[Pick]) -> str:
    total = sum(len(part.given) for part in parts)
    lines = [f"Kept the {len(picks)} of {total} points that no other beats."]
    for position, part in enumerate(parts):
        lines.append(f"{part.label} {_where_it_wins(part.matched, position, picks)}.")
    for part in parts:
        if not (part.given.success and part.given.finished):
            state = "fell short" if part.given.finished else "is unfinished"
            lines += f"{part.label} {state}. {part.given.message}".strip().split("\n")
    return "\n".join(lines)


def _where_it_wins(front: FrontData, position: int, picks: Sequence[Pick]) -> str:
    stretches = [
        [row for _, row in run] for key, run in groupby(picks, lambda pick: pick[0]) if key == position
    ]
    if not stretches:
        return "wins nowhere" if len(front) else "has no points"
    values, here_and_there = front.objective_values, len(stretches) > MOST_STRETCHES
    if here_and_there:  # as where two fronts coincide
        stretches = [[row for rows in stretches for row in rows]]
    # On a curve of two objectives the first alone says where.
    places = []
    for column, item in enumerate(front.objectives[: 1 if len(front.objectives) == 2 else None]):
        extents = " and ".join(_extent(values[rows, column]) for rows in stretches)
        places.append(f"{item.name} {extents} {item.units or ''}".strip())
    share = f"{sum(map(len, stretches))} of its {len(front)} points{', here and there' * here_and_there}"
    return f"wins at {share}, with {', '.join(places)}"


def _extent(values: Array) -> str:
    low, high = f"{values.min():.6g}", f"{values.max():.6g}"
    return f"at {low}" if low == high else f"from {low} to {high}"
