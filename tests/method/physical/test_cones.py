"""Seeded properties of the cone transform, and of the boxes that are built on it."""

import numpy as np
import pytest

from openmdao_pp.method.arrays import unit
from openmdao_pp.method.physical.cones import cone_basis, rotation_onto
from openmdao_pp.method.physical.scalarisation import box_through
from openmdao_pp.method.placement.lattice import outward_normals, simplex_lattice

SIZES = [2, 3, 5, 8]


def axes(size):
    diagonal = unit(np.ones(size))
    near_diagonal = unit(diagonal + 1e-9 * np.eye(size)[0])
    drawn = unit(np.random.default_rng(size).normal(size=(30, size)))
    return [diagonal, -diagonal, near_diagonal, -near_diagonal, *np.eye(size), *drawn]


@pytest.mark.parametrize("size", SIZES)
def test_the_rotation_is_proper_and_takes_the_diagonal_to_any_axis(size):
    for axis in axes(size):
        rotation = rotation_onto(axis)
        np.testing.assert_allclose(rotation @ rotation.T, np.eye(size), atol=1e-10)
        assert np.linalg.det(rotation) == pytest.approx(1)
        np.testing.assert_allclose(rotation @ unit(np.ones(size)), axis, atol=1e-10)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("degrees", [1, 15, 40])
def test_the_edges_are_unit_vectors_spread_evenly_around_the_axis(size, degrees):
    for axis in axes(size):
        edges = cone_basis(axis, np.radians(degrees))
        overlaps = edges @ edges.T
        np.testing.assert_allclose(overlaps.diagonal(), 1)
        np.testing.assert_allclose(edges @ axis, np.cos(np.radians(degrees)))
        np.testing.assert_allclose(overlaps[~np.eye(size, dtype=bool)], overlaps[0, 1], atol=1e-10)
        np.testing.assert_allclose(unit(edges.sum(axis=0)), axis, atol=1e-10)


@pytest.mark.parametrize("size", SIZES)
def test_the_widest_cone_on_the_diagonal_is_the_unshrunk_box(size):
    widest = cone_basis(unit(np.ones(size)), np.arccos(size**-0.5))
    np.testing.assert_allclose(widest, np.eye(size), atol=1e-12)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("angle", [0.1, 0.6, None])
def test_an_aimed_box_has_its_least_value_on_a_tangent_plane_at_the_place_aimed_for(size, angle):
    rng = np.random.default_rng(size)
    for _ in range(10):
        origin, span = rng.normal(size=size), 10 ** rng.uniform(-3, 3, size)
        place, normal = rng.random(size), unit(rng.uniform(0.3, 1, size))
        box = box_through(origin, span, place, normal, angle, 0.05)
        f = origin + span * place
        assert (box.coordinates(f) < box.limits).all()
        np.testing.assert_allclose(unit(box.derivatives(f)[0] * span), normal, atol=2e-3)
        sideways = rng.normal(size=size)
        sideways = 0.02 * unit(sideways - (sideways @ normal) * normal)
        assert box.value(f + span * sideways) > box.value(f) > box.value(f - 0.01 * span * normal)


@pytest.mark.parametrize(
    ("vertices", "most", "count"), [(2, 21, 21), (3, 66, 66), (3, 77, 66), (5, 126, 126)]
)
def test_the_lattice_is_the_finest_that_fits(vertices, most, count):
    alphas, divisions = simplex_lattice(vertices, most)
    assert len(np.unique(alphas, axis=0)) == len(alphas) == count
    assert alphas.min() == 0
    np.testing.assert_allclose(alphas.sum(axis=1), 1)
    np.testing.assert_allclose(alphas * divisions, np.round(alphas * divisions), atol=1e-12)


@pytest.mark.parametrize("size", [3, 4, 6])
def test_every_facet_has_a_normal_that_points_away_from_the_opposite_vertex(size):
    vertices = np.random.default_rng(size).random((size, size))
    for i, normal in enumerate(outward_normals(vertices)):
        heights = vertices @ normal
        assert np.ptp(np.delete(heights, i)) < 1e-9
        assert heights[i] < heights[i - 1]
