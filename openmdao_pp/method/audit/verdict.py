"""The one place that decides whether a run succeeded. It gives the verdict, then a line for each cause."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from openmdao_pp.method.audit.causes import about_errors, about_steps
from openmdao_pp.method.audit.checks import NOT_REACHED, Evidence, all_checks
from openmdao_pp.method.audit.findings import Circumstances, Result
from openmdao_pp.method.audit.obstacles import where_confined
from openmdao_pp.method.audit.rivalry import about_choices, about_optimality
from openmdao_pp.method.audit.slopes import WrongSlopes
from openmdao_pp.method.problem.tuning import EDGE_WEIGHT, END_ACCURACY, FLAT_MARGIN, LONG_PROBE, MOST_RANKED
from openmdao_pp.method.search.continuation.limit import margin, tail


def judge(evidence: Evidence, circumstances: Circumstances, obstacle: str) -> Result:
    """`obstacle` says why there is no front at all, if so."""
    draft, checks = evidence.draft, all_checks(evidence, bool(circumstances.stop))
    failed = [check for check in checks if not check.passed]
    success = draft.is_placed and not (failed or circumstances.stop or obstacle)
    if evidence.has_wrong_slopes:
        failed = failed[:1]  # the other faults follow from that one
    elif circumstances.stop or obstacle:
        failed = []
    if success:
        headline = _found(
            evidence, all(check.limit is not None for check in checks if check.name == "spacing")
        )
    else:
        headline = obstacle or _fell_short(evidence, circumstances)
    causes = [check.detail for check in failed if check.detail != NOT_REACHED]
    lines = [
        headline,
        *causes,
        *about_choices(evidence),
        *_about_ends(evidence),
        *_about_model(evidence, circumstances),
    ]
    rated = {point: replace(point, accuracy=own) for point, own in zip(draft.points, evidence.accuracies())}
    result = Result(**vars(draft), success=success, message="\n".join(lines), checks=checks)
    return replace(result, points=list(rated.values()), preferred=draft.preferred and rated[draft.preferred])


def _fell_short(evidence: Evidence, circumstances: Circumstances) -> str:
    count, wanted = len(evidence.draft.points), evidence.search.settings.num_points
    found = f"{count} of {_plural(wanted, 'Pareto point')}"
    if circumstances.stop:
        spread = ", spread over the front as it is known" * (count > 2)
        return f"Stopped by {circumstances.stop} with {found}{spread}.\n{circumstances.advice}"
    return f"Found {'only ' * (count < wanted)}{found}, and the front fails its checks."


def _found(evidence: Evidence, is_even: bool) -> str:
    draft, settings, size = evidence.draft, evidence.search.settings, evidence.search.form.size
    if settings.num_points == 1:
        return f"Found the preferred design. {about_optimality(evidence)}"
    if draft.dimension == 0:
        return (
            "The objectives do not conflict: one design is best in all of them, and is the whole front.\n"
            f"{about_optimality(evidence)}"
        )
    placing = (
        "on the lattice" if settings.lattice else "evenly spaced" if is_even else "spread over the front"
    )
    pieces = len(set(draft.pieces))
    text = f"Found {_plural(len(draft.points), 'Pareto point')}, {placing}"
    text += f", in {pieces} pieces with gaps between them" * (pieces > 1)
    text += f"{', and verified from other starts' * settings.verify}. {about_optimality(evidence)}"
    if draft.dimension and draft.dimension < size - 1:
        text += (
            f"\nThe front is {'a curve' if draft.dimension == 1 else 'a surface'} of dimension "
            f"{draft.dimension}, as the {size} objectives do not all conflict independently."
        )
    return text


def _about_ends(evidence: Evidence) -> Iterator[str]:
    search, anchors, inspection = evidence.search, evidence.anchors, evidence.inspection
    is_plane_curve = evidence.search.form.size == 2 and evidence.draft.dimension == 1
    for site, finding in inspection.findings.items():
        if not anchors or not site.is_outer or (i := site.criterion) is None:
            continue
        if inspection.is_walled(site, anchors):
            yield f"The model fails toward the best {evidence.name(i)}, so the front may go on past its end."
        elif (
            is_plane_curve
            and finding.gain <= END_ACCURACY
            and (change := tail(search, site.point, i)).max() > LONG_PROBE
        ):
            # The search for the anchor may have seen more of the tail than a step predicts.
            seen = (search.archive.f[search.archive.f[:, i].argmin()] - site.point.f) / search.scale.span
            change = max(change, seen, key=np.max)
            yield (
                f"A flat tail is left out: past the last point, {evidence.name(1 - i)} worsens by at least "
                f"{change.max():.0%} of its range and {evidence.name(i)} gains {-change[i]:.0e} of its own."
            )
    if inspection.findings and (evidence.draft.dimension or 0) > 1:
        rises = np.max([margin(search, point) for point in evidence.draft.points[:MOST_RANKED]], axis=0)
        for i in np.flatnonzero(rises > FLAT_MARGIN).tolist():
            yield (
                f"A flat margin is left out: past an edge, {evidence.name(i)} worsens by at least "
                f"{rises[i]:.0%} of its range, while the others gain under {EDGE_WEIGHT:.1%} of that."
            )


def _about_model(evidence: Evidence, circumstances: Circumstances) -> Iterator[str]:
    search, slopes = evidence.search, evidence.inspection.slopes or WrongSlopes()
    yield from about_steps(search)
    if evidence.draft.points and not evidence.has_wrong_slopes:
        yield from about_errors(search, slopes, max(evidence.accuracies()), evidence.is_limited_by_errors)
    if circumstances.failures:
        reason, _ = Counter(reason for _, reason in circumstances.failures).most_common(1)[0]
        where = where_confined(circumstances.failures, evidence.search.form.declared)
        count = _plural(circumstances.failure_count, "evaluation")
        yield f"{count} failed, {where} ({reason.rstrip('.')}); see front.failures."


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
