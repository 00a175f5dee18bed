"""Writing the final points to the driver's recorders, each from the model's own state at that design."""

import sqlite3
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.problem.model import Evaluation, EvaluationFailed
from openmdao_pp.runtime.evaluator import Evaluator
from openmdao_pp.runtime.team import Processes


class Recorder:
    """Only the first copy of the model visits every point; the others go straight to where they rest."""

    def __init__(self, driver: Any, evaluator: Evaluator, processes: Processes) -> None:
        self._driver, self._evaluator = driver, evaluator
        records = processes.from_root(driver._rec_mgr.has_recorders)
        self._writes = records and processes.worker == 0
        self._derivatives = records and driver.recording_options["record_derivatives"]
        self._workers, self._refusal = processes.workers, ""

    def overhead(self, evaluations: Sequence[Evaluation]) -> int:
        """The most analyses that it takes to bring each copy of the model to rest at one of these."""
        evaluator = self._evaluator
        return 0 if evaluator.keeps_states and all(map(evaluator.can_restore, evaluations)) else self._workers

    def analyses_for(self, evaluation: Evaluation | None) -> int:
        """What recording a point will cost. None stands for one that is yet to be found."""
        evaluator = self._evaluator
        if self._derivatives:
            return 1 + evaluator.live.analyses_per_gradient
        return int(not (evaluator.can_restore(evaluation) if evaluation else evaluator.keeps_states))

    def cost(self, evaluations: Sequence[Evaluation], resting: int) -> tuple[int, int]:
        """The analyses and gradients that `record` will make on this copy of the model."""
        visited = evaluations if self._writes else []
        analyses = sum(map(self.analyses_for, visited))
        if self._goes_back(evaluations, resting):
            analyses += not self._evaluator.can_restore(evaluations[resting])
        return analyses, len(visited) * self._derivatives

    def _goes_back(self, evaluations: Sequence[Evaluation], resting: int) -> bool:
        return bool(evaluations) and not (self._writes and resting == len(evaluations) - 1)

    def record(self, evaluations: Sequence[Evaluation], messages: Sequence[str], resting: int) -> str:
        """Record one case a point, and leave the model at row `resting`. Returns why the disk refused."""
        driver, evaluator = self._driver, self._evaluator
        for evaluation, message in zip(evaluations, messages):
            if self._writes:
                evaluator.go_to(evaluation, rerun=self._derivatives)
                if self._derivatives:
                    evaluator.linearise(evaluation)
                    self._write(evaluator.live.record_derivatives)
                self._run_the_rest()
                driver._case_message = message
                self._write(self._record_case)
            driver.iter_count += 1
        driver._case_message = ""
        if self._goes_back(evaluations, resting):
            evaluator.go_to(evaluations[resting])
            self._run_the_rest()
        elif not evaluations:
            evaluator.go_to_start()
        return self._refusal

    def _record_case(self) -> None:
        driver = self._driver
        with self._evaluator.live.labelled(driver._get_name(), driver.iter_count):
            driver.record_iteration()

    def _write(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (OSError, sqlite3.Error) as error:
            self._refusal = str(error)

    def _run_the_rest(self) -> None:
        """Components that feed no response are left out of the search, and run only here."""
        live = self._evaluator.live
        try:
            live.run_part("post")
        except EvaluationFailed as failure:
            issue_warning(
                "PPParetoDriver: a component that feeds no objective or constraint failed at a Pareto "
                f"point ({failure}). The outputs of such components are NaN there.",
                category=DriverWarning,
            )
            for system in live.model.system_iter(recurse=True):
                if system.pathname in live.model._post_components:
                    system._outputs.set_val(np.nan)
