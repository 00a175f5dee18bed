"""Putting a model's errors into words: the true cause, and its remedy."""

from collections.abc import Iterator

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.audit.slopes import WrongSlopes
from openmdao_pp.method.problem.axes import Axes
from openmdao_pp.method.problem.model import THE_DRIVER
from openmdao_pp.method.problem.tuning import MISMATCH, OVERRULED, SIGMAS, TIE
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.step_choice import best_steps


def slope_fault(search: Search, slopes: WrongSlopes) -> str:
    """Why the slopes are too far off to be trusted."""
    names = list(dict.fromkeys(_name(search, row) for row in slopes.rows))
    where = f", at least in {slopes.variable!r}" * bool(slopes.variable)
    return (
        f"The derivatives of {', '.join(names[:4])} disagree with finite differences{where}, so no point can "
        f"be trusted. {_remedy(search, slopes)}"
    )


def about_errors(search: Search, slopes: WrongSlopes, accuracy: float, is_limiting: bool) -> Iterator[str]:
    """The errors that matter on a front of this `accuracy`, and the remedy if they are what limits it."""
    errors, faults = search.form.errors, []
    prices = np.median(np.abs([point.multipliers for point in search.points]), axis=0)
    if (prices * errors.margin).max() > TIE or (prices * errors.scatter).max() ** 2 > TIE:
        faults += [_noise(search, int((prices * errors.noise).argmax()))] * bool(errors.noise.any())
    if slopes.rows and (prices * errors.of_slopes).max() ** 2 > TIE / OVERRULED:
        where = f", at least in {slopes.variable!r}" * bool(slopes.variable)
        faults.append(
            f"the derivatives of {_name(search, slopes.rows[0])} are about {slopes.share:.1%} off{where}"
        )
    if not faults:
        return
    text = " and ".join(faults)
    yield f"{text[0].upper()}{text[1:]}; the points are accurate to about {accuracy:.2%} of the range."
    if (prices * errors.scatter).max() ** 2 > TIE:  # which leaves a minimum anywhere in its flat bottom
        yield f"An end may lie up to {np.sqrt(accuracy):.1%} of the range short of its place, or past it."
    if is_limiting:
        is_of_values = 2 * search.value_noise >= accuracy or not slopes.rows
        yield (
            "Tighten the model's solvers, or have it print more digits."
            if is_of_values
            else _remedy(search, slopes)
        )


def about_steps(search: Search) -> Iterator[str]:
    if not (chosen := search.differences):
        return
    declared = search.form.declared
    lengths, labels = chosen.lengths(declared.start), np.array(declared.design_labels)[search.form.free]
    steps = [
        f"{'±' * bool(is_central)}{length:.2g} in {str(label)!r}"
        for label, length, is_central in zip(labels, lengths, chosen.is_central)
    ]
    more = f", and others in {len(steps) - 8} more" * (len(steps) > 8)
    yield (
        "The default difference step is too small for the noise in the model, so the driver chose its own: "
        f"{', '.join(steps[:8])}{more}{' (± is a central difference)' * bool(chosen.is_central.any())}."
    )


def _name(search: Search, row: int) -> str:
    return repr(search.form.declared.response_labels[search.form.source[row]])


def _noise(search: Search, row: int) -> str:
    return f"the values of {_name(search, row)} have noise of about {search.form.errors.noise[row]:.1g}"


def _remedy(search: Search, slopes: WrongSlopes) -> str:
    sources, errors, row = search.model.slope_sources, search.form.errors, slopes.rows[0]
    scatters = errors.scatter[row] > MISMATCH * search.snapshot(None).sizes[row]
    is_by_chance = errors.noise[row] > 0 and (scatters or slopes.is_missing or not slopes.variable)
    if search.differences:
        return "No difference step does better: tighten the model's solvers, or have it print more digits."
    if is_by_chance and (sources.is_total or sources.differenced):
        return f"The difference step is too small, as {_noise(search, row)}. {_better_step(search)}"
    if sources.is_total and not (slopes.is_missing and sources.coloured):
        return f"The difference step does not suit the model. {_better_step(search)}"
    if not slopes.variable:
        return "They change by chance between designs: tighten the model's solvers, the linear ones too."
    kind = "missing" if slopes.is_missing else "wrong"
    text = (
        f"A partial between {slopes.variable!r} and {_name(search, row)} is {kind}; find it with "
        "prob.check_partials() or prob.check_totals()."
    )
    # A pattern for the totals can only lose a whole slope, while a component's may lose a part of one.
    if coloured := [name for name in sources.coloured if slopes.is_missing or name != THE_DRIVER]:
        text += (
            f"\nThe colouring of {' and '.join(coloured[:4])} fixed a sparsity pattern at the start, which "
            "loses any slope that was zero there. Remove `declare_coloring`, or give an ExecComp "
            "do_coloring=False."
        )
    return text


def _better_step(search: Search) -> str:
    """One step for all variables: absolute where their scales are alike, and else relative."""
    form, sources = search.form, search.model.slope_sources
    design = search.points[len(search.points) // 2].sample if search.points else search.differentiated()[-1]
    x = design.evaluation.x[form.free]
    noise = float((form.errors.noise / search.snapshot(None).sizes).max())
    steps, is_central = best_steps(max(noise, np.finfo(float).eps), np.full(x.size, SIGMAS))
    lengths = steps * Axes(form.scales, form.free).rates(x)
    is_relative = bool(x.all()) and _spread(lengths / np.abs(x)) < _spread(lengths) / SIGMAS
    step = np.exp(np.log(lengths / np.abs(x) if is_relative else lengths).mean())
    options = f"step={step:.1g}" + ", form='central'" * bool(is_central.any())
    options += ", step_calc='rel_element'" * is_relative
    if sources.is_total:
        return f"Give no step, and the driver will choose; or use:\n    prob.model.approx_totals({options})"
    return (
        f"In {' and '.join(map(repr, sources.differenced[:4]))}, use:\n"
        f"    self.declare_partials('*', '*', method='fd', {options})"
    )


def _spread(values: Array) -> float:
    return float(values.max() / values.min())
