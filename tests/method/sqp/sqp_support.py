"""The SQP on plain functions, with no OpenMDAO and no nested optimiser."""

import numpy as np

from openmdao_pp.method.matrices import compressed
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.physical.scalarisation import weighted_sum
from openmdao_pp.method.problem.criteria import criteria_of
from openmdao_pp.method.problem.model import Declaration, Evaluation
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.scales import Scales
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.sqp.history import JacobianHistory
from openmdao_pp.method.sqp.loop import Sqp
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.subproblem import Subproblem
from openmdao_pp.method.sqp.tasks import Task


class Bench:
    """Implements Model for complex-safe `objectives`, with `at_least` ≥ 0 and `equal` = 0. x is unscaled."""

    def __init__(
        self,
        objectives,
        start,
        lower=-np.inf,
        upper=np.inf,
        at_least=None,
        equal=None,
        span=1.0,
        sparse=False,
    ):
        self._parts = [part or (lambda x: []) for part in (objectives, at_least, equal)]
        self._sparse, self._known, self.analyses, self.gradients = sparse, {}, 0, 0
        lower, upper = (np.broadcast_to(np.array(side, float), len(start)) for side in (lower, upper))
        self.start = np.clip(np.array(start, float), lower, upper)
        size, inequalities, equalities = (np.size(part(self.start)) for part in self._parts)
        ones, count = np.ones(len(start)), size + inequalities + equalities
        limits = np.zeros(count - size), np.repeat([np.inf, 0.0], [inequalities, equalities])
        references = np.nan * ones, np.full(count, np.nan)
        declared = Declaration(
            self.start, lower, upper, ones, np.ones(size), *limits, (), (), *references, 0 * ones
        )
        vars(declared)["is_large"] = sparse
        scales = Scales(ones, np.nan * ones, np.ones(count))
        self.form = StandardForm(declared, criteria_of(np.ones(size), [None] * size), scales)
        scale = CriteriaScale(np.zeros(size), np.full(size, span))
        self.snapshot = Snapshot(self.form, scale, JacobianHistory())
        self.sampler = Sampler(self, self.snapshot)

    def values(self, x):
        with np.errstate(all="ignore"):
            return np.concatenate([np.ravel(part(x)) for part in self._parts])

    def analyse(self, x):
        if x.tobytes() not in self._known:
            self.analyses += 1
            self._known[x.tobytes()] = Evaluation(x, self.values(x))
        return self._known[x.tobytes()]

    def differentiate(self, evaluation, stencil=None, insist=False):
        if evaluation.jacobian is not None:
            return evaluation
        self.gradients += 1
        x = evaluation.x
        slopes = np.column_stack([self.values(x + 1e-30j * axis).imag / 1e-30 for axis in np.eye(x.size)])
        self._known[x.tobytes()] = Evaluation(
            x, evaluation.values, compressed(slopes) if self._sparse else slopes
        )
        return self._known[x.tobytes()]

    def budget_spent(self):
        return 0.0

    def visit(self, *designs):
        """The sample at the last of them. All join the history."""
        return [self.sampler.start(np.array(x, float)) for x in designs][-1]

    def minimise(self, accuracy=1e-6):
        """The ending of a descent on the first objective."""
        scale, size = self.snapshot.scale, self.form.size
        function = weighted_sum(scale.origin, scale.span, np.eye(size)[0], np.full(size, np.inf))
        task = Task("test", Minimise(function, accuracy, pareto=False, rough=True), accuracy=accuracy)
        return Sqp(self.snapshot, Subproblem(self.snapshot, task), self.sampler, 300).run(
            self.visit(self.start)
        )


def largest(terms):
    """A complex-safe max."""
    terms = np.asarray(terms)
    return terms[terms.real.argmax()]


def size_of(values):
    """A complex-safe abs."""
    return values * np.where(np.real(values) < 0, -1, 1)
