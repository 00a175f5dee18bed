"""Runs PPParetoDriver and its peers on the same models, prints Markdown tables, and draws the fronts.

A cost is analyses plus gradients, counted inside the model, and is measured from several starts near the
model's own. Distances are in objectives scaled to [0, 1] over the true front, and a point within 0.001 of it
is on the front. Each result is kept, so a second run measures only what is missing or named in --redo.
"""

import argparse
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmark.comparison import TITLES
from benchmark.drawing import draw
from benchmark.models import MODELS
from benchmark.references import SWEPT, remake
from benchmark.sections import SECTIONS, Benchmark
from benchmark.starts import STARTS, start_count
from benchmark.store import NotInstalled, NotMeasured, Store
from benchmark.tables import update_page

COMPARISONS = {"summary", "losses", "fronts"}
PICTURES = {"wing": ("wing",), "shapes": ("tnk", "zdt3", "sphere3")}


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 1 if a run failed. One that lacks an optional install is only listed."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.page and not options.page.is_file():
        parser.error(f"--page must name an existing Markdown file, not {str(options.page)!r}")
    if options.remake_references:
        for model in filter(SWEPT.__contains__, options.models):
            print(f"sweeping {model}", flush=True)
            remake(model)
        return 0
    run, tables = Benchmark(Store(options.results, options.redo, options.starts), options), {}
    for name in options.sections:
        try:
            table = SECTIONS[name](run)
        except NotMeasured as reason:
            run.missing[f"the section {name!r}"] = reason
            continue
        if table:
            tables[name] = table
            print(f"## {SECTIONS[name].__doc__}\n\n{table}\n", flush=True)
    if COMPARISONS & set(options.sections) and run.series:
        draw(run.series, options.results / "fronts.png")
        print(f"The fronts are drawn in {options.results / 'fronts.png'}.")
    if options.page:
        _publish(run, tables, options.page)
    for subject, cause in run.missing.items():
        print(f"Not measured: {subject} ({cause}).")
    return int(not all(isinstance(cause, NotInstalled) for cause in run.missing.values()))


def _publish(run: Benchmark, tables: dict[str, str], page: Path) -> None:
    """A picture is replaced only if the run has the driver and another method on all its models."""
    update_page(page, tables)
    if not COMPARISONS & set(tables):
        return
    for name, models in PICTURES.items():
        rows = {model: run.series.get(model, {}) for model in models}
        if all("driver" in found and len(found) > 1 for found in rows.values()):
            (page.parent / "images").mkdir(exist_ok=True)
            draw(rows, page.parent / "images" / f"benchmark_{name}.png")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python examples/benchmark", description=__doc__)
    add = parser.add_argument
    for flag, names in (("--sections", SECTIONS), ("--models", MODELS), ("--methods", TITLES)):
        add(
            flag, nargs="+", choices=names, default=list(names), metavar="NAME", help=f"of {', '.join(names)}"
        )
    add("--starts", type=start_count, default=STARTS, help="how many, for each figure (%(default)s)")
    add("--redo", nargs="+", choices=TITLES, default=[], metavar="METHOD", help="measure these methods again")
    add("--results", type=Path, default=Path("benchmark_out"), help="where results are kept (%(default)s)")
    add("--page", type=Path, help="a page such as docs/benchmark.md, to take the tables that are measured")
    add("--gemseo-python", type=_program, default=sys.executable, help="an interpreter with GEMSEO")
    add("--mpi-python", type=_program, default=sys.executable, help="an interpreter with mpi4py")
    add("--mpiexec", default="mpiexec", help="the MPI launcher, with any options of its own")
    add("--remake-references", action="store_true", help="only sweep the fronts that have no closed form")
    return parser


def _program(name: str) -> str:
    """An absolute path, as measurements run in another folder. Following links would leave a virtualenv."""
    return os.path.abspath(shutil.which(name) or name)
