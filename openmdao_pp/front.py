"""The Pareto front that a run or a case file gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from openmdao.api import Problem

from openmdao_pp.front_data import FrontData, Key, Origin
from openmdao_pp.method.arrays import Array
from openmdao_pp.preferences import Preference
from openmdao_pp.review.adding import with_columns
from openmdao_pp.review.choosing import best, best_for, knee
from openmdao_pp.review.columns import values_in
from openmdao_pp.review.loading import load_point
from openmdao_pp.review.merging import merge
from openmdao_pp.review.prices import shadow_prices
from openmdao_pp.review.quality import largest_gap, spacing
from openmdao_pp.review.rates import tradeoffs
from openmdao_pp.review.reading.fronts import read_cases
from openmdao_pp.review.showing.export import export
from openmdao_pp.review.showing.report import write_report

__all__ = ["Front", "Origin", "merge_fronts", "read_front"]


class Front(FrontData):
    """Pareto points in order along the front. All values are physical, in their declared units."""

    @property
    def spacing(self) -> float:
        """Standard deviation over mean of the distances between neighbours: 0 is perfectly even."""
        return spacing(self)

    @property
    def largest_gap(self) -> float:
        """The longest step needed to cross a piece from point to point, with each objective's range as 1."""
        return largest_gap(self)

    @property
    def tradeoffs(self) -> Array:
        """[k, i, j] is d(objective i)/d(objective j) along the front at point k, with the rest held.

        A rate is 0 or infinite where the front runs parallel to an axis, and NaN where it is unknown or the
        rest cannot be held. At an end it holds only for a move back along the front.
        """
        return tradeoffs(self)

    def get_val(self, name: Key, units: str | None = None) -> Array:
        """`front[name]`, converted to `units` if they are given."""
        return values_in(self, name, units)

    def with_columns(self, columns: Mapping[str, Any]) -> Front:
        """A new front with further columns, each a number, an array or a text for every point.

        A pair such as `(prices, "USD")` gives a column its units. This front is left as it is.
        """
        return _public(with_columns(self, columns))

    def shadow_prices(self, objective: str) -> dict[Key, Array]:
        """d(objective)/d(active bound) of each constraint and design variable, with other objectives held.

        Each array is shaped like `front[name]`, in the declared units: 0 where no bound is active, infinite
        where the front runs parallel to this objective's axis, and NaN where there is no single rate. At an
        end it holds only for easing the bound. A constraint that shares a design variable's name is under
        `("constraint", name)`.
        """
        return shadow_prices(self, objective)

    def knee(self) -> int:
        """The row where the front bulges most towards the utopia point; without a bulge, its middle."""
        return knee(self)

    def best(
        self,
        name: str,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        *,
        sense: str | None = None,
    ) -> int:
        """The row that is best in `name` among those within `limits`, which maps names to (lower, upper).

        `sense` is "min" or "max". An objective has its own; any other variable needs one.
        """
        return best(self, name, limits or {}, sense)

    def best_for(self, preferences: Mapping[str, Preference]) -> int:
        """The acceptable row with the least aggregate (eq. 5) of preferences on any scalar variables."""
        return best_for(self, preferences)

    def load(self, row: int, problem: Problem, *, run_model: bool = True) -> None:
        """Give `problem` the design of one point, with its choices, and run its model there.

        A dymos trajectory is interpolated onto the Problem's grid.
        """
        load_point(self, row, problem, run_model)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: str | None = None,
        names: Sequence[str] | None = None,
        against: str | None = None,
        label: str | None = None,
        mark: int | None = None,
    ) -> Any:
        """Draw with matplotlib, and return the Axes, or an array of them where there are several panels.

        `kind` is "front" (the default up to three objectives), "parallel" (the default beyond), "matrix",
        "design", "margins" or "profile", which draws arrays with a line for each point. `names` chooses the
        variables, and `against` the horizontal axis of the last three kinds. `label` names this front in
        the legend, and `mark` is a row to pick out.
        """
        from openmdao_pp.review.showing.plots import plot_front  # matplotlib loads only when it is needed

        return plot_front(self, ax, kind, names, against, label, mark)

    def export(self, path: str | PathLike[str], names: Sequence[str] = ()) -> None:
        """Write the points to a .csv or .json file, with the added columns and any variables in `names`."""
        export(self, path, names)

    def report(
        self, path: str | PathLike[str], names: Sequence[str] = (), *, against: str | None = None
    ) -> None:
        """Write an interactive HTML page that works offline, with any further variables in `names`.

        Arrays are drawn as profiles. `against` is the array on the horizontal axis of those of its size.
        """
        write_report(self, path, names=names, against=against)


def read_front(
    path: str | PathLike[str],
    run: str | int | None = None,
    *,
    objectives: Mapping[str, str] | None = None,
    tolerance: float = 1e-6,
) -> Front:
    """The front in a SqliteRecorder's file, with every recorded variable. The file is never changed.

    A checkpoint gives the declared variables of the front so far, even while its run is writing to it.
    A .json file from `export` gives the front with the variables that were exported.

    `run` is a `case_prefix`, or a position among the file's runs; the default is the last that is
    not the single design of a `solve_for`.

    Of another driver's cases, the feasible and non-dominated are kept. `objectives` then maps recorded
    names to "min" or "max" in place of the declared objectives, and `tolerance` is the violation allowed,
    in the driver's scaling.
    """
    return _public(read_cases(path, run, objectives, tolerance))


def merge_fronts(fronts: Mapping[Any, Front]) -> Front:
    """The points of several fronts that no other beats, with each one's label in `sources`.

    The objectives are matched by name, and everything is converted to the first front's units. A declared
    variable that a front lacks is NaN at its points.
    """
    return _public(merge(fronts))


def _public(data: FrontData) -> Front:
    return Front(data._run, data._points, data._columns, data._origin)
