"""The best design in one objective within limits: from what a run knows, to an audited point."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.audit.checks import Evidence
from openmdao_pp.method.audit.findings import Circumstances, Draft, Result
from openmdao_pp.method.audit.hidden import hidden_distances
from openmdao_pp.method.audit.inspection import Inspection, Site, tie_sites
from openmdao_pp.method.audit.limit_verdict import explain_unmet, judge_at_limit
from openmdao_pp.method.audit.obstacles import explain
from openmdao_pp.method.audit.slopes import wrong_slopes
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.criteria import criteria_of
from openmdao_pp.method.problem.limits import Limits
from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.problem.scales import declared_scales
from openmdao_pp.method.problem.settings import Settings, Wishes
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import MISMATCH, MOST_VIOLATION, PASSES
from openmdao_pp.method.run import act_on_findings
from openmdao_pp.method.search.anchors import Unbounded
from openmdao_pp.method.search.contest import Contest
from openmdao_pp.method.search.feasibility import NoFeasibleDesign, NothingAcceptable
from openmdao_pp.method.search.opening import Opening
from openmdao_pp.method.search.rescaling import measured_sizes
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.search.scheduler import Misled, Team
from openmdao_pp.method.search.search import Observer, Search
from openmdao_pp.method.search.starts import NoUsableStart
from openmdao_pp.method.search.verification import Verification
from openmdao_pp.method.search.within_limits import LimitedSearch, LimitsUnmet, WithinLimits, same_rows
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.solver import Solver


class LimitMethod:
    """`run` may be cut short by any exception; `result` then gives the best point that is known, if any."""

    def __init__(
        self,
        declared: Declaration,
        model: Model,
        solver: Solver,
        team: Team,
        observer: Observer,
        settings: Settings,
        wishes: Wishes,
        criterion: int,
        limits: Limits,
        ranges: Array,
    ) -> None:
        form = StandardForm(
            declared, criteria_of(declared.signs, wishes.preferences), declared_scales(declared)
        )
        self._opening = Opening(form, lambda form: Search(form, settings, model, solver, team, observer), ())
        self._new_search = lambda form: LimitedSearch(form, settings, model, solver, team, observer)
        self._wishes = wishes
        self._criterion, self._limits, self._ranges = criterion, limits, ranges
        self._within: WithinLimits | None = None
        self._inspect(self._opening.search)
        self._is_audited = False
        self.refusal = ""  # why no design meets the limits

    @property
    def search(self) -> Search:
        return self._inspection.search

    def run(self, saved: SavedSearch) -> None:
        try:
            self._within = within = self._go_on_from(saved)
            self._inspect(within.search)
            if self._has_right_slopes():
                within.find()
                self._is_audited = any(self._is_left_by_audit(within) for _ in range(2 * PASSES))
        except Misled as misled:
            self._inspection.check_slopes([], self.search.form.sample(misled.sample.evaluation))
        except LimitsUnmet as unmet:
            self.refusal = explain_unmet(unmet, within.miss, self._opening.search.form)
        except (NoFeasibleDesign, NothingAcceptable, NoUsableStart, Unbounded) as obstacle:
            self.refusal = explain(obstacle, self.search.form.declared, self._wishes, Circumstances())

    def _go_on_from(self, saved: SavedSearch) -> WithinLimits:
        self._opening.resume(saved)
        whole = self._opening.search
        whole.scale.origin, whole.scale.span = whole.archive.f.min(axis=0), self._ranges
        # Those found under other preferences are as good as starts.
        solved = {
            item.evaluation.key: item.evaluation
            for item in saved.findings
            if item.witness and item.evaluation
        }
        points = [
            sample for sample in map(whole.form.sample, solved.values()) if whole.form.is_feasible(sample)
        ]
        # The run has checked the slopes unless it was cut short, and the errors that this finds are needed.
        self._slopes = wrong_slopes(whole, whole.points, None)
        return WithinLimits(whole, points, self._criterion, self._limits, self._new_search)

    def _inspect(self, search: Search) -> None:
        open_side = np.full(search.form.size, np.inf)
        self._measure = SpacingMeasure(search, search.settings, -open_side, open_side, False)
        self._inspection = Inspection(search, self._measure)

    def _has_right_slopes(self) -> bool:
        if not (slopes := self._slopes):
            return True
        rows = same_rows(self._opening.search.form, self.search.form)[list(slopes.rows)]
        self._inspection.slopes = replace(slopes, rows=rows.tolist())
        return slopes.share <= MISMATCH

    def _is_left_by_audit(self, within: WithinLimits) -> bool:
        """Examine the best point as an anchor is, and solve again from whatever beats it."""
        search, inspection = self.search, self._inspection
        inspection.findings = {}
        if not (point := within.best):
            return not within.follow_lead()
        if self._breaks_a_limit(point):
            within.tighten(point)
            return False
        sites = [
            Site(point, self._criterion, is_outer=True, doubted=within.ways_on(point)),
            *tie_sites([point]),
        ]
        if act_on_findings(inspection, sites) | within.follow_lead():
            return False
        if not (best := within.best) or search.current(point) is not best:
            return False
        inspection.hidden = hidden_distances(search, [best])
        return True

    def _breaks_a_limit(self, point: Point) -> bool:
        form = self.search.form
        shares = form.audited_violations(point.sample, measured_sizes(form, [point.witness], [point]))
        return bool(shares.max(initial=0.0) > MOST_VIOLATION)

    def result(self, circumstances: Circumstances) -> Result:
        if self.refusal:
            return Result(message=self.refusal)
        search, best = self.search, self._within.best if self._within else None
        draft = Draft([best], [0], 0, is_placed=self._is_audited) if best else Draft()
        undecided = self._within.undecided if self._within else []
        verification, contest = Verification(search), Contest(search)
        evidence = Evidence(
            search, self._measure, None, self._inspection, draft, verification, contest, undecided
        )
        return judge_at_limit(evidence, self._criterion, self._opening.search, circumstances)
