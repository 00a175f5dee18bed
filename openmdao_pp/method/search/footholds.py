"""Finding where a choice works, when its searches have failed or ended infeasible."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.standard_form import Sample
from openmdao_pp.method.problem.tuning import SWEEP_PLACES
from openmdao_pp.method.search.search import Search
from openmdao_pp.method.search.starts import spread_starts
from openmdao_pp.method.sqp.keys import Key, Purpose
from openmdao_pp.method.sqp.sampler import Sampler
from openmdao_pp.method.sqp.snapshot import Snapshot


def footholds(search: Search, choice: int, front: Sequence[Sample]) -> list[Sample]:
    """The choice's feasible designs among those across the `front`, or else across the bounds.

    If there are none, the least infeasible one, if any. Each design costs one analysis.
    """
    form, count = search.form, SWEEP_PLACES * (search.form.size - 1)
    designs = _across(search, front, count)
    found = _analysed(search, choice, designs)
    if not any(map(form.is_feasible, found)):
        starts = [start.x if isinstance(start, Sample) else start for start in search.starts]
        spread = spread_starts(form, 2 * count - len(designs), search.settings.seed)
        found += _analysed(search, choice, [*starts, *spread])
    found.sort(key=lambda sample: form.violation(sample.responses))
    return [*filter(form.is_feasible, found)] or found[:1]


def farthest_first(places: Array, count: int, first: int = 0) -> list[int]:
    """Up to `count` distinct rows, each the farthest from those before it."""
    rows, apart = [first], np.linalg.norm(places - places[first], axis=1)
    while len(rows) < count and apart.any():
        rows.append(int(apart.argmax()))
        apart = np.minimum(apart, np.linalg.norm(places - places[rows[-1]], axis=1))
    return rows


def _across(search: Search, front: Sequence[Sample], count: int) -> list[Array]:
    """The designs of `count` points far apart. Where the points are fewer, blends of two make up the rest."""
    if not front:
        return []
    front = sorted(front, key=lambda sample: tuple(sample.f))
    places = np.array([sample.f for sample in front]) / search.scale.span
    designs = np.array([search.form.sample(sample.evaluation).x for sample in front])
    while 1 < len(places) < count:
        rows = np.arange(1, len(places))
        places, designs = (np.insert(own, rows, (own[1:] + own[:-1]) / 2, 0) for own in (places, designs))
    return list(designs[farthest_first(places, count)])


def _analysed(search: Search, choice: int, designs: Sequence[Array]) -> list[Sample]:
    def analyse(x: Array, sampler: Sampler, _: Snapshot) -> tuple[Sample | None, Array]:
        return sampler.analysed(x), np.zeros(0)

    probes = {
        Key(Purpose.GUESS, f"choice {choice}, {x.tobytes().hex()}"): partial(analyse, x) for x in designs
    }
    for key, probe in probes.items():
        search.start_probe(key, probe, choice)
    return [sample for key, probe in probes.items() if (sample := search.probe(key, probe, choice)[0])]
