"""Writing the final points to the driver's recorders, each from the model's own state at that design."""

import sqlite3
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.problem.model import Evaluation, EvaluationFailed, Stopped
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.parallel.team import Processes


class Recorder:
    """Only the first copy of the model visits every point; the others go straight to where they rest."""

    def __init__(self, driver: Any, evaluator: Evaluator, processes: Processes) -> None:
        self._driver, self._evaluator = driver, evaluator
        records = processes.from_root(lambda: bool(internals.recorders_of(driver)))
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
        """Record one case a point, and leave the variables at row `resting`. Returns why the disk refused."""
        driver, evaluator = self._driver, self._evaluator
        for evaluation, message in zip(evaluations, messages):
            if self._writes:
                evaluator.go_to(evaluation, rerun=self._derivatives)
                if self._derivatives:
                    evaluator.linearise(evaluation)
                    self._write(evaluator.live.record_derivatives)
                self._run_the_rest()
                self._write(partial(internals.record_case, driver, message))
            driver.iter_count += 1
        if self._goes_back(evaluations, resting):
            evaluator.go_to(evaluations[resting])
            self._run_the_rest()
        elif not evaluations:
            evaluator.go_to_start()
        return self._refusal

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
                issue_warning(
                    f"PPParetoDriver: the model {verb} when it was run again at the point where it is left "
                    f"({failure}). Call prob.run_model() before taking derivatives.",
                    category=DriverWarning,
                )
                return
            finally:
                states.restore(recorded)  # to the last digit, whatever the solvers' tolerances
        states.return_discrete()

    def _write(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (OSError, sqlite3.Error) as error:
            self._refusal = str(error)

    def _run_the_rest(self) -> None:
        """Components that feed no response are left out of the search, and run only here."""
        try:
            self._evaluator.run_the_rest()
        except EvaluationFailed as failure:
            issue_warning(
                "PPParetoDriver: a component that feeds no objective or constraint failed at a Pareto "
                f"point ({failure}). The outputs of such components are NaN there.",
                category=DriverWarning,
            )


class ClosedRecorders:
    """The driver's recorders as `cleanup` left them, so that `refine` can add its run to their files."""

    def __init__(self, recorders: Sequence[Any]) -> None:
        self._recorders = recorders
        self._stamps = [_stamp(recorder) for recorder in recorders]

    def can_reopen(self) -> bool:
        """Not if a file was moved or written since, or the recorder is of another kind."""
        return all(self._stamps) and self._stamps == [_stamp(recorder) for recorder in self._recorders]

    def reopen(self, driver: Any) -> None:
        for recorder in self._recorders:
            internals.reopen(recorder)
            driver.add_recorder(recorder)


def recorders_in(problem: Any) -> list[tuple[Any, Any]]:
    """Every recorder in a Problem, with its owner."""
    systems = list(problem.model.system_iter(include_self=True))
    solvers = [
        solver for system in systems for solver in (system.nonlinear_solver, system.linear_solver) if solver
    ]
    searches = [solver.linesearch for solver in solvers if getattr(solver, "linesearch", None)]
    owners = (problem, problem.driver, *systems, *solvers, *searches)
    return [(recorder, owner) for owner in owners for recorder in internals.recorders_of(owner)]


def case_files(problem: Any) -> set[Path]:
    """The files of every recorder in a Problem."""
    paths = (internals.case_file(recorder) for recorder, _ in recorders_in(problem))
    return {path.resolve() for path in paths if path}


def _stamp(recorder: Any) -> tuple[Any, ...] | None:
    path = internals.case_file(recorder)
    if not (path and recorder.connection and path.is_file()):
        return None
    return path.resolve(), path.stat().st_size, path.stat().st_mtime_ns
