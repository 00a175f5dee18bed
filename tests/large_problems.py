"""Models of any size whose fronts are known in closed form. Each gives a Study for `problems.build`."""

import numpy as np
from problems import Study
from scipy.linalg import eigh
from scipy.spatial import KDTree


def _study(formula, jacobian, start, bounds, curve, constraints=None):
    """Distances are shares of the ranges of `curve`."""
    ranges = np.ptp(curve, axis=0)
    tree = KDTree(curve / ranges)
    ends = curve.min(axis=0), curve.max(axis=0)
    return Study(
        formula,
        tuple(start),
        bounds,
        lambda f: tree.query(f / ranges)[0],
        *ends,
        constraints or {},
        jacobian=jacobian,
    )


def cart(steps):
    """Rest to rest over one unit of length, in a time T from 1 to 3, against the effort.

    x is T, then the positions, speeds and forces of each step. With a constant force in each of n steps,
    the least effort is 12 / T³ / (1 - 1/n²).
    """
    now, before = np.eye(steps), np.eye(steps, k=-1)

    def formula(x):
        (position, speed, force), h = x[1:].reshape(3, -1), x[0] / steps
        defects = [
            (now - before) @ position - h * (now + before) @ speed / 2,
            (now - before) @ speed - h * force,
        ]
        return {
            "f1": x[0],
            "f2": h * force @ force / 10,
            "h": np.concatenate([*defects, [position[-1] - 1, speed[-1]]]),
        }

    def jacobian(x):
        (_, speed, force), h = x[1:].reshape(3, -1), x[0] / steps
        rows = [
            [
                -((now + before) @ speed)[:, None] / (2 * steps),
                now - before,
                -h * (now + before) / 2,
                0 * now,
            ],
            [-force[:, None] / steps, 0 * now, now - before, -h * now],
        ]
        unit = np.eye(x.size)
        return {
            "f1": unit[0],
            "f2": np.concatenate([[force @ force / steps], np.zeros(2 * steps), 2 * h * force]) / 10,
            "h": np.vstack([np.block(rows), unit[[steps, 2 * steps]]]),
        }

    start = np.concatenate([[2.0], np.linspace(0, 1, steps), np.zeros(steps), np.linspace(1, -1, steps)])
    free, times = np.full(2 * steps, 1e30), np.linspace(1, 3, 20001)
    bounds = {"lower": np.r_[1, -free, [-10] * steps], "upper": np.r_[3, free, [10] * steps]}
    curve = np.column_stack([times, 1.2 / times**3 / (1 - steps**-2)])
    return _study(formula, jacobian, start, bounds, curve, {"h": {"equals": 0.0}})


def sizing(size):
    """Volume against compliance, with the volume limited, so that each anchor's minimum is a whole face."""
    loads = np.linspace(0.2, 2, size) / size

    def formula(x):
        return {"f1": x.mean(), "f2": loads @ x**-3, "g": x.mean()}

    def jacobian(x):
        return {"f1": np.full(size, 1 / size), "f2": -3 * loads * x**-4, "g": np.full(size, 1 / size)}

    volumes = np.linspace(1, 2, 20001)
    curve = np.column_stack([volumes, size * (loads**0.25).mean() ** 4 / volumes**3])
    limits = {"g": {"lower": 1.0, "upper": 2.0}}
    return _study(formula, jacobian, np.full(size, 1.5), {"lower": 0.1, "upper": 10.0}, curve, limits)


def capped(size):
    """The Pareto designs are min(t, caps) for t from 0 to 1, so the constraints bind one after another."""
    caps, weights = np.linspace(0.2, 1.2, size), np.linspace(1, 3, size) / (2 * size)
    designs = np.minimum(np.linspace(0, 1, 5001)[:, None], caps)
    return _study(
        lambda x: {"f1": x**2 @ weights, "f2": (x - 1) ** 2 @ weights, "g": x**2 - caps**2},
        lambda x: {"f1": 2 * x * weights, "f2": 2 * (x - 1) * weights, "g": np.diag(2 * x)},
        np.full(size, 0.1),
        {"lower": -2.0, "upper": 2.0},
        np.column_stack([designs**2 @ weights, (designs - 1) ** 2 @ weights]),
        {"g": {"upper": 0.0}},
    )


def bowls(size):
    """Two quadratics in which every variable is coupled to every other."""
    rng = np.random.default_rng(0)
    axes = [np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2)]
    first, second = ((turn * np.geomspace(1, 10, size)) @ turn.T / (2 * size) for turn in axes)
    centre = rng.uniform(-1, 1, size)
    ratios, modes = eigh(second, first)
    far, share = np.linalg.solve(modes, centre), np.linspace(0, 1, 10001)[:, None]
    best = share * ratios * far / (1 - share + share * ratios)
    return _study(
        lambda x: {"f1": x @ first @ x, "f2": (x - centre) @ second @ (x - centre)},
        lambda x: {"f1": 2 * first @ x, "f2": 2 * second @ (x - centre)},
        rng.uniform(-1, 1, size),
        {"lower": -3.0, "upper": 3.0},
        np.column_stack([(best**2).sum(axis=1), (best - far) ** 2 @ ratios]),
    )


def padded(study, size):
    """A small study among more variables, which are best at 0.3 and add their misfit to every objective."""
    own = len(study.start)
    extra = size - own

    def formula(x):
        misfit = ((x[own:] - 0.3) ** 2).mean()
        return {
            name: value + misfit * (name in study.objectives)
            for name, value in study.formula(x[:own]).items()
        }

    start = (*study.start, *np.linspace(0.1, 0.9, extra))
    return Study(
        formula,
        start,
        study.bounds,
        study.distance,
        study.utopia,
        study.nadir,
        study.constraints,
        study.objectives,
    )
