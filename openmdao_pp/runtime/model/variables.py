"""The user's declarations, read from the driver and flattened."""

from dataclasses import replace
from typing import Any

import numpy as np
from openmdao.utils.units import convert_units, unit_conversion

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.grids import grids_of
from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.choices import Choices
from openmdao_pp.runtime.model.rank_order import RankOrder

NO_BOUND = 1e30  # OpenMDAO's stand-in for infinity


class Variables:
    """Reads and writes the declared variables as flat, unscaled vectors in their declared units."""

    def __init__(self, driver: Any) -> None:
        self._driver, self._model = driver, internals.problem_of(driver).model
        self._design_metas, self._response_metas = declarations(self._model)
        self.choices = Choices(self._model, driver._choices, self._design_metas)
        self._sources = internals.continuous_variables(self._model, "output", everywhere=True)
        # A design variable that has choices is not moved between them.
        self.chosen = [
            name
            for name, meta in self._design_metas.items()
            if self.choices.replace_variable(name, meta, self._indices(meta))
        ]
        self._design_metas = {
            name: meta for name, meta in self._design_metas.items() if name not in self.chosen
        }
        self.design = self._describe(self._design_metas, "design variable")
        self.grids = grids_of(self._model, self.design, self.source_shape)
        if self.chosen and not self.design:
            raise RuntimeError(
                "PPParetoDriver: every design variable is a choice, and a front needs a continuous one. "
                "Compare such designs with om.DOEDriver and read_front."
            )
        self.objectives, self.constraints = (
            self._describe(
                {name: meta for name, meta in self._response_metas.items() if meta["type"] == kind}, role
            )
            for kind, role in (("obj", "objective"), ("con", "constraint"))
        )
        self.responses = self.objectives + self.constraints
        self.rank_order = RankOrder(driver, self.responses)
        self.objective_labels = _labels(self.objectives)
        self.is_linear = _spread(
            self.responses, [bool(self._response_metas[item.name].get("linear")) for item in self.responses]
        ).astype(bool)

    def _describe(self, metas: dict[str, Any], role: str) -> tuple[Variable, ...]:
        described = []
        for name, meta in metas.items():
            size, source, indices = (
                int(meta["global_size"]),
                self._sources[meta["source"]],
                self._indices(meta),
            )
            lower, upper = (_bound(meta, side, size) for side in ("lower", "upper"))
            units = meta["units"] or source["units"]
            described.append(Variable(name, role, size, units, meta["source"], indices, lower, upper))
        return tuple(described)

    def _indices(self, meta: dict[str, Any]) -> tuple[int, ...] | None:
        """Into the flattened source, if that is continuous and not declared whole."""
        if meta["indices"] is None or meta["source"] not in self._sources:
            return None
        size = self._sources[meta["source"]]["global_size"]
        return tuple((meta["indices"].as_array().ravel() % size).tolist())

    def declaration(self) -> Declaration:
        """With choices, the design has one more element: the number of a combination."""
        own, choices = self._continuous_declaration(), self.choices
        if not choices.count:
            return own
        number = choices.number_of(choices.present())
        more = dict.fromkeys(("start", "lower", "upper"), float(number))
        more |= {"magnitude": 0.0, "design_reference": np.nan, "owners": own.owners.max() + 1}
        arrays: dict[str, Any] = {name: np.append(getattr(own, name), value) for name, value in more.items()}
        return replace(own, **arrays, design_labels=(*own.design_labels, "choice"), choices=choices.labels())

    def _continuous_declaration(self) -> Declaration:
        with internals.without_design_vars(self._driver, self.chosen):
            values = self._driver.get_design_var_values(driver_scaling=False)
        parts = self._in_declared_units(self.design, self._design_metas, values)
        lower, upper = _bounds(self.design)
        scalers = [internals.declared_scaler(self._response_metas[item.name]) for item in self.objectives]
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
            _references(self.design, self._design_metas),
            _references(self.responses, self._response_metas),
            np.repeat(np.arange(len(self.design)), [item.size for item in self.design]),
        )

    def set_design(self, x: Array) -> None:
        """The driver's own setter cannot take indices of several dimensions, and `set_val` is slow."""
        outputs = self._model.get_nonlinear_vectors()[1]
        for item, value in zip(self.design, split(self.design, x).values()):
            if source := internals.continuous_variables(self._model, "output").get(item.source):
                where = slice(None) if item.indices is None else list(item.indices)
                internals.flat_view(outputs, item.source)[where] = convert_units(
                    value, item.units, source["units"]
                )

    def read_responses(self) -> Array:
        values = {
            **self._driver.get_objective_values(driver_scaling=False),
            **self._driver.get_constraint_values(driver_scaling=False),
        }
        parts = self._in_declared_units(self.responses, self._response_metas, values)
        return self.rank_order.undone(np.concatenate(parts))

    def response_sources(self) -> list[Array]:
        """Views of the outputs that hold the responses, in a model on one process."""
        outputs = self._model.get_nonlinear_vectors()[1]
        names = dict.fromkeys(item.source for item in self.responses)
        return [internals.flat_view(outputs, name) for name in names]

    def _in_declared_units(
        self, variables: tuple[Variable, ...], metas: dict[str, Any], values: dict[str, Array]
    ) -> list[Array]:
        return [
            np.ravel(values[item.name])
            if internals.converts_units(metas[item.name])
            else convert_units(np.ravel(values[item.name]), self._sources[item.source]["units"], item.units)
            for item in variables
        ]

    def has(self, name: str) -> bool:
        """Whether the model has any variable of this name."""
        try:
            return bool(self._model.get_source(name))
        except (KeyError, RuntimeError):
            return False

    def source_shape(self, item: Variable) -> tuple[int, ...]:
        return tuple(self._sources[item.source]["global_shape"])

    def declared_shape(self, item: Variable) -> tuple[int, ...]:
        """Of a design variable, as its indices pick it."""
        indexer = self._design_metas[item.name]["indices"]
        return self.source_shape(item) if indexer is None else tuple(indexer.indexed_src_shape)

    def model_units(self) -> dict[str, str | None]:
        """The units of every continuous variable of the model, by absolute name."""
        inputs = internals.continuous_variables(self._model, "input", everywhere=True)
        return {name: meta["units"] for name, meta in {**inputs, **self._sources}.items()}

    def unit_factors_of(self, group: tuple[Variable, ...]) -> Array:
        """What turns a change in each element from the model's units into the declared ones."""

        def factor(item: Variable) -> float:
            own = self._sources[item.source]["units"]
            return 1.0 if own == item.units else unit_conversion(own, item.units)[0]

        return _spread(group, [*map(factor, group)])


def declarations(model: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The metadata of the design variables and of the responses, by the names that a driver uses."""
    return model.get_design_vars(use_prom_ivc=True), model.get_responses(use_prom_ivc=True)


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
    scalers = [internals.declared_scaler(metas[item.name]) for item in variables]
    return 1 / np.abs(_spread(variables, [np.nan if scaler is None else scaler for scaler in scalers]))


def _bound(meta: dict[str, Any], side: str, size: int) -> tuple[float | None, ...] | None:
    flat = np.broadcast_to(internals.declared_bound(meta, side, NO_BOUND), size)
    bounds = tuple(float(bound) if abs(bound) < NO_BOUND else None for bound in flat)
    return bounds if any(bound is not None for bound in bounds) else None


def _bounds(variables: tuple[Variable, ...]) -> tuple[Array, Array]:
    lower, upper = (
        _spread(variables, [np.array(getattr(item, side), float) for item in variables])
        for side in ("lower", "upper")
    )
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
