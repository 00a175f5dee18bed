"""The labels that released checkpoints hold, and the keys that they stand for."""

import pytest

from openmdao_pp.method.sqp.keys import RESTING, START, Key, Purpose, first_anchor
from openmdao_pp.runtime.storage.checkpoint_labels import key_of, label_of

LABELS = {
    "": None,
    "start": START,
    "resting": RESTING,
    "anchor 1, start 12": first_anchor(1, 12),
    "anchor 10, correction 1, turn 0, stage 2": Key(
        Purpose.LATER_ANCHOR, "correction 1, turn 0, stage 2", 10
    ),
    "preferred, start 0": Key(Purpose.PREFERRED, "start 0"),
    "challenge 0a1b None, nearer": Key(Purpose.REPAIR, "0a1b None, nearer"),
    "verify 0a1b, 3": Key(Purpose.VERIFY, "0a1b, 3"),
    "corner 0 2": Key(Purpose.CORNER, "0 2"),
    "probe 4": Key(Purpose.PIECE, "4"),
    "audit 0a1b": Key(Purpose.AUDIT, "0a1b"),
    "check 0a1b": Key(Purpose.SLOPES, "0a1b"),
    "note 0a1b": Key(Purpose.LAYOUT, "0a1b"),
    "guess 0a1b": Key(Purpose.GUESS, "0a1b"),
    "scale 0a1b": Key(Purpose.SCALE, "0a1b"),
}


@pytest.mark.parametrize("label, key", LABELS.items())
def test_a_label_and_its_key(label, key):
    assert key_of(label) == key
    assert label_of(key) == label
