"""What the SQP knows of curvature.

Whole Jacobians are kept, so what one subproblem learns serves any other, whatever its multipliers.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import ON_BOUND
from openmdao_pp.method.sqp.curvature.dense import DenseCurvature
from openmdao_pp.method.sqp.curvature.row_fit import RowFit
from openmdao_pp.method.sqp.curvature.sparse import Pairs, SparseCurvature
from openmdao_pp.method.sqp.qp.hessian import Hessian
from openmdao_pp.method.sqp.qp.rows import Rows
from openmdao_pp.method.sqp.snapshot import Snapshot


class Curvature(Protocol):
    diagonal: Array  # how fast the slope in each variable changes
    variation: float  # of the curvature, as a share of itself per unit of x
    unit: Array  # each variable's part in a curvature of one

    @property
    def weights(self) -> Array:
        """Of each variable's square, in the shape of the trust region."""

    def extent(self, move: Array) -> float:
        """The length of a move, in the norm of the trust region."""

    def turns(self, move: Array, multipliers: Array) -> Matrix:
        """The expected change in the Jacobian over a move, in the rows that have a multiplier."""

    def convex(self, guess_weight: float, floor: float, pinned: Array, exact: Array) -> Hessian:
        """The Hessian plus exactᵀ·exact, made positive definite with eigenvalues of about `floor` or more.

        It stays true to the fit along the active constraints and the `pinned` rows. A direction that no
        step has explored gets `guess_weight` times the usual curvature.
        """


def fitted_curvature(
    snapshot: Snapshot,
    x: Array,
    jacobian: Matrix,
    others: Sequence[Sample],
    multipliers: Array,
    rows: Rows,
    active: Array,
) -> Curvature:
    """At `x`, from the Jacobians of `others`, nearest first. `active` marks the `rows` that hold it."""
    form, slope = snapshot.form, multipliers @ jacobian
    lowest, highest = x < form.lower + ON_BOUND, x > form.upper - ON_BOUND
    blocked = (lowest & (slope > 0)) | (highest & (slope < 0))
    # One design is often modelled again with other multipliers, so what needs none is remembered.
    if isinstance(jacobian, np.ndarray):
        held = np.vstack([jacobian[form.size :][multipliers[form.size :] != 0], np.eye(x.size)[blocked]])
        fit = snapshot.history.remembered(
            "rows",
            (x.tobytes(), jacobian.tobytes(), others, form.errors),
            lambda: RowFit(x, jacobian, others, lowest | highest, form.errors.scatter),
        )
        return DenseCurvature(fit, multipliers, held, blocked)
    noise = float(form.errors.priced(multipliers).scatter)
    pairs = snapshot.history.remembered(
        "pairs",
        (x.tobytes(), jacobian.data.tobytes(), others),
        lambda: Pairs(x, jacobian, [(other.x, other.jacobian) for other in others], noise),
    )
    # A state without bounds may outgrow the scale that it started with.
    sizes = np.where(np.isfinite(form.upper - form.lower), 1.0, np.maximum(np.abs(x), 1.0))
    return SparseCurvature(pairs, rows, multipliers, active, blocked, sizes)
