"""The command line: `openmdao-pp`, which is also `openmdao pp`."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import openmdao

from openmdao_pp.front_data import FrontData
from openmdao_pp.review.merging import merge
from openmdao_pp.review.output import checked_output, write_whole
from openmdao_pp.review.reading.exported import is_exported
from openmdao_pp.review.reading.fronts import read_cases
from openmdao_pp.review.showing.export import export, printable, text_table
from openmdao_pp.review.showing.report import write_report

SUMMARY = "Show, plot, export or report the Pareto front in one case file or several."
KINDS = ("front", "matrix", "parallel", "design", "margins", "profile")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="openmdao-pp", description=SUMMARY)
    _add_commands(parser)
    return _execute(parser.parse_args(arguments))


def openmdao_command() -> tuple[Callable[..., None], Callable[..., None], str]:
    """The entry point that the `openmdao` command loads."""
    return _add_commands, lambda options, _: sys.exit(_execute(options)), SUMMARY


def _add_commands(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--version", action="version", version=_versions())
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(
        action: Callable[[argparse.Namespace], None], summary: str, output: str = "", names: str = ""
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(action.__name__.lstrip("_"), help=summary, description=summary)
        command.set_defaults(action=action)
        command.add_argument(
            "files",
            metavar="FILE",
            nargs="+",
            type=Path,
            help="a file written by om.SqliteRecorder, a checkpoint or exported JSON; several are "
            + ("compared" if action is _plot else "merged"),
        )
        if output:
            command.add_argument("-o", "--output", required=action is _export, type=Path, help=output)
        if names:
            command.add_argument(
                "-n",
                "--name",
                dest="names",
                metavar="NAME",
                action="append",
                default=[],
                help=f"{names}; may be repeated",
            )
        command.add_argument(
            "--run", help="a case_prefix, or a run's position from 0 (default: the last run)"
        )
        command.add_argument(
            "--label",
            dest="labels",
            metavar="TEXT",
            action="append",
            default=[],
            help="a front's name, once for each file (default: the file's name)",
        )
        other = command.add_argument_group("for another driver's cases")
        for sense in ("min", "max"):
            other.add_argument(
                f"--{sense}",
                dest="objectives",
                metavar="NAME",
                action="append",
                default=[],
                type=_paired_with(sense),
                help=f"a variable to {sense}imise, in place of the declared objectives",
            )
        other.add_argument(
            "--tolerance", type=float, default=1e-6, help="the constraint violation allowed (default: 1e-6)"
        )
        return command

    add(_show, "print the table of points", names="a variable to show beside the objectives")
    plot = add(
        _plot,
        "draw one front, or several to compare",
        "the picture: .png, .pdf, .svg, ... (default: FILE.png in the current folder)",
        "a variable to draw",
    )
    plot.add_argument("--kind", choices=KINDS, help="default: front up to three objectives, parallel beyond")
    plot.add_argument("--against", metavar="NAME", help="the horizontal axis of design, margins and profile")
    add(_export, "write the points as CSV or JSON", "a .csv or .json file", "a further variable to write")
    report = add(
        _report,
        "write an interactive page that works offline",
        "the page (default: FILE.html in the current folder)",
        "a further variable to show, as a profile if it is an array",
    )
    report.add_argument("--against", metavar="NAME", help="the horizontal axis of the profiles of its size")


def _versions() -> str:
    try:
        own = version("openmdao_pp")
    except PackageNotFoundError:
        own = "(not installed)"
    return f"openmdao-pp {own}, with OpenMDAO {openmdao.__version__}"


def _paired_with(sense: str) -> Callable[[str], tuple[str, str]]:
    return lambda name: (name, sense)


def _execute(options: argparse.Namespace) -> int:
    try:
        options.action(options)
    except BrokenPipeError:  # as under `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, ValueError, KeyError) as error:
        reason = error.args[0] if isinstance(error, KeyError) else error
        print(f"openmdao-pp: {printable(str(reason))}", file=sys.stderr)
        return 1
    return 0


def _read(path: Path, options: argparse.Namespace, among_others: bool = False) -> FrontData:
    """Try the readings that the options allow, and if none works give the error of the first."""
    # A case_prefix may look like a number. In a comparison, --min and --max are for the files that take them.
    runs = [options.run]
    if options.run and options.run.removeprefix("-").isdecimal():
        runs.append(int(options.run))
    choices = [dict(options.objectives) or None] + [None] * (among_others and bool(options.objectives))
    errors = []
    for objectives in choices:
        for run in runs:
            try:
                front = read_cases(path, run, objectives, options.tolerance)
            except ValueError as error:
                errors.append(error)
            else:
                if objectives == choices[0] or not front._origin.sampled or is_exported(path):
                    return front
    raise errors[len(runs) - 1]


def _read_all(options: argparse.Namespace) -> list[tuple[str, FrontData]]:
    """Each file's label and front."""
    files = options.files
    if options.labels and len(options.labels) != len(files):
        raise ValueError(f"Give one --label for each file: got {len(options.labels)} for {len(files)}.")
    stems = [path.stem for path in files]
    labels = options.labels or (stems if len(set(stems)) == len(files) else list(map(str, files)))
    return [(label, _read(path, options, len(files) > 1)) for label, path in zip(labels, files)]


def _read_as_one(options: argparse.Namespace) -> FrontData:
    fronts = _read_all(options)
    if len(dict(fronts)) < len(fronts):
        raise ValueError("Two of the fronts have one name. Give each file once, or a --label of its own.")
    return merge(dict(fronts)) if len(fronts) > 1 or options.labels else fronts[0][1]


def _output(options: argparse.Namespace, suffix: str) -> Path:
    stem = options.files[0].stem if len(options.files) == 1 else "fronts"
    return options.output or Path(stem + suffix)


def _announce(options: argparse.Namespace, target: Path) -> None:
    if options.output is None:
        _say(printable(f"Wrote {target}"))


def _say(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print(text, flush=True)


def _show(options: argparse.Namespace) -> None:
    _say(text_table(_read_as_one(options), options.names))


def _plot(options: argparse.Namespace) -> None:
    target = _output(options, ".png")
    if not target.suffix:
        raise ValueError(f"Cannot tell a format from '{target}'. End the name in .png, .pdf or .svg.")
    fronts = _read_all(options)
    for _, front in fronts:
        checked_output(front, target)

    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    from openmdao_pp.review.showing.plots import plot_front

    with matplotlib.rc_context({"savefig.dpi": 200}):
        ax = None
        for label, front in fronts:
            shown = label if options.labels or len(fronts) > 1 else None
            ax = plot_front(front, ax, options.kind, options.names or None, options.against, shown, None)
        try:
            pyplot.savefig(picture := io.BytesIO(), format=target.suffix[1:].lower())
        finally:
            pyplot.close()
    write_whole(target, picture.getvalue())
    _announce(options, target)


def _export(options: argparse.Namespace) -> None:
    export(_read_as_one(options), options.output, options.names)


def _report(options: argparse.Namespace) -> None:
    target = _output(options, ".html")
    write_report(_read_as_one(options), target, names=options.names, against=options.against)
    _announce(options, target)
