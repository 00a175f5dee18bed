"""The cone transform, class functions and aggregate as OpenMDAO components with analytic partials."""

from typing import Any

import numpy as np
import openmdao.api as om

from openmdao_pp.method.physical.class_functions import aggregate, class_functions
from openmdao_pp.method.physical.scalarisation import Scalarisation, class_logs
from openmdao_pp.preferences import ranges_of


class ClassFunctionComp(om.ExplicitComponent):
    """The class functions of `preferences`, a dict from input name to preference, with one common β.

    Each input is a scalar in its preference's units. The outputs `class_values` and `log_class_values`
    are vectors in the order of the dict; connect the second to an AggregateComp.
    """

    def initialize(self) -> None:
        self.options.declare(
            "preferences",
            types=dict,
            recordable=False,
            desc="A preference for each input, by the input's name.",
        )

    def setup(self) -> None:
        preferences = self.options["preferences"]
        if not preferences:
            raise ValueError(
                f"{self.msginfo}: 'preferences' is empty. Give one for each metric, such as "
                "{'mass': SmallerIsBetter([2000, 2500, 2600, 2700, 2800])}."
            )
        functions = class_functions([ranges_of(preference, name) for name, preference in preferences.items()])
        self._functions = dict(zip(preferences, functions))
        self.add_output("class_values", np.ones(len(preferences)))
        self.add_output("log_class_values", np.zeros(len(preferences)))
        for row, (name, preference) in enumerate(preferences.items()):
            self.add_input(name, units=preference.units)
            self.declare_partials("*", name, rows=[row], cols=[0])

    def compute(self, inputs: Any, outputs: Any) -> None:
        for row, (name, function) in enumerate(self._functions.items()):
            metric = inputs[name][0]
            for output, evaluate in (("class_values", function), ("log_class_values", function.log)):
                outputs[output][row] = _with_complex_step(metric, *evaluate(metric.real)[:2])

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        for name, function in self._functions.items():
            partials["class_values", name] = function(inputs[name].real)[1]
            partials["log_class_values", name] = function.log(inputs[name].real)[1]


class AggregateComp(om.ExplicitComponent):
    """The aggregate objective (eq. 5) of `size` class values, from their natural logarithms."""

    def initialize(self) -> None:
        self.options.declare("size", types=int, lower=1, desc="The number of class values.")

    def setup(self) -> None:
        self.add_input("log_class_values", np.zeros(self.options["size"]))
        self.add_output("aggregate")
        self.declare_partials("aggregate", "log_class_values")

    def compute(self, inputs: Any, outputs: Any) -> None:
        logs = inputs["log_class_values"]
        value, gradient = aggregate(logs.real)
        outputs["aggregate"] = value + 1j * gradient @ logs.imag if self.under_complex_step else value

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["aggregate", "log_class_values"] = aggregate(inputs["log_class_values"].real)[1]


class _SubproblemComp(om.ExplicitComponent):
    """A part of the nested Problem, which is set up once and given a new `scalarisation` for each solve."""

    scalarisation: Scalarisation

    def initialize(self) -> None:
        self.options.declare("size", types=int, lower=1, desc="The number of objectives.")


class ConeTransformComp(_SubproblemComp):
    """Scales the criteria (eq. 46) and expresses them in cone coordinates (eq. 28)."""

    def setup(self) -> None:
        self.add_input("criteria", np.zeros(self.options["size"]))
        self.add_output("coordinates", np.zeros(self.options["size"]))
        self.declare_partials("coordinates", "criteria")

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["coordinates"] = self.scalarisation.coordinates(inputs["criteria"])

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["coordinates", "criteria"] = self.scalarisation.slopes


class ConeClassComp(_SubproblemComp):
    """The generalized class functions (eq. 27) of the cone coordinates."""

    def setup(self) -> None:
        diagonal = np.arange(self.options["size"])
        self.add_input("coordinates", np.zeros(diagonal.size))
        self.add_output("log_class_values", np.zeros(diagonal.size))
        self.declare_partials("log_class_values", "coordinates", rows=diagonal, cols=diagonal)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["log_class_values"] = self._logs(inputs)[0]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        partials["log_class_values", "coordinates"] = self._logs(inputs)[1]

    def _logs(self, inputs: Any) -> Any:
        classes = self.scalarisation.classes
        return class_logs(classes, inputs["coordinates"]) if classes else (0.0, 0.0)


def _with_complex_step(argument: Any, value: Any, slope: Any) -> Any:
    """Branch selection needs real numbers, so a complex step is carried by the exact slope."""
    return value + 1j * slope * argument.imag if np.iscomplexobj(argument) else value
