"""Where the search begins: a design that can be analysed, and spread-out others."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import EvaluationFailed, Model
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import FALLBACK_STARTS, OPEN_RANGE, RESIZED_STARTS, RESIZING
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.keys import START
from openmdao_pp.method.sqp.tasks import Outcome


class NoUsableStart(Exception):
    """No design that was tried could be analysed and differentiated."""


def spread_starts(form: StandardForm, count: int, seed: int) -> list[Array]:
    """A seeded Latin hypercube over the bounds."""
    from scipy.stats import qmc

    start = form.position(form.declared.start)
    lower, upper = np.maximum(form.lower, start - OPEN_RANGE), np.minimum(form.upper, start + OPEN_RANGE)
    return list(lower + (upper - lower) * qmc.LatinHypercube(start.size, rng=seed).random(count))


def resized_starts(form: StandardForm, seed: int) -> list[Array]:
    """The user's start with each variable scaled as a whole.

    A guess at a trajectory or a distribution is often right in shape and wrong in size, and random elements
    would spoil the shape.
    """
    from scipy.stats import qmc

    declared, (least, most) = form.declared, RESIZING
    shares = qmc.LatinHypercube(int(declared.owners.max()) + 1, rng=seed).random(RESIZED_STARTS)
    designs = declared.start * least * (most / least) ** shares[:, declared.owners]
    return [form.position(design) for design in np.clip(designs, declared.lower, declared.upper)]


def first_sample(model: Model, form: StandardForm, seed: int) -> Outcome:
    """The user's start with its Jacobian or, if that fails, another choice or the nearest that works."""
    design, reasons = form.declared.start, []
    choices = [form.choice, *(k for k in range(form.choices) if k != form.choice)]
    others: list[Array] = []
    for attempt in range(FALLBACK_STARTS + len(choices)):
        try:
            sample = form.sample(model.differentiate(model.analyse(design)))
        except EvaluationFailed as failure:
            reasons.append(str(failure))
        else:
            return Outcome("start", START, tasks.SOLVED, sample, seen=[sample], detail="".join(reasons[:1]))
        own = form.for_choice(choices[(attempt + 1) % len(choices)])
        start, moves = form.position(form.declared.start), attempt + 1 - len(choices)
        others = others or spread_starts(form, FALLBACK_STARTS + 1, seed)
        design = own.design(
            start + min(1.0, 0.02 * 2**moves) * (others[max(moves, 0)] - start) * (moves >= 0)
        )
    return Outcome("start", None, tasks.FAILED, detail=reasons[0])
