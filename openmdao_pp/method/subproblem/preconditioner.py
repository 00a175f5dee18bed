"""The variables in which the nested optimiser sees a subproblem.

SLSQP starts from an identity Hessian. In x = base + basis·z, where the basis factors the inverse of the
Hessian learnt so far, that start is right and its first step is a Newton step.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.local.factors import Metric
from openmdao_pp.method.local.newton import NewtonStep
from openmdao_pp.method.physical.scalarisation import Scalarisation
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import FEWEST_MARGINS, ROUNDING, SHORT_STEP


@dataclass(frozen=True)
class Shape:
    variables: int
    criteria: int
    margins: int  # inequalities and bounds, each ≥ 0
    balances: int  # equalities


class Preconditioner:
    """The objective is gain · (scalarisation - datum), and each constraint has a slope of one in z."""

    def __init__(
        self, form: StandardForm, base: Sample, scalarisation: Scalarisation, basis: Array | None, gain: float
    ) -> None:
        self._form, self.x, self.scalarisation = form, (x := base.x), scalarisation
        self.basis = np.eye(x.size) if basis is None else basis
        self.gain, self.datum = gain, scalarisation.value(base.f)
        self._floors, self._ceilings = np.isfinite(form.lower), np.isfinite(form.upper)
        inequalities, balances = (rows.stop - rows.start for rows in (form.inequalities, form.equalities))
        margins = inequalities + int(self._floors.sum() + self._ceilings.sum())
        self.shape = Shape(x.size, form.size, margins, balances)
        self._row_scale = np.ones(form.size + margins + balances)
        self._shown: Array | slice = slice(None)
        self._latest: tuple[Array, Array] | None = None  # a Jacobian, and its product with the basis
        rows = self.derivative(base.slopes)
        self._row_scale[form.size :] = _inverse_lengths(rows[form.size :])
        self.limit_scale = _inverse_lengths(scalarisation.slopes @ rows[: form.size])

    def screen(self, base: Sample, move: Array) -> None:
        """Hide the margins that lie far from the end of the Newton step `move`, for a run of that one step.

        They do not change the step, and every margin counts again when its design is judged.
        """
        assert base.jacobian is not None
        size, count = self.shape.criteria, self.shape.margins
        if count <= FEWEST_MARGINS:
            return
        slack = self.outputs(base.x + move, base.responses + base.jacobian @ move)[size : size + count]
        # Each shape needs a nested Problem of its own, so the number is rounded up to one of a few.
        kept = FEWEST_MARGINS
        while kept < (slack < SHORT_STEP).sum():
            kept += kept // 2
        self._shown = np.delete(
            np.arange(self._row_scale.size), size + np.argsort(slack, kind="stable")[kept:]
        )
        self._row_scale = self._row_scale[self._shown]
        self.shape = replace(self.shape, margins=min(kept, count))

    def hide_dependent_balances(self, jacobian: Array) -> None:
        """SLSQP stops at equalities that repeat others. Every one counts again when a design is judged."""
        rows, count = jacobian[self._form.equalities], self.shape.balances
        if not count:
            return
        triangle, order = qr((rows * _inverse_lengths(rows)[:, None]).T, mode="r", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > 1e-7).sum())
        if rank < count:
            shape = self.shape
            hidden = shape.criteria + shape.margins + order[rank:]
            every = np.arange(self._row_scale.size) if isinstance(self._shown, slice) else self._shown
            self._shown, self._row_scale = np.delete(every, hidden), np.delete(self._row_scale, hidden)
            self.shape = replace(shape, balances=rank)

    def place(self, z: Array) -> Array:
        return self.x + self.basis @ z

    def outputs(self, x: Array, responses: Array) -> Array:
        form = self._form
        return self._row_scale * self._stack(responses, x - form.lower, form.upper - x)

    def derivative(self, jacobian: Array) -> Array:
        if self._latest is None or self._latest[0] is not jacobian:
            self._latest = jacobian, jacobian @ self.basis
        return self._row_scale[:, None] * self._stack(self._latest[1], self.basis, -self.basis)

    def _stack(self, responses: Array, above_floor: Array, under_ceiling: Array) -> Array:
        form = self._form
        return np.concatenate(
            [
                responses[: form.size],
                -responses[form.inequalities],
                above_floor[self._floors],
                under_ceiling[self._ceilings],
                responses[form.equalities],
            ]
        )[self._shown]


def newton_basis(newton: NewtonStep) -> tuple[Array, float]:
    """A basis in which the Newton step has a length of about one, and the objective's gain to go with it.

    Directions that active constraints block are stiffened, which leaves the step as it is. Otherwise a
    linear objective would make the gradient in z so long that SLSQP lost the step to rounding.
    """
    step, length = newton.step, max(float(np.linalg.norm(newton.step.z)), 1e-9)
    reach = np.maximum(3 * np.abs(step.active @ step.z), length**2 / np.maximum(step.pressure, TINY))
    stiffened = np.eye(step.z.size) + step.active.T @ (step.active * (step.pressure / reach)[:, None])
    metric = Metric(stiffened, 0.5)  # no eigenvalue is below one, except by rounding
    size = max(float(step.z @ metric.times(step.z)), length**2) ** 0.5
    return size * newton.basis @ metric.basis(), 1 / (newton.norm * size**2)


def _inverse_lengths(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return 1 / np.where(lengths > ROUNDING * lengths.max(initial=0.0), lengths, 1.0)
