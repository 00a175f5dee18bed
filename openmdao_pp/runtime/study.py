"""One run of the driver: the method, wired to the model, the budget, the checkpoint and the recorders."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning
from openmdao.utils.reports_system import clear_reports

from openmdao_pp import records
from openmdao_pp.front import Front
from openmdao_pp.method.arrays import Array
from openmdao_pp.method.at_limit import LimitMethod
from openmdao_pp.method.audit.findings import Circumstances, Result
from openmdao_pp.method.problem import deadline
from openmdao_pp.method.problem.model import Evaluation, EvaluationFailed, Stopped
from openmdao_pp.method.problem.settings import Settings, Wishes
from openmdao_pp.method.run import ParetoMethod
from openmdao_pp.method.search.saved import GapVerdict, SavedOutcome, SavedSearch
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.tasks import Outcome
from openmdao_pp.preferences import Preference, ranges_of
from openmdao_pp.review.registration import page_of
from openmdao_pp.runtime import results, validation
from openmdao_pp.runtime.lagrangian import lagrangians_of
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.evaluator import Evaluator
from openmdao_pp.runtime.model.live_model import LiveModel
from openmdao_pp.runtime.model.variables import Variables
from openmdao_pp.runtime.nested.problem import GRADIENT_FREE
from openmdao_pp.runtime.nested.solvers import check_size, has_untried_ipopt, subproblem_solver
from openmdao_pp.runtime.parallel.team import Processes
from openmdao_pp.runtime.parallel.teams import team_for
from openmdao_pp.runtime.progress import Progress
from openmdao_pp.runtime.results import Limits
from openmdao_pp.runtime.sensitivity import Solution
from openmdao_pp.runtime.storage import identity, resuming
from openmdao_pp.runtime.storage.checkpoint import Checkpoint, prepare_path
from openmdao_pp.runtime.storage.journal import Journal
from openmdao_pp.runtime.storage.publisher import Publisher, whole
from openmdao_pp.runtime.storage.recording import Recorder
from openmdao_pp.runtime.storage.resuming import Memory, Past
from openmdao_pp.runtime.storage.starts import completed


class Study:
    """Call `resume`, `search`, `conclude`, `record` and `close` in turn. Implements search.Observer."""

    front: Front
    _method: ParetoMethod | LimitMethod

    def __init__(
        self, driver: Any, processes: Processes, preferences: Mapping[str, Preference], between: Limits
    ) -> None:
        self._driver, self._processes, options = driver, processes, driver.options
        self._problem = internals.problem_of(driver)
        self._variables = variables = Variables(driver)
        self._declared = declared = variables.declaration()
        validation.check_declaration(declared)
        check_size(declared)
        self._objectives = results.describe_objectives(variables, declared.signs, preferences)
        self._settings = settings = _settings(options)
        self._live = live = LiveModel(driver, variables)
        self._identity = identity.identify(live.model, variables)
        self.budget = Budget(options["max_evals"], options["max_time"], live.lockstep)
        self._evaluator = evaluator = Evaluator(
            live, declared, self.budget, options["optimizer"] in GRADIENT_FREE, settings.num_points
        )
        evaluator.check_first_slopes = partial(validation.check_first_slopes, options, declared)
        self._recorder = Recorder(driver, evaluator, processes)
        self._wishes = Wishes(
            [ranges_of(item.preference) if item.preference else None for item in self._objectives],
            *results.window(between, variables),
            options["spacing_in"] == "class_functions",
            [item.units for item in self._objectives],
        )
        self._solver = subproblem_solver(options, declared, evaluator)
        self._checkpoint_path = path = prepare_path(
            options["checkpoint"], self._problem, live.lockstep.gather
        )
        self._team = team_for(driver, processes, evaluator, self.budget, self._solver, path)
        self._journal = Journal(len(self._objectives))
        self.progress = Progress(settings.num_points, bool(options["disp"]) and processes.is_root)
        self._run = records.Run(
            self._objectives,
            (*variables.objectives, *variables.design, *variables.constraints),
            internals.case_prefix(driver),
            units=variables.model_units(),
            choices=variables.choices.described(),
            nodes={name: grid.nodes for name, grid in variables.grids.items()},
        )
        self._publisher: Publisher | None = None
        self._checkpoint: Checkpoint | None = None
        self._stop = ""  # the budget, signal or exception that cut the search short
        self._error: BaseException | None = None
        self._wants_error = False  # there is no front, and the problem is to blame

    def resume(self, memory: Memory | None, starts: Array) -> SavedSearch:
        """What can be reused: the driver's last run if given, else the checkpoint under `resume`."""
        live, past, is_in_file = self._live, Past(), False
        if memory:
            past = resuming.from_memory(memory, self._identity, live)
            self._identity = memory.as_given | {key: self._identity.get(key, "") for key in past.hints}
        if path := self._checkpoint_path:
            self._checkpoint = checkpoint = Checkpoint(path, self._identity, live.states.file_layout)
            self._processes.from_root(checkpoint.claim.take)
            if memory and memory.checkpoint and memory.checkpoint == checkpoint.stamp():
                checkpoint.take_over(past.failures, past.starts)
                is_in_file = True
            elif self._driver.options["resume"] and not memory:
                earlier = identity.identify_in_format_1(live.model, self._variables)
                past = resuming.from_checkpoint(checkpoint, earlier, self._processes)
                is_in_file = bool(past.subject)
        self._plan(starts, past)
        self._team.open()
        self._team.everywhere(self._run_fixed_part)
        is_stale = bool(past.subject) and self._go_on_from(past)
        if self._processes.is_root:
            self._begin_to_publish(is_stale or not is_in_file, past.saved)
        return past.saved

    def _begin_to_publish(self, fresh: bool, saved: SavedSearch) -> None:
        checkpoint, page = self._checkpoint, None
        with suppress(OSError):  # the closing report warns of it
            page = page_of(self._problem)
        publisher = Publisher(self._variables, self._run, page)
        self._publisher = publisher if checkpoint or page else None
        if checkpoint:
            checkpoint.open(fresh, saved, publisher.so_far)
            checkpoint.log(self._team.failures)
            checkpoint.keep_starts(self._wishes.starts)
        publisher.refresh_page(0.0, ())
        self.progress.announce(
            publisher.page, checkpoint.path if checkpoint and not checkpoint.broken else None
        )

    def _plan(self, starts: Array, past: Past) -> None:
        """A run that goes on keeps its starts, in order. Its own points are no news to it."""
        known = [*past.starts, *(point.x for point in identity.stored_points(past.saved))]
        new = completed(starts, self._declared, self._variables.choices, known)
        self._wishes = replace(self._wishes, starts=(*past.starts, *new))
        self._method = ParetoMethod(
            self._declared, self._evaluator, self._solver, self._team, self, self._settings, self._wishes
        )

    def _run_fixed_part(self) -> None:
        try:
            self._evaluator.run_fixed_part()
        except EvaluationFailed as failure:
            raise RuntimeError(
                f"PPParetoDriver: a part of the model that no design variable affects failed: {failure}"
            ) from None

    def _go_on_from(self, past: Past) -> bool:
        """Returns whether it was out of date."""
        stale = resuming.take_up(past, self._declared, self._evaluator, self._team, self._processes)
        self._reserve(identity.stored_points(past.saved), settles=False)
        if (
            self.budget.max_evals
            and (needed := self._team.reserve + self._team.tally.analyses) > self.budget.max_evals
        ):
            raise ValueError(
                f"PPParetoDriver: checking and recording the points of {past.subject} takes {needed} "
                "analyses. Raise max_evals above that."
            )
        self.progress.say(f"Going on from {past.subject}.")
        if stale:
            self.progress.say("The model has changed, so its points were analysed again. They still hold.")
        return stale

    def _reserve(self, points: list[Evaluation], settles: bool = True) -> None:
        """Set aside the analyses that recording `points`, and one more from each job, will take."""
        if self.budget.max_evals is not None:
            costs = sorted(map(self._recorder.analyses_for, points))
            overhead = self._processes.workers if settles else self._recorder.overhead(points)
            self._team.reserve = sum(costs[-self._settings.num_points :]) + overhead
            self._team.reserve_per_job = self._recorder.analyses_for(None)

    def search(self, saved: SavedSearch) -> BaseException | None:
        """Run the method. Returns the exception to raise once what was found is recorded."""
        error = None
        self._reserve(identity.stored_points(saved))
        try:
            # Under MPI each process has its own clock, yet all must take the same path through the search.
            with nullcontext() if self._processes.everyone else deadline.enforced(self.budget.require_time):
                self._method.run(saved)
        except Stopped as stop:
            self._stop = str(stop)
        except BaseException as caught:
            self._live.lockstep.meet(error := caught)
        self.progress.clear()
        if error := self._team.rejoin(error):
            self._stop, self._error = type(error).__name__, error
        return error

    def solved(self, search: Search, outcome: Outcome, finding: SavedOutcome) -> None:
        tally, seconds, publisher = self._team.tally, self.budget.seconds, self._publisher
        self._journal.note(outcome)
        if publisher and search is self._method.search:  # another looks for acceptable designs, not the front
            publisher.update(search, self._counts())
        if self._checkpoint and publisher and outcome.kind != "reused":
            self._checkpoint.log(self._team.failures)
            self._checkpoint.append(finding, publisher.so_far)
        if publisher:
            publisher.refresh_page(seconds, self._journal.entries)
        self._reserve([point.sample.evaluation for point in search.points])
        self.progress.note(search, outcome, tally.analyses, seconds)

    def _counts(self, more_analyses: int = 0, more_gradients: int = 0) -> dict[str, Any]:
        return {
            "analyses": int(self._team.tally.analyses + more_analyses),
            "gradients": int(self._team.tally.gradients + more_gradients),
            "seconds": self.budget.seconds,
            "failure_count": self._team.failures.count,
        }

    def judged(self, verdict: GapVerdict) -> None:
        if self._checkpoint:
            self._checkpoint.append(verdict)

    def memory(self) -> Memory:
        as_left = identity.identify(self._live.model, self._variables)
        solution = Solution(self._evaluations, self._lagrangians, self._live.states.layout, as_left)
        assert isinstance(method := self._method, ParetoMethod)
        return Memory(
            method.saved(),
            self._team.failures,
            self._wishes.starts,
            self._identity,
            solution,
            method.search.scale.span,
            self._checkpoint.stamp() if self._checkpoint else None,
        )

    def conclude(self) -> Front:
        """The front, before any of it is written, so that a full disk cannot cost it."""
        failures = self._team.failures
        result = self._method.result(
            Circumstances(
                self._stop,
                self._advice(),
                failures.first,
                failures.count,
                partial(has_untried_ipopt, self._driver.options),
            )
        )
        self._wants_error = result.is_ill_posed
        self._evaluations = [self._evaluator.with_state(point.sample.evaluation) for point in result.points]
        self._resting = result.points.index(result.preferred) if result.preferred else len(result.points) // 2
        analyses, gradients = self._team.total(self._recorder.cost(self._evaluations, self._resting))
        settling, _ = self._team.total((self._recorder.settling_cost(self._evaluations, self._resting), 0))
        # After a signal, a deadline or an exception, the end is awaited, and the model may not run at all.
        is_urged = self._processes.anywhere(self.budget.terminated) or self._error is not None
        fits = self._team.tally.analyses + analyses + settling <= (self.budget.max_evals or np.inf)
        self._settles = bool(result.points) and not (settling and (is_urged or not fits))
        to_come = analyses + settling * self._settles, gradients
        self._lagrangians = lagrangians_of(result.points, result.pieces, self._method.search, is_urged)
        self._points = [
            results.describe_point(self._variables, *item)
            for item in zip(result.points, self._lagrangians, result.pieces)
        ]
        self._columns = results.columns(self._variables, result.points)
        self._set_front(self._processes.from_root(lambda: self._describe_run(result, *to_come)))
        return self.front

    def _advice(self) -> str:
        resumable = self._checkpoint and not self._checkpoint.broken
        if isinstance(self._error, Exception):
            return (
                f"{results.describe_error(self._error)}\n"
                f"Mend its cause{', and then go on with resume=True' if resumable else ''}.\nWhere the model "
                "cannot be analysed, raise om.AnalysisError instead, and the search will step back."
            )
        return "Run again with resume=True to go on." if resumable else "Allow more to finish."

    def _set_front(self, run: records.Run) -> None:
        self._run = run
        self.front = self._processes.from_root(lambda: Front(run, self._points, self._columns))

    def _describe_run(self, result: Result, more_analyses: int, more_gradients: int) -> records.Run:
        variables, size = self._variables, len(self._objectives)
        rows = {point.key: row for row, point in enumerate(result.points)}
        return replace(
            self._run,
            message=result.message,
            success=result.success,
            finished=not self._stop,
            checks=tuple(records.Check(**vars(check)) for check in result.checks),
            anchors=tuple(tuple(point.sample.evaluation.values[:size].tolist()) for point in result.anchors),
            preferred=rows.get(result.preferred.key) if result.preferred else None,
            # A design at a limit lies on a front that was not measured; 0 would deny it any trade-off.
            dimension=None if self._run.solved_for else result.dimension,
            constant=tuple(result.constant),
            subproblems=self._journal.subproblems(rows),
            failures=tuple(
                results.describe_failure(variables, *failure) for failure in self._team.failures.first
            ),
            **self._counts(more_analyses, more_gradients),
        )

    def record(self, error: BaseException | None) -> BaseException | None:
        """Write the cases. Returns the exception to raise: `error`, or else one that recording met."""
        self.budget.lift()
        unwritten = ""
        if self._checkpoint and self._publisher:
            self._checkpoint.finish(whole(self._run, self._points, self._evaluations))

        def write() -> None:
            nonlocal unwritten
            notes = records.encode_messages(self._run, self._points)
            unwritten = self._recorder.record(self._evaluations, notes, self._resting)

        try:
            self._team.everywhere(write)
        except Exception as failure:
            unwritten, error = f"{type(failure).__name__}: {failure}", error or failure
        else:
            error = self._settle() or error
        if unwritten := self._processes.from_root(lambda: unwritten):
            text = f"The points could not all be recorded ({unwritten}), but driver.front holds them."
            self._set_front(replace(self._run, message=f"{text}\n{self._run.message}", success=False))
            issue_warning(f"PPParetoDriver: {text}", category=DriverWarning)
        if unwritten or (self._checkpoint and self._checkpoint.broken):
            # OpenMDAO's closing report would raise on a full disk, and end the script that holds the front.
            clear_reports(self._problem)
        if self._wants_error:
            return error or RuntimeError(f"PPParetoDriver: {self._run.message}")
        return error

    def summarise(self, report: Path | None) -> None:
        if not self._wants_error:
            files = map(internals.case_file, internals.recorders_of(self._driver) if len(self.front) else ())
            self.progress.summarise(self.front, self.budget.seconds, [*filter(None, files)], report)

    def _settle(self) -> Exception | None:
        try:
            if self._settles:
                with self.budget.dispensable():
                    self._team.everywhere(partial(self._recorder.settle, self._evaluations[self._resting]))
        except Exception as error:
            return error
        return None

    def close(self, result: Any) -> None:
        """Let go of the folders and the checkpoint, and fill in a DriverResult."""
        self._team.close()
        if self._checkpoint:
            self._checkpoint.close()
        tally = self._team.tally
        result.model_evals, result.model_time = tally.analyses, tally.analysis_seconds
        result.deriv_evals, result.deriv_time = tally.gradients, tally.gradient_seconds


def _settings(options: Any) -> Settings:
    angle = options["cone_angle"]
    return Settings(
        num_points=int(options["num_points"]),
        cone_angle=None if angle is None else float(np.radians(angle)),
        num_starts=int(options["num_starts"]),
        seed=int(options["seed"]),
        lattice=options["spacing"] == "lattice",
        rotate_edges=options["rotate_edges"],
        verify=options["verify"],
    )
