"""The code in docs/preferences.md runs, and does what the page says."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = Path(__file__).parents[2] / "docs" / "preferences.md"


def test_the_pages_code():
    text, names = PAGE.read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    front, changed = names["front"], names["changed"]
    assert f"# {front.ranges[front.preferred]}" in text
    np.testing.assert_allclose(front.nadir, [2800, 4000], rtol=1e-5)
    assert [len(names[name]) for name in ("front", "more", "part", "changed")] == [11, 21, 7, 11]
    assert names["stock"]["fuel"] == pytest.approx(changed["fuel"][changed.preferred], rel=1e-4)
