"""The limits of one solve, which come on top of what the model declares."""

from dataclasses import dataclass, replace

import numpy as np

from openmdao_pp.method.arrays import Array
from openmdao_pp.method.problem.model import Declaration, Evaluation


@dataclass(frozen=True)
class Limits:
    """On each quantity: the objectives, the constraints, and then the design. An open side is infinite."""

    lower: Array
    upper: Array
    units: tuple[str | None, ...]
    choices: tuple[int, ...]  # the combinations that are allowed

    def excess(self, evaluation: Evaluation) -> Array:
        """How far each quantity is over its upper limit or, if negative, under its lower."""
        quantities = np.concatenate([evaluation.values, evaluation.x])
        return quantities - quantities.clip(self.lower, self.upper)

    def imposed_on(self, declared: Declaration) -> Declaration:
        """Its bounds cross where a limit contradicts one."""
        cuts = [declared.signs.size, len(declared.response_labels)]
        lower, upper = np.split(self.lower, cuts), np.split(self.upper, cuts)
        least, most = np.maximum(declared.lower, lower[2]), np.minimum(declared.upper, upper[2])
        return replace(
            declared,
            start=declared.start.clip(least, most),
            lower=least,
            upper=most,
            objective_lower=lower[0],
            objective_upper=upper[0],
            constraint_lower=np.maximum(declared.constraint_lower, lower[1]),
            constraint_upper=np.minimum(declared.constraint_upper, upper[1]),
        )
