"""The failed analyses that a driver recorded as successes.

DOEDriver and the genetic drivers record every case as a success. An analysis that fails stops part of the way
through the model, and leaves the rest of the outputs as the case before had them, to the last bit. So a
response that stays the same while the design moves marks a failure, unless the file explains it: a later
component did run, the response does not depend on what moved, or it is on a plateau.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.case_file import CaseFile, parsed
from openmdao_pp.review.reading.database import Case, Fields

MOVED = 1e-6  # of a variable's extent; an optimiser's last steps may be too small to change a response


class Trail:
    """What changed from each case to the next."""

    def __init__(self, file: CaseFile, variables: Sequence[Variable], objectives: Collection[str]) -> None:
        self._file, self._objectives = file, objectives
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
        self._sizes: dict[str, list[float]] = {name: [] for name in self._marks}
        self._designs: list[list[Array]] = []
        self._reached: list[int] = []  # the last component that changed an output
        self._last: Fields = {}

    def add(self, fields: Fields, values: dict[str, Array]) -> None:
        changed = (self._ranks.get(name, -1) for name, text in fields.items() if text != self._last.get(name))
        self._reached.append(max(changed, default=-1))
        self._last = fields
        self._designs.append([_as_numbers(values.get(name), fields.get(name)) for name in self._design])
        for name, marks in self._marks.items():
            marks.append(hash(fields.get(name)))
            self._sizes[name].append(float(np.abs(_as_numbers(values.get(name), None)).sum()))

    def failures(self, first: Case | None) -> tuple[dict[int, str], str | None]:
        """The stale response of each failed row, and one in doubt in the file's `first` case."""
        if not (self._design and self._designs):
            return {}, None
        owners = np.repeat(self._design, [part.size for part in self._designs[0]])
        designs = np.nan_to_num([np.concatenate(row) for row in self._designs])
        # Round designs give round values, which may be the initial ones by chance.
        is_round = all(float(f"{value:.6g}") == value for value in designs[0])
        failed: dict[int, str] = {}
        for name in self._marks:
            failed.update(dict.fromkeys(self._stale(name, designs, owners), name))
        for name in self._untouched(first) if first else ():
            repeats = np.array(self._marks[name]) == self._marks[name][0]
            stretch = int(np.cumprod(repeats).sum())
            if (repeats[stretch:].any() and not failed) or (repeats.all() and name not in self._objectives):
                continue
            if is_round and not failed:
                return failed, name
            failed.update(dict.fromkeys(range(stretch), name))
        return failed, None

    def _untouched(self, first: Case) -> list[str]:
        """The responses that a first analysis left as they were set up, with all that comes after them."""
        values = parsed(self._file.fields(first), self._ranks)

        def is_initial(name: str) -> bool:
            value, initial = values[name], self._file.described(name).get("val")
            if not isinstance(value, np.ndarray):
                return True
            initial = np.ravel(initial if isinstance(initial, list) else 1.0)
            return initial.size in (1, value.size) and bool((value.ravel() == initial).all())

        reached = max((self._ranks[name] for name in values if not is_initial(name)), default=-1)
        return [
            name
            for name in self._marks
            if name in values and self._ranks[name] >= reached and is_initial(name)
        ]

    def _stale(self, name: str, designs: Array, owners: Array) -> list[int]:
        marks, sizes, rank = np.array(self._marks[name]), np.array(self._sizes[name]), self._ranks[name]
        is_fresh = np.append(True, marks[1:] != marks[:-1])
        fresh = np.flatnonzero(is_fresh)
        since = fresh[np.cumsum(is_fresh) - 1]
        feeds = np.isin(owners, list(self._file.upstream(name)))
        least = MOVED * np.ptp(designs, axis=0)
        suspects = defaultdict(list)
        for row in np.flatnonzero(~is_fresh & (np.array(self._reached) <= rank)):
            moved = feeds & (np.abs(designs[row] - designs[since[row]]) > least)
            if moved.any() and (sizes[row] or name in self._objectives):  # as a clipped constraint is 0
                suspects[moved.tobytes()].append(int(row))
        if len(fresh) == 1 or not suspects:
            return []

        def depends_on(elements: Array) -> bool:
            """Whether two sound cases differ in the response, and in no element but these."""
            seen: dict[bytes, int] = {}
            others = designs[:, feeds & ~elements]
            return any(seen.setdefault(others[row].tobytes(), marks[row]) != marks[row] for row in fresh)

        def levels(rows: Array) -> Array:
            return 1 + (np.diff(np.sort(designs[rows], axis=0), axis=0) > 0).sum(axis=0)

        counts = Counter(marks[fresh[1:]].tolist())  # the first case may itself have failed
        on_lattice = levels(np.arange(len(marks))).max() <= 2 * np.sqrt(len(marks))
        flat: dict[int, bool] = {}

        def on_plateau(row: int) -> bool:
            """A stale value has one origin. On a lattice, symmetry may give it a few more."""
            mark, is_extreme = marks[row], sizes[row] in (np.nanmin(sizes), np.nanmax(sizes))
            if counts[mark] < 3 or (on_lattice and not is_extreme):
                return False
            if mark not in flat:
                spread = levels(fresh[marks[fresh] == mark])
                flat[mark] = spread.max() >= 3 and depends_on(spread > 1)
            return flat[mark]

        stale, idle = [], np.zeros_like(feeds)
        for key, rows in sorted(suspects.items(), key=lambda item: -len(item[1])):
            moved = np.frombuffer(key, bool)
            is_likely = len(rows) > 1 or self._reached[rows[0]] == rank or not (moved & ~idle).any()
            if is_likely and not depends_on(idle | moved):
                idle |= moved
            else:
                stale += [row for row in rows if not on_plateau(row)]
        return stale


def _owner(name: str) -> str:
    return name.rpartition(".")[0]


def _as_numbers(value: object, text: str | None) -> Array:
    """Anything that is not an array of numbers is told apart by its text."""
    return value.ravel() if isinstance(value, np.ndarray) else np.array([float(hash(text) % 2**20)])
