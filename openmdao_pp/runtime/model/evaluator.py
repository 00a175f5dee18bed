"""The model as the method sees it: cached, counted, budgeted, and safe to go on with after a failure."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, bytes_of
from openmdao_pp.method.problem.differences import slope_and_bend
from openmdao_pp.method.problem.model import Declaration, Evaluation, EvaluationFailed, Stopped
from openmdao_pp.method.problem.scales import declared_lengths
from openmdao_pp.method.problem.tuning import DEFAULT_STEP
from openmdao_pp.runtime.model.budget import Budget
from openmdao_pp.runtime.model.columns import Column, Errand, Gradient, gravest
from openmdao_pp.runtime.model.failures import CutShort, FailureLog, Singular
from openmdao_pp.runtime.model.live_model import LiveModel
from openmdao_pp.runtime.model.lockstep import survives_pickling
from openmdao_pp.runtime.model.stale_outputs import StaleOutputs
from openmdao_pp.runtime.model.states import State

CACHE_BYTES = 100e6
CACHE_LENGTH = 500
STATE_BYTES = 2e9  # for the states of all Pareto points; beyond it, they are analysed again to be recorded
BOUND_INSET = 1e-9  # of a variable's scale: how far to stay from a bound on which the model is singular
MOST_STAND_INS = 300  # variables, an analysis each, up to which differences stand in for a failed gradient
RERUNS = 3  # of an analysis whose solver keeps running out of iterations


class Evaluator:
    """Implements method.problem.model.Model."""

    def __init__(
        self, live: LiveModel, declared: Declaration, budget: Budget, differences: bool, points: int
    ) -> None:
        """With `differences`, the model's own derivatives are never asked for."""
        self.live, self._declared, self._budget, self._differences = live, declared, budget, differences
        self.slope_sources = live.slope_sources(differences)
        self.analyses = self.gradients = 0
        self.analysis_seconds = self.gradient_seconds = 0.0
        self.check_first_slopes: Callable[[Matrix], None] = lambda jacobian: None
        # A worker tells its parent of each design that it begins on, and of each result.
        self.on_attempt: Callable[[Array], None] = lambda x: None
        self.on_result: Callable[[bytes, Evaluation | EvaluationFailed], None] = lambda key, result: None
        # Surrounds each evaluation, given its design. A team refuses one whose files another disturbed.
        self.guard: Callable[[bytes], AbstractContextManager[None]] = lambda design: nullcontext()
        self._share: Callable[[Gradient], list[Column]] | None = None
        self.failures = FailureLog()  # since the team last collected them
        self._scale = np.where(declared.lower < declared.upper, declared_lengths(declared), 1.0)
        self._is_choice = np.arange(declared.start.size) >= declared.start.size - bool(declared.choices)
        self._scale[self._is_choice] = DEFAULT_STEP  # so that the nearest state is one of the same choice
        self._lower, self._upper = declared.lower.copy(), declared.upper.copy()
        self._stale = StaleOutputs(self._scale)
        self._tried_inside = np.zeros(declared.start.size, bool)
        state_bytes = live.states.bytes
        self._entry_bytes = state_bytes + 8 * declared.start.size
        self._jacobian_bytes = 0  # of the largest so far
        self._cache: dict[bytes, Evaluation | EvaluationFailed] = {}
        self._initial = live.states.save()
        self.keeps_states = 2 * points * state_bytes <= STATE_BYTES
        self._current: bytes | None = None  # the design that the model was run at, if nothing has moved since
        self.last_run: bytes | None = None  # the one that components hold their own data of, restored or not

    def budget_spent(self) -> float:
        return self._budget.spent(self.analyses)

    def run_fixed_part(self) -> None:
        """Run, once, the components that no design variable affects. With choices, each runs them anew."""
        if not self.live.has_choices:
            self.live.run_part("pre")
        self._initial = self.live.states.save()

    def can_restore(self, evaluation: Evaluation) -> bool:
        return bool(evaluation.state) and self.keeps_states

    def remember(self, evaluation: Evaluation) -> None:
        """Take in an evaluation made by another process or an earlier run."""
        known = self._cache.get(evaluation.key)
        if isinstance(known, Evaluation):
            evaluation = replace(
                known,
                jacobian=known.jacobian if evaluation.jacobian is None else evaluation.jacobian,
                state=known.state or evaluation.state,
            )
        self._store(evaluation)

    def results(self) -> dict[bytes, Evaluation | EvaluationFailed]:
        return dict(self._cache)

    def take(self, key: bytes, result: Evaluation | EvaluationFailed) -> None:
        """Take in one of another process's `results`."""
        if isinstance(result, Evaluation):
            self.remember(result)
        else:
            self._keep(key, result)

    def analyse(self, x: Array) -> Evaluation:
        return self._off_singular_bounds(self._analyse, x)

    def differentiate(
        self, evaluation: Evaluation, stencil: Array | None = None, insist: bool = False
    ) -> Evaluation:
        if evaluation.jacobian is not None:
            return evaluation
        analysis = self.with_state(evaluation)
        try:
            return self._off_singular_bounds(lambda x: self._differentiate(x, stencil), evaluation.x)
        except EvaluationFailed:
            is_differenced = stencil is not None or self._differences or self.live.approximates
            if not insist or is_differenced or (self._lower < self._upper).sum() > MOST_STAND_INS:
                raise
        return self._differentiate(self._store(analysis).x, self._forward_stencil(analysis.x))

    def forget_slopes(self, evaluation: Evaluation) -> None:
        if isinstance(known := self._cache.get(evaluation.key), Evaluation):
            self._cache[evaluation.key] = replace(known, jacobian=None)

    def with_state(self, evaluation: Evaluation) -> Evaluation:
        known = self._cache.get(evaluation.key)
        return known if not evaluation.state and isinstance(known, Evaluation) else evaluation

    def go_to(self, evaluation: Evaluation, rerun: bool = False) -> None:
        """Put the model at an evaluated design, from its saved state where there is one."""
        if self.can_restore(evaluation) and not rerun:
            self.live.choose(evaluation.x)
            self.live.states.restore(evaluation.state)
            self._current = None
        else:
            self.run(evaluation.x)

    def run_the_rest(self) -> None:
        """Run the components that feed no response. If they fail, their outputs are NaN and no others."""
        if not self.live.has_part("post"):
            return
        states, self._current = self.live.states, None
        before = states.save()
        try:
            self.live.run_part("post")
        except Exception:
            states.restore(before)
            states.blank_post()
            raise

    def go_to_start(self) -> None:
        self.live.states.restore(self._initial)
        self.live.states.return_discrete()
        self.live.unchoose()
        self._current = None

    def _off_singular_bounds(self, action: Callable[[Array], Evaluation], x: Array) -> Evaluation:
        """Where the model fails on a bound but works just inside it, that becomes the bound."""
        x = np.where(self._is_choice, x, np.clip(x, self._lower, self._upper))
        try:
            return action(x)
        except (EvaluationFailed, ArithmeticError) as error:
            declared, inset = self._declared, BOUND_INSET * self._scale * (self._lower < self._upper)
            lower = np.where(x == declared.lower, x + inset, self._lower)
            upper = np.where(x == declared.upper, x - inset, self._upper)
            inside = np.where(self._is_choice, x, np.clip(x, lower, upper))
            # Other failures are seldom due to the bound, and are worth one try for each variable.
            promising = isinstance(error, (Singular, ArithmeticError)) | ~self._tried_inside
            if not (promising & (inside != x)).any():
                raise
            self._tried_inside |= inside != x
        evaluation = action(inside)
        self._lower, self._upper = lower, upper
        return evaluation

    def _analyse(self, x: Array) -> Evaluation:
        known = self._cache.get(x.tobytes())
        if isinstance(known, EvaluationFailed):
            raise copy.copy(known)
        return self._store(known or self._unless_stale(self.run(x)))

    def _unless_stale(self, new: Evaluation) -> Evaluation:
        if not (self._differences or self.live.approximates) and self._stale.are_suspected(new):
            new = replace(new, jacobian=self.linearise(new))
            if (rows := np.flatnonzero(self._stale.found_in(new))).size:
                with self._attempt(new.x):
                    raise EvaluationFailed(
                        f"{self._declared.response_labels[rows[0]]!r} kept its last value though its slopes "
                        "say otherwise, as when a program fails and its old output is read again"
                    )
        self._stale.accept(new)
        return new

    def run(self, x: Array, state: State | None = None) -> Evaluation:
        """A real analysis, with the coupled solvers started from `state`, or the nearest converged one."""
        self._require(1, self.analysis_seconds / max(self.analyses, 1))
        self._start_near(x, state)
        with self._attempt(x):
            values = self._converged_values(x)
        self._current = self.last_run = x.tobytes()
        return Evaluation(x, values, state=self.live.states.save())

    def _start_near(self, x: Array, state: State | None) -> None:
        converged = [item for item in self._cache.values() if isinstance(item, Evaluation) and item.state]
        if state:
            self.live.states.restore(state)
        elif converged:
            offsets = (np.array([item.x for item in converged]) - x) / self._scale
            nearest = converged[int(np.argmin((offsets**2).sum(axis=1)))]
            if nearest.key != self._current:
                self.live.states.restore(nearest.state)
        elif self._current is None:
            self.live.states.restore(self._initial)

    def _converged_values(self, x: Array, reruns: int = RERUNS) -> Array:
        """A solver that was cut short goes on from where it stood."""
        self.analyses += 1
        self._current = self.last_run = None
        began = time.perf_counter()
        try:
            self.on_attempt(x)
            return self.live.analyse(x)
        except CutShort:
            if not reruns:
                raise
        finally:
            self.analysis_seconds += time.perf_counter() - began
        self._require(1, self.analysis_seconds / self.analyses)
        return self._converged_values(x, reruns - 1)

    def _differentiate(self, x: Array, stencil: Array | None) -> Evaluation:
        evaluation = self._analyse(x)
        if evaluation.jacobian is not None:
            return evaluation
        if stencil is None and self._differences:
            stencil = self._forward_stencil(x)
        jacobian = self.linearise(evaluation) if stencil is None else self._difference(evaluation, stencil)
        self._stale.jacobian = jacobian if stencil is None else None
        self._stale.accept(evaluation)
        if np.array_equal(x, self._declared.start):
            self.check_first_slopes(jacobian)
        return self._store(replace(evaluation, jacobian=jacobian))

    def _forward_stencil(self, x: Array) -> Array:
        steps = DEFAULT_STEP * self._scale * (self._lower < self._upper)
        return np.where(x + steps <= self._upper, steps, -steps)[None]

    def linearise(self, evaluation: Evaluation) -> Matrix:
        """The model's own Jacobian.

        A component may linearise from what it kept of its last run, such as a factored matrix. So if the
        model has moved on, it is run at this design again; a saved state does only for finite differences.
        """
        away = self._current != evaluation.key
        rerun = away and not (self.live.approximates and self.can_restore(evaluation))
        usual = max(self.gradient_seconds - self.live.coloring_seconds, 0.0) / max(self.gradients, 1)
        self._require(rerun + self.live.analyses_per_gradient, usual)
        if away:
            self.go_to(evaluation, rerun)
        self.gradients += 1
        columns = self._shared_approximation(evaluation.x)
        began = time.perf_counter()
        try:
            with self._attempt(evaluation.x):
                self.on_attempt(evaluation.x)
                return self.live.differentiate(self._declared.is_large, columns)
        finally:
            self.gradient_seconds += time.perf_counter() - began
            self.analyses += self.live.perturbed_analyses
            if self.live.approximates:
                self.last_run = None

    def _difference(self, evaluation: Evaluation, stencil: Array) -> Matrix:
        base, count = evaluation.x, int(np.count_nonzero(stencil))
        self._require(count, count * self.analysis_seconds / max(self.analyses, 1))
        elements, rows = np.nonzero(stencil.T)
        ends = np.clip(base + stencil, self._lower, self._upper)[rows, elements]
        state = State(evaluation.state.vectors) if evaluation.state else None
        gradient = Gradient(base, state, count, list(zip(elements.tolist(), ends.tolist())))
        made = self._shared(gradient)
        values = np.array(
            [made[k] if k in made else self.run(gradient.design(k)).values for k in range(count)]
        )
        jacobian = np.zeros((evaluation.values.size, base.size))
        for j in np.flatnonzero(stencil[0]):
            own = elements == j
            jacobian[:, j] = slope_and_bend(ends[own] - base[j], values[own] - evaluation.values)[0]
        return jacobian

    @contextmanager
    def sharing(self, share: Callable[[Gradient], list[Column]]) -> Iterator[None]:
        """Meanwhile `share` has the columns of each differenced gradient made, and counts them."""
        before, self._share = self._share, share if self.live.lockstep.comm.size == 1 else None
        try:
            yield
        finally:
            self._share = before

    def shared_columns(self, by_driver: bool = False) -> int:
        """How many processes a gradient can keep at work: the model's own, or the driver's differences.

        A gradient-free optimiser takes too few gradients to count on them.
        """
        if self.live.lockstep.comm.size > 1 or self._differences:
            return 0
        if by_driver:
            return int((self._declared.lower < self._declared.upper).sum())
        return self.live.analyses_per_gradient if self.live.has_separate_columns else 0

    def _shared_approximation(self, x: Array) -> dict[int, Array]:
        """The columns of `approx_totals`. The model is at `x`, before and after."""
        if not (self._share and self.live.has_separate_columns):
            return {}
        if not survives_pickling((state := self.live.states.save()).discrete):
            return {}
        self._current, origin = None, self.live.fix_steps(x)
        columns = self._shared(Gradient(x, state, self.live.analyses_per_gradient, origin=origin))
        self.live.choose(x)
        self.live.states.restore(state)
        return columns

    def _shared(self, gradient: Gradient) -> dict[int, Array]:
        """The values of the columns that were made, by number."""
        columns = self._share(gradient) if self._share and gradient.count > 1 else []
        if spoilt := gravest(columns):
            with self._attempt(gradient.design(spoilt.number)):
                spoilt.check()
        return {column.number: column.values for column in columns if column.values is not None}

    def make_column(self, errand: Errand) -> Column:
        """For any process's gradient, which has the budget for it. It is not counted here."""
        gradient, column = errand.gradient, Column(errand.number)
        design, began = gradient.design(errand.number), time.perf_counter()
        try:
            self._budget.require_time()
            column.analyses = 1
            step = b"" if gradient.moves else b"%d" % errand.number
            with self.guard(design.tobytes() + step), self._budget.interruptible():
                self.live.choose(design)
                if not gradient.moves:
                    self.live.fix_steps(design, gradient.origin)
                self._start_near(design, gradient.state)
                column.values = (
                    self.live.analyse(design) if gradient.moves else self.live.column(errand.number)
                )
            column.analyses = int(column.values.size > 0)
        except BaseException as error:
            # Running the model again takes more of the budget, which only the gradient's owner can ask for.
            column.error = None if gradient.moves and isinstance(error, CutShort) else error
        self._current = self.last_run = None
        column.seconds = time.perf_counter() - began
        return column

    def count_column(self, gradient: Gradient, column: Column) -> None:
        self.analyses += column.analyses
        if gradient.moves:
            self.analysis_seconds += column.seconds
        else:
            self.gradient_seconds += column.seconds

    def _require(self, analyses: int, seconds: float) -> None:
        """Time is kept for one analysis more, which leaves the model at a point."""
        self._budget.require(
            self.analyses + analyses, seconds + self.analysis_seconds / max(self.analyses, 1)
        )

    @contextmanager
    def _attempt(self, x: Array) -> Iterator[None]:
        try:
            with self.guard(x.tobytes()), self._budget.interruptible():
                yield
        except Stopped:
            self._current = self.last_run = None
            raise
        except EvaluationFailed as failure:
            self._current = self.last_run = None
            self._keep(x.tobytes(), copy.copy(failure))  # without the frames of its traceback
            self.failures.extend(FailureLog(1, [(x, str(failure))]))
            raise

    def _store(self, evaluation: Evaluation) -> Evaluation:
        if evaluation.jacobian is not None:
            self._jacobian_bytes = max(self._jacobian_bytes, bytes_of(evaluation.jacobian))
        self._keep(evaluation.key, evaluation)
        return evaluation

    def _keep(self, key: bytes, result: Evaluation | EvaluationFailed) -> None:
        if self._cache.pop(key, None) is not result:
            self.on_result(key, result)
        self._cache[key] = result
        room = np.clip(CACHE_BYTES / (self._entry_bytes + self._jacobian_bytes), 3, CACHE_LENGTH)
        while len(self._cache) > room:
            oldest = self._cache.pop(next(iter(self._cache)))
            if isinstance(oldest, Evaluation) and oldest.state and not self.keeps_states:
                oldest.state.release()
