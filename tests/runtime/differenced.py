"""What the tests of shared columns need, with workers and with MPI."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from problems import PARABOLAS

from openmdao_pp.runtime.model import internals
from openmdao_pp.runtime.model.evaluator import Evaluator

# PARABOLAS in eight variables.
BOWLS = replace(
    PARABOLAS,
    formula=lambda x: {"f1": x @ x, "f2": (x[0] - 1) ** 2 + x[1:] @ x[1:]},
    start=(0.3, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.7),
)


@contextmanager
def noting_slopes():
    """Gives the evaluations with a Jacobian that this process comes to know."""
    evaluations, store = {}, Evaluator._store

    def noting(evaluator, evaluation):
        if evaluation.jacobian is not None:
            evaluations[evaluation.key] = evaluation
        return store(evaluator, evaluation)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Evaluator, "_store", noting)
        yield evaluations.values()


def assert_slopes_are_openmdaos(evaluations, twin, set_design, error=0.0, of=None):
    """`twin` is a Problem like the one that was solved, with no units or scaling in its declarations."""
    assert evaluations
    twin.run_model()
    # As under any driver, relative steps are those of the start.
    totals = internals.new_totals(twin.driver, of or list(twin.model.get_responses(use_prom_ivc=True)))
    totals.compute_totals()
    for evaluation in evaluations:
        set_design(evaluation.x)
        twin.run_model()
        expected = totals.compute_totals()
        np.testing.assert_allclose(evaluation.jacobian, expected, rtol=0, atol=error)
