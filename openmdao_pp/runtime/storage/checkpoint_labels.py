"""The labels under which a checkpoint holds the keys of tasks. They are part of its format."""

import re

from openmdao_pp.method.sqp.keys import Key, Purpose

# Their results are figures, which are stored where other results have their multipliers.
MEASUREMENTS = (Purpose.AUDIT, Purpose.SLOPES, Purpose.LAYOUT, Purpose.ERRORS, Purpose.DIFFERENCES)
_PURPOSES = {purpose.value: purpose for purpose in Purpose}


def label_of(key: Key | None) -> str:
    if key is None:
        return ""
    if key.objective is not None:
        return f"anchor {key.objective}, {'start ' * (key.purpose is Purpose.FIRST_ANCHOR)}{key.detail}"
    return f"{key.purpose.value} {key.detail}".strip()


def key_of(label: str) -> Key | None:
    """None for no label, and for that of a task which is no longer set."""
    if anchor := re.fullmatch(r"anchor (\d+), (start )?(.*)", label):
        return Key(Purpose.FIRST_ANCHOR if anchor[2] else Purpose.LATER_ANCHOR, anchor[3], int(anchor[1]))
    word, _, detail = label.partition(" ")
    return Key(_PURPOSES[word], detail) if word in _PURPOSES else None
