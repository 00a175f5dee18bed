"""The second-order picture at one design."""

import copy

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import TINY, Array, unit
from openmdao_pp.method.matrices import Matrix, first_rows, stacked, widened
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    CAUTION,
    DRAWS,
    INNER_WEIGHT,
    LEAST_CURVATURE,
    MOST_ERROR,
    NUDGE,
    ON_BOUND,
    OWN_PIECE,
    ROUNDING,
    SAME,
)
from openmdao_pp.method.sqp.bundle import Bundle, bundle_at
from openmdao_pp.method.sqp.curvature.interface import fitted_curvature
from openmdao_pp.method.sqp.qp.hessian import Hessian
from openmdao_pp.method.sqp.qp.program import Program
from openmdao_pp.method.sqp.qp.rows import Rows
from openmdao_pp.method.sqp.snapshot import Snapshot


class LocalModel:
    """Values and Jacobian at `x`, with the curvature of the Lagrangian for the given multipliers.

    A move is in x, and then in one epigraph variable for each response that has cutting planes: how far the
    response has left its own tangent. `jacobian` has a column for each of these too.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        x: Array,
        responses: Array,
        jacobian: Matrix,
        multipliers: Array,
        bundle: Bundle | None = None,
        shares: Array | float = 1.0,
    ) -> None:
        self.x, self.responses, self.multipliers = x, responses, multipliers
        self.form, self.size, self.span = snapshot.form, snapshot.form.size, snapshot.scale.span
        bundle = bundle or Bundle(snapshot.neighbours(x))
        self._redundant = snapshot.redundant(bundle.smooth)
        self._linearise(jacobian, Bundle(()))
        self.curvature = fitted_curvature(
            snapshot, x, jacobian, bundle.smooth, shares * multipliers, self.rows, self._likely.copy()
        )
        if bundle.rows.size:
            self._linearise(jacobian, bundle)
        self.floor = LEAST_CURVATURE * float(np.clip((self.slopes**2).sum(axis=1).max(), ROUNDING, 1.0))
        self._cautious_hessian: Hessian | None = None
        self._softness: list[float] = []  # found once, for this model and those moved from it

    @classmethod
    def at(
        cls, snapshot: Snapshot, sample: Sample, multipliers: Array, shares: Array | float = 1.0
    ) -> "LocalModel":
        """With the cutting planes of any kinks nearby, and these `shares` of each response's curvature."""
        bundle = bundle_at(snapshot, sample, multipliers)
        return cls(snapshot, sample.x, sample.responses, sample.jacobian, multipliers, bundle, shares)

    def _linearise(self, jacobian: Matrix, bundle: Bundle) -> None:
        form, self._bundle = self.form, bundle
        self.jacobian, planes = _lifted(jacobian, bundle)
        self.epigraphs = count = self.jacobian.shape[1] - self.x.size
        self.gradients = first_rows(self.jacobian, self.size)
        self.slopes = self.gradients / self.span[:, None]
        constraints = stacked([self.jacobian[self.size :], planes]) if count else jacobian[self.size :]
        equal = np.zeros(constraints.shape[0], bool)
        equal[form.equalities.start - self.size : form.equalities.stop - self.size] = True
        lower, upper = np.append(form.lower, np.zeros(count)), np.append(form.upper, np.full(count, np.inf))
        self.rows = Rows(constraints, equal, lower, upper, self._redundant)
        self._likely = self._slack(self.responses) < ON_BOUND
        self._likely[: self.multipliers.size - self.size] = self.multipliers[self.size :] > 0

    def _slack(self, responses: Array) -> Array:
        values = np.concatenate([(responses + self.form.back_off)[self.size :], -self._bundle.errors])
        return self.rows.slack(np.concatenate([self.x, np.zeros(self.epigraphs)]), values)

    @property
    def f(self) -> Array:
        return self.responses[: self.size]

    @property
    def weights(self) -> Array:
        """Of the square of each unknown, in the shape of the trust region."""
        own = self.curvature.weights
        return np.append(own, np.full(self.epigraphs, own.mean())) if self.epigraphs else own

    def extent(self, move: Array) -> float:
        return self.curvature.extent(move[: self.x.size])

    def moved(
        self, x: Array, responses: Array, jacobian: Matrix | None = None, multipliers: Array | None = None
    ) -> "LocalModel":
        """The same curvature about another design, and the same of whatever else is not given."""
        twin = copy.copy(self)
        twin.x, twin.responses = x, responses
        twin.multipliers = self.multipliers if multipliers is None else multipliers
        if jacobian is not None:
            twin._linearise(jacobian, self._bundle)
            twin._likely = self._likely
        return twin

    def program(self, hessian: Hessian, settled: bool = False) -> Program:
        """With `settled`, violations count as none."""
        responses = self.form.settled(self.responses) if settled else self.responses
        return Program(self.rows, self._slack(responses), hessian, self._likely)

    def all_multipliers(self, of_criteria: Array, of_constraints: Array) -> Array:
        """Those of f, g and h, without those of the cutting planes."""
        return np.concatenate([of_criteria, of_constraints[: self.responses.size - self.size]])

    def curvature_shares(self, of_criteria: Array, of_constraints: Array) -> Array:
        """At a kink, a response's own piece bends the Lagrangian only as far as it bears the multiplier."""
        multipliers = np.abs(self.all_multipliers(of_criteria, of_constraints))
        on_planes = np.bincount(
            self._bundle.rows, of_constraints[multipliers.size - self.size :], multipliers.size
        )
        return np.clip(OWN_PIECE * (1 - on_planes / np.maximum(multipliers, TINY)), CAUTION, 1.0)

    def hessian(self, guess_weight: float, floor: float, pinned: Array, exact: Array) -> Hessian:
        """As `Curvature.convex`, but `pinned` and `exact` are sums of the scaled criteria."""
        count, exact = self.x.size, exact @ self.slopes
        if not self.epigraphs:
            return self.curvature.convex(guess_weight, floor, pinned @ self.slopes, exact)
        hessian = self.curvature.convex(
            guess_weight, floor, pinned @ self.slopes[:, :count], exact[:0, :count]
        )
        return hessian.padded(self.epigraphs, floor).stiffened(exact)

    def along_front(self) -> Array:
        """Orthonormal rows that span the front's tangent plane, in scaled criteria."""
        return np.linalg.svd(unit(self.multipliers[: self.size] * self.span)[None])[2][1:]

    def hessian_on_front(self, guess_weight: float = 1.0, damping: Array | None = None) -> Hessian:
        """The Hessian at a fixed place on the front."""
        pinned = self.along_front()
        hessian = self.hessian(guess_weight, self.floor, pinned, pinned[:0])
        return hessian if damping is None else hessian.damped(np.pad(damping, (0, self.epigraphs)))

    def cautious_hessian(self) -> Hessian:
        """That in which a design is judged."""
        self._cautious_hessian = self._cautious_hessian or self.hessian_on_front(CAUTION)
        return self._cautious_hessian

    @property
    def errors(self) -> Errors:
        return self.form.errors.priced(self.multipliers)

    def hidden_by(self, error: Array) -> float:
        """The distance from the front at which a Lagrangian seems stationary whose slope is so far off.

        It is ½ eᵀH⁻¹e, for errors e of that length in random directions. Toward an edge of the front, where
        it is the Lagrangian that decides the place, a move along the front counts too.
        """
        if not error:
            return 0.0
        if not self._softness:
            count, gradient = self.x.size, self.multipliers[: self.size] @ self.gradients
            is_inner = unit(self.multipliers[: self.size] * self.span).min() > 3 * INNER_WEIGHT
            pinned = self.along_front()[: self.size * is_inner]
            program = self.program(self.hessian(1.0, self.floor, pinned, pinned[:0]), settled=True)
            place = np.vstack([pinned, -pinned]) @ self.slopes, np.full(2 * len(pinned), SAME)
            draws = np.random.default_rng(0).choice([-1.0, 1.0], (DRAWS, count)) * error / np.sqrt(count)
            for draw in np.pad(draws, ((0, 0), (0, self.epigraphs))):
                one, other = (program.solve(gradient + sign * draw, *place) for sign in (1, -1))
                self._softness.append(draw @ (other.move - one.move) / 4 / error**2 if one and other else 0.0)
        return float(np.mean(self._softness) * error**2)

    @property
    def noise(self) -> float:
        """The gain that cannot be told from chance, as a share of the range."""
        errors = self.errors
        return float(errors.margin) + min(self.hidden_by(errors.scatter), MOST_ERROR)

    @property
    def doubt(self) -> float:
        """The same with what a bias gains nearby. Steps converge on biased slopes, but to another design."""
        return self.noise + min(float(self.errors.bias) * NUDGE, MOST_ERROR)


def _lifted(jacobian: Matrix, bundle: Bundle) -> tuple[Matrix, Array]:
    """The Jacobian with the columns of the epigraph variables, and the rows of the cutting planes."""
    if not bundle.rows.size:
        return jacobian, bundle.slopes
    rows, first, owners = np.unique(bundle.rows, return_index=True, return_inverse=True)
    # Each is scaled by a jump in its response's slope, and so is a length in x.
    scales, count = np.linalg.norm(bundle.slopes[first], axis=1), jacobian.shape[1]
    lifted = widened(jacobian, rows.size)
    links = bundle.signs[first] * scales, (rows, count + np.arange(rows.size))
    return lifted + sparse.csr_array(links, lifted.shape), np.hstack(
        [bundle.slopes, -np.diag(scales)[owners]]
    )
