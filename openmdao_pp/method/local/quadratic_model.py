"""The second-order picture at one design."""

import copy
from typing import Any

import numpy as np

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.local.factors import Metric, shifted
from openmdao_pp.method.local.hessian_fit import HessianFit
from openmdao_pp.method.local.quadratic_program import Linearisation, Program
from openmdao_pp.method.local.snapshot import Snapshot
from openmdao_pp.method.local.sparse.curvature import SparseCurvature
from openmdao_pp.method.local.sparse.program import SparseProgram
from openmdao_pp.method.local.sparse.rows import Rows
from openmdao_pp.method.matrices import Matrix, compressed
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import CAUTION, LEAST_CURVATURE, ON_BOUND, ROUNDING

Basis = Any  # a factor of the inverse Hessian or, for a large model, the Hessian as a SparseMetric


def is_large(form: StandardForm) -> bool:
    return form.declared.is_large


class QuadraticModel:
    """Values and Jacobian at `x`, with the curvature of the Lagrangian for the given multipliers.

    For a large model the Jacobian is a sparse array.
    """

    curvature: HessianFit | SparseCurvature

    def __init__(
        self, snapshot: Snapshot, x: Array, responses: Array, jacobian: Matrix, multipliers: Array
    ) -> None:
        self.x, self.responses, self.multipliers = x, responses, multipliers
        self.form, self.size, self.span = snapshot.form, snapshot.form.size, snapshot.scale.span
        self._take(jacobian)
        self.slopes = self.objectives / self.span[:, None]
        slope, form = multipliers @ self.jacobian, self.form
        self._blocked = ((x < form.lower + ON_BOUND) & (slope > 0)) | (
            (x > form.upper - ON_BOUND) & (slope < 0)
        )
        self.unit: Array | float = 1.0  # each variable's part in a curvature of one
        if rows := self._rows:
            self._likely = rows.room(x, responses) < ON_BOUND
            self._likely[: rows.lengths.size] = multipliers[self.size :] > 0
            pairs = snapshot.pairs(x, self.jacobian)
            self.curvature = SparseCurvature(pairs, rows, multipliers, self._likely, self._blocked)
            self.unit = self.curvature.weights / x.size
        else:
            self.curvature = HessianFit(
                x, jacobian, snapshot.neighbours(x), multipliers, self._blocked, 1e-9 + snapshot.noise
            )
        steepest = float((self.slopes**2).sum(axis=1).max())
        self.floor = LEAST_CURVATURE * min(1 / x.size if rows else 1.0, max(steepest, ROUNDING))
        self._wary_basis: Basis | None = None

    def _take(self, jacobian: Matrix) -> None:
        self.jacobian = compressed(jacobian) if is_large(self.form) else jacobian
        self._rows = Rows(self.form, self.jacobian) if is_large(self.form) else None
        self.objectives = self._rows.objectives if self._rows else jacobian[: self.size]

    @property
    def f(self) -> Array:
        return self.responses[: self.size]

    def moved(
        self, x: Array, responses: Array, jacobian: Matrix | None = None, multipliers: Array | None = None
    ) -> "QuadraticModel":
        """The same curvature about another design, and the same of whatever else is not given."""
        twin = copy.copy(self)
        twin.x, twin.responses = x, responses
        if jacobian is not None:
            twin._take(jacobian)
        twin.multipliers = self.multipliers if multipliers is None else multipliers
        return twin

    def linearised(self, basis: Basis, settled: bool = False) -> Program:
        """With `settled`, violations within tolerance count as none."""
        responses = self.form.settled(self.responses) if settled else self.responses
        if self._rows:
            return SparseProgram(self._rows, self._rows.room(self.x, responses), basis, self._likely)
        return Linearisation(self.form, self.x, responses, self.jacobian, basis)

    def hessian(self, boldness: float, pinned: Array) -> Array:
        """The convex Hessian for moves that keep active constraints, and the `pinned` sums of criteria."""
        assert isinstance(self.curvature, HessianFit)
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

    def basis(self, boldness: float = 1.0, damping: Array | float = 0.0) -> Basis:
        """That of the Hessian at a fixed place on the front."""
        if isinstance(self.curvature, SparseCurvature):
            pinned = self.along_front() @ self.slopes
            metric = self.curvature.convex(boldness, self.floor, pinned, pinned[:0])
            return metric.damped(damping) if np.any(damping) else metric
        return Metric(shifted(self.hessian(boldness, self.along_front()), damping), self.floor).basis()

    def wary_basis(self) -> Basis:
        """The `basis` in which a design is judged."""
        if self._wary_basis is None:
            self._wary_basis = self.basis(CAUTION)
        return self._wary_basis
