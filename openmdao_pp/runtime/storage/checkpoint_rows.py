"""A checkpoint's entries: JSON plus raw doubles. Nothing in them is executable."""

from typing import Any

import numpy as np
from scipy import sparse

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.matrices import Matrix, bytes_of
from openmdao_pp.method.problem.model import Evaluation
from openmdao_pp.method.search.saved import GapVerdict, SavedOutcome
from openmdao_pp.runtime.model.failures import FailureLog
from openmdao_pp.runtime.model.states import State
from openmdao_pp.runtime.storage.checkpoint_labels import MEASUREMENTS, key_of, label_of

LARGEST_STATE = 20e6  # bytes; a point with a larger one is analysed again when it is recorded
JACOBIAN_BYTES = 1e6  # for each subproblem, of Jacobians that only help to predict
Item = SavedOutcome | GapVerdict | FailureLog
Row = tuple[str, dict[str, Any], Array]  # its kind, and what it holds


def encode(item: Item, layout: str) -> Row:
    if isinstance(item, FailureLog):
        reasons, designs = [reason for _, reason in item.first], [design for design, _ in item.first]
        return "failures", {"count": item.count, "reasons": reasons}, np.ravel(designs)
    if isinstance(item, GapVerdict):
        return (
            "verdict",
            {"formulation": item.formulation, "is_gap": item.is_gap},
            np.append(item.left, item.right),
        )
    parts, room = [item.multipliers, item.figures], JACOBIAN_BYTES

    def pack(evaluation: Evaluation | None, jacobian: bool, state: bool = False) -> list[int] | None:
        if evaluation is None:
            return None
        saved = evaluation.state if state and layout else None
        slopes: Matrix = evaluation.jacobian if jacobian else None
        arrays = [
            evaluation.x,
            evaluation.values,
            slopes.data if sparse.issparse(slopes) else slopes,
            saved.vectors if saved and saved.vectors.nbytes <= LARGEST_STATE else None,
            *((slopes.indices, slopes.indptr) if sparse.issparse(slopes) else ()),
        ]
        parts.extend(array.ravel() for array in arrays if array is not None)
        return [0 if array is None else array.size for array in arrays]

    is_interpolated = bool(item.witness and item.witness.is_interpolated)
    own = bool(item.witness and item.evaluation and item.witness.key == item.evaluation.key)
    own &= not is_interpolated
    data = {
        "formulation": item.formulation,
        "label": label_of(item.key),
        "status": item.status,
        "accuracy": item.accuracy,
        "multipliers": item.multipliers.size + item.figures.size,
        "own_witness": own,
        "interpolated": is_interpolated,
        "layout": layout,
        "evaluation": pack(item.evaluation, True, item.witness is not None),
        "witness": None if own else pack(item.witness, True),
    }
    seen = []
    for evaluation in item.seen[::-1]:
        room -= 0 if evaluation.jacobian is None else bytes_of(evaluation.jacobian)
        seen.append(pack(evaluation, room >= 0))
    return "finding", {**data, "seen": seen}, np.concatenate(parts)


def decode_failures(data: dict[str, Any], numbers: Array) -> FailureLog:
    designs = np.split(numbers, len(data["reasons"]) or 1)
    return FailureLog(data["count"], list(zip(designs, data["reasons"])))


def decode_verdict(data: dict[str, Any], numbers: Array) -> GapVerdict:
    left, right = numbers.reshape(2, -1)
    return GapVerdict(data["formulation"], left, right, data["is_gap"])


def decode_finding(data: dict[str, Any], numbers: Array, layout: str) -> SavedOutcome:
    position = 0

    def take(size: int) -> Array:
        nonlocal position
        position += size
        return numbers[position - size : position]

    def unpack(sizes: list[int]) -> Evaluation:
        x, values, entries, state, *pattern = map(take, sizes)
        if pattern:
            columns, starts = (part.astype(np.int32) for part in pattern)
            jacobian = sparse.csr_array((entries, columns, starts), (values.size, x.size))
            jacobian.check_format()  # SciPy would otherwise follow a wrong index out of its array
        else:
            jacobian = entries.reshape(values.size, x.size) if entries.size else None
        is_usable = state.size and data["layout"] == layout
        return Evaluation(x, values, jacobian, State(state) if is_usable else None)

    task, own = key_of(data["label"]), take(data["multipliers"])
    multipliers, figures = (own[:0], own) if task and task.purpose in MEASUREMENTS else (own, own[:0])
    evaluation, witness = (unpack(data[key]) if data[key] else None for key in ("evaluation", "witness"))
    if witness:
        witness.is_interpolated = data.get("interpolated", False)
    return SavedOutcome(
        data["formulation"],
        task,
        data["status"],
        evaluation,
        evaluation if data["own_witness"] else witness,
        multipliers,
        figures,
        data["accuracy"],
        [unpack(sizes) for sizes in data["seen"]][::-1],
    )
