"""The subproblems that are on their way to places on a curve."""

from collections.abc import Iterator, Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.curve.fit import Curve
from openmdao_pp.method.problem.tuning import REDUCIBLE, SHORT_STEP
from openmdao_pp.method.search.continuation.events import kept
from openmdao_pp.method.search.scheduler import Job
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.zoom import zoom_for
from openmdao_pp.method.sqp.tasks import Outcome, Task


def aim_along(search: Search, curve: Curve, arc: float, step: float, tolerance: float) -> Task:
    """The subproblem for the place at `arc`, to within `tolerance` times the spacing `step`."""
    place = curve.place_at(arc)
    spacing = (
        float(np.linalg.norm(np.diff(curve.place_at(arc + step * np.array([-0.5, 0.5])), axis=0))) or step
    )
    reach = float(np.linalg.norm(curve.places - place, axis=1).min())
    # Far from every known point the fit is too rough to be worth hitting exactly.
    within = max(tolerance * spacing, 0.05 * reach * (reach > 0.3 and reach > 1.5 * spacing))
    normal, tangent = curve.frame_at(arc)
    width, angle = 0.03 * max(spacing, reach), search.settings.cone_angle
    aim = Aim(
        search.scale.unscaled(place),
        normal,
        within,
        width,
        angle,
        tangent=tangent if place.size > 2 else None,
    )
    return Task(
        "point",
        aim,
        guides=curve.guides(arc),
        radius=SHORT_STEP,
        resolution=min(REDUCIBLE, spacing / 10),
        zoom=zoom_for(normal),
    )


def was_reached(search: Search, task: Task, outcome: Outcome) -> bool:
    """In space an aim is a plane, which may also cut the curve far beyond the points that guide it."""
    assert isinstance(task.goal, Aim)
    if not (outcome.hit and (point := kept(search, outcome))):
        return False
    apart = search.scale.apart(np.array([item.f for item in (point, *task.guides)]), task.goal.target)
    return bool(apart[0] <= apart[1:].max())


class Underway:
    """Sends subproblems off, and comes back as soon as a process has no more to do."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._sent: dict[Job, tuple[Task, float]] = {}  # with the spacing at its place
        self._round: list[Job] = []
        self._has_waited = False
        self.rounds = 0

    def begin_round(self) -> bool:
        """Returns False if the last is not over: it lasts while its subproblems run and are waited for."""
        goes_on = self._has_waited and not all(job.outcome for job in self._round)
        self._has_waited = False
        if not goes_on:
            self.rounds, self._round = self.rounds + 1, []
        return not goes_on

    def send(self, batch: Sequence[tuple[Task, float]]) -> None:
        """Each task comes with the spacing at its place."""
        search, jobs = self._search, []
        for task, step in batch:
            jobs.append(job := search.submit(task))
            self._sent[job] = task, step
        self._round = self._round or jobs
        if search.scheduler.underway:
            search.scheduler.wait()
            search.scheduler.wait_for_idle()
            self._has_waited = True

    def misses(self) -> Iterator[tuple[Array, float, Outcome]]:
        """The target, spacing and outcome of each subproblem that has ended elsewhere since the last look."""
        if self._sent:
            self._search.settle()
        while job := next((job for job in self._sent if job.outcome), None):
            task, step = self._sent.pop(job)
            assert isinstance(task.goal, Aim)
            if job.outcome and not was_reached(self._search, task, job.outcome):
                yield task.goal.target, step, job.outcome


def claimed_arcs(curve: Curve, search: Search) -> list[float]:
    """Where the running subproblems are aimed."""
    targets = [task.goal.target for task in search.scheduler.underway if isinstance(task.goal, Aim)]
    return [curve.arc_at(target) for target in targets]
