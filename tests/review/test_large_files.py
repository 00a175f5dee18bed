"""A large file is read as it is asked for, and gives its own values or none."""

import os
import pickle
import shutil
import tracemalloc

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from review_support import record

from openmdao_pp import merge_fronts, read_front
from openmdao_pp.review.reading import values

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OMDeprecationWarning")
X, FIELD = np.linspace(0.1, 1, 40), np.sqrt(np.arange(5000.0))


def write(path, factor=1):
    problem = om.Problem(reports=False)
    formulas = ["f1 = x", "f2 = 1 - x", f"field = {factor} * x * arange(5000)**0.5"]
    problem.model.add_subsystem("m", om.ExecComp(formulas, field={"shape": 5000}), promotes=["*"])
    problem.model.add_design_var("x")
    problem.model.add_objective("f1")
    problem.model.add_objective("f2")
    return record(problem, om.DOEDriver([[("x", x)] for x in X]), path, includes=["*"])


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(values, "BATCH", 1000)
    return write(tmp_path / "large.sql")


def test_reading_and_merging_take_a_fraction_of_the_files_size(path):
    tracemalloc.start()
    front = merge_fronts({"a": read_front(path), "b": read_front(path)})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 3
    assert_allclose(front["field"], np.outer(X, FIELD))
    assert_allclose(front["m.field[4]"], 2 * X)


@pytest.mark.skipif(os.name != "posix", reason="Only there does an open file outlive its deletion.")
def test_a_front_outlives_the_next_run(path):
    front = read_front(path)
    write(path, 2)
    assert_allclose(front["field"], np.outer(X, FIELD))


def test_a_file_overwritten_in_place_gives_no_wrong_values(path, tmp_path):
    front, copy = read_front(path), pickle.loads(pickle.dumps(read_front(path)))
    shutil.copyfile(write(tmp_path / "other.sql", 2), path)
    with pytest.raises(ValueError, match="changed.*read_front again"):
        front["field"]
    assert_allclose(front["x"], X)
    assert_allclose(copy["field"], np.outer(X, FIELD))
