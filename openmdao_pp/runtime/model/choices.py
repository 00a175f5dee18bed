"""The inputs that take one of a list of values. The method knows each combination only by its number."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from openmdao_pp.records import Choice, choice_label, frozen, plain, suggestion
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.states import is_independent

MOST_COMBINATIONS = 256


def checked_values(name: str, values: Iterable[Any]) -> list[Any]:
    """What can be told without the model."""
    if isinstance(values, (str, bytes, Mapping, set, frozenset)) or not np.iterable(values):
        raise TypeError(
            f"PPParetoDriver: the choices of {name!r} must be a list of values. Got {values!r:.80}."
        )
    if not (values := list(values)):
        raise ValueError(
            f"PPParetoDriver: the list of choices for {name!r} is empty. Give at least one value."
        )
    for k, value in enumerate(values):
        if not _is_storable(value):
            raise ValueError(
                f"PPParetoDriver: the choice {value!r:.80} for {name!r} cannot be stored in a case file. "
                "Use text, finite numbers, or lists and dicts of those, and let the model look up anything"
                " else by name."
            )
        if plain(value) in map(plain, values[:k]):
            raise ValueError(f"PPParetoDriver: the choices of {name!r} hold {value!r:.80} twice. Remove one.")
    return values


def _is_storable(value: Any) -> bool:
    value = value.tolist() if isinstance(value, (np.ndarray, np.generic)) else value
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_storable(item) for key, item in value.items())
    if isinstance(value, (list, tuple)):
        return all(map(_is_storable, value))
    return value is None or type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value))


class Choices:
    """Those of `set_choices`, and the discrete design variables, which have integer bounds."""

    def __init__(self, model: Any, stated: Mapping[str, list[Any]], design: Mapping[str, Any]) -> None:
        self._model, discrete = model, internals.discrete_outputs(model)
        self._values: dict[str, Sequence[Any]] = dict(stated)
        self.sources = {name: _source_of(name, values, model) for name, values in stated.items()}
        for name, meta in design.items():
            if meta["source"] in discrete and meta["source"] not in self.sources.values():
                self._values[name], self.sources[name] = _integers(name, meta), meta["source"]
        if len(set(self.sources.values())) < len(self.sources):
            raise ValueError(
                f"PPParetoDriver: two of the choices {list(self.sources)} set the same input. Remove one."
            )
        self._shape = tuple(map(len, self._values.values()))
        self.count = math.prod(self._shape) if self._shape else 0
        if self.count > MOST_COMBINATIONS:
            sizes = ", ".join(f"{size} of {name!r}" for name, size in zip(self._values, self._shape))
            raise ValueError(
                f"PPParetoDriver: the choices make {self.count} combinations ({sizes}), and at most "
                f"{MOST_COMBINATIONS} can be tried. Shorten the lists, or make a number continuous."
            )
        if self.count and (coloured := internals.coloured_by_discrete(model)):
            raise ValueError(
                f"PPParetoDriver: {coloured[0]!r} has a discrete input and colours its partials, so it "
                "would keep the sparsity of the first choice for all. Remove its declare_coloring, or give"
                " rows and cols."
            )

    def described(self) -> tuple[Choice, ...]:
        outputs = internals.continuous_variables(self._model, "output", everywhere=True)
        return tuple(
            Choice(
                name,
                frozen(json.loads(json.dumps(plain(list(values))))),
                internals.units_of(self._model, name) if self.sources[name] in outputs else None,
            )
            for name, values in self._values.items()
        )

    def indices(self, number: float) -> tuple[int, ...]:
        """Of each choice's value in a combination."""
        return tuple(map(int, np.unravel_index(int(number), self._shape)))

    def labels(self) -> tuple[str, ...]:
        described = self.described()
        return tuple(choice_label(described, self.indices(number)) for number in range(self.count))

    def present(self) -> dict[str, Any]:
        """The model's values, which need not be among the choices."""
        values = {name: self._model.get_val(name, get_remote=True) for name in self._values}
        return {
            name: value.copy() if isinstance(value, np.ndarray) else value for name, value in values.items()
        }

    def number_of(self, present: Mapping[str, Any]) -> int:
        """A value that is not among its choices counts as the first."""
        rows = [
            next((k for k, value in enumerate(values) if _is_same(value, present[name])), 0)
            for name, values in self._values.items()
        ]
        return int(np.ravel_multi_index(rows, self._shape))

    def values_of(self, number: int) -> dict[str, Any]:
        return {name: values[k] for (name, values), k in zip(self._values.items(), self.indices(number))}

    def set(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            self._model.set_val(name, value)


def _is_same(value: Any, present: Any) -> bool:
    if isinstance(present, np.ndarray) and present.size == 1:
        present = present.item()
    return _is_storable(present) and bool(plain(value) == plain(present))


def _source_of(name: str, values: Sequence[Any], model: Any) -> str:
    continuous = internals.continuous_variables(model, "output", everywhere=True)
    outputs = {**continuous, **internals.discrete_outputs(model)}
    try:
        source = model.get_source(name)
    except (KeyError, RuntimeError):
        known = dict.fromkeys(
            meta["prom_name"] for meta in model.get_io_metadata("input", get_remote=True).values()
        )
        raise ValueError(
            f"PPParetoDriver: set_choices: the model has no input {name!r}. {suggestion(name, known)}"
        ) from None
    if not is_independent(source, outputs[source]):
        raise ValueError(
            f"PPParetoDriver: set_choices: {name!r} is computed by the model, as {source!r}. Name an input "
            "that you set."
        )
    for value in values if source in continuous else ():
        numbers, shape = (
            np.asarray(value if _is_regular(value) else None),
            tuple(outputs[source]["global_shape"]),
        )
        if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), shape):
            raise ValueError(
                f"PPParetoDriver: set_choices: {name!r} is a continuous input of shape {shape}, and cannot "
                f"take {value!r:.80}. Give numbers, or declare it with add_discrete_input."
            )
    return str(source)


def _is_regular(value: Any) -> bool:
    try:
        np.asarray(value)
    except ValueError:  # ragged
        return False
    return True


def _integers(name: str, meta: dict[str, Any]) -> Sequence[int]:
    lower, upper = (internals.declared_bound(meta, side, 1e30) for side in ("lower", "upper"))
    if (
        lower.size * upper.size != 1
        or not all(abs(end[0]) < 1e15 and end[0] % 1 == 0 for end in (lower, upper))
        or lower[0] > upper[0]
    ):
        raise ValueError(
            f"PPParetoDriver: the design variable {name!r} is discrete, and has no whole numbers for "
            f"bounds. Give it lower and upper, or list its values with driver.set_choices({name!r}, [...])."
        )
    return range(int(lower[0]), int(upper[0]) + 1)
