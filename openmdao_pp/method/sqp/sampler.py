"""The model in standard form, with a record of what one job has asked of it."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.model import EvaluationFailed, Model
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.sqp.history import Kink
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.tasks import Outcome


class Sampler:
    """A failed evaluation gives None. One that `insists` takes differences where only a gradient fails."""

    def __init__(self, model: Model, snapshot: Snapshot, insists: bool = True) -> None:
        self._insists = insists
        self._model, self._form, self._history = model, snapshot.form, snapshot.history
        self._differences, self._errors = snapshot.differences, list[Errors]()
        self.seen: list[Sample] = []
        self._kinks: list[Kink] = []
        self.failures, self.remark = 0, ""  # the last thing that the model or the optimiser had to say
        self._latest: Sample | None = None

    def analyse(self, x: Array) -> Sample | None:
        if not np.isfinite(x).all():
            return None
        try:
            evaluation = self._model.analyse(self._form.design(x))
        except EvaluationFailed as failure:
            self.failures, self.remark = self.failures + 1, str(failure)
            return None
        if self._latest is None or self._latest.evaluation is not evaluation:
            self._latest = self._form.sample(evaluation)
            self.seen.append(self._latest.without_state(jacobian=False))
        return self._latest

    def differentiate(self, sample: Sample | None) -> Sample | None:
        if sample is None:
            return None
        stencil = self._differences.stencil(sample.evaluation.x) if self._differences else None
        try:
            sample = self._form.sample(self._model.differentiate(sample.evaluation, stencil, self._insists))
        except EvaluationFailed as failure:
            self.failures, self.remark = self.failures + 1, str(failure)
            return None
        self._history.add(sample)
        self.seen.append(sample.without_state())
        return sample

    def analysed(self, start: Sample | Array | None) -> Sample | None:
        """A task's start."""
        assert start is not None
        if isinstance(start, Sample):
            return start
        return self.analyse(np.clip(start, self._form.lower, self._form.upper))

    def start(self, start: Sample | Array) -> Sample | None:
        """The same with its Jacobian."""
        return self.differentiate(self.analysed(start))

    def note(self, kink: Kink) -> None:
        self._kinks.append(kink)
        self._history.kinks.append(kink)

    def account(self, errors: Errors) -> None:
        """Allow for errors that were measured: in this job at once, and in the search once it ends."""
        self._errors.append(errors)
        self._form.allow_for(self._form.errors.updated(errors))

    def is_overdue(self, deadline: float) -> bool:
        """`deadline` is a share of the budget."""
        return deadline < 1 and self._model.budget_spent() > deadline

    def reported(self, outcome: Outcome) -> Outcome:
        return replace(
            outcome,
            seen=self.seen,
            kinks=self._kinks,
            errors=self._errors,
            failures=self.failures,
            detail=self.remark,
        )
