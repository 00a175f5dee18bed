"""The benchmark of dymos carts, on a coarse grid."""

from importlib.util import find_spec

import pytest

pytest.importorskip("dymos")

from benchmark import carts


def test_the_driver_s_row():
    (row,) = (dict(zip(carts.HEADS, row)) for row in carts.main(["5", "--alone"]))
    assert (row["Variables"], row["On the front"]) == ("59", "11 of 11")
    assert float(row["Spacing"]) < 0.03


@pytest.mark.skipif(not find_spec("pyoptsparse"), reason="pyOptSparse is not installed")
def test_the_driver_takes_fewer_evaluations_than_a_loop_over_pyoptsparse():
    own, nested, loop = (dict(zip(carts.HEADS, row)) for row in carts.main(["5"]))
    assert {row["On the front"] for row in (own, nested, loop)} == {"11 of 11"}
    assert int(own["Evaluations"]) < int(loop["Evaluations"])
