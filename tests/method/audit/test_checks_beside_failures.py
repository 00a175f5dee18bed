"""A check that cannot be made in one place is made in another, and one that cannot be made at all fails."""

from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest
from families import Family, ellipse, family
from problems import PARABOLAS, assert_on_front, build, solve
from shapes import study


def check(front, name):
    return next(item for item in front.checks if item.name == name)


def failing(problem, where):

    formula = problem.model.formula

    def fail(x, outputs):
        if where(x.real):
            raise om.AnalysisError("the mesh has folded")

    formula.on_compute = fail
    return problem


def is_just_above_the_front(x):
    return 1e-7 < x[1] < 0.4 and 0.02 < x[0] < 0.98


def test_the_slopes_are_checked_elsewhere_if_the_model_fails_beside_the_middle():
    front = solve(failing(build(replace(PARABOLAS, start=(0.3, -0.6))), is_just_above_the_front))
    assert_on_front(front, PARABOLAS, 7)
    assert check(front, "derivatives").value < 1e-3


def test_wrong_slopes_do_not_hide_behind_failures():
    """The slopes put the valley at x[1] = 0, and the values at -0.05."""
    misplaced = replace(
        PARABOLAS,
        formula=lambda x: PARABOLAS.formula(x + np.array([0, 0.05])),
        jacobian=lambda x: {"f1": 2 * x, "f2": 2 * (x - [1, 0])},
        start=(0.3, -0.5),
    )
    front = solve(failing(build(misplaced), lambda x: x[1] > 1e-7 and x[0] < 0.98))
    assert not front.success and "disagree with finite differences" in front.message


def test_slopes_that_can_be_checked_nowhere_do_not_pass():
    model = study(lambda x: [x[0], 1 - x[0] + x[1]], (0.5, 0.0), 0, 1)
    problem = failing(build(model), lambda x: x[1] > 1e-9)
    front = solve(problem)
    assert not (front.success or check(front, "derivatives").passed)
    assert "The derivatives could not be checked" in front.message
    design = problem.driver.solve_for("f1", {"f2": (None, 0.45)})
    assert not design.success and "The derivatives could not be checked" in design.message


def test_the_slopes_of_a_choice_that_seems_to_lose_are_checked(monkeypatch):
    """It would win everywhere at x[1] = -0.4, toward which its slopes do not lead."""

    def forgetful(component, inputs, partials, discrete_inputs, exact=Family.compute_partials):
        exact(component, inputs, partials, discrete_inputs)
        partials["f", "x"][:, 1] *= discrete_inputs["kind"] == "oak"

    monkeypatch.setattr(Family, "compute_partials", forgetful)
    formulas = {"oak": ellipse(0, 0, 1, 1), "ash": lambda x: ellipse(-0.1, -0.1, 1, 1)([x[0], x[1] + 0.6])}
    front = solve(family(formulas, num_points=7).setup())
    assert not front.success and "disagree with finite differences" in front.message


def test_a_plateau_is_left_though_the_first_other_starts_fail():
    """Nothing changes within 0.15 of the start, and the model works only within 0.3."""

    def objectives(x):
        rise = np.where(abs(x[0].real) > 0.15, (x[0] ** 2 - 0.15**2) ** 2, 0)
        return [rise, 1 - rise]

    problem = failing(build(study(objectives, (0.0, 0.0), -4, 4)), lambda x: np.abs(x).max() > 0.3)
    front = solve(problem)
    assert len(front) == 7 and "do not conflict" not in front.message


def test_one_design_that_no_other_start_confirms_is_no_success():
    model = study(lambda x: [x @ x, x @ x + 1], (0.0, 0.0), -4, 4)
    front = solve(failing(build(model), lambda x: np.abs(x).max() > 0.005))
    assert not (front.success or check(front, "ends").passed)


@pytest.mark.parametrize("side", [1, -1])
def test_a_saddle_is_found_from_the_side_on_which_the_model_works(side):
    def objectives(x):
        across = x[1] ** 4 - 0.5 * x[1] ** 2
        return [x[0] ** 2 + across, (x[0] - 1) ** 2 + across]

    for seed in range(4):
        problem = build(study(objectives, (0.3, 0.0), -2, 2), seed=seed, num_points=3)
        front = solve(failing(problem, lambda x: side * x[1] > 1e-3))
        assert front.success, front.message
        np.testing.assert_allclose(front["x"][:, 1], -side * 0.5, atol=0.02)


def test_the_ends_are_examined_again_once_the_middle_has_shown_a_saddle():
    def objectives(x):
        across = x[1] ** 4 - 0.5 * x[1] ** 2
        return [x[0] ** 2 + across, (x[0] - 1) ** 2 + across]

    front = solve(build(study(objectives, (0.3, 0.0), -2, 2), num_points=3))
    assert front.success, front.message
    np.testing.assert_allclose(np.abs(front["x"][:, 1]), 0.5, atol=0.02)
