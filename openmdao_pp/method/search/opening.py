"""From the user's declarations to a search that has a feasible start and its anchors."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.criteria import Criterion
from openmdao_pp.method.problem.poles import about_poles
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.problem.standard_form import Sample, StandardForm, revised_scales
from openmdao_pp.method.problem.tuning import PASSES
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.feasibility import BesidePole, find_feasible
from openmdao_pp.method.search.guesses import sorted_guesses
from openmdao_pp.method.search.rescaling import measured_sizes, scales_at_solutions
from openmdao_pp.method.search.resuming import recheck, resume, save
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import NoUsableStart, first_sample
from openmdao_pp.method.search.step_choice import with_chosen_steps
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import START, Key, Purpose, first_anchor


class Opening:
    """What the first steps show may change the standard form. `search` is then replaced by a new one."""

    def __init__(
        self, form: StandardForm, new_search: Callable[[StandardForm], Search], designs: Sequence[Array]
    ) -> None:
        self._new_search, self._designs = new_search, designs
        self.search = new_search(form)
        self.anchors: Anchors | None = None
        self.prepare: Callable[[Search], None] = lambda search: None  # before its first subproblem
        self._earlier = SavedSearch()
        self._doubtful: list[Point] = []

    def resume(self, saved: SavedSearch) -> Sample:
        """`start`, in the scales that an earlier search had come to."""
        if saved.findings and (scales := revised_scales(saved.findings[-1].formulation)):
            self.search = self._new_search(self.search.form.with_scales(scales))
        return self.start(saved)

    def start(
        self, saved: SavedSearch, hints: dict[Key, Sample] | None = None, scale: CriteriaScale | None = None
    ) -> Sample:
        """A start that leads to feasible designs, and a first scaling from the slopes there."""
        search, form, self._earlier = self.search, self.search.form, saved
        self._doubtful = resume(search, saved)
        if hints:
            # An anchor may since have been corrected, and its old tie-break would lead back to the wrong one.
            old = search.scheduler.hints.items()
            kept = {key: hint for key, hint in old if key.purpose is not Purpose.LATER_ANCHOR}
            search.scheduler.hints = kept | hints
        outcome = search.scheduler.run_once(
            START, lambda: first_sample(search.model, form, search.settings.seed)
        )
        if not (start := outcome.sample):
            raise NoUsableStart(outcome.detail)
        if search.model.slope_sources.has_default_step:
            start = with_chosen_steps(search, start)
        if not form.scales.revision:
            form.calibrate(measured_sizes(form, [start]))
            search.archive.review()
        slopes = np.maximum(np.linalg.norm(start.gradients, axis=1), 1e-6 * np.abs(start.f))
        widths = [criterion.near.scale if criterion.near else np.inf for criterion in form.criteria]
        span = np.where(np.isfinite(widths), widths, slopes)
        search.scale.origin, search.scale.span = start.f, np.where(span > 0, span, 1.0)
        if scale:
            search.scale.origin, search.scale.span = scale.origin, scale.span
        self._take_guesses(start.choice)
        # Known designs are a better lead than any weighted sum, and other choices keep all processes busy.
        if not (self._doubtful or self._designs or form.choices > 1):
            self.prepare(search)
        try:
            return find_feasible(
                search,
                start,
                lambda: self._new_search(StandardForm(form.declared, form.criteria, form.scales, False)),
            )
        except BesidePole as pole:
            return self.start(self._restate(form.with_scales(about_poles(form, pole.sample))))

    def _take_guesses(self, first_choice: int) -> None:
        """Have the anchors start from the best of the user's known designs."""
        search = self.search

        def analysed(x: Array, choice: int) -> Sample | None:
            return search.probe(
                Key(Purpose.GUESS, x.tobytes().hex() + f" {choice}" * (search.form.choices > 1)),
                lambda sampler, _: (sampler.analyse(x), np.zeros(0)),
                choice,
            )[0]

        points = search.settings.num_points
        search.guesses = sorted_guesses(search.form, self._designs, points, first_choice, analysed)
        for key, end in search.guesses.ends.items():
            search.scheduler.hints.setdefault(key, end)

    def find_anchors(self, start: Sample) -> Anchors:
        anchors = self._anchors_from(start)
        while (revised := self.revise(anchors.designs())) is not None:
            anchors = self._anchors_from(revised)
        if turned := self._sides_to_turn():
            form, hints = self.search.form, self.search.scheduler.hints
            criteria = [
                Criterion(-item.sign, item.function) if i in turned else item
                for i, item in enumerate(form.criteria)
            ]
            saved = self._restate(StandardForm(form.declared, criteria, form.scales))
            self.search.scheduler.hints = {
                key: self.search.form.sample(hint.evaluation) for key, hint in hints.items()
            }
            anchors = self._anchors_from(self.start(saved))
        known = {point.key for point in self.search.points}
        recheck(self.search, [point for point in self._doubtful if point.key not in known])
        return anchors

    def revise(self, solutions: Sequence[Sample]) -> Sample | None:
        """If the solutions contradict the scales, begin a search in new ones, and return its start."""
        search = self.search
        scales = scales_at_solutions(search, solutions) if solutions else None
        if not scales or scales.revision > PASSES:
            return None
        # Each anchor goes on from where it stands, at the ranges that are known by now.
        ends = [outcome.sample for outcome in self.anchors.outcomes] if self.anchors else []
        saved = self._restate(search.form.with_scales(scales))
        hints = {
            first_anchor(i): self.search.form.sample(end.evaluation) for i, end in enumerate(ends) if end
        }
        return self.start(saved, hints, search.scale)

    def _anchors_from(self, start: Sample) -> Anchors:
        self.anchors = Anchors(self.search, start)
        self.anchors.find()
        return self.anchors

    def saved(self) -> SavedSearch:
        """What the search knows, and the results of other preferences, to which the designer may return."""
        present, earlier, own = save(self.search), self._earlier, self.search.form.formulation
        findings = [replace(item, seen=[]) for item in earlier.findings if item.formulation != own]
        verdicts = [item for item in earlier.verdicts if item.formulation != own]
        return SavedSearch(findings + present.findings, verdicts + present.verdicts)

    def _restate(self, form: StandardForm) -> SavedSearch:
        """Begin a search in another standard form. Returns what the old one knew."""
        self.search.scheduler.finish()
        self._earlier = self.saved()
        self.search, self.anchors = self._new_search(form), None
        return self._earlier

    def _sides_to_turn(self) -> list[int]:
        """Two-sided criteria whose front lies on the far side, where distance is not physical."""
        search, turned = self.search, []
        for i in search.form.two_sided:
            criterion = search.form.criteria[i]
            values = np.array([point.sample.evaluation.values[i] for point in search.points])
            offsets = criterion.sign * (values - criterion.centre)
            if offsets.size and -offsets.min() > offsets.max():
                turned.append(i)
        return turned
