import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from review_support import beam, hyperbola, own_file

from openmdao_pp import read_front

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OMDeprecationWarning")


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return own_file(tmp_path_factory.mktemp("own") / "front.sql")


def plane(span_units="ft", twist=(3, 1)):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem(
        "plane",
        om.ExecComp(
            "area = span + sum(twist)", span={"units": span_units}, twist={"shape": twist, "units": "rad"}
        ),
        promotes=["*"],
    )
    return problem.setup()


def test_a_point_sets_only_its_own_elements_and_the_model_is_run(path):
    problem = beam().setup()
    read_front(path).load(-1, problem)
    assert_allclose(problem["size"], [3, 7, 0])
    assert_allclose(problem["cost"], 9)


def test_units_and_shapes_are_the_problems_own():
    problem = plane()
    hyperbola().load(4, problem, run_model=False)
    assert_allclose(problem["span"], 20 / 0.3048)
    assert_allclose(problem["twist"], np.radians([[2], [1], [-2]]))
    assert problem.model.iter_count == 0


@pytest.mark.parametrize(
    "build, words",
    [(lambda: plane(twist=4), "'twist' has 4 elements"), (lambda: plane("kg"), "'span' is in 'kg'")],
)
def test_another_model_is_refused_and_left_alone(build, words):
    problem = build()
    with pytest.raises(ValueError, match=words):
        hyperbola().load(4, problem)
    assert problem["span"] == 1


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="no variable 'span'"):
        hyperbola().load(0, beam().setup())
    with pytest.raises(RuntimeError, match=r"problem.setup\(\)"):
        hyperbola().load(0, beam())
    with pytest.raises(IndexError, match="from 0 to 9"):
        hyperbola().load(10, plane())
    with pytest.raises(TypeError, match="by its row"):
        hyperbola().load(None, plane())


def test_loading_never_lets_a_recorder_erase_the_case_file(path):
    before = path.read_bytes()
    problem = beam()
    problem.driver.add_recorder(om.SqliteRecorder(path))
    problem.setup()
    with pytest.raises(ValueError, match="erases"):
        read_front(path).load(0, problem)
    read_front(path).load(1, problem, run_model=False)
    assert problem["size"][0] == 2 and path.read_bytes() == before
