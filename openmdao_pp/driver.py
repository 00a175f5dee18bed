"""The driver: its options, and the order in which a run does things."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NoReturn

from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.front import Front
from openmdao_pp.method.arrays import Array
from openmdao_pp.preferences import Preference, ranges_of
from openmdao_pp.review.prices import per_weight, weights_of, with_steady
from openmdao_pp.review.registration import after_run
from openmdao_pp.runtime import validation
from openmdao_pp.runtime.limit_study import LimitStudy, Request
from openmdao_pp.runtime.limits import NamedLimits
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.choices import checked_values, source_of
from openmdao_pp.runtime.model.coloring import coloured_for_each_choice
from openmdao_pp.runtime.model.variables import Variables
from openmdao_pp.runtime.nested import pyoptsparse_options
from openmdao_pp.runtime.nested.problem import SETTINGS
from openmdao_pp.runtime.parallel.team import Processes, split_processes
from openmdao_pp.runtime.results import Limits
from openmdao_pp.runtime.sensitivity import lagrangian_slopes
from openmdao_pp.runtime.storage import case_files, starts
from openmdao_pp.runtime.storage.checkpoint import checkpoint_path, protect_live_run
from openmdao_pp.runtime.storage.identity import stored_points
from openmdao_pp.runtime.storage.resuming import Memory
from openmdao_pp.runtime.study import Study

CITATION = """
@article{Utyuzhnikov_Fantini_Guenov,
  author = {Utyuzhnikov, S. V. and Fantini, P. and Guenov, M. D.},
  title = {A Method for Generating a Well-Distributed Pareto Set in Nonlinear Multiobjective Optimization},
}
"""
FEATURES = {
    "optimization": True,
    "multiple_objectives": True,
    "gradients": True,
    "inequality_constraints": True,
    "equality_constraints": True,
    "two_sided_constraints": True,
    "linear_constraints": True,
    "simultaneous_derivatives": True,
    "integer_design_vars": True,
    "distributed_design_vars": False,
}


class PPParetoDriver(internals.DriverBase):
    """Finds an evenly spaced Pareto front by modified Physical Programming.

    After `run_driver`, `front` holds the points, the driver's recorders hold one case for each, and the
    model is at the preferred design if there is one, or else at the front's middle row.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(FEATURES, **kwargs)
        self.cite = CITATION
        self._preferences: dict[str, Preference] = {}
        self._choices: dict[str, list[Any]] = {}
        self._processes = Processes()
        self._front: Front | None = None
        self._memory: Memory | None = None
        self._second_look: Limits | None = None
        self._request: Request | None = None
        self._closed: case_files.ClosedRecorders | None = None
        self._starts = starts.Starts()
        self._earlier_files = case_files.EarlierFiles()

    def _declare_options(self) -> None:
        declare = self.options.declare
        declare(
            "num_points",
            21,
            types=Integral,
            check_valid=validation.check_num_points,
            desc="The number of Pareto points, anchors included.",
        )
        declare(
            "spacing",
            "even",
            values=("even", "lattice"),
            desc="Equal distances on the front, or the paper's even lattice on the anchors' simplex.",
        )
        declare(
            "spacing_in",
            "objectives",
            values=("objectives", "class_functions"),
            desc="Measure spacing in the objectives, or in the class values of those with a preference.",
        )
        declare(
            "cone_angle",
            15.0,
            types=Real,
            allow_none=True,
            check_valid=validation.check_cone_angle,
            desc="The search cone's half-angle in degrees, or None for the unshrunk box.",
        )
        declare(
            "rotate_edges",
            True,
            types=bool,
            desc="On the lattice, add cones turned outward at the simplex's edges.",
        )
        declare(
            "num_starts",
            1,
            types=Integral,
            lower=1,
            upper=1000,
            desc="Starts for the anchors and for gaps: the user's, then space-filling ones.",
        )
        declare(
            "starts",
            None,
            allow_none=True,
            check_valid=starts.check_option,
            recordable=False,
            desc="Known designs to start from: a Front, a case file's path, or a list of dicts.",
        )
        declare("seed", 0, types=Integral, lower=0, desc="Seeds the extra starts and the layout.")
        declare(
            "verify", False, types=bool, desc="Look for a better branch, by sweeps and from other starts."
        )
        declare(
            "solver",
            "auto",
            values=("auto", "plain"),
            desc="Whether the nested optimiser leads only at the anchors, or in every subproblem.",
        )
        declare(
            "optimizer",
            "SLSQP",
            values=(*SETTINGS, *validation.UNCONSTRAINED, *validation.GLOBAL, *validation.NOT_ADAPTED),
            check_valid=validation.check_optimizer,
            desc="The optimizer of the nested ScipyOptimizeDriver, or of a pyOptSparseDriver, as IPOPT.",
        )
        declare(
            "tol",
            None,
            types=Real,
            allow_none=True,
            check_valid=validation.check_tol,
            desc="The nested driver's tolerance; by default one that suits the optimizer.",
        )
        declare(
            "maxiter",
            200,
            types=Real,
            check_valid=validation.check_maxiter,
            desc="The most iterations for one subproblem.",
        )
        declare("opt_settings", {}, types=dict, desc="Settings of the nested optimizer.")
        declare(
            "singular_jac_behavior",
            "warn",
            values=("error", "warn", "ignore"),
            desc="What to do about a response that no design variable affects.",
        )
        declare("singular_jac_tol", 1e-16, types=Real, desc="The largest slope that counts as none.")
        declare("disp", True, types=(bool, int), desc="Print the progress, and a summary.")
        declare(
            "max_evals",
            None,
            types=Integral,
            allow_none=True,
            check_valid=validation.check_positive,
            desc="The most analyses, recording included.",
        )
        declare(
            "max_time",
            None,
            types=Real,
            allow_none=True,
            check_valid=validation.check_positive,
            desc="The most seconds.",
        )
        declare(
            "checkpoint",
            True,
            types=(bool, str, os.PathLike),
            allow_none=True,
            recordable=False,
            desc="The checkpoint's path, True for the Problem's outputs folder, or False for none.",
        )
        declare("resume", False, types=bool, desc="Go on from the checkpoint, if there is one.")
        declare("num_workers", 1, types=Integral, lower=1, desc="The local processes that solve subproblems.")
        declare("run_parallel", False, types=bool, desc="Under MPI, solve subproblems concurrently.")
        declare(
            "procs_per_model", 1, types=Integral, lower=1, desc="The processes of each copy of the model."
        )
        pyoptsparse_options.declare(self.options)

    opt_settings = pyoptsparse_options.attribute("opt_settings")
    hist_file = pyoptsparse_options.attribute("hist_file")
    hotstart_file = pyoptsparse_options.attribute("hotstart_file")

    @property
    def pyopt_solution(self) -> NoReturn:
        """Tells a pyOptSparseDriver script where to look instead."""
        raise AttributeError(pyoptsparse_options.NO_SOLUTION)

    @property
    def fail(self) -> bool:
        """Whether the last run fell short, as on ScipyOptimizeDriver."""
        return self.result.exit_status != "NOT_RUN" and not self.result.success

    @property
    def front(self) -> Front:
        """The front of the last run."""
        if self._front is None:
            raise validation.NoFrontYet(
                f"{self.msginfo}: there is no front yet. Call prob.run_driver() first."
            )
        return self._front

    def set_preference(self, name: str, preference: Preference | None) -> None:
        """State what is desirable of the objective `name`, or of an element like "f[1]". None removes it."""
        if preference is None:
            self._preferences.pop(name, None)
        else:
            ranges_of(preference, name)
            self._preferences[name] = preference

    def set_choices(self, name: str, values: Iterable[Any] | None) -> None:
        """Have the input `name` take one of `values`, whichever is best at each point. None removes them.

        A discrete input takes text, numbers, or lists and dicts of those, and a continuous one numbers.
        """
        if values is None:
            self._choices.pop(name, None)
        else:
            self._choices[name] = checked_values(name, values)

    def refine(
        self,
        num_points: int | None = None,
        between: Mapping[str, tuple[float | None, float | None]] | None = None,
        case_prefix: str | None = None,
    ) -> Front:
        """Run again with the present options and preferences, reusing all of the last run that still holds.

        `between` maps objectives to (lower, upper) limits, between which all `num_points` are then put.
        """
        if self._memory is None:
            raise RuntimeError(f"{self.msginfo}: there is no run to refine. Call prob.run_driver() first.")
        if num_points is not None:
            self.options["num_points"] = num_points
        self._second_look = between or {}
        try:
            self._run_again(case_prefix, "run")
        finally:
            self._second_look = None
        return self.front

    def solve_for(
        self, objective: str, limits: NamedLimits | None = None, case_prefix: str | None = None
    ) -> Front:
        """The design that is best in `objective` within `limits`, solved for from what the last run knows.

        `limits` maps objectives, constraints and design variables to (lower, upper), as for `Front.best`.
        It returns a Front of one point, and leaves the model there. `front` and `result` stay the run's.
        """
        if not (self._memory and stored_points(self._memory.saved)):
            raise RuntimeError(
                f"{self.msginfo}: solve_for starts from the points of a run, and there are none. Call "
                "prob.run_driver() first; with resume=True it reads those of a finished run."
            )
        self._request = request = Request(objective, {} if limits is None else limits, self._memory)
        try:
            with internals.overriding(self, "result", type(self.result)(self)):
                self._run_again(case_prefix, "solve_for")
        finally:
            self._request, self._memory = None, request.memory
        assert request.answer is not None
        return request.answer

    def _run_again(self, case_prefix: str | None, stem: str) -> None:
        """Its cases are added to the recorders' files, even if `cleanup` has closed them."""
        problem, closed = internals.problem_of(self), self._closed
        reopens = (
            closed and not internals.recorders_of(self) and problem.comm.size == 1 and closed.can_reopen()
        )
        try:
            if closed and reopens:
                closed.reopen(self)
            problem.run_driver(case_prefix=case_prefix or f"{stem}{internals.runs_so_far(problem) + 1}")
        finally:
            if reopens:
                self.cleanup()

    def sensitivities(self, objective: str, inputs: str | Sequence[str]) -> dict[str, Array]:
        """d(objective)/d(input) at each point of the front, with the other objectives held.

        The design is optimised anew as the input changes, to first order. It takes one analysis and one
        linearisation a point. Each array is shaped (points,) for a scalar input, and else (points, size).
        """
        weights, problem = weights_of(self.front, objective), internals.problem_of(self)
        names = [inputs] if isinstance(inputs, str) else list(inputs)
        if not (names and all(isinstance(name, str) for name in names)):
            raise ValueError(f"{self.msginfo}: name the inputs, as in ['W0', 'R']. Got {inputs!r}.")
        assert self._memory
        problem.final_setup()
        with (
            internals.overriding(problem, "comm", internals.whole_comm(problem.model)),
            internals.explained(),
            coloured_for_each_choice(self),
        ):
            slopes = lagrangian_slopes(self, self._memory.solution, names)
        cornering = weights_of(self.front, objective, steady=True)
        return {
            name: with_steady(per_weight(rates, weights), per_weight(steady, cornering))
            for name, (rates, steady) in slopes.items()
        }

    def cleanup(self) -> None:
        """Close the recorders. `refine` and `solve_for` can still add to their files."""
        recorders = internals.recorders_of(self)
        super().cleanup()
        if recorders:
            self._closed = case_files.ClosedRecorders(recorders)

    def check_relevance(self) -> None:
        """OpenMDAO's own check, which may refuse the job."""
        with self._earlier_files.put_back_if_refused():
            super().check_relevance()

    def run(self) -> bool:
        """Find and record the front. Returns True on failure, as OpenMDAO expects."""
        self.result.reset()
        problem = internals.problem_of(self)
        with (
            self._earlier_files.put_back_if_refused(),
            # OpenMDAO shares colorings by the Problem's ranks, not by the model's.
            internals.overriding(problem, "comm", internals.whole_comm(problem.model)),
        ):
            self._check_request(problem)
            with coloured_for_each_choice(self):
                if self._request:
                    limited = LimitStudy(self, self._processes, self._preferences, self._request)
                    self._earlier_files.erase()
                    return not limited.solve().success
                study = Study(self, self._processes, self._preferences, self._second_look or {})
                with study.budget.listening():
                    error = self._find_front(study)
                    if self._processes.is_root:
                        study.summarise(after_run(self, problem))
        if error:
            raise error
        return not self.front.success

    def _check_request(self, problem: Any) -> None:
        validation.check_request(
            self.options, problem.model, len(self._preferences), self._memory is not None
        )
        internals.check_start(self)
        if self._closed and not internals.recorders_of(self):
            issue_warning(
                "PPParetoDriver: this run is not recorded, as prob.cleanup() closed the driver's recorders. "
                "Add a new one with driver.add_recorder, or call cleanup() after the last run.",
                category=DriverWarning,
            )

    def _find_front(self, study: Study) -> BaseException | None:
        """Returns the exception that cut the search short, once the points found so far are recorded."""
        designs = self._match_starts()
        goes_on = self._second_look is not None or self.options["resume"]
        try:
            saved = study.resume(self._memory if goes_on else None, designs)
            self._earlier_files.erase()  # nothing refuses the job from here on
            self._front = None
            error = study.search(saved)
            self._front = study.conclude()
            try:
                return study.record(error)
            finally:
                self._front, self._memory = study.front, study.memory()
        finally:
            study.close(self.result)

    def _match_starts(self) -> Array:
        options, variables = self.options, Variables(self)
        path = checkpoint_path(options["checkpoint"], internals.problem_of(self))
        return self._processes.from_root(
            lambda: self._starts.match(
                options["starts"], variables, bool(options["resume"] and path and path.exists())
            )
        )

    def _share_processes(self, comm: Any) -> Any:
        self._processes, model_comm = split_processes(
            comm, self.options["run_parallel"], self.options["procs_per_model"]
        )
        return model_comm

    def _before_model_records(self, problem: Any) -> None:
        if self._processes.everyone is None and problem.comm.size == 1:
            self._share_processes(problem.comm)  # the driver or its options may have come after setup()
        self._processes.from_root(lambda: protect_live_run(self.options["checkpoint"], problem))
        case_files.leave_replaced_files(problem)
        self._earlier_files.set_aside(problem, lambda owner: owner not in (self, problem))

    def _check_problem(self, problem: Any) -> None:
        with self._earlier_files.put_back_if_refused():
            validation.check_no_discrete(problem.model)
            self._chosen_sources()
            if self.options["starts"] is not None:
                self._match_starts()  # before a recorder erases the file that they came from

    def _before_driver_records(self, problem: Any) -> None:
        self._earlier_files.set_aside(problem, lambda owner: True)
        case_files.start_model_recorders(problem)

    def _chosen_sources(self) -> list[str]:
        return [source_of(name, internals.problem_of(self).model) for name in self._choices]

    def _may_record(self) -> bool:
        """Problems on COMM_SELF do not know of each other, and would all write the same file."""
        return internals.problem_of(self).comm.size > 1 or self._processes.is_root
