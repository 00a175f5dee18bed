"""Seeded starts near a model's own, since the cost from any one start is partly luck."""

import argparse

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike

from benchmark.declarations import UNBOUNDED, declared, get_design, set_design

STARTS = 5
SHARE = 0.01


def moved(
    start: np.ndarray, lower: ArrayLike, upper: ArrayLike, random: np.random.Generator, unit: ArrayLike = 1.0
) -> np.ndarray:
    """By up to `SHARE` of the bounds' width. With no width, the larger of the value and `unit` stands in."""
    width = np.subtract(upper, lower)
    reach = SHARE * np.where(width < UNBOUNDED, width, np.maximum(abs(start), unit))
    return np.clip(start + reach * random.uniform(-1, 1, start.shape), lower, upper)


def move_start(problem: om.Problem, seed: int) -> None:
    problem.final_setup()
    random = np.random.default_rng(seed)
    for name, meta in problem.model.get_design_vars().items():
        lower, upper = declared(meta, "lower", -np.inf), declared(meta, "upper", np.inf)
        unit = 1 / abs(declared(meta, "total_scaler", 1.0))
        set_design(problem, name, meta, moved(get_design(problem, name, meta), lower, upper, random, unit))


def start_count(text: str) -> int:
    """The type of a command's `--starts`."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)
