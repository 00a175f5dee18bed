"""The report's profiles and the user's columns, in a real headless Chromium."""

import re

import numpy as np
import pytest
from review_support import AWKWARD, front_of, hyperbola, line, own_file
from test_report_page import browser, show  # noqa: F401

from openmdao_pp import merge_fronts
from openmdao_pp.review.cli import main


@pytest.fixture(name="opened")
def opened_report(show):  # noqa: F811
    return show


def shape(chart, selector):
    return chart.locator(selector).last.get_attribute("d")


def places(chart, row):
    pairs = re.findall(r"([\d.]+),([\d.]+)", shape(chart, f"[data-row='{row}'] path"))
    return np.array(pairs, float)


def click_line(page, chart, row):
    """With the mouse, near the first end of that point's line."""
    chart.scroll_into_view_if_needed()
    start, following = places(chart, row)[:2]
    page.mouse.click(
        *chart.evaluate(
            "(svg, [x, y]) => { const at = new DOMPoint(x, y).matrixTransform(svg.getScreenCTM());"
            " return [at.x, at.y]; }",
            (0.9 * start + 0.1 * following).tolist(),
        )
    )
    page.hover("h1")


def test_a_click_on_a_line_selects_its_point_and_the_selection_is_picked_out(opened):
    front = hyperbola()
    page = opened(front)
    chart = page.get_by_label("twist against index")
    heights = np.array([places(chart, row)[:, 1] for row in range(10)])
    assert np.corrcoef(heights.ravel(), front["twist"].ravel())[0, 1] == pytest.approx(-1, abs=1e-5)
    assert "twist (deg)" in chart.text_content() and "mass (kg): 1,000" in page.inner_text("#profiles")
    assert (
        len(set(chart.locator(".profile").evaluate_all("all => all.map(g => getComputedStyle(g).stroke)")))
        == 10
    )
    assert shape(chart, ".ring") == shape(chart, "[data-row='4'] path")
    click_line(page, chart, 8)
    assert page.inner_text("#detail h2").startswith("Point 8")
    assert shape(chart, ".ring") == shape(chart, "[data-row='8'] path")
    page.click("#points tr[data-row='1']")
    assert shape(chart, ".ring") == shape(chart, "[data-row='1'] path")
    page.get_by_label("mass at most").press_sequentially("1500")
    assert chart.locator(".profile:not(.faded)").count() == 3
    chart.press("ArrowRight")
    assert shape(chart, ".ring") == shape(chart, "[data-row='2'] path")


def test_the_command_adds_named_outputs(opened, tmp_path):
    page = opened(hyperbola())
    path = str(own_file(tmp_path / "front.sql", includes=["*"]))
    names = ["-n", "reach", "-n", "cost", "--against", "beam.size"]
    assert main(["report", path, *names, "-o", "le front.html"]) == 0
    page.reload()
    assert page.locator("#profiles svg").count() == 2 and page.get_by_label("size against index").is_visible()
    chart = page.locator("#profiles svg").first
    assert "beam.size (m)" in chart.text_content() and "cost (USD)" in page.inner_text("#points thead")
    across = places(chart, 0)[:, 0]  # sizes of 1, 7 and 0 m
    assert (across[0] - across[2]) / (across[1] - across[2]) == pytest.approx(1 / 7, abs=1e-3)
    page.get_by_label("Horizontal axis of reach").select_option("index")
    assert np.ptp(np.diff(places(chart, 0)[:, 0])) < 0.2
    page.reload()
    assert page.get_by_label("reach against index").is_visible()


def test_columns_are_in_every_view_and_stay_text(opened):
    columns = {"price": (np.arange(10) % 7, "USD"), AWKWARD[1]: np.eye(10, 3), "maker": [AWKWARD[1]] * 10}
    page = opened(hyperbola().with_columns(columns))
    page.get_by_role("button", name="price (USD)").click()
    assert page.locator("#points tbody tr").nth(1).get_attribute("data-row") == "7"
    page.get_by_label("Vertical axis").first.select_option("price")
    assert page.get_by_label("price against mass").locator(".mark").count() == 10
    assert "price (USD)\t4" in page.inner_text("#detail")
    assert all(AWKWARD[1] in page.inner_text(place) for place in ("#profiles", "#points", "#detail"))
    assert page.evaluate("window.ran") is None and not page.locator("img").count()


def test_many_points_and_arrays_in_a_narrow_window(opened):
    along = np.linspace(0, 1, 400)
    arrays = {f"{'long_name.' * 8}{k}": np.outer(along, [1, k]) for k in range(5)}
    page = opened(front_of(np.c_[along, 1 - along]).with_columns(arrays))
    page.set_viewport_size({"width": 420, "height": 800})
    assert page.locator("#profiles svg").count() == 4
    page.get_by_role("button", name="Show more profiles (1 left)").click()
    page.reload()
    chart = page.locator("#profiles svg").nth(4)
    assert chart.locator(".profile").count() == 150 and chart.locator(".ring").count() == 1
    assert page.locator("#profiles").evaluate("box => box.scrollWidth <= box.clientWidth")


def test_a_merged_point_has_only_its_own_elements(opened):
    page = opened(merge_fronts({"twin": line([1.0], [9.0]), "triple": line([3.0], [2.0], engines=3)}))
    assert [len(places(page.get_by_label("thrust against index"), row)) for row in (0, 1)] == [2, 3]


def test_names_that_cannot_be_shown_are_refused(tmp_path):
    with pytest.raises(KeyError, match="Did you mean 'twist'"):
        hyperbola().report("front.html", ["twst"])
    with pytest.raises(ValueError, match="cannot be drawn against 'stress'"):
        hyperbola().report("front.html", against="stress")
    assert not list(tmp_path.iterdir())
