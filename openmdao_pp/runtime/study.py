"""One run of the driver: the method, wired to the live model, the budget, the checkpoint and the recorders."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp import records
from openmdao_pp.front import Front
from openmdao_pp.method import tasks
from openmdao_pp.method.anchors import Unbounded
from openmdao_pp.method.context import Settings
from openmdao_pp.method.diagnosis import check_derivatives, looks_inconsistent
from openmdao_pp.method.feasibility import NoFeasibleDesign, NothingAcceptable
from openmdao_pp.method.knowledge import Finding, Knowledge, Verdict
from openmdao_pp.method.model import EvaluationFailed, Stopped
from openmdao_pp.method.pareto import ParetoMethod, Result, Wishes
from openmdao_pp.method.search import Search
from openmdao_pp.method.starts import NoUsableStart
from openmdao_pp.method.tasks import Outcome
from openmdao_pp.preferences import Preference, ranges_of
from openmdao_pp.runtime import messages, results, validation
from openmdao_pp.runtime.budget import Budget
from openmdao_pp.runtime.checkpoint import Checkpoint
from openmdao_pp.runtime.evaluator import Evaluator
from openmdao_pp.runtime.identity import Identity, identify, mismatch, require_same
from openmdao_pp.runtime.live_model import LiveModel
from openmdao_pp.runtime.nested import NestedOptimizer
from openmdao_pp.runtime.progress import Progress
from openmdao_pp.runtime.recording import Recorder
from openmdao_pp.runtime.team import Processes, Team
from openmdao_pp.runtime.variables import Variables, split

Limits = Mapping[str, tuple[float | None, float | None]]
Memory = tuple[Identity, Knowledge]
CHECKPOINT_NAME = "pp_checkpoint.db"


class Study:
    """Implements method.search.Observer."""

    def __init__(
        self, driver: Any, processes: Processes, preferences: Mapping[str, Preference], between: Limits
    ) -> None:
        self._driver, self._processes, options = driver, processes, driver.options
        self._variables = variables = Variables(driver)
        self._declared = declared = variables.declaration()
        validation.check_bounds(declared)
        self._objectives = results.describe_objectives(variables, declared.signs, preferences)
        live = LiveModel(driver, variables)
        self._identity = identify(live.model, variables)
        self.budget = Budget(options["max_evals"], options["max_time"], live.model.comm)
        optimizer = NestedOptimizer(
            options["optimizer"], options["tol"], options["maxiter"], {**options["opt_settings"]}
        )
        self._evaluator = Evaluator(
            live, declared, self.budget, not optimizer.uses_gradients, options["num_points"]
        )
        self.team = Team(processes, self._evaluator, self.budget)
        self._recorder = Recorder(driver, self._evaluator, processes.worker == 0)
        angle = options["cone_angle"]
        self._settings = Settings(
            int(options["num_points"]),
            None if angle is None else float(np.radians(angle)),
            options["maxiter"],
            options["num_starts"],
            options["seed"],
            options["spacing"] == "lattice",
            options["rotate_edges"],
            options["verify"],
        )
        self._method = ParetoMethod(
            declared, self._evaluator, optimizer, self.team, self, self._settings, self._wishes(between)
        )
        self._progress = Progress(
            variables.objective_labels, options["num_points"], bool(options["disp"]) and processes.is_root
        )
        self._checkpoint = self._find_checkpoint(live)
        self._ending = messages.Ending(windowed=bool(between))
        self._log: list[tuple[records.Subproblem, bytes | None]] = []
        self._gained = 0  # points since the method last counted them
        self._counted = 0

    def _wishes(self, between: Limits) -> Wishes:
        window = np.tile([-np.inf, np.inf], (len(self._objectives), 1))
        for name, limits in between.items():
            i = results.objective_index(name, self._variables)
            try:
                lower, upper = limits
                window[i] = -np.inf if lower is None else lower, np.inf if upper is None else upper
            except (TypeError, ValueError):
                window[i] = np.nan
            if not window[i, 0] < window[i, 1]:
                raise ValueError(
                    f"PPParetoDriver: the limits on {name!r} must be (lower, upper), with lower under "
                    f"upper and None for no limit. Got {limits!r}."
                )
        ranges = [item.preference and ranges_of(item.preference) for item in self._objectives]
        return Wishes(ranges, *window.T, self._driver.options["spacing_in"] == "class_functions")

    def _find_checkpoint(self, live: LiveModel) -> Checkpoint | None:
        wanted = self._driver.options["checkpoint"]
        if wanted is None or wanted is False:
            return None
        path = self._driver._problem().get_outputs_dir() / CHECKPOINT_NAME if wanted is True else Path(wanted)
        if path.is_dir():
            raise ValueError(
                f"PPParetoDriver: checkpoint={str(path)!r} is a folder. Name a file, such as "
                f"{str(path / CHECKPOINT_NAME)!r}."
            )
        return Checkpoint(
            path, self._identity, with_states=live.model.comm.size == 1 and not live.has_discrete
        )

    def recall(self, memory: Memory | None) -> Knowledge:
        """What can be reused: the driver's last run if given, else the checkpoint under `resume`."""
        checkpoint, stored, subject = self._checkpoint, None, "the last run"
        remedy = "Call prob.run_driver() without resume=True to start afresh."
        try:
            self._evaluator.run_fixed_part()
        except EvaluationFailed as failure:
            raise RuntimeError(
                f"PPParetoDriver: a part of the model that no design variable affects failed: {failure}"
            ) from None
        if memory:
            require_same(memory[0], self._identity, subject, remedy)
        elif checkpoint and self._driver.options["resume"]:
            stored, subject = (
                self._processes.from_root(checkpoint.read),
                f"the checkpoint {str(checkpoint.path)!r}",
            )
        knowledge = memory[1] if memory else stored or Knowledge()
        if knowledge.findings:
            self._confirm(knowledge, subject, remedy)
            self._progress.say(f"Going on from {subject}.")
        if checkpoint and self._processes.is_root:
            checkpoint.open(stored is None, knowledge)
        return knowledge

    def _confirm(self, knowledge: Knowledge, subject: str, remedy: str) -> None:
        def compare() -> Outcome:
            return Outcome(
                "check",
                "",
                tasks.SOLVED,
                detail=mismatch(knowledge, self._evaluator, self._declared.response_labels),
            )

        outcomes, error = self.team.run([compare])
        if error and not isinstance(error, Stopped):
            raise error
        if outcomes and outcomes[0].detail:
            raise ValueError(
                f"PPParetoDriver: {subject} is from a different problem: {outcomes[0].detail}. {remedy}"
            )
        for finding in knowledge.findings:
            for evaluation in filter(None, [*finding.seen, finding.evaluation]):
                self._evaluator.remember(evaluation)

    def search(self, knowledge: Knowledge) -> BaseException | None:
        """Run the method. Returns the exception to raise once what was found is recorded."""
        ending = self._ending
        try:
            try:
                self._method.run(knowledge)
            except (NoFeasibleDesign, NothingAcceptable, NoUsableStart, Unbounded) as reason:
                ending.problem = messages.explain(reason, self._declared, self._objectives)
                self._diagnose(in_trouble=not isinstance(reason, Unbounded))
                return (
                    None
                    if isinstance(reason, NothingAcceptable)
                    else RuntimeError(
                        f"PPParetoDriver: {messages.describe(Result(), self._final_ending(), self._settings, self._declared)}"
                    )
                )
            self._diagnose(
                any(item.status in (tasks.UNCONVERGED, tasks.APPROXIMATE) for item, _ in self._log)
            )
        except Stopped as stop:
            ending.stop = str(stop)
        except BaseException as error:
            ending.stop = type(error).__name__
            return error
        finally:
            if self._checkpoint:
                self._checkpoint.close()
        return None

    def _diagnose(self, in_trouble: bool) -> None:
        search = self._method.search
        if (
            search.context.optimizer.uses_gradients
            and search.context.trail.samples()
            and (in_trouble or looks_inconsistent(search))
        ):
            outcomes, error = self.team.run([lambda: check_derivatives(search)])
            if error and not isinstance(error, Stopped):
                raise error
            self._ending.wrong_derivatives = outcomes[0].detail if outcomes else ""

    def solved(self, search: Search, outcome: Outcome, finding: Finding) -> None:
        if self._checkpoint and outcome.kind != "reused":
            self._checkpoint.append(finding)
        if self.budget.max_evals is not None:
            costs = sorted(self._recorder.analyses_for(point.sample.evaluation) for point in search.points)
            self.team.reserve = sum(costs[-self._settings.num_points :])
        if not (outcome.analyses or outcome.gradients or outcome.kind in ("point", "reused")):
            self._relabel(outcome)
            return
        values = outcome.sample and tuple(outcome.sample.evaluation.values[: search.space.size].tolist())
        detail = outcome.detail if outcome.failures or outcome.status != tasks.SOLVED else ""
        self._log.append(
            (
                records.Subproblem(
                    outcome.kind, outcome.status, outcome.analyses, outcome.gradients, values, None, detail
                ),
                outcome.point and outcome.point.key,
            )
        )
        if search.placed != self._counted:
            self._counted, self._gained = search.placed, 0
        self._gained += outcome.kind == "point" and outcome.hit
        found = search.placed + self._gained if search.placed else min(len(search.points), search.space.size)
        tally = self.team.tally
        self._progress.line(outcome, found, tally.analyses, tally.gradients, self.budget.seconds)

    def _relabel(self, outcome: Outcome) -> None:
        """A subproblem that cost nothing only confirmed the design of an earlier one, which gets the credit."""
        if outcome.point:
            values = tuple(outcome.point.sample.evaluation.values[: outcome.point.f.size].tolist())
            self._log = [
                (item, outcome.point.key if item.objectives == values else key) for item, key in self._log
            ]

    def judged(self, verdict: Verdict) -> None:
        if self._checkpoint:
            self._checkpoint.append(verdict)

    def memory(self) -> Memory:
        return self._identity, self._method.search.knowledge()

    def _final_ending(self) -> messages.Ending:
        self.team.count()
        return replace(
            self._ending,
            noise=self._method.search.context.noise,
            failures=self.team.failures,
            failure_count=self.team.tally.failure_count,
            resumable=bool(self._checkpoint and not self._checkpoint.broken),
        )

    def conclude(self) -> Front:
        """The front, before any of it is written, so that a full disk cannot cost it."""
        search, variables = self._method.search, self._variables
        result = Result() if self._ending.problem else self._method.result()
        ending, tally = self._final_ending(), self.team.tally
        self._evaluations = [self._evaluator.with_state(point.sample.evaluation) for point in result.points]
        self._resting = result.points.index(result.preferred) if result.preferred else len(result.points) // 2
        to_come = self._processes.from_root(lambda: self._recorder.cost(self._evaluations, self._resting))
        rows = {point.key: row for row, point in enumerate(result.points)}
        self._run = records.Run(
            self._objectives,
            (*variables.objectives, *variables.design, *variables.constraints),
            self._driver._recording_iter.prefix or "",
            messages.describe(result, ending, self._settings, self._declared),
            messages.is_success(result, ending),
            tuple(
                tuple(point.sample.evaluation.values[: search.space.size].tolist())
                for point in result.anchors
            ),
            rows.get(result.preferred.key) if result.preferred else None,
            result.dimension,
            tally.analyses + to_come[0],
            tally.gradients + to_come[1],
            self.budget.seconds,
            tuple(replace(item, point=rows.get(key) if key else None) for item, key in self._log),
            tuple(
                records.Failure(
                    reason, {name: part.tolist() for name, part in split(variables.design, x).items()}
                )
                for x, reason in ending.failures
            ),
            ending.failure_count,
        )
        self._points = [results.describe_point(search, *item) for item in zip(result.points, result.pieces)]
        self._front = Front(self._run, self._points, results.columns(variables, result.points))
        return self._front

    def record(self, error: BaseException | None) -> BaseException | None:
        """Write the cases. Returns the exception to raise: `error`, or else one from writing."""
        self.budget.lift()
        try:
            self._recorder.record(
                self._evaluations, records.encode_messages(self._run, self._points), self._resting
            )
        except Exception as failure:
            if error is None:
                return failure
            issue_warning(
                f"PPParetoDriver: the points found so far could not all be recorded ({failure}).",
                category=DriverWarning,
            )
        self._progress.summary(self._front, self.budget.seconds)
        return error

    def report_counts(self, result: Any) -> None:
        """Fill in a DriverResult."""
        self.team.count()
        tally = self.team.tally
        result.model_evals, result.model_time = tally.analyses, tally.analysis_seconds
        result.deriv_evals, result.deriv_time = tally.gradients, tally.gradient_seconds
