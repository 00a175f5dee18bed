"""The method on one page, in the order of docs/method.md."""

import numpy as np

from openmdao_pp.method.audit.findings import Circumstances, Result
from openmdao_pp.method.audit.wording import Ending, describe, explain, is_success
from openmdao_pp.method.local.certificate import Point
from openmdao_pp.method.placement.curve.even import EvenCurve
from openmdao_pp.method.placement.curve.sides import locate_crossings, verify_across
from openmdao_pp.method.placement.lattice import Lattice
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Placement, filled
from openmdao_pp.method.placement.surface.even import EvenSurface
from openmdao_pp.method.problem.criteria import criteria_of
from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.problem.settings import Settings, Wishes
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import PASSES
from openmdao_pp.method.search.anchors import Anchors, Unbounded, lexicographic_best
from openmdao_pp.method.search.diagnosis import check_derivatives, looks_inconsistent
from openmdao_pp.method.search.feasibility import NoFeasibleDesign, NothingAcceptable
from openmdao_pp.method.search.opening import Opening
from openmdao_pp.method.search.preferred import preferred_design
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.search.scheduler import Team
from openmdao_pp.method.search.search import Observer, Search
from openmdao_pp.method.search.starts import NoUsableStart
from openmdao_pp.method.subproblem.tasks import SubproblemSolver


class ParetoMethod:
    """`run` may be cut short by any exception; `result` then gives the best front that is known."""

    def __init__(
        self,
        declared: Declaration,
        model: Model,
        solver: SubproblemSolver,
        team: Team,
        observer: Observer,
        settings: Settings,
        wishes: Wishes,
    ) -> None:
        self._settings, self._wishes = settings, wishes
        form = StandardForm(declared, criteria_of(declared.signs, wishes.preferences))
        self._opening = Opening(form, model, lambda form: Search(form, settings, solver, team, observer))
        self._placement: Placement | None = None
        self._members: list[Point] | None = None
        self._preferred: Point | None = None
        self._single, self._model, self._wrong = False, model, ""
        self._obstacle: Exception | None = None

    @property
    def search(self) -> Search:
        return self._opening.search

    def saved(self) -> SavedSearch:
        return self._opening.saved()

    def run(self, saved: SavedSearch) -> None:
        try:
            self._search(saved)
        except (NoFeasibleDesign, NothingAcceptable, NoUsableStart, Unbounded) as reason:
            self._obstacle = reason
        search = self.search
        if search.history.samples() and (search.saw_trouble or self._obstacle or looks_inconsistent(search)):
            self._wrong = search.scheduler.run_once("", lambda: check_derivatives(search, self._model)).detail

    def result(self, circumstances: Circumstances) -> Result:
        result, declared = Result() if self._obstacle else self._front(), self.search.form.declared
        problem = explain(self._obstacle, declared, self._wishes) if self._obstacle else ""
        windowed = bool(np.isfinite([self._wishes.lower, self._wishes.upper]).any())
        ending = Ending(circumstances, problem, self._wrong, self.search.noise, windowed)
        result.success, result.message = (
            is_success(result, ending),
            describe(result, ending, self._settings, declared),
        )
        result.is_ill_posed = bool(problem) and not isinstance(self._obstacle, NothingAcceptable)
        return result

    def _search(self, saved: SavedSearch) -> None:
        start = self._opening.start(saved)
        if self._settings.num_points == 1:
            self._preferred = preferred_design(self.search, start)
            self._members = [self._preferred] if self._preferred else []
            return

        # 1. Anchors
        anchors, search = self._opening.find_anchors(start), self.search
        self._single = anchors.coincide() and not anchors.unfinished
        self._find_preferred()
        if anchors.coincide() or not search.points:
            best = lexicographic_best(search, search.points)[:1] if search.points else []
            self._members = [self._preferred] if self._preferred else best
            return

        measure = self._measure()
        self._placement = placement = self._placement_for(measure, anchors)
        for _ in range(PASSES):
            # 2 and 3. Placement, which solves a subproblem at each place
            members = placement.place(lambda: search.current(self._preferred))

            # 4. Checks. Whatever they change is placed again.
            if anchors.correct(finish=True):
                continue
            beaten = verify_across(search, measure, members, start, anchors.rivals)
            if not (locate_crossings(search, measure) or beaten):
                break
            self._find_preferred()
        self._members = members

    def _front(self) -> Result:
        search, count, anchors = self.search, self._settings.num_points, self._opening.anchors
        unfinished = anchors.unfinished if anchors else []
        search.drop_beaten()
        if not search.points:
            return Result(unfinished_anchors=unfinished)
        members = list(dict.fromkeys(filter(None, map(search.current, self._members or []))))
        complete = self._members is not None and (
            len(members) == count or (bool(members) and (self._single or self._settings.lattice))
        )
        if not complete and not self._single:
            members = filled(search, self._measure(), members, count)
        members.sort(key=lambda point: tuple(np.round(search.scale.scaled(point.f), 6)))
        front = Arrangement(members, [0] * len(members), 0 if self._single else None)
        if anchors and members and not self._single:
            front = (self._placement or self._placement_for(self._measure(), anchors)).arrange(members)
        preferred = search.current(self._preferred)
        return Result(
            front.points,
            np.unique(front.pieces, return_inverse=True)[1].tolist(),
            front.dimension,
            lexicographic_best(search, search.points) if count > 1 else [],
            preferred if preferred in members else None,
            complete,
            unfinished,
        )

    def _find_preferred(self) -> None:
        if all(self._wishes.preferences) and self.search.points:
            self._preferred = preferred_design(self.search, None)

    def _measure(self) -> SpacingMeasure:
        signs = np.array([criterion.sign for criterion in self.search.form.criteria])
        lower, upper = np.sort([signs * self._wishes.lower, signs * self._wishes.upper], axis=0)
        return SpacingMeasure(self.search, self._settings, lower, upper, self._wishes.by_class)

    def _placement_for(self, measure: SpacingMeasure, anchors: Anchors) -> Placement:
        if self._settings.lattice:
            return Lattice(self.search, measure, anchors)
        return (EvenCurve if self.search.form.size == 2 else EvenSurface)(self.search, measure, anchors)
