"""The grid of a dymos state or control, from -1 to 1 along its phase, and its values on another."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from openmdao.utils.om_warnings import DriverWarning, issue_warning
from scipy.interpolate import PchipInterpolator, make_interp_spline

from openmdao_pp.method.arrays import Array
from openmdao_pp.records import Variable
from openmdao_pp.review.reading.case_file import CaseFile, parsed
from openmdao_pp.review.reading.database import Fields

STATES, CONTROLS = ("states", "state_rates"), ("controls",)
WITH_GRID = "Use a new front, or a file with all outputs, such as dymos_solution.db."


class Grid(NamedTuple):
    nodes: tuple[float, ...]  # where each row of the source stands along the phase
    is_polynomial: bool


class Trajectories(NamedTuple):
    """The grids that some designs were found on."""

    nodes: Mapping[str, Sequence[float]]  # as in Run.nodes
    are_inferred: bool  # by `recorded_grids`, which cannot tell whether a control is a polynomial

    def on_grid(
        self,
        given: Variable,
        values: Array,
        grid: Grid,
        shape: Sequence[int],
        where: str,
        free: int | None = None,
        ends: Array | float = np.nan,
    ) -> tuple[Variable, Array]:
        """A state or control, and its (designs, size) values, for a model with this grid and shape.

        `free` is how many of its values that model varies. `ends` are the model's values at its first and
        last node, which stand in for those that `given` lacks.
        """
        width, indices = int(np.prod(shape[1:])), np.array(given.indices or range(given.size))
        if given.name not in self.nodes:
            reaches_the_end = indices.max() // width in (shape[0] - 2, shape[0] - 1)  # which may be fixed
            if not (given.size == free if free and given.indices else reaches_the_end):
                raise ValueError(
                    f"{where} does not tell its grid, and has another number of nodes than the model, so "
                    f"{given.name!r} cannot be interpolated. {WITH_GRID}"
                )
            issue_warning(
                f"{where} does not tell its grid, so {given.name!r} is copied node by node, which is right "
                f"only on the same grid. {WITH_GRID}",
                category=DriverWarning,
            )
            return given, values
        old, new = np.array(self.nodes[given.name]), np.array(grid.nodes)
        if indices.max() >= old.size * width or (given.indices is None and given.size != old.size * width):
            raise ValueError(
                f"{where} has another shape of {given.name!r} at each node than the model's "
                f"{tuple(shape[1:])}. Use a model with the same states and controls."
            )
        if old.shape == new.shape and (
            (self.are_inferred and grid.is_polynomial) or np.allclose(old, new, rtol=0, atol=1e-9)
        ):
            return given, values
        whole = np.full((len(values), old.size, width), np.nan)
        whole[:, [0, -1]] = ends
        whole[:, indices // width, indices % width] = values
        moved = np.empty((len(values), new.size, width))
        for row, element in np.ndindex(len(values), width):
            known = np.isfinite(whole[row, :, element])
            moved[row, :, element] = _interpolated(old[known], whole[row, known, element], new)
        return replace(given, size=new.size * width, indices=None), moved.reshape(
            len(values), new.size * width
        )


def _interpolated(old: Array, values: Array, new: Array) -> Array | float:
    """By a curve that does not overshoot, and by straight lines beyond its ends."""
    # Neighbouring segments may each have a node where they meet.
    nodes, first = np.unique(old.round(12), return_index=True)
    if nodes.size < 2:
        return values[0] if nodes.size else np.nan
    inside = PchipInterpolator(nodes, values[first], extrapolate=False)(new)
    return np.where(np.isnan(inside), make_interp_spline(nodes, values[first], 1)(new), inside)


def kind_of(name: str) -> str:
    """Such as "states" for `traj.climb.states:h`."""
    return name.rpartition(".")[2].partition(":")[0]


def lobatto_nodes(count: int) -> Array:
    """Those of a polynomial control."""
    inner = np.polynomial.Legendre.basis(count - 1).deriv().roots() if count > 2 else np.empty(0)
    return np.concatenate([[-1.0], np.sort(np.real(inner)), [1.0]])


def grids_of(
    model: Any, design: Sequence[Variable], shape_of: Callable[[Variable], Sequence[int]]
) -> dict[str, Grid]:
    """By name, for a live model's phases on this process. They are found without importing dymos."""
    candidates = {
        name: item
        for item in design
        if kind_of(item.name) in STATES + CONTROLS
        for name in (item.name, item.source)
    }
    if not candidates:
        return {}
    users = {}
    for name, meta in model.get_io_metadata(metadata_keys=[], return_rel_names=False).items():
        if kind_of(name) in STATES + CONTROLS:
            source = meta["prom_name"]
            with suppress(KeyError, RuntimeError):  # some versions know no connections before final_setup()
                source = model.get_source(name)
            if item := candidates.get(source) or candidates.get(meta["prom_name"]):
                users[name] = item
    grids = {}
    for phase in model.system_iter(include_self=True):
        if not (hasattr(phase, "control_options") and "transcription" in phase.options):
            continue
        data, prefix = phase.options["transcription"].grid_data, f"{phase.pathname}.".lstrip(".")
        for name, item in users.items():
            if not (data and name.startswith(prefix)):
                continue
            count, is_control = shape_of(item)[0], kind_of(name) in CONTROLS
            control = phase.control_options.get(name.rpartition(".")[2].partition(":")[2])
            is_polynomial = is_control and control is not None and control["control_type"] == "polynomial"
            subset = data.subset_node_indices["control_input" if is_control else "state_input"]
            for nodes in (
                [lobatto_nodes(count)] if is_polynomial else [data.node_ptau[subset], data.node_ptau]
            ):
                if len(nodes) == count:
                    grids[item.name] = Grid(tuple(nodes.tolist()), is_polynomial)
                    break
    return grids


def recorded_grids(
    file: CaseFile, fields: Fields, variables: Sequence[Variable]
) -> dict[str, tuple[float, ...]]:
    """As Run.nodes, for those of `variables` whose grid a case tells."""
    grids = {}
    for item in variables:
        if isinstance(value := parsed(fields, [item.source]).get(item.source), np.ndarray):
            nodes = _recorded_nodes(file, fields, item.name, item.source, len(np.atleast_1d(value)))
            if nodes is not None:
                grids[item.name] = tuple(nodes.tolist())
    return grids


def _recorded_nodes(file: CaseFile, fields: Fields, name: str, source: str, count: int) -> Array | None:
    """None if the file does not tell. dymos records no grid, but its times, and each kind has its nodes."""
    kind = kind_of(name)
    every = _all_nodes(file, fields, source, count) if kind in STATES + CONTROLS else None
    if every is None:
        return None
    segments = np.split(every, np.flatnonzero(np.diff(every) < 1e-12) + 1)

    def joined(parts: list[Array]) -> list[Array]:
        """With and without the nodes that neighbouring segments share."""
        return [np.concatenate(parts), np.concatenate([parts[0], *(part[1:] for part in parts[1:])])]

    candidates = joined(segments)
    if kind in CONTROLS:  # Radau's, and a polynomial's
        candidates += [np.concatenate([part[:-1] for part in segments]), lobatto_nodes(count)]
    elif all(len(part) % 2 for part in segments):  # Gauss-Lobatto's
        candidates += joined([part[::2] for part in segments])
    return next((nodes for nodes in candidates if len(nodes) == count), None)


def _all_nodes(file: CaseFile, fields: Fields, source: str, count: int) -> Array | None:
    users = [source, *(target for target, own in file.connections.items() if own == source)]
    groups = [name[:end] for name in users for end in range(len(name), 0, -1) if name[end - 1] == "."]
    phase = next((group for group in groups if f"{group}time.dt_dstau" in file.metadata), None)
    if phase is None:
        return None
    for times in parsed(fields, [f"{phase}time.t", f"{phase}time.time"]).values():
        if times[-1] != times[0]:
            return 2 * (times - times[0]) / (times[-1] - times[0]) - 1
    # The recorder describes only the first setup(), and the grid may have been refined since.
    if file.metadata[source]["global_shape"][0] != count:
        return None
    nodes = file.described(f"{phase}time").get("options", {}).get("node_ptau")
    return np.array(nodes, float) if isinstance(nodes, list) else None
