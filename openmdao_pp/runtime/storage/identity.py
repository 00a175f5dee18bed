"""Telling whether earlier results belong to the problem in hand."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Evaluation
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.sqp.keys import RESTING
from openmdao_pp.records import Variable
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.digests import content_digest, digest
from openmdao_pp.runtime.model.states import is_independent
from openmdao_pp.runtime.model.variables import Variables

Identity = dict[str, str]
"""A digest for each declared variable and each parameter, by a description such as "parameter 'rho'"."""

AGREEMENT = 1e-3  # of a response's range over the points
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
            for item in variables.design:
                if item.source == source:
                    value[slice(None) if item.indices is None else list(item.indices)] = 0.0
            # Ten digits, as restoring a scaled output may change the last few.
            mantissa, exponent = np.frexp(value)
            parameters[source] = digest(np.ldexp(np.round(mantissa, 10), exponent).tobytes())
    for source, value in internals.discrete_values(model, "output").items():
        if is_independent(source, internals.discrete_outputs(model)[source]):
            parameters[source] = mark_of(value)
    for part in model.comm.allgather(parameters) if model.comm.size > 1 else [parameters]:
        for source, mark in part.items():
            if source in variables.choices.sources.values():
                continue
            name = targets.get(source, source) if source.startswith("_auto_ivc.") else source
            identity.setdefault(f"parameter {name!r}", mark)
    return identity


def require_same(stored: Identity, current: Identity, subject: str, remedy: str) -> None:
    changed = [key for key in {**current, **stored} if stored.get(key) != current.get(key)]
    if changed:
        listed = ", ".join(changed[:3]) + (f" and {len(changed) - 3} more" if len(changed) > 3 else "")
        raise ValueError(
            f"PPParetoDriver: {subject} is from a different problem: it differs in {listed}. {remedy}"
        )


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


def design_to_check(saved: SavedSearch, signs: Array) -> Evaluation | None:
    """The middle point: if the front stays as it is, the model is then already where it is to be left."""
    points = sorted(stored_points(saved), key=lambda point: tuple(signs * point.values[: signs.size]))
    resting = [item.evaluation.key for item in saved.findings if item.key == RESTING and item.evaluation]
    points = [point for point in points if point.key in resting[-1:]] or points
    return points[len(points) // 2] if points else next(iter(stored_evaluations(saved)), None)


def mismatch(saved: SavedSearch, stored: Evaluation, values: Array, labels: tuple[str, ...]) -> str:
    """How the new `values` of a stored design differ. This catches a change inside a component."""
    points, every = stored_points(saved) or [stored], [item.values for item in stored_evaluations(saved)]
    ranges = np.ptp([point.values for point in points], axis=0)
    allowed = AGREEMENT * (ranges + 0.01 * (np.ptp(every, axis=0) + np.abs(stored.values))) + 1e-12
    worst = int((np.abs(values - stored.values) / allowed).argmax())
    if abs(values[worst] - stored.values[worst]) <= allowed[worst]:
        return ""
    return f"{labels[worst]!r} is now {values[worst]:.6g} at a design where it was {stored.values[worst]:.6g}"
