"""Design variables and responses as they were declared: flat, by their indices, and in their units."""

from typing import Any

import numpy as np
import openmdao.api as om

UNBOUNDED = 1e20  # OpenMDAO and dymos write a missing bound as None, infinity, 1e30 or 1e21
Meta = dict[str, Any]


def declared(meta: Meta, key: str, default: float) -> np.ndarray:
    """A bound or a scaler, for each element."""
    return np.full(meta["size"], default if meta[key] is None else np.ravel(meta[key]), float)


def elementwise(variables: dict[str, Meta], key: str, default: float) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(declared(meta, key, default) for meta in variables.values())])


def get_design(problem: om.Problem, name: str, meta: Meta) -> np.ndarray:
    return problem.get_val(name, meta["units"]).flatten()[_elements(meta)]


def set_design(problem: om.Problem, name: str, meta: Meta, values: np.ndarray) -> None:
    whole = problem.get_val(name, meta["units"]).copy()
    whole.flat[_elements(meta)] = values
    problem.set_val(name, whole, meta["units"])


def _elements(meta: Meta) -> np.ndarray | slice:
    return slice(None) if meta["indices"] is None else meta["indices"].as_array()
