"""The inputs that take one of a list of values. The method knows each combination only by its number."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from openmdao_pp.inputs import Feed
from openmdao_pp.records import Choice, choice_label, plain, suggestion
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
        self.sources = {name: source_of(name, model) for name in stated}
        with internals.vectors_in_use(model):
            self._feeds = {name: Feed(model, name) for name in stated if self.sources[name] not in discrete}
            for name, meta in design.items():
                if meta["source"] in discrete and meta["source"] not in self.sources.values():
                    self._values[name] = _whole_numbers(name, meta, model.get_val(name, get_remote=True))
                    self.sources[name] = meta["source"]
        for name, feed in self._feeds.items():
            _check_numbers(name, stated[name], feed.places.shape)
        for first, second in itertools.combinations(self.sources, 2):
            if self.sources[first] == self.sources[second] and self._elements(first) & self._elements(second):
                raise ValueError(
                    f"PPParetoDriver: the choices {first!r} and {second!r} set the same input. Remove one."
                )
        self._shape = tuple(map(len, self._values.values()))
        self.count = math.prod(self._shape) if self._shape else 0
        _check_count(list(zip(self._values, self._shape)))

    def _elements(self, name: str) -> set[int]:
        """A discrete source is a single element, whatever it holds."""
        return set(self._feeds[name].places.ravel().tolist()) if name in self._feeds else {0}

    def elements_of(self, source: str) -> set[int]:
        """Those of a flattened output that the choices set."""
        return {k for name, own in self.sources.items() if own == source for k in self._elements(name)}

    def replace_variable(self, name: str, meta: Mapping[str, Any], indices: Sequence[int] | None) -> bool:
        """Whether a design variable, of these `indices` of its source, takes only listed values."""
        chosen = self.elements_of(meta["source"])
        if not chosen or meta["source"] in internals.discrete_outputs(self._model):
            return bool(chosen)
        own = set(indices or range(meta["global_size"]))
        if own & chosen and own - chosen:
            raise ValueError(
                f"PPParetoDriver: a choice sets only some elements of the design variable {name!r}. Declare "
                f"it without them, with indices={sorted(own - chosen)} and flat_indices=True."
            )
        return own <= chosen

    def described(self) -> tuple[Choice, ...]:
        outputs = internals.continuous_variables(self._model, "output", everywhere=True)
        return tuple(
            Choice(
                name,
                tuple(values),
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
        """Copies, since a model may change a list or a dict in place."""
        chosen = zip(self._values.items(), self.indices(number))
        return {name: copy.deepcopy(values[k]) for (name, values), k in chosen}

    def give(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if name in self._feeds:
                self._feeds[name].set(value)
            else:
                self._model.set_val(name, value)


def _is_same(value: Any, present: Any) -> bool:
    if isinstance(present, np.ndarray) and _is_regular(value) and np.shape(value) in ((), present.shape):
        return bool((present == value).all())
    return _is_storable(present) and bool(plain(value) == plain(present))


def _check_count(sizes: Sequence[tuple[str, int]]) -> None:
    if (count := math.prod(size for _, size in sizes)) > MOST_COMBINATIONS:
        listed = ", ".join(f"{size} of {name!r}" for name, size in sizes)
        raise ValueError(
            f"PPParetoDriver: the choices make {count} combinations ({listed}), and at most "
            f"{MOST_COMBINATIONS} can be tried. Shorten the lists, or make a number continuous."
        )


def source_of(name: str, model: Any) -> str:
    """The independent output that holds a choice."""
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
    return str(source)


def _check_numbers(name: str, values: Sequence[Any], shape: tuple[int, ...]) -> None:
    for value in values:
        numbers = np.asarray(value if _is_regular(value) else None)
        if numbers.dtype.kind not in "iuf" or numbers.shape not in ((), shape):
            raise ValueError(
                f"PPParetoDriver: set_choices: {name!r} is a continuous input of shape {shape}, and cannot "
                f"take {value!r:.80}. Give numbers, or declare it with add_discrete_input."
            )


def _is_regular(value: Any) -> bool:
    try:
        np.asarray(value)
    except ValueError:  # ragged
        return False
    return True


def _whole_numbers(name: str, meta: dict[str, Any], present: Any) -> Sequence[Any]:
    """The values of a discrete design variable. Each element of an array ranges on its own."""
    places, indexer = np.arange(np.size(present)).reshape(np.shape(present)), meta["indices"]
    places = np.ravel(places if indexer is None else places[indexer()])
    lower, upper = (internals.declared_bound(meta, side, 1e30) for side in ("lower", "upper"))
    if not (
        {lower.size, upper.size} <= {1, places.size}
        and all(abs(end) < 1e15 and end % 1 == 0 for end in (*lower, *upper))
        and (lower <= upper).all()
    ):
        raise ValueError(
            f"PPParetoDriver: the design variable {name!r} is discrete, and has no whole numbers for "
            f"bounds. Give it lower and upper, or list its values with driver.set_choices({name!r}, [...])."
        )
    ranges = [range(int(low), int(high) + 1) for low, high, _ in np.broadcast(lower, upper, places)]
    if not np.ndim(present):
        return ranges[0]
    _check_count([(name, math.prod(map(len, ranges)))])
    arrays = []
    for numbers in itertools.product(*ranges):
        arrays.append(np.array(present))
        arrays[-1].flat[places] = numbers
    return arrays if isinstance(present, np.ndarray) else [type(present)(array.tolist()) for array in arrays]
