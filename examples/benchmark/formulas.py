"""The closed-form test problems. Each maps a design to its objectives and its constraints g ≤ 0."""

import numpy as np

Responses = tuple[list, list]


def inside_circle(x: np.ndarray) -> Responses:
    """The paper's Example 1, convex."""
    return list(x), [x @ x - 1]


def outside_sphere(x: np.ndarray) -> Responses:
    """The paper's Examples 1 (concave) and 3, in any dimension."""
    return list(x), [1 - x @ x]


def bnh(x: np.ndarray) -> Responses:
    """Binh and Korn's two paraboloids."""
    a, b = x
    objectives = [4 * (a**2 + b**2), (a - 5) ** 2 + (b - 5) ** 2]
    return objectives, [((a - 5) ** 2 + b**2) / 25 - 1, 1 - ((a - 8) ** 2 + (b + 3) ** 2) / 7.7]


def tnk(x: np.ndarray) -> Responses:
    """Tanaka's wavy boundary, of which the front keeps three pieces."""
    ripple = 0.1 * np.cos(16 * np.arctan(x[0] / x[1]))
    return list(x), [1 + ripple - x @ x, 2 * (x - 0.5) @ (x - 0.5) - 1]


def zdt1(x: np.ndarray) -> Responses:
    height = 1 + 9 * x[1:].mean()
    return [x[0], height - np.sqrt(x[0] * height)], []


def zdt2(x: np.ndarray) -> Responses:
    height = 1 + 9 * x[1:].mean()
    return [x[0], height - x[0] ** 2 / height], []


def zdt3(x: np.ndarray) -> Responses:
    """Five pieces, each in a local optimum of its own."""
    (first, second), _ = zdt1(x)
    return [first, second - first * np.sin(10 * np.pi * first)], []


def dtlz2(x: np.ndarray) -> Responses:
    latitude, longitude = x[:2] * np.pi / 2
    radius = 1 + (x[2:] - 0.5) @ (x[2:] - 0.5)
    across = radius * np.cos(latitude)
    return [across * np.cos(longitude), across * np.sin(longitude), radius * np.sin(latitude)], []


def two_bar_truss(x: np.ndarray) -> Responses:
    """Volume in 0.01 m³ against peak stress in 100 MPa, for 100 kN hung 4 m and 1 m from two supports.

    The design is the areas in cm², the drop in m, and a bound on both bars' stress.
    """
    areas, drop, peak = x[:2] * 1e-4, x[2], x[3]
    lengths = np.sqrt(np.array([16.0, 1.0]) + drop**2)
    stresses = np.array([20e3, 80e3]) * lengths / drop / areas / 1e8
    return [100 * areas @ lengths, peak], list(stresses / peak - 1)


def welded_beam(x: np.ndarray) -> Responses:
    """Cost in $10 against tip deflection in 0.01 in, for a bar with 6,000 lb at 14 in from its weld."""
    weld, seam, depth, width = x
    load, span = 6000.0, 14.0
    arm = np.sqrt(seam**2 + (weld + depth) ** 2) / 2
    polar_moment = np.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + depth) ** 2 / 4)
    direct, torsional = load / (np.sqrt(2) * weld * seam), load * (span + seam / 2) * arm / polar_moment
    shear = np.sqrt(direct**2 + direct * torsional * seam / arm + torsional**2)
    bending = 6 * load * span / (width * depth**2)
    buckling_load = 64746.022 * (1 - 0.0282346 * depth) * depth * width**3
    cost = 1.10471 * weld**2 * seam + 0.04811 * depth * width * (span + seam)
    limits = [shear / 13600 - 1, bending / 30000 - 1, weld - width, 1 - buckling_load / load]
    return [cost / 10, 219.52 / (width * depth**3)], limits


def speed_reducer(x: np.ndarray) -> Responses:
    """Golinski's gearbox: its volume against the stress in its first shaft, each over 1,000."""
    face, module, teeth = x[:3]
    lengths, diameters = x[3:5], x[5:]
    gears = 0.7854 * face * module**2 * (10 / 3 * teeth**2 + 14.933 * teeth - 43.0934)
    shafts = diameters**2 @ (7.477 * diameters + 0.7854 * lengths - 1.508 * face)
    stresses = np.sqrt((745 * lengths / module / teeth) ** 2 + [1.69e7, 1.575e8]) / (0.1 * diameters**3)
    ratios = np.r_[
        27 / (face * module**2 * teeth),
        397.5 / (face * module**2 * teeth**2),
        1.93 * lengths**3 / (module * teeth * diameters**4),
        module * teeth / 40,
        face / module / 12,
        5 * module / face,
        (diameters * [1.5, 1.1] + 1.9) / lengths,
        stresses / [1300, 1100],
    ]
    return [(gears + shafts) / 1e3, stresses[0] / 1e3], list(ratios - 1)


def stepped_beam(x: np.ndarray) -> Responses:
    """Volume in 0.1 m³ against tip deflection in cm, for a steel cantilever of 5 m that carries 50 kN.

    The design is the width, then the height, of each segment in cm.
    """
    widths, heights = np.split(x, 2)
    load, modulus, reach = 5e4, 2e7, np.linspace(500, 0, widths.size + 1)
    deflection = load / (3 * modulus) * -np.diff(reach**3) @ (12 / (widths * heights**3))
    stresses = 6 * load * reach[:-1] / (widths * heights**2)
    volume = -np.diff(reach) @ (widths * heights)
    return [volume / 1e5, deflection], [*(stresses / 14e3 - 1), *(heights / widths / 20 - 1)]
