"""The report's place in OpenMDAO's reports system."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from openmdao.utils import reports_system
from openmdao.utils.om_warnings import issue_warning

NAME = "pareto"
FILE_NAME = "pareto_front.html"
EARLIER = "pareto_front_earlier.html"


def register() -> None:
    """List the report, and make it one of the defaults. This is the `openmdao_report` entry point."""
    with suppress(ValueError):  # it is listed already
        # OpenMDAO fires a report's hook only once, so it is held back and the driver calls after_run itself.
        reports_system.register_report(
            NAME,
            after_run,
            "Interactive Pareto front",
            "PPParetoDriver",
            "run",
            "post",
            predicate=lambda driver: False,
        )
    # OpenMDAO has no public way to add a default report, or to ask which reports a Problem wants.
    if NAME not in reports_system._default_reports:
        reports_system._default_reports.append(NAME)


def page_of(problem: Any) -> Path | None:
    """Where the report goes, if the Problem's switches ask for it."""
    is_wanted = problem._has_active_report(NAME) and reports_system.reports_active()
    return problem.get_reports_dir() / FILE_NAME if is_wanted else None


def after_run(driver: Any, problem: Any) -> Path | None:
    """Write the report of `driver.front`, and return its path. A fault only warns."""
    try:
        if page := page_of(problem):
            _replace_page(driver.front, page)
        return page
    except Exception as error:
        issue_warning(
            f"The Pareto report was not written ({type(error).__name__}: {error}). The run's results "
            "are not affected.",
            prefix=driver.msginfo,
        )
        return None


def _replace_page(front: Any, path: Path) -> None:
    try:
        front.report(path)
    except Exception:
        with suppress(OSError):  # an earlier run's page is kept, but must not pass for this one's
            path.replace(path.with_name(EARLIER))
        raise


register()  # the entry point is missing where the package is on the path without being installed
