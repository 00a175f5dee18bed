"""When a subproblem's point counts as the one that was aimed at."""

from types import SimpleNamespace

import numpy as np
import pytest

from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.placement.curve import underway
from openmdao_pp.method.problem.scale import CriteriaScale
from openmdao_pp.method.sqp.tasks import SOLVED, Outcome, Task


@pytest.mark.parametrize(("aside", "is_reached"), [(0.02, True), (0.6, False)])
def test_a_hit_on_another_stretch_of_a_curve_in_space_is_a_miss(monkeypatch, aside, is_reached):
    """The aim fixes only the first criterion, in which both landings are on target."""
    monkeypatch.setattr(underway, "kept", lambda search, outcome: outcome.point)
    guides = [SimpleNamespace(f=np.array([along, 0.0, 0.0])) for along in (-0.1, 0.2)]
    task = Task(
        "point", Aim(np.zeros(3), np.eye(3)[2], 1e-3, 0.01, None, tangent=np.eye(3)[0]), guides=guides
    )
    outcome = Outcome("point", None, SOLVED, point=SimpleNamespace(f=np.array([0.0, aside, 0.0])))
    search = SimpleNamespace(scale=CriteriaScale(np.zeros(3), np.ones(3)))
    assert underway.was_reached(search, task, outcome) is is_reached
