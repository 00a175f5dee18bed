"""Whether a design is the best in one objective within limits, and the words for it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from openmdao_pp.method.audit.causes import about_errors, about_steps
from openmdao_pp.method.audit.checks import NOT_REACHED, Evidence, all_checks
from openmdao_pp.method.audit.findings import Check, Circumstances, Result
from openmdao_pp.method.audit.slopes import WrongSlopes
from openmdao_pp.method.problem.standard_form import StandardForm
from openmdao_pp.method.problem.tuning import DISTINCT, MOST_ERROR, PRECISION
from openmdao_pp.method.search.nearest import Miss
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.within_limits import LimitsUnmet

MOST_NAMED = 3  # limits that are missed


def judge_at_limit(evidence: Evidence, criterion: int, whole: Search, circumstances: Circumstances) -> Result:
    """`whole` is the search without limits."""
    draft, name = evidence.draft, evidence.name(criterion)
    checks = all_checks(evidence, bool(circumstances.stop))
    best = _best(evidence, criterion)
    checks += [best] if best else []
    failed = [check for check in checks if not check.passed]
    success = bool(draft.is_placed and best and not (failed or circumstances.stop))
    if success:
        lines = [
            f"Found the best {name} within the limits. It is locally optimal.",
            *_about_place(evidence, whole),
        ]
    elif circumstances.stop:
        lines = [f"Stopped by {circumstances.stop} before the best {name} was certain.", circumstances.advice]
    else:
        found = "The design that was found fails its checks" if draft.points else "The search gave up"
        causes = [check.detail for check in failed if check.detail != NOT_REACHED]
        lines = [f"{found}, so the best {name} within the limits is not known."]
        lines += causes[:1] if evidence.has_wrong_slopes else causes
    accuracies = [max(own, best.value or 0.0) if best else own for own in evidence.accuracies()]
    lines += about_steps(evidence.search)
    if accuracies and not evidence.has_wrong_slopes:
        slopes = evidence.inspection.slopes or WrongSlopes()
        lines += about_errors(evidence.search, slopes, accuracies[0], evidence.is_limited_by_errors)
    if count := circumstances.failure_count:
        lines.append(f"{count} evaluation{'s' * (count > 1)} failed; see its `failures`.")
    result = Result(**vars(draft), success=success, message="\n".join(lines), checks=checks)
    return replace(
        result, points=[replace(item, accuracy=own) for item, own in zip(draft.points, accuracies)]
    )


def _best(evidence: Evidence, i: int) -> Check | None:
    """By the audit's probes, and by every design within the limits that was ever analysed."""
    search, points = evidence.search, evidence.draft.points
    findings = [item for site, item in evidence.inspection.findings.items() if site.criterion == i]
    if not (points and findings):
        return None
    seen = (points[0].f[i] - search.archive.f[:, i].min(initial=np.inf)) / search.scale.span[i]
    gain, limit = float(max(findings[0].gain, seen)), MOST_ERROR + search.value_noise
    name = evidence.name(i)
    if findings[0].is_blocked and gain >= PRECISION:  # no analysis could show how much more there is
        fault = f"The model fails on the way to a better {name}; see its `failures`."
        return Check("best", 1.0, limit, False, fault)
    if gain > limit:
        fault = f"{name} could still gain {gain:.2%} of its range; try solver='plain' or a higher maxiter."
        return Check("best", gain, limit, False, fault)
    return Check("best", gain, limit, True, "What the objective could still gain, over its range.")


def _about_place(evidence: Evidence, whole: Search) -> Iterator[str]:
    f, span = evidence.draft.points[0].f, whole.scale.span
    gains = (f - whole.archive.f) / span
    if ((gains.min(axis=1) >= 0) & (gains.max(axis=1) > DISTINCT)).any():
        yield "The limits hold it off the front: without them, another design beats it."
    if (((whole.f - f) / span).min(axis=1) > DISTINCT).any():
        yield "It beats a point of the front, which is only locally optimal there; refine() with verify=True."


def explain_unmet(unmet: LimitsUnmet, miss: Miss, form: StandardForm) -> str:
    """`form` has no limits."""
    if not unmet.nearest:
        return "No feasible design is known with the choices that the limits allow. Relax the limit on them."
    declared, evaluation, limits = form.declared, unmet.nearest.evaluation, miss.limits
    labels, values = (
        (*declared.response_labels, *declared.design_labels),
        np.append(evaluation.values, evaluation.x),
    )
    shares = miss.shares(evaluation)
    missed = [k for k in np.argsort(-np.abs(shares), kind="stable") if shares[k]]
    facts = [
        f"{labels[k]!r} = {values[k]:.6g}{f' {limits.units[k]}' * bool(limits.units[k])} "
        f"against its limit of {(limits.upper if shares[k] > 0 else limits.lower)[k]:.6g}"
        for k in missed[:MOST_NAMED]
    ]
    more = f", and misses {len(missed) - MOST_NAMED} more" * (len(missed) > MOST_NAMED)
    kind = "acceptable" if any(criterion.function for criterion in form.criteria) else "feasible"
    which = "The nearest" if unmet.is_converged else "The search gave up, and the nearest so far"
    choice = f", with {declared.choices[unmet.nearest.choice]}" if declared.choices else ""
    return (
        f"No {kind} design was found that meets the limits. {which} has {' and '.join(facts)}{more}{choice}. "
        f"Relax the limits{' or the preferences' * (kind == 'acceptable')}, "
        "or raise num_starts to look farther."
    )
