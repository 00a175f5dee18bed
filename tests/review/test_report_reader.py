"""The report keeps its reader's selection, limits and place. Driven by real keys and clicks."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import test_report_page
from playwright.sync_api import expect
from problems import CIRCLE, build, solve
from review_support import AWKWARD, changed, front_of, hyperbola, line, priced, sphere
from test_report_page import listed_rows

from openmdao_pp import Front, merge_fronts
from openmdao_pp.review.showing.report import write_report
from openmdao_pp.runtime.storage import publisher

browser, show = test_report_page.browser, test_report_page.show
expect.set_options(timeout=30_000)


@pytest.fixture
def rewrite(tmp_path):
    """Puts a run's front so far in place of the page that `show` opened."""
    return lambda front, live=True: write_report(
        changed(front, finished=not live), tmp_path / "le front.html", live
    )


def masses(*values):
    return line(values, [8 / mass for mass in values])


def many(count):
    return front_of([[row, count - row] for row in range(count)], preferred=0)


def selected(page):
    return int(page.inner_text("#detail h2").split()[1])


def click_row(page, row):
    page.click(f"#points tr[data-row='{row}'] td")
    page.mouse.move(0, 0)


def type_limit(page, label, words):
    page.get_by_label(label).click()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type(words)


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def tab_to(page, selector):
    for _ in range(30):
        press(page, "Tab")
        if page.locator(f"{selector}:focus").count():
            return
    pytest.fail(f"Tab does not reach {selector}.")


def has_points(page, count):
    expect(page.locator("#shown")).to_contain_text(f"of {count} points")


def test_a_half_typed_limit_hides_the_selection_and_gives_it_back(show):
    page = show(hyperbola())
    click_row(page, 6)
    page.get_by_label("mass at most").click()
    for key in "300":
        press(page, key)
        assert "Point 6 is still selected, but the limits hide it." in page.inner_text("#selection")
    press(page, "0")
    assert selected(page) == 6 and page.is_hidden("#selection")
    type_limit(page, "mass at most", "2000")
    assert selected(page) == 6 and page.is_visible("#selection") and page.locator(".outside").count() == 2
    page.get_by_role("button", name="Show all points").click()
    assert page.get_attribute("#points .current", "data-row") == "6" and len(listed_rows(page)) == 10


def test_a_shown_value_as_a_limit_keeps_its_point(show):
    page = show(front_of([[-1.234567e-7, 2285.714], [1e-7 / 3, 2000 / 3], [2e-7 / 3, -1234.5678]]))
    shown = [page.locator(f"#points tr[data-row='{row}'] td").all_inner_texts() for row in range(3)]
    assert shown[0][1:] == ["-1.2346e-7", "2,285.7"]
    for row, (_, *values) in enumerate(shown):
        for name, value in zip(("f1", "f2"), values):
            for side in ("least", "most"):
                type_limit(page, f"{name} at {side}", value)
        assert listed_rows(page) == [row]
    page.click("#reset")
    type_limit(page, "f2 at least", "2285.71")  # met by the value, though not as it is shown
    assert listed_rows(page) == [0]
    type_limit(page, "f2 at least", "2285.72")
    assert listed_rows(page) == []


def test_a_limit_that_is_no_number_says_that_it_is_not_applied(show):
    page = show(hyperbola())
    for words in ("1,5", "0,125", "1,2500", "0x10", "2 t", "<img src=x>"):
        type_limit(page, "mass at most", words)
        assert f"“{words}” is not applied to mass" in page.inner_text("#unread")
        assert len(listed_rows(page)) == 10
    type_limit(page, "mass at most", "1,250 kg")
    assert listed_rows(page) == [0, 1] and not page.inner_text("#unread")


def test_a_live_run_disturbs_neither_typing_nor_the_selection(show, rewrite):
    page = show(masses(1, 4, 8))
    rewrite(masses(1, 4, 8))
    page.reload()
    loads = []
    page.on("load", lambda _: loads.append(1))
    click_row(page, 1)
    type_limit(page, "mass at least", "1e")
    press(page, "ArrowLeft")
    rewrite(masses(1, 2, 4, 8))
    has_points(page, 4)
    page.keyboard.type(".5")
    press(page, "End", "0")
    assert page.get_by_label("mass at least").input_value() == "1.5e0"
    assert listed_rows(page) == [1, 2, 3] and selected(page) == 2 and page.is_hidden("#selection")

    rewrite(masses(1, 2, 3, 4.01, 8), live=False)
    has_points(page, 5)
    expect(page.get_by_label("mass at least")).to_be_focused()
    assert not loads and not page.locator("#written, .ring, .current").count()
    for _ in range(2):
        assert "The selected design (mass 4 kg, fuel 2 kg) is gone" in page.inner_text("#selection")
        page.reload()
    page.get_by_role("button", name="Select the nearest, point 3").click()
    assert selected(page) == 3 and page.is_hidden("#selection")


def test_a_live_page_starts_empty_and_announces_a_move_of_its_own_pick(show, rewrite, tmp_path):
    page = show(masses(1, 4, 8))
    rewrite(masses())
    page.reload()
    rewrite(masses(1, 4, 8))
    has_points(page, 3)
    assert selected(page) == 1 and page.is_hidden("#selection")
    (tmp_path / "le front.html").write_text("")
    expect(page.locator("#written")).to_contain_text("cannot be read")
    rewrite(changed(masses(1, 2, 4, 8), preferred=0), live=False)
    has_points(page, 4)
    said = page.inner_text("#selection")
    assert "moved to the preferred design" in said and "(mass 4 kg, fuel 2 kg) is now point 2" in said


def test_another_design_with_the_same_objectives_is_not_the_selected_one(show, tmp_path):
    front = masses(1, 4, 8)
    page = show(front)
    click_row(page, 0)
    other = Front(front._run, front._points, {"thrust": np.zeros((3, 2)), "stress": np.full((3, 1), 300.0)})
    other.report(tmp_path / "le front.html")
    page.reload()
    assert "is gone" in page.inner_text("#selection")


def test_a_real_run_s_point_is_the_same_design_at_the_finish(show, tmp_path, monkeypatch, default_reports):
    so_far = []
    monkeypatch.setattr(publisher, "PAGE_SHARE", np.inf)
    monkeypatch.setattr(publisher, "write_report", lambda front, *_, **__: so_far.append(front))
    final = solve(build(CIRCLE, {"x": {"ref": 3.0, "ref0": 0.1}, "f1": {"scaler": 7.0}}))
    early = next(front for front in so_far if len(front) > 2)
    page = show(final)
    write_report(early, tmp_path / "le front.html", live=True)
    page.reload()
    click_row(page, len(early) - 1)
    final.report(tmp_path / "le front.html")
    page.reload()
    assert selected(page) == len(final) - 1 > len(early) - 1 and page.is_hidden("#selection")


@pytest.mark.parametrize("frames", ["SAMEORIGIN", "DENY"])
def test_a_served_page_follows_the_run(browser, rewrite, tmp_path, frames):
    class Handler(SimpleHTTPRequestHandler):
        def end_headers(self):
            self.send_header("X-Frame-Options", frames)
            self.send_header("Cache-Control", "max-age=600")
            super().end_headers()

    rewrite(masses(1, 4, 8))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            with browser.new_page() as page:
                page.goto(f"http://127.0.0.1:{server.server_port}/le front.html")
                click_row(page, 2)
                rewrite(masses(1, 2, 4, 8), live=False)
                has_points(page, 4)
                assert selected(page) == 3
        finally:
            server.shutdown()


def view_of(page):
    return (
        page.eval_on_selector_all("input, select", "controls => controls.map(control => control.value)"),
        page.eval_on_selector_all("#charts svg", "charts => charts.map(chart => chart.innerHTML)"),
        listed_rows(page),
        selected(page),
    )


def test_the_view_survives_reload_and_back_and_its_address_can_be_shared(show, browser):
    page = show(sphere(3, 20))
    plain, untouched = page.url, view_of(page)
    click_row(page, 7)
    type_limit(page, "f1 at most", "0.8")
    page.get_by_label("Vertical axis").focus()
    press(page, "ArrowDown")
    page.get_by_label("The front in three dimensions").focus()
    press(page, "Shift+ArrowLeft")
    page.get_by_role("button", name="f2").dblclick()
    view, address = view_of(page), page.evaluate("location.href")
    assert all(now != before for now, before in zip(view, untouched))
    scrolled = page.evaluate("scrollY")

    page.reload()
    assert view_of(page) == view and page.evaluate("scrollY") == pytest.approx(scrolled, abs=1)
    page.goto("about:blank")
    page.go_back()
    assert view_of(page) == view
    with browser.new_page(viewport=page.viewport_size, offline=True) as other:
        other.goto(plain)
        other.goto(address)  # pasted over the open page, which does not load it again
        expect(other.get_by_label("f1 at most")).to_have_value("0.8")
        assert view_of(other) == view
        other.go_back()
        expect(other.get_by_label("f1 at most")).to_have_value("")
        assert view_of(other) == untouched


def test_an_address_keeps_awkward_names_and_folds_and_ignores_nonsense(show):
    page = show(hyperbola(AWKWARD))
    plain = page.url
    page.locator("#limits input").last.click()
    page.keyboard.type("3000")
    page.get_by_role("button", name=AWKWARD[1]).click()
    page.locator("#run summary").last.click()
    view = view_of(page)
    page.reload()
    assert view_of(page) == view and page.locator("#run details[open]").count() == 1
    page.goto("about:blank")
    page.goto(f"{plain}#point=<img src=x>&x1=nothing&sort=%&order=9&run=a_b&min.nothing=3&turn=1")
    assert selected(page) == 4 and listed_rows(page) == list(range(10)) and not page.locator("img").count()


@pytest.mark.parametrize(
    "front",
    [priced, lambda: sphere(8, 12), lambda: merge_fronts({"long_" * 20: hyperbola(("a." * 50, "b" * 90))})],
    ids=["checks", "eight objectives", "long names"],
)
def test_nothing_overflows_a_narrow_window(show, front):
    page = show(front())
    page.set_viewport_size({"width": 420, "height": 800})
    page.reload()
    for summary in page.locator("#run summary").all():
        summary.click()
    type_limit(page, page.locator("#limits input").first.get_attribute("aria-label"), "?")
    click_row(page, 2)
    assert page.evaluate("document.documentElement.scrollWidth") <= 420
    expect(page.locator("#selection")).to_be_in_viewport(ratio=1)
    assert page.inner_text("#selection").startswith("Point 2")
    page.get_by_role("button", name="Details").click()
    expect(page.locator("#detail h2")).to_be_in_viewport()


def test_the_keyboard_alone_moves_through_charts_and_table(show):
    page = show(hyperbola())
    page.hover("#points tr[data-row='9']")  # a resting pointer has no say
    tab_to(page, "svg")
    press(page, "ArrowRight", "ArrowRight", "ArrowLeft")
    assert selected(page) == 5
    tab_to(page, "input")
    page.keyboard.type("1200")
    tab_to(page, "th:nth-child(3) button")
    press(page, "Enter")
    tab_to(page, "tr[data-row='5']")
    for key, row in (("ArrowDown", 4), ("Home", 9), ("ArrowUp", 9), ("PageDown", 1), ("ArrowUp", 2)):
        press(page, key)
        assert selected(page) == row and page.get_attribute("tr:focus", "data-row") == str(row)
    press(page, "Tab")
    expect(page.locator("#detail")).to_be_focused()


def test_every_row_of_a_long_table_is_in_reach(show):
    page = show(many(700))
    current = page.locator("#points .current")
    click_row(page, 1)
    press(page, "End", "PageUp")
    assert selected(page) == 689 and len(listed_rows(page)) == 300
    expect(current).to_be_in_viewport(ratio=0.9)
    page.reload()
    expect(current).to_be_in_viewport(ratio=0.9)
    press(page, "Home")
    assert selected(page) == 0

    page.hover("#points tr[data-row='2']")
    for last in (599, 699):
        page.mouse.wheel(0, 50_000)
        page.wait_for_selector(f"#points tr[data-row='{last}']", state="attached")
    assert listed_rows(page) == list(range(700)) and page.is_hidden("#more")

    type_limit(page, "f1 at least", "0")
    page.locator("circle[data-row='699']").click()
    assert current.get_attribute("data-row") == "699"
    current.hover()
    page.mouse.wheel(0, -50_000)
    page.wait_for_selector("#points tr[data-row='100']", state="attached")
    page.get_by_role("button", name="Show all 700 rows").click()
    assert listed_rows(page) == list(range(700))
