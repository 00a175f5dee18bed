"""The user's model as something to run and differentiate."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, compressed, scaled_columns, scaled_rows, widened
from openmdao_pp.method.problem.model import EvaluationFailed, SlopeSources
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.coloring import is_coloured
from openmdao_pp.runtime.model.failures import Singular, Watch
from openmdao_pp.runtime.model.lockstep import Lockstep
from openmdao_pp.runtime.model.slope_sources import slope_sources
from openmdao_pp.runtime.model.states import States
from openmdao_pp.runtime.model.variables import Variables, split

RUN_NAME = "PPAnalysis"
FEWEST_FULL_JACOBIANS = 2  # that OpenMDAO takes for a first colouring, whatever num_full_jacs says


class _LeaveLoop(Exception):
    """Ends OpenMDAO's loop over the columns early."""


class LiveModel:
    """Every kind of numerical failure comes out of here as EvaluationFailed."""

    def __init__(self, driver: Any, variables: Variables) -> None:
        self._driver, self._variables = driver, variables
        self._problem = internals.problem_of(driver)
        self.model = self._problem.model
        self.lockstep = Lockstep(self.model)
        self.states = States(self.model, self.lockstep)
        self._watch = Watch(self.model, self.lockstep)
        self._coloring = internals.coloring_of(driver)
        self._approximation = internals.approximation(self.model)
        self.approximates = self._approximation is not None
        self.coloring_seconds = 0.0  # spent once, within the first gradient
        self.perturbed_analyses = 0  # those of the last Jacobian, under approx_totals
        self._row_units = variables.unit_factors_of(variables.responses)
        self._column_units = 1 / variables.unit_factors_of(variables.design)
        # Finite differences give every row for the price of one, so they have no use for constant rows.
        self._varies = ~variables.is_linear | self.approximates
        self._totals: Any = None  # gives the rows that vary, once there has been a sound Jacobian
        self._jacobian = np.empty((self._row_units.size, self._column_units.size))  # in the model's units
        self._step_origin: Array | None = None  # the design that relative steps belong to, if it is known
        self.run_numbers = itertools.count()
        self._choices, self._given = variables.choices, variables.choices.present()
        self._choice: int | None = None  # that the model is set to
        self._linearised: int | None = None  # that the totals, the colouring and the constant rows belong to
        self._of_others: dict[int | None, tuple[Any, Array, list[Any]]] = {}  # the same, of other choices

    def choose(self, x: Array) -> None:
        """Give the model the choices of a design. What no design variable affects may depend on them."""
        if self._choices.count:
            self._choices.give(self._choices.values_of(number := int(x[-1])))
            if number != self._choice:
                self._choice = None
                self.run_part("pre")
                self._choice = number

    def unchoose(self) -> None:
        """Give the model back the values that it had."""
        self._choices.give(self._given)
        if self._choices.count:
            self._choice = None
            with suppress(EvaluationFailed):
                self.run_part("pre")

    @property
    def has_choices(self) -> bool:
        return bool(self._choices.count)

    def _take_sparsity_of_choice(self) -> None:
        """Each choice has its own colouring and its own constant rows."""
        if self._choice == self._linearised:
            return
        owners = [owner for owner in (self._driver, self.model) if is_coloured(owner)]
        colorings = [internals.coloring_of(owner).coloring for owner in owners]
        if self._totals is not None:
            self._of_others[self._linearised] = self._totals, self._jacobian[~self._varies], colorings
        self._linearised, self._totals, colorings = self._choice, None, [None] * len(owners)
        if self._choice in self._of_others:
            self._totals, self._jacobian[~self._varies], colorings = self._of_others[self._choice]
        for owner, coloring in zip(owners, colorings):
            internals.set_coloring(owner, coloring)

    @property
    def analyses_per_gradient(self) -> int:
        """The most analyses that the next Jacobian takes, under approx_totals."""
        if self._approximation is None:
            return 0
        runs = 1 + (self._approximation.get("form") == "central")
        every, own = runs * self._column_units.size, internals.coloring_of(self.model)
        if not (is_coloured(self._driver) or is_coloured(self.model)):
            return every
        if self._totals is not None and not self.has_choices:
            return every if own.coloring is None else runs * own.coloring.total_solves()
        # The sparsity comes from whole Jacobians at other designs, each with an analysis of its own.
        return every + max(own.num_full_jacs, self._coloring.num_full_jacs, FEWEST_FULL_JACOBIANS) * (
            1 + every
        )

    @property
    def has_separate_columns(self) -> bool:
        """Whether `approx_totals` makes the same runs on every process. Each finds a colouring of its own."""
        return self.approximates and not (self._coloring.dynamic or internals.coloring_of(self.model).dynamic)

    def slope_sources(self, is_gradient_free: bool) -> SlopeSources:
        return slope_sources(self._driver, self.lockstep, is_gradient_free)

    def has_part(self, part: str) -> bool:
        return bool(internals.side_components(self.model, part))

    def run_part(self, part: str) -> None:
        """Run the components that come before ("pre") or after ("post") those that the search needs."""
        if self.has_part(part):
            with self._running(part):
                self.model.run_solve_nonlinear()

    def analyse(self, x: Array) -> Array:
        self.states.return_discrete()
        self.choose(x)
        self._variables.set_design(x)
        debugs = self._driver.options["debug_print"]  # OpenMDAO would flush even a lost terminal
        with internals.debug_printing(self._driver) if debugs else nullcontext(), self._running("iter"):
            self.model.run_solve_nonlinear()
        return self._finite(self._variables.read_responses(), "")

    def fix_steps(self, x: Array, origin: Array | None = None) -> Array:
        """Give `approx_totals` the steps of the design `origin`, or else keep its own, or take those of x.

        OpenMDAO works out relative steps once, at the first design, and the columns of one gradient must
        all have the same. Returns that design. The model has x's choice, and is left anywhere.
        """
        self._take_sparsity_of_choice()
        present = self._step_origin if self._totals else None
        origin = next(design for design in (origin, present, x) if design is not None)
        if present is None or not np.array_equal(origin, present):
            self._variables.set_design(origin)
            self._totals = None
            self._until_run(0, lambda run: None)
            self._step_origin = origin
        return origin

    def column(self, number: int) -> Array:
        """The responses' sources after one of the runs of `approx_totals`, or nothing if it has fewer.

        OpenMDAO's own loop takes the step and chooses the components to run. The model is left anywhere.
        """
        found = [np.zeros(0)]

        def make(run: Callable[[], None]) -> None:
            run()
            found.append(np.concatenate(self._variables.response_sources()))

        self._until_run(number, make)
        return found[-1]

    def _until_run(self, number: int, action: Callable[[Callable[[], None]], None]) -> None:
        """Go through the loop of `approx_totals` without running the model, and end with `action(run)`."""
        numbers = itertools.count()

        def skipping(run: Callable[[], None]) -> None:
            if next(numbers) == number:
                action(run)
                raise _LeaveLoop

        with (
            internals.wrapping(self.model, "run_solve_nonlinear", skipping),
            self._running("iter"),
            internals.without_design_vars(self._driver, self._variables.chosen),
            self._variables.rank_order.imposed(),
        ):
            self._totals = self._totals or self._new_totals()
            try:
                self._totals.compute_totals()
            except _LeaveLoop:
                internals.unwind(self.model)

    def differentiate(self, sparse: bool, columns: Mapping[int, Array]) -> Matrix:
        """The Jacobian at the design analysed last, in declared units. `columns` stand in for their runs."""
        self._take_sparsity_of_choice()
        totals = self._totals
        try:
            with (
                self._counting(columns),
                self._running("iter"),
                internals.without_design_vars(self._driver, self._variables.chosen),
                self._variables.rank_order.imposed(),
            ):
                totals = totals or self._new_totals()
                if self._totals or self._varies.all():
                    self._jacobian[self._varies] = totals.compute_totals()
            declared = self._variables.rank_order.undone(self._jacobian)
            jacobian = compressed(declared) if sparse else declared
            jacobian = scaled_columns(scaled_rows(jacobian, self._row_units), self._column_units)
            self._finite(abs(jacobian).sum(axis=1), "the derivatives of ")
        except EvaluationFailed:
            for owner in (self._driver, self.model) if self._totals is None else ():
                if internals.coloring_of(owner).dynamic:  # it was read from derivatives that failed
                    internals.set_coloring(owner, None)
            raise
        self._totals = totals
        return widened(jacobian, 1) if self.has_choices else jacobian

    def _new_totals(self) -> Any:
        """What gives the rows that vary. If some do not, every row is filled in first.

        All rows are asked for at once, as parts of a model keep to the inputs that their first call needed.
        """
        rows = split(self._variables.responses, self._varies)
        varying = [name for name, varies in rows.items() if varies.all()]
        self._step_origin = None
        internals.forget_relevance(self.model)
        if not self._varies.all():
            self._jacobian[:] = internals.new_totals(self._driver, list(rows)).compute_totals()
        began = time.perf_counter()
        self._problem.get_total_coloring(self._coloring, of=varying, run_model=False)
        totals = internals.new_totals(self._driver, varying)
        if self.approximates:
            internals.find_coloring(self.model)
        self.coloring_seconds += time.perf_counter() - began
        return totals

    @contextmanager
    def _counting(self, columns: Mapping[int, Array]) -> Iterator[None]:
        """OpenMDAO keeps no count of the runs that it makes for finite differences and their colouring."""
        count, numbers = 0, itertools.count()

        def counted(run: Callable[[], None]) -> None:
            nonlocal count
            count += 1
            run()

        def unless_made(run: Callable[[], None]) -> None:
            if (made := columns.get(next(numbers))) is None:
                run()
                return
            for source in self._variables.response_sources():
                source[:], made = made[: source.size], made[source.size :]

        try:
            with (
                internals.wrapping(self.model, "run_solve_nonlinear", unless_made),
                internals.around_solve(self.model, counted),
            ):
                yield
        finally:
            self.perturbed_analyses = sum(self.lockstep.gather(count)) // self.model.comm.size

    def record_derivatives(self) -> None:
        """Record the last Jacobian."""
        rows, jacobian = self._varies, self._variables.rank_order.undone(self._jacobian)
        units = np.outer(self._row_units[rows], self._column_units)
        with internals.without_design_vars(self._driver, self._variables.chosen):
            internals.record_totals(self._driver, self._totals, jacobian[rows], units)

    def _finite(self, values: Array, prefix: str) -> Array:
        if not np.isfinite(values).all():
            parts = split(self._variables.responses, values.T)
            names = [name for name, part in parts.items() if not np.isfinite(part).all()]
            raise Singular(f"NaN or infinity in {prefix}{', '.join(map(repr, names))}")
        return values

    @contextmanager
    def _running(self, part: str) -> Iterator[None]:
        """The cases of the model's own recorders get distinct names that belong to no driver case."""
        with (
            self._watch.watching(),
            internals.naming_cases(self._driver, RUN_NAME, next(self.run_numbers)),
            internals.only_part(self.model, part),
        ):
            yield
