"""The true fronts: in closed form, or from a stored sweep."""

from functools import cache
from pathlib import Path

import moocore
import numpy as np

from benchmark import brachistochrone, formulas
from benchmark.functions import Functions
from benchmark.models import MODELS
from benchmark.quality import GAP
from benchmark.sweep import spline, sweep

FOLDER = Path(__file__).parent / "references"
SAMPLES = 40_000
SWEPT = ("wing", "wing30", "two_bar_truss", "welded_beam", "speed_reducer", "stepped_beam")
SPHERICAL = ("sphere3", "dtlz2", "sphere5")


@cache
def reference_front(name: str) -> np.ndarray:
    """Dense samples of a model's front, in physical units."""
    along = np.linspace(0, 1, SAMPLES)
    angle = np.pi / 2 * along
    arc = np.c_[np.sin(angle), np.cos(angle)]
    if name in SWEPT:
        return spline(stored_knots(name))(along)
    if name in SPHERICAL:
        return unit_sphere(MODELS[name].objectives)
    if name.endswith("circle"):
        return arc if name == "concave_circle" else -arc
    if name == "tnk":
        boundary = np.sqrt(1 + 0.1 * np.cos(16 * angle))[:, None] * arc
        return _front_of(boundary[((boundary - 0.5) ** 2).sum(axis=1) <= 0.5])
    if name == "brachistochrone":
        return brachistochrone.true_front(along)
    if name == "bnh":
        return np.array([formulas.bnh(np.array([t, min(t, 3)]))[0] for t in 5 * along])
    first = np.linspace(0, 1, 3 * SAMPLES) ** 2  # ZDT fronts are steep in places
    return _front_of(np.column_stack(getattr(formulas, name)(np.array([first, 0 * first]))[0]))


def _front_of(curve: np.ndarray) -> np.ndarray:
    """The non-dominated samples of an ordered curve, and those that bridge a break shorter than `GAP`.

    TNK has two such breaks, 0.005 long, where its boundary is dominated by far less than `ON_FRONT`.
    """
    kept = moocore.is_nondominated(curve)
    places = np.flatnonzero(kept)
    steps = np.linalg.norm(np.diff(curve[kept], axis=0) / np.ptp(curve[kept], axis=0), axis=1)
    for before in np.flatnonzero((np.diff(places) > 1) & (steps < GAP)):
        kept[places[before] : places[before + 1]] = True
    return curve[kept]


def unit_sphere(objectives: int) -> np.ndarray:
    """Seeded samples of its positive part, with the corners."""
    directions = abs(np.random.default_rng(0).normal(size=(SAMPLES, objectives)))
    return np.vstack([directions / np.linalg.norm(directions, axis=1, keepdims=True), np.eye(objectives)])


def stored_knots(name: str) -> np.ndarray:
    return np.loadtxt(FOLDER / f"{name}.csv", delimiter=",")


def remake(name: str) -> None:
    knots = sweep(Functions(MODELS[name].set_up()[0], equal_widths=True))
    np.savetxt(FOLDER / f"{name}.csv", knots, fmt="%.9g", delimiter=",")
