"""Showing the front as it grows: in the checkpoint, and in the live report."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from openmdao_pp import records
from openmdao_pp.method.problem.model import Evaluation
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point
from openmdao_pp.review.reading.so_far import Entry, SoFar
from openmdao_pp.review.showing.report import write_report
from openmdao_pp.runtime.lagrangian import lagrangian_at
from openmdao_pp.runtime.model.variables import Variables
from openmdao_pp.runtime.results import describe_point

PAGE_SHARE = 0.01  # of the run's time, for writing the live report


class Publisher:
    """It only reads the search, so that a run is the same whether or not it can be watched."""

    def __init__(self, variables: Variables, run: records.Run, page: Path | None) -> None:
        self._variables, self.page = variables, page
        self.so_far = SoFar(replace(run, success=False, finished=False, units={}))
        self._entries: dict[Point, Entry] = {}
        self._page_seconds, self._page_has_points = 0.0, False

    def update(self, search: Search, counts: dict[str, Any]) -> None:
        known = self._entries
        self._entries = {point: known.get(point) or self._describe(point, search) for point in search.points}
        self.so_far = SoFar(self.so_far.run, list(self._entries.values()), counts)

    def _describe(self, point: Point, search: Search) -> Entry:
        lagrangian = lagrangian_at(point, search.form, search.scale.span)
        return _entry(describe_point(self._variables, point, lagrangian, 0), point.sample.evaluation)

    def refresh_page(self, seconds: float, subproblems: Sequence[records.Subproblem]) -> None:
        """Rewrite it for the first point, and otherwise as often as its share of `seconds` allows."""
        is_first = bool(self._entries) and not self._page_has_points
        if not self.page or not (is_first or self._page_seconds <= PAGE_SHARE * seconds):
            return
        began = time.perf_counter()
        run = replace(self.so_far.run, subproblems=tuple(subproblems))
        try:
            write_report(replace(self.so_far, run=run).front(), self.page, live=True)
        except Exception:  # the run must go on, and the closing report warns of whatever is wrong
            self.page = None
        self._page_seconds += time.perf_counter() - began
        self._page_has_points |= is_first


def whole(run: records.Run, points: Sequence[records.Point], evaluations: Sequence[Evaluation]) -> SoFar:
    return SoFar(replace(run, units={}), [*map(_entry, points, evaluations)])


def _entry(point: records.Point, evaluation: Evaluation) -> Entry:
    objectives, constraints = np.split(evaluation.values, [len(point.objectives)])
    design = evaluation.x[: evaluation.x.size - bool(point.choice)]
    return Entry(point, np.concatenate([objectives, design, constraints]))
