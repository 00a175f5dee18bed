"""What becomes of each option of a pyOptSparseDriver script that changes to this driver."""

import os
import signal
from typing import Any

from openmdao.utils.om_warnings import DriverWarning, issue_warning

REMEDIES = {
    "hist_file": "is not written, as a front takes many optimisations. A recorder on the model keeps every "
    "analysis, and one on the driver every point.",
    "hotstart_file": "is not read, as it holds a single optimisation. Go on from this driver's checkpoint "
    "with resume=True, or give known designs as starts=.",
}
NO_SOLUTION = (
    "PPParetoDriver: there is no pyopt_solution, as a front takes many optimisations. See driver.front for "
    "the designs, its success and message for optInform, and its shadow_prices for lambdaStar."
)
SLSQP_NAMES = {"ACC": "ftol", "MAXIT": "maxiter"}  # pyOptSparse's, and SciPy's
SLSQP_LOG = ("IPRINT", "IOUT", "IFILE")


def declare(options: Any) -> None:
    options.declare("title", "Pareto subproblem", desc="Heads each subproblem in pyOptSparse's logs.")
    options.declare("print_results", False, types=(bool, str), desc="Log each of pyOptSparse's solutions.")
    options.declare("print_opt_prob", False, types=bool, desc="Log each of pyOptSparse's subproblems.")
    options.declare(
        "output_dir",
        None,
        types=(str, os.PathLike),
        allow_none=True,
        recordable=False,
        desc="The folder for the logs of pyOptSparse's optimizer, which setting it turns on.",
    )
    options.declare(
        "gradient_method", "openmdao", check_valid=_check_gradient_method, desc="Only 'openmdao'."
    )
    options.declare(
        "user_terminate_signal", None, check_valid=_check_signal, desc="SIGTERM, which always ends a run."
    )
    for name, remedy in REMEDIES.items():
        options.declare(name, None, check_valid=_warn_of_history, recordable=False, desc=f"It {remedy}")


def attribute(name: str) -> property:
    """An option that scripts also reach as an attribute of the driver."""
    return property(
        lambda driver: driver.options[name],
        lambda driver, value: driver.options.update({name: value}),
        doc=f"The option `{name}`.",
    )


def for_scipy(optimizer: str, settings: dict[str, Any]) -> dict[str, Any]:
    """pyOptSparseDriver's default is SLSQP too, under other names for its settings."""
    if optimizer != "SLSQP":
        return settings
    if "IFILE" in settings or settings.get("IPRINT", -1) >= 0:
        issue_warning(
            "PPParetoDriver: optimizer='SLSQP' is SciPy's, which keeps no log, so IPRINT and IFILE do "
            "nothing. See driver.front.subproblems, or choose optimizer='IPOPT'.",
            category=DriverWarning,
        )
    return {SLSQP_NAMES.get(name, name): value for name, value in settings.items() if name not in SLSQP_LOG}


def _check_gradient_method(name: str, value: Any) -> None:
    if value != "openmdao":
        raise ValueError(
            f"PPParetoDriver: {name}={value!r} is not offered, as the driver checks each point with the "
            "model's own derivatives. Leave the option out, and call model.approx_totals(method='fd') for "
            "finite differences."
        )


def _check_signal(name: str, value: Any) -> None:
    if value not in (None, signal.SIGTERM):
        raise ValueError(
            f"PPParetoDriver: {name}={value!r} is not listened for. Leave the option out and send SIGTERM, "
            "which ends the run and records its front, or set max_time."
        )


def _warn_of_history(name: str, value: Any) -> None:
    if value is not None:
        issue_warning(f"PPParetoDriver: {name}={value!r} {REMEDIES[name]}", category=DriverWarning)
