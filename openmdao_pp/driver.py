"""The driver: its options, and the order in which a run does things."""

import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from openmdao.core.driver import Driver, SaveOptResult

from openmdao_pp.front import Front
from openmdao_pp.preferences import Preference, ranges_of
from openmdao_pp.review.registration import after_run
from openmdao_pp.runtime import validation
from openmdao_pp.runtime.lockstep import overriding
from openmdao_pp.runtime.nested import SETTINGS
from openmdao_pp.runtime.results import Limits
from openmdao_pp.runtime.study import Memory, Study
from openmdao_pp.runtime.team import Processes, split_processes

CITATION = """
@article{Utyuzhnikov_Fantini_Guenov,
  author = {Utyuzhnikov, S. V. and Fantini, P. and Guenov, M. D.},
  title = {A Method for Generating a Well-Distributed Pareto Set in Nonlinear Multiobjective Optimization},
}
"""


class PPParetoDriver(Driver):
    """Finds an evenly spaced Pareto front by modified Physical Programming.

    After `run_driver`, `front` holds the points, the driver's recorders hold one case for each, and the
    model is at the preferred design if there is one, or else at the front's middle row.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        for feature in (
            "optimization",
            "multiple_objectives",
            "gradients",
            "inequality_constraints",
            "equality_constraints",
            "two_sided_constraints",
            "linear_constraints",
            "simultaneous_derivatives",
        ):
            self.supports[feature] = True
        self.supports["integer_design_vars"] = self.supports["distributed_design_vars"] = False
        self.supports._read_only = True
        self.cite = CITATION
        self._total_jac_format = "array"
        self._preferences: dict[str, Preference] = {}
        self._processes = Processes()
        self._front: Front | None = None
        self._memory: Memory | None = None
        self._second_look: Limits | None = None
        self._case_message = ""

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
        declare("seed", 0, types=Integral, lower=0, desc="Seeds the extra starts and the layout.")
        declare("verify", False, types=bool, desc="Test each point for global optimality from other starts.")
        declare(
            "solver",
            "auto",
            values=("auto", "plain"),
            desc="The fast solver with the plain one behind it, or the plain one for every subproblem.",
        )
        declare(
            "optimizer",
            "SLSQP",
            values=tuple(SETTINGS),
            desc="The optimizer of the nested ScipyOptimizeDriver.",
        )
        declare(
            "tol",
            None,
            types=Real,
            allow_none=True,
            check_valid=validation.check_positive,
            desc="The nested driver's tolerance; by default one that suits the optimizer.",
        )
        declare("maxiter", 200, types=Integral, lower=1, desc="The most iterations for one subproblem.")
        declare("opt_settings", {}, types=dict, desc="Settings of the SciPy optimizer.")
        declare("disp", True, types=(bool, int), desc="Print a line for each subproblem, and a summary.")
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
        declare("run_parallel", False, types=bool, desc="Under MPI, solve subproblems concurrently.")
        declare(
            "procs_per_model", 1, types=Integral, lower=1, desc="The processes of each copy of the model."
        )

    @property
    def opt_settings(self) -> dict[str, Any]:
        """The option `opt_settings`, as an attribute like ScipyOptimizeDriver's."""
        return self.options["opt_settings"]

    @opt_settings.setter
    def opt_settings(self, settings: dict[str, Any]) -> None:
        self.options["opt_settings"] = settings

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
        problem, self._second_look = self._problem(), between or {}
        try:
            problem.run_driver(case_prefix=case_prefix or f"run{problem._run_counter + 2}")
        finally:
            self._second_look = None
        return self.front

    def run(self) -> bool:
        """Find and record the front. Returns True on failure, as OpenMDAO expects."""
        self.result.reset()
        self._front = self._total_jac = None
        validation.check_request(self, len(self._preferences))
        self._check_for_invalid_desvar_values()
        problem = self._problem()
        # OpenMDAO shares colorings by the Problem's ranks, not by the model's.
        with overriding(problem, "comm", problem.model._full_comm or problem.model.comm):
            error = self._find_front()
        if self._processes.is_root:
            after_run(self, problem)
        if error:
            raise error
        return not self.front.success

    def _find_front(self) -> BaseException | None:
        """Returns the exception that cut the search short, once the points found so far are recorded."""
        study = Study(self, self._processes, self._preferences, self._second_look or {})
        goes_on = self._second_look is not None or self.options["resume"]
        try:
            with study.budget.listening():
                knowledge = study.recall(self._memory if goes_on else None)
                error = study.search(knowledge)
                self._front, self._memory = study.conclude(), study.memory()
                error = study.record(error)
                self._front = study.front
                return error
        finally:
            study.report_counts(self.result)
            self._total_jac = None

    def _run(self) -> Any:
        """The base class would run the post-processing components once more, uncounted by any budget."""
        with SaveOptResult(self):
            self.result.success = not self.run()
        return self.result

    def _get_name(self) -> str:
        return "PPPareto"

    def _setup_comm(self, comm: Any) -> Any:
        self._processes, model_comm = split_processes(
            comm, self.options["run_parallel"], self.options["procs_per_model"]
        )
        return model_comm

    def _setup_driver(self, problem: Any) -> None:
        validation.check_no_discrete(self, problem.model)
        if self._processes.everyone is None and problem.comm.size == 1:
            self._setup_comm(problem.comm)  # the driver or its options may have come after setup()
        super()._setup_driver(problem)

    def _setup_recording(self) -> None:
        # Problems on COMM_SELF do not know of each other, and would all write the same file.
        if self._problem().comm.size == 1 and not self._processes.is_root:
            self._rec_mgr._recorders = []
        super()._setup_recording()

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        return {**super()._get_recorder_metadata(case_name), "msg": self._case_message}
