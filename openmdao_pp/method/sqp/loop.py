"""The loop of the trust-region SQP: model, test, step, accept or reject."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    ALL_BUT_FEASIBLE,
    CAUTION,
    LEAST_SHARE,
    LONG_PROBE,
    MOST_FAILURES,
    NEARBY,
    NEGLIGIBLE,
    NUDGE,
    ROUNDING,
    SHORT_STEP,
    SUFFICIENT,
)
from openmdao_pp.method.sqp.bundle import KnownKinks
from openmdao_pp.method.sqp.error_check import measure
from openmdao_pp.method.sqp.funnel import Funnel, Trial
from openmdao_pp.method.sqp.iterate import Iterate, modelled
from openmdao_pp.method.sqp.kinks import look_for_kink
from openmdao_pp.method.sqp.restoration import Violation, restoring
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot
from openmdao_pp.method.sqp.stall import StallWatch
from openmdao_pp.method.sqp.step import Step, correction, curved, foreseen
from openmdao_pp.method.sqp.subproblem import Subproblem
from openmdao_pp.method.sqp.termination import Ending, Reason, convergence, has_diverged
from openmdao_pp.method.sqp.trust_region import TrustRegion


class Sqp:
    """One descent."""

    def __init__(self, snapshot: Snapshot, subproblem: Subproblem, sampler: Sampler, maxiter: int) -> None:
        self._snapshot, self._subproblem, self._sampler = snapshot, subproblem, sampler
        self._region = TrustRegion(subproblem.task.radius)
        self._watch = StallWatch(subproblem.least_fall, maxiter, subproblem.task.most_setbacks)

    def run(self, start: Sample) -> Ending:
        """`start` has a Jacobian."""
        task, sampler, watch = self._subproblem.task, self._sampler, self._watch
        self._funnel = Funnel(Violation(self._snapshot, start)(start.responses))
        failures, state = sampler.failures, self._arrive(start, task.multipliers)
        while isinstance(state, Iterate):
            if sampler.is_overdue(task.deadline):
                return self.abandoned(Reason.BUDGET)
            is_feasible = self._snapshot.form.is_feasible(state.sample)
            if watch.suspects_model and not self._snapshot.form.errors.is_measured:
                state = self._look_for_errors(state)
            elif watch.has_stalled and not is_feasible and watch.allows_restart():
                state = self._restore(state, wholly=True)
            elif watch.has_stalled or sampler.failures >= MOST_FAILURES:
                return self.abandoned(Reason.FAILURES if sampler.failures > failures else Reason.STALLED)
            elif state.step and (
                is_feasible or LEAST_SHARE * state.local.extent(state.step.move) <= self._region.reach
            ):
                state = self._try(state, state.step)
            else:  # the linearised constraints cannot be met within the reach for which they hold
                state = self._restore(state)
        return state

    def abandoned(self, reason: Reason) -> Ending:
        return Ending(reason, self._watch.best)

    def _arrive(self, sample: Sample, multipliers: Array | None, is_new: bool = True) -> Iterate | Ending:
        """Model the subproblem at a design, and see whether it is solved there."""
        if not self._watch.setbacks and self._snapshot.is_linear_near(sample):
            self._region.lift()
        here = modelled(self._snapshot, self._subproblem, sample, multipliers, self._region.radius)
        if has_diverged(self._snapshot.form, sample):
            return Ending(Reason.DIVERGED, here)
        if is_new:
            self._watch.note(here)
        if not here.step:
            return here
        ending, unexplored = convergence(here, self._subproblem)
        if unexplored:  # the gain lies in a direction that no step has explored yet, so the next one does
            here = replace(
                here, step=self._subproblem.step(here.local, self._region.radius, CAUTION) or here.step
            )
        return ending or here

    def _look_for_errors(self, here: Iterate) -> Iterate | Ending:
        """Measure the model's errors. If it has any, the setbacks were theirs, and not the steps'."""
        measure(self._sampler, self._snapshot, here.sample)
        if not self._snapshot.form.errors.figures.any():
            return here
        self._watch.begin_again()
        self._region = TrustRegion(max(self._region.radius, NUDGE))
        return self._arrive(here.sample, here.multipliers, is_new=False)

    def _restore(self, here: Iterate, wholly: bool = False) -> Iterate | Ending:
        """Lower the violation alone, until it is halved or `wholly` gone."""
        violation, sample = Violation(self._snapshot, here.sample), here.sample
        enough, deadline = violation(sample.responses) / 2 * (not wholly), self._subproblem.task.deadline
        for sample in restoring(self._sampler, self._snapshot, here.sample, min(self._region.reach, 1.0)):
            if violation(sample.responses) <= enough or self._sampler.is_overdue(deadline):
                self._funnel.narrow_to(violation(sample.responses))
                self._region.radius = max(self._region.radius, here.local.extent(sample.x - here.sample.x))
                return self._arrive(sample, here.multipliers)
        self._watch.give_up(replace(here, sample=sample, step=None))
        return here

    def _try(self, here: Iterate, step: Step) -> Iterate | Ending:
        """Analyse the end of a step, and go there or stay."""
        base, local, sampler = here.sample, here.local, self._sampler
        share = min(1.0, self._region.reach / max(local.extent(step.move), TINY))
        length = share * local.extent(step.move)
        move, bends = curved(local, step) if share == 1 else (share * step.move[: base.x.size], 0.0)
        sample = sampler.analyse(base.x + move)
        if not sample or sample.evaluation.key == base.evaluation.key:
            return self._reject(here, length)
        trial, bend = self._measured(here, step, share, sample, bends)
        if not self._funnel.accepts(trial):
            is_mendable = trial.after and bend < 1 and (trial.is_for_feasibility or trial.lowers_lagrangian)
            corrected = self._corrected(here, step, sample) if is_mendable else sample
            if not self._funnel.accepts(
                replace(trial, after=Violation(self._snapshot, base)(corrected.responses))
            ):
                return self._reject(here, length, sample, trial, bend)
            sample = corrected
        ending, sample = self._on_old_jacobian(here, step, sample)
        if ending:
            return ending
        sample = self._carried_on(here, step, sample)
        if not (reached := sampler.differentiate(sample)):
            return self._reject(here, length)
        # Over a short step, an unseen kink would pass for a curvature that stops the descent.
        if length < NUDGE or self._suspects_kink(base, length):
            look_for_kink(sampler, self._snapshot, base, reached)
        self._region.after_acceptance(length, bend, self._watch.rejections > 0, self._watch.is_circling)
        return self._arrive(reached, here.multipliers)

    def _measured(
        self, here: Iterate, step: Step, share: float, sample: Sample, bends: Array | float
    ) -> tuple[Trial, float]:
        """What came of a step, and over its length, that of the correction which `bends` did not foresee."""
        base, local, count = here.sample, here.local, here.sample.x.size
        violation = Violation(self._snapshot, base)
        taken = np.concatenate([sample.x - base.x, share * step.move[count:]])
        surprise = sample.responses - base.responses - local.jacobian @ taken
        unseen = float(local.errors.of_change(float(np.linalg.norm(taken))))
        trial = Trial(
            violation(base.responses),
            violation(sample.responses),
            share,
            share * step.fall,
            share * (step.energy + step.work),
            float(step.multipliers @ surprise) - unseen - NEGLIGIBLE * self._subproblem.softness,
        )
        if not trial.after:
            return trial, 0.0
        # The surprise is added to the whole step, which alone meets the constraints to first order.
        responses = base.responses + local.jacobian @ step.move + surprise - bends
        back = correction(local, step, base.x + step.move[:count], responses)
        return trial, 1.0 if back is None else local.extent(back) / max(local.extent(taken), TINY)

    def _corrected(self, here: Iterate, step: Step, sample: Sample) -> Sample:
        """Second-order corrections, for as long as each removes most of the violation."""
        form, was = self._snapshot.form, np.inf
        while 1 < (violation := form.violation(sample.responses)) < was * SUFFICIENT:
            back = correction(here.local, step, sample.x, sample.responses)
            better, was = None if back is None else self._sampler.analyse(sample.x + back), violation
            sample = better if better and form.violation(better.responses) < violation else sample
        return sample

    def _on_old_jacobian(self, here: Iterate, step: Step, sample: Sample) -> tuple[Ending | None, Sample]:
        """A gradient is not worth its cost after a tiny step that went as predicted.

        Returns the ending, if that solves the subproblem, and the design, which may have been corrected.
        """
        base, local, subproblem, form = here.sample, here.local, self._subproblem, self._snapshot.form
        # An anchor's next stage starts here, and needs the gradient in any case.
        if not subproblem.wants_pareto or local.epigraphs:
            return None, sample
        move = sample.x - base.x
        surprise = here.multipliers @ (sample.responses - base.responses - local.jacobian @ move)
        is_near = self._snapshot.scale.apart(sample.f, base.f) <= NEARBY and local.extent(move) <= LONG_PROBE
        if not is_near or abs(surprise) > ACCURACY / 2 + local.noise:
            return None, sample
        if subproblem.is_on_target(sample.f) and 1 < form.violation(sample.responses) < ALL_BUT_FEASIBLE:
            sample = self._corrected(here, step, sample)
        there = replace(here, sample=sample, local=local.moved(sample.x, sample.responses), step=None)
        ending = convergence(there, subproblem, sample.x - base.x)[0]
        return ending and replace(ending, witness=sample if sample.jacobian is not None else base), sample

    def _carried_on(self, here: Iterate, step: Step, sample: Sample) -> Sample:
        """Shamanskii's method: more steps on a dear Jacobian, while each pays as well as the first did."""
        cost = self._snapshot.gradient_cost
        # The values alone update and check the Jacobian, which noise or a kink would spoil.
        is_smooth = not (here.local.epigraphs or self._snapshot.form.errors.noise.any())
        for _ in range((cost - 1) * is_smooth):
            local = foreseen(here.local, step, sample)
            ahead = self._subproblem.step(local, self._region.radius)
            is_worth_it = ahead and ahead.decrement > step.decrement / cost
            if not (ahead and is_worth_it and local.extent(ahead.move) <= self._region.reach):
                break
            there = Iterate(replace(sample, jacobian=local.jacobian), local, ahead, ahead.multipliers)
            move, bends = curved(local, ahead)
            if not (further := self._sampler.analyse(sample.x + move)):
                break
            if not self._funnel.accepts(self._measured(there, ahead, 1.0, further, bends)[0]):
                break
            sample = further
        return sample

    def _suspects_kink(self, base: Sample, length: float) -> bool:
        if self._watch.setbacks > 1 and length < SHORT_STEP:
            return True
        return bool(KnownKinks(self._snapshot, base.x).rows.size)

    def _reject(
        self,
        here: Iterate,
        length: float,
        sample: Sample | None = None,
        trial: Trial | None = None,
        bend: float = 0.0,
    ) -> Iterate | Ending:
        """Shrink the trust region. Across a kink it is a null step, whose Jacobian adds a cutting plane."""
        base, sampler, watch = here.sample, self._sampler, self._watch
        watch.note_setback(length, is_long=bool(here.step and np.abs(here.step.change).max() > NEARBY))
        is_new = sample and sample.jacobian is None
        other = sampler.differentiate(sample) if is_new and self._suspects_kink(base, length) else None
        if other and (look_for_kink(sampler, self._snapshot, base, other) or here.local.epigraphs):
            self._region.after_null_step(length, is_first=watch.note_null_step(base.x.size))
        else:
            watch.note_rejection(is_final=length <= ROUNDING)
            self._region.after_rejection(length, trial, bend)
        if other:
            return self._arrive(base, here.multipliers, is_new=False)
        return replace(here, step=self._subproblem.step(here.local, self._region.radius))
