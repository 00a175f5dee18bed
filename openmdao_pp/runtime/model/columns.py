"""A differenced gradient as separate analyses, its columns, which any idle process can make."""

import traceback
from collections import deque
from dataclasses import dataclass, replace

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import EvaluationFailed, Stopped
from openmdao_pp.runtime.model.lockstep import portable, survives_pickling
from openmdao_pp.runtime.model.states import State


class RemoteTraceback(Exception):
    """Where in another process an exception was raised."""


@dataclass(eq=False)
class Gradient:
    """All that a process needs to make a column. A central difference counts as two columns."""

    x: Array
    state: State | None  # converged at x
    count: int
    moves: list[tuple[int, float]] | None = (
        None  # an element and its value for each; None under approx_totals
    )

    origin: Array | None = None  # the design at which approx_totals worked out its steps

    @property
    def key(self) -> tuple[bytes, str | bytes]:
        return self.x.tobytes(), repr(self.moves) if self.origin is None else self.origin.tobytes()

    def design(self, number: int) -> Array:
        """That of a column. OpenMDAO's own steps are not known, so they count as x."""
        design = self.x.copy()
        if self.moves:
            element, value = self.moves[number]
            design[element] = value
        return design


@dataclass
class Errand:
    """One column to make."""

    gradient: Gradient
    number: int


@dataclass
class Column:
    """One with neither values nor an error is left to the process that wants the gradient."""

    number: int
    values: Array | None = None
    error: BaseException | None = None
    analyses: int = 0
    seconds: float = 0.0
    trace: str = ""

    @property
    def ends_run(self) -> bool:
        """An ArithmeticError may be due to a bound, from which the search can move."""
        return bool(self.error) and not isinstance(self.error, (EvaluationFailed, ArithmeticError, Stopped))

    def to_send(self, origin: str) -> "Column":
        if not (error := self.error):
            return self
        trace = "".join(traceback.format_exception(error))
        return replace(
            self, error=error if survives_pickling(error) else portable(error, origin), trace=trace
        )

    def check(self) -> None:
        if self.error and self.trace:
            raise self.error from RemoteTraceback(f"\n{self.trace}")
        if self.error:
            raise self.error


class Sharing:
    """The columns of one gradient, handed out one at a time until all are made or one fails."""

    def __init__(self, gradient: Gradient) -> None:
        self.gradient = gradient
        self.waiting = deque(range(gradient.count))
        self.out: set[int] = set()
        self.columns: list[Column] = []

    @property
    def is_over(self) -> bool:
        return not (self.waiting or self.out)

    def take(self) -> Errand | None:
        if not self.waiting:
            return None
        self.out.add(number := self.waiting.popleft())
        return Errand(self.gradient, number)

    def put(self, column: Column) -> None:
        self.out.discard(column.number)
        self.columns.append(column)
        if column.error:
            self.waiting.clear()

    def hand_back(self, number: int) -> None:
        """Have a column that was lost made again."""
        self.out.discard(number)
        if not gravest(self.columns):
            self.waiting.appendleft(number)


def gravest(columns: list[Column]) -> Column | None:
    """The column whose error is the gradient's. One that ends the run comes before a failure."""
    return min(
        (column for column in columns if column.error),
        key=lambda column: (not column.ends_run, not isinstance(column.error, Stopped), column.number),
        default=None,
    )
