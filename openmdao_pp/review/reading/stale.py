"""The failed analyses that a driver recorded as successes.

DOEDriver and the genetic drivers record every case as a success. An analysis that fails stops part of the way
through the model, and leaves the rest of the outputs as the case before had them, to the last bit. But a
symmetry, a plateau or a variable without effect also repeats a value. So a repeat is only a doubt, unless the
file rules those out.
"""

from collections.abc import Collection, Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.case_file import CaseFile
from openmdao_pp.review.reading.database import Fields

MOVED = 1e-6  # of a variable's extent; an optimiser's last steps may be too small to change a response
FEWEST_VALUES = 10  # that can show a response to have no plateau
Stale = dict[int, str]  # by row, the response that kept its value


class Trail:
    """What changed from each case to the next."""

    def __init__(self, file: CaseFile, variables: Sequence[Variable], objectives: Collection[str]) -> None:
        self._file = file
        self._design = list(
            dict.fromkeys(item.source for item in variables if item.role == "design variable")
        )
        computed = [
            name
            for name in file.order
            if "output" in (meta := file.metadata.get(name, {})).get("type", ())
            and "openmdao:indep_var" not in meta.get("tags", ())
            and name not in self._design
        ]
        ranks = {name: rank for rank, name in enumerate(dict.fromkeys(map(_owner, computed)))}
        self._ranks = {name: ranks[_owner(name)] for name in computed}
        needed = {*objectives, *(item.source for item in variables)}
        self._marks: dict[str, list[int]] = {name: [] for name in computed if name in needed}
        self._sums: dict[str, list[float]] = {name: [] for name in self._marks}
        self._designs: list[list[Array]] = []
        self._reached: list[int] = []  # the last component that changed an output
        self._last: Fields = {}
        self._initial: set[str] = set()  # the responses that are as they were set up, in the first case

    def add(self, fields: Fields, values: dict[str, Array]) -> None:
        if not self._designs:
            self._initial = {name for name in self._marks if self._is_initial(name, values.get(name))}
            computed = self._marks.keys() - self._initial
            self._last = {name: text for name, text in fields.items() if name not in computed}
        changed = (self._ranks.get(name, -1) for name, text in fields.items() if text != self._last.get(name))
        self._reached.append(max(changed, default=-1))
        self._last = fields
        self._designs.append([_as_numbers(values.get(name), fields.get(name)) for name in self._design])
        for name, marks in self._marks.items():
            marks.append(hash(fields.get(name)))
            self._sums[name].append(float(_as_numbers(values.get(name), None).sum()))

    def _is_initial(self, name: str, value: object) -> bool:
        initial = self._file.described(name).get("val")
        initial = np.ravel(initial if isinstance(initial, list) else 1.0)
        is_alike = isinstance(value, np.ndarray) and initial.size in (1, value.size)
        return is_alike and bool((np.ravel(np.asarray(value)) == initial).all())

    def findings(self) -> tuple[Stale, Stale]:
        """The rows that must have failed, and those that may have."""
        failed: Stale = {}
        doubted: Stale = {}
        if not self._design:
            return failed, doubted
        owners = np.repeat(self._design, [part.size for part in self._designs[0]])
        designs = np.nan_to_num([np.concatenate(row) for row in self._designs])
        for name, marks in self._marks.items():
            x = designs[:, np.isin(owners, list(self._file.upstream(name))) & (np.ptp(designs, axis=0) > 0)]
            is_new = np.append(True, np.not_equal(marks[1:], marks[:-1]))
            origins = np.flatnonzero(is_new)[np.cumsum(is_new) - 1]  # where each row's value first stood
            has_moved = np.abs(x - x[origins]) > MOVED * np.ptp(x, axis=0)
            is_suspect = has_moved.any(axis=1)
            is_suspect[0] = name in self._initial
            is_suspect &= np.array(self._reached) <= self._ranks[name]  # or a later component did run
            leaps = np.flatnonzero(is_suspect & has_moved.all(axis=1))
            is_certain = _is_no_coincidence(x, np.array(self._sums[name]), origins, leaps)
            (failed if is_certain else doubted).update(
                dict.fromkeys(np.flatnonzero(is_suspect).tolist(), name)
            )
        return failed, doubted


def _is_no_coincidence(x: Array, values: Array, origins: Array, leaps: Array) -> bool:
    """Whether only failures explain a response's repeats. At the `leaps`, all that feeds it has moved."""
    fresh = np.unique(origins[np.isfinite(values)])
    if len(fresh) < FEWEST_VALUES or not leaps.size:
        return False
    # In a scattered order, a plateau or symmetry would repeat a value mostly in cases far apart.
    places = x / np.ptp(x, axis=0)
    step, apart = (np.linalg.norm(places - np.roll(places, lag, 0), axis=1) for lag in (1, len(x) // 2))
    is_scattered = np.median(step) > np.median(apart) / 2
    recurs = len(np.unique(values[fresh])) < len(np.unique(x[fresh], axis=0))

    def is_telling(row: int) -> bool:
        new, old, value = x[row], x[origins[row]], values[row]
        is_mirrored = np.allclose(
            (new + old - x.min(axis=0) - x.max(axis=0)) / np.ptp(x, axis=0), 0, atol=MOVED
        )
        is_permuted = np.allclose(np.sort(np.abs(new)), np.sort(np.abs(old)), atol=0)
        is_clipped = not values[fresh].min() < value < values[fresh].max()
        is_rounded = float(f"{value:.10g}") == value
        return not (is_mirrored or is_permuted or is_clipped or is_rounded)

    return bool(is_scattered and not recurs and any(map(is_telling, leaps)))


def _owner(name: str) -> str:
    return name.rpartition(".")[0]


def _as_numbers(value: object, text: str | None) -> Array:
    """Anything that is not an array of numbers is told apart by its text."""
    return value.ravel() if isinstance(value, np.ndarray) else np.array([float(hash(text) % 2**20)])
