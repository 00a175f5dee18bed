"""Markdown tables, and putting them into a page."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmark.trials import STAGES, Series

COST_HEADS = ["Succeeded", "Median cost", "Worst cost"]
STAGES_HEAD = " + ".join([*STAGES, "other"]).capitalize()
QUALITY_HEADS = ["On the front", "Error", "Spacing", "Largest hole", "Hypervolume"]


def cost_cells(series: Series) -> list[object]:
    return [successes_cell(series), series.median_cost, series.worst_cost]


def successes_cell(series: Series) -> str:
    return f"{series.successes} of {len(series.trials)}"


def stages_cell(series: Series) -> str:
    """Where the evaluations of the median run went, which only the driver tells."""
    trial = series.typical
    return (
        " + ".join(f"{count:,}" for count in trial.stages) if "evaluations_by_kind" in trial.figures else "-"
    )


def quality_cells(series: Series) -> list[object]:
    quality = series.worst_quality
    shares = (number(value, ".3f") for value in (quality.spacing, quality.hole, quality.hypervolume))
    return [quality.on_front, number(quality.error, ".0e"), *shares]


def number(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def table(heads: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    cells = [[f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def update_page(page: Path, tables: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- NAME -->` and `<!-- /NAME -->`, for each name that the page has."""
    text = page.read_text(encoding="utf-8")
    for name, content in tables.items():
        if found := re.search(f"<!-- {name} -->(.*?)<!-- /{name} -->", text, re.DOTALL):
            text = f"{text[: found.start(1)]}\n\n{content}\n\n{text[found.end(1) :]}"
    page.write_text(text, encoding="utf-8")
