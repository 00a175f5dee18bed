"""The benchmark of dymos carts, on a coarse grid."""

from importlib.util import find_spec

import pytest

pytest.importorskip("dymos")

from benchmark import carts


def test_the_driver_s_row():
    (row,) = (dict(zip(carts.HEADS, row)) for row in carts.main(["5", "--alone", "--starts", "1"]))
    assert (row["Variables"], row["Succeeded"], row["On the front"]) == ("59", "1 of 1", "11 of 11")
    assert float(row["Spacing"]) < 0.03


def test_a_row_gives_the_median_and_the_worst_of_its_runs():
    runs = [
        carts.Run(True, 120, 11, 1e-5, 0.01, 1.0, 100),
        carts.Run(False, 1900, 9, 2e-2, 0.3, 9.0, 300),
        carts.Run(True, 130, 11, 1e-5, 0.02, 2.0, 200),
    ]
    assert carts.cells(runs) == ["2 of 3", "130", "1,900", "9 of 11", "2e-02", "0.300", "2.0", "200"]


@pytest.mark.skipif(not find_spec("pyoptsparse"), reason="pyOptSparse is not installed")
def test_the_driver_takes_fewer_evaluations_than_a_loop_over_pyoptsparse():
    own, nested, loop = (dict(zip(carts.HEADS, row)) for row in carts.main(["5", "--starts", "1"]))
    assert {row["On the front"] for row in (own, nested, loop)} == {"11 of 11"}
    assert int(own["Median cost"]) < int(loop["Median cost"])
