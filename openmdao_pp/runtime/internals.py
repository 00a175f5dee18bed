"""All of OpenMDAO's private API that a run needs, each use with its reason."""

from typing import Any

import openmdao
import openmdao.api as om
from openmdao.core import problem as problem_module

from openmdao_pp.method.arrays import Array


def replace_attribute(owner: Any, name: str, value: Any) -> None:
    """Plain assignment would pass in silence if OpenMDAO had renamed the attribute."""
    getattr(owner, name)
    setattr(owner, name, value)


def unlisted_problem(**arguments: Any) -> Any:
    """Problems are numbered as they are made; this one does not rename the user's next output folder."""
    problem = om.Problem(**arguments)
    problem_module._problem_names.remove(problem._name)
    return problem


def input_vector(component: Any) -> Any:
    """What `compute_partials` takes. `get_val` would resolve names and units on each call."""
    return component._inputs


class OwnTotalsDriver(om.ScipyOptimizeDriver):
    """A ScipyOptimizeDriver that is run many times, and whose subclass supplies the Jacobian."""

    def totals(self, model: Any) -> Array:
        """The objective's row, then those of the constraints in the order of their declaration."""
        raise NotImplementedError

    def _compute_totals(self, *_: Any, **__: Any) -> Array:
        """There is no public hook for a Jacobian."""
        return self.totals(self._problem().model)

    def forget_gradients(self) -> None:
        """`run` leaves the last run's Jacobian in place for the constraints."""
        replace_attribute(self, "_grad_cache", None)

    def outcome(self) -> tuple[Array, str]:
        """SciPy's final point, which need not be the last one analysed, and its message."""
        result = self._scipy_optimize_result
        return result.x, str(result.message)


def require_optimizer(name: str) -> None:
    """Refuse an optimizer that the installed ScipyOptimizeDriver does not offer."""
    try:
        om.ScipyOptimizeDriver(optimizer=name)
    except ValueError:
        raise ValueError(
            f"PPParetoDriver: the ScipyOptimizeDriver of OpenMDAO {openmdao.__version__} has no {name}. "
            "Upgrade OpenMDAO, or choose another optimizer."
        ) from None
