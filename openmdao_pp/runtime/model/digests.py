"""Short marks that are equal for equal contents, in any process."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.system import System

from openmdao_pp.runtime.model import internals

DEEPEST = 60  # levels of objects inside objects
OPAQUE = (ModuleType, om.Problem, System)  # they lead to everything, or change as the model runs


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def content_digest(value: Any) -> str:
    """The digest of any object by what it holds. One that will not tell, like a lock, counts by type."""
    known: dict[int, tuple[Any, str]] = {}  # each object is kept, so that its id is not used again

    def mark(item: Any, depth: int) -> str:
        if isinstance(item, np.generic):
            item = item.item() if item.dtype.kind in "biuSU" or item.dtype == float else np.array(item)
        if item is None or type(item) in (bool, int, float, complex, str, bytes):
            return repr(item)
        if id(item) not in known:
            known[id(item)] = item, "itself"
            parts = [mark(part, depth + 1) for part in _parts(item)] if depth < DEEPEST else []
            if isinstance(item, (set, frozenset)):
                parts.sort()
            known[id(item)] = item, digest(repr([type(item).__qualname__, parts]).encode())
        return known[id(item)][1]

    return digest(mark(value, 0).encode())


def definition_digest(system: Any) -> str:
    """The digest of a system's options and formulas, and of the methods that its class adds to OpenMDAO's."""
    classes = [kind for kind in type(system).__mro__ if not kind.__module__.startswith("openmdao.")]
    members = [member for kind in classes for member in vars(kind).values()]
    code = [_instructions(member.__code__) for member in members if isinstance(member, FunctionType)]
    return content_digest([internals.definition_of(system), code])


@cache
def _instructions(code: CodeType) -> str:
    """Without line numbers, which an edit elsewhere in the file would move."""
    constants = [_instructions(item) if isinstance(item, CodeType) else item for item in code.co_consts]
    return content_digest([code.co_code, code.co_names, constants])


def _parts(item: Any) -> list[Any]:
    if type(item) is np.ndarray:
        data = item.ravel().tolist() if item.dtype.hasobject else digest(item.tobytes())
        return [str(item.dtype), item.shape, data]
    if type(item) in (list, tuple) or isinstance(item, (set, frozenset)):
        return list(item)
    if type(item) is dict:
        return _by_key(item)
    if isinstance(item, FunctionType):
        held = []
        for cell in item.__closure__ or ():
            with suppress(ValueError):  # it is empty
                held.append(cell.cell_contents)
        constants = [constant for constant in item.__code__.co_consts if isinstance(constant, (int, float))]
        return [item.__qualname__, item.__defaults__, constants, held]
    if isinstance(item, type):
        return [item.__qualname__]
    if isinstance(item, OPAQUE):
        return []
    try:
        recipe = item.__reduce_ex__(4)  # what a copy would be made from
    except Exception:
        return []
    if isinstance(recipe, str):
        return [recipe]
    arguments, state, elements, entries = (*recipe[1:], None, None, None)[:4]
    return [arguments, state, list(elements or ()), dict(entries or ())]


def _by_key(mapping: Mapping[Any, Any]) -> list[Any]:
    """The order of a dict may come from a set, and then differs between processes."""
    return [part for key in sorted(mapping, key=_order) for part in (key, mapping[key])]


def _order(key: Any) -> str:
    return repr(key) if isinstance(key, (str, int, float, tuple)) else type(key).__qualname__
