"""Saving a search, and going on from a saved one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import unit
from openmdao_pp.method.problem.errors import Errors
from openmdao_pp.method.problem.tuning import ACCURACY, NEARBY
from openmdao_pp.method.search.saved import SavedSearch, saved_outcome
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point, certify
from openmdao_pp.method.sqp.keys import DIFFERENCES, Purpose
from openmdao_pp.method.sqp.tasks import Outcome


def save(search: Search) -> SavedSearch:
    memo, hints = search.scheduler.memo, search.scheduler.hints
    outcomes = [
        *memo.values(),
        *(Outcome("", None, tasks.SOLVED, point.sample, point) for point in search.points),
        *(Outcome("", key, tasks.STOPPED, hint) for key, hint in hints.items() if key not in memo),
        Outcome("", None, tasks.SOLVED, seen=[*search.differentiated(), *search.archive.samples]),
    ]
    return SavedSearch(
        [saved_outcome(item, search.form.formulation) for item in outcomes], list(search.verdicts)
    )


def resume(search: Search, saved: SavedSearch) -> list[Point]:
    """Take in what still holds. Returns the points of other formulations, which need a new check."""
    sample_of, formulation, doubtful = search.form.sample, search.form.formulation, {}
    search.verdicts = [verdict for verdict in saved.verdicts if verdict.formulation == formulation]
    for finding in saved.findings:
        sample = sample_of(finding.evaluation) if finding.evaluation else None
        point = None
        if sample and finding.witness:
            point = Point(sample, sample_of(finding.witness), finding.multipliers, finding.accuracy)
        seen = [sample_of(evaluation) for evaluation in finding.seen]
        if finding.key == DIFFERENCES or finding.formulation == formulation:
            if finding.key and finding.key.purpose is Purpose.ERRORS:
                search.form.allow_for(Errors.from_figures(finding.figures))
            search.learn(
                Outcome(
                    "",
                    finding.key,
                    finding.status,
                    sample,
                    point,
                    finding.multipliers,
                    finding.figures,
                    seen=seen,
                )
            )
            continue
        search.learn(Outcome("", None, tasks.STOPPED, seen=seen))
        search.learn(Outcome("", finding.key, tasks.STOPPED, sample))
        if point:
            doubtful[point.key] = point
    for outcome in search.scheduler.memo.values():
        outcome.seen = []
    for point in search.points if search.form.errors.figures.any() else ():
        point.doubt = search.local(point).doubt
    return list(doubtful.values())


def recheck(search: Search, points: Sequence[Point]) -> None:
    """Admit those of another formulation's points that are still feasible and Pareto optimal."""
    form, span = search.form, search.scale.span
    for point in points:
        if not form.is_feasible(point.sample):
            continue
        multipliers = np.zeros(form.source.size)
        multipliers[: form.size] = unit(np.abs(point.multipliers[: form.size]) * span) / span
        point = replace(point, multipliers=multipliers)
        # The first pass finds the constraints' multipliers, and with them the curvature.
        for _ in range(2):
            certificate = certify(search.local(point), point.multipliers)
            point = replace(point, multipliers=certificate.multipliers)
        if certificate.distance <= 2 * (ACCURACY + point.accuracy) and certificate.gain <= NEARBY:
            search.absorb(Outcome("reused", None, tasks.SOLVED, point.sample, point))
