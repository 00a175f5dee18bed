"""How a front moves with inputs of the model that are no design variables."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Evaluation, EvaluationFailed
from openmdao_pp.records import suggestion
from openmdao_pp.runtime.lagrangian import Lagrangian, agree
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.coloring import is_coloured
from openmdao_pp.runtime.model.failures import Watch
from openmdao_pp.runtime.model.live_model import LiveModel
from openmdao_pp.runtime.model.states import is_independent
from openmdao_pp.runtime.model.variables import Variables
from openmdao_pp.runtime.nested.problem import GRADIENT_FREE
from openmdao_pp.runtime.storage import identity
from openmdao_pp.runtime.storage.identity import Identity

DIFFERENCE_STEP = 1e-6  # of an input's size
CANCELLED = 1e-6  # of the sum of the sizes of its terms: a sum this small is zero


@dataclass(frozen=True)
class Solution:
    """A front's points, as the model knew them."""

    evaluations: Sequence[Evaluation]
    lagrangians: Sequence[Lagrangian]
    layout: str  # of their states
    identity: Identity


def lagrangian_slopes(driver: Any, solution: Solution, names: Sequence[str]) -> dict[str, Array]:
    """∂L/∂(input) for each name, as a (2, points, size) array. The model is left as it was.

    The second layer has only those that are the same on both sides of a corner, and else 0.
    """
    variables = Variables(driver)
    live = LiveModel(driver, variables)
    sources = {name: _source_of(name, live.model, variables) for name in names}
    remedy = "Put that back, or call prob.run_driver() again."
    current = identity.identify(live.model, variables)
    if hints := identity.require_same(solution.identity, current, "the front", remedy):
        raise identity.different_problem("the front", f"it differs in {identity.listed(hints)}", remedy)
    probe = _Probe(driver, live, variables, list(dict.fromkeys(sources.values())))
    slopes = np.full((2, len(solution.evaluations), sum(probe.sizes)), np.nan)
    has_states = all(live.lockstep.gather(solution.layout == live.states.layout))
    found, failures = live.states.save(), []
    try:
        live.run_part("pre")
        # The model's colouring is by the design variables, and cannot serve other inputs.
        with internals.recoloured(live.model, False) if is_coloured(live.model) else nullcontext():
            for row, (evaluation, lagrangian) in enumerate(zip(solution.evaluations, solution.lagrangians)):
                live.states.restore(evaluation.state if has_states and evaluation.state else found)
                try:
                    slopes[:, row] = _weighed(lagrangian, probe.jacobian(evaluation.x))
                except EvaluationFailed as failure:
                    failures.append(f"row {row}: {failure}")
        live.states.restore(found)
        live.states.return_discrete()
        live.unchoose()
        with suppress(EvaluationFailed):
            probe.run()  # what components keep for themselves is in no saved state
    finally:
        internals.forget_relevance(live.model)
        live.states.restore(found)
        live.states.return_discrete()
    if failures:
        issue_warning(
            f"PPParetoDriver: the model failed at {len(failures)} of the points, whose sensitivities are NaN "
            f"({failures[0]}).",
            category=DriverWarning,
        )
    parts = dict(zip(probe.sources, np.split(slopes, np.cumsum(probe.sizes)[:-1], axis=2)))
    return {name: parts[source] for name, source in sources.items()}


def _weighed(lagrangian: Lagrangian, jacobian: Array) -> Array:
    """An input that moves one of two bounds that repeat each other has no single rate."""
    play = lagrangian.play
    parted = np.abs(play @ jacobian) > CANCELLED * (np.abs(play) @ np.abs(jacobian))
    slopes = np.where(parted, np.nan, lagrangian.weights @ jacobian)
    is_steady = lagrangian.alone is not None and agree(slopes, lagrangian.alone @ jacobian)
    return np.array([slopes, np.where(is_steady, slopes, 0.0)])


def _source_of(name: str, model: Any, variables: Variables) -> str:
    outputs = internals.continuous_variables(model, "output", everywhere=True)
    try:
        source = model.get_source(name)
    except (KeyError, RuntimeError):
        inputs = model.get_io_metadata("input", get_remote=True).values()
        known = dict.fromkeys(meta["prom_name"] for meta in inputs)
        raise ValueError(
            f"PPParetoDriver: the model has no input {name!r}. {suggestion(name, known)}"
        ) from None
    if source not in outputs:
        fault = "is discrete. Run once for each value, and compare the fronts with merge_fronts"
    elif not is_independent(source, outputs[source]):
        fault = f"is computed by the model, as {source!r}. Name an input that you set"
    elif any(item.source == source for item in variables.design):
        fault = "is a design variable. front.shadow_prices tells what its bounds cost"
    else:
        return source
    raise ValueError(f"PPParetoDriver: {name!r} {fault}.")


class _Probe:
    """Differentiates the responses, in declared units, by some independent outputs."""

    def __init__(self, driver: Any, live: LiveModel, variables: Variables, sources: list[str]) -> None:
        self._driver, self._live, self._variables, self.sources = driver, live, variables, sources
        outputs = internals.continuous_variables(live.model, "output", everywhere=True)
        self.sizes = [int(outputs[source]["global_size"]) for source in sources]
        self._watch = Watch(live.model, live.lockstep)
        self._totals: Any = None

    def jacobian(self, x: Array) -> Array:
        values = self._live.analyse(x)
        if self._driver.options["optimizer"] in GRADIENT_FREE:
            return self._difference(values)
        order = self._variables.rank_order
        with (
            self._watch.watching(),
            internals.naming_cases(self._driver, "PPSensitivity", 0),
            order.imposed(),
        ):
            if self._totals is None:
                internals.forget_relevance(self._live.model)
                responses = [item.name for item in self._variables.responses]
                self._totals = internals.new_totals(self._driver, responses, self.sources)
            jacobian = order.undone(self._totals.compute_totals())
        return jacobian * self._variables.unit_factors_of(self._variables.responses)[:, None]

    def run(self) -> None:
        with self._watch.watching(), internals.naming_cases(self._driver, "PPSensitivity", 0):
            self._live.model.run_solve_nonlinear()

    def _difference(self, values: Array) -> Array:
        model, columns = self._live.model, []
        for source in self.sources:
            given = np.array(model.get_val(source, get_remote=True))
            try:
                for j, value in enumerate(given.flat):
                    moved, step = given.copy(), DIFFERENCE_STEP * (abs(value) or 1.0)
                    moved.flat[j] += step
                    model.set_val(source, moved)
                    self.run()
                    columns.append((self._variables.read_responses() - values) / step)
            finally:
                model.set_val(source, given)
                self._live.run_part("pre")
        return np.column_stack(columns)
