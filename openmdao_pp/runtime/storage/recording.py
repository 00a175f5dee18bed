"""Writing the final points to the driver's recorders, each from the model's own state at that design."""

import sqlite3
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.problem.model import Evaluation, EvaluationFailed, Stopped
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.parallel.team import Processes
from openmdao_pp.runtime.results import describe_error


class Recorder:
    """Only the first copy of the model visits every point; the others go straight to where they rest."""

    def __init__(self, driver: Any, evaluator: Evaluator, processes: Processes) -> None:
        self._driver, self._evaluator = driver, evaluator
        records = processes.from_root(lambda: bool(internals.recorders_of(driver)))
        self._writes = records and processes.worker == 0
        self._derivatives = records and driver.recording_options["record_derivatives"]
        self._workers, self._refusal = processes.workers, ""
        self._error: Exception | None = None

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

    def settling_cost(self, evaluations: Sequence[Evaluation], resting: int) -> int:
        """The analyses that `settle` will make on this copy of the model, after `record`."""
        if not evaluations:
            return 0
        evaluator, rest = self._evaluator, evaluations[resting]
        last = evaluator.last_run
        for evaluation in evaluations if self._writes else []:
            if self.analyses_for(evaluation):
                last = None if self._derivatives and evaluator.live.approximates else evaluation.key
        if self._goes_back(evaluations, resting) and not evaluator.can_restore(rest):
            last = rest.key
        return int(last != rest.key)

    def _goes_back(self, evaluations: Sequence[Evaluation], resting: int) -> bool:
        return bool(evaluations) and not (self._writes and resting == len(evaluations) - 1)

    def record(self, evaluations: Sequence[Evaluation], messages: Sequence[str], resting: int) -> str:
        """Record one case a point, and leave the variables at row `resting`. Returns why any is missing."""
        for evaluation, message in zip(evaluations, messages):
            if self._writes:
                self._write(partial(self._record_point, evaluation, message))
            self._driver.iter_count += 1
        if self._goes_back(evaluations, resting):
            self._evaluator.go_to(evaluations[resting])
            self._run_the_rest()
        elif not evaluations:
            self._evaluator.go_to_start()
        if self._error:
            raise self._error
        return self._refusal

    def _record_point(self, evaluation: Evaluation, message: str) -> None:
        evaluator = self._evaluator
        evaluator.go_to(evaluation, rerun=self._derivatives)
        if self._derivatives:
            try:
                evaluator.linearise(evaluation)
            except EvaluationFailed as failure:
                _warn(f"a Pareto point is recorded without its derivatives, which failed ({failure}).")
                evaluator.go_to(evaluation)
            else:
                self._write(evaluator.live.record_derivatives)
        self._run_the_rest()
        internals.record_case(self._driver, message)

    def settle(self, evaluation: Evaluation) -> None:
        """Run the model where `record` left it, unless that was its last run.

        What a component keeps for itself, such as a factored matrix or its files, is in no saved state.
        """
        evaluator, states = self._evaluator, self._evaluator.live.states
        if evaluator.last_run != evaluation.key:
            recorded = states.save()
            try:
                evaluator.remember(evaluation)
                evaluator.run(evaluation.x)
            except (EvaluationFailed, Stopped) as failure:
                verb = "was stopped" if isinstance(failure, Stopped) else "failed"
                _warn(
                    f"the model {verb} when it was run again at the point where it is left ({failure}). "
                    "Call prob.run_model() before taking derivatives."
                )
                return
            finally:
                states.restore(recorded)  # to the last digit, whatever the solvers' tolerances
        states.return_discrete()

    def _write(self, action: Callable[[], None]) -> None:
        """Trouble at one point does not cost the others their cases."""
        try:
            action()
        except (OSError, sqlite3.Error, EvaluationFailed) as error:
            self._refusal = str(error)
        except Exception as error:
            self._error = self._error or error

    def _run_the_rest(self) -> None:
        """Components that feed no response are left out of the search, and run only here."""
        try:
            self._evaluator.run_the_rest()
        except Exception as failure:
            reason = failure if isinstance(failure, EvaluationFailed) else describe_error(failure)
            _warn(
                "a component that feeds no objective or constraint failed at a Pareto point "
                f"({reason}). The outputs of such components are NaN there."
            )


def _warn(text: str) -> None:
    issue_warning(f"PPParetoDriver: {text}", category=DriverWarning)
