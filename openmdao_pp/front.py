"""The Pareto front that a run gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Failure, Objective, Point, Run, Subproblem, suggestion


class Front:
    """Pareto points in order along the front. All values are physical, in their declared units."""

    def __init__(self, run: Run, points: Sequence[Point], columns: Mapping[str, Array]) -> None:
        """`columns` holds a (points, size) array for each variable."""
        self._run, self._points, self._columns = run, tuple(points), columns

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, name: str) -> Array:
        """A row a point: shape (points,) for a scalar, (points, size) otherwise."""
        if name in self._columns:
            column = np.array(self._columns[name])
            return column[:, 0] if column.shape[1:] == (1,) else column
        names = [objective.name for objective in self.objectives]
        if name in names:
            return self.objective_values[:, names.index(name)]
        raise KeyError(f"The front has no variable {name!r}. {suggestion(str(name), [*self._columns, *names])}")

    @property
    def message(self) -> str:
        """How the run ended, and what to try if it fell short."""
        return self._run.message

    @property
    def success(self) -> bool:
        return self._run.success

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """The scalar objectives, in the order of every per-objective axis here."""
        return self._run.objectives

    @property
    def objective_values(self) -> Array:
        """Shape (points, objectives)."""
        return np.array([point.objectives for point in self._points]).reshape(-1, len(self.objectives))

    @property
    def anchors(self) -> Array:
        """The trade-off matrix (eq. 22): row i is the design that is best in objective i."""
        return np.array(self._run.anchors).reshape(-1, len(self.objectives))

    @property
    def subproblems(self) -> tuple[Subproblem, ...]:
        """What became of every optimisation, in the order they ended."""
        return self._run.subproblems

    @property
    def failures(self) -> tuple[Failure, ...]:
        """The first hundred analyses or gradients that failed."""
        return self._run.failures
