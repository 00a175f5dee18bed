"""One call of `solve_for`: a run that leaves the checkpoint, the report and the driver's front alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from openmdao_pp.front import Front
from openmdao_pp.method.at_limit import LimitMethod
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.tasks import Outcome
from openmdao_pp.preferences import Preference
from openmdao_pp.runtime import results
from openmdao_pp.runtime.limits import NamedLimits, read_limits, with_limits
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.parallel.team import Processes
from openmdao_pp.runtime.progress import Progress
from openmdao_pp.runtime.storage import identity, resuming
from openmdao_pp.runtime.storage.resuming import Memory
from openmdao_pp.runtime.study import Study


@dataclass
class Request:
    """Carries a call through `run_driver`, which takes no arguments for the driver and returns no front."""

    objective: str
    limits: NamedLimits
    memory: Memory
    answer: Front | None = None


class _OnlySummary(Progress):
    def note(self, search: Search, outcome: Outcome, analyses: int, seconds: float) -> None:
        """A count of points says nothing of one solve."""


class LimitStudy(Study):
    """Call `solve`."""

    _method: LimitMethod

    def __init__(
        self, driver: Any, processes: Processes, preferences: Mapping[str, Preference], request: Request
    ) -> None:
        super().__init__(driver, processes, preferences, {})
        variables, declared, self._request = self._variables, self._declared, request
        criterion = results.objective_index(str(request.objective), variables)
        limits = read_limits(request.limits, variables, declared)
        self._settings = replace(self._settings, num_points=1, lattice=False)
        self.progress = _OnlySummary(1, bool(driver.options["disp"]) and processes.is_root)
        self._run = replace(
            self._run,
            variables=with_limits(variables, limits.imposed_on(declared)),
            solved_for=variables.objective_labels[criterion],
        )
        self._method = LimitMethod(
            declared,
            self._evaluator,
            self._solver,
            self._team,
            self,
            self._settings,
            self._wishes,
            criterion,
            limits,
            request.memory.ranges,
        )

    def solve(self) -> Front:
        with self.budget.listening():
            try:
                error = self._solve()
            finally:
                self.close(self._driver.result)
            if self._method.refusal and not error:
                raise ValueError(f"PPParetoDriver: {self._method.refusal}")
            self.summarise(None)
        if error:
            raise error
        self._request.answer = self.front
        return self.front

    def _solve(self) -> BaseException | None:
        memory = self._request.memory
        past = replace(resuming.from_memory(memory, self._identity, self._live), failures=FailureLog())
        self._team.open()
        self._team.everywhere(self._run_fixed_part)
        try:
            try:
                self._go_on_from(past)
                error = self.search(past.saved)
            except resuming.Unchecked as unchecked:  # it ends as under any budget, with no point
                error, self._stop = None, str(unchecked.__cause__)
            self.conclude()
            return self.record(error)
        finally:
            # A model may keep a cache in a discrete parameter, which must not pass for a change of problem.
            as_left = identity.identify(self._live.model, self._variables)
            self._request.memory = replace(memory, solution=replace(memory.solution, identity=as_left))

    def _advice(self) -> str:
        return (
            "Mend its cause, and call solve_for again."
            if self._error
            else "Allow more, and call solve_for again."
        )
