"""Telling whether earlier results belong to the problem in hand."""

import hashlib
from dataclasses import asdict
from typing import Any

import numpy as np

from openmdao_pp.method.problem.model import EvaluationFailed, Model
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.runtime.variables import Variables

Identity = dict[str, str]
"""A digest for each declared variable and each parameter, by a description such as "parameter 'rho'"."""

AGREEMENT = 1e-3  # of a response's range over the points


def identify(model: Any, variables: Variables) -> Identity:
    """Starting values and scaling are left out: they change the search, not the front."""
    identity = {
        f"{item.role} {item.name!r}": digest(repr({**asdict(item), "source": None}).encode())
        for item in (*variables.design, *variables.responses)
    }
    identity["order of the variables"] = digest(" ".join(identity).encode())
    targets = {
        source: target for target, source in sorted(model._conn_global_abs_in2out.items(), reverse=True)
    }
    parameters = {}
    for source, meta in model._var_abs2meta["output"].items():
        if "openmdao:indep_var" in meta["tags"]:
            value = np.array(model._outputs._abs_get_val(source), float)
            for item in variables.design:
                if item.source == source:
                    value[slice(None) if item.indices is None else list(item.indices)] = 0.0
            # Ten digits, as restoring a scaled output may change the last few.
            mantissa, exponent = np.frexp(value)
            parameters[source] = digest(np.ldexp(np.round(mantissa, 10), exponent).tobytes())
    for source, meta in model._var_allprocs_discrete["output"].items():
        if "openmdao:indep_var" in meta.get("tags", ()) and source in model._discrete_outputs:
            value = model._discrete_outputs[source]
            plain = isinstance(value, (bool, int, float, str, list, tuple, np.ndarray, np.generic))
            parameters[source] = digest(repr(value if plain else type(value)).encode())
    for part in model.comm.allgather(parameters) if model.comm.size > 1 else [parameters]:
        for source, mark in part.items():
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


def mismatch(saved: SavedSearch, model: Model, labels: tuple[str, ...]) -> str:
    """Analyse one stored point again, and say how it differs. This catches a change inside a component."""
    points = [finding.evaluation for finding in saved.findings if finding.witness and finding.evaluation]
    seen = [evaluation for finding in saved.findings for evaluation in finding.seen]
    if not seen:
        return ""
    points, every = points or seen[:1], [evaluation.values for evaluation in seen]
    stored = points[len(points) // 2]
    try:
        values = model.analyse(stored.x).values
    except EvaluationFailed:
        return ""
    ranges = np.ptp([point.values for point in points], axis=0)
    allowed = AGREEMENT * (ranges + 0.01 * (np.ptp(every, axis=0) + np.abs(stored.values))) + 1e-12
    worst = int((np.abs(values - stored.values) / allowed).argmax())
    if abs(values[worst] - stored.values[worst]) <= allowed[worst]:
        return ""
    return f"{labels[worst]!r} is now {values[worst]:.6g} at a design where it was {stored.values[worst]:.6g}"


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
