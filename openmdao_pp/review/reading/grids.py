"""Where along its dymos phase each row of a recorded state or control stands, from -1 to 1."""

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.review.reading.case_file import CaseFile, parsed
from openmdao_pp.review.reading.database import Fields

STATES, CONTROLS = ("states", "state_rates"), ("controls",)


def kind_of(name: str) -> str:
    """Such as "states" for `traj.climb.states:h`."""
    return name.rpartition(".")[2].partition(":")[0]


def lobatto_nodes(count: int) -> Array:
    """Those of a polynomial control."""
    inner = np.polynomial.Legendre.basis(count - 1).deriv().roots() if count > 2 else np.empty(0)
    return np.concatenate([[-1.0], np.sort(np.real(inner)), [1.0]])


def recorded_nodes(file: CaseFile, fields: Fields, name: str, source: str, count: int) -> Array | None:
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
