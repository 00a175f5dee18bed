"""The command line: `openmdao-pp`, which is also `openmdao pp`."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from openmdao_pp.front_data import FrontData
from openmdao_pp.review.export import export, printable, text_table
from openmdao_pp.review.output import checked_output, write_whole
from openmdao_pp.review.reading import read_cases
from openmdao_pp.review.report import write_report

SUMMARY = "Show, plot, export or report the Pareto front in a case file."
KINDS = ("front", "matrix", "parallel", "design", "margins")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="openmdao-pp", description=SUMMARY)
    _add_commands(parser)
    return _execute(parser.parse_args(arguments))


def openmdao_command() -> tuple[Callable[..., None], Callable[..., None], str]:
    """The entry point that the `openmdao` command loads."""
    return _add_commands, lambda options, _: sys.exit(_execute(options)), SUMMARY


def _add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(
        action: Callable[[argparse.Namespace], None], summary: str, output: str = "", names: str = ""
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(action.__name__.lstrip("_"), help=summary, description=summary)
        command.set_defaults(action=action)
        command.add_argument(
            "files",
            metavar="FILE",
            nargs="+" if action is _plot else 1,
            type=Path,
            help="a file written by om.SqliteRecorder",
        )
        if output:
            command.add_argument("-o", "--output", required=True, type=Path, help=output)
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
        "the picture: .png, .pdf, .svg, ...",
        "a variable to draw",
    )
    plot.add_argument("--kind", choices=KINDS, help="default: front up to three objectives, parallel beyond")
    plot.add_argument("--against", metavar="NAME", help="the horizontal axis of design and margins")
    plot.add_argument(
        "--label",
        dest="labels",
        metavar="TEXT",
        action="append",
        default=[],
        help="the legend's entry, once for each file",
    )
    add(_export, "write the points as CSV or JSON", "a .csv or .json file", "a further variable to write")
    add(_report, "write an interactive page that works offline", "the .html file")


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
                if objectives == choices[0] or not front._origin.sampled:
                    return front
    raise errors[len(runs) - 1]


def _show(options: argparse.Namespace) -> None:
    table = text_table(_read(options.files[0], options), options.names)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print(table, flush=True)


def _plot(options: argparse.Namespace) -> None:
    files = options.files
    if options.labels and len(options.labels) != len(files):
        raise ValueError(f"Give one --label for each file: got {len(options.labels)} for {len(files)}.")
    if not options.output.suffix:
        raise ValueError(f"Cannot tell a format from '{options.output}'. End the name in .png, .pdf or .svg.")
    fronts = [_read(path, options, len(files) > 1) for path in files]
    for front in fronts:
        checked_output(front, options.output)
    stems = [path.stem for path in files]
    labels = options.labels or (stems if len(set(stems)) == len(files) else list(map(str, files)))

    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    from openmdao_pp.review.plots import plot_front

    with matplotlib.rc_context({"savefig.dpi": 200}):
        ax = None
        for front, label in zip(fronts, labels):
            shown = label if options.labels or len(files) > 1 else None
            ax = plot_front(front, ax, options.kind, options.names or None, options.against, shown, None)
        try:
            pyplot.savefig(picture := io.BytesIO(), format=options.output.suffix[1:].lower())
        finally:
            pyplot.close()
    write_whole(options.output, picture.getvalue())


def _export(options: argparse.Namespace) -> None:
    export(_read(options.files[0], options), options.output, options.names)


def _report(options: argparse.Namespace) -> None:
    write_report(_read(options.files[0], options), options.output)
