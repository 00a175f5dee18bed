"""The method from end to end."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from openmdao_pp.method.arrays import Array, farthest_first
from openmdao_pp.method.local.history import Point
from openmdao_pp.method.local.snapshot import Context, Settings
from openmdao_pp.method.physical.class_functions import Ranges, class_functions
from openmdao_pp.method.placement.curve.even import spread_along_curve
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.placement.curve.sides import locate_crossings, verify_across
from openmdao_pp.method.placement.lattice import spread_on_lattice
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.surface.even import Surface
from openmdao_pp.method.placement.surface.scouting import Scout
from openmdao_pp.method.problem.axes import narrowed
from openmdao_pp.method.problem.model import Declaration, Model
from openmdao_pp.method.problem.standard_form import Criterion, Sample, StandardForm
from openmdao_pp.method.search.anchors import Anchors, lexicographic_best
from openmdao_pp.method.search.feasibility import find_feasible
from openmdao_pp.method.search.preferred import preferred_design
from openmdao_pp.method.search.saved import SavedSearch
from openmdao_pp.method.search.search import Observer, Search, Team
from openmdao_pp.method.search.starts import NoUsableStart, first_sample
from openmdao_pp.method.subproblem.preconditioner import Optimizer

VERIFICATION_PASSES = 6


@dataclass(frozen=True)
class Wishes:
    """What the designer asks for, in the objectives' own units."""

    preferences: Sequence[Ranges | None]
    lower: Array  # the window in which to put the points
    upper: Array
    by_class: bool


@dataclass
class Result:
    points: list[Point] = field(default_factory=list)
    pieces: list[int] = field(default_factory=list)
    anchors: list[Point] = field(default_factory=list)
    preferred: Point | None = None
    dimension: int | None = None
    complete: bool = False  # every point that was asked for, or that exists, was found
    unfinished_anchors: list[int] = field(default_factory=list)


class ParetoMethod:
    """`run` may be cut short by any exception; `result` then gives the best front that is known."""

    def __init__(
        self,
        declared: Declaration,
        model: Model,
        optimizer: Optimizer,
        team: Team,
        observer: Observer,
        settings: Settings,
        wishes: Wishes,
    ) -> None:
        self._declared, self._model, self._optimizer = declared, model, optimizer
        self._team, self._observer, self._settings, self._wishes = team, observer, settings, wishes
        stated = [ranges for ranges in wishes.preferences if ranges]
        functions = iter(class_functions(stated))
        self._criteria = [
            Criterion(sign, next(functions) if ranges else None)
            for sign, ranges in zip(declared.signs, wishes.preferences)
        ]
        self.search = self._new_search(limited=True)
        self._anchors: Anchors | None = None
        self._surface: Surface | None = None
        self._members: list[Point] | None = None
        self._preferred: Point | None = None
        self._single = False
        self._earlier = SavedSearch()

    def run(self, saved: SavedSearch) -> None:
        self._earlier = saved
        start = self._begin(saved)
        search, every_preference = self.search, all(self._wishes.preferences)
        if self._settings.num_points == 1:
            self._preferred = preferred_design(search, start)
            self._members = [self._preferred] if self._preferred else []
            return
        anchors = self._find_anchors(start)
        search = self.search
        self._single = anchors.coincide() and not anchors.unfinished
        if every_preference and search.points:
            self._preferred = preferred_design(search, None)
        if anchors.coincide() or not search.points:
            best = lexicographic_best(search, search.points)[:1] if search.points else []
            self._members = [self._preferred] if self._preferred else best
            return
        for _ in range(VERIFICATION_PASSES):
            members = self._spread(anchors)
            if anchors.correct(finish=True):
                continue
            beaten = verify_across(search, self._measure(), members, start, anchors.rivals)
            if not (locate_crossings(search, self._measure()) or beaten):
                break
            if every_preference:
                self._preferred = preferred_design(search, None)
        self._members = members

    def saved(self) -> SavedSearch:
        """What the search knows, and the results of other preferences, to which the designer may return."""
        present, earlier, own = self.search.saved(), self._earlier, self.search.formulation
        findings = [replace(item, seen=[]) for item in earlier.findings if item.formulation != own]
        verdicts = [item for item in earlier.verdicts if item.formulation != own]
        return SavedSearch(findings + present.findings, verdicts + present.verdicts)

    def _begin(self, saved: SavedSearch) -> Sample:
        """A start that can be analysed, and a first scaling from the slopes there."""
        search = self.search
        self._doubtful = search.recall(saved)
        outcome = search.run_once("start", lambda: first_sample(search))
        if not (start := outcome.sample):
            raise NoUsableStart(outcome.detail)
        if narrow := narrowed(self._declared, start.evaluation):
            self._declared, self._earlier = narrow, self.saved()
            self.search = self._new_search(limited=True)
            return self._begin(self._earlier)
        assert start.jacobian is not None
        search.form.calibrate([start.jacobian])
        search.archive.review()
        slopes = np.maximum(np.linalg.norm(start.jacobian[: start.f.size], axis=1), 1e-6 * np.abs(start.f))
        widths = [criterion.near.scale if criterion.near else np.inf for criterion in self._criteria]
        span = np.where(np.isfinite(widths), widths, slopes)
        search.context.origin, search.context.span = start.f, np.where(span > 0, span, 1.0)
        return find_feasible(search, start, lambda: self._new_search(limited=False))

    def _find_anchors(self, start: Sample) -> Anchors:
        self._anchors = Anchors(self.search, start)
        self._anchors.find()
        if turned := self._sides_to_turn():
            self._earlier, old = self.saved(), self.search
            self._criteria = [
                Criterion(-item.sign, item.function) if i in turned else item
                for i, item in enumerate(self._criteria)
            ]
            self.search, self._anchors = self._new_search(limited=True), None
            self.search.hints = {
                label: self.search.form.sample(hint.evaluation) for label, hint in old.hints.items()
            }
            self._anchors = Anchors(self.search, self._begin(self._earlier))
            self._anchors.find()
        known = {point.key for point in self.search.points}
        self.search.recheck([point for point in self._doubtful if point.key not in known])
        return self._anchors

    def _sides_to_turn(self) -> list[int]:
        """Two-sided criteria whose front lies on the far side, where distance is not physical."""
        search, turned = self.search, []
        for i in search.form.two_sided:
            criterion = self._criteria[i]
            assert criterion.centre is not None
            offsets = np.array(
                [
                    criterion.sign * (point.sample.evaluation.values[i] - criterion.centre)
                    for point in search.points
                ]
            )
            if offsets.size and -offsets.min() > offsets.max():
                turned.append(i)
        return turned

    def _new_search(self, limited: bool) -> Search:
        form = StandardForm(self._declared, self._criteria, limited)
        context = Context(
            form, self._model, self._optimizer, self._settings, np.zeros(form.size), np.ones(form.size)
        )
        formulation = json.dumps(
            [limited, [(item.sign, item.function and vars(item.function.ranges)) for item in self._criteria]]
        )
        return Search(context, self._team, self._observer, formulation)

    def _measure(self) -> SpacingMeasure:
        signs = np.array([criterion.sign for criterion in self._criteria])
        lower, upper = np.sort([signs * self._wishes.lower, signs * self._wishes.upper], axis=0)
        return SpacingMeasure(self.search, lower, upper, self._wishes.by_class)

    def _spread(self, anchors: Anchors) -> list[Point]:
        search, measure = self.search, self._measure()
        if self._settings.lattice:
            if search.form.size > 2:
                Scout(search, measure, anchors).find_corners()
            return spread_on_lattice(search, measure, search.current(self._preferred))
        if search.form.size == 2:
            return spread_along_curve(search, measure, anchors, lambda: search.current(self._preferred))
        self._surface = self._surface or Surface(search, measure, anchors)
        return self._surface.spread(lambda: search.current(self._preferred))

    def result(self) -> Result:
        search, measure, count = self.search, self._measure(), self._settings.num_points
        search.settle(repair=False)
        if not search.points:
            return Result(
                complete=False, unfinished_anchors=self._anchors.unfinished if self._anchors else []
            )
        members = list({id(p): p for p in map(search.current, self._members or []) if p}.values())
        complete = self._members is not None and (
            len(members) == count or (bool(members) and (self._single or self._settings.lattice))
        )
        if not complete and not self._single:
            members = self._fill(members, measure)
        members.sort(key=lambda point: tuple(np.round(search.context.scaled(point.f), 6)))
        pieces, dimension = [0] * len(members), 0 if self._single else None
        if search.form.size == 2 and len(search.points) > 1 and count > 1 and not self._single:
            curve = Curve(search, measure)
            piece_of = dict(zip(map(id, curve.points), curve.pieces()))
            members.sort(key=lambda point: point.f[0])
            pieces, dimension = [piece_of[id(point)] for point in members], 1
        elif self._surface and members:
            members, pieces, dimension = self._surface.arrange(members)
        preferred = search.current(self._preferred)
        return Result(
            members,
            np.unique(pieces, return_inverse=True)[1].tolist(),
            lexicographic_best(search, search.points) if count > 1 else [],
            preferred if preferred in members else None,
            dimension,
            complete,
            self._anchors.unfinished if self._anchors else [],
        )

    def _fill(self, members: list[Point], measure: SpacingMeasure) -> list[Point]:
        """Make up an unfinished front from the known points that are farthest from each other."""
        search = self.search
        pool = [point for point in search.points if measure.contains(point.f)]
        if not pool:
            return []
        first = members or lexicographic_best(search, pool)
        chosen = farthest_first(
            measure.coordinates(np.array([point.f for point in pool])),
            self._settings.num_points,
            [k for k, point in enumerate(pool) if point in first],
            least=1e-3,
        )
        return [pool[k] for k in chosen]
