"""Constrained problems with published minima, by their numbers in W. Hock and K. Schittkowski, *Test Examples
for Nonlinear Programming Codes* (1981). Each is its minimum and the arguments of a Bench.
"""

from numpy import array, exp, inf, log, pi, prod, sin, sqrt

ROOT2 = sqrt(2)


def problem(least, objective, start, lower=-inf, upper=inf, at_least=None, equal=None):
    """The functions take the variables one by one."""
    objective, at_least, equal = (
        part and (lambda x, part=part: array(part(*x))) for part in (objective, at_least, equal)
    )
    return least, (objective, start, lower, upper, at_least, equal)


def rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def on_three_surfaces(a, b, c, d, e):
    return [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


# fmt: off
CLASSICS = {
    1: problem(0, rosenbrock, (-2, 1), (-inf, -1.5)),
    4: problem(8 / 3, lambda a, b: (a + 1) ** 3 / 3 + b, (1.125, 0.125), (1, 0)),
    5: problem(-sqrt(3) / 2 - pi / 3, lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
               (0, 0), (-1.5, -3), (4, 3)),
    6: problem(0, lambda a, b: (1 - a) ** 2, (-1.2, 1), equal=lambda a, b: 10 * (b - a**2)),
    7: problem(-sqrt(3), lambda a, b: log(1 + a**2) - b, (2, 2),
               equal=lambda a, b: (1 + a**2) ** 2 + b**2 - 4),
    10: problem(-1, lambda a, b: a - b, (-10, 10), at_least=lambda a, b: 1 - 3 * a**2 + 2 * a * b - b**2),
    11: problem(-8.498464223, lambda a, b: (a - 5) ** 2 + b**2 - 25, (4.9, 0.1),
                at_least=lambda a, b: b - a**2),
    12: problem(-30, lambda a, b: a**2 / 2 + b**2 - a * b - 7 * a - 7 * b, (0, 0),
                at_least=lambda a, b: 25 - 4 * a**2 - b**2),
    14: problem(9 - 2.875 * sqrt(7), lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, (2, 2),
                at_least=lambda a, b: 1 - a**2 / 4 - b**2, equal=lambda a, b: a - 2 * b + 1),
    18: problem(5, lambda a, b: a**2 / 100 + b**2, (2, 2), (2, 0), 50,
                lambda a, b: [a * b - 25, a**2 + b**2 - 25]),
    19: problem(-6961.81381, lambda a, b: (a - 10) ** 3 + (b - 20) ** 3, (20.1, 5.84), (13, 0), 100,
                lambda a, b: [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2]),
    21: problem(-99.96, lambda a, b: a**2 / 100 + b**2 - 100, (-1, -1), (2, -50), 50,
                lambda a, b: 10 * a - b - 10),
    22: problem(1, lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, (2, 2),
                at_least=lambda a, b: [2 - a - b, b - a**2]),
    23: problem(2, lambda a, b: a**2 + b**2, (3, 1), -50, 50,
                lambda a, b: [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]),
    26: problem(0, lambda a, b, c: (a - b) ** 2 + (b - c) ** 4, (-2.6, 2, 2),
                equal=lambda a, b, c: (1 + b**2) * a + c**4 - 3),
    27: problem(0.04, lambda a, b, c: (a - 1) ** 2 / 100 + (b - a**2) ** 2, (2, 2, 2),
                equal=lambda a, b, c: a + c**2 + 1),
    28: problem(0, lambda a, b, c: (a + b) ** 2 + (b + c) ** 2, (-4, 1, 1),
                equal=lambda a, b, c: a + 2 * b + 3 * c - 1),
    29: problem(-16 * ROOT2, lambda a, b, c: -a * b * c, (1, 1, 1),
                at_least=lambda a, b, c: 48 - a**2 - 2 * b**2 - 4 * c**2),
    30: problem(1, lambda a, b, c: a**2 + b**2 + c**2, (1, 1, 1), (1, -10, -10), 10,
                lambda a, b, c: a**2 + b**2 - 1),
    31: problem(6, lambda a, b, c: 9 * a**2 + b**2 + 9 * c**2, (1, 1, 1), (-10, 1, -10), (10, 10, 1),
                lambda a, b, c: a * b - 1),
    32: problem(1, lambda a, b, c: (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2, (0.1, 0.7, 0.2), 0, inf,
                lambda a, b, c: 6 * b + 4 * c - a**3 - 3, lambda a, b, c: 1 - a - b - c),
    34: problem(-log(log(10)), lambda a, b, c: -a, (0, 1.05, 2.9), 0, (100, 100, 10),
                lambda a, b, c: [b - exp(a), c - exp(b)]),
    35: problem(1 / 9, lambda a, b, c: (9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2
                                        + 2 * a * b + 2 * a * c),
                (0.5, 0.5, 0.5), 0, inf, lambda a, b, c: 3 - a - b - 2 * c),
    36: problem(-3300, lambda a, b, c: -a * b * c, (10, 10, 10), 0, (20, 11, 42),
                lambda a, b, c: 72 - a - 2 * b - 2 * c),
    37: problem(-3456, lambda a, b, c: -a * b * c, (10, 10, 10), 0, 42,
                lambda a, b, c: [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c]),
    39: problem(-1, lambda a, b, c, d: -a, (2, 2, 2, 2),
                equal=lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2]),
    40: problem(-0.25, lambda *x: -prod(x), (0.8, 0.8, 0.8, 0.8),
                equal=lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b]),
    42: problem(28 - 10 * ROOT2, lambda *x: sum((value - k) ** 2 for k, value in enumerate(x, 1)),
                (1, 1, 1, 1), equal=lambda a, b, c, d: [a - 2, c**2 + d**2 - 2]),
    43: problem(-44, lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
                (0, 0, 0, 0),
                at_least=lambda a, b, c, d: [8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
                                             10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
                                             5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d]),
    46: problem(0, lambda a, b, c, d, e: (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
                (ROOT2 / 2, 1.75, 0.5, 2, 2),
                equal=lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2]),
    48: problem(0, lambda a, b, c, d, e: (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2, (3, 5, -3, 2, -2),
                equal=lambda a, b, c, d, e: [a + b + c + d + e - 5, c - 2 * (d + e) + 3]),
    60: problem(0.03256820025, lambda a, b, c: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, (2, 2, 2), -10, 10,
                equal=lambda a, b, c: a * (1 + b**2) + c**4 - 4 - 3 * ROOT2),
    63: problem(961.7151721, lambda a, b, c: 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c, (2, 2, 2), 0,
                equal=lambda a, b, c: [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25]),
    64: problem(6299.842428, lambda a, b, c: 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c,
                (1, 1, 1), 1e-5, inf, lambda a, b, c: 1 - 4 / a - 32 / b - 120 / c),
    65: problem(0.9535288567, lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, (-5, 5, 0),
                (-4.5, -4.5, -5), (4.5, 4.5, 5), lambda a, b, c: 48 - a**2 - b**2 - c**2),
    71: problem(17.0140173, lambda a, b, c, d: a * d * (a + b + c) + c, (1, 5, 5, 1), 1, 5,
                lambda *x: prod(x) - 25, lambda *x: sum(value**2 for value in x) - 40),
    76: problem(-4.681818181, lambda a, b, c, d: (a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d
                                                  - a - 3 * b + c - d),
                (0.5, 0.5, 0.5, 0.5), 0, inf,
                lambda a, b, c, d: [5 - a - 2 * b - c - d, 4 - 3 * a - b - 2 * c + d, b + 4 * c - 1.5]),
    77: problem(0.24150513, lambda a, b, c, d, e: ((a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4
                                                   + (e - 1) ** 6),
                (2, 2, 2, 2, 2),
                equal=lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 2 * ROOT2, b + c**4 * d**2 - 8 - ROOT2]),
    78: problem(-2.91970041, lambda *x: prod(x), (-2, 1.5, 2, -1, -1), equal=on_three_surfaces),
    79: problem(0.0787768209, lambda a, b, c, d, e: ((a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4
                                                     + (d - e) ** 4),
                (2, 2, 2, 2, 2),
                equal=lambda a, b, c, d, e: [a + b**2 + c**3 - 2 - 3 * ROOT2, b - c**2 + d + 2 - 2 * ROOT2,
                                             a * e - 2]),
    80: problem(0.0539498478, lambda *x: exp(prod(x)), (-2, 2, 2, -1, -1),
                (-2.3, -2.3, -3.2, -3.2, -3.2), (2.3, 2.3, 3.2, 3.2, 3.2), equal=on_three_surfaces),
    100: problem(680.6300573,
                 lambda a, b, c, d, e, f, g: ((a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
                                              + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g),
                 (1, 2, 0, 4, 0, 1, 1),
                 at_least=lambda a, b, c, d, e, f, g: [
                     127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
                     282 - 7 * a - 3 * b - 10 * c**2 - d + e,
                     196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
                     -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g]),
    113: problem(24.3062091,
                 lambda a, b, c, d, e, f, g, h, i, j: (
                     a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
                     + 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2
                     + (j - 7) ** 2 + 45),
                 (2, 3, 5, 5, 1, 2, 7, 3, 6, 10),
                 at_least=lambda a, b, c, d, e, f, g, h, i, j: [
                     105 - 4 * a - 5 * b + 3 * g - 9 * h,
                     -10 * a + 8 * b + 17 * g - 2 * h,
                     8 * a - 2 * b - 5 * i + 2 * j + 12,
                     -3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d + 120,
                     -5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d + 40,
                     -((a - 8) ** 2) / 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f + 30,
                     -(a**2) - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * f,
                     3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j]),
}
# fmt: on
