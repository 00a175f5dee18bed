"""The shape of a front in three or more objectives, as far as its known points can predict it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array, farthest_first, no_worse, unit
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.surface.fans import Fan, Shot, shoot
from openmdao_pp.method.placement.surface.layout import density
from openmdao_pp.method.problem.tuning import (
    DOUBT,
    FINEST_EXPLORING,
    LONGEST_STEP,
    MOST_ERROR,
    ROUNDING,
    STALE,
    TIE,
    TRUST,
    WORST_ACCURACY,
)
from openmdao_pp.method.search.pareto_set import ParetoSet
from openmdao_pp.method.sqp.predictor import Prediction

BATCH = 1000  # places that are compared with the known points at once


@dataclass
class Void:
    """A ball in which aiming found no point."""

    centre: Array
    radius: float
    is_proved: bool  # or the subproblem merely gave up


class Survey:
    """Each part of the front is predicted by the fan of a known point nearby. Lengths are scaled."""

    def __init__(self, known: ParetoSet, measure: SpacingMeasure) -> None:
        self._known, self._measure, self._scale = known, measure, known.scale
        self._fans: list[Shot] = []
        self.voids: list[Void] = []
        self.reach, self._dimension = LONGEST_STEP, 0

    def update(self, resolution: float, dimension: int) -> None:
        """Shoot far enough to cover what lies `resolution` from the known points, and no finer than that."""
        known, alive = self._known, {point.key for point in self._known.points}
        self.reach = reach = float(np.clip(2 * resolution, FINEST_EXPLORING, LONGEST_STEP))
        if dimension != self._dimension:
            self._fans, self._dimension = [], dimension
        fans = [fan for fan in self._fans if fan.source.key in alive and 0.7 < fan.reach / reach < 2.5]
        # Where the edge lies is the least certain part of a prediction, and each new point tells more of it.
        growth = STALE ** (known.form.size - 1)
        fans = [fan for fan in fans if not (fan.shortfalls.any() and len(known.points) > growth * fan.known)]
        rows = {point.key: k for k, point in enumerate(known.points)}
        old = [rows[fan.source.key] for fan in fans]
        # The worst point in a criterion is the best placed to see a corner.
        first = list(dict.fromkeys([*old, *known.f.argmax(axis=0).tolist()]))
        new = farthest_first(self._scale.scaled(known.f), len(rows), first, least=reach / 3)[len(old) :]
        self._fans = [*fans, *(shoot(known, known.points[k], reach, dimension) for k in new)]

    def refute(self, void: Void) -> None:
        """The steps that led there are predicted again, from what the miss has taught."""
        self.voids.append(void)
        self._fans = [
            fan
            for fan in self._fans
            if np.linalg.norm((fan.f - void.centre) / self._scale.span, axis=1).min() > fan.reach / 2
        ]

    def forget_doubts(self) -> None:
        """The audit counts a doubtful void as front, so a hole there must be aimed at again."""
        self.voids = self._proved

    def edge_band(self) -> Array:
        """Places just past the predicted edge, where the true one may be. They draw points onto it."""
        scale, fans = self._scale, self._fans
        if not fans:
            return np.empty((0, scale.span.size))
        f, left = np.vstack([fan.f for fan in fans]), np.vstack([fan.shortfalls for fan in fans])
        sources = np.repeat([fan.source.f for fan in fans], [len(fan.f) for fan in fans], axis=0)
        wanted = left.any(axis=1) & self._measure.contains(f)
        wanted &= self._is_trusted(f, sources, self._proved, 2 * TRUST)
        return np.maximum(f + DOUBT * self.reach * unit(left) * scale.span, scale.origin)[wanted]

    def landings(self) -> list[Prediction]:
        """The steps that nothing better known contradicts."""
        landings = [landing for fan in self._fans for landing in fan.landings]
        if not landings:
            return []
        sources = np.repeat([fan.source.f for fan in self._fans], [len(fan.f) for fan in self._fans], axis=0)
        f = np.array([landing.f for landing in landings])
        return [landings[k] for k in np.flatnonzero(self._is_trusted(f, sources, self.voids))]

    def cloud(self, dimension: int, proved: bool = False, webs: bool = True) -> Array:
        """The criteria at many places within the window. With `proved`, doubtful voids count as front."""
        known, contains = self._known, self._measure.contains
        count = max(self._measure.settings.num_points, 20)
        wanted, rng = count * density(count), np.random.default_rng(0)
        voids = self._proved
        fans = [*self._fans, *(self._webs(voids) if webs else ())]
        origins = np.array([fan.source.f for fan in fans])
        parts, found = [known.f[contains(known.f)]], 0
        drawing, each = np.arange(len(fans)), 2 * wanted // max(len(fans), 1) + 1
        for turn in range(6 if fans else 0):
            drawn = [fans[k].scatter(each, dimension, self._scale, rng) for k in drawing]
            if not turn:
                drawn = [np.vstack([fan.f, part]) for fan, part in zip(fans, drawn)]
            f, sources = np.vstack(drawn), np.repeat(drawing, [len(part) for part in drawn])
            f, sources = f[inside := contains(f)], sources[inside]
            parts.append(f[trusted := self._is_trusted(f, origins[sources], voids)])
            if (found := found + len(parts[-1])) >= wanted:
                break
            # A narrow window takes more draws, from the fans that reach it.
            each *= len(drawing)
            drawing = np.unique(sources[trusted]) if len(parts[-1]) > 20 else drawing
            each = int(each * min(1.2 * (wanted - found) / max(len(parts[-1]), 1), 4) / len(drawing)) + 1
            each = min(each, 50 * wanted // len(drawing) + 1)
        # The draws are the same either way, so a layout is judged by no place that it has not seen.
        f, doubtful = np.vstack(parts), [void for void in self.voids if not (proved or void.is_proved)]
        return f[~self._is_in(doubtful, self._scale.scaled(f))]

    @property
    def _proved(self) -> list[Void]:
        return [void for void in self.voids if void.is_proved]

    def _is_in(self, voids: list[Void], places: Array) -> Array:
        """No void reaches as far as a known point."""
        result, scaled = np.zeros(len(places), bool), self._scale.scaled
        if voids:
            centres = scaled(np.array([void.centre for void in voids]))
            room = 0.95 * KDTree(scaled(self._known.f)).query(centres)[0]
            radii = np.minimum([void.radius for void in voids], room)
            for inside in _quick_tree(places).query_ball_point(centres, radii):
                result[inside] = True
        return result

    def _webs(self, voids: list[Void]) -> list[Fan]:
        """Predicted steps may fall short, so the front is taken to join neighbours with no void between."""
        scale, sources, webs = self._scale, [fan.source for fan in self._fans], []
        if len(sources) < 2:
            return []
        f = np.array([source.f for source in sources])
        places = scale.scaled(f)
        near = KDTree(places).query(places, range(2, min(len(places), 6 * f.shape[1]) + 1))[1]
        centres = scale.scaled(np.reshape([void.centre for void in voids], (-1, f.shape[1])))
        radii = np.array([void.radius for void in voids])
        for source, place, rows in zip(sources, places, near):
            steps = places[rows] - place
            overlap = steps @ steps.T
            # Two points are neighbours if no third lies in the ball that they span.
            linked = (overlap.diagonal() >= overlap - ROUNDING).all(axis=1)
            if voids:
                linked[linked] = ~_passes_through(steps[linked], centres - place, radii)
            if linked.any():
                webs.append(Fan(source, unit(steps[linked]), f[rows[linked]], 0 * steps[linked]))
        return webs

    def _is_trusted(self, f: Array, sources: Array, voids: list[Void], trust: float = TRUST) -> Array:
        scale = self._scale
        places, known = scale.scaled(f), scale.scaled(self._known.f)
        origins = scale.scaled(np.array([fan.source.f for fan in self._fans]))
        travelled = np.linalg.norm(places - scale.scaled(sources), axis=1)
        trusted = travelled <= trust * KDTree(origins, leafsize=32).query(places)[0]
        places = places[trusted]
        is_refuted = shaded(np.maximum(places - 2 * MOST_ERROR, TIE), known, self.reach / 4)
        # A place that beats the points around it lies under the front.
        is_refuted |= shaded(-places - WORST_ACCURACY, -known, 0.0, self.reach)
        is_refuted |= self._is_in(voids, places)
        trusted[trusted] = ~is_refuted
        return trusted


def _quick_tree(places: Array) -> KDTree:
    """One that is cheap to build, for many places and few questions."""
    return KDTree(places, leafsize=BATCH // 4, balanced_tree=False, compact_nodes=False)


def _passes_through(steps: Array, centres: Array, radii: Array) -> Array:
    """Which steps from the origin have their middle part in one of some balls."""
    along = steps @ centres.T
    shares = along / (steps**2).sum(axis=1, keepdims=True)
    is_near = (centres**2).sum(axis=1) - shares * along <= radii**2
    return (is_near & (np.abs(shares - 0.5) <= 0.4)).any(axis=1)


def shaded(places: Array, others: Array, far: float, farthest: float = np.inf) -> Array:
    """Which `places` are dominated by one of `others` more than `far` away. Nearer may be error."""
    result = np.zeros(len(places), bool)
    # Few of the others can dominate any of a batch of places that lie close together.
    for batch in np.array_split(_quick_tree(places).indices, len(places) // BATCH + 1):
        part = places[batch]
        rivals = others[(others <= part.max(axis=0, initial=-np.inf)).all(axis=1)]
        rows, columns = np.divmod(np.flatnonzero(no_worse(rivals, part)), len(part))
        apart = np.linalg.norm(rivals[rows] - part[columns], axis=1)
        result[batch[columns[(apart > far) & (apart < farthest)]]] = True
    return result
