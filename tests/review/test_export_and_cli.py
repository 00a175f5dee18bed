import csv
import json
import os
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from review_support import AWKWARD, beam, edit, front_of, hyperbola, listed, own_file, record

from openmdao_pp import Front
from openmdao_pp.records import Point, Run, Variable
from openmdao_pp.review.cli import main
from openmdao_pp.review.showing.export import text_table

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OMDeprecationWarning")


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return str(
        own_file(tmp_path_factory.mktemp("étude 1") / "aile légère.sql", ("1", "b", ""), includes=["*"])
    )


def rows_of(name):
    with open(name, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_csv_holds_every_digit_and_what_is_known_of_each_point():
    front = hyperbola()
    front.export("front.csv")
    rows = rows_of("front.csv")
    assert [float(row["fuel (kg)"]) for row in rows] == front["fuel"].tolist()
    assert (rows[0]["twist[2] (deg)"], rows[0]["active"]) == ("-1.0", "stress[0]; span")
    assert (rows[4]["range of mass"], rows[4]["preferred"], rows[9]["piece"]) == ("desirable", "1", "1")


def test_a_spreadsheet_gets_accents_and_no_formula():
    names = ["=1+1", "+a", "-b", "@c", "\t=d", 'é,"e"']
    front_of(np.ones((1, 6)), names=names).export("front.csv")
    assert Path("front.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert list(rows_of("front.csv")[0])[1:7] == [f"'{name}" for name in names[:5]] + names[5:]


def test_json_is_strict_even_for_an_empty_front():
    hyperbola(AWKWARD).export("front.JSON")
    front_of(np.empty((0, 2))).export("empty.json")
    full, empty = (
        json.loads(Path(name).read_text("utf-8"), parse_constant=pytest.fail)
        for name in ("front.JSON", "empty.json")
    )
    assert full["points"][4]["values"]["twist"] == [2, 1, -2] and full["units"][AWKWARD[1]] == "kg"
    assert (empty["points"], empty["utopia"]) == ([], [None, None])


def test_the_table_marks_the_preferred_design_and_holds_no_control_characters():
    lines = text_table(hyperbola(("ma\x1b[2Jss", "fuel"))).splitlines()
    assert r"ma\x1b[2Jss (kg)" in lines[0]
    assert lines[5].split() == ["*4", "2000", "4000", "20", "2", "1", "-2", "0", "desirable", "tolerable"]


def test_the_table_says_once_what_is_always_active_and_lists_what_differs():
    skin = Variable("skin", "design variable", 9, "mm", "skin", lower=(1.0,) * 9, upper=(5.0,) * 9)
    values = np.array([[1, 1, 1, 1, 1, 1, 3, 1, 5], [1, 1, 1, 1, 3, 3, 5, 3, 1.0]])
    points = [
        Point((k, -k), active=tuple(f"skin[{i}]" for i in np.flatnonzero(row != 3)))
        for k, row in enumerate(values)
    ]
    lines = text_table(Front(Run(hyperbola().objectives, (skin,)), points, {"skin": values})).splitlines()
    assert lines[1].endswith("  skin[4-5,7] lower, skin[8] upper")
    assert lines[2].endswith("  skin[6] upper, skin[8] lower")
    assert "Active at every point: skin[0-3] lower." in lines


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out.startswith(f"openmdao-pp {version('openmdao_pp')}, with OpenMDAO 3.")


@pytest.mark.parametrize("command, name", [("plot", "aile légère.png"), ("report", "aile légère.html")])
def test_without_an_output_the_file_is_named_after_the_case_file(path, command, name, capsys):
    assert main([command, path]) == 0
    assert capsys.readouterr().out == f"Wrote {name}\n" and os.listdir() == [name]


def test_several_files_are_merged(path, tmp_path, capsys):
    samples = str(record(beam(), listed([50, 0], [200, 10]), tmp_path / "samples.sql"))
    assert main(["export", path, samples, "--label", "=new", "--label", "old", "-o", "both.csv"]) == 0
    assert [row["source"] for row in rows_of("both.csv")] == ["old", "'=new", "'=new", "'=new"]
    assert main(["report", path, samples]) == main(["show", path, samples]) == 0
    for text in (Path("fronts.html").read_text("utf-8"), capsys.readouterr().out):
        assert "samples wins at 1 of its 2 points, with mass at 500 g." in text
    assert main(["report", path, samples, "-o", samples]) == main(["show", path, path]) == 1
    errors = capsys.readouterr().err
    assert "the case file itself" in errors and "have one name" in errors


@pytest.mark.parametrize("run, position", [("1", 0), ("0", 0), ("b", 1), ("-1", 2)])
def test_show_takes_a_runs_name_before_its_position(path, run, position, capsys):
    assert main(["show", path, "--run", run, "-n", "cost"]) == 0
    printed = capsys.readouterr().out
    assert f"Run {position}." in printed and "cost (USD)" in printed


def test_export_and_report(path):
    assert (
        main(["export", path, "-o", "é 1.csv", "-n", "cost"]) == main(["report", path, "-o", "é 1.html"]) == 0
    )
    assert [row["cost (USD)"] for row in rows_of("é 1.csv")] == ["3.0", "6.0", "9.0"]
    assert "Run 2." in Path("é 1.html").read_text("utf-8")


def test_plot_compares_files_from_different_drivers(path, tmp_path):
    samples = str(record(beam(), listed([150, 10], [250, 10]), tmp_path / "samples.sql"))
    assert main(["plot", path, samples, "--min", "mass", "--max", "stiffness", "-o", "both.svg"]) == 0
    picture = Path("both.svg").read_text("utf-8")
    assert all(words in picture for words in ("aile légère", "samples", "mass (g)"))
    assert main(["plot", path, "--kind", "margins", "-o", "margins.png"]) == 0
    assert Path("margins.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["show", "-n", "stifness"], "Did you mean 'stiffness'?"),
        (["show", "--run", "7"], "has no run"),
        (["show", "--min", "cost"], "objectives are fixed"),
        (["export", "-o", "front.xlsx"], ".csv or .json"),
        (["export", "-o", "nowhere/front.csv"], "no folder"),
        (["plot", "-o", "front.docx"], "not supported"),
        (["plot", "-o", "front"], ".png"),
        (["plot", "-o", "front.png", "--label", "a", "--label", "b"], "one --label for each file"),
    ],
)
def test_a_wrong_request_gets_one_line_and_writes_nothing(path, arguments, words, capsys):
    assert main([*arguments, path]) == 1
    error = capsys.readouterr().err
    assert words in error and error.count("\n") == 1 and not os.listdir()


@pytest.mark.parametrize("command", ["export", "plot", "report"])
def test_the_case_file_is_never_the_output(path, command, capsys):
    before = Path(path).read_bytes()
    assert main([command, path, "-o", path]) == 1
    assert "the case file itself" in capsys.readouterr().err and Path(path).read_bytes() == before


@pytest.mark.parametrize("command", [["openmdao-pp"], ["openmdao", "pp"]])
def test_both_installed_commands_pass_on_the_exit_status(command):
    program = Path(sysconfig.get_path("scripts"), command[0])
    done = subprocess.run([program, *command[1:], "show", "absent.sql"], capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.startswith("openmdao-pp: There is no file 'absent.sql'")


def test_show_survives_a_terminal_without_accents(tmp_path):
    path = own_file(tmp_path / "f.sql")
    code = "import sys; from openmdao_pp.review.cli import main; sys.exit(main())"
    edit(path, "UPDATE driver_iterations SET msg=replace(msg, 'stiffness', 'rigidité')")
    done = subprocess.run(
        [sys.executable, "-c", code, "show", path],
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 0 and r"rigidit\xe9" in done.stdout


@pytest.mark.parametrize(
    "command, name", [("export", "f.csv"), ("export", "f.json"), ("report", "f.html"), ("plot", "f.png")]
)
def test_a_full_disk_leaves_the_earlier_file_whole(path, command, name, capsys):
    resource = pytest.importorskip("resource")
    assert main([command, path, "-o", name]) == 0
    before, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
    try:
        status = main([command, path, "-o", name])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and name in capsys.readouterr().err
    assert Path(name).read_bytes() == before and os.listdir() == [name]


def test_writing_again_keeps_a_link_and_its_files_permissions():
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    hyperbola().export("link.csv")
    assert Path("link.csv").is_symlink() and len(rows_of("real.csv")) == 10
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600
