"""Saving the model's variables at a design, and putting them back."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.digests import digest
from openmdao_pp.runtime.model.lockstep import Lockstep

DRIFT = 1e-4  # of a variable's size: two analyses of one design may differ by this much, or by LEAST_CHANGE
LEAST_CHANGE = 1e-6  # an output that stands for zero holds what the solvers left
Place = tuple[str, str]  # "input" or "output", and the absolute name


@dataclass
class State:
    """A converged model: its inputs, outputs and residuals end to end, and its discrete results."""

    vectors: Array
    discrete: dict[Place, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.vectors.size > 0

    def release(self) -> None:
        self.vectors, self.discrete = np.zeros(0), {}


def is_independent(name: str, meta: dict[str, Any]) -> bool:
    """Whether an output is set by the user or the driver, and not computed."""
    return "openmdao:indep_var" in meta.get("tags", ()) or name.startswith("_auto_ivc.")


class States:
    """What no design variable affects is never put back: it stays as the user and the last run left it."""

    def __init__(self, model: Any, lockstep: Lockstep) -> None:
        self._model, self._lockstep, self._vectors = model, lockstep, model.get_nonlinear_vectors()
        self.bytes = max(lockstep.gather(sum(vector.asarray().nbytes for vector in self._vectors)))
        sides = {name: part for part in ("pre", "post") for name in internals.side_components(model, part)}

        def part_of(name: str, meta: dict[str, Any]) -> str:
            return "given" if is_independent(name, meta) else sides.get(name.rpartition(".")[0], "iter")

        metas = {kind: internals.continuous_variables(model, kind) for kind in ("input", "output")}
        self.layout = digest(
            repr(
                [
                    (name, int(meta["size"]), meta["units"])
                    for part in metas.values()
                    for name, meta in part.items()
                ]
            ).encode()
        )
        sizes = [int(meta["size"]) for meta in metas["output"].values()]
        parts = np.array([part_of(*item) for item in metas["output"].items()], str)
        self._fixed, self._post = (np.repeat(parts == part, sizes) for part in ("pre", "post"))
        self._variable = np.repeat(np.arange(len(sizes)), sizes)  # of each element of the outputs

        computed = {
            name for name, meta in internals.discrete_outputs(model).items() if part_of(name, meta) == "iter"
        }
        self._discrete = {kind: internals.discrete_values(model, kind) for kind in metas}
        sources = internals.sources(model)
        places = [(kind, name) for kind, values in self._discrete.items() for name in dict(values.items())]
        self._computed = [place for place in places if sources.get(place[1], place[1]) in computed]
        self._given = [place for place in places if place not in self._computed]
        self._feeds = [
            (name, sources[name])
            for kind, name in self._given
            if kind == "input" and ("output", sources.get(name)) in self._given
        ]
        self._lent: dict[Place, Any] = {}  # the model's own objects, while copies stand in for them

    @property
    def file_layout(self) -> str:
        """Equal for two models whose states can be exchanged through a file, and empty if they cannot."""
        return "" if self._lockstep.comm.size > 1 or self._computed else self.layout

    def save(self) -> State:
        return State(
            np.concatenate([vector.asarray().real for vector in self._vectors]),
            {place: self._copy(place) for place in self._computed},
        )

    def _copy(self, place: Place) -> Any:
        """A component may change a discrete output in place. The user's objects in it are not copied."""
        value = self._get(place)
        try:
            return copy.deepcopy(value, {id(given): given for given in map(self._get, self._given)})
        except Exception:  # it holds a lock, an open file or the like
            return value

    def _get(self, place: Place) -> Any:
        return self._discrete[place[0]][place[1]]

    def restore(self, state: State) -> None:
        """Discrete values are only for show: `return_discrete` must come before the model runs again."""
        outputs, start = self._vectors[1].asarray(), 0
        fixed = outputs[self._fixed]
        for vector in self._vectors:
            vector.set_val(state.vectors[start : start + len(vector)])
            start += len(vector)
        outputs[self._fixed] = fixed
        for name, source in self._feeds:  # a choice reaches its inputs only when their components run
            self._discrete["input"][name] = self._discrete["output"][source]
        for place, value in state.discrete.items():
            self._lent.setdefault(place, self._get(place))
            self._discrete[place[0]][place[1]] = value

    def return_discrete(self) -> None:
        """Give the model back the discrete objects of its last run."""
        while self._lent:
            (kind, name), value = self._lent.popitem()
            self._discrete[kind][name] = value

    def blank_post(self) -> None:
        """Make NaN of what the components after the search's own compute."""
        self._vectors[1].asarray()[self._post] = np.nan

    def differ(self, new: State, old: State, others: Sequence[State]) -> bool:
        """Whether two analyses of one design gave other outputs. `others` show how large these can be."""
        start = len(self._vectors[0])
        now, before, *rest = (item.vectors[start : start + self._post.size] for item in (new, old, *others))
        sizes = np.zeros(self._variable.max(initial=0) + 1)
        for outputs in (before, *rest):
            np.fmax.at(sizes, self._variable, np.abs(outputs))
        with np.errstate(invalid="ignore"):
            same = np.isclose(now, before, 0.0, DRIFT * sizes[self._variable] + LEAST_CHANGE, equal_nan=True)
        return any(self._lockstep.gather(not (same | self._post).all()))
