"""What a run prints, in a terminal and in a log."""

import re
import time

import pytest
from problems import CIRCLE, LOCAL, SPHERE, build, declare, record, solve

from openmdao_pp.method.search.search import Search

STAGES = ["finding the ends", "exploring", "placing the points", "checking"]
STATUS = r"(\d+)/\d+ points, ([a-z ]+), (\d+) analys[ei]s(?:, about (.*) left)?"


def steps_in(text):
    return [
        (int(found), STAGES.index(stage), int(count)) for found, stage, count, _ in re.findall(STATUS, text)
    ]


def assert_never_goes_back(steps):
    assert all(list(column) == sorted(column) for column in zip(*steps))


def on_screen(text):
    """The lines that a terminal is left with."""
    lines = []
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines[:-1]


def test_disp_shows_progress_and_then_a_summary(capsys, default_reports):
    problem = declare(CIRCLE, units={"f1": "kg"}, disp=True, num_points=41)
    record(problem)
    front = solve(problem.setup())
    text = capsys.readouterr().out
    first, *progress, verdict, f1, _, cost, cases, report = text.splitlines()
    steps = steps_in(text)
    assert_never_goes_back(steps)
    assert 3 <= len(steps) == len(progress) <= 8 and steps[-1][:2] == (41, 3) and "\r" not in text
    assert verdict == front.message == f"Found 41 Pareto points, evenly spaced. {LOCAL}"
    assert re.fullmatch(r"  f1: \S+ to \S+ kg", f1)
    assert cost.startswith(f"{front.analyses} analyses and {front.gradients} gradients in ")
    page = f"{problem.get_outputs_dir().name}/reports/pareto_front.html"
    assert (cases, report) == ("Case file: front.sql", f"Report: {page}") and first.endswith(page)


@pytest.mark.parametrize(
    ("study", "options"),
    [(CIRCLE, {}), (SPHERE, {}), (SPHERE, {"spacing": "lattice"})],
    ids=["curve", "surface", "lattice"],
)
def test_a_terminal_has_one_bar_that_leaves_no_trace(study, options, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "66")
    front = solve(build(study, disp=True, num_points=10, **options))
    text = capsys.readouterr().out
    bars, steps = text.split("\n")[0].split("\r"), steps_in(text)
    assert_never_goes_back(steps)
    assert len(steps) >= 10 and max(map(len, bars[:-1])) < 66
    assert f"[{'#' * (16 * steps[-1][0] // 10):-<16}]" in text and steps[-1][0] >= min(len(front), 7)
    assert on_screen(text)[0] == front.message and "scout" not in text


def test_the_count_holds_when_the_method_takes_points_back(capsys, monkeypatch):
    def forgetful(search, outcome, absorb=Search.absorb):
        search.placed = 2 if search.placed == 6 else search.placed
        absorb(search, outcome)

    monkeypatch.setattr(Search, "absorb", forgetful)
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    solve(build(CIRCLE, disp=True, num_points=9))
    assert_never_goes_back(steps_in(capsys.readouterr().out))


def test_a_night_gives_a_page_of_lines_and_a_fair_estimate(capsys, monkeypatch):
    problem = build(CIRCLE, disp=True, num_points=129, checkpoint=True)
    formula = problem.model.formula
    monkeypatch.setattr(time, "perf_counter", lambda: 120.0 * formula.analyses)
    front = solve(problem)
    text = capsys.readouterr().out
    assert "openmdao-pp show" in text.splitlines()[0] and 10 <= len(steps_in(text)) <= 30
    _, _, count, left = next(step for step in re.findall(STATUS, text) if int(step[0]) >= 64)
    minutes = float(left.split()[0]) * (60 if left.endswith("h") else 1)
    assert 0.5 < minutes / (2 * (front.analyses - int(count))) < 2
