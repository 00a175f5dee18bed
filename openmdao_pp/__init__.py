"""An even, complete Pareto front for OpenMDAO models, by modified Physical Programming."""

from openmdao_pp.components import AggregateComp, ClassFunctionComp
from openmdao_pp.driver import PPParetoDriver
from openmdao_pp.front import Front, merge_fronts, read_front
from openmdao_pp.preferences import LargerIsBetter, RangeIsBetter, SmallerIsBetter, ValueIsBetter

__all__ = [
    "AggregateComp",
    "ClassFunctionComp",
    "Front",
    "LargerIsBetter",
    "PPParetoDriver",
    "RangeIsBetter",
    "SmallerIsBetter",
    "ValueIsBetter",
    "merge_fronts",
    "read_front",
]
