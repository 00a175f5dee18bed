"""The user's known designs: where they say that the anchors, the points and other pieces lie."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from openmdao_pp.method.arrays import TINY, Array, dominates
from openmdao_pp.method.physical.goals import Aim
from openmdao_pp.method.problem.standard_form import Sample, StandardForm
from openmdao_pp.method.problem.tuning import (
    DISTINCT,
    FEASIBILITY,
    FEWEST_GUESSES,
    LONG_STEP,
    MOST_BASINS,
    NEARBY,
)
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.keys import Key, Purpose, first_anchor
from openmdao_pp.method.sqp.predictor import interpolation_weights, well_apart
from openmdao_pp.method.sqp.tasks import Task


@dataclass(frozen=True)
class OldFront:
    """One choice's designs that no other beats, and their criteria, scaled from 0 to 1 over all choices."""

    x: Array
    places: Array

    def started(self, task: Task, aim: Aim, known: ParetoSet) -> Task:
        """The task with a start on this front, moved as far as the points around it have moved."""
        target = known.scale.scaled(aim.target)
        apart = _distances(self.places - target)
        if aim.tolerance > NEARBY and apart.min() < 2 * aim.tolerance:
            # The aim is only a rough one, and the old point has a place in an even layout.
            target = self.places[apart.argmin()]
            aim = replace(aim, target=known.scale.unscaled(target), tolerance=DISTINCT)
        guides = known.scale.scaled(np.array([guide.f for guide in task.guides]))
        designs, guess = np.array([guide.sample.x for guide in task.guides]), self._at(target)
        shifts = designs - [self._at(place) for place in guides]
        are_alike = np.linalg.norm(np.ptp(shifts, axis=0)) < np.linalg.norm(designs - guess, axis=1).max()
        to_guides = _distances(guides - target)
        if not are_alike or 1.5 * apart.min() > to_guides.min():
            return task
        start = guess + _interpolated(guides - target, shifts)
        return replace(
            task,
            goal=aim,
            start=start,
            choice=task.own_choice,
            multipliers=task.guides[int(to_guides.argmin())].multipliers,
        )

    def _at(self, place: Array) -> Array:
        return _interpolated(self.places - place, self.x)


@dataclass(frozen=True)
class Guesses:
    fronts: dict[int, OldFront] = field(default_factory=dict)  # by choice
    ends: dict[Key, Sample] = field(default_factory=dict)  # where the searches for anchors are to start
    # One of each group that the ends would not lead to. Only a Sample can tell its choice.
    apart: list[Sample | Array] = field(default_factory=list)

    def started(self, task: Task, known: ParetoSet) -> Task:
        aim, front = task.goal, self.fronts.get(task.own_choice or 0)
        if front and task.start is None and isinstance(aim, Aim) and not aim.edge_weight:
            return front.started(task, aim, known)
        return task


def sorted_guesses(
    form: StandardForm,
    starts: Sequence[Array],
    points: int,
    first_choice: int,
    analyse: Callable[[Array, int], Sample | None],
) -> Guesses:
    """Designs are sorted by their old objectives or, if they have none, by an analysis of each."""
    if not starts:
        return Guesses()
    designs, f = np.split(np.array(starts), [form.declared.start.size], axis=1)
    x = np.array([form.position(design) for design in designs])
    choices = designs[:, -1].astype(int) if form.choices > 1 else np.zeros(len(x), int)
    if has_objectives := bool(np.isfinite(f).all() and not form.two_sided):
        f, violations = f * [criterion.sign for criterion in form.criteria], np.zeros(len(f))
    else:
        rows = _thinned(np.column_stack([x, choices]), max(2 * points, FEWEST_GUESSES))
        samples = [sample for row in rows if (sample := analyse(row[:-1], int(row[-1])))]
        if not samples:
            return Guesses()
        parts = [
            (item.x, item.choice, item.f, FEASIBILITY * form.violation(item.responses)) for item in samples
        ]
        x, choices, f, violations = map(np.array, zip(*parts))
    best, groups, leaders = _sorted(x, choices, f, violations, may_be_a_front=has_objectives)

    guesses = Guesses()
    if best.size > f.shape[1]:
        places = (f - f[best].min(axis=0)) / np.maximum(np.ptp(f[best], axis=0), TINY)
        for choice in np.unique(choices[best]).tolist():
            own = best[choices[best] == choice]
            guesses.fronts[choice], ends = OldFront(x[own], places[own]), own[f[own].argmin(axis=0)]
            leaders = leaders[~np.isin(groups[leaders], groups[ends])]
            for i, row in enumerate(ends):
                rival = Key(Purpose.FIRST_ANCHOR, f"choice {choice}", i)
                if end := analyse(x[row], choice):
                    guesses.ends[first_anchor(i) if choice == first_choice else rival] = end
    for row in leaders[:MOST_BASINS]:
        if (start := analyse(x[row], int(choices[row])) if form.choices > 1 else x[row]) is not None:
            guesses.apart.append(start)
    return guesses


def _sorted(
    x: Array, choices: Array, f: Array, violations: Array, may_be_a_front: bool
) -> tuple[Array, Array, Array]:
    """The rows that none beats, the group of each row, and the best row of each group, best first."""
    # A changed model leaves all of an old front a little infeasible, so that alone counts against none.
    is_fit = violations <= violations.min() + LONG_STEP
    beaten = np.array([dominates(f[is_fit], row).sum() for row in f]) + len(f) * ~is_fit
    # A group is a chain of neighbours, none of which has a better one.
    apart = np.where(choices == choices[:, None], cdist(x, x, "chebyshev"), np.inf)
    are_near = apart < LONG_STEP
    if may_be_a_front and not beaten.any() and len(x) > 2 * f.shape[1]:
        # A front of few points has long steps, and only one that is long for its place is a jump.
        steps = np.partition(apart, 1, axis=1)[:, 1]
        are_near |= apart < 2 * np.minimum(steps, steps[:, None])
    is_local_best = ~(are_near & (beaten < beaten[:, None])).any(axis=1)
    groups = connected_components(are_near & is_local_best & is_local_best[:, None])[1]
    order, best = np.argsort(beaten, kind="stable"), np.flatnonzero(beaten == 0)
    order = order[is_local_best[order]]
    return best, groups, order[np.sort(np.unique(groups[order], return_index=True)[1])]


def _thinned(x: Array, most: int) -> Array:
    """Rows that are far apart."""
    if len(x) <= most:
        return x
    taken, apart = [int(np.linalg.norm(x - x.mean(axis=0), axis=1).argmax())], np.full(len(x), np.inf)
    while len(taken) < most:
        apart = np.minimum(apart, np.linalg.norm(x - x[taken[-1]], axis=1))
        taken.append(int(apart.argmax()))
    return x[sorted(taken)]


def _across(offsets: Array) -> Array:
    """Without their part along the diagonal, which a front crosses only once."""
    return offsets - offsets.mean(axis=1, keepdims=True)


def _distances(offsets: Array) -> Array:
    return np.linalg.norm(_across(offsets), axis=1)


def _interpolated(offsets: Array, values: Array) -> Array:
    near = well_apart(_across(offsets), 2 * offsets.shape[1] - 1)
    return interpolation_weights(_across(offsets)[near]) @ values[near]
