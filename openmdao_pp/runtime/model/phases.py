"""The design variables that are a dymos phase's states and controls, found without importing dymos."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from openmdao_pp.records import Variable
from openmdao_pp.review.reading.grids import CONTROLS, STATES, kind_of, lobatto_nodes
from openmdao_pp.runtime.model import internals


class Grid(NamedTuple):
    nodes: tuple[float, ...]  # where each row of the source stands along the phase, from -1 to 1
    is_polynomial: bool


def grids_of(model: Any, design: Sequence[Variable]) -> dict[str, Grid]:
    """By name, for the phases on this process."""
    candidates = {item.source: item.name for item in design if kind_of(item.name) in STATES + CONTROLS}
    if not candidates:
        return {}
    outputs = internals.continuous_variables(model, "output", everywhere=True)
    sources = {**internals.sources(model), **{source: source for source in candidates}}
    users = {name: source for name, source in sources.items() if source in candidates}
    grids = {}
    for phase in model.system_iter(include_self=True):
        if not (hasattr(phase, "control_options") and "transcription" in phase.options):
            continue
        data, prefix = phase.options["transcription"].grid_data, f"{phase.pathname}.".lstrip(".")
        for name, source in users.items():
            if not (data and name.startswith(prefix) and kind_of(name) in STATES + CONTROLS):
                continue
            count, is_control = outputs[source]["global_shape"][0], kind_of(name) in CONTROLS
            control = phase.control_options.get(name.rpartition(".")[2].partition(":")[2])
            is_polynomial = is_control and control is not None and control["control_type"] == "polynomial"
            subset = data.subset_node_indices["control_input" if is_control else "state_input"]
            for nodes in (
                [lobatto_nodes(count)] if is_polynomial else [data.node_ptau[subset], data.node_ptau]
            ):
                if len(nodes) == count:
                    grids[candidates[source]] = Grid(tuple(nodes.tolist()), is_polynomial)
                    break
    return grids
