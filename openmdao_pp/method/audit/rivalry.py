"""What the message says of other branches and choices: which were tried, and what came of it."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from openmdao_pp.method.audit.checks import Evidence
from openmdao_pp.method.search.contest import Rival
from openmdao_pp.method.sqp.certificate import Point

MOST_NAMED = 8  # choices in one line, and stretches of one choice


def about_optimality(evidence: Evidence) -> str:
    """A clause to follow the verdict."""
    settings, anchors, verification = evidence.search.settings, evidence.anchors, evidence.verification
    found = []
    if (count := settings.num_starts - 1) and anchors:
        outcome = "a better end" if anchors.is_bettered else "no better end"
        found.append(f"{count} other start{'s' * (count > 1)} found {outcome}")
    if verification.is_done:
        outcome = "a better branch, which was followed" if verification.wins else "no better branch"
        if lost := verification.starts.count(False):
            outcome += f" ({lost} of its {len(verification.starts)} starts gave up)"
        found.append(f"verify found {outcome}")
    if settings.num_starts > 1 and not anchors:
        found.append(f"it is the best of {settings.num_starts} starts")
    untried = "num_starts looks" if settings.verify else "num_starts and verify look"
    return f"It is locally optimal; {', and '.join(found) or f'{untried} for a better one'}."


def about_choices(evidence: Evidence) -> Iterator[str]:
    search, points, anchors = evidence.search, evidence.draft.points, evidence.anchors
    labels = search.form.declared.choices
    if not (labels and points):
        return
    winners = list(dict.fromkeys(point.choice for point in points))
    for choice in winners:
        yield f"{labels[choice]} wins {_where(evidence, choice)}."
    if not (anchors and evidence.draft.is_placed):
        return
    losers, infeasible, failing = list[str](), list[str](), list[str]()
    for rival in (rival for rival in evidence.contest.rivals if rival.choice not in winners):
        own = [*rival.footholds, *search.histories[rival.choice].samples()]
        if rival.tangents or any(map(search.form.is_feasible, own)):
            losers.append(f"{labels[rival.choice]} ({_how_sure(evidence, rival)})")
        elif own or rival.choice in anchors.hindered:
            (infeasible if own else failing).append(labels[rival.choice])
    if losers:
        named = _listed(losers)
        yield f"No point is won by {named}. Those shares of the range are estimates, from local searches."
    for names, words in ((infeasible, "No feasible design was found for"), (failing, "The model failed for")):
        if names:
            yield f"{words} {_listed(names)}."


def _where(evidence: Evidence, choice: int) -> str:
    """On a plane curve the first objective says where, for each stretch."""
    points, size = evidence.draft.points, evidence.search.form.size
    own = [point for point in points if point.choice == choice]
    stretches = [list(run) for key, run in groupby(points, lambda point: point.choice) if key == choice]
    stretches = stretches if size == 2 and len(stretches) <= MOST_NAMED else [own]
    places = [
        f"{evidence.name(i)} {' and '.join(_extent(run, i) for run in stretches)}"
        for i in range(1 if size == 2 else size)
    ]
    return f"{len(own)} point{'s' * (len(own) > 1)}, with {', '.join(places)}"


def _extent(points: list[Point], i: int) -> str:
    values = [point.sample.evaluation.values[i] for point in points]
    low, high = f"{min(values):.5g}", f"{max(values):.5g}"
    return f"at {low}" if low == high else f"from {low} to {high}"


def _how_sure(evidence: Evidence, rival: Rival) -> str:
    if not rival.tangents:
        return "its searches gave up"
    margin = rival.margins(evidence.search, np.array([point.f for point in evidence.draft.points])).min()
    behind = f"at least {margin:.1%} behind" if margin >= 5e-4 else "all but level in places"
    return f"{behind}, by {len(rival.tangents)} solves{', while others gave up' * bool(rival.lost)}"


def _listed(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return "; ".join(names[:MOST_NAMED]) + f"; and {more} more" * (more > 0)
