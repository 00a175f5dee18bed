"""How well the search keeps several processes at work, on a clock that ticks once for each evaluation."""

from dataclasses import replace

import numpy as np
import pytest
from benchmark.models import MODELS
from problems import (
    CIRCLE,
    CONCAVE,
    PARABOLAS,
    ROOT,
    SPHERE,
    TIED_CIRCLE,
    assert_on_front,
    build,
    declare,
    quiet_driver,
    solve,
)

from openmdao_pp.runtime import study
from openmdao_pp.runtime.parallel.team import Team


class Clocked(Team):
    """Does each job at its start, and gives it back when one of `size` processes would have ended it."""

    def __init__(self, evaluator, budget, size, delay):
        """The first anchor takes `delay` ticks more."""
        super().__init__(evaluator, budget, size)
        self.now, self._ends, self.starts = 0, {}, []
        self._delay, self.most_at_once = delay, 0

    def start(self, job):
        super().start(job)
        self._do(job, None)
        assert not job.error, job.error
        outcome, job.outcome = job.outcome, None
        ticks = outcome.analyses + outcome.gradients
        if outcome.kind == "anchor":
            ticks, self._delay = ticks + self._delay, 0
        self._ends[job] = self.now + ticks, outcome
        self.most_at_once = max(self.most_at_once, len(self._ends))
        self.starts.append((self.now, outcome.kind))

    def collect(self):
        self._jobs.remove(job := min(self._jobs, key=lambda job: self._ends[job][0]))
        self.now, job.outcome = self._ends.pop(job)
        self._count()
        return job


@pytest.fixture
def on(monkeypatch):
    """Solves a Problem on some processes, and gives the front and the team."""

    def run(size, problem, delay=0):
        teams = []

        def team_for(driver, processes, evaluator, budget, *_):
            teams.append(Clocked(evaluator, budget, size, delay))
            return teams[0]

        monkeypatch.setattr(study, "team_for", team_for)
        return solve(problem), teams[0]

    return run


def benchmark_model(name):
    return MODELS[name].set_up(quiet_driver(num_points=61))[0]


@pytest.mark.parametrize("name", ["convex_circle", "welded_beam"])
def test_every_process_gets_work_and_little_of_it_is_wasted(on, name):
    serial, alone = on(1, benchmark_model(name))
    assert "scout" not in [kind for _, kind in alone.starts]
    for size in (4, 8):
        front, team = on(size, benchmark_model(name))
        assert front.success, front.message
        assert len(front) == 61
        assert team.most_at_once == size
        assert front.analyses + front.gradients <= 3 * (serial.analyses + serial.gradients)


def test_ties_are_broken_and_scouts_are_sent_before_the_slower_anchor_is_found(on):
    _, team = on(4, benchmark_model("welded_beam"), delay=10_000)
    first, _, early_tie_break, *_ = [time for time, kind in team.starts if kind == "anchor"]
    assert (first, "scout") in team.starts
    assert early_tie_break < 10_000


@pytest.mark.parametrize("size, jobs", [(4, 2), (8, 3)])
def test_processes_are_left_for_the_columns_of_differenced_gradients(on, size, jobs):
    problem = declare(replace(CIRCLE, start=(0.8, 0.9, *[1.0] * 10)), num_points=41)
    problem.model.approx_totals()
    front, team = on(size, problem.setup())
    assert_on_front(front, CIRCLE, 41)
    assert team.width == jobs
    assert "scout" not in [kind for _, kind in team.starts]


def test_the_audit_examines_several_points_at_once(on):
    _, team = on(4, benchmark_model("stepped_beam"))
    times = [time for time, kind in team.starts if kind == "audit"]
    assert len(set(times)) < len(times)


@pytest.mark.parametrize("size, start, points, seed", [(1, 0.2, 11, 2), (5, 0.3, 13, 0), (5, 0.15, 15, 0)])
def test_a_saddle_is_found_whatever_the_search_has_explored(on, size, start, points, seed):
    """Two alike variables are best apart once the first passes a half, and f2 then falls to -1/4."""

    def formula(x):
        mean, half = (x[1] + x[2]) / 2, (x[1] - x[2]) / 2
        across = mean**2 + half**4 + (1 - 2 * x[0]) * half**2 + x[3:] @ x[3:]
        return {"f1": x[0] ** 2 + across, "f2": (x[0] - 1) ** 2 + across}

    bounds = {"lower": np.array([0, *[-2.0] * 6]), "upper": np.array([1, *[2.0] * 6])}
    model = replace(PARABOLAS, formula=formula, start=(start, 0.3, 0.3, 0, 0, 0, 0), bounds=bounds)
    front, _ = on(size, build(model, num_points=points, seed=seed))
    assert front.objective_values[:, 1].min() == pytest.approx(-0.25, abs=1e-3)


@pytest.mark.parametrize("model", [CONCAVE, ROOT, TIED_CIRCLE, SPHERE])
def test_what_idle_processes_find_does_not_spoil_the_front(on, model):
    count = 41 if len(model.objectives) == 2 else 15
    assert_on_front(on(8, build(model, num_points=count))[0], model, count)
