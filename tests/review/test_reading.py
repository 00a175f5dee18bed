import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from review_support import beam, edit, listed, own_file, record

from openmdao_pp import read_front
from openmdao_pp.method.arrays import dominates
from openmdao_pp.records import FORMAT
from openmdao_pp.review.cli import main
from openmdao_pp.review.reading.sifting import non_dominated

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OMDeprecationWarning")


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return own_file(tmp_path_factory.mktemp("own") / "front.sql", ("coarse", "", ""), includes=["*"])


@pytest.fixture
def path(original, tmp_path):
    return shutil.copyfile(original, tmp_path / "aile légère #1?.sql")


def test_values_come_in_declared_units_and_others_by_any_name(path):
    front = read_front(path)
    assert_allclose(front["size"], [[100, 0], [200, 0], [300, 0]])
    assert_allclose(front["tip"], [2000, 4000, 6000])
    assert_allclose([front["cost"], front["beam.cost"]], [[3, 6, 9]] * 2)
    assert_allclose(front["reach[1]"], 14)


def test_the_file_is_left_as_it_was(path):
    before = path.read_bytes(), path.stat().st_mtime_ns
    path.chmod(0o444)
    assert len(read_front(path)) == 3
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("run, position", [(None, 2), ("coarse", 0), ("", 2), (1, 1), (-3, 0)])
def test_a_run_is_chosen_by_name_or_position(path, run, position):
    assert read_front(path, run).message == f"Run {position}."


def test_an_unknown_run_offers_the_nearest(path):
    with pytest.raises(ValueError, match="from 0 to 2. Did you mean 'coarse'"):
        read_front(path, "course")


def test_a_variable_that_was_not_recorded_says_so(tmp_path):
    front = read_front(own_file(tmp_path / "f.sql", record_constraints=False))
    for name in ("tip", "cost"):
        assert name not in front
        with pytest.raises(KeyError, match="was not recorded.*recording_options"):
            front[name]


def test_a_killed_run_gives_the_points_that_it_recorded(path):
    edit(path, "DELETE FROM driver_iterations WHERE id=9")
    front = read_front(path)
    assert (len(front), front.success, front.preferred) == (2, False, None)
    assert "Only 2 of the run's 3 points" in front.message


def test_a_write_that_was_cut_short_is_rolled_back_on_a_copy(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA cache_size=1")
        connection.execute("UPDATE driver_iterations SET outputs=zeroblob(100000)")
        killed = Path(shutil.copyfile(path, "killed.sql"))
        shutil.copyfile(f"{path}-journal", "killed.sql-journal")
    before = killed.read_bytes()
    assert_allclose(read_front(killed)["cost"], [3, 6, 9])
    assert killed.read_bytes() == before


def test_one_rank_of_a_parallel_recording_finds_its_metadata(path):
    shutil.copyfile(path, "cases.sql_meta")
    edit(shutil.copyfile(path, "cases.sql_0"), "DROP TABLE metadata")
    assert len(read_front("cases.sql_0")) == 3


def in_messages(old, new):
    return lambda path: edit(path, "UPDATE driver_iterations SET msg=replace(msg, ?, ?)", old, new)


def another_database(path):
    path.unlink()
    edit(path, "CREATE TABLE songs(title)")


SPOILERS = {
    "missing": (Path.unlink, "There is no file"),
    "empty": (lambda path: path.write_bytes(b""), "is empty"),
    "text": (lambda path: path.write_text("mass,fuel\n1,2\n"), "not an OpenMDAO case file"),
    "another database": (another_database, "not an OpenMDAO case file"),
    "cut in the header": (lambda path: path.write_bytes(path.read_bytes()[:10]), "truncated"),
    "cut between pages": (lambda path: path.write_bytes(path.read_bytes()[:8192]), "truncated"),
    "cut in the last page": (lambda path: path.write_bytes(path.read_bytes()[:-9]), "truncated"),
    "no cases": (lambda path: edit(path, "DELETE FROM driver_iterations"), "no driver cases"),
    "newer package": (in_messages(f'"format": {FORMAT}', '"format": 99'), "newer openmdao_pp, in format 99"),
    "newer recorder": (lambda path: edit(path, "UPDATE metadata SET format_version=99"), "Upgrade"),
    "older recorder": (lambda path: edit(path, "UPDATE metadata SET format_version=2"), "Record it again"),
    "broken message": (in_messages('"piece"', "piece"), "damaged"),
    "wrong count of objectives": (in_messages('"objectives": [1000.0, ', '"objectives": ['), "damaged"),
    "broken metadata": (lambda path: edit(path, "UPDATE metadata SET abs2meta=x'00'"), "damaged"),
    "code for a unit": (in_messages('"cm"', '"cm.__class__"'), "not a unit"),
}


@pytest.mark.parametrize("spoil, words", SPOILERS.values(), ids=SPOILERS)
def test_a_bad_file_gets_one_line_and_a_failing_exit(path, spoil, words, capsys):
    spoil(path)
    assert main(["show", str(path)]) == 1
    printed = capsys.readouterr()
    assert words in printed.err and path.name in printed.err
    assert printed.err.count("\n") == 1 and not printed.out


def test_a_missing_file_is_looked_for_in_the_problems_folder(path):
    Path("wing_out").mkdir()
    shutil.copyfile(path, "wing_out/front.sql")
    with pytest.raises(FileNotFoundError, match="Did you mean 'wing_out.front.sql'"):
        read_front("front.sql")


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_design_of_experiments_keeps_the_feasible_and_non_dominated(tmp_path):
    dominated, infeasible, failed = [200, 50], [350, 0], [np.nan, 0]
    driver = listed([300, 0], dominated, [100, 0], infeasible, [200, 0], [100, 0], failed)
    front = read_front(record(beam(), driver, tmp_path / "doe.sql"))
    assert [(item.name, item.units, item.sense) for item in front.objectives] == [
        ("mass", "g", "min"),
        ("stiffness", None, "max"),
    ]
    assert_allclose(front["mass"], [1000, 2000, 3000])
    assert_allclose(front["size"], [[100, 0], [200, 0], [300, 0]])
    assert front.active == (("size[1]",), ("size[1]",), ("size[1]", "tip"))
    assert "7 recorded cases, 1 failed, 5 are feasible and 3" in front.message
    assert len(front.failures) == 1
    assert len(read_front(tmp_path / "doe.sql", tolerance=1.5)) == 4


def test_another_drivers_runs_are_told_apart_and_may_have_no_feasible_case(tmp_path):
    path = record(beam(), listed([350, 0], [400, 0]), tmp_path / "doe.sql", ["first", None, None])
    fronts = [read_front(path, run) for run in ("first", 1, 2)]
    assert [(front.analyses, len(front), front.success) for front in fronts] == [(2, 0, False)] * 3
    assert fronts[0]["size"].shape == (0, 2)


def test_cases_cannot_be_judged_without_their_constraints(tmp_path):
    path = record(beam(), listed([100, 0]), tmp_path / "doe.sql", record_constraints=False)
    with pytest.raises(ValueError, match="no recorded numbers for the constraint 'tip'"):
        read_front(path)


def test_scaled_bounds_of_an_older_openmdao_are_not_guessed_at(tmp_path):
    path = record(beam(), listed([100, 0]), tmp_path / "doe.sql")
    edit(path, "UPDATE metadata SET openmdao_version='3.30.0'")
    with pytest.raises(ValueError, match="OpenMDAO 3.30,"):
        read_front(path)


def test_a_unit_that_only_the_model_knows_is_converted_by_the_files_own_factor(path):
    with closing(sqlite3.connect(path)) as connection:
        settings = json.loads(
            zlib.decompress(connection.execute("SELECT var_settings FROM metadata").fetchone()[0])
        )
    settings["tip"]["units"] = "hair"
    edit(path, "UPDATE metadata SET var_settings=?", zlib.compress(json.dumps(settings).encode()))
    in_messages('"mm"', '"hair"')(path)
    assert_allclose(read_front(path)["tip"], [2000, 4000, 6000])


def test_an_analysis_driver_needs_no_declarations(tmp_path):
    driver = om.AnalysisDriver(
        [{"size": {"val": np.array([first, 0, last])}} for first, last in ((2, 0), (1, 0), (1, 1))]
    )
    path = record(beam(declare=False), driver, tmp_path / "samples.sql", includes=["*"])
    with pytest.raises(ValueError, match="gives 0 objectives.*--min"):
        read_front(path)
    with pytest.raises(ValueError, match="Did you mean 'stiffness'"):
        read_front(path, objectives={"mass": "min", "stifness": "max"})
    front = read_front(path, objectives={"mass": "min", "reach[0]": "max"})
    assert_allclose(front.objective_values, [[1, 2], [2, 4]])
    problem = beam().setup()
    front.load(1, problem)
    assert_allclose(problem["size"], [2, 0, 0])


def test_row_indices_equalities_shared_names_and_discrete_variables(tmp_path):
    problem = om.Problem(reports=False)
    inputs = problem.model.add_subsystem("inputs", om.IndepVarComp("x", 0.0), promotes=["*"])
    inputs.add_discrete_output("alloy", "steel")
    problem.model.add_subsystem(
        "table",
        om.ExecComp(
            ["t = outer(ones(2), ones(2) - 2 * arange(2)) * x", "whole = sin(pi * x)"], t={"shape": (2, 2)}
        ),
        promotes=["*"],
    )
    problem.model.add_design_var("x")
    problem.model.add_design_var("alloy")
    problem.model.add_objective("t", index=0, flat_indices=True, alias="up")
    problem.model.add_objective("t", index=1, flat_indices=True, alias="down")
    problem.model.add_constraint("t", indices=[-1], alias="row", lower=-9)
    problem.model.add_constraint("whole", equals=0)
    problem.model.add_constraint("x", upper=2)
    driver = om.DOEDriver([[("x", x), ("alloy", "tin")] for x in (1.0, 1.5, 2.0, 3.0)])
    front = read_front(record(problem, driver, tmp_path / "doe.sql"))
    assert_allclose(front["row"], [[1, -1], [2, -2]])
    assert front["alloy"].tolist() == ["tin", "tin"]
    problem["alloy"] = "steel"
    front.load(1, problem, run_model=False)
    assert (problem["x"], problem["alloy"]) == (2, "tin")


@pytest.mark.skipif(not hasattr(om, "pymooDriver"), reason="This OpenMDAO has no pymooDriver.")
def test_pymoo_cases_are_at_least_as_good_as_its_own_front(tmp_path):
    driver = om.pymooDriver(optimizer="NSGA2", disp=False)
    driver.alg_settings["pop_size"] = 10
    driver.run_settings.update(seed=1, termination=("n_gen", 4))
    front = read_front(record(beam(), driver, tmp_path / "nsga.sql"), 0)
    assert front.analyses >= 40 and front["tip"].max() <= 6000
    costs = front.objective_values * [1e-3, -1]
    assert all((costs <= theirs + 1e-12).all(axis=1).any() for theirs in driver.pareto["F_raw"])


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_filter_agrees_with_comparing_every_pair(count):
    costs = np.random.default_rng(count).integers(0, 8, (200, count)).astype(float)
    expected = np.unique(costs[~dominates(costs[:, None], costs).any(axis=0)], axis=0)
    assert_allclose(costs[non_dominated(costs)], expected)


def test_an_older_openmdao_is_read_or_refused_for_its_age(tmp_path):
    path = record(beam(), listed([100, 0], [200, 0]), tmp_path / "doe.sql")
    with closing(sqlite3.connect(path)) as connection:
        text = zlib.decompress(connection.execute("SELECT var_settings FROM metadata").fetchone()[0])
    for key, words in (
        (b'"ivc_source"', "3.16, which may have stored"),
        (b'"unknown"', "OpenMDAO 3.16.0, in a"),
    ):
        settings = zlib.compress(text.replace(b'"source"', key))
        edit(path, "UPDATE metadata SET var_settings=?, openmdao_version='3.16.0'", settings)
        with pytest.raises(ValueError, match=words):
            read_front(path)


def test_a_locked_file_is_not_called_damaged(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        with pytest.raises(ValueError, match="is locked"):
            read_front(path)


def test_a_lone_part_of_a_parallel_recording_names_the_other(path):
    edit(shutil.copyfile(path, "cases.sql_0"), "DROP TABLE metadata")
    with pytest.raises(ValueError, match="Put 'cases.sql_meta' beside it"):
        read_front("cases.sql_0")
    edit(path, "DROP TABLE driver_iterations")
    with pytest.raises(ValueError, match="only the metadata"):
        read_front(path)


@pytest.mark.parametrize("name", ["front_3.sql", "checkpoint_3.db"])
def test_a_file_on_a_windows_share(monkeypatch, name):
    """There, a path's URI has the server as its host. Here the first folder stands for it."""
    (folder := Path("a b#c%41")).mkdir()
    path = shutil.copy(Path(__file__).parents[1] / "data" / name, folder)
    monkeypatch.setattr(Path, "as_uri", lambda path: f"file://{path.as_posix().lstrip('/')}")
    assert len(read_front(path)) == 5
