"""The standard form: minimise criteria f(x) subject to g(x) ≤ 0, h(x) = 0 and bounds, with x of order one."""

import copy
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import (
    Matrix,
    compressed,
    dense,
    first_rows,
    scaled_columns,
    scaled_rows,
    widened,
)
from openmdao_pp.method.problem.axes import Axes
from openmdao_pp.method.problem.criteria import Criterion
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.model import Declaration, Evaluation
from openmdao_pp.method.problem.scales import Scales
from openmdao_pp.method.problem.tuning import FEASIBILITY


@dataclass(eq=False)
class Sample:
    """An evaluation in standard form. `responses` is f, then g, then h."""

    evaluation: Evaluation
    x: Array
    responses: Array
    f: Array
    jacobian: Matrix  # or None
    choice: int = 0

    @property
    def slopes(self) -> Array:
        """The Jacobian of a sample that is known to have one, made dense, which is costly if it is large."""
        assert self.jacobian is not None
        return dense(self.jacobian)

    @property
    def gradients(self) -> Array:
        """Those of the criteria."""
        return first_rows(self.jacobian, self.f.size)

    def without_state(self, jacobian: bool = True) -> "Sample":
        """A copy that is light enough to keep."""
        if jacobian:
            return replace(self, evaluation=replace(self.evaluation, state=None))
        return replace(self, jacobian=None, evaluation=replace(self.evaluation, state=None, jacobian=None))


class StandardForm:
    """Maps between the declared problem and the standard form.

    The criterion of a two-sided preference has a kink at the target, so it becomes one more variable
    that both sides bound from below.
    """

    def __init__(
        self, declared: Declaration, criteria: Sequence[Criterion], scales: Scales, limited: bool = True
    ) -> None:
        self.scales, self._limited = scales, limited
        self.declared, self.criteria, self.size = declared, criteria, len(criteria)
        self.choices = max(len(declared.choices), 1)
        self.choice = int(declared.start[-1]) if declared.choices else 0  # that of the designs it makes
        self.free = declared.lower < declared.upper
        self.free_count = int(self.free.sum())
        self.two_sided = [i for i, criterion in enumerate(criteria) if criterion.centre is not None]
        widths = [near.scale for i in self.two_sided if (near := criteria[i].near)]
        self._axes, self._widths = Axes(scales, self.free), np.array(widths)
        unbounded = np.full(len(widths), np.inf)
        self.lower = np.concatenate([self._axes.position(declared.lower[self.free]), -unbounded])
        self.upper = np.concatenate([self._axes.position(declared.upper[self.free]), unbounded])
        self._lay_out_rows(limited)
        # Checkpoints hold this text, to tell under which preferences and scales a result was found.
        wishes = [(item.sign, item.function and vars(item.function.ranges)) for item in criteria]
        self.formulation = json.dumps([limited, wishes, *[scales.to_json()] * bool(scales.revision)])
        self.allow_for(Errors.none(self.source.size, is_measured=False))

    def _lay_out_rows(self, limited: bool) -> None:
        """Each response is sign · (values[source] - bound), but for the rows of two-sided criteria."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for i, criterion in enumerate(self.criteria):
            if criterion.function and limited:  # eq. 6
                ranges = criterion.function.ranges
                lower[i], upper[i] = min(ranges.below, default=-np.inf), max(ranges.above, default=np.inf)
        declared = self.declared
        lower = np.concatenate([np.maximum(lower, declared.objective_lower), declared.constraint_lower])
        upper = np.concatenate([np.minimum(upper, declared.objective_upper), declared.constraint_upper])
        self.value_bounds, equal = (lower, upper), lower == upper
        rows = [(i, criterion.sign, 0.0) for i, criterion in enumerate(self.criteria)]
        rows += [(i, self.criteria[i].sign, 0.0) for i in self.two_sided for _ in range(2)]
        self.first_declared_row = len(rows)
        rows += [(int(i), 1.0, upper[i]) for i in np.flatnonzero(np.isfinite(upper) & ~equal)]
        rows += [(int(i), -1.0, lower[i]) for i in np.flatnonzero(np.isfinite(lower) & ~equal)]
        self.inequalities = slice(self.size, len(rows))
        rows += [(int(i), 1.0, upper[i]) for i in np.flatnonzero(equal)]
        self.equalities = slice(self.inequalities.stop, len(rows))
        self.source, self.sign, self.bound = (np.array(column) for column in zip(*rows))

    def design(self, x: Array) -> Array:
        """The declared design at `x`, exactly on any bound that `x` reaches."""
        count, free, declared = self.free_count, self.free, self.declared
        design = declared.lower.copy()
        x, lower, upper = x[:count], self.lower[:count], self.upper[:count]
        inside = np.where(x >= upper - 1e-10, declared.upper[free], self._axes.design(x.clip(lower, upper)))
        design[free] = np.where(x <= lower + 1e-10, declared.lower[free], inside)
        if declared.choices:
            design[-1] = self.choice
        return design + 0.0  # -0.0 would look like another design

    def position(self, design: Array) -> Array:
        """The `x` of a declared design, with zeros for the variables of two-sided criteria."""
        return np.concatenate([self._axes.position(design[self.free]), np.zeros(len(self.two_sided))])

    def slopes(self, evaluation: Evaluation) -> Matrix:
        """The Jacobian of the declared values in `x`."""
        assert evaluation.jacobian is not None
        slopes = (compressed if self.declared.is_large else dense)(evaluation.jacobian)
        slopes = slopes if self.free.all() else slopes[:, self.free]
        return widened(scaled_columns(slopes, self._axes.rates(evaluation.x[self.free])), len(self.two_sided))

    def declared_slopes(self, slopes: Array, x: Array) -> Array:
        """From slopes in `x` to those in the free declared variables."""
        return slopes[: self.free_count] / self._axes.rates(self._axes.design(x[: self.free_count].copy()))

    def interpolated(self, sample: Sample, others: Sequence[Sample], weights: Array) -> Sample:
        """`sample` with a blend of the Jacobians of `others`, which is linear in x."""
        rates = np.ones((len(others) + 1, self.free.size))
        rates[:, self.free] = [self._axes.rates(item.evaluation.x[self.free]) for item in (sample, *others)]
        jacobian = sum(
            scaled_columns(other.evaluation.jacobian, weight * own / rates[0])
            for other, weight, own in zip(others, weights, rates[1:])
        )
        return self.sample(replace(sample.evaluation, jacobian=jacobian, state=None, is_interpolated=True))

    def sample(self, evaluation: Evaluation) -> Sample:
        x, count = self.position(evaluation.x), self.free_count
        responses = self.sign * (evaluation.values[self.source] - self.bound)
        jacobian, factors, links = None, self.sign.copy(), []
        for k, i in enumerate(self.two_sided):
            near, far, column = self.size + 2 * k, self.size + 2 * k + 1, count + k
            responses[far], slope = self.criteria[i].mirrored(evaluation.values[i])
            responses[i] = max(responses[near], responses[far])
            responses[[near, far]] -= responses[i]
            x[column] = responses[i] / self._widths[k]
            factors[[i, far]] *= 0.0, slope * self.criteria[i].sign
            links += [(sign * self._widths[k], row, column) for sign, row in ((1, i), (-1, near), (-1, far))]
        if evaluation.jacobian is not None:
            jacobian = scaled_rows(self.slopes(evaluation)[self.source], factors)
            if links:
                entries, *places = zip(*links)
                jacobian = jacobian + sparse.csr_array((entries, places), jacobian.shape)
        choice = int(evaluation.x[-1]) if self.declared.choices else 0
        return Sample(evaluation, x, responses, responses[: self.size], jacobian, choice)

    def tightened(self, x: Array, responses: Array) -> tuple[Array, Array]:
        """A predicted `x` and its criteria, with each two-sided one on the higher of its two bounds."""
        x, f, count = x.copy(), responses[: self.size].copy(), len(self.two_sided)
        excess = responses[self.size : self.size + 2 * count].reshape(count, 2).max(axis=1)
        f[self.two_sided] += excess
        x[self.free_count :] += excess / self._widths
        return x, f

    def with_scales(self, scales: Scales) -> "StandardForm":
        form = StandardForm(self.declared, self.criteria, scales, self._limited)
        form.choice = self.choice
        if np.array_equal(scales.lengths, self.scales.lengths):  # in which the errors of slopes are measured
            form.allow_for(self.errors)
        return form

    def calibrate(self, sizes: Array) -> None:
        """Take the tolerances from other sizes of the responses."""
        self.scales = replace(self.scales, sizes=sizes)
        self.allow_for(self.errors)

    def allow_for(self, errors: Errors) -> None:
        """Steps back off from a noisy inequality, so that it holds as the model reports it. An equality can
        hold only within its noise.
        """
        self.errors, self.back_off, least = errors, np.zeros(self.source.size), errors.margin.copy()
        self.back_off[self.inequalities], least[self.inequalities] = errors.margin[self.inequalities], 0.0
        self.sizes = self.scales.sizes[self.source[self.size :]]
        self.tolerance = np.maximum(FEASIBILITY * self.sizes, least[self.size :])

    def copy(self) -> "StandardForm":
        """One with an account of errors of its own."""
        return copy.copy(self)

    def for_choice(self, choice: int) -> "StandardForm":
        if choice == self.choice:
            return self
        twin = self.copy()
        twin.choice = choice
        return twin

    def excess(self, responses: Array) -> Array:
        """How far each constraint is violated, in units of its tolerance."""
        broken = np.concatenate(
            [np.maximum(responses[self.inequalities], 0), np.abs(responses[self.equalities])]
        )
        return broken / self.tolerance

    def settled(self, responses: Array) -> Array:
        """The responses as if no constraint were violated."""
        responses = responses.copy()
        responses[self.inequalities] = np.minimum(responses, -self.back_off)[self.inequalities]
        responses[self.equalities] = 0.0
        return responses

    def violation(self, responses: Array) -> float:
        return float(self.excess(responses).max(initial=0.0))

    def is_feasible(self, sample: Sample) -> bool:
        return bool((self.excess(sample.responses) <= 1).all())

    def audited_violations(self, sample: Sample, sizes: Array) -> Array:
        """As shares of these `sizes`, and beyond what the noise in an equality explains."""
        noise = (self.errors.margin - self.back_off)[self.size :]
        broken = np.maximum(self.excess(sample.responses) * self.tolerance - noise, 0.0)
        return broken / sizes[self.source[self.size :]]


def revised_scales(formulation: str) -> Scales | None:
    """The scales in a formulation's text, if they are other than the declared ones."""
    revised = json.loads(formulation)[2:] if formulation.startswith("[") else []
    return Scales.from_json(revised[0]) if revised else None
