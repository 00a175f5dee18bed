"""The design that comes nearest to some limits, among those that meet the model's own constraints."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array, unit
from openmdao_pp.method.matrices import row_lengths, stacked
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.physical.scalarisation import Scalarisation, weighted_sum
from openmdao_pp.method.problem.criteria import Criterion
from openmdao_pp.method.problem.limits import Limits
from openmdao_pp.method.problem.model import Evaluation, Model
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.scales import declared_lengths
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import ACCURACY, NEIGHBOURS, PRECISION, SHORT_STEP
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.history import JacobianHistory
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.method.sqp.tasks import Outcome, Task


@dataclass(frozen=True)
class Miss:
    """How far a design is from the limits: the length of its excesses, each over its quantity's size."""

    limits: Limits
    sizes: Array

    @classmethod
    def of(cls, limits: Limits, search: Search) -> "Miss":
        form = search.form
        samples = search.differentiated()[:NEIGHBOURS]
        changes = np.median([row_lengths(form.slopes(sample.evaluation)) for sample in samples], axis=0)
        sizes = np.concatenate([search.scale.span, changes[form.size :], declared_lengths(form.declared)])
        return cls(limits, np.where(sizes > 0, sizes, 1.0))

    def shares(self, evaluation: Evaluation) -> Array:
        return self.limits.excess(evaluation) / self.sizes

    def __call__(self, sample: Sample) -> float:
        return float(np.linalg.norm(self.shares(sample.evaluation)))

    def prefixed(self, evaluation: Evaluation) -> Evaluation:
        """With the miss as one more value, before all others."""
        shares, jacobian = self.shares(evaluation), evaluation.jacobian
        if jacobian is not None:
            by_values, by_design = np.split(unit(shares) / self.sizes, [evaluation.values.size])
            row = (by_values @ jacobian + by_design)[None]
            jacobian = stacked([sparse.csr_array(row) if sparse.issparse(jacobian) else row, jacobian])
        return replace(
            evaluation, values=np.append(np.linalg.norm(shares), evaluation.values), jacobian=jacobian
        )


def _unprefixed(evaluation: Evaluation) -> Evaluation:
    jacobian = None if evaluation.jacobian is None else evaluation.jacobian[1:]
    return replace(evaluation, values=evaluation.values[1:], jacobian=jacobian)


class _MissModel:
    """Implements Model, with the miss as the only objective."""

    def __init__(self, model: Model, miss: Miss) -> None:
        self._model, self._miss, self.slope_sources = model, miss, model.slope_sources
        self.analyses = self.gradients = 0  # the model itself counts them

    def analyse(self, x: Array) -> Evaluation:
        return self._miss.prefixed(self._model.analyse(x))

    def differentiate(
        self, evaluation: Evaluation, stencil: Array | None = None, insist: bool = False
    ) -> Evaluation:
        return self._miss.prefixed(self._model.differentiate(_unprefixed(evaluation), stencil, insist))

    def forget_slopes(self, evaluation: Evaluation) -> None:
        self._model.forget_slopes(evaluation)

    def budget_spent(self) -> float:
        return self._model.budget_spent()


def approach(solver: Solver, snapshot: Snapshot, miss: Miss, start: Sample, box: Array) -> Outcome:
    """A job that minimises the miss within the design's lower and upper bounds in `box`.

    Its samples are in the snapshot's form, which has no limits.
    """
    form, history, one = _form_of_miss(snapshot.form, box), JacobianHistory(), np.ones(1)
    for sample in snapshot.history.nearest(start.x, NEIGHBOURS):
        history.add(form.sample(miss.prefixed(sample.evaluation)))
    own = replace(snapshot, form=form, scale=CriteriaScale(0 * one, one), history=history, centre=None)
    goal = Minimise(weighted_sum(0 * one, one, one, np.inf * one), PRECISION, pareto=False, rough=True)
    known = form.sample(miss.prefixed(start.evaluation))
    first = known if ((form.lower <= known.x) & (known.x <= form.upper)).all() else known.x
    # The nested optimiser's components are made for the model's own objectives.
    solver = Solver(_MissModel(solver.model, miss), Scalarisation.terms, None, False, solver.maxiter)
    end = solver.solve(Task("nearest", goal, first, radius=SHORT_STEP, accuracy=ACCURACY / 10), own)

    def restated(sample: Sample) -> Sample:
        return snapshot.form.sample(_unprefixed(sample.evaluation))

    return Outcome(
        end.kind,
        None,
        end.status,
        end.sample and restated(end.sample),
        detail=end.detail,
        stop=end.stop,
        failures=end.failures,
        seen=[*map(restated, end.seen)],
    )


def _form_of_miss(form: StandardForm, box: Array) -> StandardForm:
    """The objectives become constraints, which only preferences bound."""
    old, (lower, upper) = form.declared, form.value_bounds
    declared = replace(
        old,
        lower=box[0],
        upper=box[1],
        signs=np.ones(1),
        constraint_lower=lower,
        constraint_upper=upper,
        response_labels=("miss", *old.response_labels),
        response_reference=np.append(np.nan, old.response_reference),
    )
    scales = replace(form.scales, sizes=np.append(1.0, form.scales.sizes))
    return StandardForm(declared, [Criterion(1.0, None)], scales).for_choice(form.choice)
