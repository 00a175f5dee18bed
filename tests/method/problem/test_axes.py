"""The coordinates of the design variables."""

import numpy as np

from openmdao_pp.method.problem.axes import Axes
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.method.problem.scales import declared_scales


def test_axes_invert_each_other_and_have_the_stated_rates():
    lower, upper = np.array([0.01, 0.0, 1e-9, -np.inf, 2.0]), np.array([0.5, 3.0, 1.0, np.inf, 3.0])
    design, none = np.array([0.05, 1.0, 0.5, -40.0, 2.5]), np.zeros(0)
    declared = Declaration(
        design, lower, upper, abs(design), none, none, none, (), (), np.nan * design, none, none
    )
    axes = Axes(declared_scales(declared), lower < upper)
    x = axes.position(design)
    np.testing.assert_allclose(axes.design(x), design)
    np.testing.assert_allclose(
        (axes.design(x + 1e-6) - axes.design(x - 1e-6)) / 2e-6, axes.rates(design), rtol=1e-6
    )
    np.testing.assert_allclose(axes.rates(design), [0.05 * np.log(50), 3, 1, 40, 1])
