"""What the report says of a point and of a run, in a real headless Chromium."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from problems import CIRCLE, build, solve
from review_support import AWKWARD, changed, front_of, hyperbola
from test_rates_at_ends import cut_circle, least
from test_report_page import browser, show  # noqa: F401

from openmdao_pp import Front, merge_fronts
from openmdao_pp.records import Check, Price, Variable
from openmdao_pp.review.showing.export import text_table

pytestmark = pytest.mark.usefixtures("show")
LONG = "aircraft.wing.structure.outboard_panel.stiffened_skin.buckling_margin"


@pytest.fixture
def opened(request):
    return request.getfixturevalue("show")


def said(page, row, kind):
    page.click(f"#points tr[data-row='{row}']")
    return page.locator(f"#detail .{kind}").all_inner_texts()


def test_an_end_offers_nothing_past_itself_and_its_prices_are_those_of_a_second_search(opened):
    page = opened(solve(cut_circle()))
    assert said(page, 0, "end") == ["An end of the front: least f1."]
    step, gain = re.fullmatch(
        r"(\S+) more allowable g saves (\S+) in f1, with f2 free to change\.", said(page, 0, "price")[0]
    ).groups()
    assert float(gain) == pytest.approx(least(0) - least(0, limit=1 + float(step)), rel=0.05)

    back, past = said(page, 4, "tradeoff")
    assert re.fullmatch(r"\S+ less f1 costs \S+ more f2 here\.", back)
    assert past == "No small sacrifice improves f2 here."
    circle, equality, floor = said(page, 4, "price")
    step, gain = re.fullmatch(
        r"(\S+) more allowable g saves (\S+) in f1 at the same f2, or saves at most \S+ in f2 .*",
        circle,
    ).groups()
    assert float(gain) == pytest.approx(least(0, 0.2) - least(0, 0.2, 1 + float(step)), rel=0.05)
    assert "no single price" in equality
    assert floor.endswith("while the others are held, but may let the front go on past this end.")


def test_no_step_leads_past_an_end_or_into_a_gap(opened):
    page = opened(front_of([[0, 1], [0.002, 0.9], [1, 0]], normals=[(1.0, 0.0), (1.0, 0.04), (0.0, 1.0)]))
    assert said(page, 1, "tradeoff")[0] == "0.001 less f1 costs 0.025 more f2 here."
    page = opened(hyperbola())
    assert said(page, 6, "end") == ["An end of this piece of the front: least fuel."]
    assert said(page, 6, "tradeoff")[1] == "No small sacrifice improves fuel here."


def test_the_mast_has_one_set_of_rates_and_its_ranges_in_figures(opened):
    mast = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "mast.py"))
    problem = mast["om"].Problem(mast["mast_model"](), driver=mast["PPParetoDriver"](num_points=1))
    for name, preference in mast["PREFERENCES"].items():
        problem.driver.set_preference(name, preference)
    front = solve(problem.setup())
    page = opened(front)
    tied, _, *gains = said(page, 0, "tradeoff")
    assert "no two can be traded" in tied and len(gains) == 6

    # The design is the best by these values, so by them a small change to it gains as much as it loses.
    worth = {
        words[-1]: float(words[0]) * (1 if words[-2] == "more" else -1) for words in map(str.split, gains)
    }
    for name in mast["DESIGN"]:
        front.load(0, problem)
        problem[name] *= 0.999
        problem.run_model()
        terms = np.array([(problem[key][0] - front[key][0]) / amount for key, amount in worth.items()])
        assert abs(terms.sum()) < 0.01 * np.abs(terms).sum()

    assert "tolerable\n3,000 to 4,000 kg" in page.inner_text("#detail")
    assert "tolerable\n0.85 to 0.9 m" in page.inner_text("#detail")
    cells = [row.locator("td").all_inner_texts() for row in page.locator("#preferences tr").all()[1:]]
    assert [(own[0], own[1], own[-1]) for own in (cells[0], cells[2], cells[5])] == [
        ("up to 2,000 kg", "2,000 to 3,000 kg", "over 6,000 kg"),
        ("at least 26 m", "24 to 26 m", "under 18 m"),
        ("exactly 0.8 m", "0.7 to 0.8 m,\nor 0.8 to 0.85 m", "under 0.4 m,\nor over 1 m"),
    ]


def test_a_curve_in_three_objectives_tells_the_way_to_its_neighbours(opened):
    page = opened(front_of([[0, 4, 0], [1, 2, 3], [2, 1, 7]], normals=[(1.0, 1.0, 0.1)] * 3, dimension=1))
    assert said(page, 1, "tradeoff")[1:] == [
        "Point 0 has 1 less f1, 2 more f2 and 3 less f3.",
        "Point 2 has 1 more f1, 1 less f2 and 4 more f3.",
    ]


def test_an_anchor_is_named_for_what_it_is_best_in(opened):
    for front in (hyperbola(), merge_fronts({"a": hyperbola(), "b": hyperbola()})):
        page = opened(front)
        page.click("#run summary:has-text('subproblems')")
        assert "least mass" in page.inner_text("#run") and "anchor" not in page.inner_text("body")
        page.focus("#points tr[data-row='9']")
        page.keyboard.press("Enter")
        assert "least fuel" in page.inner_text("#detail h2")


@pytest.mark.parametrize("analyses", [0, 12])
def test_a_crash_is_told_with_its_text_and_unmade_checks_are_not_run(opened, analyses):
    def crash(x, outputs):
        if problem.model.formula.analyses > analyses:
            raise ZeroDivisionError(f"no mesh\nfor {AWKWARD[1]}")

    problem = build(CIRCLE, num_points=21, verify=True)
    problem.model.formula.on_compute = crash
    with pytest.raises(ZeroDivisionError):
        problem.run_driver()
    front = problem.driver.front
    page = opened(front)
    assert f"no mesh for {AWKWARD[1]}" in page.inner_text("#message") and not page.locator("img").count()
    assert "failed" not in page.inner_text("#checks") and "not run" in page.inner_text("#checks h2")
    assert [(check.outcome, check.passed) for check in front.checks[:2]] == [("not run", False)] * 2
    table = text_table(front)
    assert "no mesh" in table and "Checks not run: derivatives, count" in table and "failed:" not in table


def test_a_stored_check_without_a_value_was_not_run(opened):
    checks = (Check("derivatives", None, 0.05, True), Check("spacing", 0.3, 0.05, False))
    page = opened(changed(hyperbola(), checks=checks))
    assert page.inner_text("#checks h2") == "Checks 1 of 2 failed, 1 of 2 not run"


def crowded():
    """Every other element of one long vector is on its limit, and so are 150 scalars."""
    base = hyperbola((f"{LONG}.mass", f"{LONG}.fuel"))
    sizes = {LONG: 600, **{f"{LONG}_{k}": 1 for k in range(150)}}
    limits = [
        Variable(name, "constraint", size, "Pa", name, upper=(1234567.0,) * size)
        for name, size in sizes.items()
    ]
    held = [(item, index) for item in limits for index in range(0, item.size, 2)]
    active = tuple(item.label(index) for item, index in held)
    prices = tuple(Price(*item.key, index, "upper", -0.01) for item, index in held)
    points = [replace(point, active=active, prices=prices) for point in base._points]
    columns = {name: np.full((10, size), 1234567.0) for name, size in sizes.items()}
    return Front(replace(base._run, variables=tuple(limits)), points, columns)


def test_hundreds_of_active_constraints_are_grouped_and_numbers_stay_whole(opened):
    page = opened(crowded())
    prices = said(page, 4, "price")
    assert page.inner_text("#active").startswith(f"{LONG} (300 elements), {LONG}_0, ")
    # 10,000 Pa at 0.01 each for 300 elements, over the normal's 4,000.
    assert prices[0].startswith(f"10,000 Pa more allowable {LONG} (all 300 active elements) saves 7.5 kg")
    assert page.eval_on_selector("#detail", "panel => panel.scrollHeight") < 2500
    assert page.inner_text("#everywhere").endswith("and 139 more.")
    page.click("#detail summary:has-text('Each element alone')")
    assert page.get_by_text(f"{LONG}[598] saves 0.025 kg").count() == 1
    page.focus("#detail summary:has-text('600 values, 300 on a bound')")
    page.keyboard.press("Enter")
    assert page.eval_on_selector("#detail", "panel => panel.scrollHeight") < 3400
    assert page.eval_on_selector("#detail", "panel => panel.scrollWidth <= panel.clientWidth")
    split = page.eval_on_selector(
        "#detail",
        r"""panel => {
            const walker = document.createTreeWalker(panel, NodeFilter.SHOW_TEXT);
            const range = new Range(), split = [];
            while (walker.nextNode()) {
                for (const match of walker.currentNode.data.matchAll(/(?<!\w)\d[\d,.]*\d/g)) {
                    range.setStart(walker.currentNode, match.index);
                    range.setEnd(walker.currentNode, match.index + match[0].length);
                    if (range.getClientRects().length > 1) split.push(match[0]);
                }
            }
            return split;
        }""",
    )
    assert not split
