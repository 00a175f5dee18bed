"""Which points of a known front lie on one stretch of it, so that a descent from one serves for all."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import LEAP


class Stretches:
    """Two designs are joined if they are neighbours in the criteria, and the design does not leap."""

    def __init__(self, points: Sequence[Sample], span: Array) -> None:
        self._span, self._radius, self._stride = span, dict[Sample, float](), 0.0
        if len(points) > 1:
            places, designs = (
                np.array([item.f / span for item in points]),
                np.array([item.x for item in points]),
            )
            count = min(2 * span.size - 1, len(points))  # each itself, and one on each side in each direction
            apart, near = KDTree(places).query(places, count)
            self._radius = dict(zip(points, 1.01 * apart[:, -1]))
            self._stride = LEAP * float(np.median(np.linalg.norm(designs[near[:, 1]] - designs, axis=1)))

    def joins(self, point: Sample, other: Sample) -> bool:
        """`point` is one of the front's."""
        return bool(
            other.choice == point.choice
            and np.linalg.norm((other.f - point.f) / self._span) <= self._radius.get(point, 0.0)
            and np.linalg.norm(other.x - point.x) <= self._stride
        )

    def leaders(self, ranked: Sequence[Sample], most: int) -> list[Sample]:
        """The first points that are joined to none of a higher rank."""
        found: list[Sample] = []
        for k, point in enumerate(ranked):
            if len(found) < most and not any(self.joins(point, other) for other in reversed(ranked[:k])):
                found.append(point)
        return found
