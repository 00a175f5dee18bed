"""A program that fails quietly, and leaves its last output to be read again."""

from dataclasses import replace

import numpy as np
import pytest
from problems import PARABOLAS, assert_on_front, build, solve


@pytest.mark.parametrize("band", [(0.45, 0.6), (0.2, 0.3), (0.7, 0.78)])
@pytest.mark.parametrize("names", [("f1", "f2"), ("f2",)], ids=["all outputs", "one output"])
def test_no_point_has_another_designs_values(band, names):
    def fail_quietly(x, outputs):
        if not band[0] < x[0] < band[1]:
            file.update({name: outputs[name].copy() for name in names})
        for name, value in file.items():
            outputs[name] = value

    problem, file = build(replace(PARABOLAS, start=(1.5, 0.7)), num_points=13), {}
    problem.model.formula.on_compute = fail_quietly
    front = solve(problem)
    assert front.success and "kept its last value" in front.message, front.message
    assert len(set(front.pieces)) == 2 and front.analyses < 500
    for name in names:
        np.testing.assert_allclose(front[name], PARABOLAS.formula(front["x"].T)[name], atol=1e-6)


def test_a_plateau_and_a_mirror_image_are_no_failure():
    def formula(x):
        return {**PARABOLAS.formula(x), "g": (x[0].real > 1.2) * (x[0] - 1.2), "h": x[1] ** 2}

    limits = {"g": {"upper": 5.0}, "h": {"upper": 5.0}}
    front = solve(build(replace(PARABOLAS, formula=formula, start=(2.0, 2.0), constraints=limits)))
    assert_on_front(front, PARABOLAS, 7)
    assert not front.failures
