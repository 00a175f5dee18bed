"""The report, in a real headless Chromium."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from families import ELLIPSES, family
from playwright.sync_api import sync_playwright
from problems import solve
from review_support import AWKWARD, changed, front_of, hyperbola, line, priced, sphere

from openmdao_pp import merge_fronts
from openmdao_pp.review.showing.report import write_report


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
        program = next(filter(None, found), playwright.chromium.executable_path)
        if not Path(program).exists():
            pytest.skip("Chromium is not installed; run `playwright install chromium`.")
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a front's report offline. No script may fail, and nothing else may be fetched."""
    page = browser.new_page(viewport={"width": 1400, "height": 1000}, offline=True)
    path, faults = tmp_path / "le front.html", []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))

    def opened(front):
        front.report(path)
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert not faults


def listed_rows(page):
    return page.eval_on_selector_all("#points tbody tr", "rows => rows.map(row => Number(row.dataset.row))")


def test_hovering_previews_a_point_and_clicking_keeps_it(show):
    page = show(hyperbola())
    assert page.inner_text("#detail h2").startswith("Point 4 preferred")
    page.locator("circle[data-row='0']").first.hover()
    detail = page.inner_text("#detail")
    for words in (
        "No small sacrifice improves mass here.",
        "1 kg less fuel costs 0.125 kg more mass here.",
        "stress[0], span",
        "highly undesirable",
        "1; 0.5; -1",
    ):
        assert words in detail
    assert page.get_attribute("#points .current", "data-row") == "0"
    page.hover("h1")
    assert page.inner_text("#detail h2").startswith("Point 4")
    page.click("#points tr[data-row='8']")
    page.hover("h1")
    assert page.inner_text("#detail h2").startswith("Point 8")
    for chart in page.locator("svg").all():
        assert chart.locator(".ring").get_attribute("cx") == chart.locator("[data-row='8']").get_attribute(
            "cx"
        )


def test_the_table_sorts_and_limits_filter_every_view(show):
    page = show(hyperbola())
    page.get_by_role("button", name="fuel (kg)").click()
    assert listed_rows(page) == list(range(9, -1, -1))
    page.get_by_label("mass at least").fill("2250")
    page.get_by_label("fuel at least").fill("2500")
    assert listed_rows(page) == [7, 6, 5] and page.inner_text("#shown") == "3 of 10 points"
    assert page.locator(".mark:not(.out)").count() == 2 * 3
    page.get_by_label("mass at most").fill("0")
    assert "No point is within" in page.inner_text("#detail")
    page.click("#reset")
    assert len(listed_rows(page)) == 10


def test_the_run_is_told_and_no_line_crosses_the_gap(show):
    page = show(hyperbola())
    assert page.locator(".curve").first.get_attribute("d").count("M") == 2
    assert "analyses 123 gradients 87 failures 1" in " ".join(page.inner_text("#figures").split())
    story = page.text_content("#run")
    for words in (
        "mass from 2,500 to 3,000 kg",
        "The solver diverged.",
        "span = 39",
        "1 converged, 1 dominated",
    ):
        assert words in story


def test_tradeoffs_in_words_follow_the_sense_and_allow_for_zeros(show):
    page = show(
        front_of(
            [[0, 0], [0.5, 30], [0.8, 38], [1, 40]],
            ["min", "max"],
            [(1.0, 0.0), (40.0, -1.0), None, (0.0, -1.0)],
        )
    )
    said = []
    for row in range(3):
        page.hover(f"#points tr[data-row='{row}']")
        said.append(page.locator(".tradeoff").all_inner_texts())
    assert said == [
        ["No small sacrifice improves f1 here.", "A small gain in f2 costs next to nothing here."],
        ["0.1 less f1 costs 4 less f2 here.", "1 more f2 costs 0.025 more f1 here."],
        ["No trade-off rates are known for this point."],
    ]


def test_three_objectives_turn_in_space(show):
    page = show(sphere(3))
    space = page.get_by_label("The front in three dimensions")
    before = space.locator(".ring").get_attribute("cx")
    box = space.bounding_box()
    page.mouse.move(box["x"] + 10, box["y"] + 10)
    page.mouse.down()
    page.mouse.move(box["x"] + 70, box["y"] + 20, steps=2)
    page.mouse.up()
    assert space.locator(".ring").get_attribute("cx") != before and space.locator(".mark").count() == 60


def test_five_objectives_have_parallel_coordinates_and_a_choice_of_axes(show):
    page = show(sphere(5, 400))
    assert page.get_by_label("Parallel coordinates").locator(".mark").count() == 400
    page.get_by_label("Vertical axis").first.select_option("f5")
    assert page.get_by_label("f5 against f1").count() == 1
    assert len(listed_rows(page)) == 300
    page.click("#more")
    assert len(listed_rows(page)) == 400


def test_large_values_keep_their_whole_digits(show):
    assert "100,079" in show(front_of([[100_079.2, 2.0], [200_000.0, 1.0]])).inner_text("#points")


def test_names_stay_text(show):
    page = show(hyperbola(AWKWARD))
    assert all(
        name in page.inner_text(part) for name in AWKWARD for part in ("#detail", "#points", "#limits")
    )
    assert page.locator("img").count() == 0 and page.evaluate("window.ran") is None


@pytest.mark.parametrize("size, count", [(0, 2), (1, 2), (1, 3)])
def test_a_front_of_no_point_or_one_still_tells_its_story(show, size, count):
    page = show(front_of(np.zeros((size, count)), message="The budget ran out.", success=False))
    assert page.inner_text("#message") == "The budget ran out."
    assert page.is_visible("#explorer") == bool(size) and "NaN" not in page.inner_html("main")


def test_checks_causes_and_an_unfinished_run_are_told(show):
    page = show(priced())
    assert page.inner_text("#message p") == "The front is not even." and not page.is_visible("#unfinished")
    assert page.locator("#message li").all_inner_texts()[1] == "One analysis failed; see <failures>."
    assert [line.split()[:4] for line in page.locator("#checks tr").all_inner_texts()[1:]] == [
        ["feasibility", "passed", "2e-9", "1e-6"],
        ["count", "passed", "10", "10"],
        ["ends", "passed", "–", "–"],
        ["spacing", "failed", "0.31", "0.05"],
    ]
    page = show(changed(hyperbola(), finished=False))
    assert page.is_visible("#unfinished") and "No checks are recorded" in page.inner_text("#checks")


def test_shadow_prices_in_words(show):
    page = show(priced())
    page.hover("#points tr[data-row='0']")
    assert page.locator(".price").all_inner_texts() == [
        f"{easing} saves {mass} kg of mass at the same fuel, or saves {fuel} kg of fuel at the same mass."
        for easing, mass, fuel in [
            ("1 MPa more allowable stress[0]", 3.33, 26.7),
            ("1 kN more required lift", 0.25, 2),
            ("1 m less required span", 0.625, 5),
        ]
    ]
    page = show(hyperbola())
    page.hover("#points tr[data-row='0']")
    assert page.inner_text(".price") == "No shadow prices are recorded for this point."


def test_values_stand_beside_their_bounds_and_the_table_has_what_is_active(show):
    page = show(hyperbola())
    for row, held in ((0, ["≥ 10", "≤ 300"]), (9, ["≤ 40"])):
        page.hover(f"#points tr[data-row='{row}']")
        assert page.locator(".held").all_inner_texts() == held
    assert page.locator(".bounded tr").first.inner_text().split() == [
        "span",
        "(m)",
        "40",
        "≥",
        "10",
        "≤",
        "40",
    ]
    assert "stress[0] upper, span lower" in page.inner_text("#points tr[data-row='0']")


def test_colour_has_a_legend_and_one_meaning(show):
    page = show(sphere(3))
    assert "Colour is f3" in page.inner_text("#legend")
    styles = [
        page.eval_on_selector_all(
            f".mark[data-row='{row}']", "marks => marks.map(mark => mark.style.cssText)"
        )
        for row in (0, 8)
    ]
    assert [(len(own), len(set(own))) for own in styles] == [(3, 1)] * 2 and styles[0] != styles[1]


@pytest.mark.parametrize("preferred", [0, 8, 30])
def test_the_table_opens_with_its_header_in_sight_and_no_row_under_it(show, preferred):
    page = show(changed(sphere(3), preferred=preferred))
    box, head, current = (
        page.locator(part).first.bounding_box() for part in (".scroll", "#points th", ".current")
    )
    edge = head["y"] + head["height"]
    tops = page.eval_on_selector_all(
        "#points tbody tr", "rows => rows.map(row => row.getBoundingClientRect().top)"
    )
    assert head["y"] == pytest.approx(box["y"], abs=1) and min(abs(top - edge) for top in tops) < 1.5
    assert edge - 1.5 < current["y"] < box["y"] + box["height"] - current["height"]
    assert preferred == 30 or tops[0] == pytest.approx(edge, abs=1.5)


def test_merged_fronts_show_where_each_wins(show):
    twin, quad = line([1, 2, 3, 4], [9, 7, 6, 5]), line([2, 3, 4], [8, 5, 2], limit=500.0, engines=4)
    page = show(merge_fronts({AWKWARD[1]: twin, "quad": quad}))
    assert "quad wins at 2 of its 3 points, with mass from 3 to 4 kg." in page.inner_text("#message")
    assert AWKWARD[1] in page.inner_text("#legend") and page.locator("img").count() == 0
    assert page.get_by_label("fuel against mass").locator(".beaten").count() == 3
    for row, held in ((0, "≤ 300"), (3, "≤ 500")):
        page.hover(f"#points tr[data-row='{row}']")
        assert page.inner_text(".held") == held
    page.get_by_label("Vertical axis").first.select_option("thrust[3]")
    assert page.get_by_label("thrust[3] against mass").locator(".mark").count() == 2
    page = show(merge_fronts({"a": sphere(3), "b": sphere(3, 80)}))
    assert "NaN" not in page.inner_html("main")


def test_choices_have_their_colours_and_stay_text(show):
    front = solve(family({AWKWARD[1]: ELLIPSES["ash"], "bay": ELLIPSES["bay"]}, num_points=6).setup())
    page = show(front)
    assert AWKWARD[1] in page.inner_text("#legend") and page.locator("img").count() == 0
    assert "bay wins 3 points" in page.inner_text("#message")
    marks = page.get_by_label("f2 against f1").locator(".mark")
    assert len(set(marks.evaluate_all("marks => marks.map(mark => getComputedStyle(mark).fill)"))) == 2
    page.click("#points tr[data-row='5']")
    assert "bay" in page.inner_text("#detail h2") and "choice" in page.inner_text("#points thead")
    page.focus("#points tr[data-row='0']")
    page.keyboard.press("Enter")
    assert AWKWARD[1] in page.inner_text("#detail h2")


def test_a_live_page_follows_the_run_and_keeps_the_reader_s_choices(show, tmp_path):
    def rewritten(count, live=True):
        values = [[mass, 8 / mass] for mass in sorted([1, 8, 4, 2, 3, 1.5][:count])]
        write_report(front_of(values, finished=not live), tmp_path / "le front.html", live)

    def once_reloaded(last):
        page.wait_for_selector(f"#points tr[data-row='{last}']", state="attached")
        page.wait_for_load_state()
        return listed_rows(page)

    page = show(hyperbola())
    rewritten(3)
    page.reload()
    assert "refreshes itself" in page.inner_text("#message") and not page.locator(".curve").count()
    page.click("#points tr[data-row='1']")
    page.locator("#limits input").first.fill("1.2")
    page.locator("#points th").first.click()
    page.locator("select").first.select_option(index=0)
    rewritten(5)
    assert once_reloaded(4) == [4, 3, 2, 1] and page.inner_text("#detail h2").startswith("Point 3")
    assert page.locator("select").first.evaluate("menu => menu.selectedIndex") == 0
    rewritten(6, live=False)
    assert once_reloaded(5) == [5, 4, 3, 2, 1] and page.inner_text("#detail h2").startswith("Point 4")
    assert not page.locator("#written").count() and page.locator("#unfinished").is_hidden()
