"""Every test runs in a folder of its own, on one thread, with OpenMDAO's reports off unless it asks."""

import os

import pytest

# Set before NumPy loads, and inherited by subprocesses.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[variable] = "1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENMDAO_REPORTS"] = "0"


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    from openmdao.core.problem import _clear_problem_names
    from openmdao.utils.hooks import _reset_all_hooks
    from openmdao.utils.reports_system import clear_reports

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENMDAO_WORKDIR", str(tmp_path))
    _clear_problem_names()
    clear_reports()
    _reset_all_hooks()


@pytest.fixture
def default_reports(monkeypatch):
    """The reports that a user gets without asking."""
    monkeypatch.delenv("OPENMDAO_REPORTS", raising=False)
    monkeypatch.delenv("TESTFLO_RUNNING", raising=False)
