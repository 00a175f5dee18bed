"""Whether pyOptSparse's optimiser can do its job. The SQP would finish for one that cannot, and hide it."""

import importlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.utils.mpi import MPI
from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.problem.model import Declaration

INSTALL = "`conda install -c conda-forge pyoptsparse`, which brings IPOPT, PSQP and CONMIN"
INVALID_OPTION = -12  # IPOPT's
# The informs that blame the settings, the memory or the installation, and not a hard subproblem.
COMPLAINTS = {
    "IPOPT": (-10, -11, INVALID_OPTION, -100, -101, -102, -199),
    "SNOPT": (*range(80, 100), *range(130, 150)),
    "NLPQLP": (5, 6, 9),
}


def require(optimizer: str, settings: dict[str, Any], declared: Declaration) -> None:
    """Refuse an optimizer that is not installed, or that cannot take the problem or the settings."""
    pyoptsparse = require_installed(optimizer)
    if optimizer == "CONMIN" and (declared.constraint_lower == declared.constraint_upper).any():
        raise ValueError("PPParetoDriver: CONMIN takes no equality constraints. Choose optimizer='IPOPT'.")
    try:
        pyoptsparse.OPT(optimizer, options=dict(settings))
        complaint = _try_ipopt(pyoptsparse, settings) if optimizer == "IPOPT" and settings else ""
    except Exception as error:
        complaint = str(getattr(error, "message", error))
    if complaint:
        raise ValueError(
            f"PPParetoDriver: {optimizer} refuses opt_settings={settings!r}. Correct or remove the one that "
            f"it names:\n{complaint.strip()}"
        )


def require_installed(optimizer: str) -> Any:
    try:
        pyoptsparse = importlib.import_module("pyoptsparse")
    except ImportError as error:
        raise ImportError(
            f"PPParetoDriver: optimizer={optimizer!r} needs pyOptSparse, which could not be imported "
            f"({error}). Get it with {INSTALL}, or leave the optimizer at its default."
        ) from None
    try:
        pyoptsparse.OPT(optimizer)
    except Exception as error:
        raise ImportError(
            f"PPParetoDriver: this pyOptSparse has no working {optimizer} ({str(error).strip()}). Build it "
            f"with {optimizer}'s own source, or choose another optimizer from {INSTALL}."
        ) from None
    return pyoptsparse


def _try_ipopt(pyoptsparse: Any, settings: dict[str, Any]) -> str:
    """IPOPT checks its settings and loads its linear solver only as it solves, and says why in its log."""
    trial = pyoptsparse.Optimization(
        "trial", lambda design: ({"f": design["x"] @ design["x"]}, False), comm=MPI.COMM_SELF if MPI else None
    )
    trial.addVarGroup("x", 1, value=1.0)
    trial.addConGroup("g", 1, upper=2.0, linear=True, wrt=["x"], jac={"x": np.ones((1, 1))})
    trial.addObj("f")
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "IPOPT.out")
        quiet = {"output_file": str(log), "file_print_level": 2, "print_level": 0, "print_user_options": "no"}
        optimizer = pyoptsparse.OPT("IPOPT", options={**settings, **quiet})
        inform = optimizer(trial, sens=lambda design, _: ({"f": {"x": 2 * design["x"]}}, False)).optInform
        if inform["value"] not in COMPLAINTS["IPOPT"]:
            return ""
        return f"{inform['text']}. {log.read_text(errors='replace').strip() if log.exists() else ''}"


class Complaints:
    """Passes on each of an optimiser's complaints once."""

    def __init__(self, optimizer: str) -> None:
        self._optimizer, self._untold = optimizer, set(COMPLAINTS.get(optimizer, ()))

    def verdict(self, inform: Any) -> str:
        """How a run ended, in the optimiser's words, if it has any."""
        if not inform:
            return ""
        if inform["value"] in self._untold:
            self._untold.remove(inform["value"])
            issue_warning(
                f"PPParetoDriver: {self._optimizer} gave up a subproblem with inform {inform['value']} "
                f"({inform['text']}), and the driver's own steps take over. Check opt_settings, and set "
                "output_dir to keep its log.",
                category=DriverWarning,
            )
        return str(inform["text"])
