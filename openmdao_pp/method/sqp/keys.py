"""The identity of a piece of work, by which its result is remembered and found again."""

import hashlib
from dataclasses import dataclass
from enum import Enum


class Purpose(Enum):
    """Checkpoints hold the values."""

    START = "start"  # the first analysis
    FIRST_ANCHOR = "first anchor"  # the search for an anchor from one of the starts
    LATER_ANCHOR = "anchor"  # one that goes on from an earlier result: a tie-break or a correction
    PREFERRED = "preferred,"
    GUESS = "guess"
    SCALE = "scale"
    CORNER = "corner"
    PIECE = "probe"
    VERIFY = "verify"
    REPAIR = "challenge"
    AUDIT = "audit"
    SLOPES = "check"
    ERRORS = "errors"  # the account of them
    DIFFERENCES = "differences"  # the choice of their steps
    LAYOUT = "note"
    RESTING = "resting"  # the design at which a finished run leaves the model


@dataclass(frozen=True)
class Key:
    purpose: Purpose
    detail: str = ""  # tells apart those of one purpose, and is only ever compared
    objective: int | None = None  # of an anchor


START, RESTING = Key(Purpose.START), Key(Purpose.RESTING)
ERRORS, DIFFERENCES = Key(Purpose.ERRORS), Key(Purpose.DIFFERENCES)


def first_anchor(objective: int, start: int = 0) -> Key:
    return Key(Purpose.FIRST_ANCHOR, str(start), objective)


def digest(data: bytes) -> str:
    """A short name for a key's detail. Checkpoints hold these."""
    return hashlib.sha256(data).hexdigest()[:16]
