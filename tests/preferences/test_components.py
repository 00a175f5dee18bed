"""The components have exact partials, and the public ones work under a stock driver."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials
from preference_support import CLASSES, UNIT_INTERVAL, class_values, random_preference

from openmdao_pp import AggregateComp, ClassFunctionComp, SmallerIsBetter
from openmdao_pp.components import ConeClassComp, ConeTransformComp
from openmdao_pp.method.arrays import unit
from openmdao_pp.method.physical.cones import cone_basis
from openmdao_pp.method.physical.scalarisation import box_at


def chain(*components):
    problem = om.Problem()
    for k, component in enumerate(components):
        problem.model.add_subsystem(f"part{k}", component, promotes=["*"])
    return problem


def assert_partials(problem):
    """By differences, which share nothing with the analytic slopes."""
    problem.run_model()
    errors = problem.check_partials(out_stream=None, method="fd", form="central", step=1e-6)
    assert set(errors) == {"part0", "part1"}
    assert_check_partials(errors, atol=1e-7, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_class_functions_and_aggregate(seed):
    rng = np.random.default_rng(seed)
    preferences = {kind.__name__: random_preference(rng, kind, 0.5) for kind in CLASSES}
    problem = chain(ClassFunctionComp(preferences=preferences), AggregateComp(size=4))
    problem.setup(force_alloc_complex=True)
    for metrics in rng.uniform(-7, 7, (8, 4)):
        for name, value in zip(preferences, metrics):
            problem[name] = value
        assert_partials(problem)
        assert_check_partials(problem.check_partials(out_stream=None, method="cs"), atol=1e-12, rtol=1e-9)
        expected = class_values(preferences.values(), [metrics])[0]
        np.testing.assert_allclose(problem["class_values"], expected)
        np.testing.assert_allclose(problem["aggregate"], np.log10(expected.sum()) / 4)  # eq. 5


@pytest.mark.parametrize("size", [2, 3, 6])
def test_cone_transform_and_its_class_functions(size):
    rng = np.random.default_rng(size)
    origin, span, apex, axis = rng.uniform(0.5, 2, (4, size))
    basis, parts = cone_basis(unit(axis), 0.3), (ConeTransformComp(size=size), ConeClassComp(size=size))
    for part in parts:
        part.scalarisation = box_at(origin, span, apex, basis, 2.0)
    problem = chain(*parts).setup()
    for coordinates in rng.uniform(-1.3, 0.3, (4, size)):
        problem["criteria"] = origin + span * (apex + 2.0 * coordinates @ basis)
        assert_partials(problem)
        np.testing.assert_allclose(problem["coordinates"], coordinates)


def test_a_stock_driver_finds_the_preferred_design():
    """The preferences are equal but for their units, so by symmetry the design is half way."""
    metrics = om.ExecComp(["near = x", "far = 1 - x"], near={"units": "m"}, far={"units": "m"}, x=0.9)
    preferences = {
        "near": SmallerIsBetter([0, 0.25, 0.5, 0.75, 1], units="m"),
        "far": SmallerIsBetter([0, 25, 50, 75, 100], units="cm"),
    }
    problem = chain(metrics, ClassFunctionComp(preferences=preferences), AggregateComp(size=2))
    problem.model.add_design_var("x", lower=-5, upper=5)
    problem.model.add_objective("aggregate")
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-12, disp=False)
    assert problem.setup().run_driver().success
    assert problem["x"] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    "preferences, words",
    [({}, "is empty"), ({"a": UNIT_INTERVAL, "b": SmallerIsBetter([1, 2])}, "'b' is not valid")],
)
def test_bad_preferences_are_refused_at_setup(preferences, words):
    with pytest.raises(ValueError, match=words):
        chain(ClassFunctionComp(preferences=preferences)).setup()
