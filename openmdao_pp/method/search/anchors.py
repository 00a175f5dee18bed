"""Lexicographic anchors in circular order, and the scaling that they give (eq. 22, 46)."""

from dataclasses import replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import first_rows
from openmdao_pp.method.physical.goals import Minimise
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import (
    ACCURACY,
    DEADLINES,
    END_ACCURACY,
    FAINTEST,
    INNER_WEIGHT,
    LEAST_WEIGHT,
    LONG_STEP,
    NEARBY,
    NO_RANGE,
    NUDGE,
    OVERRULED,
    PASSES,
    ROUNDING,
    SAME,
    SAME_DESIGN,
    SHORT_STEP,
    START_SETBACKS,
    TIE,
    TIE_SETBACKS,
)
from openmdao_pp.method.search.continuation.limit import knee_zoom, tail, to_limit
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import spread_starts
from openmdao_pp.method.sqp import tasks
from openmdao_pp.method.sqp.certificate import Point, front_multipliers
from openmdao_pp.method.sqp.keys import Key, Purpose, first_anchor
from openmdao_pp.method.sqp.tasks import Outcome, Task
from openmdao_pp.method.sqp.termination import borrowed


class Unbounded(Exception):
    def __init__(self, objective: int, sample: Sample) -> None:
        self.objective, self.sample = objective, sample


class Anchors:
    """Finds the anchors, and finds them again whenever the search turns up something better."""

    def __init__(self, search: Search, start: Sample) -> None:
        self._search, self.start, self._size = search, start, search.form.size
        self._least_range = np.zeros(self._size)
        self.outcomes: list[Outcome] = []
        self.rivals: list[Sample] = []  # other local optima, on the far side of a two-sided preference
        self.hindered: set[int] = set()  # the choices for which a search for an anchor did not converge
        self.is_bettered = False  # by another start than the user's
        self._corrections, self._is_hurried, self._is_unconfirmed = 0, True, False
        self._followed: set[str] = set()
        self._recovered: set[int] = set()

    def find(self) -> None:
        search, count = self._search, self._search.settings.num_starts
        search.starts = [*spread_starts(search.form, count - 1, search.settings.seed)] if count > 1 else []
        search.starts += search.guesses.apart
        self._find_from([self.start, *search.starts])
        if self._may_be_on_a_plateau():
            self._finish_from_best_seen()  # an anchor that has no design of its own only seems to share one
        if self._may_be_on_a_plateau():
            self._is_unconfirmed = not self._confirm_from_other_starts()
        self._try_other_choices()
        self._try_other_sides()
        self._finish_from_best_seen()
        self._refine("")

    def _may_be_on_a_plateau(self) -> bool:
        search = self._search
        return bool(
            not search.starts and search.archive.samples and self._share_a_design(self._samples(), NUDGE)
        )

    def _confirm_from_other_starts(self) -> bool:
        """All may have stopped on one plateau, which no slope leads off, so other starts must agree.

        They are moved nearer for as long as their searches give up. Returns whether each anchor had one.
        """
        search, size, here = self._search, self._size, self._samples()[0].x
        starts: list[Sample | Array] = [self.start]
        others = spread_starts(search.form, 2, search.settings.seed)
        for _ in range(PASSES):
            starts += others
            found = self._find_from(starts)[size:]
            if all(any(outcome.converged for outcome in found[i::size]) for i in range(size)):
                return True
            others = [(x + here) / 2 for x in others]
        return False

    def _finish_from_best_seen(self) -> None:
        for i, outcome in enumerate(self.outcomes):
            if not outcome.converged and outcome.status != tasks.STOPPED and self._search.archive.samples:
                self._restart(i, "best seen")

    def _find_from(self, starts: list[Sample | Array]) -> list[Outcome]:
        size = self._size
        found = self._search.solve(
            [self.first_task(i, x, k) for k, x in enumerate(starts) for i in range(size)]
        )
        self.outcomes = [self._best(i, found[i::size]) for i in range(size)]
        feasible = [item.f for item in self._samples()] if self._search.archive.samples else []
        for i, (own, best) in enumerate(zip(found, feasible)):
            room = END_ACCURACY * np.ptp(feasible, axis=0)[i]
            self.is_bettered |= not (own.converged and own.sample and own.sample.f[i] <= best[i] + room)
            self.hindered |= set() if own.converged else {self.start.choice}
        return found

    def rival_task(self, i: int, x: Array, choice: int, turn: str = "") -> Task:
        """The search for another choice's anchor, from a design of those before it."""
        key = Key(Purpose.FIRST_ANCHOR, f"choice {choice}{turn}", i)
        return replace(self.task(i, x, ""), key=key, choice=choice, radius=2 * SHORT_STEP)

    def _try_other_choices(self) -> None:
        """Each choice's anchors bound all of its front, and may be those of the whole."""
        search = self._search
        others = [k for k in range(search.form.choices) if k != self.start.choice]
        for i in range(self._size if search.archive.samples else 0):
            found = search.solve([self.rival_task(i, self._samples()[i].x, k) for k in others])
            # A choice may need a design of its own to get going, or else the user's.
            lost = {
                k: item
                for k, item in zip(others, found)
                if not item.converged and item.status != tasks.STOPPED
            }
            again = search.solve([self._second_task(i, k, first) for k, first in lost.items()])
            self.outcomes[i] = self._best(i, [self.outcomes[i], *found, *again])
            self.hindered.update(k for k, item in zip(others, found) if not item.converged)
            # One that has no design yet waits for the front, across which it is then tried.
            others = [k for k in others if k not in lost or search.tangents[k]]

    def _second_task(self, i: int, choice: int, first: Outcome) -> Task:
        """It is brief if the `first` ended infeasible, as the nested optimiser has then had its turn."""
        own = self._search.tangents[choice]
        task = self.rival_task(i, (own[-1].sample if own else self.start).x, choice, " again")
        return replace(task, most_setbacks=START_SETBACKS) if first.status == tasks.INFEASIBLE else task

    def first_task(self, i: int, start: Sample | Array, number: int = 0) -> Task:
        """The search for an anchor from the start with this `number`."""
        turn, count = number * self._size + i, self._size * (1 + len(self._search.starts))
        deadline = self._deadline(turn, count, 0.0, DEADLINES[0])
        radius = SHORT_STEP if number else LONG_STEP  # an extra start is there to sample its own basin
        return replace(
            self.task(i, start, ""),
            key=first_anchor(i, number),
            deadline=deadline,
            radius=radius,
            choice=self.start.choice,
        )

    def task(self, i: int, start: Sample | Array, stage: str) -> Task:
        """A later search for an anchor, which has the deadline of the tie-breaks."""
        goal = self._search.weighted(np.eye(self._size)[i], np.full(self._size, np.inf), pareto=False)
        key, deadline = Key(Purpose.LATER_ANCHOR, stage, i), self._deadline(0, 1, *DEADLINES)
        return Task("anchor", replace(goal, rough=True), start, key=key, deadline=deadline)

    def _deadline(self, turn: int, count: int, first: float, last: float) -> float:
        """Tasks share a stretch of the budget, and each may use what those before it left over."""
        width = self._search.scheduler.width
        return (
            first + (last - first) * (turn // width + 1) / -(-count // width) if self._is_hurried else np.inf
        )

    def _best(self, i: int, outcomes: list[Outcome]) -> Outcome:
        """The lowest feasible outcome, preferring one that converged."""

        def rank(outcome: Outcome) -> tuple[bool, float]:
            if not outcome.sample or not self._search.form.is_feasible(outcome.sample):
                return True, np.inf
            return False, outcome.sample.f[i] + TIE * self._search.scale.span[i] * (not outcome.converged)

        for outcome in outcomes:
            if outcome.status == tasks.UNBOUNDED and outcome.sample:
                raise Unbounded(i, outcome.sample)
        return min(outcomes, key=rank)

    def _restart(self, i: int, label: str) -> None:
        archive = self._search.archive
        again = self._search.solve([self.task(i, archive.samples[int(archive.f[:, i].argmin())], label)])
        self.outcomes[i] = self._best(i, [*again, self.outcomes[i]])

    def _try_other_sides(self) -> None:
        """Start each anchor again from the other side of each target, which a descent would never cross."""
        search, form = self._search, self._search.form
        for i in form.two_sided:
            on_target, centre = self.outcomes[i].sample, form.criteria[i].centre
            if not on_target:
                continue
            witness = search.histories[on_target.choice].nearest(on_target.x, 1)[0]
            assert witness.evaluation.jacobian is not None and centre is not None
            slope = first_rows(form.slopes(witness.evaluation), self._size)[i]
            for j, outcome in enumerate(self.outcomes):
                beyond = outcome.sample.evaluation.values[i] - centre if outcome.sample else 0.0
                if j == i or not slope.any() or abs(beyond) < TIE * search.scale.span[i]:
                    continue
                move = slope * (centre - beyond - on_target.evaluation.values[i]) / (slope @ slope)
                start = on_target.x + move / max(1.0, np.abs(move).max())
                other = search.solve([replace(self.task(j, start, f"across {i}"), choice=on_target.choice)])[
                    0
                ]
                if (
                    other.converged
                    and other.sample
                    and outcome.sample
                    and ((other.sample.evaluation.values[i] - centre) * beyond < 0)
                ):
                    self.rivals += [other.sample, outcome.sample]
                self.outcomes[j] = self._best(j, [outcome, other])

    def _is_walled(self, i: int) -> bool:
        """Whether failed analyses bar the way to an anchor, which is then approached along the front."""
        return self._size == 2 and self.outcomes[i].status == tasks.FAILED and bool(self._search.points)

    def _samples(self) -> list[Sample]:
        """The anchors' designs; where one has no feasible design, the best seen stands in."""
        archive, feasible = self._search.archive, self._search.form.is_feasible
        return [
            outcome.sample
            if outcome.sample and feasible(outcome.sample)
            else archive.samples[int(archive.f[:, i].argmin())]
            for i, outcome in enumerate(self.outcomes)
        ]

    def designs(self) -> list[Sample]:
        """For each anchor, the nearest design that has a Jacobian."""
        return [self._search.histories[sample.choice].nearest(sample.x, 1)[0] for sample in self._samples()]

    def _sensitivity(self) -> Array:
        """How much each criterion would change over a unit of x from the anchors, by slope and bend."""
        search, found = self._search, []
        for design in self.designs():
            others = [
                item
                for item in search.histories[design.choice].nearest(design.x, 5)
                if np.abs(item.x - design.x).max() > SAME
            ]
            bends = [
                np.linalg.norm(item.gradients - design.gradients, axis=1) / np.linalg.norm(item.x - design.x)
                for item in others[:1]
            ]
            found.append(np.linalg.norm(design.gradients, axis=1) + sum(bends))
        sensitivity = np.max(found, axis=0)
        return np.where(sensitivity > 0, sensitivity, search.scale.span)

    def _refine(self, label: str) -> None:
        """Break ties, and converge as finely as the ranges ask, until the ranges stop shrinking."""
        search = self._search
        for turn in range(2 * PASSES):
            samples, span = self._samples(), search.scale.span
            f, sensitivity = np.array([sample.f for sample in samples]), self._sensitivity()
            # An axis that is far too long inflates the slopes, so the values have the last word.
            size = np.abs(f).max(axis=0)
            values = np.maximum(size, np.abs(f - self.start.f).max(axis=0))
            local = np.where(values > NO_RANGE**2 * sensitivity, np.minimum(sensitivity, values), sensitivity)
            self._least_range = NO_RANGE * local + 10 * ROUNDING * size
            if self._share_a_design(samples) or (turn and self.coincide()):
                # With no range to go by, the scale is how the criteria change around that one design.
                search.scale.span = np.where(np.maximum(local / span, span / local) > OVERRULED, local, span)
            else:
                search.scale.span = np.where(OVERRULED * local < span, local, span)
                search.rescale(f, self._least_range)
            if turn and (search.scale.span > span / 3).all():
                break
            for stage in range(1, self._size):
                self._break_ties(stage, f"{label}turn {turn}, stage {stage}")
        self.follow_to_limit()
        rough = [i for i, item in enumerate(self.outcomes) if not item.point and not self._is_walled(i)]
        deadline = self._deadline(0, 1, *DEADLINES) if search.points else np.inf
        search.descend_from([self._samples()[i] for i in rough], deadline)
        search.settle()
        for outcome in self.outcomes:
            if (point := outcome.point) and len(search.points) > 1:
                inward = (search.f.mean(axis=0) - point.f) / search.scale.span
                point.multipliers = front_multipliers(search.local(point), inward, point.multipliers)

    def _break_ties(self, stage: int, label: str) -> None:
        batch = self.tie_breaks(stage, label, dict(enumerate(zip(self.outcomes, self._samples()))))
        outcomes = self._search.solve([replace(task, most_setbacks=TIE_SETBACKS) for task in batch.values()])
        for (i, task), outcome in zip(batch.items(), outcomes):
            if outcome.status in (tasks.UNCONVERGED, tasks.INFEASIBLE) and outcome.sample:
                outcome = self._from_inside(task, outcome.sample)
            self._best(i, [outcome])
            if outcome.converged or outcome.point:
                self.outcomes[i] = outcome

    def _from_inside(self, task: Task, start: Sample) -> Outcome:
        """Continuation in the weights. Along a curved tie, the heaviest would let only tiny steps pass."""
        search, goal, key = self._search, task.goal, task.key
        assert isinstance(goal, Minimise) and key
        weights = goal.scalarisation.weights
        inner = search.weighted(
            np.where(weights > 0, np.maximum(weights, INNER_WEIGHT), 0.0), np.inf + weights, False
        )
        for step, own in (("inside", replace(inner, precision=NEARBY)), ("back", goal)):
            again = replace(
                task,
                goal=own,
                start=start,
                multipliers=None,
                key=replace(key, detail=f"{key.detail}, {step}"),
            )
            outcome = search.solve([again])[0]
            start = outcome.sample or start
        return outcome

    def tie_breaks(self, stage: int, label: str, ends: dict[int, tuple[Outcome, Sample]]) -> dict[int, Task]:
        """Minimise the next objective in the circle while the earlier ones stay at their minima.

        The first objective stays in the sum, with far the largest weight. Its curvature then shows at once,
        and at no cost, when the minimum is unique and there is no tie to break.
        """
        search, batch = self._search, {}
        targets = [
            -np.inf if item.centre is None else item.sign * item.centre for item in search.form.criteria
        ]
        for i, (outcome, sample) in ends.items():
            if not outcome.converged:
                continue
            order = (i + np.arange(stage + 1)) % self._size
            weights, caps = np.zeros(self._size), np.full(self._size, np.inf)
            # A target that is met is held by its cap alone: a weight on its kink stops every curved step.
            met = sample.f - targets < ACCURACY * search.scale.span
            leader = next((j for j in order[:-1] if not met[j]), order[-1])
            weights[order], weights[leader] = LEAST_WEIGHT * ~met[order], 1.0
            # So does the curvature of each later one that has reached its own minimum here.
            least = sample.f - search.archive.f.min(axis=0, initial=np.inf) < TIE * search.scale.span
            joint = [j for j in order[1:-1] if least[j] and not met[j]]
            weights[joint] = 1.0
            multipliers = outcome.multipliers / np.linalg.norm(
                outcome.multipliers[: self._size] * search.scale.span
            )
            # A design that is feasible only within tolerance is a little better than any that is exactly so.
            room = SAME + 2 * borrowed(search.form, sample, multipliers).sum()
            caps[order[:-1]] = (sample.f + room * search.scale.span)[order[:-1]]
            first = self.task(i, sample, label)
            batch[i] = replace(
                first,
                goal=search.weighted(weights, caps, pareto=stage == self._size - 1),
                multipliers=multipliers if leader == i and not joint else None,
                deadline=self._deadline(i, self._size, *DEADLINES),
                resolution=first.resolution if stage == self._size - 1 else 0.0,
            )
        return batch

    def follow_to_limit(self) -> bool:
        """Continue each end of a plane curve to the limit on the trade-off. Returns whether it did.

        A tie-break's weight stops it short of that where the minimum is flatter than a parabola.
        """
        search, batch = self._search, {}
        for i, outcome in enumerate(self.outcomes if self._size == 2 and search.points else []):
            if outcome.status not in (tasks.SOLVED, tasks.DOMINATED):
                continue
            point = outcome.point or search.points[int(search.f[:, i].argmin())]
            zoom = knee_zoom(search, i)
            name = f"flat end from {point.f[1 - i]:.6g}, {zoom is None}"
            if name not in self._followed and tail(search, point, i, FAINTEST).max() > 5 * END_ACCURACY:
                task = self.task(i, point.sample, name)
                goal = to_limit(search, np.eye(2)[i], FAINTEST, zoom)
                batch[i] = replace(task, goal=goal, multipliers=point.multipliers, zoom=zoom)
            self._followed.add(name)
        for i, outcome in zip(batch, search.solve(list(batch.values()))):
            if search.current(outcome.point):
                self.outcomes[i] = outcome
        return bool(batch)

    def _share_a_design(self, samples: list[Sample], within: float = SAME_DESIGN) -> bool:
        is_one_choice = len({sample.choice for sample in samples}) == 1
        return is_one_choice and bool(np.ptp([sample.x for sample in samples], axis=0).max() < within)

    def coincide(self) -> bool:
        """Whether one design is best in every objective."""
        samples = self._samples()
        f = np.array([sample.f for sample in samples])
        return self._share_a_design(samples) or bool(
            (f - f.min(axis=0) <= self._least_range).all(axis=1).any()
        )

    @property
    def unfinished(self) -> list[int]:
        """The objectives whose anchors did not converge, or are one design that no other start confirmed."""
        is_doubted = self._is_unconfirmed and self.coincide()
        return [i for i, outcome in enumerate(self.outcomes) if is_doubted or not outcome.converged]

    def correct(self, finish: bool = False) -> bool:
        """Redo each anchor that an evaluated design beats and, with `finish`, any cut short by a budget."""
        search = self._search
        self._is_hurried &= not finish and len(search.points) <= self._size
        lead = np.array([sample.f[i] for i, sample in enumerate(self._samples())]) - search.archive.f.min(
            axis=0
        )
        # An anchor that proved to be dominated may have left no point in its place.
        lost = (search.f.min(axis=0, initial=np.inf) - search.archive.f.min(axis=0)) / search.scale.span
        lost = (lost > END_ACCURACY + np.sqrt(search.noise)) & bool(search.points)
        doubts = [
            max(search.noise, outcome.point.doubt if outcome.point else 0.0) for outcome in self.outcomes
        ]
        redo = [
            i
            for i, outcome in enumerate(self.outcomes)
            if (lead[i] > (10 * TIE + 2 * doubts[i]) * search.scale.span[i] and not self._is_walled(i))
            or (lost[i] and outcome.converged and i not in self._recovered)
            or (finish and outcome.status == tasks.STOPPED)
        ]
        if redo and self._corrections < 5 * self._size:
            self._corrections += 1
            self._recovered.update(np.flatnonzero(lost).tolist())
            for i in redo:
                self._restart(i, f"correction {self._corrections}")
            self._refine(f"correction {self._corrections}, ")
        else:
            redo = []
        if search.points:
            search.rescale(search.f, self._least_range)
        return bool(redo)


def lexicographic_best(search: ParetoSet, points: list[Point]) -> list[Point]:
    """The anchors among `points`: for each objective the best, with ties going to the next in the circle."""
    places, best = search.scale.scaled(np.array([point.f for point in points])), []
    size = places.shape[1]
    for i in range(size):
        tied = np.arange(len(points))
        for j in (i + np.arange(size)) % size:
            tied = tied[places[tied, j] <= places[tied, j].min() + (TIE if size > 2 else 0.0)]
        best.append(points[tied[0]])
    return best
