"""Setting a continuous input that src_indices connect to only some elements of its source."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Feed:
    """How an input reads its source: input = offset + factor * source.flat[places]."""

    def __init__(self, model: Any, name: str, units: str | None = None) -> None:
        self._model, self._name, self._units, self._source = model, name, units, model.get_source(name)
        before = np.array(model.get_val(self._source, get_remote=True))
        trials = np.zeros(before.shape), np.ones(before.shape), np.arange(before.size).reshape(before.shape)
        try:
            self._offset, one, numbers = map(self._read, trials)
        finally:
            model.set_val(self._source, before)
        self._factor = one - self._offset
        self.places = np.rint((numbers - self._offset) / self._factor).astype(int)
        self._is_whole = np.array_equal(self.places.ravel(), np.arange(before.size))

    def _read(self, source: NDArray[Any]) -> NDArray[Any]:
        self._model.set_val(self._source, source.astype(float))
        return np.array(self._model.get_val(self._name, self._units, get_remote=True))

    def set(self, value: ArrayLike) -> None:
        """`set_val` through src_indices is lost without a word once OpenMDAO 3.45 has complex vectors."""
        if self._is_whole:
            self._model.set_val(self._name, value, self._units)
            return
        source = np.array(self._model.get_val(self._source, get_remote=True))
        source.flat[self.places] = (np.asarray(value) - self._offset) / self._factor
        self._model.set_val(self._source, source)
