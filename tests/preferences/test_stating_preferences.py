"""How a preference is tied to an objective, and what is refused before any analysis."""

import json

import numpy as np
import openmdao.api as om
import pytest
from preference_support import UNIT_INTERVAL, from_formula, prefer
from problems import CIRCLE, assert_on_front, build, quiet_driver, record, solve

from openmdao_pp import LargerIsBetter, RangeIsBetter, SmallerIsBetter, ValueIsBetter, read_front

TO_A_HALF = SmallerIsBetter([0.1, 0.2, 0.3, 0.4, 0.5])


@pytest.mark.parametrize(
    "preference, cause",
    [
        (SmallerIsBetter([5, 4, 3, 2, 1]), "out of order"),
        (LargerIsBetter([1, 2, 3, 4, 5]), "out of order"),
        (SmallerIsBetter([1, 2, 2, 4, 5]), "repeated"),
        (SmallerIsBetter([1, 2, 3, 4, np.inf]), "finite"),
        (LargerIsBetter([5, np.nan, 3, 2, 1]), "finite"),
        (SmallerIsBetter([1, 2, 3, 4]), "takes 5 numbers"),
        (SmallerIsBetter(["low", 2, 3, 4, 5]), "must hold numbers"),
        (SmallerIsBetter([1, 2, 3, 4, 1e80]), "narrowest range"),
        (ValueIsBetter(0, [0, -1, -2, -3, -4], [1, 2, 3, 4]), "'below' takes 4 numbers"),
        (ValueIsBetter(0, [-4, -3, -2, -1], [1, 2, 3, 4]), "out of order"),
        (ValueIsBetter(1, [-1, -2, -3, -4], [1, 2, 3, 4]), "repeated"),
        (RangeIsBetter([2, -1, -2, -3, -4], [1, 2, 3, 4, 5]), "must be under"),
        (RangeIsBetter([0, -1, -2, -3, -4], [1, 2, 3, 4]), "'above' takes 5 numbers"),
    ],
)
def test_bad_boundaries_name_the_objective_and_show_the_form(preference, cause):
    with pytest.raises(ValueError, match=f"'mass'.*{cause}.*for example, {type(preference).__name__}\\("):
        quiet_driver().set_preference("mass", preference)


def test_a_bare_list_is_not_a_preference():
    with pytest.raises(TypeError, match=r"'mass' must be a .* such as SmallerIsBetter\("):
        quiet_driver().set_preference("mass", [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    "preferences, arguments, words",
    [
        ({"f11": TO_A_HALF}, {}, "'f11' is not a declared objective.*'f1'"),
        ({"g": TO_A_HALF}, {}, "'g' is not a declared objective"),
        ({"f1": SmallerIsBetter(range(5), units="kg")}, {"units": {"f1": "m"}}, "'f1' is in 'kg'.*units='m'"),
        ({"f1": SmallerIsBetter(range(5), units="mtr")}, {"units": {"f1": "m"}}, "'f1' is in 'mtr'"),
        ({"f1": SmallerIsBetter(range(5), units="kg")}, {}, r"'f1'.*has no units.*SmallerIsBetter\("),
        ({"f1": TO_A_HALF}, {"declarations": {"f1": {"scaler": -1}}}, r"'f1'.*contradicts.*LargerIsBetter\("),
        ({"f1": TO_A_HALF}, {"num_points": 1}, "a preference on every objective"),
        ({}, {"spacing_in": "class_functions"}, "needs preferences"),
    ],
)
def test_a_mismatch_with_the_model_is_refused_before_any_analysis(preferences, arguments, words):
    problem = prefer(build(CIRCLE, **arguments), **preferences)
    with pytest.raises(ValueError, match=words):
        problem.run_driver()
    assert problem.model.formula.analyses == 0


@pytest.mark.parametrize(
    "preference, units, declared, limit",
    [
        (TO_A_HALF, "m", {"ref0": -40.0, "ref": 1e3}, 0.5),
        (SmallerIsBetter([10, 20, 30, 40, 50], units="cm"), "m", {}, 0.5),
        (SmallerIsBetter([100, 200, 300, 400, 500]), "m", {"units": "mm"}, 500),
        (SmallerIsBetter([273.25, 273.35, 273.45, 273.55, 273.65], units="degK"), "degC", {}, 0.5),
    ],
)
def test_boundaries_are_unscaled_and_in_the_objectives_units_or_their_own(preference, units, declared, limit):
    problem = build(CIRCLE, {"f1": declared}, units={"f1": units}, num_points=3)
    assert solve(prefer(problem, f1=preference))["f1"].max() == pytest.approx(limit, rel=1e-4)


@pytest.mark.parametrize("scaler", [2.0, -2.0])
def test_the_class_decides_the_direction(scaler):
    problem = build(CIRCLE, {"f1": {"scaler": scaler}}, num_points=3)
    front = solve(prefer(problem, f1=LargerIsBetter([2, 1.5, 1, 0.5, 0])))
    np.testing.assert_allclose(front.utopia, [2, 0], atol=1e-3)


def test_a_preference_names_one_element_of_a_vector():
    problem = from_formula(lambda x: {"f": np.array([x[0] ** 2, (x[0] - 1) ** 2])}, (0.3,), num_points=3)
    with pytest.raises(ValueError, match=r"Name one element, as in 'f\[0\]'"):
        prefer(problem, f=TO_A_HALF).run_driver()
    front = solve(prefer(problem, **{"f": None, "f[1]": TO_A_HALF}))
    assert front["f[1]"].max() == pytest.approx(0.5, abs=1e-4)
    assert [list(ranges) for ranges in front.ranges] == [["f[1]"]] * 3 and front.preferred is None


def test_a_preference_can_be_taken_back():
    problem = prefer(prefer(build(CIRCLE), f1=TO_A_HALF), f1=None)
    assert_on_front(solve(problem), CIRCLE, 7)


def test_each_point_names_its_ranges_in_the_front_and_the_case_file():
    problem = prefer(build(CIRCLE, num_points=5), f1=UNIT_INTERVAL, f2=UNIT_INTERVAL)
    path = record(problem)
    front = solve(problem)
    problem.cleanup()
    # f1 = 1 - cos(k π/8) = 0, 0.08, 0.29, 0.62, 1
    names = ["highly desirable", "desirable", "tolerable", "undesirable", "highly undesirable"]
    expected = [{"f1": first, "f2": second} for first, second in zip(names, names[::-1])]
    assert list(front.ranges)[1:-1] == expected[1:-1]
    assert (front.ranges[0]["f2"], front.ranges[-1]["f1"]) == (names[-1], names[-1])
    assert read_front(path).ranges == front.ranges and read_front(path).preferred == front.preferred == 2
    notes = [json.loads(case.msg) for case in om.CaseReader(path).get_cases("driver")]
    assert [note["ranges"] for note in notes] == list(front.ranges)
    assert set(names) <= {patch.get_label() for patch in front.plot().patches} | {names[0]}
