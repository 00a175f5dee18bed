"""Each worker has its own files, and what cannot be kept apart is refused by name."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path

import openmdao.api as om
import pytest
from decks import (
    WAYS,
    assert_keeps_to_itself,
    assert_unmixed,
    by_program,
    by_python,
    lay_out_secrets,
    use_deck,
)
from problems import CIRCLE, build, declare, solve
from test_workers import external

from openmdao_pp.runtime.parallel import folders

pytestmark = pytest.mark.skipif(not sys.platform.startswith("linux"), reason="workers need Linux")


@pytest.fixture(autouse=True)
def in_a_project(in_its_own_folder, monkeypatch):
    """The outputs folder is then outside what a relative path can reach."""
    Path("above/project/scratch").mkdir(parents=True)
    Path("above/project/case").mkdir()
    monkeypatch.chdir("above/project/case")


def job(**options):
    return build(CIRCLE, **{"num_workers": 3, "num_points": 9, **options})


def written(problem):
    return {path for path in (problem.get_outputs_dir() / "pp_workers").rglob("*") if not path.is_dir()}


@pytest.mark.parametrize("way", WAYS)
def test_a_deck_is_each_workers_own(way):
    use_deck((problem := job()).model.formula, WAYS[way])
    assert_unmixed(solve(problem), 9)
    assert len(written(problem)) >= 2  # each anchor has a worker
    assert {path.name.lstrip(".") for path in written(problem)} == {"deck"}


def test_columns_have_their_own_decks():
    problem = declare(CIRCLE, num_workers=3)
    problem.model.approx_totals()
    use_deck(problem.model.formula, WAYS["outputs"])
    assert_unmixed(solve(problem.setup()), 7)


def test_a_resumed_run_keeps_apart_what_only_gradients_write_and_deletes_nothing():
    def run(**options):
        problem = job(
            problem=om.Problem(name=f"day{len(options)}"), checkpoint="run.db", resume=True, **options
        )
        use_deck(problem.model.formula, WAYS["by a program"], "on_partials")
        return problem, solve(problem)

    first, _ = run(max_evals=15)
    before = {path: path.read_text() for path in written(first)}
    Path(os.environ["OPENMDAO_WORKDIR"], "day0_out").symlink_to(first.get_outputs_dir())
    assert_unmixed(run()[1], 9)
    assert before and before == {path: path.read_text() for path in before}
    assert written(first) > set(before)


def only_in_workers(way):
    parent = os.getpid()
    return lambda own, name, text: text if os.getpid() == parent else way(own, name, text)


@pytest.fixture
def nothing_is_copied(monkeypatch):
    for name, value in {"NEAR": (0, 0), "FAR": 0, "SMALL_BYTES": 0}.items():
        monkeypatch.setattr(folders, name, value)
    for path in map(Path, ("deck", "../scratch/deck")):
        path.write_text("the user's")
        os.utime(path, (0, 0))


@pytest.mark.parametrize("way", ["relative", "above"])
def test_python_never_writes_through_a_link(way, nothing_is_copied):
    use_deck((problem := job()).model.formula, only_in_workers(WAYS[way]))
    assert_unmixed(solve(problem), 9)
    assert Path("deck").read_text() == Path("../scratch/deck").read_text() == "the user's"


@pytest.mark.parametrize(
    "way, place",
    [
        (WAYS["by a program"], "case"),
        (WAYS["above, by a program"], "scratch"),
        (lambda _, name, text: by_compiled_code(f"../scratch/{name}", text), "scratch"),
        (lambda *deck: (WAYS["above, by a program"](*deck), os.remove("../scratch/deck"))[0], "scratch"),
    ],
    ids=["too large", "above", "above, by compiled code", "above, and then removed"],
)
def test_a_linked_file_that_is_rewritten_unheard_is_refused(way, place, nothing_is_copied, monkeypatch):
    monkeypatch.setattr(folders, "FAR", 10)
    use_deck((problem := job()).model.formula, only_in_workers(way))
    with pytest.raises(ValueError, match=f"num_workers=3.*share the file .*{place}/deck'"):
        problem.run_driver()


def by_compiled_code(path, text):
    libc = ctypes.CDLL(None)
    libc.write(descriptor := libc.creat(path.encode(), 0o600), text.encode(), len(text))
    libc.close(descriptor)
    return text


@pytest.mark.parametrize("way", ["above", "above, by a program"])
def test_a_deck_that_an_earlier_run_left_above_is_each_workers_own(way):
    Path("../scratch/deck").write_text("yesterday's")
    os.utime("../scratch/deck", (0, 0))
    use_deck((problem := job()).model.formula, WAYS[way])
    assert_unmixed(solve(problem), 9)


@pytest.mark.parametrize("way", ["relative", "above, by a program"])
def test_only_the_working_folder_is_copied_and_no_one_else_may_read_it(way):
    lay_out_secrets()
    problem, home = job(), Path.cwd()
    use_deck(problem.model.formula, WAYS[way])
    problem.model.formula.on_partials = lambda *_: assert_keeps_to_itself(home)
    assert_unmixed(solve(problem), 9)


@pytest.fixture(params=[True, False], ids=["this file system", "one with no times of access"])
def either_file_system(request, monkeypatch):
    if not request.param:
        monkeypatch.setattr(folders, "_was_followed", lambda link: None)


def test_a_neighbour_may_write_its_own_files_meanwhile(either_file_system):
    def go_on_next_door(*_):
        with log.open("a") as stream:
            stream.write(".")

    (log := Path("../scratch/log").resolve()).write_text("")
    problem = job()
    problem.model.formula.on_compute = go_on_next_door
    assert_unmixed(solve(problem), 9)


def test_compiled_code_that_rewrites_a_file_above_is_refused(either_file_system):
    Path("../scratch/deck").write_text("the user's")
    problem = job()
    use_deck(problem.model.formula, lambda _, name, text: by_compiled_code(f"../scratch/{name}", text))
    with pytest.raises(ValueError, match="share the file .*scratch/deck'"):
        problem.run_driver()


def test_a_link_between_the_users_files_leads_to_the_workers_own():
    def through_alias(_, name, text):
        by_program("../scratch/deck", text)
        return Path("alias/deck").read_text()

    Path("alias").symlink_to(Path("../scratch").resolve())
    use_deck((problem := job()).model.formula, through_alias)
    assert_unmixed(solve(problem), 9)


@pytest.mark.parametrize(
    "write",
    [
        by_python,
        lambda path, text: os.system(f"echo '{text}' >{path}"),
        lambda path, text: subprocess.run(f"echo '{text}' > deck", shell=True, cwd=path.parent),
    ],
    ids=["python", "named in a command", "the program's folder"],
)
def test_an_absolute_path_is_refused(write):
    deck, problem = Path("../scratch/deck").resolve(), job()
    problem.model.formula.on_compute = lambda x, _: write(deck, str(x))
    with pytest.raises(ValueError, match="num_workers=3.*share the (file|folder) .*scratch"):
        problem.run_driver()
    assert not problem.driver.front.success


def test_absolute_paths_that_mix_nothing_up_are_allowed():
    def write(x, _):
        by_python(scratch / str(os.getpid()), str(x))
        by_python(scratch / x.tobytes().hex(), str(x))
        (scratch / "flag").write_text("")
        with open(scratch / "log", "a") as log:
            log.write(".")
        subprocess.run(f"cat {scratch}/mesh >> {scratch}/log 2>/dev/null", shell=True, check=True)

    scratch, problem = Path("../scratch").resolve(), job()
    (scratch / "mesh").write_text(",")
    problem.model.formula.on_compute = write
    assert solve(problem).analyses == (scratch / "log").read_text().count(",")


@pytest.mark.parametrize("changes", [False, True])
def test_a_declared_absolute_input_must_stay_as_it_is(changes):
    (centre := Path("../centre.txt").resolve()).write_text("1 0\n")
    Path("results").mkdir()
    Path("program.sh").write_text(f"cat in.txt {centre} > results/out.txt; {f'touch {centre}' * changes}")
    problem = external(num_points=3)
    problem.model.program.options.set(external_input_files=[str(centre)], poll_delay=0.005)
    if changes:
        with pytest.raises(ValueError, match="share the file .*centre.txt"):
            problem.run_driver()
    else:
        assert solve(problem).success


def test_a_model_that_writes_nothing_leaves_nothing():
    assert solve(problem := job()).success
    assert not (problem.get_outputs_dir() / "pp_workers").exists()
