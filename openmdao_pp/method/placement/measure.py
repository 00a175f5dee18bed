"""Where points are wanted, and the coordinates in which they are to be evenly spaced."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.settings import Settings
from openmdao_pp.method.problem.tuning import DISTINCT, ROOM, VARYING
from openmdao_pp.method.search.pareto_set import ParetoSet


@dataclass
class SpacingMeasure:
    """Spacing is measured in scaled objectives or, if `by_class`, in scaled class values (eq. 48-50).

    A two-sided criterion folds its objective at the target. The known points tell how to unfold it.
    """

    known: ParetoSet
    settings: Settings
    lower: Array  # the window, in unfolded criteria
    upper: Array
    by_class: bool

    @property
    def has_window(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    def contains(self, f: Array) -> Array:
        values = self.unfolded(f) if self.has_window else f
        return np.asarray(((values >= self.lower) & (values <= self.upper)).all(axis=-1))

    def coordinates(self, f: Array) -> Array:
        best, worst = self._ends()
        return ((self.unfolded(f) if self._unfolds else self._levels(f)) - best) / (worst - best)

    def criteria(self, measured: Array) -> Array:
        """The inverse of `coordinates`. An even layout's places are kept clear of the window's limits."""
        best, worst = self._ends()
        f = best + measured * (worst - best)
        for i, criterion in enumerate(self.known.form.criteria):
            if self.by_class and criterion.near:
                f[..., i] = criterion.near.inverse(np.maximum(f[..., i], best[i]))
            if not (self.settings.lattice or (self.by_class and criterion.far)):
                f[..., i] = np.clip(f[..., i], *self._inner_limits(i))
            if self._unfolds and criterion.far:
                f[..., i] = np.vectorize(criterion, otypes=[float])(criterion.sign * f[..., i])
        return f

    def _inner_limits(self, i: int) -> tuple[float, float]:
        width = min(self.upper[i] - self.lower[i], self.known.scale.span[i])
        room = ROOM * width * self.settings.num_points ** (-1 / (self.known.form.size - 1))
        return self.lower[i] + room, self.upper[i] - room

    def sides(self, values: Array) -> Array:
        """For rows of the model's responses, 1 on the near side of each target, -1 on the far, else 0."""
        form = self.known.form
        signs = np.zeros((len(values), form.size))
        for i in form.two_sided:
            offsets = form.criteria[i].sign * (values[:, i] - form.criteria[i].centre)
            signs[:, i] = np.sign(offsets) * (np.abs(offsets) > DISTINCT * self.known.scale.span[i])
        return signs

    def unfolded(self, f: Array) -> Array:
        """Each objective's value times its criterion's sign, at places on or near the front."""
        form, scale = self.known.form, self.known.scale
        if not form.two_sided or not self.known.points:
            return f
        rows, known = np.array(f, float).reshape(-1, form.size), self._known_values()
        places, sides = scale.scaled(rows), self.sides(known)
        for i in np.flatnonzero((sides < 0).any(axis=0)).tolist():
            criterion, off_target = form.criteria[i], sides[:, i] != 0
            offsets = criterion.sign * (known[off_target, i] - criterion.centre)
            far = _offsets_at(places, scale.scaled(self.known.f[off_target]), offsets, i) < 0
            rows[far, i] = criterion.sign * criterion.far_value(rows[far, i])
        return rows.reshape(np.shape(f))

    @property
    def _unfolds(self) -> bool:
        """The lattice needs its anchors to span a simplex, which a target between the others would not."""
        return not (self.by_class or self.settings.lattice)

    def _known_values(self) -> Array:
        size = self.known.form.size
        return np.reshape([point.sample.evaluation.values[:size] for point in self.known.points], (-1, size))

    def _ends(self) -> tuple[Array, Array]:
        scale, form = self.known.scale, self.known.form
        best, worst = self._levels(scale.origin), self._levels(scale.origin + scale.span)
        if self._unfolds and form.two_sided:
            known = self._known_values()
            for i in np.flatnonzero((self.sides(known) < 0).any(axis=0)).tolist():
                values = form.criteria[i].sign * known[:, i]
                if np.ptp(values) > VARYING * scale.span[i]:
                    best[i], worst[i] = values.min(), values.max()
        return best, worst

    def _levels(self, f: Array) -> Array:
        levels = np.array(f, float)
        for i, criterion in enumerate(self.known.form.criteria):
            if self.by_class and criterion.near:
                levels[..., i] = criterion.near(levels[..., i])[0]
        return levels


def _offsets_at(places: Array, known: Array, offsets: Array, folded: int) -> Array:
    """Guess the side of a target at `places`, from the signed `offsets` of the nearest `known` places.

    Where those disagree, the offset is fitted to the other criteria, which do not fold there.
    """
    near = KDTree(known).query(places, range(1, min(known.shape) + 1))[1]
    guess = offsets[near[:, 0]]
    if (torn := np.ptp(np.sign(offsets[near]), axis=1) > 0).any():
        known, places, near = np.delete(known, folded, 1), np.delete(places[torn], folded, 1), near[torn]
        first, rest = near[:, :1], near[:, 1:]
        shares = (places[:, None] - known[first]) @ np.linalg.pinv(known[rest] - known[first], rcond=0.1)
        guess[torn] += (shares[:, 0] * (offsets[rest] - offsets[first])).sum(axis=1)
    return guess
