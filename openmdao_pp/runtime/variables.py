"""The user's declarations, read from the driver and flattened."""

from typing import Any

import numpy as np
from openmdao.utils.units import convert_units

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.records import Variable

NO_BOUND = 1e20  # what OpenMDAO scripts write for an absent bound


class Variables:
    """Reads and writes the declared variables as flat, unscaled vectors in their declared units."""

    def __init__(self, driver: Any) -> None:
        self._driver = driver
        self.design = self._describe(driver._designvars, "design variable")
        self.objectives = self._describe(driver._objs, "objective")
        self.constraints = self._describe(driver._cons, "constraint")
        self.responses = self.objectives + self.constraints
        self.objective_labels = _labels(self.objectives)
        self.is_linear = _spread(
            self.responses, [bool(driver._responses[item.name].get("linear")) for item in self.responses]
        ).astype(bool)

    def _describe(self, metas: dict[str, Any], role: str) -> tuple[Variable, ...]:
        sources = self._driver._problem().model._var_allprocs_abs2meta["output"]
        described = []
        for name, meta in metas.items():
            size, source, indexer = int(meta["global_size"]), sources[meta["source"]], meta["indices"]
            indices = None
            if indexer is not None:
                indices = tuple((indexer.as_array().ravel() % source["global_size"]).tolist())
            equals = meta.get("equals")
            lower, upper = (
                _bound(meta.get(side) if equals is None else equals, size) for side in ("lower", "upper")
            )
            units = meta["units"] or source["units"]
            described.append(Variable(name, role, size, units, meta["source"], indices, lower, upper))
        return tuple(described)

    def declaration(self) -> Declaration:
        values = self._driver.get_design_var_values(driver_scaling=False)
        parts = [np.ravel(values[item.name]) for item in self.design]
        lower, upper = _bounds(self.design)
        scalers = [self._driver._objs[item.name]["total_scaler"] for item in self.objectives]
        signs = np.sign(_spread(self.objectives, [1.0 if scaler is None else scaler for scaler in scalers]))
        return Declaration(
            np.clip(np.concatenate(parts), lower, upper) + 0.0,
            lower,
            upper,
            _spread(self.design, [np.abs(part).max() for part in parts]),
            signs,
            *_bounds(self.constraints),
            _labels(self.design),
            _labels(self.responses),
            _references(self.design, self._driver._designvars),
            _references(self.responses, self._driver._responses),
        )

    def set_design(self, x: Array) -> None:
        """The driver's own setter cannot take indices of several dimensions."""
        model = self._driver._problem().model
        for item, value in zip(self.design, split(self.design, x).values()):
            if source := model._var_abs2meta["output"].get(item.source):
                where = slice(None) if item.indices is None else list(item.indices)
                value = convert_units(value, item.units, source["units"])
                model._outputs._abs_get_val(item.source)[where] = value

    def read_responses(self) -> Array:
        values = {
            **self._driver.get_objective_values(driver_scaling=False),
            **self._driver.get_constraint_values(driver_scaling=False),
        }
        return np.concatenate([np.ravel(values[item.name]) for item in self.responses])

    def unit_factors(self) -> Array:
        """What turns each entry of a Jacobian from the model's units into the declared ones."""
        rows, columns = (
            _spread(variables, [metas[item.name].get("unit_scaler") or 1.0 for item in variables])
            for variables, metas in (
                (self.responses, self._driver._responses),
                (self.design, self._driver._designvars),
            )
        )
        return rows[:, None] / columns


def split(variables: tuple[Variable, ...], flat: Array) -> dict[str, Array]:
    """Cut the last axis of `flat` into its variables."""
    ends = np.cumsum([item.size for item in variables])
    return {item.name: flat[..., end - item.size : end] for item, end in zip(variables, ends)}


def _labels(variables: tuple[Variable, ...]) -> tuple[str, ...]:
    return tuple(item.label(index) for item in variables for index in range(item.size))


def _spread(variables: tuple[Variable, ...], values: list[Any]) -> Array:
    parts = [np.broadcast_to(np.ravel(value), item.size) for item, value in zip(variables, values)]
    return np.concatenate([np.zeros(0), *parts])


def _references(variables: tuple[Variable, ...], metas: dict[str, Any]) -> Array:
    scalers = [metas[item.name]["total_scaler"] for item in variables]
    return 1 / np.abs(_spread(variables, [np.nan if scaler is None else scaler for scaler in scalers]))


def _bound(value: Any, size: int) -> tuple[float | None, ...] | None:
    flat = np.broadcast_to(np.ravel(np.inf if value is None else value), size)
    bounds = tuple(float(bound) if abs(bound) < NO_BOUND else None for bound in flat)
    return bounds if any(bound is not None for bound in bounds) else None


def _bounds(variables: tuple[Variable, ...]) -> tuple[Array, Array]:
    lower, upper = (
        _spread(variables, [np.array(getattr(item, side), float) for item in variables])
        for side in ("lower", "upper")
    )
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
