"""The second-order picture at one design."""

import copy

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.factors import Metric, shifted
from openmdao_pp.method.local.hessian_fit import HessianFit
from openmdao_pp.method.local.quadratic_program import Linearisation
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.problem.tuning import CAUTION, LEAST_CURVATURE, ON_BOUND, ROUNDING


class QuadraticModel:
    """Values and Jacobian at `x`, with the curvature of the Lagrangian for the given multipliers."""

    def __init__(
        self, snapshot: Snapshot, x: Array, responses: Array, jacobian: Array, multipliers: Array
    ) -> None:
        self.x, self.responses, self.jacobian, self.multipliers = x, responses, jacobian, multipliers
        self.form, self.size, self.span = snapshot.form, snapshot.form.size, snapshot.scale.span
        self.slopes = jacobian[: self.size] / self.span[:, None]
        slope, form = multipliers @ jacobian, self.form
        self._blocked = ((x < form.lower + ON_BOUND) & (slope > 0)) | (
            (x > form.upper - ON_BOUND) & (slope < 0)
        )
        self.curvature = HessianFit(
            x, jacobian, snapshot.neighbours(x), multipliers, self._blocked, 1e-9 + snapshot.noise
        )
        self.floor = LEAST_CURVATURE * min(1.0, max(float((self.slopes**2).sum(axis=1).max()), ROUNDING))
        self._wary_basis: Array | None = None

    @property
    def f(self) -> Array:
        return self.responses[: self.size]

    def moved(
        self, x: Array, responses: Array, jacobian: Array | None = None, multipliers: Array | None = None
    ) -> "QuadraticModel":
        """The same curvature about another design, and the same of whatever else is not given."""
        twin = copy.copy(self)
        twin.x, twin.responses = x, responses
        twin.jacobian = self.jacobian if jacobian is None else jacobian
        twin.multipliers = self.multipliers if multipliers is None else multipliers
        return twin

    def linearised(self, basis: Array, settled: bool = False) -> Linearisation:
        """With `settled`, violations within tolerance count as none."""
        responses = self.form.settled(self.responses) if settled else self.responses
        return Linearisation(self.form, self.x, responses, self.jacobian, basis, self.multipliers)

    def hessian(self, boldness: float, pinned: Array) -> Array:
        """The convex Hessian for moves that keep active constraints, and the `pinned` sums of criteria."""
        size = self.size
        held = [
            self.jacobian[size:][self.multipliers[size:] != 0],
            np.flatnonzero(self._blocked)[:, None] == np.arange(self.x.size),
            pinned @ self.slopes,
        ]
        return self.curvature.convex(np.vstack(held), boldness)

    def along_front(self) -> Array:
        """Orthonormal rows that span the front's tangent plane, in scaled criteria."""
        return np.linalg.svd(unit(self.multipliers[: self.size] * self.span)[None])[2][1:]

    def basis(self, boldness: float = 1.0, damping: Array | float = 0.0) -> Array:
        """A factor of the inverse Hessian at a fixed place on the front."""
        return Metric(shifted(self.hessian(boldness, self.along_front()), damping), self.floor).basis()

    def wary_basis(self) -> Array:
        """The `basis` in which a design is judged."""
        if self._wary_basis is None:
            self._wary_basis = self.basis(CAUTION)
        return self._wary_basis
