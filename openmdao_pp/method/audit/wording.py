"""How a run ended, in words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.audit.findings import Circumstances, Result
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.method.problem.settings import Settings, Wishes
from openmdao_pp.method.problem.tuning import ACCURACY
from openmdao_pp.method.search.anchors import Unbounded
from openmdao_pp.method.search.feasibility import NoFeasibleDesign, NothingAcceptable
from openmdao_pp.method.search.starts import NoUsableStart


@dataclass
class Ending:
    circumstances: Circumstances
    problem: str = ""
    wrong_derivatives: str = ""
    noise: float = 0.0
    windowed: bool = False


def is_success(result: Result, ending: Ending) -> bool:
    return result.complete and not (ending.circumstances.stop or ending.problem or ending.wrong_derivatives)


def describe(result: Result, ending: Ending, settings: Settings, declared: Declaration) -> str:
    sentences = [ending.problem or _headline(result, ending, settings, declared.signs.size)]
    names = [repr(declared.response_labels[i]) for i in result.unfinished_anchors]
    if names and not ending.circumstances.stop and result.points:
        remedy = "" if ending.circumstances.failure_count else "; try a higher maxiter or another start"
        sentences.append(
            f"The search for the best {' and '.join(names)} did not converge, so the front may "
            f"go on past its last point{remedy}."
        )
    accuracy = max([point.accuracy for point in result.points], default=0.0)
    if ending.wrong_derivatives:
        sentences.append(
            f"The derivatives of {ending.wrong_derivatives} disagree with finite differences, so no "
            "point can be trusted; find the fault with prob.check_totals()."
        )
    elif ending.noise and result.points:
        # Near a minimum, an error ε in its value is one of √ε in its place.
        error = max(accuracy, ending.noise, ACCURACY)
        sentences.append(
            f"The model's values or derivatives are noisy or not smooth, so the points are accurate only to "
            f"about {error:.2%} of the front's range, and its ends to about {np.sqrt(error):.0%}; tighten "
            "the model's solvers, or change the finite-difference step, for better."
        )
    elif accuracy > 5 * ACCURACY:
        sentences.append(f"The least accurate point is about {accuracy:.2%} of the range from the front.")
    if ending.circumstances.failures:
        reason, _ = Counter(reason for _, reason in ending.circumstances.failures).most_common(1)[0]
        sentences.append(
            f"{_plural(ending.circumstances.failure_count, 'evaluation')} failed, "
            f"{_where(ending.circumstances.failures, declared)} "
            f"({reason.rstrip('.')}); see front.failures."
        )
    return " ".join(sentences)


def _headline(result: Result, ending: Ending, settings: Settings, size: int) -> str:
    count, pieces = len(result.points), len(set(result.pieces))
    found = f"{count} of {_plural(settings.num_points, 'Pareto point')}"
    if ending.circumstances.stop:
        advice = ending.circumstances.advice
        spread = ", spread over the front as it is known" * (count > 2)
        return f"Stopped by {ending.circumstances.stop} with {found}{spread}. {advice}"
    if not count and ending.windowed:
        return "No part of the front lies between the limits that were given; widen them."
    if not result.complete:
        shortfall = f"only {found}" if count < settings.num_points else f"{found}, but not evenly spaced"
        return (
            f"Found {shortfall}; front.subproblems says what became of each attempt. Try a higher maxiter "
            "or num_starts, and check the derivatives with prob.check_totals()."
        )
    if settings.num_points == 1:
        return "Found the preferred design."
    if result.dimension == 0:
        return (
            "The objectives do not conflict: one design is best in all of them, and is the whole front. If "
            "that is a surprise, raise num_starts, as it may be only a local optimum."
        )
    text = (
        f"Found {_plural(count, 'Pareto point')}, {'on the lattice' if settings.lattice else 'evenly spaced'}"
    )
    if pieces > 1:
        text += f", in {pieces} pieces with gaps between them"
    if result.dimension and result.dimension < size - 1:
        shape = "a curve" if result.dimension == 1 else "a surface"
        text += (
            f"; the front is {shape} of dimension {result.dimension}, lower than the {size - 1} that {size} "
            "objectives allow, as some of them do not conflict independently"
        )
    return f"{text}{', and verified from other starts' * settings.verify}."


def _where(failures: Sequence[tuple[Array, str]], declared: Declaration) -> str:
    """The design variables in which the failures are most confined."""
    designs = np.array([design for design, _ in failures])
    low, high = designs.min(axis=0), designs.max(axis=0)
    width = np.where(
        np.isfinite(declared.upper - declared.lower), declared.upper - declared.lower, np.abs(high) + 1
    )
    order = np.argsort((high - low) / np.where(width > 0, width, np.nan))[:3]
    return "at " + ", ".join(
        f"{declared.design_labels[j]} {low[j]:.4g}" + f" to {high[j]:.4g}" * bool(high[j] > low[j])
        for j in sorted(order)
    )


def explain(error: Exception, declared: Declaration, wishes: Wishes) -> str:
    """Why there is no front."""
    if isinstance(error, NoUsableStart):
        return (
            f"The model failed at the start and at every other design tried ({str(error).rstrip('.')}). "
            "Give a start at which prob.run_model() and prob.compute_totals() succeed, or narrow the bounds."
        )
    if isinstance(error, Unbounded):
        x = error.sample.evaluation.x
        j = int(np.abs(x - declared.start).argmax())
        return (
            f"The objective {declared.response_labels[error.objective]!r} is unbounded: "
            "it was still improving at "
            f"{declared.design_labels[j]} = {x[j]:.3g}. Add bounds to the design variables, or a constraint."
        )
    if isinstance(error, NothingAcceptable):
        misses = []
        for i, value in error.values.items():
            name, units, ranges = declared.response_labels[i], wishes.units[i], wishes.preferences[i]
            assert ranges
            limit = min(
                [side[-1] for side in (ranges.below, ranges.above) if side], key=lambda end: abs(end - value)
            )
            misses.append(
                f"{name!r} = {value:.6g}{f' {units}' if units else ''} against its limit of {limit:.6g}"
            )
        how = (
            "the limits cannot all be met at once; the nearest design has"
            if error.jointly
            else "a limit cannot be met; the best design for it has"
        )
        return (
            f"No design is acceptable: {how} {' and '.join(misses)}. Relax the last boundary of those "
            "preferences."
        )
    assert isinstance(error, NoFeasibleDesign)
    form, values = error.search.form, error.closest.evaluation.values
    excess = form.excess(error.closest.responses)
    rows = [form.size + k for k in np.argsort(-excess)[:3] if excess[k] > 1]
    broken = " and ".join(
        f"{declared.response_labels[form.source[row]]!r} = {values[form.source[row]]:.6g} against "
        f"its bound of {form.bound[row]:.6g}"
        for row in rows
    )
    return (
        f"No feasible design was found: the nearest has {broken}. Relax the constraints or the bounds, "
        "start from a feasible design, or raise num_starts."
    )


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
