"""A front as CSV, as JSON, and as a table for the terminal."""

import csv
import io
import json
import re
from collections.abc import Sequence
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from openmdao_pp.front_data import FrontData, shortest_key
from openmdao_pp.records import FORMAT, PRODUCER, encode_point, encode_run, plain
from openmdao_pp.review.bounds import active_words
from openmdao_pp.review.columns import (
    added_columns,
    choice_columns,
    distinct,
    label_of,
    name_list,
    named_columns,
    objective_columns,
    range_columns,
    role_columns,
    units_of,
)
from openmdao_pp.review.output import checked_output, write_whole
from openmdao_pp.review.quality import largest_gap, spacing

SHOWN_DESIGN = 6  # more elements than this would wrap a terminal's lines
# Text that a spreadsheet would run or convert, even in quotes.
NOT_TEXT = re.compile(
    r"""[\s=+\-@\#']  # a formula, an error value, or the guard itself
    | [^\w\[{]*\d  # a number, date, time or price
    | (true|false)\s*$
    | (jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?
      |nov(ember)?|dec(ember)?)\W*\d""",
    re.IGNORECASE | re.VERBOSE,
)


def export(front: FrontData, path: str | PathLike[str], names: Sequence[str] = ()) -> None:
    target = checked_output(front, path)
    writers = {".csv": _csv, ".json": _json}
    if target.suffix.lower() not in writers:
        raise ValueError(f"Cannot tell a format from '{target}'. End the name in .csv or .json.")
    write_whole(target, writers[target.suffix.lower()](front, name_list(names)))


def _csv(front: FrontData, names: list[str]) -> bytes:
    columns = distinct(
        [
            *objective_columns(front),
            *choice_columns(front),
            *role_columns(front, "design variable"),
            *role_columns(front, "constraint"),
            *added_columns(front),
            *named_columns(front, names),
        ]
    )
    rows = range(len(front))
    labels = [label if isinstance(label, Real) else str(label) for label in front.sources or ()]
    table: list[tuple[str, Any]] = [
        ("point", rows),
        *([] if front.sources is None else [("source", labels)]),
        *((column.title, column.values.tolist()) for column in columns),
        ("piece", front.pieces.tolist()),
        *range_columns(front),
        ("preferred", [int(row == front.preferred) for row in rows]),
        ("active", ["; ".join(active) for active in front.active]),
        ("accuracy", plain(front.accuracy)),
    ]
    titles, cells = zip(*table)
    # Without the byte-order mark, Excel misreads accents. Quotes keep a name whole where ";" separates.
    stream = io.StringIO(newline="")
    csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC).writerows(
        map(_inert, row) for row in (titles, *zip(*cells))
    )
    return stream.getvalue().encode("utf-8-sig")


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps text as text."""
    return f"'{cell}" if isinstance(cell, str) and NOT_TEXT.match(cell) else cell


def _json(front: FrontData, names: list[str]) -> bytes:
    return (json.dumps(plain(_document(front, names)), ensure_ascii=False, indent=1) + "\n").encode()


def _document(front: FrontData, names: list[str]) -> dict[str, Any]:
    """All that `read_front` needs to give the front back."""
    origin, sources, run = front._origin, front.sources, encode_run(front._run)
    declared = [
        shortest_key(variable, front.variables) for variable in front.variables if variable.key in front
    ]
    choices = [choice.name for choice in front.choices]
    keys = {label_of(key): key for key in [*front._names, *choices, *declared, *origin.added, *names]}
    values = {name: front[key] for name, key in keys.items()}
    return {
        "producer": PRODUCER,
        "format": FORMAT,
        "run": run.pop("name"),
        **run,
        "sampled": origin.sampled,
        "added": origin.added,
        "units": {name: units_of(front, key) for name, key in keys.items()},
        "utopia": front.utopia,
        "nadir": front.nadir,
        "points": [
            {
                **encode_point(point),
                "source": sources and str(sources[row]),
                "source_row": sources and origin.picks[row][1],
                "ranges": ranges,
                "values": {name: values[name][row] for name in values},
            }
            for row, (point, ranges) in enumerate(zip(front._points, front.ranges))
        ],
        # A merged point has the declarations of its own model, which `load` and `starts` go by.
        "sources": [{"label": str(part.label), "front": _document(part.given, [])} for part in origin.parts],
    }


def printable(text: str) -> str:
    """On one line, with no control characters for a terminal to act on."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def text_table(front: FrontData, names: Sequence[str] = ()) -> str:
    """The objectives beside the variables in `names`, or beside the added columns and design if small."""
    design = role_columns(front, "design variable")
    beside = named_columns(front, names) or [
        column for group in (added_columns(front), design) if len(group) <= SHOWN_DESIGN for column in group
    ]
    numbers = [("point", [f"{'*' * (row == front.preferred)}{row}" for row in range(len(front))])]
    numbers += [
        (
            column.title,
            [f"{value:.6g}" if isinstance(value, float) else str(value) for value in column.values],
        )
        for column in distinct([*objective_columns(front), *choice_columns(front), *beside])
    ]
    if front.pieces.any() and not front.sources:
        numbers.append(("piece", list(map(str, front.pieces))))
    words = range_columns(front)
    if front.sources:
        words.insert(0, ("source", list(map(str, front.sources))))
    everywhere, active = active_words(front)
    if any(active):
        words.append(("also active" if everywhere else "active", active))
    padded = []
    for position, (title, cells) in enumerate(numbers + words):
        texts = list(map(printable, [title, *cells]))
        width = max(map(len, texts))
        padded.append([text.rjust(width) if position < len(numbers) else text.ljust(width) for text in texts])
    lines = ["  ".join(row).rstrip() for row in zip(*padded)]
    notes = ["* The preferred design."] * (front.preferred is not None)
    notes += [printable(f"Active at every point: {everywhere}.")] * bool(everywhere)
    notes += ["Unfinished: these are the points so far."] * (not front.finished)
    verdict, *causes = front.message.split("\n")
    notes += [printable(verdict), *(f"  {printable(cause.strip())}" for cause in causes)]
    if np.isfinite(evenness := spacing(front)):
        notes.append(f"Spacing {evenness:.3g}, largest gap {largest_gap(front):.3g}.")
    return "\n".join([*lines, "", *notes, *_check_lines(front)])


def _check_lines(front: FrontData) -> list[str]:
    """Those that passed by name, and a line for each that failed."""
    if not front.checks:
        return ["No checks are recorded for this front."]
    passed = [check.name for check in front.checks if check.outcome == "passed"]
    skipped = [check.name for check in front.checks if check.outcome == "not run"]
    lines = [f"Checks passed: {', '.join(passed)}."] * bool(passed)
    lines += [f"Checks not run: {', '.join(skipped)}."] * bool(skipped)
    for check in front.checks:
        if check.outcome == "failed":
            figures = [
                f"{word} {number:.3g}"
                for word, number in (("value", check.value), ("limit", check.limit))
                if number is not None
            ]
            aside = f" ({', '.join(figures)})" * bool(figures)
            # The remedy for an unfinished run is to finish it.
            is_news = front.finished and check.detail not in front.message
            lines.append(f"Check failed: {check.name}{aside}. {check.detail * is_news}".rstrip())
    return list(map(printable, lines))
