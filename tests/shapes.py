"""Models with fronts of every shape, each known in closed form, and measures against a dense copy of it."""

import numpy as np
from problems import Study, build, solve
from scipy.spatial import KDTree


def study(objectives, start, lower, upper, constraints=None):
    """Minimise the list `objectives(x)`, subject to `constraints(x)` ≤ 0."""
    names = tuple(f"f{i + 1}" for i in range(len(objectives(np.array(start, float)))))

    def formula(x):
        return dict(zip(names, objectives(x))) | ({"g": np.array(constraints(x))} if constraints else {})

    bounds = {"lower": np.full(len(start), lower, float), "upper": np.full(len(start), upper, float)}
    return Study(formula, start, bounds, None, (), (), {"g": {"upper": 0.0}} if constraints else {}, names)


def front_of(model, **options):
    front = solve(build(model, **options))
    assert front.success, front.message
    return front


def cost(front):
    return front.analyses + front.gradients


def outside_sphere(size, more=lambda x: []):
    return study(list, np.linspace(0.8, 1.1, size), 0, 2, lambda x: [1 - x @ x, *more(x)])


def octant(size, count=20_000):
    normals = np.abs(np.random.default_rng(0).normal(size=(count, size)))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def undominated(curve):
    """The Pareto part of rows that are sorted by the first of two objectives."""
    return curve[curve[:, 1] < np.minimum.accumulate(np.r_[np.inf, curve[:-1, 1]])]


def scaled(values, truth):
    return (values - truth.min(axis=0)) / np.ptp(truth, axis=0)


def error(front, truth):
    """The distance from the truth of the point that is farthest from it."""
    return KDTree(scaled(truth, truth)).query(scaled(front.objective_values, truth))[0].max()


def hole(front, truth):
    """The distance from a point of the true place that is farthest from any."""
    return KDTree(scaled(front.objective_values, truth)).query(scaled(truth, truth))[0].max()


def nearest(front, truth):
    places = scaled(front.objective_values, truth)
    return KDTree(places).query(places, 2)[0][:, 1]


def steps(front, truth):
    """The distances between consecutive points that are on one piece."""
    lengths = np.linalg.norm(np.diff(scaled(front.objective_values, truth), axis=0), axis=1)
    return lengths[np.diff(front.pieces) == 0]


def variation(lengths):
    return lengths.std() / lengths.mean()


def assert_no_point_dominates_another(front):
    values = front.objective_values
    assert (values[:, None] <= values[None] + 1e-9).all(axis=2).sum() == len(values)
