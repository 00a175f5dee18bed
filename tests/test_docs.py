"""The README and the tutorial run as they are written, and the docs agree with the code."""

import re
import shlex
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from openmdao.core.driver import Driver

from openmdao_pp import PPParetoDriver
from openmdao_pp.review.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_readmes_first_block():
    names = {}
    exec(blocks("README.md", "python")[0], names)
    front = names["front"]
    assert len(om.CaseReader("front.sql").get_cases("driver")) == len(front) == 11
    np.testing.assert_allclose(front["mass"] * front["stretch"], 6)
    np.testing.assert_allclose(front["area"][[0, -1]], [1, 4])
    assert front.spacing < 0.02
    assert Path("front.png").stat().st_size > 0


def test_the_tutorial():
    first, *others = blocks("docs/tutorial.md", "python")
    names = {}
    exec(first, names)
    lightest = names["prob"]["mass"].item(), names["prob"]["deflection"].item()
    assert "weighs {:.0f} kg and sags by {:.0f} mm".format(*lightest) in (
        ROOT / "docs/tutorial.md"
    ).read_text("utf-8")
    exec("\n".join(others), names)
    front, prob = names["front"], names["prob"]
    np.testing.assert_allclose(front.objective_values[0], lightest, rtol=1e-3)
    assert all({"slenderness", "height"} & set(active) for active in front.active)
    assert 2 < prob["deflection"].item() <= 3
    assert names["preferred"] < names["knee"] < names["stiff_enough"]
    row, eased = names["preferred"], names["changed"].driver.front
    mass = np.exp(
        np.interp(-np.log(front["deflection"][row]), -np.log(eased["deflection"]), np.log(eased["mass"]))
    )
    assert names["price"] == pytest.approx((mass - front["mass"][row]) / 0.2, rel=0.06)
    exact, shallow, tapered = names["exact"], names["shallow"], names["tapered"]
    # With no bound active, the height goes as the root of the distance from the tip.
    shape = np.sqrt(2 - names["station"])
    height = shape * (1e3 * 0.2 * 12e4 * shape.sum() / (210e9 * 0.05 * 4.0)) ** (1 / 3)
    assert exact["mass"][0] == pytest.approx(78.5 * height.clip(0.05).sum(), rel=1e-3)
    assert exact["mass"][0] < shallow["mass"][0] == tapered["mass"].item()
    assert shallow.success and tapered["height"].max() == 0.22
    for command in blocks("docs/tutorial.md", "sh")[0].splitlines():
        assert not main(shlex.split(command)[1:])
    assert {"beam.png", "beam.html", "beam_design.png", "beam_profile.png"} <= {
        path.name for path in Path().iterdir()
    }


def test_every_option_is_documented_with_its_default():
    text = "".join(
        (ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("options.md", "long-runs.md")
    )
    for name, default in PPParetoDriver().options.items():
        if name not in Driver().options:
            assert f"| `{name}` | `{default!r}` |".replace("'", '"') in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings
            ], link
