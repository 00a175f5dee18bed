"""Whether the solvers of a run left the model converged, which OpenMDAO by default only prints."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.solvers.solver import Solver

from openmdao_pp.runtime.model import internals

SETTLED = 1e-8  # a solver that gives up with residuals this small beside its states, or 1, has converged
SMALL_STATE = 1e-6  # but beside a state far under 1, they must also be no more than this share of it
ROUNDING = 1e-13, 1e-15  # of the system's largest output and input: what a state of zero is allowed
PROGRESS = 0.9  # an inner solver that brought its residual under this share is not stuck
WELL_ON = 1e-2  # of its first residual: a solver that gives up under this was cut short, not lost
SLACK = 10.0  # on the tolerance of an outer solver
UNSOLVED = 0.1  # of its largest residual, or a unit seed: a linear solve left over this is more than rough


@dataclass
class Lapse:
    """A solver that gave up, or an AnalysisError that one swallowed."""

    reason: str
    is_finite: bool = True
    norm: float = np.inf  # of the residuals that are left; infinite where their size is no excuse
    is_closing_in: bool = False  # it gained on its residuals from where its last solve ended
    solver: Any = None  # the outermost one that it has come out of


@dataclass
class _Level:
    """A solve or an optimisation that is under way, and the lapses inside it that still stand."""

    lapses: list[Lapse] = field(default_factory=list)
    optimises: bool = False


class _Carried(Exception):
    """Takes a RuntimeError past a solver that would swallow it."""


class Convergence:
    """Listens to one run of the model, with every Problem that runs inside it.

    A lapse inside a solver stands only if it is in that solver's last pass. In a Problem that a component
    holds every run counts, unless an optimiser is trying designs there. An AnalysisError that the user's own
    code catches has been dealt with, and is no lapse.
    """

    def __init__(self) -> None:
        self.lapses: list[Lapse] = []
        self.cut_short: set[str] = set()  # the messages of solvers that more iterations would converge
        self._levels = [_Level(self.lapses)]
        self._linear: dict[Any, tuple[float, float]] = {}  # the last and largest residual of each solve

    def optimise(self, driver: Any, run: Callable[[], Any]) -> Any:
        level = _Level(optimises=driver.supports["optimization"])
        result = self._inside(level, run)
        self._levels[-1].lapses += level.lapses
        return result

    def solve(self, solver: Any, run: Callable[[], None]) -> None:
        if "err_on_non_converge" not in solver.options:  # it does not iterate
            run()
            return
        system, level = internals.system_of(solver), _Level()
        own: list[Lapse] = []
        size_before = np.abs(system.get_nonlinear_vectors()[1].asarray()).max(initial=0.0)

        def gave_up(report: Callable[[str], None], message: str) -> None:
            own.extend(_judge(solver, message, size_before))
            if _was_cut_short(solver):
                self.cut_short.add(summary(message))
            report(message)

        def run_child(solve: Callable[[], None]) -> None:
            try:
                solve()
            except om.AnalysisError as error:
                level.lapses.append(Lapse(summary(error), not isinstance(error.__context__, ArithmeticError)))
                raise

        with ExitStack() as stack:
            stack.enter_context(internals.wrapping(solver, "report_failure", gave_up))
            step = "residuals" if _sees_every_residual(solver) else "sweep"
            stack.enter_context(internals.before_each(solver, step, level.lapses.clear))
            if _brackets(solver):
                stack.enter_context(_hiding_nothing(solver))
            if step == "sweep":
                for child in internals.local_children(system):
                    stack.enter_context(internals.around_solve(child, run_child))
            try:
                self._inside(level, run)
            except Exception:
                internals.forget_steps(solver)
                raise
        if own:
            internals.forget_steps(solver)
        standing = [lapse for lapse in level.lapses if not _is_made_good(lapse, solver)]
        outer = self._levels[-1]
        if outer.optimises:
            outer.lapses[:] = [lapse for lapse in outer.lapses if lapse.solver is not solver]
        for lapse in (*standing, *own):
            lapse.solver = solver
            outer.lapses.append(lapse)

    def linear_step(
        self, solver: Any, run: Callable[[], None], iteration: int, norm: float, _: float
    ) -> None:
        largest = self._linear.get(solver, (norm, 1.0))[1] if iteration else 1.0
        self._linear[solver] = norm, max(largest, norm)
        run()

    def linear_failure(self, solver: Any, report: Callable[[], None], message: str) -> None:
        """One sweep, a preconditioner and a Newton step are inexact by design."""
        report()
        norm, largest = self._linear.get(solver, (np.inf, 1.0))
        is_rough = np.isfinite(norm) and norm <= UNSOLVED * largest
        if not (is_rough or solver.options["maxiter"] <= 1 or self._levels[-1].optimises or _serves(solver)):
            self.lapses.append(Lapse(message, bool(np.isfinite(norm))))

    def _inside(self, level: _Level, run: Callable[[], Any]) -> Any:
        self._levels.append(level)
        try:
            return run()
        finally:
            self._levels.pop()


def summary(error: BaseException | str) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]


def _serves(solver: Any) -> bool:
    """Whether another solver, which iterates and so has the last word, is running this one."""
    callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None) if is_solver_code(frame))
    return any(
        isinstance(caller, Solver) and caller is not solver and "err_on_non_converge" in caller.options
        for caller in callers
    )


def is_solver_code(frame: Any) -> bool:
    return frame.f_globals.get("__name__", "").startswith("openmdao.solvers.")


def _brackets(solver: Any) -> bool:
    return isinstance(solver, getattr(om, "BrentSolver", ()))  # which older versions lack


@contextmanager
def _hiding_nothing(solver: Any) -> Iterator[None]:
    """BrentSolver takes any RuntimeError in its system for SciPy's, and may then even report success."""

    def trial(run: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return run(*arguments)
        except RuntimeError as error:
            raise _Carried(error) from None

    hidden = None
    try:
        with internals.around_trial(solver, trial):
            yield
    except _Carried as carrier:
        hidden = carrier.args[0]
    if hidden:
        raise hidden


def _sees_every_residual(solver: Any) -> bool:
    """The others watch a few states, or only how far the outputs move, which a stuck subsystem's do not."""
    options = solver.options
    if "use_apply_nonlinear" in options:
        return bool(options["use_apply_nonlinear"])
    return not any(name in options and options[name] for name in ("state_vars", "state_target"))


def _judge(solver: Any, message: str, size_before: float) -> list[Lapse]:
    """The lapse of a solver that has given up, unless it has converged in all but name."""
    system, first, norm = (
        internals.system_of(solver),
        internals.first_norm(solver),
        internals.present_norm(solver),
    )
    inputs, outputs, residuals = (np.abs(vector.asarray().real) for vector in system.get_nonlinear_vectors())
    if not np.isfinite(residuals).all():
        return [Lapse(message, is_finite=False)]
    # Any residual is small beside states that have run away, so their growth does not count.
    allowed = SETTLED * np.clip(outputs, 1.0, max(size_before, first, 1.0))
    noise = np.multiply(ROUNDING, [outputs.max(initial=0.0), inputs.max(initial=0.0)]).max()
    least = max(solver.options["atol"], noise)
    if (residuals <= np.minimum(allowed, np.maximum(SMALL_STATE * outputs, least))).all():
        return []
    if not _sees_every_residual(solver):
        return [Lapse(message, norm=norm)]
    gains = norm <= PROGRESS * first
    return [Lapse(message, True, norm if gains else np.inf, gains and not internals.has_guess(system))]


def _was_cut_short(solver: Any) -> bool:
    """A guess would undo the progress before the next solve, and so would going back to a bracket."""
    is_well_on = internals.present_norm(solver) <= WELL_ON * internals.first_norm(solver)
    return is_well_on and not (_brackets(solver) or internals.has_guess(internals.system_of(solver)))


def _is_made_good(lapse: Lapse, outer: Any) -> bool:
    """An inner solver may stop early by design, while the passes of an outer one converge it."""
    tolerance = max(outer.options["atol"], outer.options["rtol"] * internals.first_norm(outer))
    if lapse.norm <= SLACK * tolerance:
        return True
    # In a Problem of its own, a component may have put the states back to a first guess.
    return lapse.is_closing_in and internals.share_a_problem(*map(internals.system_of, (lapse.solver, outer)))
