"""The report under OpenMDAO's own switches."""

import subprocess
import sysconfig
from pathlib import Path

import openmdao.api as om
import pytest
from review_support import front_of, hyperbola

from openmdao_pp import Front
from openmdao_pp.review.registration import after_run

pytestmark = pytest.mark.usefixtures("default_reports")


def finished(**options):
    problem = om.Problem(**options).setup()
    problem.driver.front = hyperbola()
    after_run(problem.driver, problem)
    return problem, problem.get_outputs_dir() / "reports" / "pareto_front.html"


@pytest.mark.parametrize(
    "options, environment, is_written",
    [
        ({}, None, True),
        ({"reports": True}, None, True),
        ({"reports": False}, None, False),
        ({"reports": ["n2"]}, None, False),
        ({"reports": "pareto"}, None, True),
        ({"reports": ["pareto"]}, "0", True),
        ({}, "0", False),
        ({}, "1", True),
        ({}, "all", True),
        ({}, "n2,inputs", False),
        ({}, "n2,pareto", True),
    ],
)
def test_the_switches(options, environment, is_written, monkeypatch):
    if environment:
        monkeypatch.setenv("OPENMDAO_REPORTS", environment)
    assert finished(**options)[1].exists() == is_written


def test_a_second_run_replaces_the_page():
    problem, page = finished()
    problem.driver.front = front_of([[1, 2]], message="The second run.")
    after_run(problem.driver, problem)
    assert "The second run." in page.read_text("utf-8")


def test_a_fault_only_warns_and_leaves_no_stale_page(monkeypatch):
    problem, page = finished()
    before = page.read_bytes()
    monkeypatch.setattr(Front, "report", lambda *_: 1 / 0)
    with pytest.warns(om.OpenMDAOWarning, match="report was not written.*ZeroDivisionError"):
        after_run(problem.driver, problem)
    assert not page.exists() and page.with_name("pareto_front_earlier.html").read_bytes() == before


def test_openmdao_lists_the_report_among_its_defaults():
    command = [Path(sysconfig.get_path("scripts"), "openmdao"), "list_reports", "--default"]
    assert b"pareto" in subprocess.run(command, capture_output=True, check=True).stdout
