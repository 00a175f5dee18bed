"""Every test runs in a folder of its own, on one thread, with OpenMDAO's reports off unless it asks."""

import os
import warnings
from dataclasses import replace

import pytest

# Set before NumPy loads, and inherited by subprocesses.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[variable] = "1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENMDAO_REPORTS"] = "0"


def pytest_addoption(parser):
    parser.addoption(
        "--perturb",
        type=int,
        metavar="SEED",
        help="move every start by 1e-12, to find tests that hang on round-off",
    )


@pytest.fixture(autouse=True, scope="session")
def plugins_are_loaded():
    """Other packages' report plugins may warn as they load, which is no test's business."""
    from openmdao.utils.reports_system import list_reports

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        list_reports(outfile=os.devnull)


@pytest.fixture(autouse=True)
def perturbed_starts(request, monkeypatch):
    if (seed := request.config.getoption("perturb")) is None:
        return
    import numpy as np

    from openmdao_pp.runtime.model.variables import Variables

    def declaration(variables, exact=Variables.declaration):
        declared = exact(variables)
        start = declared.start * (1 + 1e-12 * np.random.default_rng(seed).normal(size=declared.start.size))
        return replace(declared, start=np.clip(start, declared.lower, declared.upper))

    monkeypatch.setattr(Variables, "declaration", declaration)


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
