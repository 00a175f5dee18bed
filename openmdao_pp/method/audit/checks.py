"""The checks that a front must pass. They run no analysis, so they can follow any stop."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.audit.causes import slope_fault
from openmdao_pp.method.audit.findings import Check, Draft
from openmdao_pp.method.audit.inspection import Inspection
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DEEPEST_HOLE,
    DISTINCT,
    END_ACCURACY,
    MISMATCH,
    MOST_ERROR,
    MOST_UNEVENNESS,
    MOST_VIOLATION,
    PRECISION,
)
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.contest import Contest
from openmdao_pp.method.search.rescaling import measured_sizes
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.verification import Verification
from openmdao_pp.method.sqp import tasks

NOT_REACHED = "The run ended before the check."


@dataclass(frozen=True)
class Evidence:
    search: Search
    measure: SpacingMeasure
    anchors: Anchors | None
    inspection: Inspection
    draft: Draft
    verification: Verification
    contest: Contest
    undecided: Sequence[int]  # the choices whose searches gave up where they may do better

    @property
    def is_limited_by_errors(self) -> bool:
        """Whether the model's errors alone put a point in doubt."""
        return max([2 * self.search.value_noise, *self.inspection.hidden.values()]) > MOST_ERROR

    @property
    def has_wrong_slopes(self) -> bool:
        return bool(self.inspection.slopes and self.inspection.slopes.share > MISMATCH)

    def name(self, response: int) -> str:
        return repr(self.search.form.declared.response_labels[response])

    def accuracies(self) -> list[float]:
        """A point that was not examined is taken to be twice as far off as the worst that was."""
        findings, slopes = self.inspection.findings, self.inspection.slopes
        gains = {site.point: item.gain for site, item in findings.items() if site.criterion is None}
        inner = min(max(gains.values(), default=0.0), PRECISION)
        floor = max(ACCURACY if findings else MOST_ERROR, 2 * self.search.value_noise, 2 * inner)
        if slopes and self.has_wrong_slopes:
            floor = max(floor, slopes.share)
        hidden, unknown = (
            self.inspection.hidden,
            max(self.inspection.hidden.values(), default=self.search.noise),
        )
        return [
            min(max(floor, point.accuracy, gains.get(point, 0.0), hidden.get(point, unknown)), 1.0)
            for point in self.draft.points
        ]

    def end_gains(self, outer: bool) -> list[tuple[int, float]]:
        """For each end that the model does not wall off, its criterion and what that could still gain."""
        inspection = self.inspection
        return [
            (site.criterion, finding.gain)
            for site, finding in inspection.findings.items()
            if site.criterion is not None
            and site.is_outer == outer
            and not inspection.is_walled(site, self.anchors)
        ]


def all_checks(evidence: Evidence, is_stopped: bool) -> list[Check]:
    """Those that apply, with causes before their effects. One that was not run has a limit but no value."""
    of_points = (
        _feasibility,
        _optimality,
        _ends,
        _gaps,
        _spacing,
        _coverage,
        _verification,
        _rivals,
        _preferred,
    )
    checks = (_derivatives, _count, *(of_points if evidence.draft.points else ()), _subproblems)
    # These judge the placement, and cannot fault one that was never finished.
    early = (_count, _spacing, _coverage) if is_stopped and not evidence.draft.is_placed else ()
    return [
        replace(found, value=None, detail=NOT_REACHED) if check in early and not found.passed else found
        for check in checks
        if (found := check(evidence))
    ]


def _at_most(name: str, value: float, limit: float, meaning: str, fault: str) -> Check:
    return Check(name, float(value), limit, bool(value <= limit), meaning if value <= limit else fault)


def _derivatives(evidence: Evidence) -> Check | None:
    slopes = evidence.inspection.slopes
    if slopes is None:
        return Check("derivatives", None, MISMATCH, False, NOT_REACHED)
    if not (slopes.is_made or evidence.has_wrong_slopes):
        fault = (
            "The derivatives could not be checked, as the model failed beside every design that was tried; "
            "see the `failures`, and have it work a small step away."
        )
        return Check("derivatives", None, MISMATCH, False, fault)
    fault = slope_fault(evidence.search, slopes) if evidence.has_wrong_slopes else ""
    return _at_most("derivatives", slopes.share, MISMATCH, "Error of the slopes against the values.", fault)


def _count(evidence: Evidence) -> Check | None:
    draft, settings = evidence.draft, evidence.search.settings
    count = len(draft.points)
    wanted = max(count, 1) if draft.dimension == 0 or settings.lattice else settings.num_points
    if count == wanted:
        return Check("count", count, wanted, True, "Points found.")
    fault = "Some points were not found; see front.subproblems, and try a higher maxiter or num_starts."
    if not count and evidence.search.points:
        fault = "No part of the front lies between the limits that were given; widen them."
    return Check("count", count, wanted, False, fault)


def _feasibility(evidence: Evidence) -> Check | None:
    form, points = evidence.search.form, evidence.draft.points
    if not (rows := form.source[form.size :]).size:
        return None
    sizes = measured_sizes(form, [point.witness for point in points], evidence.search.points)
    shares = np.max([form.audited_violations(point.sample, sizes) for point in points], axis=0)
    name = evidence.name(rows[shares.argmax()])
    fault = f"A point breaks the limit on {name}; give it a `ref` of its usual size."
    return _at_most(
        "feasibility", shares.max(), MOST_VIOLATION, "Largest violation, over the limit's size.", fault
    )


def _optimality(evidence: Evidence) -> Check | None:
    if not evidence.inspection.findings:
        return Check("optimality", None, MOST_ERROR, False, "No point was examined; go on with refine().")
    worst = max(evidence.accuracies())
    remedy = (
        "" if evidence.is_limited_by_errors else "; try solver='plain', a higher maxiter or tighter bounds"
    )
    fault = f"A point may lie {worst:.2%} of the range from the front{remedy}."
    return _at_most(
        "optimality", worst, MOST_ERROR, "Largest distance from the front, over its range.", fault
    )


def _ends(evidence: Evidence) -> Check | None:
    search, anchors, draft = evidence.search, evidence.anchors, evidence.draft
    if not anchors or not evidence.inspection.findings:
        return None
    # The points themselves must reach the ends, unless they are too few or were asked for elsewhere.
    has_room = len(draft.points) > search.form.size and not evidence.measure.has_window
    reached = np.min([point.f for point in (draft.points if has_room else draft.anchors)], axis=0)
    seen = (reached - search.archive.f.min(axis=0)) / search.scale.span
    gains, limit = (
        {i: max(gain, seen[i]) for i, gain in evidence.end_gains(outer=True)},
        END_ACCURACY + search.value_noise,
    )
    for end in search.open_ends:
        if search.scale.apart(search.f, end).min() < DISTINCT and search.form.size > 2:
            fault = "The search gave up at an end of the curve, so it may go on; try a higher maxiter."
            return Check("ends", 1.0, limit, False, fault)
    # One point is the whole front only if every search for another has converged.
    unfinished = anchors.unfinished if draft.dimension == 0 else []
    short = sorted({*unfinished, *(i for i in gains if gains[i] > limit)})
    fault = (
        f"The best {' and '.join(map(evidence.name, short))} was not reached, so the front may go on past "
        "its last point; try a higher maxiter or another start."
    )
    meaning = "What an objective could gain past its end, over its range."
    return Check(
        "ends", float(max(gains.values(), default=0.0)), limit, not short, fault if short else meaning
    )


def _gaps(evidence: Evidence) -> Check | None:
    if (
        evidence.search.form.size > 2
        or len(set(evidence.draft.pieces)) < 2
        or not evidence.inspection.findings
    ):
        return None
    worst = max((gain for _, gain in evidence.end_gains(outer=False)), default=0.0)
    fault = (
        "The front goes on into a gap, where its searches gave up; try solver='plain' or a higher maxiter."
    )
    meaning = "What a piece could gain past its end, over the range."
    return _at_most("gaps", worst, END_ACCURACY + evidence.search.value_noise, meaning, fault)


def _spacing(evidence: Evidence) -> Check | None:
    draft, search = evidence.draft, evidence.search
    if search.settings.lattice or len(draft.points) < 3:
        return None
    places = evidence.measure.coordinates(np.array([point.f for point in draft.points]))
    ratios = _steps_along_curve(places, draft) if draft.dimension == 1 else _steps_on_surface(places, draft)
    value = float(ratios.std() / ratios.mean())
    limit = MOST_UNEVENNESS[draft.dimension != 1]
    if value > limit and draft.dimension != 1 and len(places) < 4 * places.shape[1]:
        return Check("spacing", value, None, True, "So few points go to the corners, and cannot be even.")
    fault = f"The steps between points vary by {value:.0%}; refine() with another num_points may even them."
    return _at_most(
        "spacing", value, limit, "Standard deviation over mean of the steps between points.", fault
    )


def _steps_on_surface(places: Array, draft: Draft) -> Array:
    """From each point to the nearest. Anchors are where the problem has them, so close ones count as one."""
    ends = [k for k, point in enumerate(draft.points) if point in draft.anchors or point is draft.preferred]
    close = np.median(KDTree(places).query(places, 2)[0][:, 1]) / 2
    twins = [
        k for n, k in enumerate(ends) if (np.linalg.norm(places[ends[:n]] - places[k], axis=1) < close).any()
    ]
    places = np.delete(places, twins, axis=0)
    return np.asarray(KDTree(places).query(places, 2)[0][:, 1])


def _steps_along_curve(places: Array, draft: Draft) -> Array:
    """Each step over the mean of its stretch: a piece, or its part between points that must stay."""
    steps, pieces = np.linalg.norm(np.diff(places, axis=0), axis=1), np.array(draft.pieces)
    pins = [draft.preferred, *(draft.points[k] for k in places.argmin(axis=0) if places.shape[1] > 2)]
    stretch = pieces[1:] + len(places) * np.cumsum([point in pins for point in draft.points[:-1]])
    runs = [steps[(stretch == k) & (np.diff(pieces) == 0)] for k in np.unique(stretch)]
    return np.concatenate([run / run.mean() for run in runs if run.size] or [np.ones(1)])


def _coverage(evidence: Evidence) -> Check | None:
    if (hole := evidence.draft.hole) is None:
        return None
    fault = "Part of the front has no point near it; refine() with another num_points may fill it."
    return _at_most("coverage", hole, DEEPEST_HOLE, "Largest hole, over that of an even layout.", fault)


def _verification(evidence: Evidence) -> Check | None:
    search = evidence.search
    if not search.settings.verify or not evidence.anchors or evidence.draft.dimension == 0:
        return None
    verification = evidence.verification
    if not verification.is_done:
        return Check("verification", None, 0, False, NOT_REACHED)
    unverified = list(verification.finished.values()).count(False)
    fault = f"Every search for another branch gave up at {unverified} of the points; try a higher maxiter."
    return _at_most(
        "verification", unverified, 0, "Points at which every search for a branch gave up.", fault
    )


def _rivals(evidence: Evidence) -> Check | None:
    labels, undecided = evidence.search.form.declared.choices, evidence.undecided
    if not (labels or undecided):
        return None
    winners = {point.choice for point in evidence.draft.points}
    names = [f"a stretch of {labels[k]}" if k in winners else labels[k] for k in undecided if labels]
    fault = (
        f"The search gave up on {'; '.join(names) or 'another stretch of the front'}, which may do better; "
        "try a higher maxiter, or bounds within which the model works."
    )
    return _at_most("rivals", len(undecided), 0, "Choices that were given up and may do better.", fault)


def _preferred(evidence: Evidence) -> Check | None:
    if not evidence.draft.preferred:
        return None
    labels, stalled = evidence.search.form.declared.choices, sorted(evidence.search.unsettled)
    which = f" with {'; '.join(labels[k] for k in stalled)}" if labels else ""
    fault = f"The search for the preferred design gave up{which}; try solver='plain' or a higher maxiter."
    return _at_most("preferred", len(stalled), 0, "Searches for the preferred design that stalled.", fault)


def _subproblems(evidence: Evidence) -> Check | None:
    """One that gave up matters only by what it left undone, which the other checks measure."""
    statuses = evidence.search.statuses
    count = sum(statuses[status] for status in (tasks.UNCONVERGED, tasks.INFEASIBLE, tasks.FAILED))
    return Check("subproblems", count, None, True, "Searches that gave up; see front.subproblems.")
