"""Sizes that may vanish, as an area whose lower bound is 0, give a stress a pole on that bound."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.matrices import column_peaks, scaled_rows
from openmdao_pp.method.problem.scales import Scales
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import MINOR, SIZE_RATIOS


def poles_at(form: StandardForm, sample: Sample) -> Array:
    """The design variables on straight axes that are all but zero, and that a response goes as a power of."""
    design, scales, evaluation = sample.evaluation.x, form.scales, sample.evaluation
    assert evaluation.jacobian is not None
    is_small = form.free & np.isnan(scales.poles) & (form.declared.lower >= 0)
    is_small &= design * SIZE_RATIOS[1] < scales.lengths
    sizes = np.abs(evaluation.values) + scales.sizes + TINY
    return is_small & (column_peaks(scaled_rows(evaluation.jacobian, 1 / sizes)) * design > MINOR)


def about_poles(form: StandardForm, sample: Sample) -> Scales:
    """Scales in which those have logarithmic axes, which turn straight a millionth from the bound."""
    scales, is_pole = form.scales, poles_at(form, sample)
    offsets = np.minimum(form.declared.lower - scales.lengths / SIZE_RATIOS[1] ** 2, 0.0)
    return replace(
        scales,
        lengths=np.where(is_pole, np.log(SIZE_RATIOS[1]), scales.lengths),
        poles=np.where(is_pole, offsets, scales.poles),
        revision=scales.revision + 1,
    )
