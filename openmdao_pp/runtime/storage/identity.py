"""Telling whether earlier results belong to the problem in hand."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Evaluation
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.sqp.keys import RESTING
from openmdao_pp.records import Variable
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.digests import content_digest, definition_digest, digest
from openmdao_pp.runtime.model.states import is_independent
from openmdao_pp.runtime.model.variables import Variables

Identity = dict[str, str]
"""A digest for each declared variable, parameter and system, by a description such as "parameter 'rho'"."""

# A change in these may be harmless, as of a scratch folder. It calls for a closer look, and not for refusal.
HINT = "the definition of "
UNCHOSEN = "what no choice sets of "
NO_BOUND_IN_FORMAT_1 = 1e20


def identify(model: Any, variables: Variables) -> Identity:
    """Starting values and scaling are left out: they change the search, not the front."""
    return _identify(model, variables, lambda item: item, content_digest)


def identify_in_format_1(model: Any, variables: Variables) -> Identity:
    """As checkpoints of that format have it: without the widest bounds, and with discrete values as text."""

    def narrow(side: tuple[float | None, ...] | None) -> tuple[float | None, ...] | None:
        kept = tuple(
            None if bound is None or abs(bound) >= NO_BOUND_IN_FORMAT_1 else bound for bound in side or ()
        )
        return kept if any(bound is not None for bound in kept) else None

    def mark(value: Any) -> str:
        plain = isinstance(value, (bool, int, float, str, list, tuple, np.ndarray, np.generic))
        return digest(repr(value if plain else type(value)).encode())

    return _identify(
        model, variables, lambda item: replace(item, lower=narrow(item.lower), upper=narrow(item.upper)), mark
    )


def _identify(
    model: Any, variables: Variables, stored: Callable[[Variable], Variable], mark_of: Callable[[Any], str]
) -> Identity:
    identity = {
        f"{item.role} {item.name!r}": digest(repr({**asdict(stored(item)), "source": None}).encode())
        for item in (*variables.design, *variables.responses)
    }
    for choice in variables.choices.described():
        identity[f"choice {choice.name!r}"] = digest(repr(choice).encode())
    identity["order of the variables"] = digest(" ".join(identity).encode())
    targets = {source: target for target, source in sorted(internals.sources(model).items(), reverse=True)}
    parameters = {}
    for source, meta in internals.continuous_variables(model, "output").items():
        if is_independent(source, meta):
            value = np.array(internals.flat_view(model.get_nonlinear_vectors()[1], source), float)
            value[list(variables.choices.elements_of(source))] = 0.0
            for item in variables.design:
                if item.source == source:
                    value[slice(None) if item.indices is None else list(item.indices)] = 0.0
            # Ten digits, as restoring a scaled output may change the last few.
            mantissa, exponent = np.frexp(value)
            parameters[source] = digest(np.ldexp(np.round(mantissa, 10), exponent).tobytes())
    for source, value in internals.discrete_values(model, "output").items():
        if is_independent(source, internals.discrete_outputs(model)[source]):
            parameters[source] = mark_of(value)
    systems = {system.pathname: definition_digest(system) for system in model.system_iter(include_self=True)}
    own = parameters, systems
    for parameters, systems in model.comm.allgather(own) if model.comm.size > 1 else [own]:
        for source, mark in parameters.items():
            name = targets.get(source, source) if source.startswith("_auto_ivc.") else source
            is_chosen = source in variables.choices.sources.values()
            identity.setdefault(f"{UNCHOSEN * is_chosen}parameter {name!r}", mark)
        for path, mark in systems.items():
            identity.setdefault(f"{HINT}{path or 'model'!r}", mark)
    return identity


def require_same(stored: Identity, current: Identity, subject: str, remedy: str) -> list[str]:
    """Returns the hints that differ. Those, and what no choice sets, are not in the earliest files."""
    keys = {**{key: None for key in current if not key.startswith((HINT, UNCHOSEN))}, **stored}
    changed = [key for key in keys if stored.get(key) != current.get(key)]
    if certain := [key for key in changed if not key.startswith(HINT)]:
        raise different_problem(subject, f"it differs in {listed(certain)}", remedy)
    return changed


def different_problem(subject: str, evidence: str, remedy: str) -> ValueError:
    return ValueError(f"PPParetoDriver: {subject} is from a different problem: {evidence}. {remedy}")


def listed(changes: Sequence[str]) -> str:
    return ", ".join(changes[:3]) + (f" and {len(changes) - 3} more" if len(changes) > 3 else "")


def stored_points(saved: SavedSearch) -> list[Evaluation]:
    return list(
        {
            item.evaluation.key: item.evaluation
            for item in saved.findings
            if item.witness and item.evaluation
        }.values()
    )


def stored_evaluations(saved: SavedSearch) -> list[Evaluation]:
    return [
        item
        for finding in saved.findings
        for item in (*finding.seen, finding.evaluation, finding.witness)
        if item
    ]


def designs_to_check(saved: SavedSearch, signs: Array) -> list[Evaluation]:
    """The anchors, and last the middle point: if the front stays as it is, the model is to be left there."""
    points = sorted(stored_points(saved), key=lambda point: tuple(signs * point.values[: signs.size]))
    if not points:
        return stored_evaluations(saved)[:1]
    anchors = np.argmin([signs * point.values[: signs.size] for point in points], axis=0)
    resting = [item.evaluation.key for item in saved.findings if item.key == RESTING and item.evaluation]
    middle = next((point for point in points if point.key in resting[-1:]), points[len(points) // 2])
    return [*(points[k] for k in np.unique(anchors) if points[k] is not middle), middle]


def response_sizes(saved: SavedSearch) -> Array:
    """Each response's range over the points, and a little more for one that is constant there."""
    every = np.array([item.values for item in stored_evaluations(saved)])
    points = np.array([point.values for point in stored_points(saved)] or every[:1])
    return np.ptp(points, axis=0) + 0.01 * (np.ptp(every, axis=0) + np.abs(points).min(axis=0)) + 1e-9
