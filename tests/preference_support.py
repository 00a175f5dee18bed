"""Random preferences, and small problems to state them on."""

import numpy as np
from problems import Study, build

from openmdao_pp import LargerIsBetter, RangeIsBetter, SmallerIsBetter, ValueIsBetter
from openmdao_pp.method.physical.class_functions import class_functions
from openmdao_pp.preferences import ranges_of

CLASSES = (SmallerIsBetter, LargerIsBetter, ValueIsBetter, RangeIsBetter)
UNIT_INTERVAL = SmallerIsBetter([0, 0.25, 0.5, 0.75, 1])


def random_preference(rng, kind, decades, scale=1.0, centre=0.0):
    """Ranges whose widths, about `scale`, differ by up to `decades` orders of magnitude."""
    down, up = np.cumsum(scale * 10 ** rng.uniform(-decades / 2, decades / 2, (2, 5)), axis=1)
    if kind is ValueIsBetter:
        return kind(centre, centre - down[:4], centre + up[:4])
    if kind is RangeIsBetter:
        return kind(centre - down, centre + up)
    return kind(centre + up - up[0] if kind is SmallerIsBetter else centre - down + down[0])


def functions_of(preferences):
    return class_functions([ranges_of(preference) for preference in preferences])


def class_values(preferences, values):
    """For rows of metrics, the rows of their class values."""
    columns = zip(functions_of(preferences), np.transpose(values))
    return np.column_stack([function(column)[0] for function, column in columns])


def prefer(problem, **preferences):
    for name, preference in preferences.items():
        problem.driver.set_preference(name, preference)
    return problem


def from_formula(formula, start, lower=-3.0, upper=3.0, constraints=None, **options):
    """A Problem whose objectives are the outputs of `formula` that begin with f."""
    names = tuple(name for name in formula(np.array(start, float)) if name.startswith("f"))
    bounds = {"lower": lower, "upper": upper}
    return build(Study(formula, start, bounds, None, (), (), constraints or {}, names), **options)


def steps(values, scale=1.0):
    return np.linalg.norm(np.diff(values / scale, axis=0), axis=1)


def variation(lengths):
    return lengths.std() / lengths.mean()
