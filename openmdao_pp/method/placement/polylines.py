"""Measuring curves, and sharing points among them."""

from collections.abc import Callable, Sequence

import numpy as np

from openmdao_pp.method.arrays import TINY, Array
from openmdao_pp.method.problem.tuning import MANY, SLACK


def equal_chords(grid: Array, place_at: Callable[[Array], Array]) -> Array:
    """Shift the inner parameters of `grid` until its places on a curve are equally far apart."""
    for _ in range(20):
        places = place_at(grid)
        chords = np.linalg.norm(np.diff(places, axis=0), axis=1)
        if np.ptp(chords) <= 1e-4 * chords.mean():
            break
        reached = arc_lengths(places)
        grid = np.interp(np.linspace(0, reached[-1], grid.size), reached, grid)
    if chords.std() > SLACK * chords.mean() and 2 < grid.size < MANY / 2:
        return _evenest_chords(grid, place_at, float(chords.mean()))
    return grid


def _evenest_chords(grid: Array, place_at: Callable[[Array], Array], chord: float) -> Array:
    """By dynamic programming. Around a hairpin a longer arc may have a shorter chord, and shifts circle."""
    fine, count = 60, grid.size - 1
    at = np.linspace(grid[0], grid[-1], fine * count + 1)
    places, starts = place_at(at), np.arange(at.size)[:, None] - np.arange(fine // 2, 3 * fine)
    chords = np.where(starts < 0, np.inf, np.linalg.norm(places[:, None] - places[starts], axis=2))

    def path_for(chord: float) -> list[int]:
        faults, choices = np.where(np.arange(at.size) == 0, 0.0, np.inf), list[Array]()
        for _ in range(count):
            options = faults[starts] + (chords - chord) ** 2
            faults, choices = options.min(axis=1), [options.argmin(axis=1), *choices]
        path = [at.size - 1]
        for choice in choices:
            path.append(starts[path[-1], choice[path[-1]]])
        return path[::-1]

    paths = [
        path_for(arc_lengths(places[path_for(share * chord)])[-1] / count)
        for share in np.linspace(0.8, 1.1, 7)
    ]
    return at[min(paths, key=lambda path: np.diff(arc_lengths(places[path])).std())]


def share_intervals(lengths: Sequence[float], intervals: Sequence[int], spare: int) -> list[int]:
    """Add `spare` intervals to those of some curves, each to the curve whose steps are longest."""
    shared = np.array(intervals, int)
    for _ in range(spare):
        shared[(np.array(lengths) / (shared + 0.5)).argmax()] += 1
    return list(shared.tolist())


def arc_lengths(line: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])


def interpolate_rows(at: Array | float, parameters: Array, rows: Array) -> Array:
    return np.stack([np.interp(at, parameters, column) for column in rows.T], axis=-1)


def within_box(line: Array, lower: Array, upper: Array) -> Array:
    """Rows of the places, in vertices and shares of a link, at which a polyline enters and leaves a box."""
    links = np.diff(line, axis=0)
    with np.errstate(over="ignore"):
        shares = np.sort(
            [(limit - line[:-1]) / np.where(links == 0, TINY, links) for limit in (lower, upper)], 0
        )
    enter, leave = np.maximum(shares[0].max(axis=1), 0.0), np.minimum(shares[1].min(axis=1), 1.0)
    inside = np.flatnonzero(enter <= leave)
    enter, leave = inside + enter[inside], inside + leave[inside]
    is_first, is_last = enter > np.r_[-1.0, leave][:-1], leave < np.r_[enter, np.inf][1:]
    return np.column_stack([enter[is_first], leave[is_last]])
