"""The envelope of several choices' fronts."""

import numpy as np
import openmdao.api as om
import pytest
from families import ELLIPSES, ellipse, envelope, family
from problems import solve
from shapes import cost, error, hole, nearest, octant, steps, variation


def front_over(formulas, **options):
    front = solve(family(formulas, **options).setup())
    assert front.success, front.message
    return front


def assert_is_envelope(front, formulas, winners):
    truth = envelope(formulas)
    assert [kind for k, kind in enumerate(front["kind"]) if not k or kind != front["kind"][k - 1]] == winners
    assert error(front, truth) < 1e-3
    assert variation(steps(front, truth)) < 0.1
    assert hole(front, truth) < 0.75 * steps(front, truth).mean()
    for kind, x, f in zip(front["kind"], front["x"], front.objective_values):
        np.testing.assert_allclose(formulas[kind](x)[:2], f, atol=1e-12)


@pytest.mark.parametrize("first", range(0, 8, 2))
def test_three_of_eight_ellipses_for_half_the_cost_of_separate_runs(first):
    formulas = dict([*ELLIPSES.items()][first:] + [*ELLIPSES.items()][:first])
    front = front_over(formulas)
    assert len(front) == 21
    assert_is_envelope(front, formulas, ["ash", "fir", "bay"])
    assert cost(front) <= sum(cost(front_over({kind: formula})) for kind, formula in formulas.items()) / 2
    assert "fir wins" in front.message and "No point is won by" in front.message
    assert "fig (at least" in front.message


def line(x):
    return [x[0] + (x[1] - 0.2) ** 2, 1 - x[0] + (x[1] - 0.2) ** 2]


def dented(*places):
    """A line that lies behind `line` but for a dent at each of the places."""

    def formula(x):
        depth = 0.04 - 0.07 * sum(np.exp(-(((x[0] - place) / 0.12) ** 2)) for place in places)
        return [value + depth for value in line(x)]

    return formula


def concave(x):
    return [1.1 * function(x[0] * np.pi / 2) - 0.2 + (x[1] - 0.2) ** 2 for function in (np.sin, np.cos)]


@pytest.mark.parametrize(
    ("rival", "winners"),
    [
        (ellipse(0.25, 0.25, 0.5, 0.5), ["line", "rival", "line"]),
        (dented(0.3), ["line", "rival", "line"]),
        (dented(0.25, 0.75), ["line", "rival", "line", "rival", "line"]),
        (concave, ["rival", "line", "rival"]),
    ],
    ids=["only in the middle", "off the middle", "twice", "at both ends"],
)
def test_where_a_choice_wins(rival, winners):
    formulas = {"line": line, "rival": rival}
    assert_is_envelope(front_over(formulas, num_points=25), formulas, winners)


def test_a_choice_that_lies_only_in_a_gap():
    formulas = {
        "left": ellipse(0, 0.7, 0.3, 0.3),
        "right": ellipse(0.7, 0, 0.3, 0.3),
        "between": ellipse(0.45, 0.45, 0.2, 0.2),
    }
    front = front_over(formulas)
    assert_is_envelope(front, formulas, ["left", "between", "right"])
    assert front.pieces.max() == 2


def test_choices_that_tie_in_an_objective_leave_no_weakly_dominated_end():
    formulas = {
        "tall": ellipse(0, 0, 0.6, 1.5),
        "wide": ellipse(0, 0, 1.5, 0.6),
        "both": ellipse(0, 0, 0.6, 0.6),
    }
    front = front_over(formulas)
    np.testing.assert_allclose(front.nadir, 0.6, atol=0.01)
    assert set(front["kind"][1:-1]) == {"both"}


def broken(x):
    raise om.AnalysisError("no such mesh")


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
def test_a_choice_that_fails_or_is_infeasible_is_reported(order):
    kinds = [
        ("line", line),
        ("broken", broken),
        ("tight", lambda x: [*ellipse(0, 0, 0.1, 0.1)(x), 1 + x[0] ** 2]),
    ]
    front = front_over(dict(kinds[k] for k in order), num_points=7)
    assert set(front["kind"]) == {"line"}
    assert "No feasible design was found for tight" in front.message
    assert "The model failed for broken" in front.message
    assert cost(front) < 200


def test_no_feasible_choice_is_an_error():
    formulas = {kind: lambda x: [*line(x), 1 + x[0] ** 2] for kind in "ab"}
    with pytest.raises(RuntimeError, match="[Nn]o feasible"):
        family(formulas).setup().run_driver()


def ellipsoid(centre, radii):
    return lambda x: [*(np.array(centre) + np.array(radii) * x), x @ x - 1]


def test_a_surface_over_three_choices():
    shapes = {
        "round": ((1, 1, 1), (1, 1, 1)),
        "low": ((1.2, 1.2, 0.5), (0.9, 0.9, 0.7)),
        "poor": ((1.3, 1.3, 1.3), (1, 1, 1)),
    }
    formulas = {kind: ellipsoid(*shape) for kind, shape in shapes.items()}
    front = front_over(formulas, start=(-0.2, -0.3, -0.1), lower=(-1, -1, -1), size=3, num_points=36)
    every = np.vstack(
        [np.array(centre) - np.array(radii) * octant(3, 3000) for centre, radii in shapes.values()]
    )
    truth = every[[not (every < row).all(axis=1).any() for row in every]]
    assert len(front) == 36 and set(front["kind"]) == {"round", "low"}
    assert max((row - every).min(axis=1).max() for row in front.objective_values) < 1e-3
    assert variation(nearest(front, truth)) < 0.12
    assert hole(front, truth) < 1.1 * nearest(front, truth).mean()


def test_a_choice_that_lies_beside_a_surface_and_has_no_anchor_of_the_whole():
    """The sphere is nowhere under 0.29 in both f1 and f2 at once, and the small one is."""
    formulas = {
        "large": ellipsoid((1, 1, 1), (1, 1, 1)),
        "small": ellipsoid((0.2, 0.2, 1.6), (0.1, 0.1, 0.4)),
    }
    front = front_over(formulas, start=(-0.2, -0.3, -0.1), lower=(-1, -1, -1), size=3, num_points=30)
    assert set(front["kind"]) == {"large", "small"}


def test_the_lattice_keeps_to_the_envelope():
    front = front_over(ELLIPSES, spacing="lattice", num_points=11)
    assert error(front, envelope(ELLIPSES)) < 1e-3 and len(front) > 8
