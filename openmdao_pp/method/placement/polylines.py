"""Measuring curves, and sharing points among them."""

from collections.abc import Callable, Sequence

import numpy as np

from openmdao_pp.method.arrays import Array


def equal_chords(grid: Array, place_at: Callable[[Array], Array]) -> Array:
    """Shift the inner parameters of `grid` until its places on a curve are equally far apart."""
    for _ in range(20):
        places = place_at(grid)
        chords = np.linalg.norm(np.diff(places, axis=0), axis=1)
        if np.ptp(chords) < 1e-4 * chords.mean():
            break
        reached = arc_lengths(places)
        grid = np.interp(np.linspace(0, reached[-1], grid.size), reached, grid)
    return grid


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
