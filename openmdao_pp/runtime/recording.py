"""Writing the final points to the driver's recorders, each from the model's own state at that design."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from openmdao.recorders.recording_iteration_stack import Recording
from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.model import Evaluation, EvaluationFailed
from openmdao_pp.runtime.evaluator import Evaluator


class Recorder:
    def __init__(self, driver: Any, evaluator: Evaluator, writes: bool) -> None:
        """Only the copy of the model that `writes` visits every point."""
        self._driver, self._evaluator = driver, evaluator
        self._writes = writes and driver._rec_mgr.has_recorders()
        self.derivatives = self._writes and driver.recording_options["record_derivatives"]

    def analyses_for(self, evaluation: Evaluation) -> int:
        """What recording a point will cost."""
        if self.derivatives:
            return 1 + self._evaluator.analyses_per_gradient
        return int(not self._evaluator.can_restore(evaluation))

    def cost(self, evaluations: Sequence[Evaluation], resting: int) -> tuple[int, int]:
        """The analyses and gradients that `record` will make."""
        visited = evaluations if self._writes else []
        analyses = sum(map(self.analyses_for, visited))
        if evaluations and not (self._writes and resting == len(evaluations) - 1):
            analyses += not self._evaluator.can_restore(evaluations[resting])
        return analyses, len(visited) * self.derivatives

    def record(self, evaluations: Sequence[Evaluation], messages: Sequence[str], resting: int) -> None:
        """Record one case a point, and leave the model at the point in row `resting`."""
        driver = self._driver
        for evaluation, message in zip(evaluations, messages) if self._writes else []:
            if self.derivatives:
                self._evaluator.linearise(evaluation)
                driver._autoscaler.apply_jac_scaling(driver._total_jac.J_dict)
                driver.record_derivatives()
            driver._case_message = message
            self._visit(evaluation)
            with Recording(driver._get_name(), driver.iter_count, driver):
                pass
            driver.iter_count += 1
        driver._case_message = ""
        if not self._writes:
            driver.iter_count += len(evaluations)
        if evaluations and not (self._writes and resting == len(evaluations) - 1):
            self._visit(evaluations[resting])

    def _visit(self, evaluation: Evaluation) -> None:
        """Components that feed no response are left out of the search, and run only here."""
        self._evaluator.go_to(evaluation)
        live = self._evaluator.live
        try:
            live.run_part("post")
        except EvaluationFailed as failure:
            issue_warning(
                f"PPParetoDriver: a component that feeds no objective or constraint failed at a Pareto "
                f"point ({failure}). The outputs of such components are NaN there.",
                category=DriverWarning,
            )
            for system in live.model.system_iter(recurse=True):
                if system.pathname in live.model._post_components:
                    system._outputs.set_val(np.nan)
