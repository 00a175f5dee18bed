"""The shape of a front in three or more objectives, as far as its known points can predict it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array, farthest_first, unit
from openmdao_pp.method.local.certificate import Point
from openmdao_pp.method.local.predictor import Prediction, Predictor
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.problem.tuning import DISTINCT, EDGE_WEIGHT, NUDGE, OFF_FRONT, THIN
from openmdao_pp.method.search.pareto_set import ParetoSet


@dataclass
class Cloud:
    """Places on the predicted front, in scaled criteria, and the piece of each."""

    places: Array
    pieces: Array


class CloudBuilder:
    """Predicted landings around known points, less the balls in which aiming has found no front."""

    def __init__(self, search: ParetoSet, measure: SpacingMeasure, seed: int) -> None:
        self._search, self._measure, self._scale = search, measure, search.scale
        self.rng = np.random.default_rng(seed)
        self._voids: list[tuple[Array, float]] = []

    def shoot(self, point: Point, reaches: Array) -> list[Prediction]:
        """Step from `point` along the front: first toward and away from each axis, then at random.

        A step that meets the front's edge ends on it, which is how the edge is found at no cost.
        """
        size, normal = point.f.size, self._search.normal(point)
        directions = np.vstack(
            [np.eye(size), -np.eye(size), self.rng.normal(size=(max(reaches.size - 2 * size, 0), size))]
        )
        directions *= varying(self._search)
        directions -= np.outer(directions @ normal, normal)
        predictor = Predictor(self._search.snapshot(), [point], point.f, normal, float(reaches.max()))
        return [
            predictor.land(
                point.f + reach * unit(direction) * self._scale.span,
                normal,
                reach / 4,
                edge_weight=EDGE_WEIGHT,
            )
            for direction, reach in zip(directions, reaches)
            if np.linalg.norm(direction) > 0.05
        ]

    def dimension(self) -> int:
        """The number of directions in which the front extends at its more central points."""
        search, size = self._search, self._search.form.size
        if (most := int(varying(search).sum()) - 1) <= 1:
            return 1
        places = self._scale.scaled(search.f)
        central = np.argsort(np.linalg.norm(places - places.mean(axis=0), axis=1))[: (len(places) + 1) // 2]
        ranks = []
        for k in central[:: max(1, len(central) // 8)]:
            moves = [
                landing.f - search.f[k] for landing in self.shoot(search.points[k], np.full(3 * size, NUDGE))
            ]
            steps = np.array(moves) / self._scale.span
            # A step that ends off the tangent plane has left the front.
            steps[np.abs(unit(steps) @ search.normal(search.points[k])) > OFF_FRONT] = 0.0
            extents = np.linalg.svd(steps, compute_uv=False)
            ranks.append(int((extents > THIN * extents[0]).sum()))
        # A step from an edge may find no way in, so the points themselves may overrule the usual count.
        usual = sorted(ranks)[len(ranks) // 2]
        return int(np.clip(max(usual, min(sorted(ranks)[-2:][0], _spanned(places, usual))), 1, most))

    def add_void(self, centre: Array, radius: float) -> None:
        self._voids.append((centre, radius))

    def _clear_of_voids(self, places: Array) -> Array:
        clear = np.ones(len(places), bool)
        if self._voids and len(places):
            centres = self._scale.scaled(np.array([centre for centre, _ in self._voids]))
            known = KDTree(self._scale.scaled(self._search.f)).query(centres)[0]
            radii = np.minimum([radius for _, radius in self._voids], 0.95 * known)
            for inside in KDTree(places).query_ball_point(centres, radii):
                clear[inside] = False
        return clear

    def cloud(self, landings: Sequence[Array], link: float, count: int) -> Cloud:
        """Fill in between known points and landings that are nearer than `link` with no void between them."""
        known = self._scale.scaled(self._search.f)
        guessed = self._scale.scaled(np.reshape(landings, (-1, known.shape[1])))
        guessed = guessed[self._clear_of_voids(guessed) & ~shaded(guessed, known, link)]
        # Many steps end on the same corner or back at their start.
        guessed = guessed[np.sort(np.unique(np.round(guessed * 12 / link), axis=0, return_index=True)[1])]
        posts = np.vstack([known, guessed])
        own = np.arange(len(posts))[:, None]
        distances, links = KDTree(posts).query(posts, range(1, min(len(posts), 8 * known.shape[1]) + 1))
        links = np.where(distances < link, links, own)
        for share in (0.25, 0.5, 0.75):
            between = posts[:, None] + share * (posts[links] - posts[:, None])
            links = np.where(
                self._clear_of_voids(between.reshape(-1, posts.shape[1])).reshape(links.shape), links, own
            )
        graph = csr_matrix((np.ones(links.size), (np.broadcast_to(own, links.shape).ravel(), links.ravel())))
        pieces = connected_components(graph, directed=False)[1]
        real = np.flatnonzero(np.isin(pieces, pieces[: len(known)]))
        places, sources = self._fill(posts, links, real, count)
        cloud = Cloud(np.vstack([posts[real], places]), pieces[np.concatenate([real, sources])])
        keep = self._clear_of_voids(cloud.places)
        if self._voids or len(np.unique(cloud.pieces)) > 1:
            keep &= ~shaded(cloud.places, cloud.places[self.rng.permutation(len(keep))[:2000]], link)
        keep[: len(known)] = True
        return Cloud(cloud.places[keep], cloud.pieces[keep])

    def _fill(self, posts: Array, links: Array, usable: Array, count: int) -> tuple[Array, Array]:
        """Random mixtures of linked posts, drawn again until enough are within the frame's window."""
        found: list[tuple[Array, Array]] = []
        for _ in range(8):
            sources = self.rng.choice(usable, count)
            corners = np.column_stack(
                [sources, links[sources[:, None], self.rng.integers(links.shape[1], size=(count, 2))]]
            )
            places = np.einsum("ck,ckm->cm", self.rng.dirichlet([0.5] * 3, count), posts[corners])
            inside = self._measure.contains(self._scale.unscaled(places))
            found.append((places[inside], sources[inside]))
            if sum(len(part) for part, _ in found) >= count / 2:
                break
            usable = np.unique(corners[inside]) if inside.any() else usable
        return np.vstack([part for part, _ in found]), np.concatenate([part for _, part in found])


def varying(known: ParetoSet) -> Array:
    """Which criteria differ among the known points."""
    return np.ptp(known.f, axis=0) > DISTINCT * known.scale.span


def _spanned(places: Array, least: int) -> int:
    """The number of directions in which at least a quarter of the places have neighbours."""
    places = places[farthest_first(places, 100, [], least=NUDGE)]
    near = places[KDTree(places).query(places, range(1, min(2 * least + 3, len(places)) + 1))[1]]
    extents = np.linalg.svd(near - near.mean(axis=1, keepdims=True), compute_uv=False)
    return int(np.quantile((extents > 0.4 * extents[:, :1]).sum(axis=1), 0.75))


def shaded(places: Array, others: Array, far: float) -> Array:
    """Which `places` are dominated by one of `others` more than `far` away. Nearer may be error."""
    result = np.zeros(len(places), bool)
    for start in range(0, len(places), 2000):
        part = places[start : start + 2000]
        under = np.ones((len(part), len(others)), bool)
        for mine, theirs in zip(part.T, others.T):
            under &= theirs <= mine[:, None]
        rows, columns = np.nonzero(under)
        result[start + rows[np.linalg.norm(part[rows] - others[columns], axis=1) > far]] = True
    return result
