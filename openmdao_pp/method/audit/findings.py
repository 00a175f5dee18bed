"""What the audit is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.placement.placement import Arrangement
from openmdao_pp.method.sqp.certificate import Point


@dataclass(frozen=True)
class Circumstances:
    """What befell a run outside the method."""

    stop: str = ""  # the budget, signal or exception that cut it short
    advice: str = ""  # how to go on after that
    failures: Sequence[tuple[Array, str]] = ()  # the design and reason of the first few
    failure_count: int = 0
    has_untried_ipopt: Callable[[], bool] = lambda: False


@dataclass
class Draft(Arrangement):
    """A front as the search leaves it."""

    anchors: list[Point] = field(default_factory=list)
    preferred: Point | None = None
    is_placed: bool = False  # the placement ran to its end


@dataclass(frozen=True)
class Check:
    name: str
    value: float | None
    limit: float | None
    passed: bool
    detail: str = ""  # what was measured or, if it failed, the cause and the remedy


@dataclass
class Result(Draft):
    success: bool = False
    message: str = ""
    checks: Sequence[Check] = ()
    is_ill_posed: bool = False  # there is no front, and the problem is to blame
