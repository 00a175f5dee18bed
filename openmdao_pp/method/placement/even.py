"""Even placement in three or more objectives, where the front may be a surface or only a curve."""

import numpy as np

from openmdao_pp.method.placement.curve.even import EvenCurve
from openmdao_pp.method.placement.measure import SpacingMeasure
from openmdao_pp.method.placement.placement import Arrangement, Pinned
from openmdao_pp.method.placement.surface.even import EvenSurface
from openmdao_pp.method.placement.surface.exploration import Explorer
from openmdao_pp.method.placement.surface.fans import varying
from openmdao_pp.method.search.anchors import Anchors
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.sqp.certificate import Point


class ByDimension:
    """Implements Placement. Either way of placing gives up once its points show the other dimension."""

    def __init__(self, search: Search, measure: SpacingMeasure, anchors: Anchors) -> None:
        self._search, self._explorer = search, Explorer(search, measure, anchors)
        self._curve = EvenCurve(search, measure, anchors, self._explorer.is_curve)
        self._surface = EvenSurface(search, measure, self._explorer)

    @property
    def _fitting(self) -> EvenCurve | EvenSurface:
        return self._curve if self._explorer.dimension == 1 else self._surface

    def place(self, pinned: Pinned) -> list[Point]:
        before = len(self._search.points)
        self._explorer.find_corners()
        self._explorer.probe()
        if len(self._search.points) == before and (members := self._surface.resume(pinned)):
            return members
        members = []
        for _ in range(3):
            if not self._surface.has_begun:
                self._explorer.explore()
            if not self._search.points:
                break
            placement = self._curve if self._explorer.is_curve() else self._surface
            members = placement.place(pinned)
            if not self._search.points or self._fitting is placement:
                break
        return members

    def arrange(self, members: list[Point]) -> Arrangement:
        front = self._fitting.arrange(members)
        if len(self._search.points) > 1:
            front.constant = np.flatnonzero(~varying(self._search)).tolist()
        return front
