"""The method on one page, in the order of docs/method.md."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.audit.checks import Evidence
from openmdao_pp.method.audit.findings import Circumstances, Draft, Result
from openmdao_pp.method.audit.hidden import hidden_distances
from openmdao_pp.method.audit.inspection import Inspection, Site, tie_sites
from openmdao_pp.method.audit.obstacles import explain
from openmdao_pp.method.audit.slopes import check_slopes_ahead
from openmdao_pp.method.audit.verdict import judge
from openmdao_pp.method.placement.curve.ahead import Ahead
from openmdao_pp.method.placement.curve.even import EvenCurve
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.curve.gaps import Gaps
from openmdao_pp.method.placement.curve.sides import locate_crossings, try_across
from openmdao_pp.method.placement.even import ByDimension
from openmdao_pp.method.placement.lattice import Lattice
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Placement, filled
from openmdao_pp.method.problem.criteria import criteria_of
from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.problem.scales import declared_scales
from openmdao_pp.method.problem.settings import Settings, Wishes
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import ACCURACY, MISMATCH, PASSES
from openmdao_pp.method.search.anchors import Anchors, Unbounded, lexicographic_best
from openmdao_pp.method.search.contest import Contest
from openmdao_pp.method.search.feasibility import NoFeasibleDesign, NothingAcceptable
from openmdao_pp.method.search.lookahead import Lookahead
from openmdao_pp.method.search.opening import Opening
from openmdao_pp.method.search.preferred import preferred_design
from openmdao_pp.method.search.repair import repair, repair_end_of_piece
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.search.scheduler import Misled, Team
from openmdao_pp.method.search.search import Observer, Search
from openmdao_pp.method.search.starts import NoUsableStart
from openmdao_pp.method.search.verification import Verification
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.method.sqp.keys import RESTING
from openmdao_pp.method.sqp.solver import Solver
from openmdao_pp.method.sqp.tasks import Outcome


class ParetoMethod:
    """`run` may be cut short by any exception; `result` then gives the best front that is known."""

    _members: list[Point] | None  # None while points are being placed

    def __init__(
        self,
        declared: Declaration,
        model: Model,
        solver: Solver,
        team: Team,
        observer: Observer,
        settings: Settings,
        wishes: Wishes,
    ) -> None:
        self._settings, self._wishes = settings, wishes
        form = StandardForm(
            declared, criteria_of(declared.signs, wishes.preferences), declared_scales(declared)
        )
        self._opening = Opening(
            form, lambda form: Search(form, settings, model, solver, team, observer), wishes.starts
        )
        self._obstacle: Exception | None = None
        self._lookahead: Lookahead | None = None
        self._opening.prepare = self._look_ahead
        self._begin_front()

    @property
    def search(self) -> Search:
        return self._opening.search

    def saved(self) -> SavedSearch:
        return self._opening.saved()

    def run(self, saved: SavedSearch) -> None:
        try:
            start: Sample | None = self._opening.resume(saved)
            while start:
                start = self._find_front(start)
        except Misled as misled:
            self._begin_front()
            self._inspection.check_slopes([], misled.sample)
        except (NoFeasibleDesign, NothingAcceptable, NoUsableStart, Unbounded) as obstacle:
            self._obstacle = obstacle
            self._begin_front()
            if isinstance(obstacle, (NoFeasibleDesign, NothingAcceptable)):
                self._inspection.check_slopes([])

    def _look_ahead(self, search: Search) -> None:
        """Give idle processes work for as long as the anchors take."""
        self._lookahead, settings = Lookahead(search), self._settings
        sources = [self._lookahead.start_job]
        if search.form.size == 2 and not (settings.lattice or all(self._wishes.preferences)):
            sources.append(Ahead(search, self._measure, self._lookahead).start_job)
        if settings.num_points > 1:
            search.scheduler.spare = lambda: any(start_job() for start_job in sources)

    def _find_front(self, start: Sample) -> Sample | None:
        """Returns a start in new scales, if the front contradicts those in use."""
        # 1. Anchors
        anchors = self._opening.find_anchors(start) if self._settings.num_points > 1 else None
        if self._lookahead:
            self._lookahead.close(self.search)
        self._begin_front()
        if anchors and self.search.points and self.search.form.size > 2:
            ends = filter(None, (self.search.current(outcome.point) for outcome in anchors.outcomes))
            self._break_hidden_ties([*lexicographic_best(self.search, self.search.points), *ends])
        if anchors and self.search.points and self.search.form.choices > 1:
            self._contest.open(lexicographic_best(self.search, self.search.points))
            anchors.correct()
        check_slopes_ahead(self.search)

        for _ in range(2 * PASSES):
            # 2 and 3. Placement, which solves a subproblem at each place
            self._members, was_single = None, anchors and anchors.coincide()
            self._members = self._place(anchors) if anchors else self._only_preferred(start)
            self.search.scheduler.finish()

            # 4 and 5. Other starts and the audit. Whatever they change is placed again.
            is_beaten = anchors and self._is_beaten(anchors)
            if not is_beaten and not (
                self._is_changed_by_audit(self._draft())
                | bool(anchors and self.search.points and anchors.correct())
            ):
                break
            if anchors and was_single and (revised := self._opening.revise(anchors.designs())):
                return revised
        else:
            self._is_changed_by_audit(self._draft())  # the findings so far are of a front that has changed

        self._note_resting()
        return self._opening.revise([point.witness for point in self.search.points])

    def _is_changed_by_audit(self, draft: Draft) -> bool:
        """Audit a front, and solve again from whatever beats it."""
        inspection = self._inspection
        inspection.findings = {}
        if inspection.check_slopes(draft.points).share > MISMATCH:
            return False
        if changed := act_on_findings(inspection, inspection.sites(draft)):
            inspection.distrusts, self.search.scheduler.accuracy = True, ACCURACY / 10
        if changed or not all(map(self.search.current, draft.points)):
            return True
        inspection.hidden = hidden_distances(self.search, draft.points)
        return False

    def _break_hidden_ties(self, anchors: list[Point]) -> None:
        """A tie that the fitted curvature hid would mislead the placement, so the anchors are audited first.

        The findings are remembered, and cost nothing when the front is audited.
        """
        search, inspection = self.search, Inspection(self.search, self._measure)
        act_on_findings(inspection, tie_sites(anchors))
        # Nothing rests on these points yet, so one that stays in doubt is simply left out.
        doubted = [site.point for site, finding in inspection.findings.items() if finding.needs_repair]
        if any(is_kept := [point not in doubted for point in search.points]):
            search.keep(np.array(is_kept))

    def _note_resting(self) -> None:
        """A run that resumes this one checks the model there, and so need not run it again at its end."""
        if members := sorted(self._members or [], key=self._order):
            resting = self.search.current(self._preferred) or members[len(members) // 2]
            self.search.absorb(Outcome("note", RESTING, tasks.SOLVED, resting.sample))

    def _order(self, point: Point) -> tuple[float, ...]:
        return tuple(np.round(self.search.scale.scaled(point.f), 6))

    def result(self, circumstances: Circumstances) -> Result:
        obstacle, declared = self._obstacle, self.search.form.declared
        if self._inspection.search is not self.search:
            self._begin_front()
        draft = Draft() if obstacle else self._draft()
        evidence = Evidence(
            self.search,
            self._measure,
            self._opening.anchors,
            self._inspection,
            draft,
            self._verification,
            self._contest,
            self._contest.undecided,
        )
        result = judge(
            evidence,
            circumstances,
            explain(obstacle, declared, self._wishes, circumstances) if obstacle else "",
        )
        return replace(result, is_ill_posed=bool(obstacle) and not isinstance(obstacle, NothingAcceptable))

    def _begin_front(self) -> None:
        signs = np.array([criterion.sign for criterion in self.search.form.criteria])
        lower, upper = np.sort([signs * self._wishes.lower, signs * self._wishes.upper], axis=0)
        self._measure = SpacingMeasure(self.search, self._settings, lower, upper, self._wishes.by_class)
        self._inspection = Inspection(self.search, self._measure)
        self._contest = Contest(self.search)
        self._verification = Verification(self.search)
        self._placement: Placement | None = None
        self._members = None
        self._preferred: Point | None = None

    def _only_preferred(self, start: Sample) -> list[Point]:
        self._preferred = preferred_design(
            self.search, None if self.search.points and self._preferred else start
        )
        return [self._preferred] if self._preferred else []

    def _place(self, anchors: Anchors) -> list[Point]:
        search = self.search
        if not search.points:
            return []
        if all(self._wishes.preferences):
            self._preferred = preferred_design(search, None)
        if anchors.coincide():
            return [self._preferred] if self._preferred else lexicographic_best(search, search.points)[:1]
        return self._placement_for(anchors).place(lambda: search.current(self._preferred))

    def _is_beaten(self, anchors: Anchors) -> bool:
        """Whether a design that was analysed, another choice or another branch changes the front."""
        search, measure = self.search, self._measure
        if search.points and anchors.correct(finish=True):
            return True
        if not (members := self._members) or not search.points:
            return False
        if anchors.coincide():
            has_gained = search.form.choices > 1 and self._contest.look_across(members, anchors.hindered)
            return anchors.correct() or has_gained
        is_plane = search.form.size == 2 and len(search.points) > 1
        beaten = try_across(search, measure, members, anchors.rivals)
        if self._settings.verify and not self._verification.is_done:
            beaten |= self._verification.run(members, anchors.start)
        if search.form.choices > 1:
            contest, corners = self._contest, Gaps.corners(Curve(search, measure)) if is_plane else []
            # The second contest is for the choices that have only now been found to work.
            beaten |= (
                contest.run(members, corners)
                or contest.look_across(members, anchors.hindered)
                or contest.run(members, corners)
            )
            beaten |= search.form.size > 2 and bool(search.points) and contest.admit_outsiders()
        return locate_crossings(search, measure) or beaten

    def _placement_for(self, anchors: Anchors) -> Placement:
        kind = Lattice if self._settings.lattice else EvenCurve if self.search.form.size == 2 else ByDimension
        self._placement = self._placement or kind(self.search, self._measure, anchors)
        return self._placement

    def _draft(self) -> Draft:
        """The members, made up from the other known points if there are too few."""
        search, count, anchors = self.search, self._settings.num_points, self._opening.anchors
        search.drop_beaten()
        if not search.points:
            return Draft()
        members = list(dict.fromkeys(filter(None, map(search.current, self._members or []))))
        is_single = bool(members and anchors and anchors.coincide())
        if len(members) < count and not (members and (is_single or self._settings.lattice)):
            members = filled(search, self._measure, members, count)
        members.sort(key=self._order)
        front = Arrangement(members, [0] * len(members), 0 if is_single else None)
        if anchors and members and not is_single:
            front = self._placement_for(anchors).arrange(members)
        front.pieces = np.unique(front.pieces, return_inverse=True)[1].tolist()
        preferred = search.current(self._preferred)
        return Draft(
            **vars(front),
            anchors=lexicographic_best(search, search.points) if count > 1 else [],
            preferred=preferred if preferred in members else None,
            is_placed=self._members is not None,
        )


def act_on_findings(inspection: Inspection, sites: list[Site]) -> bool:
    """Examine `sites`, and solve again where one is beaten. Returns whether a point was replaced."""
    search, changed = inspection.search, False
    for site, finding in inspection.examine(sites):
        if finding.better and finding.needs_repair:
            if site.across:
                descent = repair_end_of_piece(search, site.point, finding.better, site.across)
            else:
                descent = repair(search, site.point, finding.better, finding.weights, site.criterion)
            if inspection.is_confirmed(site, descent):
                changed = True
                search.keep(
                    np.array([site.criterion is not None or item is not site.point for item in search.points])
                )
    search.settle()
    return changed
