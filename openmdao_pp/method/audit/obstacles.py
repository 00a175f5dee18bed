"""Words for what stood in the way of a front."""

from collections.abc import Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.audit.findings import Circumstances
from openmdao_pp.method.problem.model import Declaration
from openmdao_pp.method.problem.settings import Wishes
from openmdao_pp.method.search.anchors import Unbounded
from openmdao_pp.method.search.feasibility import NoFeasibleDesign, NothingAcceptable
from openmdao_pp.method.search.starts import NoUsableStart


def where_confined(failures: Sequence[tuple[Array, str]], declared: Declaration) -> str:
    """The design variables in which the failures are most confined."""
    designs = np.array([design for design, _ in failures])
    low, high = designs.min(axis=0), designs.max(axis=0)
    width = np.where(
        np.isfinite(declared.upper - declared.lower), declared.upper - declared.lower, np.abs(high) + 1
    )
    order = np.argsort((high - low) / np.where(width > 0, width, np.nan))[: min(3, np.count_nonzero(width))]
    return "at " + ", ".join(
        f"{declared.design_labels[j]} {low[j]:.4g}" + f" to {high[j]:.4g}" * bool(high[j] > low[j])
        for j in sorted(order)
    )


def explain(error: Exception, declared: Declaration, wishes: Wishes, circumstances: Circumstances) -> str:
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
            "The limits cannot all be met at once; the nearest design has"
            if error.jointly
            else "A limit cannot be met; the best design for it has"
        )
        return (
            f"No design is acceptable.\n{how} {' and '.join(misses)}. Relax the last boundary of those "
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
    if others := int((excess > 1).sum()) - len(rows):
        broken += f", and breaks {others} more"
    ipopt = " IPOPT is installed, and often copes with such starts: try optimizer='IPOPT'."
    return (
        f"No feasible design was found: the nearest has {broken}. "
        "Relax the constraints or the bounds, start from a feasible design, or raise num_starts."
        f"{ipopt * circumstances.has_untried_ipopt()}"
    )
